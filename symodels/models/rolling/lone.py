"""The search of `Cycles` for a single item, on plain floats."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from symodels.core.structure import Structure
from symodels.models.rolling.conditions import Landmarks, curve, pressure
from symodels.numeric.kernel import Values
from symodels.numeric.runtime import Rule
from symodels.numeric.scalar import SCALARS, on_floats
from symodels.numeric.scan import one_crossing, one_root


class LoneCycle:
    """The cycles of one item. Its `values` are scalars, and it has the only list of `landmarks`."""

    def __init__(
        self, structure: Structure, values: Values, rule: Rule, landmarks: Landmarks | None = None
    ) -> None:
        self.shortages, self.start = structure.inputs.shortage_cost is not None, math.nan
        times = ("start", "stockout", "end")
        self._pressure = on_floats(structure.kernel(pressure), times, values, rule)
        if self.shortages:
            self._curve = on_floats(structure.kernel(curve), times[:2], values, rule)
        self._marks = [marks.points.tolist() for marks in landmarks or ()] or [[math.inf]] * 2

    def end_for(self, stockout: float) -> Sequence[float]:
        return self._curve(self.start, stockout) if self.shortages else (stockout, 1.0)

    def pressure(self, stockout: float) -> tuple[float, float]:
        end, slope = self.end_for(stockout)
        found = self._pressure(self.start, stockout, end)
        return found[0], found[-1] * slope + (found[1] if self.shortages else 0)

    def _after(self, which: int, time: float) -> float:
        marks = self._marks[which]
        return marks[min(bisect_right(marks, time), len(marks) - 1)]

    def _stockout_between(self, lo: float, hi: float, end: float) -> float:
        def overshoot(stockout: float) -> tuple[float, float]:
            reached, slope = self.end_for(stockout)
            length = np.float64(reached - self.start)
            return np.log(length / (end - self.start)), slope / length

        return one_root(overshoot, lo, hi, hi)

    def first_minimum(self, start: float, limit: float, step: float) -> tuple[float, float]:
        """As `Cycles.first_minimum`, by the root of the first-order condition."""
        self.start = start

        def probe(a: float, b: float) -> tuple[float, float, float, bool]:
            mark = self._after(0, a)
            b, last = min(b, limit, mark), False
            if self.shortages:
                if mark < math.inf and (at := self.end_for(a))[1] > 0:
                    ahead = self._after(1, at[0] + 1e-4 * (at[0] - start))
                    b = SCALARS.fmin(b, a + (ahead - at[0]) / at[1])
                if last := not self.end_for(b)[0] < limit:
                    b = self._stockout_between(a, b, limit)
            return b, *self.pressure(b), last or b >= limit

        def excess(stockout: float) -> tuple[float, float]:
            value, slope = self.pressure(stockout)
            return value - 1, slope

        if not (bracket := one_crossing(probe, start, step)):
            return math.nan, math.nan
        stockout = one_root(excess, *bracket)
        return stockout, self.end_for(stockout)[0]
