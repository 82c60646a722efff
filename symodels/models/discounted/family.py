"""The plans that balance, and a search over all of them.

Two balances among three times leave curves that the stock-out time traces. They are cut
wherever a time meets a corner of the rates, so that the cost is smooth along each *arc*, and
each arc lies within one case. The slope of the cost along an arc is cheap, since it has no
double integral, so it is scanned densely for the brackets of every local minimum.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.core.structure import Structure
from symodels.models.discounted.formulation import TIMES
from symodels.models.production.season import NEGLIGIBLE, Season, level_and_slope
from symodels.numeric.runtime import Array
from symodels.numeric.scan import rising_root

_SCAN_POINTS = 160
#: How far inside an arc its ends are looked at, since the slope may jump on them.
INSIDE = 1e-9


def balance(structure: Structure, which: int) -> list[sp.Expr]:
    """A balance's gap, and its gradient."""
    model = structure.declaration
    return [model.gaps[which], *model.jacobian[which]]


def first_order(structure: Structure) -> list[sp.Expr]:
    """The cost's gradient, then that of each gap."""
    model = structure.declaration
    return [*model.gradient, *model.jacobian[0], *model.jacobian[1]]


class Branch(NamedTuple):
    """A range of restarts over which the backlog's gap rises (1), falls (-1) or is held (0)."""

    lo: float
    hi: float
    sign: int


class Arc(NamedTuple):
    """A smooth stretch of balanced plans. Each end holds the three times."""

    first: Array
    last: Array
    branch: Branch


