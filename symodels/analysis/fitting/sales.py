"""Dated sales from a table, and the time that each row covers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from symodels.errors import InputError, excerpt, located, suggestion
from symodels.files.dates import read_dates
from symodels.files.grids import folded
from symodels.files.tables import Array, Dialect, Table, read_table

#: The days in each unit of time.
UNITS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}

_DATE_NAMES = ("date", "datum", "fecha", "data", "day", "week", "month", "period", "time", "ds")
_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_TOTAL = re.compile(r"\W*(grand |sub)?(total|sum|gesamt)", re.IGNORECASE)


@dataclass(frozen=True)
class Sales:
    """The rows that have a date in the wanted span. A missing value is NaN."""

    column: str
    days: Array
    values: Array
    stores: Array | None
    source: str | None
    notes: list[str]


def read_sales(
    source: Any,
    column: str | None,
    by: str | None,
    date_column: str | None,
    start: Any,
    end: Any,
    dialect: Dialect,
) -> Sales:
    first, last = _bound(start, "--from", dialect), _bound(end, "--to", dialect)
    if first is not None and last is not None and first > last:
        raise InputError(f"--from ({first}) comes after --to ({last}).")
    named = [str(name) for name in (column, by, date_column) if name is not None]
    table = read_table(source, [*named, "date", "datum"], dialect)
    with located(table.source):
        taken = [table.find(name) for name in named]
        if not table.size:
            raise InputError("it has no rows.")
        dated = taken[-1] if date_column is not None else _date_column(table, taken)
        others = [name for name in table.columns if name not in (dated, *taken)]
        if column is None and len(others) != 1:
            raise InputError(f"name the column of sales. {suggestion('', others[:50])}")
        sold = others[0] if column is None else taken[0]
        days = _days(table, dated, sold)
        used = ~np.isnat(days)
        span = f"{days[used].min()} to {days[used].max()}"
        used &= (days >= (first or days[used].min())) & (days <= (last or days[used].max()))
        if not used.any():
            raise InputError(f"no date lies between --from and --to. The dates run from {span}.")
        values = _values(table, sold, used)
        stores = None if by is None else _stores(table, table.find(str(by)), used)
    return Sales(sold, days[used], values[used], stores, table.source, table.notes)


def _bound(value: Any, flag: str, dialect: Dialect) -> Any:
    """A day. A year or a month stands for its first day, or its last after --to."""
    if value is None:
        return None
    if re.fullmatch(r"[12]\d{3}(-0[1-9]|-1[012])?", str(value)):
        period = np.datetime64(str(value))
        if flag != "--to":
            return period.astype("M8[D]")
        length = np.timedelta64(1, "M" if "-" in str(value) else "Y")
        return period + length - np.timedelta64(1, "D")
    with located(flag):
        (day,) = read_dates([value], dialect.dates)
        if day is None:
            raise InputError(f"{excerpt(value)} is no date. Write it as 2025-03-31.")
    return np.datetime64(day)


def _date_column(table: Table, taken: list[str]) -> str:
    """The first column of dates, with those that are called so ahead of the others."""

    def rank(name: str) -> int:
        words = folded(name).split("_")
        return min([i for i, word in enumerate(_DATE_NAMES) if word in words], default=99)

    for name in sorted((name for name in table.columns if name not in taken), key=rank):
        cells = table.columns[name][~table.is_empty(name)][:30]
        if cells.dtype.kind == "M":
            return name
        # Five digits are a spreadsheet's date only under a name that says so.
        dated = [
            c
            for c in cells.tolist()
            if rank(name) < 99 or not re.fullmatch(r"\d{5}([.,]\d*)?", str(c))
        ]
        if any(
            sum(map(bool, read_dates(dated, o))) > len(cells) / 2 for o in ("dmy", "mdy", "ymd")
        ):
            return name
    raise InputError(
        "no column holds dates such as 2025-03-31. Name it with --date-column. "
        f"{suggestion('date', list(table.columns)[:50])}"
    )


def _days(table: Table, name: str, sold: str) -> Array:
    days = table.dates(name)
    undated = np.isnat(days)
    blank, last = table.is_empty(sold), np.flatnonzero(~undated).max(initial=-1)
    skipped = []
    for i in np.flatnonzero(undated).tolist():
        cell = table.columns[name][i]
        is_total = any(_TOTAL.match(str(cells[i])) for cells in table.columns.values())
        is_footer = 0 <= last < i and (blank[i] or not re.search(r"\d", str(cell)))
        if last < 0 or not (
            is_total or is_footer or (blank[i] and not re.search(r"\d", str(cell)))
        ):
            order = f" in the order {table.dialect.dates}" if table.dialect.dates else ""
            raise InputError(
                f"{table.where(i)}: {excerpt(str(cell))} in the column {name} is no date{order}. "
                "Write it as the others are, or as 2025-03-31."
            )
        skipped += [i] * (not blank[i])
    if skipped:
        more = f" and {len(skipped) - 1} more like it" * (len(skipped) > 1)
        table.notes.append(
            f"Left out {table.where(skipped[0])}{more}: a total or a note, with no date."
        )
    return days


def _values(table: Table, name: str, used: Array) -> Array:
    for i in (i for i in table.faults if used[i]):
        raise InputError(f"{table.where(i)}: {table.faults[i]}")
    values = table.numbers(name)
    for i in np.flatnonzero(used & ~(np.abs(values) < 1e100)).tolist():
        cell = str(table.columns[name][i])
        if cell.strip().lower() not in _MISSING:
            mark = f" with --decimal {table.dialect.decimal}" if table.dialect.decimal else ""
            raise InputError(
                f"{table.where(i)}: {excerpt(cell)} in the column {name} is no number{mark}. "
                "Write 0 for no sales, and leave the cell empty if they are unknown."
            )
    if np.isnan(values[used]).all():
        raise InputError(f"the column {name} has no numbers for those dates.")
    return values


def _stores(table: Table, name: str, used: Array) -> Array:
    for i in np.flatnonzero(used & table.is_empty(name)).tolist():
        raise InputError(f"{table.where(i)}: the column {name} is empty. Fill it in on every row.")
    return table.labels(name)[used]


def spacing(days: Array, rows: str | int | None, notes: list[str]) -> tuple[int, str]:
    """What one row covers, given the distinct days in order.

    It is a count of days ("D") or months ("M"), or the usual days until the next row ("N").
    """
    if re.fullmatch(r"[1-9]\d{0,2}", str(rows)):
        return int(str(rows)), "D"
    if rows is not None:
        return {"day": (1, "D"), "week": (7, "D"), "month": (1, "M")}[unit(rows, "--rows")]
    gaps = np.diff(days).astype(int)
    if not len(gaps):
        return 1, "D"
    months = np.diff(days.astype("M8[M]")).astype(int)
    step = int(np.gcd.reduce(gaps))
    if months.all() and gaps.min() > 24 and (step % 7 or gaps.min() > 28 or np.ptp(gaps) == 7):
        return int(np.gcd.reduce(months)), "M"
    usual = int(np.bincount(gaps).argmax())
    if usual % 7 == 0 and np.mean(gaps % usual == 0) > (0.6 if usual == 7 else 0.85):
        return usual, "D"  # even if a holiday moved a date
    middle = round(float(np.median(gaps)))
    if step < middle >= 7 and np.mean(np.abs(gaps / middle - 1) < 0.3) >= 0.8:
        covers = "a week" if middle == 7 else "the days until the next one"
        notes.append(
            f"The dates are about {middle} days apart, and each row was read as the total of "
            f"{covers}. If it is one day's sales, give --rows day."
        )
        return middle, "D" if middle == 7 else "N"
    if 1 < step < 7 or (step < 7 and middle > 3):
        notes.append(
            f"The dates are {'about ' * (middle != step)}{middle} days apart, and each row was "
            f"read as one day's sales. If it is the total of {middle} days, give --rows {middle}."
        )
    return step if step >= 7 else 1, "D"


def unit(word: object, flag: str) -> str:
    name = str(word).strip().lower().removesuffix("s")
    if name not in UNITS:
        raise InputError(f"{flag} takes day, week or month, not {excerpt(word)}.")
    return name


def weekday(days: Array) -> Array:
    """0 for Monday."""
    return (days.astype(int) + 3) % 7


WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
