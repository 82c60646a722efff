"""Rows of sales as rates over intervals of time."""

from __future__ import annotations

from datetime import date

import numpy as np

from symodels.analysis.fitting.calendar import UNITS, Step, weekday
from symodels.analysis.fitting.ramp import Rates, best_ramp
from symodels.files.tables import Array

LEAST_DATES = 6


def intervals(days: Array, step: Step, per: str) -> tuple[Array, Array, date]:
    """Where each row starts and ends in `t`, and the date of t = 0."""
    count, kind = step
    starts = days.astype("M8[M]") if kind == "M" else days
    ends = starts + np.timedelta64(count, "M" if kind == "M" else "D")
    if kind == "N":
        ends[:-1] = np.where(np.diff(days).astype(int) < 1.5 * count, days[1:], ends[:-1])
    if kind == "M" and per == "month":
        times = [(v - starts[0]).astype(float) for v in (starts, ends)]
    else:
        times = [(v.astype("M8[D]") - days[0]).astype(float) / UNITS[per] for v in (starts, ends)]
    return times[0], times[1], days[0].item()


def weekly_pattern(days: Array, totals: Array, notes: list[str]) -> Array:
    """Each day's share of a usual day, so that a week without its Saturday is no slump.

    It is 1 throughout unless the weekdays differ clearly from their surrounding weeks.
    """
    from scipy.special import fdtrc

    names, flat = weekday(days), np.ones(len(days))
    present, numbers = np.unique(names), days.astype(int)
    if len(days) < 4 * len(present):
        return flat
    first, last = np.searchsorted(numbers, [numbers - 3, numbers + 4])
    running = np.append(0, np.cumsum(totals))
    around = (running[last] - running[first]) / (last - first)
    inner = (numbers - 3 >= numbers[0]) & (numbers + 3 <= numbers[-1]) & (around > 0)
    sold, usual = (np.bincount(names[inner], v[inner], 7) for v in (totals, around))
    if not usual[present].all() or len(present) == 1:
        return flat
    factors = sold.clip(0) / np.where(usual > 0, usual, 1)
    plain, adjusted = (np.sum((totals - f * around)[inner] ** 2) for f in (1, factors[names]))
    free = inner.sum() - len(present)
    ratio = (
        (plain - adjusted)
        / (len(present) - 1)
        / max(adjusted / max(free, 1), 1e-12 * plain, 1e-300)
    )
    if np.ptp(factors[present]) < 0.1 or not fdtrc(len(present) - 1, free, ratio) < 1e-3:
        return flat
    return factors[names] / factors[present].mean()


def whole_rows(data: Rates, days: Array, step: Step, notes: list[str]) -> Array:
    """Which weekly or monthly totals to fit: the first and last may cover part of a period."""
    whole = np.ones(len(days), bool)
    ends = (("first", 0, 1), ("last", -1, -2))
    low = [name for name, end, beside in ends if data.rate[end] < 0.9 * data.rate[beside]]
    inner = Rates(*(v[1:-1] for v in data))
    if len(days) > LEAST_DATES + 2 and low and inner.rate @ inner.weight > 0:
        ramp = best_ramp(inner, data.hi[-1])
        fitted = ramp.mean(data.lo, data.hi)
        noise = np.sqrt(np.sum((data.rate - fitted)[1:-1] ** 2) / (len(days) - 7))
        below = data.rate < np.minimum(0.9 * fitted, fitted - 4 * noise)
        sloping = {"first": ramp.mu > data.hi[2], "last": ramp.gamma < data.lo[-3]}
    else:
        below, sloping = ~whole, {}
    for name, end, beside in ends:
        apart = abs((days[end] - days[beside]).astype(int))
        early = step[1] == "D" and apart < step[0] - 2 + (name == "last")
        suspect = name in low and below[end]
        # A month is long enough to hold a whole flank, and a few rows leave the trend in doubt.
        sure = suspect and len(days) >= 12 and (sloping[name] or (step == (7, "D") and end != 0))
        row = f"The {name} row ({days[end]})"
        if (early or sure) and whole.sum() > LEAST_DATES:
            whole[end] = False
            notes.append(f"{row} looks like part of a period, and was left out.")
        elif suspect:
            notes.append(
                f"{row} lies far below the trend of the others. If it is only part of a period, "
                f"leave it out with {'--to' if end else '--from'}."
            )
    return whole
