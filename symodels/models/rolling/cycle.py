"""The best next cycle, for many items at once.

The condition for the stock-out time is linear in the cycle's end. So the best pairs lie on a
curve that the stock-out time traces, and the first local minimum of the cost per unit time is
the first point on that curve at which the derivative in the end turns positive.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from symodels.core.structure import Structure, derivatives
from symodels.numeric.kernel import Values, select
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.scan import first_crossing, rising_root
from symodels.numeric.trust import Derivatives, trust_region
from symodels.symbolic.calculus import diff
from symodels.symbolic.gather import gather
from symodels.symbolic.nodes import root


def curve(structure: Structure) -> list[sp.Expr]:
    """The end for which a stock-out time is the best one, and its slope in that time."""
    stockout, end = structure.declaration.decisions
    best = root(structure.declaration.conditions[0], end)
    if best is None:
        raise NotImplementedError("the condition for the stock-out time must be linear in the end")
    return [best, diff(best, stockout)]


def pressure(structure: Structure) -> list[sp.Expr]:
    """The derivative in the end, scaled to start at 0 and pass 1 where it changes sign.

    Then its slope in each decision.
    """
    model, k = structure.declaration, structure.inputs
    total, length = model.ratio
    scaled = 1 + gather(length * diff(total, k.end) - total) / k.order_cost
    return [scaled, *(gather(diff(scaled, x)) for x in model.decisions)]


@dataclass(frozen=True, eq=False)
class Cycles:
    """Cycles that start at ``values["start"]``, an array with one entry per item.

    Attributes
    ----------
    corners : array, items by corners
        Where demand switches formula. The search looks at both sides of each.
    marks : ascending array
        Other times that the search must not step over, since demand turns there.
    """

    structure: Structure
    values: Values
    rule: Rule
    corners: Array
    marks: Array = field(default_factory=lambda: np.empty(0))

    @property
    def shortages(self) -> bool:
        return self.structure.inputs.shortage_cost is not None

    def only(self, index: Array) -> Cycles:
        return replace(self, values=select(self.values, index), corners=self.corners[index])

    def end_for(self, stockout: Array, index: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The point on the curve, and the curve's slope."""
        if not self.shortages:
            return stockout, np.ones_like(stockout)
        values = {**select(self.values, index), "stockout": stockout}
        end, slope = self.structure.kernel(curve)(values, self.rule)
        return end, slope

    def stockout_for(self, end: Array) -> Array:
        """The best stock-out time of a cycle with a given end."""
        start = self.values["start"]
        if not self.shortages:
            return end

        def overshoot(stockout: Array, index: Array) -> tuple[Array, Array]:
            reached, slope = self.end_for(stockout, index)
            return reached - end[index], slope

        found = rising_root(overshoot, start, end, (start + end) / 2)
        return np.where(self.values["shortage_cost"] > 0, found, start)

    def pressure(self, stockout: Array, index: Array) -> tuple[Array, Array]:
        """The scaled derivative along the curve, and its slope."""
        end, slope = self.end_for(stockout, index)
        values = {**select(self.values, index), "stockout": stockout, "end": end}
        value, *slopes = self.structure.kernel(pressure)(values, self.rule)
        with np.errstate(all="ignore"):
            return value, slopes[-1] * slope + (slopes[0] if self.shortages else 0)

    def first_minimum(self, limit: Array, step: Array, method: str) -> tuple[Array, Array]:
        """The stock-out and end of each first local minimum; NaN if none ends by `limit`."""
        start, marks = self.values["start"], np.append(self.marks, np.inf)
        sides = np.hstack([np.nextafter(self.corners, -np.inf), self.corners])

        def next_mark(x: Array, index: Array) -> Array:
            corner = np.min(sides[index], axis=1, where=sides[index] > x[:, None], initial=np.inf)
            mark = np.minimum(corner, marks[np.searchsorted(marks, x, side="right")])
            if not (self.shortages and len(self.marks)):
                return mark
            # The cycle's end runs ahead of the stock-out, and must not step over a mark either.
            end, slope = self.end_for(x, index)
            ahead = marks.take(
                np.searchsorted(marks, end + 1e-4 * (end - start[index]), "right"), mode="clip"
            )
            with np.errstate(all="ignore"):
                return np.fmin(mark, x + (ahead - end) / slope)

        # With free shortages the cost per unit time falls for ever.
        stop = np.where(self.values.get("shortage_cost", 1) > 0, limit, start)
        lo, hi, guess = first_crossing(self.pressure, start, self._reach(stop), step, next_mark)
        stockout, end = np.full((2, len(start)), np.nan)
        found = np.flatnonzero(np.isfinite(hi))
        these, lo, hi = self.only(found), lo[found], hi[found]

        def excess(x: Array, index: Array) -> tuple[Array, Array]:
            value, slope = these.pressure(x, index)
            return value - 1, slope

        if method == "roots":
            stockout[found] = rising_root(excess, lo, hi, guess[found])
            end[found] = these.end_for(stockout[found])[0]
        else:
            for i, item in enumerate(found):
                stockout[item], end[item] = these.only(np.array([i]))._descend(lo[i], hi[i])
        return stockout, end

    def _reach(self, stop: Array) -> Array:
        """The last stock-out time to look at, which keeps the cycle's end within `stop`."""
        start = self.values["start"]
        return np.where(stop > start, self.stockout_for(np.maximum(stop, start)), start)

    def _descend(self, lo: float, hi: float) -> tuple[float, float]:
        """Algorithm 3 for one item: minimise by trust region, in the basin of the first minimum."""
        start = float(self.values["start"][0])
        first, last = self.end_for(np.array([lo, hi]), np.zeros(2, int))[0]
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
