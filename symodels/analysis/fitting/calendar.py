"""The time that each row covers."""

from __future__ import annotations

import re

import numpy as np

from symodels.errors import InputError, excerpt
from symodels.files.tables import Array

#: The days in each unit of time.
UNITS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MAX_DAYS = 20_000

#: A count of days ("D") or months ("M"), or the usual days until the next row ("N").
Step = tuple[int, str]
DAILY = (1, "D")


def spacing(days: Array, rows: str | int | None, notes: list[str]) -> Step:
    """What one row covers, given the distinct days in order."""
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


def calendar(days: Array, step: Step) -> Array:
    """The distinct days in order, with those put in at which a row is due but absent."""
    if (days[-1] - days[0]).astype(int) > MAX_DAYS:
        raise InputError(
            f"the dates run from {days[0]} to {days[-1]}, past the limit of {MAX_DAYS:,} days. "
            "Choose a season with --from and --to."
        )
    starts = days.astype("M8[M]" if step[1] == "M" else "M8[D]")
    counts = np.append(np.round(np.diff(starts).astype(int) / step[0]).clip(1), 1).astype(int)
    offsets = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    due = np.repeat(starts.astype(int), counts) + step[0] * offsets
    return due.astype(starts.dtype).astype("M8[D]")
