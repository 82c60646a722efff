"""Many results held as arrays, so that a batch builds no object per item."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from symodels.core.result import Result
from symodels.numeric.checks import LIMITS, Checks, holds
from symodels.numeric.runtime import Array


@dataclass(frozen=True, eq=False)
class Solved:
    """The items of a batch that were solved together. Each passed its checks.

    Attributes
    ----------
    items : ascending array
        Their positions in the batch. `cost`, `parts`, `checks` and `details` follow this order.
    offsets : array
        The schedule of entry i is rows ``offsets[i]`` to ``offsets[i + 1]`` of the `columns`.
    checks : mapping of arrays
        NaN where a check does not apply.
    warnings : mapping
        By entry, for those that have any.
    messages : mapping
        By entry, for those that are ``partial``. All others are ``optimal``.
    """

    model: str
    method: str
    items: Array
    cost: Array
    offsets: Array
    columns: Mapping[str, Array]
    parts: Mapping[str, Array]
    checks: Mapping[str, Array]
    details: Mapping[str, Array] = field(default_factory=dict)
    warnings: Mapping[int, list[str]] = field(default_factory=dict)
    messages: Mapping[int, str] = field(default_factory=dict)

    def amounts(self) -> dict[str, Array]:
        return {"cost": self.cost, **self.parts, **self.details}

    def at(self, items: Array) -> Solved:
        """The same entries, at other positions of the batch."""
        return replace(self, items=items)

    def notes(self) -> tuple[Array, Mapping[int, str], Mapping[int, list[str]]]:
        """The status of each entry, then the `messages` and the `warnings`."""
        partial = np.zeros(len(self.items), int)
        partial[list(self.messages)] = 1
        return np.array(["optimal", "partial"], object)[partial], self.messages, self.warnings

    def result(self, i: int) -> Result:
        """Entry i, as solving it alone would give it."""
        rows = slice(self.offsets[i], self.offsets[i + 1])
        return Result(
            self.model,
            "partial" if i in self.messages else "optimal",
            float(self.cost[i]),
            {name: column[rows] for name, column in self.columns.items()},
            {name: float(part[i]) for name, part in self.parts.items()},
            Checks(**{n: None if np.isnan(v[i]) else float(v[i]) for n, v in self.checks.items()}),
            list(self.warnings.get(i, ())),
            self.messages.get(i),
            details={name: values[i : i + 1].tolist()[0] for name, values in self.details.items()},
            method=self.method,
        )

    def only(self, entries: Array) -> Solved:
        """The given entries, in the given order."""
        counts = np.diff(self.offsets)[entries]
        offsets = np.append(0, np.cumsum(counts))
        rows = np.repeat(self.offsets[entries] - offsets[:-1], counts) + np.arange(offsets[-1])

        def taken(arrays: Mapping[str, Array], index: Array) -> dict[str, Array]:
            return {name: array[index] for name, array in arrays.items()}

        def renumbered(notes: Mapping[int, Any]) -> dict[int, Any]:
            pairs = enumerate(entries.tolist() if notes else ())
            return {new: notes[old] for new, old in pairs if old in notes}

        return replace(
            self,
            items=self.items[entries],
            cost=self.cost[entries],
            offsets=offsets,
            columns=taken(self.columns, rows),
            parts=taken(self.parts, entries),
            checks=taken(self.checks, entries),
            details=taken(self.details, entries),
            warnings=renumbered(self.warnings),
            messages=renumbered(self.messages),
        )


def gathered(results: Mapping[int, Result], method: str) -> Solved:
    """Plans of one model, by their positions. A check that fails is infinite."""
    each, first = list(results.values()), next(iter(results.values()))

    def check(name: str, result: Result) -> float:
        value = result.checks[name]
        failed = -np.inf if name == "curvature" else np.inf
        return np.nan if value is None else value if holds(name, value) else failed

    def column(name: str) -> Array:
        joined = np.concatenate([result.columns[name] for result in each])
        return joined.astype(object) if joined.dtype.kind == "U" else joined

    return Solved(
        first.model,
        method,
        np.array(list(results)),
        np.array([result.cost for result in each]),
        np.cumsum([0, *(len(next(iter(result.columns.values()))) for result in each)]),
        {name: column(name) for name in first.columns},
        {name: np.array([result.parts[name] for result in each]) for name in first.parts},
        {name: np.array([check(name, result) for result in each]) for name in LIMITS},
        {name: np.fromiter((r.details[name] for r in each), object) for name in first.details},
        {i: result.warnings for i, result in enumerate(each) if result.warnings},
    )


def join(groups: Sequence[Solved]) -> Solved:
    """Several groups of one batch as one, in the order of their items."""
    firsts = np.cumsum([0, *(len(group.items) for group in groups[:-1])]).tolist()

    def arrays(name: str) -> dict[str, Array]:
        found = [getattr(group, name) for group in groups]
        return {key: np.concatenate([each[key] for each in found]) for key in found[0]}

    def notes(name: str) -> dict[int, Any]:
        pairs = zip(firsts, (getattr(group, name) for group in groups), strict=True)
        return {first + i: note for first, found in pairs for i, note in found.items()}

    whole = replace(
        groups[0],
        items=np.concatenate([group.items for group in groups]),
        cost=np.concatenate([group.cost for group in groups]),
        offsets=np.cumsum(np.concatenate([[0], *(np.diff(group.offsets) for group in groups)])),
        columns=arrays("columns"),
        parts=arrays("parts"),
        checks=arrays("checks"),
        details=arrays("details"),
        warnings=notes("warnings"),
        messages=notes("messages"),
    )
    return whole if np.all(np.diff(whole.items) > 0) else whole.only(np.argsort(whole.items))
