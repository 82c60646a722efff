"""The results of a batch, kept as they were solved and turned into columns when asked."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from symodels.analysis.batch.items import Items
from symodels.contract import Solution, Solutions
from symodels.files.plain import to_json
from symodels.files.tables import Array

#: A table with one row an item takes the schedules too, up to this size.
_WIDE_COLUMNS, _WIDE_CELLS = 2_000, 20_000_000


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each row is an entry of one of the `solved`, or has one of the `results`."""

    items: Items
    solved: list[Solutions]
    results: dict[int, Solution]
    notes: list[str]

    def __len__(self) -> int:
        return len(self.items.ids)

    @cached_property
    def _places(self) -> Array:
        places = np.zeros((len(self), 2), int)
        for part, solved in enumerate(self.solved):
            places[solved.items, 0] = part
            places[solved.items, 1] = np.arange(len(solved.items))
        return places

    def result(self, position: int) -> Solution:
        if position in self.results:
            return self.results[position]
        part, entry = self._places[position].tolist()
        return self.solved[part].result(entry)

    def records(self) -> Iterator[dict[str, Any]]:
        """Each result as ``--json`` prints it."""
        for position, name in enumerate(values_of(self.items.ids)):
            record = {"id": to_json(name), **self.result(position).to_dict()}
            if record["status"] == "invalid":
                record["checks"]["passed"] = False
            yield record

    @cached_property
    def summary(self) -> dict[str, Array]:
        """One row an item: its status, its cost with the parts, and the model's other figures."""
        size = len(self)
        status, message, warned = (np.full(size, "", object) for _ in range(3))
        figures: dict[str, Array] = defaultdict(lambda: np.full(size, np.nan))
        figures[self.items.base.kind.figure_names[0]] = np.full(size, np.nan)
        for solved in self.solved:
            at = solved.items
            status[at], messages, notes = solved.notes()
            for name, values in solved.amounts().items():
                if values.ndim == 1 and values.dtype.kind in "iuf":
                    figures[name][at] = values
            message[at[list(messages)]] = list(messages.values())
            warned[at[list(notes)]] = [" ".join(w) for w in notes.values()]
        for i, result in self.results.items():
            status[i], message[i] = result.status, result.message or ""
            warned[i] = " ".join(w for w in result.warnings if w != result.message)
            for name, value in result.amounts().items():
                if isinstance(value, int | float) and not isinstance(value, bool):
                    figures[name][i] = value
        ids = self.items.ids
        return {"id": ids, "status": status, **figures, "message": message, "warnings": warned}

    @cached_property
    def _schedules(self) -> tuple[Array, dict[str, Array]]:
        """The rows of all schedules in the table's order, and the item that each belongs to."""
        blocks: list[tuple[Array, Any]] = [
            (np.repeat(solved.items, np.diff(solved.offsets)), solved.columns)
            for solved in self.solved
        ]
        for i, result in self.results.items():
            if count := len(next(iter(result.columns.values()), ())):
                blocks.append((np.full(count, i), result.columns))
        if not blocks:
            return np.empty(0, int), {}
        owners = np.concatenate([owner for owner, _ in blocks])
        order = np.argsort(owners, kind="stable")
        columns = {}
        for name in dict.fromkeys(name for _, block in blocks for name in block):
            column = np.concatenate([b.get(name, np.full(len(o), np.nan)) for o, b in blocks])
            if column.dtype == object and all(v is None or isinstance(v, float) for v in column):
                column = column.astype(float)
            columns[name] = column[order]
        return owners[order], columns

    def schedules(self) -> dict[str, Array]:
        """One row for each row of each schedule."""
        owners, columns = self._schedules
        return {"id": self.items.ids[owners], **columns}

    def wide(self) -> tuple[list[str], Iterator[list[Any]]] | None:
        """The summary with each schedule spread over `quantity_1`, ...; None if too wide."""
        owners, columns = self._schedules
        columns = {name: column for name, column in columns.items() if name != "day"}
        offsets = np.searchsorted(owners, np.arange(len(self) + 1))
        most = int(np.diff(offsets).max(initial=0))
        width = most * len(columns)
        if width > _WIDE_COLUMNS or width * len(self) > _WIDE_CELLS:
            return None
        names = [f"{name}_{i + 1}" for name in columns for i in range(most)]
        if most == 1 and self.summary.keys().isdisjoint(columns):
            names = list(columns)

        def spread() -> Iterator[list[Any]]:
            for row, lo, hi in zip(rows_of(self.summary), offsets, offsets[1:], strict=False):
                cells, padding = list(row), [None] * (most - hi + lo)
                for column in columns.values():
                    cells += column[lo:hi].tolist() + padding
                yield cells

        return [*self.summary, *names], spread()


def values_of(column: Array) -> list[Any]:
    """Python values. NumPy would give dates in nanoseconds as integers."""
    if column.dtype.kind != "M":
        return column.tolist()
    import pandas as pd

    moments = pd.DatetimeIndex(column)
    is_whole = (moments.dropna() == moments.dropna().normalize()).all()
    return list(moments.date if is_whole else moments)


def rows_of(columns: dict[str, Array]) -> Iterator[tuple[Any, ...]]:
    """Rows of plain Python values, made a block at a time."""
    for start in range(0, len(columns["id"]), 10_000):
        block = (values_of(column[start : start + 10_000]) for column in columns.values())
        yield from zip(*block, strict=True)
