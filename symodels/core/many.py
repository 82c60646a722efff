"""Problems of one structure, held as arrays, and the way from them to checked results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from symodels.core.ode import OdeProblem
from symodels.core.solved import Solved, join
from symodels.core.variations import vary
from symodels.numeric.checks import holds
from symodels.numeric.kernel import select
from symodels.numeric.runtime import FINEST_LEVEL, Array
from symodels.numeric.survey import Survey
from symodels.numeric.surveys import surveys


@dataclass(frozen=True, eq=False)
class Many:
    """The numbers of each item, and one `problem` that has their structure.

    Attributes
    ----------
    values : dict
        An array for each number, or a scalar that holds for every item.
    places : array
        The items' positions in their batch.
    """

    problem: OdeProblem
    values: dict[str, Any]
    places: Array

    @classmethod
    def one(cls, problem: OdeProblem) -> Self:
        return cls(problem, problem.inputs.values, np.zeros(1, int))

    @classmethod
    def varied(cls, problem: OdeProblem, changes: Mapping[str, Array], size: int) -> Self | None:
        """The variations that have every key in its range; None if there are none."""
        found = vary(problem, changes, size)
        if found is None or not found.valid.any():
            return None
        return cls(found.problem, found.values, np.arange(size)).only(found.valid)

    def __len__(self) -> int:
        return len(self.places)

    def only(self, index: Array) -> Self:
        return replace(self, values=select(self.values, index), places=self.places[index])

    def column(self, name: str) -> Array:
        return np.full(len(self), self.values[name])

    def numbers(self, *keys: str) -> dict[str, Any]:
        """The values that some keys' formulas take."""
        return {
            name: self.values[name] for key in keys for name in self.problem.inputs.numbers[key]
        }

    def distinct(self, *keys: str) -> tuple[Self, Array]:
        """The items that differ in some keys, and which of them each item is like."""
        varying = [v for v in self.numbers(*keys).values() if isinstance(v, np.ndarray)]
        rows = np.column_stack([np.zeros(len(self)), *varying])
        _, first, like = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), True, True)
        return self.only(first), like

    def surveys(self, name: str, *others: str) -> Iterator[Survey]:
        """Each item's survey of a formula until its horizon. It may use `others`."""
        structure, numbers = self.problem.system.structure, self.numbers(name, *others)
        horizon = self.values["horizon"]
        if len(self) == 1 or not any(map(np.ndim, [horizon, *numbers.values()])):
            own = tuple((n, float(v)) for n, v in select(numbers, 0).items())
            return iter(
                [structure.survey(name, own, 0.0, self.column("horizon").item(0))] * len(self)
            )
        return surveys(structure.surveyor(name), numbers, self.column("horizon"))

    def switch_times(self, *kinds: str) -> Array:
        """The times given to `ramp` or `piecewise` in demand: an ascending row for each item."""
        inputs = self.problem.inputs
        key, switches = inputs.key("demand"), inputs.read["demand"].switches
        slots = [key.slot(i) for kind, found in switches if kind in kinds for i in found]
        times = np.empty((len(self), len(slots)))
        for j, slot in enumerate(slots):
            times[:, j] = self.values[slot]
        return np.sort(times, axis=1)

    @cached_property
    def breakpoints(self) -> Array:
        return self.switch_times("ramp", "piecewise")

    def jump_warnings(self, until: Array | float) -> dict[int, list[str]]:
        """By item, where a ramp's decline does not start from its plateau."""
        found: dict[int, list[str]] = {}
        if all(kind != "ramp" for kind, _ in self.problem.inputs.read["demand"].switches):
            return found
        gammas = self.switch_times("ramp").T[1:]
        sides = np.array([np.nextafter(gammas, -np.inf), gammas])
        before, after = self.problem.system.formula("demand", **self.numbers("demand"), t=sides)
        with np.errstate(all="ignore"):
            jumps = ~(np.abs(before - after) <= 1e-9 * np.maximum(np.abs(before), np.abs(after)))
        jumps &= gammas < until
        jumps[1:] &= gammas[1:] > gammas[:-1]
        columns = np.nonzero(jumps)[1], gammas[jumps], before[jumps], after[jumps]
        for item, at, left, right in zip(*(column.tolist() for column in columns), strict=True):
            note = f"Demand jumps at gamma = {at:g}, from {left:.10g} to {right:.10g}."
            found.setdefault(item, []).append(note)
        return found


def passing(attempt: Callable[[Array, int], Solved | None], places: Array) -> Solved | None:
    """As `with_refinement`, for many items: the results that pass, numbered by their `places`.

    ``attempt(live, level)`` solves some of the `live` items, and numbers them among those.
    A check that does not apply is NaN there, and one that could not be computed is infinite.
    """
    live, groups = np.arange(len(places)), []
    for level in range(FINEST_LEVEL):
        if not len(live) or (solved := attempt(live, level)) is None:
            break
        held = {name: holds(name, v) | np.isnan(v) for name, v in solved.checks.items()}
        passed, live = np.all(list(held.values()), axis=0), live[solved.items]
        solved = solved.at(places[live])
        groups.append(solved if passed.all() else solved.only(np.flatnonzero(passed)))
        live = live[~held["quadrature_error"] if level else ~passed]
    return join(groups) if groups else None


def failing(checks: Mapping[str, Array]) -> dict[str, Array]:
    """The checks as `Solved` holds them, where NaN would mean that one does not apply."""
    worst = {name: -np.inf if name == "curvature" else np.inf for name in checks}
    return {name: np.where(np.isnan(v), worst[name], v) for name, v in checks.items()}
