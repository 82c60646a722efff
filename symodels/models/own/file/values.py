"""The kinds of value that a model file holds: tables, names, formulas and ranges."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from symodels.errors import InputError, excerpt, located, suggestion
from symodels.symbolic.formula import read_formula
from symodels.symbolic.grammar import FUNCTIONS, NAME, Tree, normalise, parse_model

MAX_ENTRIES = 500
_LONGEST_NAME = 60
_RESERVED = {
    "t": "t is the time",
    "level": "level is the stock within a phase",
    **dict.fromkeys(("pi", "\u03c0"), "it is the constant"),
    **dict.fromkeys(("if", "and", "or", "inf", *FUNCTIONS), "formulas use that word"),
}


class Typed(NamedTuple):
    """A formula, with the key that holds it and its text."""

    where: str
    text: str
    tree: Tree


class Span(NamedTuple):
    """A decision's range. None is no bound."""

    lo: Typed | None
    hi: Typed | None
    integer: bool


def table(value: Any, example: str, allowed: Collection[str] | None = None) -> Mapping[str, Any]:
    """A table, of the `allowed` keys if there is such a list. An absent one is empty."""
    if not isinstance(value, Mapping | None):
        raise InputError(f"it must be a table with lines such as {example}, not {excerpt(value)}.")
    if len(value or ()) > MAX_ENTRIES:
        raise InputError(f"it has {len(value or ()):,} entries; the limit is {MAX_ENTRIES}.")
    for key in value or ():
        if allowed is not None and key not in allowed:
            raise InputError(f"{excerpt(key)} is no key here. {suggestion(str(key), allowed)}")
    return value or {}


def checked_name(given: Any) -> str:
    name = normalise(str(given))
    if not NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"a name has up to {_LONGEST_NAME} letters, digits and _, and starts with a letter."
            + " Leave out the brackets: a formula may use t without them." * ("(" in name)
        )
    if name in _RESERVED:
        raise InputError(f"that name is taken, since {_RESERVED[name]}. Choose another.")
    return name


def named(value: Any, where: str, example: str) -> dict[str, Any]:
    """A table whose keys are names for formulas to use."""
    with located(where):
        entries = table(value, example)
    found = {}
    for key, entry in entries.items():
        with located(f"{where}.{str(key)[:_LONGEST_NAME]}"):
            found[checked_name(key)] = entry
    return found


def formula(value: Any, where: str, *, test: bool = False) -> Typed:
    with located(where):
        if isinstance(value, str):
            return Typed(where, " ".join(value.split()), parse_model(value, test=test))
        if test:
            raise InputError(f'expected a relation such as "t1 <= T", not {excerpt(value)}.')
        if not isinstance(value, int | float):
            raise InputError(f"expected a number or a formula in quotes, not {excerpt(value)}.")
        tree = read_formula(value).tree
        return Typed(where, f"{value:.15g}", tree)


def listed(value: Any) -> Sequence[Any]:
    """A list, or one value as a list."""
    return () if value is None else value if isinstance(value, list | tuple) else [value]


def relations(value: Any, where: str) -> tuple[Typed, ...]:
    """One relation or a list of them, all of which must hold."""
    items = listed(value)
    if len(items) > MAX_ENTRIES:
        raise InputError(f"{where}: it has {len(items):,} entries; the limit is {MAX_ENTRIES}.")
    found = tuple(formula(item, where, test=True) for item in items)
    for relation in found:
        if _has_or(relation.tree):
            raise InputError(
                f"{where}: {excerpt(relation.text)} has 'or', which only if(...) takes. "
                "For a <= 0 or b <= 0, write min(a, b) <= 0."
            )
    return found


def _has_or(tree: Tree) -> bool:
    return tree[0] == "or" or (tree[0] == "and" and any(map(_has_or, tree[1:])))


def span(value: Any, where: str) -> Span:
    integer = isinstance(value, Mapping)
    with located(where):
        ends = table(value, "", ["integer"]).get("integer") if integer else value
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(
                "a range is [lower, upper], or { integer = [lower, upper] }, with decimal points; "
                f"not {excerpt(list(ends) if isinstance(ends, tuple) else ends)}."
            )
        lo, hi = map(_infinite, ends)
        if lo > 0 or hi < 0:
            raise InputError("the range is empty. Give the lower bound first.")
        if integer and (lo or hi):
            raise InputError(
                "a whole number needs two finite bounds. Give a generous one, as in [1, 100]."
            )
    low, high = (None if _infinite(end) else formula(end, where) for end in ends)
    return Span(low, high, integer)


def _infinite(end: Any) -> int:
    """The sign of an infinite bound, otherwise 0."""
    if isinstance(end, str) and re.fullmatch(r"[+-]?(inf|infinity|\u221e)", end.strip().lower()):
        return -1 if "-" in end else 1
    return int(math.copysign(1, end)) if isinstance(end, float) and math.isinf(end) else 0


def text(value: Any, where: str) -> str:
    if not isinstance(value, str | None):
        raise InputError(f"{where}: it must be text in quotes, not {excerpt(value)}.")
    return " ".join("".join(c if c.isprintable() else " " for c in value or "").split())
