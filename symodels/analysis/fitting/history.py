"""Each group's sales on a calendar, and what a date without a figure means."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np

from symodels.analysis.fitting.calendar import DAILY, WEEKDAYS, Step, calendar, spacing, weekday
from symodels.analysis.fitting.columns import codes_of, says, times_of_day
from symodels.analysis.fitting.sales import Query, Sales, figure, read_sales
from symodels.errors import InputError, located
from symodels.files.grids import folded, listed
from symodels.files.tables import Array, Dialect

MAX_CELLS = 40_000_000

#: Totals that differ by more than this share get a warning.
_GAP = 0.01
#: A run without sales at either end is no accident if its chance is below these, for the group
#: alone and for any of the groups.
_CHANCE, _ANY_CHANCE = 1e-3, 0.02


@dataclass(frozen=True)
class Totals:
    """The sales in the whole file, in the rows that were used, and in the fit over their dates."""

    column: str
    file: float
    used: float
    fitted: float
    left_out: list[str]

    def gap(self, cause: str) -> list[str]:
        """A warning, if the fit does not add up to the rows."""
        if abs(self.fitted - self.used) <= _GAP * abs(self.used):
            return []
        share = f" ({self.fitted / self.used - 1:+.0%})" if self.used > 0 else ""
        return [
            f"The fitted total is {figure(self.fitted)}{share}, but the rows used add up to "
            f"{figure(self.used)}. {cause}"
        ]

    def facts(self) -> dict[str, str]:
        used = f"{figure(self.used)} used, " * (figure(self.used) != figure(self.file))
        return {
            "total": f"{figure(self.file)} in the file, {used}{figure(self.fitted)} fitted",
            "left out": "; ".join(self.left_out) or "nothing",
        }

    def to_dict(self) -> dict[str, Any]:
        totals = {f"{name}_total": getattr(self, name) for name in ("file", "used", "fitted")}
        return {"column": self.column, **totals, "left_out": self.left_out}


@dataclass
class History:
    """`sold` has a row for each of the `ids` and a column for each of the `days`; NaN is unknown.

    Attributes
    ----------
    began : array
        Each group's first place on the calendar. Earlier days are none of its history.
    """

    column: str
    source: str | None
    ids: Array
    days: Array
    step: Step
    sold: Array
    began: Array
    total: float
    left_out: list[str]
    notes: list[str]
    is_grouped: bool
    has_year: bool

    @property
    def live(self) -> Array:
        return np.arange(len(self.days)) >= self.began[:, None]

    def named(self, groups: Array, details: Any) -> str:
        """Groups as a message lists them, each with its detail."""
        texts = [f"{self.ids[i]} " * self.is_grouped + details(i) for i in groups[:5].tolist()]
        return listed([*texts, *[""] * (len(groups) - len(texts))])

    def weekdays(self, cells: Array) -> str:
        """The groups and weekdays that are true among `cells`."""

        def days(i: int) -> str:
            names = "/".join(f"{WEEKDAYS[j]}s" for j in np.flatnonzero(cells[i]))
            return f"on {'every day' if cells[i].all() else names}"

        if len(cells) > 1 and (cells == cells[0]).all():
            return f"all {days(0)}"
        return self.named(np.flatnonzero(cells.any(axis=1)), days)

    def by_weekday(self, cells: Array) -> Array:
        """The sum over each weekday's columns."""
        names = weekday(self.days)
        return np.column_stack([cells[:, names == day].sum(axis=1) for day in range(7)])


def read_history(source: Any, query: Query, dialect: Dialect | None = None) -> History:
    """The sales that the query asks for, by the rules of `fit`."""
    sales = read_sales(source, query, dialect or Dialect())
    with located(sales.table.source):
        return _history(sales)


