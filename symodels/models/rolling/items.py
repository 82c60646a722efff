"""Problems of one structure, held as arrays. A single problem is a batch of one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symodels.core.many import Many
from symodels.core.ode import OdeProblem
from symodels.models.rolling.cycle import Cycles
from symodels.models.rolling.lone import LoneCycle
from symodels.numeric.runtime import Array, Rule

MAX_CYCLES = 10_000

#: Lengths of time that double from one to the next, wide enough for any unit.
_LADDER = np.geomspace(1e-15, 1e15, 101)
_PILOTS = 16


class RollingItems(Many):
    """Among the `values`, ``start``, ``until`` and ``cycles`` are arrays, infinite if not given."""

    @classmethod
    def of(cls, problem: OdeProblem, values: dict[str, Any], size: int) -> RollingItems:
        given = {"until": math.inf, "cycles": problem.inputs.read["cycles"] or math.inf, **values}
        limits = {name: np.full(size, given[name], float) for name in ("start", "until", "cycles")}
        return cls(problem, given | limits, np.arange(size))

    def decay_is_usable(self, t: Array, age: Array) -> Array:
        """Whether decay is defined and not negative at all of each item's column of points."""
        rate = self.problem.system.formula("decay", **self.numbers("decay"), t=t, age=age)
        return np.all(np.isfinite(rate) & (rate >= -1e-12), axis=0)

    def typical_length(self) -> Array:
        """Roughly how long each item's first stock lasts, whatever the unit of time."""
        cycles = Cycles(self.problem.system.structure, self.values, Rule())
        everyone = np.arange(len(self))
        if (lone := cycles.lone) and (rung := _rung_near_one(lone, self.values["start"].item())):
            return _LADDER[[rung]]
        if len(self) <= 4 * _PILOTS:
            return _LADDER[_rungs(cycles, everyone)]
        # Most items need only the few rungs about those of a sample.
        first = max(0, _rungs(cycles, everyone[:: len(self) // _PILOTS]).min() - 2)
        rungs, live = np.full(len(self), -1), everyone
        for rung in range(first, min(first + 20, len(_LADDER))):
            pressure, slope = cycles.pressure(self.values["start"][live] + _LADDER[rung], live)
            if rung == first:
                live = live[(pressure >= 0) & (pressure < 0.25) & (slope >= 0)]
            else:
                rungs[live[pressure >= 1]] = rung
                live = live[pressure < 1]
            if not len(live):
                break
        rungs[rungs < 0] = _rungs(cycles, everyone[rungs < 0])
        return _LADDER[rungs]


@np.errstate(all="ignore")
def _rung_near_one(lone: LoneCycle, start: float) -> int | None:
    """As `_rungs`, if the pressure is seen to rise to 1 from well below, near a length of 1."""
    lone.start, middle = start, len(_LADDER) // 2
    for first in range(middle - 3, middle - 16, -3):
        pressure, slope = lone.pressure(start + _LADDER.item(first))
        if 0 <= pressure < 0.25 and slope >= 0:
            rungs = range(first + 1, first + 12)
            return next((r for r in rungs if lone.pressure(start + _LADDER.item(r))[0] >= 1), None)
    return None


def _rungs(cycles: Cycles, index: Array) -> Array:
    """The first rung at which each item's pressure reaches 1, or else that of its peak."""
    times = cycles.values["start"][index, None] + _LADDER
    each = cycles.only(index.repeat(len(_LADDER)))
    pressure = each.pressure(times.ravel(), np.arange(times.size))[0].reshape(times.shape)
    reached = pressure >= 1
    usable = np.where(np.isfinite(pressure) & (pressure > 0), pressure, 0)
    peak = np.where(usable.any(axis=1), usable.argmax(axis=1), len(_LADDER) // 2)
    return np.where(reached.any(axis=1), reached.argmax(axis=1), peak)
