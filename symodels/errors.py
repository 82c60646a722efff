"""The errors and warnings that symodels raises."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class AccuracyWarning(UserWarning):
    """A number was returned although its checks failed."""


class located:
    """Put a file or a key in front of the message of any `InputError` raised inside."""

    def __init__(self, where: str | None) -> None:
        self.where = where

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        where = self.where
        if isinstance(error, InputError) and where and not str(error).startswith(f"{where}: "):
            raise InputError(f"{where}: {error}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of the choices, or else all of them."""
    known = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word[:100].lower(), known, n=1)
    return (
        f"Did you mean '{known[near[0]]}'?"
        if near
        else f"Choose from: {', '.join(known.values())}."
    )


def excerpt(value: object, width: int = 60) -> str:
    """The value as it is quoted in a message."""
    if isinstance(value, int) and abs(value) > 10**width:
        return "a number of too many digits"
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def number(value: Any, role: str, *, infinite: bool = False) -> float:
    try:
        found = math.nan if isinstance(value, str | bytes | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        found = math.nan
    if math.isnan(found) or (math.isinf(found) and not infinite):
        raise InputError(
            f"{role} must be a {'real' if infinite else 'finite'} number, not {excerpt(value)}."
        )
    return found
