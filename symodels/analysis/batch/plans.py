"""What `solve_many` returns."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd

from symodels.analysis.batch.outcomes import Outcomes, rows_of
from symodels.errors import InputError, excerpt
from symodels.files.output import is_workbook, write_table


class Plans(pd.DataFrame):
    """A DataFrame with one row an item, which also holds the items' schedules.

    Whatever is derived from it, such as a selection of rows, is a plain DataFrame.
    """

    _metadata = ["_outcomes"]  # noqa: RUF012
    _outcomes: Outcomes

    @classmethod
    def of(cls, outcomes: Outcomes) -> Plans:
        plans = cls(outcomes.summary, index=outcomes.items.table.index)
        # A name on both the index and a column would be ambiguous to pandas.
        plans.index = plans.index.set_names([None if n in plans else n for n in plans.index.names])
        plans._outcomes = outcomes
        return plans

    @property
    def schedules(self) -> pd.DataFrame:
        """All schedules in one table, each row with its item's `id`."""
        return pd.DataFrame(self._outcomes.schedules())

    def result(self, id: Any) -> Any:
        """One item's full result, with its checks and its plot."""
        items = self._outcomes.items
        matches = items.ids.astype(str) == str(id)
        if items.ids.dtype.kind == "M":
            matches = pd.DatetimeIndex(items.ids) == id
        found = np.flatnonzero(matches).tolist()
        if len(found) != 1:
            raise InputError(f"{len(found) or 'no'} rows have the id {excerpt(id)}.")
        result = self._outcomes.result(found[0])
        if result.status == "invalid":
            return result
        return result.of(items.base.problem(*items.changes(found[0])))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plans as ``symodels batch -o`` does, as CSV, TSV or xlsx."""
        save(self._outcomes, path)


def save(outcomes: Outcomes, path: str | os.PathLike[str]) -> None:
    """One row an item. The schedules get a sheet of their own, or else further columns."""
    summary = outcomes.summary
    if is_workbook(path):
        tables = {"plans": summary, "schedules": outcomes.schedules()}
        write_table(path, {title: (list(t), rows_of(t)) for title, t in tables.items()})
    else:
        write_table(path, {"plans": outcomes.wide() or (list(summary), rows_of(summary))})


def save_schedules(outcomes: Outcomes, path: str | os.PathLike[str]) -> None:
    table = outcomes.schedules()
    write_table(path, {"schedules": (list(table), rows_of(table))})
