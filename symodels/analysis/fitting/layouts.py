"""The date of each row, wherever the table keeps it: in a column, in several, or in its header."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from symodels.analysis.fitting.columns import date_rank, is_called_an_id, says
from symodels.errors import InputError, located, suggestion
from symodels.files.dates import ORDERS, month_number, read_dates
from symodels.files.grids import require_size
from symodels.files.numerals import readings
from symodels.files.tables import Array, Table

#: The year of weeks and months that have none. It starts on a Monday and is no leap year.
NO_YEAR = 2001

_YEAR = r"((?:19|20)\d\d)"
_PERIOD = re.compile(rf"{_YEAR}(?:[-/. _]|[-/. _]?(?=\d\d))(\d\d?)|(\d\d?)[-/. ]{_YEAR}")
_WEEK = re.compile(
    rf"(?:{_YEAR}[-/ _]*)?(?:w|wk|week|kw|cw|woche)[ ._-]*(\d\d?)(?:[-/ ,]+{_YEAR})?", re.I
)


@dataclass(frozen=True)
class Dating:
    """Each row's day, or NaT, and the columns that give it."""

    days: Array
    columns: list[str]
    is_weekly: bool = False
    has_year: bool = True


def date_rows(table: Table, named: str | None, taken: Collection[str], rows: Any) -> Dating | None:
    """From the `named` column, or else from whichever hold dates; None if none do."""
    free = [name for name in table.columns if name not in taken]
    weekly = _is_week(rows)
    if named is not None:
        larger = ("year", "month") if says(named, "day") else ("year",)
        rest = [name for name in free if name != named and says(name, *larger)]
        is_whole = _holds_dates(table, named, True)
        found = None if is_whole else _from_parts(table, [named, *rest])
        return found or _from_column(table, named, weekly)
    ranked = sorted(free, key=date_rank)
    for name in (name for name in ranked if date_rank(name) < 99):
        if _holds_dates(table, name, True):
            return _with_day(table, _from_column(table, name, weekly), free)
    parts = _from_parts(table, free)
    if parts and parts.has_year:
        return parts
    for name in (name for name in ranked if date_rank(name) == 99):
        if _holds_dates(table, name, False):
            return _with_day(table, _from_column(table, name, weekly), free)
    if parts:
        table.notes.append(_yearless(parts.columns[0]))
        return parts
    for name in (name for name in ranked if not is_called_an_id(name)):
        periods = [_period(cell) for cell in _sample(table, name)]
        if periods and all(period and 1 <= period[1] <= 53 for period in periods):
            table.notes.append(f"The dates were taken from the column {name}.")
            return _from_column(table, name, weekly)
    return None


def _is_week(rows: Any) -> bool:
    return str(rows).strip().lower().startswith("week")


def no_dates(table: Table) -> InputError:
    return InputError(
        "no column holds dates such as 2025-03-31. Name it with --date-column. "
        f"{suggestion('date', list(table.columns)[:50])}"
    )


def _yearless(what: str) -> str:
    return f"There is no year beside {what}, so the dates shown are those of {NO_YEAR}."


def _text(cell: Any) -> str:
    if isinstance(cell, float):  # a spreadsheet stores the period 2024.10 as 2024.1
        return f"{cell:.0f}" if cell % 1 == 0 else f"{cell:.2f}"
    return str(cell).strip()


def _sample(table: Table, name: str) -> list[Any]:
    return table.columns[name][~table.is_empty(name)][:30].tolist()


def _mostly(table: Table, name: str, read: Callable[[Any], Any]) -> bool:
    cells = _sample(table, name)
    return sum(bool(read(cell)) for cell in cells) > len(cells) / 2


def _each(cells: Array, read: Callable[[Any], Any]) -> list[Any]:
    found = {cell: read(cell) for cell in set(cells.tolist()) if cell == cell}
    return [found.get(cell) for cell in cells.tolist()]


def _holds_dates(table: Table, name: str, is_named: bool) -> bool:
    if table.columns[name].dtype.kind == "M":
        return True
    if _mostly(table, name, _dated_week) or (is_named and _mostly(table, name, _period)):
        return True
    # A plain number is a date only under a name that says so.
    cells = _sample(table, name)
    dated = [c for c in cells if is_named or not re.fullmatch(r"\d{4,5}([.,]\d*)?", str(c))]
    return any(sum(map(bool, read_dates(dated, order))) > len(cells) / 2 for order in ORDERS)


