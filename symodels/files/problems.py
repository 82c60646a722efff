"""Read problem files."""

from __future__ import annotations

import difflib
import os
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from symodels.errors import InputError, excerpt, located
from symodels.files.disk import decode_unicode, read_bytes
from symodels.files.examples import examples
from symodels.symbolic.grammar import normalise

MAX_BYTES = 1_000_000

_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')
_STRING_OR_KEY = re.compile(
    r'''"""[\s\S]*?"""|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|\u201c[^\u201d\n]{0,10000}\u201d|#.*'''
    r"|([\w-]++)(?=[ \t]*[=.\]])|[\w-]+"
)


def read_file(name: str) -> dict[str, Any]:
    """The keys in a problem file, or in the bundled example of that name."""
    with located(name):
        return parse_toml(_text(name))


def _text(name: str) -> str:
    if not os.path.exists(name) or os.path.isdir(name):
        bundled = examples()
        if name in bundled:
            return bundled[name]
        near = difflib.get_close_matches(name[:100], bundled, n=1)
        hint = f"Did you mean '{near[0]}'?" if near else "'symodels examples' lists the examples."
        what = "it is a folder, not a file" if os.path.isdir(name) else "no such file or example"
        raise InputError(f"{what}. {hint}")
    data = read_bytes(Path(name), MAX_BYTES)
    text = decode_unicode(data)
    if text is None:
        # The code page is unknown. It cannot matter in comments, and Windows' dashes, quotes
        # and times sign have the same bytes in nearly all of them.
        text = data.decode("cp1252", errors="replace").replace("\r\n", "\n").replace("\r", "\n")
        for number, line in enumerate(text.split("\n"), 1):
            if not normalise(line.partition("#")[0].translate(_QUOTES)).isascii():
                raise InputError(f"line {number} is not Unicode text. Save the file as UTF-8.")
    return text


def _quoted(found: re.Match[str]) -> str:
    """TOML wants quotes round a key that is not ASCII."""
    return f'"{found[1]}"' if found[1] and not found[1].isascii() else found[0]


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, with pasted signs and quotes read as the typed ones and Greek keys allowed."""
    text = normalise(text).rstrip("\x1a\x00")
    if fenced := re.fullmatch(r"\s*```\w*( *\n.*)```\s*", text, re.DOTALL):
        text = fenced[1]  # pasted from Markdown
    if not text.isascii():
        text = _STRING_OR_KEY.sub(_quoted, text)
        with suppress(ValueError, RecursionError):
            return tomllib.loads(text)  # curly quotes within a title are meant
        text = _STRING_OR_KEY.sub(_quoted, text.translate(_QUOTES))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("it nests lists or tables too deeply to be a problem file.") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        line = lines[min(int(found[1]), len(lines)) - 1 if found else -1].strip()
        hint = "Write key = value, with formulas and words in double quotes"
        if re.search(r"=\s*-?\d+,\d", line):
            hint = "Write decimals with a point, and no thousands separator"
        elif "overwrite" in str(error) or "twice" in str(error):
            hint = "Give each key once, and use no name twice"
        raise InputError(f"it is not valid TOML at {excerpt(line)}: {error}. {hint}.") from None


def read_settings(settings: Iterable[str]) -> dict[str, Any]:
    """``KEY=VALUE`` settings as keywords of `Problem.replace`. An empty value is None."""
    changes: dict[str, Any] = {"parameters": {}}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or name in ("", "parameters"):
            raise InputError(
                f"--set takes KEY=VALUE, as in holding_cost=3, not {excerpt(setting)}."
            )
        try:
            value = parse_toml(f"value = {text}")["value"]
        except InputError:
            value = text or None
        named = name.startswith("parameters.")
        (changes["parameters"] if named else changes)[name.removeprefix("parameters.")] = value
    return changes
