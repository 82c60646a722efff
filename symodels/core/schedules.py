"""Read a plan of the user's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from symodels.core.result import Result
from symodels.errors import InputError
from symodels.numeric.runtime import Array


def read_schedule(
    schedule: Any, required: Sequence[str], optional: Sequence[str] = (), blank: Sequence[str] = ()
) -> dict[str, Array]:
    """Columns of numbers from a DataFrame, a result, a list of rows or a mapping of columns.

    The columns named in `blank` may have empty cells, which become NaN.
    """
    table = schedule.columns if isinstance(schedule, Result) else schedule
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        table = {name: [row.get(name) for row in table] for row in table[:1] for name in row}
    if not hasattr(table, "keys") or not all(name in table for name in required):
        raise InputError(f"a schedule is a table with the columns {', '.join(required)}.")
    columns = {}
    for name in (name for name in (*required, *optional) if name in table):
        try:
            column = np.array(table[name], dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"the schedule's column {name} must hold numbers.") from None
        bad = np.isinf(column) if name in blank else ~np.isfinite(column)
        if column.ndim > 1 or bad.any():
            raise InputError(f"row {bad.argmax() + 1} of the schedule has no number for {name}.")
        columns[name] = column
    if len({len(column) for column in columns.values()}) > 1 or not len(columns[required[0]]):
        raise InputError("the schedule's columns must have the same number of rows, at least one.")
    return columns


def require_ascending(times: Mapping[str, Array], slack: float = 0.0) -> None:
    """Refuse a row whose times are not in the order given."""
    for early, late in pairwise(times):
        wrong = np.flatnonzero(times[late] < times[early] - slack)
        if len(wrong):
            i = wrong[0]
            raise InputError(
                f"in row {i + 1} of the schedule, {late} ({times[late][i]:g}) comes before "
                f"{early} ({times[early][i]:g})."
            )
