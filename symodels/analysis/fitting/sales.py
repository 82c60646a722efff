"""Dated sales from a table: the rows that were asked for, and an account of the others."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symodels.analysis.fitting import columns
from symodels.analysis.fitting.layouts import Dating, date_rows, from_header, no_dates
from symodels.errors import InputError, excerpt, located, suggestion
from symodels.files.dates import read_dates
from symodels.files.grids import Uncomputed, folded, listed
from symodels.files.tables import Array, Dialect, Table, read_table

_MISSING = {"", "-", "--", "\u2013", "\u2014", ".", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_TOTAL = re.compile(r"\W*(grand |sub)?(total|sum|gesamt)", re.IGNORECASE)


@dataclass(frozen=True)
class Query:
    """Which sales to read. Each is a keyword of `fit` and a flag of the command."""

    column: str | None = None
    by: str | Sequence[str] | None = None
    where: Mapping[str, Any] | str | Sequence[str] | None = None
    count: bool = False
    absent: str | None = None
    start: Any = None
    end: Any = None
    date_column: str | None = None
    rows: str | int | None = None

    def __post_init__(self) -> None:
        if self.absent not in (None, "zero", "missing"):
            raise InputError(f"--absent takes zero or missing, not {excerpt(self.absent)}.")
        if self.count and self.column is not None:
            raise InputError("--count counts rows, and --column adds up a column. Give one.")

    @property
    def groups(self) -> list[str]:
        return [str(name) for name in _several(self.by)]

    @property
    def conditions(self) -> list[tuple[str, Any]]:
        if isinstance(self.where, Mapping):
            return [(str(name), v) for name, each in self.where.items() for v in _several(each)]
        found = []
        for text in _several(self.where):
            name, sign, value = str(text).partition("=")
            if not sign:
                raise InputError(f"--where takes COLUMN=VALUE, not {excerpt(text)}.")
            found.append((name.strip(), value))
        return found


def _several(value: Any) -> list[Any]:
    return (
        []
        if value is None
        else list(value)
        if np.iterable(value) and not isinstance(value, str)
        else [value]
    )


@dataclass(frozen=True)
class Sales:
    """A table's rows with their days and amounts. A missing amount is NaN.

    Attributes
    ----------
    spanned, chosen : array
        The positions of the rows between the first and last date, and of those that also meet
        the conditions.
    by, labels : list of str
        The columns that make the groups, and the others that name things.
    total : float
        Of all rows that are sales.
    """

    query: Query
    table: Table
    column: str
    dating: Dating
    values: Array
    spanned: Array
    chosen: Array
    by: list[str]
    labels: list[str]
    total: float
    left_out: list[str]


def read_sales(source: Any, query: Query, dialect: Dialect) -> Sales:
    first, last = _bound(query.start, "--from", dialect), _bound(query.end, "--to", dialect)
    if first is not None and last is not None and first > last:
        raise InputError(f"--from ({first}) comes after --to ({last}).")
    named = [str(name) for name in (query.column, query.date_column) if name is not None]
    named += [*query.groups, *(name for name, _ in query.conditions)]
    table = read_table(source, [*named, "date", "datum"], dialect, join=True)
    with located(table.source):
        if not table.size:
            raise InputError("it has no rows.")
        table, dating, sold = _arranged(table, query)
        by = list(dict.fromkeys(map(table.find, query.groups)))
        free = [name for name in table.columns if name not in (sold, *dating.columns, *by)]
        labels = [name for name in free if columns.is_label(table, name)]
        values = np.ones(table.size) if sold is None else table.numbers(sold)
        left_out: list[str] = []

        def without(rows: Array, kept: Array, reason: str) -> Array:
            if count := int((gone := rows & ~kept).sum()):
                amount = np.nansum(values[gone])
                told = f" ({figure(amount)})" * bool(amount)
                left_out.append(f"{count:,} row{'s' * (count > 1)} {reason}{told}")
            return rows & kept

        days = dating.days
        dated = without(~_blank(table, dating, sold), _dated(table, dating, sold), "with no date")
        dated = without(dated, ~_subtotals(table, [*by, *labels], values, dated), "of totals")
        inside = ~np.isnat(days)
        inside &= (True if first is None else days >= first) & (
            True if last is None else days <= last
        )
        if not (spanned := without(dated, inside, "outside --from and --to")).any():
            span = f"{days[dated].min()} to {days[dated].max()}"
            raise InputError(f"no date lies between --from and --to. The dates run from {span}.")
        chosen = without(spanned, _meeting(table, query.conditions), "by --where")
        if not chosen.any():
            raise InputError("no row meets all of --where, --from and --to.")
        _require_values(table, sold, values, chosen)
        if query.absent != "zero":
            without(chosen, ~np.isnan(values), "with no figure")
        for name in by:
            for i in np.flatnonzero(chosen & table.is_empty(name)).tolist():
                raise InputError(
                    f"{table.where(i)}: the column {name} is empty. Fill it in on every row."
                )
    rows, total = map(np.flatnonzero, (spanned, chosen)), float(np.nansum(values[dated]))
    column = "rows counted" if sold is None else sold
    return Sales(
        query, table, column, dating, values, next(rows), next(rows), by, labels, total, left_out
    )


def figure(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{amount:.4g}"


def _arranged(table: Table, query: Query) -> tuple[Table, Dating, str | None]:
    """The table with a row for each amount, its dates, and the column of sales unless counted."""
    taken = list(map(table.find, query.groups))
    named = None if query.date_column is None else table.find(str(query.date_column))
    has_column = query.column is not None and folded(query.column) in map(folded, table.columns)
    is_long = named is not None or has_column or query.count
    if not is_long and (across := from_header(table, query.rows)):
        return across
    column = None if query.column is None else table.find(str(query.column))
    dating = date_rows(table, named, [*taken, column or ""], query.rows)
    if dating is None:
        raise no_dates(table)
    if column is None and not query.count:
        filters = [table.find(name) for name, _ in query.conditions]
        is_series = len(np.unique(dating.days)) == table.size
        column = columns.guess_sales(table, [*taken, *filters, *dating.columns], is_series)
    return table, dating, column


def _bound(value: Any, flag: str, dialect: Dialect) -> Any:
    """A day. A year, a month or a week stands for its first day, or its last after --to."""
    if value is None:
        return None
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)$", r"\1-\2", str(value).strip())
    is_year = bool(re.fullmatch(r"[12]\d{3}", text))
    with located(flag):
        (found,) = read_dates([f"{text}-01-01" if is_year else text], dialect.dates)
        if found is None:
            raise InputError(
                f"{excerpt(value)} is no date. Write it as 2025-03-31, 2025-03 or 2025-W14."
            )
    day, numbers = np.datetime64(found, "D"), re.findall(r"\d+", text)
    if flag != "--to":
        return day
    if re.fullmatch(r"\d{4}-?[wW]\d\d", text):
        return day + np.timedelta64(6, "D")
    if max(map(len, numbers)) <= 4 and len(numbers) + bool(re.search(r"[^\W\d]", text)) <= 2:
        period: Any = "Y" if is_year else "M"
        following = day.astype(f"M8[{period}]") + np.timedelta64(1, period)
        return following.astype("M8[D]") - np.timedelta64(1, "D")
    return day


def _blank(table: Table, dating: Dating, sold: str | None) -> Array:
    """The rows with neither a date nor an amount."""
    return np.isnat(dating.days) & table.is_empty(sold or dating.columns[0])


def _dated(table: Table, dating: Dating, sold: str | None) -> Array:
    """Which rows have a date. Only a total, a note or a blank may lack one."""
    undated, blank = np.isnat(dating.days), _blank(table, dating, sold)
    last, skipped = np.flatnonzero(~undated).max(initial=-1), []
    for i in np.flatnonzero(undated).tolist():
        cells = [table.columns[name][i] for name in dating.columns]
        for cell in (cell for cell in cells if isinstance(cell, Uncomputed)):
            raise InputError(f"{table.where(i)}: {cell.complaint}")
        has_digit = re.search(r"\d", str(cells[0]))
        is_total = any(_TOTAL.match(str(cells[i])) for cells in table.columns.values())
        is_footer = 0 <= last < i and (blank[i] or not has_digit)
        if last < 0 or not (is_total or is_footer or (blank[i] and not has_digit)):
            order = f" in the order {table.dialect.dates}" if table.dialect.dates else ""
            hint = "Write it as the others are, or as 2025-03-31."
            if dating.is_weekly:
                hint = "Weeks are those of ISO 8601, from 1 to 52 or 53. Or give each row a date."
            raise InputError(
                f"{table.where(i)}: {excerpt(' '.join(map(str, cells)))} in the column "
                f"{listed(dating.columns)} is no date{order}. {hint}"
            )
        skipped += [i] * (not blank[i])
    if skipped:
        more = f" and {len(skipped) - 1} more like it" * (len(skipped) > 1)
        table.notes.append(
            f"Left out {table.where(skipped[0])}{more}: a total or a note, with no date."
        )
    return ~undated


def _subtotals(table: Table, labels: Sequence[str], values: Array, dated: Array) -> Array:
    """The rows that are called a total, if they do add up to the others."""
    totals = np.zeros(table.size, bool)
    for name in (name for name in labels if table.columns[name].dtype == object):
        cells = table.columns[name].tolist()
        called = {c for c in set(cells) if isinstance(c, str) and _TOTAL.match(c)}
        for label in sorted(called):
            rows = np.array([cell == label for cell in cells]) & dated
            own, rest = (np.nansum(values[r & ~totals]) for r in (rows, dated & ~rows))
            if own and np.isclose(own, rest, rtol=1e-3):
                totals |= rows
                table.notes.append(
                    f"Left out the rows whose {name} is {excerpt(label)}: they add up the others."
                )
    return totals


def _meeting(table: Table, conditions: Sequence[tuple[str, Any]]) -> Array:
    """The rows that have, in each column with conditions, one of its values."""
    import pandas as pd

    def key(value: Any) -> str:
        return folded(re.sub(r"^(-?\d+)\.0$", r"\1", str(value).strip()))

    kept: dict[str, Array] = {}
    for column, value in conditions:
        name = table.find(column)
        codes, distinct = pd.factorize(table.labels(name), use_na_sentinel=False)
        found = np.array([key(cell) == key(value) for cell in distinct])
        if not found.any():
            hint = suggestion(str(value), [str(cell) for cell in distinct[:50]])
            raise InputError(f"--where: no row has {excerpt(value)} in the column {name}. {hint}")
        kept[name] = kept.get(name, False) | found[codes]
    return np.logical_and.reduce([np.ones(table.size, bool), *kept.values()])


def _require_values(table: Table, name: str | None, values: Array, used: Array) -> None:
    for i in (i for i in table.faults if used[i]):
        raise InputError(f"{table.where(i)}: {table.faults[i]}")
    if name is None:
        return
    for i in np.flatnonzero(used & (table.merged or {}).get(name, False)).tolist():
        raise InputError(
            f"{table.where(i)}: its cell in the column {name} is merged with another, so the "
            "amount may be of each or of both. Unmerge them, and give each its own."
        )
    for i in np.flatnonzero(used & ~(np.abs(values) < 1e100)).tolist():
        cell = table.columns[name][i]
        if isinstance(cell, Uncomputed):
            raise InputError(f"{table.where(i)}: {name}: {cell.complaint}")
        if str(cell).strip().lower() not in _MISSING:
            mark = f" with --decimal {table.dialect.decimal}" if table.dialect.decimal else ""
            raise InputError(
                f"{table.where(i)}: {excerpt(str(cell))} in the column {name} is no number{mark}. "
                "Write 0 for no sales, and leave the cell empty if they are unknown."
            )
    if np.isnan(values[used]).all():
        raise InputError(f"the column {name} has no numbers for those dates.")