@dataclass(frozen=True, eq=False)
class Family:
    """The balanced plans of a season. Arrays of plans have the three times along a first axis."""

    season: Season

    def at(self, recipe: Any, x: Any, *args: Any, **others: Any) -> Array:
        return self.season.at(
            recipe, *args, **dict(zip(TIMES, x, strict=True)), restarts=1, **others
        )

    @cached_property
    def last_stockout(self) -> float:
        """The latest stock-out that production can hold off."""
        return self.season.horizon if self.season.runs_dry is None else self.season.runs_dry

    @cached_property
    def first_restart(self) -> float:
        """The earliest restart after which the level never rises above zero."""
        season = self.season

        def owed(back: Array) -> Array:
            height, slope = season.at(level_and_slope, "recovery", t=-back)
            return np.array([-height, slope])

        mirrored = -season.points[::-1], season.surplus[::-1], (-season.horizon, 0.0)
        found = season.first_deficit(owed, *mirrored)
        return 0.0 if found is None else -found

    @cached_property
    def branches(self) -> list[Branch]:
        season, lo = self.season, self.first_restart
        if season.values["backlog"] == 0:
            times = np.unique([lo, *season.corners[season.corners > lo], season.horizon])
            owed = season.at(level_and_slope, "recovery", t=times)[0]
            return [Branch(x, x, 0) for x in times[np.abs(owed) <= NEGLIGIBLE * season.demanded]]
        slope = season.surplus + season.values["backlog"] * season.demand
        kept = (season.points > lo) & (slope != 0)
        x, slope = season.points[kept], slope[kept]
        turns = np.flatnonzero(np.diff(slope > 0))
        signs = np.sign(slope[[0, *(turns + 1)]]) if len(x) else [1]
        share = slope[turns] / (slope[turns] - slope[turns + 1])
        cuts = x[turns] + share * (x[turns + 1] - x[turns])
        ends = pairwise([lo, *cuts, season.horizon])
        return [Branch(a, b, int(sign)) for (a, b), sign in zip(ends, signs, strict=True)]

    def root(self, which: int, moving: int, x: Any, lo: Any, hi: Any, sign: int = 1) -> Array:
        """The value of one time, from `lo` to `hi`, that closes a balance; NaN if none does."""
        *times, lo, hi = (np.array(a, float, ndmin=1) for a in np.broadcast_arrays(*x, lo, hi))
        plans = np.array(times)

        def gap(value: Array, index: Any) -> tuple[Array, Array]:
            moved = [value if i == moving else row[index] for i, row in enumerate(plans)]
            found = sign * self.at(balance, moved, which)
            return found[0], found[1 + moving]

        slack = 10 * NEGLIGIBLE * self.season.demanded
        below, above = gap(np.array([lo, hi]), slice(None))[0]
        exists = (lo <= hi) & ~(below > slack) & ~(above < -slack)
        a = np.where(np.abs(above) <= slack / 1e3, hi, lo)
        b = np.where((np.abs(below) <= slack / 1e3) | (below > 0) | ~exists, a, hi)
        a = np.where(above < 0, b, a)
        return np.where(exists, rising_root(gap, a, b, (a + b) / 2), np.nan)

    def stop_for(self, stockout: Any) -> Array:
        return self.root(0, 0, (0, stockout, 0), 0, stockout)

    def plans(self, stockout: Array, branch: Branch) -> Array:
        """The balanced plan for each stock-out time, with NaN if the branch has none."""
        lo, hi, sign = branch
        restart = np.where(stockout <= hi, hi, np.nan)
        if sign:
            restart = self.root(1, 2, (0, stockout, 0), np.maximum(lo, stockout), hi, sign)
        return np.array([self.stop_for(stockout), stockout, restart])

    def slopes(self, x: Array) -> Array:
        """The cost's slope in the stock-out time along the curve; 0 where it is rounding error."""
        cost, stock, backlog = self.at(first_order, x).reshape(3, 3, -1)
        with np.errstate(all="ignore"):
            tangent = [-stock[1] / stock[0], np.ones(x.shape[1]), -backlog[1] / backlog[2]]
            terms = cost * np.nan_to_num(tangent)
            slope = terms.sum(axis=0)
            return np.where(np.abs(slope) <= 1e-13 * np.abs(terms).sum(axis=0), 0.0, slope)

    def arcs(self) -> list[Arc]:
        found = []
        for branch in self.branches:
            knots = self._knots(branch).T
            pairs = pairwise(knots) if len(knots) > 1 else zip(knots, knots, strict=True)
            found += [Arc(first, last, branch) for first, last in pairs]
        return found

    def _knots(self, branch: Branch) -> Array:
        """The plans at which the curve ends or a time is on a corner, in order along it."""
        corners, last, (lo, hi, sign) = self.season.corners, self.last_stockout, branch
        last = min(last, hi)
        stops = corners[corners < last]
        groups = [self.plans(np.unique([0.0, *stops, last]), branch)]
        if len(stops):
            stockout = self.root(0, 1, (stops, 0, 0), stops, last, -1)
            known = np.isfinite(stockout)
            groups.append(np.array([stops[known], *self.plans(stockout[known], branch)[1:]]))
        if sign:
            restarts = np.unique([lo, *corners[(lo < corners) & (corners < hi)], hi])
            stockout = self.root(1, 1, (0, 0, restarts), 0, np.minimum(restarts, last), -1)
            known = np.isfinite(stockout)
            groups.append(
                np.array([self.stop_for(stockout[known]), stockout[known], restarts[known]])
            )
        knots = np.hstack(groups)
        knots = knots[:, np.isfinite(knots).all(axis=0)]
        near = 1e-11 * self.season.horizon
        knots = knots[:, np.lexsort((knots[0], sign * knots[2], np.round(knots[1] / near)))]
        return knots[:, np.abs(np.diff(knots, prepend=np.inf)).max(axis=0) > near]

    def scan(self, arcs: list[Arc]) -> list[tuple[Array, Array]]:
        """Plans along each arc, from just inside its ends, and the cost's slope at each."""
        density = (_SCAN_POINTS + 16 * len(self.season.rule.mesh)) / self.season.horizon
        found: list[tuple[Array, Array]] = []
        for branch in dict.fromkeys(arc.branch for arc in arcs):
            grids = []
            for first, last, _ in (arc for arc in arcs if arc.branch == branch):
                shares = np.linspace(0, 1, 9 + int(density * np.abs(last - first).max()))
                grids.append(first[1] + (last[1] - first[1]) * shares.clip(INSIDE, 1 - INSIDE))
            x = self.plans(np.concatenate(grids), branch)
            cuts = np.cumsum([len(grid) for grid in grids])[:-1]
            found += zip(np.split(x, cuts, axis=1), np.split(self.slopes(x), cuts), strict=True)
        return found
