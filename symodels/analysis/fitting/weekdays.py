"""Each store's demand by weekday, as a batch table of daily means and deviations."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from symodels.analysis.fitting.calendar import DAILY, unit, weekday
from symodels.analysis.fitting.history import History, Totals
from symodels.errors import InputError, excerpt, number
from symodels.files.tables import Array

if TYPE_CHECKING:
    import pandas as pd

#: The least and the greatest deviation that a plan takes, over the mean, with room for rounding.
_LEAST_SPREAD, _MOST_SPREAD = 1.0001 / 200, 999.0
#: A day of 0 is a holiday where the weekday's mean is otherwise this many deviations above 0,
_HOLIDAY_DEVIATIONS = 2.5
#: and this many units, and at most this share of the weekday's dates are 0.
_HOLIDAY_MEAN, _HOLIDAY_SHARE = 10, 0.25
#: Drift is looked for in the last weeks, and reported from this share of the mean.
_RECENT_WEEKS, _DRIFT = 8, 0.1


class Weekdays(NamedTuple):
    """The table, with the stores in the order of their first rows."""

    stores: pd.DataFrame
    totals: Totals
    warnings: list[str]


def by_weekday(history: History, per: str, holidays: str, half_life: float | None) -> Weekdays:
    import pandas as pd

    _require_options(history, per, holidays, half_life)
    notes, left_out = list(history.notes), list(history.left_out)
    sold, counted = history.sold, history.live
    used = float(np.nansum(sold))
    if (shut := _holidays(history)).any():
        dates = np.flatnonzero(shut.any(axis=0))
        first = ", ".join(map(str, history.days[dates[:3]])) + ", ..." * (len(dates) > 3)
        if holidays == "skip":
            sold, counted = np.where(shut, np.nan, sold), counted & ~shut
            left_out.append(f"{shut.sum():,} holidays of 0 ({first})")
        else:
            notes.append(
                f"Days of 0 look like holidays ({shut.sum():,} in all: {first}). They lower the "
                "means and widen the deviations; --holidays skip leaves them out."
            )
    weights = ~np.isnan(sold) * np.ones(len(history.days))
    if half_life:
        # Each store's ages count from its last figure, so that its weights do not all vanish.
        ages = np.arange(len(history.days))[::-1] - weights[:, ::-1].argmax(axis=1)[:, None]
        weights *= np.maximum(0.5 ** (ages.clip(0) / (7 * half_life)), 1e-100)
    mean, sd = _moments(history, sold, weights)
    if not half_life:
        notes += _drift(history, sold, mean, sd)
    is_known = ~np.isnan(mean).all(axis=1)
    if not is_known.all():
        names = history.named(np.flatnonzero(~is_known), lambda i: "(no figure at all)")
        notes.append(f"Left out {names}.")
        mean[~is_known] = sd[~is_known] = 0
    mean, sd = _usable(history, mean, sd, notes)
    fitted = float(np.sum(mean * history.by_weekday(counted)))
    totals = Totals(history.column, history.total, used, fitted, left_out)
    cause = "The means also stand for the dates without a figure."
    if half_life or not (np.isnan(sold) & counted).any():
        cause = "--half-life follows the last weeks." if half_life else "Means below 0 were raised."
    columns = {
        f"{name}_demand_{day + 1}": values[is_known, day]
        for name, values in (("mean", mean), ("sd", sd))
        for day in range(7)
    }
    stores = pd.DataFrame({"id": history.ids[is_known], **columns})
    return Weekdays(stores, totals, notes + totals.gap(cause))


def _require_options(history: History, per: str, holidays: str, half_life: float | None) -> None:
    if unit(per, "--per") != "day":
        raise InputError("--by gives demand for each day of the week. Leave out --per.")
    if history.step != DAILY:
        raise InputError(
            "--by needs daily sales, but the dates are further apart. If each row is one day's "
            "sales, give --rows day. For one item's season, pick it with --where."
        )
    if not history.has_year:
        raise InputError("--by needs the weekdays, but the dates have no year. Add a column of it.")
    if holidays not in ("keep", "skip"):
        raise InputError(f"--holidays takes keep or skip, not {excerpt(holidays)}.")
    if half_life is not None and number(half_life, "--half-life") < 1:
        raise InputError(f"--half-life takes 1 week or more, not {excerpt(half_life)}.")


def _moments(history: History, sold: Array, weights: Array) -> tuple[Array, Array]:
    """Each weekday's weighted mean and unbiased deviation; NaN with too few figures."""
    names, values = weekday(history.days), np.nan_to_num(sold)
    total = history.by_weekday(weights)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = history.by_weekday(weights * values) / total
        squares = history.by_weekday(weights * (values - mean[:, names]) ** 2)
        free = total - history.by_weekday(weights**2) / total
        return mean, np.sqrt(squares / np.where(free > 1e-9 * total, free, np.nan))


