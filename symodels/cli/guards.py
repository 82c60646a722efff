"""What holds for every command: no option is lost unsaid, and no stream ends in a traceback."""

from __future__ import annotations

import copy
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from typer.core import TyperCommand, TyperOption

from symodels.errors import excerpt


class Command(TyperCommand):
    """Warns when a later value of an option takes the place of an earlier one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options = [p for p in self.params if isinstance(p, TyperOption) and not p.is_flag]
        probe, repeatable = copy.copy(self), [copy.copy(option) for option in options]
        for option in repeatable:
            option.multiple = True
        probe.params = [*repeatable, *(p for p in self.params if p not in options)]
        given = probe.make_parser(ctx).parse_args(list(args))[0]
        for option in options:
            flag, values = option.opts[0], given.get(option.name or "", [])
            if flag == "--set":
                settings: dict[str, list[str]] = {}
                for key, _, value in (text.partition("=") for text in values):
                    name = key.strip().removeprefix("parameters.")
                    settings.setdefault(name, []).append(value.strip())
                for name, each in settings.items():
                    _warn_of_repeats(f"--set {name}", each)
            elif not option.multiple:
                _warn_of_repeats(flag, values)
        return super().parse_args(ctx, args)


def _warn_of_repeats(flag: str, values: list[str]) -> None:
    if lost := [value for value in dict.fromkeys(values) if value != values[-1]]:
        print(
            f"warning: {flag} was given more than once, but takes one value: "
            f"{excerpt(values[-1])} is used, not {' or '.join(map(excerpt, lost))}.",
            file=sys.stderr,
        )


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Print any text on any terminal, and end in one line or none if the output is refused."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # the caller closed it
            setattr(sys, name, io.StringIO())
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except OSError as error:
        is_closed = isinstance(error, BrokenPipeError)
        if not is_closed:
            with suppress(OSError):
                place = error.filename or "cannot write the output"
                print(f"error: {place}: {error.strerror or error}.", file=sys.stderr)
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except OSError:  # Python would try again as it ends, and report that too
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        sys.exit(1 if is_closed else 2)  # 1 is what Typer gives for a closed pipe
