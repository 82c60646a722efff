"""The best next cycle, for many items at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from symodels.core.structure import Structure, derivatives
from symodels.models.rolling.conditions import Landmarks, curve, pressure
from symodels.models.rolling.lone import LoneCycle
from symodels.numeric.kernel import Values, select
from symodels.numeric.lists import OWNER
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.scan import Probe, first_crossing, rising_root
from symodels.numeric.trust import Derivatives, trust_region


@dataclass(frozen=True, eq=False)
class Cycles:
    """Cycles that start at ``values["start"]``, an array with one entry per item."""

    structure: Structure
    values: Values
    rule: Rule
    landmarks: Landmarks | None = None

    @property
    def shortages(self) -> bool:
        return self.structure.inputs.shortage_cost is not None

    @property
    def can_turn(self) -> Any:
        """With free shortages or free stock the cost per unit time falls for ever."""
        v = self.values
        keeping = v["holding_cost"] + v["decay_cost"] * v.get("decay", 1)
        return (v.get("shortage_cost", 1) > 0) & (keeping > 0)

    @property
    def lone(self) -> LoneCycle | None:
        """The same search on floats, if there is but one item."""
        if len(self.values["start"]) > 1 or any(marks.count > 1 for marks in self.landmarks or ()):
            return None
        return LoneCycle(self.structure, select(self.values, 0), self.rule, self.landmarks)

    def only(self, index: Array) -> Cycles:
        return Cycles(self.structure, select(self.values, index), self.rule, self.landmarks)

    def end_for(self, stockout: Array) -> tuple[Array, Array]:
        """The point on the curve, and the curve's slope."""
        if not self.shortages:
            return stockout, np.ones_like(stockout)
        values = {**self.values, "stockout": stockout}
        end, slope = self.structure.kernel(curve)(values, self.rule)
        return end, slope

    def stockout_for(self, end: Array) -> Array:
        """The best stock-out time of a cycle with a given end."""
        start = self.values["start"]
        if not self.shortages:
            return end
        found = self.stockout_between(start, end, end, (start + end) / 2)
        return np.where(self.values["shortage_cost"] > 0, found, start)

    def stockout_between(self, lo: Array, hi: Array, end: Array, guess: Array) -> Array:
        start = self.values["start"]

        def overshoot(stockout: Array, index: Array) -> tuple[Array, Array]:
            reached, slope = self._among(index).end_for(stockout)
            # The end may grow exponentially, which would slow Newton's method to a crawl.
            length = reached - start[index]
            return np.log(length / (end - start)[index]), slope / length

        return rising_root(overshoot, lo, hi, guess)

    @np.errstate(all="ignore")
    def pressure(self, stockout: Array, index: Array) -> tuple[Array, Array]:
        """The scaled derivative along the curve, and its slope."""
        these = self._among(index)
        return these.pressure_at(stockout, *these.end_for(stockout))

    def pressure_at(self, stockout: Array, end: Array, slope: Array) -> tuple[Array, Array]:
        values = {**self.values, "stockout": stockout, "end": end}
        found = self.structure.kernel(pressure)(values, self.rule)
        return found[0], found[-1] * slope + (found[1] if self.shortages else 0)

    def _among(self, index: Array) -> Cycles:
        """As `only`, for an ascending index, which is often everyone."""
        return self if len(index) == len(self.values["start"]) else self.only(index)

    def _probe(self, limit: Array, a: Array, b: Array, index: Array) -> Probe:
        """Step from stock-out `a` towards `b`, but past no landmark and no cycle end of `limit`."""
        these, limit, marks = self._among(index), limit[index], self.landmarks
        b, owner = np.minimum(b, limit), these.values.get(OWNER)
        mark = marks.for_stockout.after(owner, a) if marks else np.inf
        b = np.minimum(b, mark)
        if marks and self.shortages and np.count_nonzero(mark < np.inf):
            # The cycle's end runs ahead of the stock-out, and must not step over a mark either.
            end, slope = these.end_for(a)
            ahead = marks.for_end.after(owner, end + 1e-4 * (end - these.values["start"]))
            b = np.where(slope > 0, np.fmin(b, a + (ahead - end) / slope), b)
        end, slope = these.end_for(b)
        last = ~(end < limit)
        if self.shortages and np.count_nonzero(last):
            over = these.only(last)
            b[last] = over.stockout_between(a[last], b[last], limit[last], b[last])
            end[last], slope[last] = over.end_for(b[last])
        return b, *these.pressure_at(b, end, slope), last | (b >= limit)

    def first_minimum(self, limit: Array, step: Array, method: str) -> tuple[Array, Array]:
        """The stock-out and end of each first local minimum; NaN if none ends by `limit`."""
        start = self.values["start"]
        live = np.flatnonzero((limit > start) & self.can_turn)
        if len(live) and method == "roots" and (lone := self.lone):
            times = lone.first_minimum(start.item(), limit.item(), step.item())
            return np.array(times[:1]), np.array(times[1:])
        lo, hi, guess = first_crossing(partial(self._probe, limit), start, step, live)
        stockout, end = np.full((2, len(start)), np.nan)
        found = np.flatnonzero(np.isfinite(hi))
        these, lo, hi = self._among(found), lo[found], hi[found]

        def excess(x: Array, index: Array) -> tuple[Array, Array]:
            value, slope = these.pressure(x, index)
            return value - 1, slope

        if method == "roots":
            stockout[found] = rising_root(excess, lo, hi, guess[found])
            end[found] = these.end_for(stockout[found])[0]
        else:
            for i, item in enumerate(found):
                stockout[item], end[item] = these.only(np.array([i])).descend(lo[i], hi[i])
        return stockout, end

    def descend(self, lo: float, hi: float) -> tuple[float, float]:
        """Algorithm 3 for one item: minimise by trust region, in the basin of the first minimum."""
        start = float(self.values["start"][0])
        first, last = self.end_for(np.array([lo, hi]))[0]
        if hi - lo <= 2 * np.spacing(abs(hi)):
            return hi, last
        kernel, size = self.structure.kernel(derivatives), 1 + self.shortages

        def at(x: Array) -> Derivatives:
            found = kernel({**self.values, "stockout": x[:1], "end": x[-1:]}, self.rule)[:, 0]
            return found[0], found[1 : 1 + size], found[1 + size :].reshape(size, size)

        def allowed(x: Array) -> bool:
            return bool(start <= x[0] <= x[-1] and first <= x[-1] <= last)

        middle = (lo + hi) / 2
        x = np.array([middle, self.end_for(np.array([middle]))[0][0]])[-size:]
        x = trust_region(at, x, last - start, allowed)
        return x[0], x[-1]
