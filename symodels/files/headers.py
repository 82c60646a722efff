"""The top of a table: names that recur, and a row of units."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from symodels.errors import InputError, excerpt
from symodels.files.grids import folded

_UNIT = re.compile(
    r"[$€£¥%]|^[-\u2013]$|\b(eur|euro|usd|gbp|chf|inr|dollar|currency|unit|piece|pc|item|each|kg"
    r"|litre|pallet|per|percent|hour|day|week|month|year|yr|text|name|fraction|yyyy|yy)s?\b",
    re.IGNORECASE,
)


def numbered(header: list[str], expected: set[str], notes: list[str]) -> list[str]:
    """Names made distinct as ``day (2)``. One that is in use may recur only in a table beside."""
    places: dict[str, list[int]] = {}
    for j, name in enumerate(header):
        places.setdefault(name, []).append(j)
    names = list(header)
    for name, (first, *others) in places.items():
        for count, j in enumerate(others if name else [], 2):
            names[j] = f"{name} ({count})"
            if folded(name) in expected and all(header[first:j]):
                raise _twice(name)
            if folded(name) in expected:
                notes.append(
                    f"Column {j + 1} is also called {excerpt(name)}. It stands apart from the "
                    f"table, and was named {excerpt(names[j])}."
                )
    require_distinct([name for name in names if name])
    return names


def holds_units(header: list[str], row: list[Any]) -> bool:
    """Whether a row gives the columns' units, and is no item with a name like ``item A``."""
    cells = {folded(n): cell for n, cell in zip(header, row, strict=False) if cell != ""}
    name = str(cells.pop("id", "")).strip("[]()")
    if name and not _UNIT.fullmatch(name):
        return False
    return bool(cells) and all(map(_is_unit, cells.values()))


def _is_unit(cell: Any) -> bool:
    """Whether a cell is like ``EUR/order`` or ``[1/day]``, and no number or formula."""
    text = str(cell).replace("1/", "/")
    return bool(_UNIT.search(text)) and not re.search(r"[\d+^]", text)


def require_distinct(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise _twice(name)
        seen.add(name)


def _twice(name: str) -> InputError:
    return InputError(f"the column {excerpt(name)} appears twice. Keep one.")