def _period(cell: Any) -> tuple[int, int] | None:
    """The year and the number in 2024-03, 202403 or 3/2024, which may be a month or a week."""
    found = _PERIOD.fullmatch(_text(cell))
    if not found or re.fullmatch(r"\d{5}", found[0]):
        return None
    return int(found[1] or found[4]), int(found[2] or found[3])


def _dated_week(cell: Any) -> tuple[int, int] | None:
    found = _WEEK.fullmatch(_text(cell))
    return (int(found[1] or found[3]), int(found[2])) if found and (found[1] or found[3]) else None


def _whole(cell: Any, least: int, most: int) -> int | None:
    number = readings(_text(cell))[0]
    return int(number) if least <= number <= most and number % 1 == 0 else None


def _year(cell: Any) -> int | None:
    return _whole(re.sub(r"(?i)^fy ?", "", _text(cell)), 1900, 2099)


def _month(cell: Any) -> int | None:
    return _whole(_text(cell).lstrip("Mm"), 1, 12) or month_number(_text(cell).rstrip("."))


def _week(cell: Any) -> int | None:
    found = _WEEK.fullmatch(_text(cell))
    return _whole(found[2] if found else cell, 1, 53)


def _day(cell: Any) -> int | None:
    return _whole(cell, 1, 31)


def _days_of(parts: Sequence[Any], is_weekly: bool) -> Array:
    """Days from (year, week) or (year, month[, day]); NaT where there is no such day."""

    def day(part: Any) -> date | None:
        try:
            return date.fromisocalendar(*part, 1) if is_weekly else date(*(*part, 1)[:3])  # type: ignore[call-arg]
        except (TypeError, ValueError):
            return None

    found = {part: day(part) for part in set(parts)}
    return np.array([found[part] for part in parts], "M8[D]")


def _from_column(table: Table, name: str, is_weekly: bool) -> Dating:
    cells = table.columns[name]
    if cells.dtype.kind != "M" and _mostly(table, name, _dated_week):
        return Dating(_days_of(_each(cells, _dated_week), True), [name], True)
    if cells.dtype.kind == "M" or not _mostly(table, name, _period):
        return Dating(table.dates(name), [name])
    periods = _each(cells, _period)
    highest = max(period[1] for period in periods if period)
    if not is_weekly and not says(name, "month"):
        is_weekly = says(name, "week") or highest > 12
        first = _text(_sample(table, name)[0])
        if is_weekly and highest <= 12:
            table.notes.append(
                f"The column is called {name}, so {first} was read as a year and a week. "
                "If it is a month, rename the column."
            )
        elif not is_weekly and len({period[0] for period in periods if period}) == 1:
            table.notes.append(
                f"{first} in the column {name} was read as a year and a month. "
                "If it is a week, give --rows week."
            )
    days = _days_of(periods, is_weekly)
    if not is_weekly:
        days = np.where(np.isnat(days), table.dates(name), days)
    return Dating(days, [name], is_weekly)


def _with_day(table: Table, dating: Dating, free: Sequence[str]) -> Dating:
    """Add the day's number to dates that only give the month, as a sheet's name may."""
    known = dating.days[~np.isnat(dating.days)]
    name = _part(table, free, "day", _day)
    if not name or dating.is_weekly or (known.astype("M8[M]") != known).any():
        return dating
    months, days = dating.days.tolist(), _each(table.columns[name], _day)
    parts = [
        month and (month.year, month.month, day) for month, day in zip(months, days, strict=True)
    ]
    return Dating(_days_of(parts, False), [name, *dating.columns])


def _part(table: Table, free: Sequence[str], role: str, read: Callable[[Any], Any]) -> str | None:
    """The column that is named for a part of the date, and holds it."""
    named = (n for n in free if says(n, role) and not (says(n, "day") and says(n, "week")))
    return next((name for name in named if _mostly(table, name, read)), None)