def _history(sales: Sales) -> History:
    table, query, chosen, notes = sales.table, sales.query, sales.chosen, sales.table.notes
    groups = codes_of(table, sales.by, chosen)
    ids, groups = _ids(sales, groups)
    is_log = _is_log(sales)
    # Rows that --where leaves out still show on which days the shop was open.
    rows = sales.spanned if is_log or query.absent == "zero" else chosen
    dates = sales.dating.days
    step = spacing(np.unique(dates[rows]), query.rows or _covers(sales, is_log), notes)
    if step[1] == "M":
        dates = dates.astype("M8[M]").astype("M8[D]")  # any of its days may stand for a month
    days = calendar(np.unique(dates[rows]), step)
    shape = len(ids), len(days)
    if len(ids) * len(days) > MAX_CELLS:
        raise InputError(
            f"{len(ids):,} groups on {len(days):,} dates are past the limit of {MAX_CELLS:,} in "
            "all. Take a part with --where, or with --from and --to."
        )
    cells, values = groups * len(days) + np.searchsorted(days, dates[chosen]), sales.values[chosen]
    known = ~np.isnan(values)
    sold = np.full(shape, np.nan)
    filled, places, counts = np.unique(cells[known], return_inverse=True, return_counts=True)
    sold.flat[filled] = np.bincount(places, values[known])
    if len(filled) < known.sum() and not query.count:
        notes.append(_added(sales, chosen[known], places, counts, filled // len(days), is_log))
    history = History(
        sales.column,
        table.source,
        ids,
        days,
        step,
        sold,
        np.zeros(len(ids), int),
        sales.total,
        sales.left_out,
        notes,
        bool(sales.by),
        sales.dating.has_year,
    )
    if sales.by or query.start is None:
        _leave_out_the_time_before(history)
    if is_log and query.absent is None:
        unlisted = _open_days(sales, groups, np.searchsorted(days, dates[rows]), shape)
        unlisted.flat[cells] = False
        unlisted &= history.live
        if count := int(unlisted.sum()):
            sold[unlisted] = 0
            notes.append(
                f"This is a till log, so an item with no row on a day when its shop sold anything "
                f"sold 0 ({count:,} in all). --absent missing leaves those days out."
            )
    if query.absent == "zero":
        sold[np.isnan(sold) & history.live] = 0
    if step == DAILY and history.has_year and (sales.by or query.absent is None):
        _close_weekdays(history)
    if query.absent is None:
        _note_absent(history)
    if sales.by:
        _note_ends(history)
    return history


def _ids(sales: Sales, groups: Array) -> tuple[Array, Array]:
    """Each group's id, and each row's group. Cells that read alike, as 7 and "7" do, are one."""
    import pandas as pd

    if not sales.by:
        return np.array([""], object), groups
    firsts = sales.chosen[np.unique(groups, return_index=True)[1]]
    parts = [sales.table.labels(name)[firsts] for name in sales.by]
    # An accent may be stored with its letter or after it.
    keys = [[normalize("NFC", c) if isinstance(c, str) else c for c in part] for part in parts]
    codes = pd.factorize(pd.Series(list(zip(*keys, strict=True))))[0]
    parts = [part[np.unique(codes, return_index=True)[1]] for part in parts]
    ids = parts[0]
    if len(parts) > 1:
        ids = np.array(["/".join(map(str, each)) for each in zip(*parts, strict=True)], object)
    spellings: dict[str, list[str]] = {}
    for name in map(str, ids):
        spellings.setdefault(re.sub(r"[.,;:]+(?!\d)", "", folded(name)), []).append(repr(name))
    if alike := [" and ".join(each) for each in spellings.values() if len(each) > 1]:
        sales.table.notes.append(f"These were kept apart, though spelt alike: {listed(alike)}.")
    return ids, codes[groups]


def _is_log(sales: Sales) -> bool:
    """Whether a row is one sale, so that what did not sell has no row."""
    table, rows = sales.table, sales.spanned
    days = sales.dating.days[rows].astype(int)
    if sales.query.count:
        return True
    if len(np.unique(days)) == len(rows):
        return False
    if times_of_day(table) or any(says(name, "receipt") for name in sales.labels):
        return True
    things = codes_of(table, [*sales.by, *sales.labels], rows)
    counts = np.unique(things * (np.ptp(days) + 1) + days - days.min(), return_counts=True)[1]
    return bool(np.mean(counts > 1) > 0.1)


def _covers(sales: Sales, is_log: bool) -> str | None:
    """What a row covers, where the table says so."""
    if sales.dating.is_weekly:
        return "week"
    return "day" if is_log and times_of_day(sales.table) > 1 else None


def _added(
    sales: Sales, rows: Array, places: Array, counts: Array, groups: Array, is_log: bool
) -> str:
    """A note on rows that fell on one date, with the columns in which they differ."""
    firsts = np.unique(places, return_index=True)[1]
    over = []
    for name in sales.labels:
        codes = codes_of(sales.table, [name], rows)
        over += [name] * bool((codes != codes[firsts][places]).any())
    what = " and ".join([*sales.by, "date"])
    text = f"Rows of one {what} were added up{f' over {listed(over)}' * bool(over)}: "
    text += f"{len(rows):,} rows for {len(counts):,} totals."
    if over and not is_log:
        text += f" --where {over[0]}=VALUE picks one, and --by {over[0]} keeps them apart."
        most = np.zeros(groups.max() + 1, int)
        np.maximum.at(most, groups, counts)
        if short := int((counts < most[groups]).sum()):
            text += (
                f" Some totals ({short:,}) have fewer rows than others; a lacking row counts as 0."
            )
    return text


def _open_days(sales: Sales, groups: Array, places: Array, shape: tuple[int, int]) -> Array:
    """For each group, the days on which a shop that has it sold anything."""
    names = [name for name in (*sales.by, *sales.labels) if says(name, "shop")]
    shops = codes_of(sales.table, names, sales.spanned)
    selling = sales.values[sales.spanned] > 0
    is_open = np.zeros((shops.max() + 1, shape[1]), bool)
    is_open[shops[selling], places[selling]] = True
    pairs = np.unique(shops[np.searchsorted(sales.spanned, sales.chosen)] * shape[0] + groups)
    found = np.zeros(shape, bool)
    for each in np.split(pairs, np.flatnonzero(np.diff(pairs // shape[0])) + 1):
        found[each % shape[0]] |= is_open[each[0] // shape[0]]
    return found


def _idle_starts(selling: Array) -> Array:
    """How many days precede each row's first sale, or 0 where that may be its usual pause.

    The run must be longer than any between its sales, and unlikely if the days with sales had
    been drawn at random, so that a slow seller keeps its zeros.
    """
    from scipy.special import gammaln

    runs, sales = selling.argmax(axis=1), selling.sum(axis=1)
    days = selling.shape[1] - selling[:, ::-1].argmax(axis=1)
    rest = days - runs
    chance = gammaln(rest + 1) - gammaln(rest - sales + 1) + gammaln(days - sales + 1)
    is_unlikely = chance - gammaln(days + 1) < np.log(min(_CHANCE, _ANY_CHANCE / len(runs)))
    is_unbroken = (sales == rest) & (np.minimum(sales, runs) >= 4)  # enough even in a short file
    runs *= (is_unlikely & (sales > 1)) | is_unbroken
    for i in np.flatnonzero(runs).tolist():
        runs[i] *= runs[i] >= np.diff(np.flatnonzero(selling[i])).max()
    return runs


def _leave_out_the_time_before(history: History) -> None:
    began = _idle_starts(history.sold > 0)
    if not history.is_grouped:  # a season's rise may well start with a few rows of 0
        began[began < (7 if history.step == DAILY else 3)] = 0
    history.began = began
    before = ~history.live & (history.sold == 0)
    late = np.flatnonzero(began)
    history.sold[~history.live & ~(history.sold < 0)] = np.nan
    if len(late):
        firsts = history.named(late, lambda i: f"on {history.days[began[i]]}")
        keep = "" if history.is_grouped else f" --from {history.days[0]} keeps them."
        history.notes.append(f"Left out the time before the first sale ({firsts}).{keep}")
    if before.any():
        history.left_out.append(f"{before.sum():,} dates of 0 before the first sale")


def _note_ends(history: History) -> None:
    idle = _idle_starts((history.sold > 0)[:, ::-1])
    if len(ended := np.flatnonzero((idle >= 7) & (history.sold[:, -7:] == 0).any(axis=1))):
        lasts = history.named(ended, lambda i: f"on {history.days[-idle[i] - 1]}")
        history.notes.append(
            f"The zeros after the last sale count, but sales seem to have ended: {lasts}. "
            "--to leaves later dates out."
        )


def _close_weekdays(history: History) -> None:
    """A weekday that never has a figure is one on which the shop is shut."""
    live = history.live
    due, known = history.by_weekday(live), history.by_weekday(~np.isnan(history.sold))
    shut = (known == 0) & known.any(axis=1, keepdims=True)
    if history.is_grouped:
        shut &= due > 0
    else:  # rows that are only a sample of the days miss some weekdays by chance
        shut &= (due > 1) & (known.sum() > 0.6 * due[known > 0].sum())
    if shut.any():
        history.sold[shut[:, weekday(history.days)] & live] = 0
        other = "" if history.is_grouped else " --absent missing counts them like the other days."
        history.notes.append(
            f"With never a figure, these days count as shut, with demand 0: "
            f"{history.weekdays(shut)}.{other}"
        )


def _note_absent(history: History) -> None:
    live = history.live
    absent = np.isnan(history.sold) & live
    if not absent.any():
        return
    counts, due = absent.sum(axis=1), live.sum(axis=1)

    def detail(i: int) -> str:
        return f"{counts[i]:,} of {due[i]:,} (first {history.days[absent[i].argmax()]})"

    groups = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    history.notes.append(
        "Dates are absent or have no figure, and count as unknown: "
        f"{history.named(groups, detail)}."
        " If nothing was sold on them, give --absent zero; --absent missing confirms this reading."
    )