def _holidays(history: History) -> Array:
    """The days of 0 that are no accident of demand, on weekdays that usually sell."""
    zeros, selling = history.sold == 0, history.sold > 0
    mean, sd = _moments(history, history.sold, selling.astype(float))
    is_rare = history.by_weekday(zeros) <= _HOLIDAY_SHARE * history.by_weekday(zeros | selling)
    is_busy = (mean >= _HOLIDAY_MEAN) & (mean >= _HOLIDAY_DEVIATIONS * sd)
    return zeros & (is_rare & is_busy)[:, weekday(history.days)]


def _drift(history: History, sold: Array, mean: Array, sd: Array) -> list[str]:
    """A warning for the stores whose last weeks lie clearly above or below their means."""
    recent = 7 * _RECENT_WEEKS
    names = weekday(history.days[-recent:])
    errors = np.ma.masked_invalid(sold[:, -recent:] - mean[:, names])
    level, variance = (
        np.ma.masked_array(np.nan_to_num(values[:, names]), errors.mask).mean(axis=1)
        for values in (mean, sd**2)
    )
    change, noise = errors.mean(axis=1), (variance / errors.count(axis=1).clip(1)) ** 0.5
    is_clear = (abs(change) > _DRIFT * level) & (abs(change) > 4 * noise) & (level > 0)
    is_long = (len(history.days) - history.began >= 2 * recent) & (errors.count(axis=1) > 20)
    if not len(drifting := np.flatnonzero(is_clear.filled(False) & is_long)):
        return []
    stores = history.named(drifting, lambda i: f"({change[i] / level[i]:+.0%})")
    return [
        f"Sales in the last {_RECENT_WEEKS} weeks differ from the means: {stores}. "
        f"--half-life {_RECENT_WEEKS} follows such drift."
    ]


def _usable(history: History, mean: Array, sd: Array, notes: list[str]) -> tuple[Array, Array]:
    """Means and deviations that a plan takes, with a note for each kind that was supplied."""

    def note(cells: Array, text: str) -> None:
        if cells.any():
            notes.append(f"{text}: {history.weekdays(cells)}.")

    note(mean < 0, "Returns exceed sales, so the mean is raised to 0")
    mean, unseen = mean.clip(0), np.isnan(mean)
    is_shut = np.nansum(mean, axis=0) == 0
    is_shut &= ~unseen[np.nansum(mean, axis=1) > 0].all(axis=0)
    others = np.nanmean(np.where(is_shut & unseen, 0, mean), axis=1, keepdims=True)
    mean = np.where(unseen, np.where(is_shut, 0, others), mean)
    note(unseen & ~is_shut, "The dates never reach these days, which get the mean of the others")
    note(unseen & is_shut, "The dates never reach these days, which get 0 like all other groups")
    single, known = np.isnan(sd) & (mean > 0), (mean > 0) & ~np.isnan(sd)
    with np.errstate(invalid="ignore"):
        share = np.sum(sd, axis=1, where=known) / np.sum(mean, axis=1, where=known)
    sd = np.where(single, mean * share[:, None], sd)
    note(
        single & ~np.isnan(sd), "With only one row, the deviation is scaled from the other weekdays"
    )
    note(
        single & np.isnan(sd),
        "With only one row, the deviation is the root of the mean, as in Poisson demand",
    )
    sd = np.where(np.isnan(sd), np.sqrt(mean), sd)
    note(
        sd < mean * _LEAST_SPREAD,
        "Where sales hardly vary, the deviation is raised to 0.5% of the mean",
    )
    note((sd > mean * _MOST_SPREAD) & (mean > 0), "The deviation is cut to 999 times the mean")
    return mean, sd.clip(mean * _LEAST_SPREAD, mean * _MOST_SPREAD)