def _from_parts(table: Table, free: Sequence[str]) -> Dating | None:
    year, month, week, day = (
        _part(table, free, role, read)
        for role, read in (("year", _year), ("month", _month), ("week", _week), ("day", _day))
    )
    if table.sheets is not None and "sheet" in free:
        year = year or ("sheet" if _mostly(table, "sheet", _year) else None)
        if day and not month and _mostly(table, "sheet", _month):
            month = "sheet"
    if month and day:
        reads, is_weekly = {month: _month, day: _day}, False
    elif week or month:
        reads, is_weekly = {week: _week} if week else {str(month): _month}, bool(week)
    else:
        return None
    numbers = [_each(table.columns[name], read) for name, read in reads.items()]
    years = _each(table.columns[year], _year) if year else _years(numbers[0])
    days = _days_of(list(zip(years, *numbers, strict=True)), is_weekly)
    return Dating(days, [*reversed(reads), *filter(None, [year])], is_weekly, bool(year))


def _years(numbers: Sequence[int | None]) -> list[int]:
    """Years for weeks or months without one. November to February turns the year once."""
    order = [number for number in dict.fromkeys(numbers) if number]
    order = order[::-1] if np.sign(np.diff(order)).sum() < 0 else order
    turns = np.flatnonzero(np.diff(order) < 0)
    is_turning = len(turns) == 1 and order[-1] < order[0] and len(order) > 2
    later = set(order[turns[0] + 1 :]) if is_turning else set()
    return [NO_YEAR + (number in later) for number in numbers]


def from_header(table: Table, rows_cover: Any) -> tuple[Table, Dating, str] | None:
    """A table with its periods across the columns, as one with a row for each of their cells.

    Its dates and the name of its column of amounts come with it.
    """
    names = list(table.columns)
    # A name that appears twice is read as "name (2)".
    plain = [re.sub(r" \(\d+\)$", "", name) for name in names]
    months = [month_number(name.rstrip(".")) for name in plain]
    weeks = [_week(name) if _WEEK.fullmatch(name) else None for name in plain]
    if any(date_rank(name) < 99 and _holds_dates(table, name, True) for name in names):
        plain = ["" if name.isdecimal() else name for name in plain]  # products' numbers
    with located("the header"):
        whole = read_dates(plain, table.dialect.dates, table.epoch)
    dated = [d or _period(n) or _dated_week(n) for d, n in zip(whole, plain, strict=True)]
    kinds: list[list[Any]] = [dated, months, weeks]
    found = max(kinds, key=lambda each: sum(map(bool, each)))
    across = [name for name, part in zip(names, found, strict=True) if part]
    if len(across) < 3:
        return None
    others, sold = [name for name in names if name not in across], f"{across[0]} to {across[-1]}"
    require_size(table.size * len(across), len(others) + 1)
    rows = np.repeat(np.arange(table.size), len(across))
    labels = np.array([name for name, part in zip(plain, found, strict=True) if part], object)
    year = _part(table, others, "year", _year)
    if found is dated:
        header = Table({"header": labels}, len(labels), table.dialect, epoch=table.epoch)
        dating = _from_column(header, "header", _is_week(rows_cover))
        dating = replace(dating, days=np.tile(dating.days, table.size), columns=["header"])
        table.notes += header.notes
    else:
        numbers = [part for part in found if part]
        way = -1 if np.median(np.diff(numbers)) < 0 else 1  # the newest may come first
        turns = np.cumsum(np.diff([0, *numbers[::way]]) <= 0)[::way]
        turned = np.tile(turns, table.size).tolist()
        firsts = _each(table.columns[year][rows], _year) if year else [NO_YEAR] * len(rows)
        years = [first and first + turn for first, turn in zip(firsts, turned, strict=True)]
        days = _days_of(list(zip(years, numbers * table.size, strict=True)), found is weeks)
        dating = Dating(days, ["header", *filter(None, [year])], found is weeks, bool(year))
        if not year:
            table.notes.append(_yearless(sold))
    columns = {name: table.columns[name][rows] for name in others}
    columns["header"] = np.tile(labels, table.size)
    columns[sold] = np.column_stack([table.columns[n].astype(object) for n in across]).ravel()
    flags, unmerged = table.merged or {}, np.zeros(table.size, bool)
    long = replace(
        table,
        columns=columns,
        size=len(rows),
        lines=None if table.lines is None else table.lines[rows],
        sheets=None if table.sheets is None else table.sheets[rows],
        origins=rows if table.origins is None else table.origins[rows],
        faults={i * len(across): fault for i, fault in table.faults.items()},
        merged={sold: np.column_stack([flags.get(n, unmerged) for n in across]).ravel()},
    )
    return long, dating, sold
