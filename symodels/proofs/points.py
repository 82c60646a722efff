"""Seeded points that meet a region's hypotheses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.numeric import precise
from symodels.numeric.kernel import Kernel, select
from symodels.numeric.runtime import Array, Rule
from symodels.proofs.cases import breaks, exact
from symodels.proofs.region import Range, Region
from symodels.proofs.signs import gap, is_strict
from symodels.symbolic.nodes import Switch, depth, free, slope, substitute

RULE = Rule(1)

_DRAWS_PER_POINT = 25
_NEWTON_STEPS = 25
#: How far beyond its range a symbol is drawn, if the hypotheses leave too little of that.
_WIDENINGS = (30.0, 1000.0, 1e6)
_FEW = 4

Points = dict[str, Array]


def default_range(symbol: sp.Symbol) -> Range:
    """Where a symbol is drawn if nothing says otherwise. Models' parameters are positive."""
    if symbol.is_integer:
        return (-6, -1) if symbol.is_nonpositive else (1, 6)
    return (-3, -0.1) if symbol.is_nonpositive else (0.1, 3)


def draw(random: np.random.RandomState, span: Range, size: int) -> Array:
    """Numbers of a few digits, so that a counterexample can be typed in again."""
    lo, hi = span
    if lo == hi:
        return np.full(size, float(lo))
    shares = random.random_sample(size)
    x = lo + (hi - lo) * shares
    if lo >= 0 and hi > 20 * lo:
        # Half of the points are spread over the scales, since models change fastest near 0.
        least = lo or hi / 1000
        x = np.where(random.random_sample(size) < 0.5, x, least * (hi / least) ** shares)
        decimals = 2 - np.floor(np.log10(np.maximum(x, least)))
    else:
        decimals = np.full(size, 2 - np.floor(np.log10(hi - lo)))
    return np.clip(np.round(x * 10.0**decimals) / 10.0**decimals, lo, hi)


class Sampler:
    """Draws the symbols of a region and of some expressions, which are in concrete form."""

    def __init__(self, region: Region, exprs: Sequence[sp.Expr]) -> None:
        self.region = region
        self.equations = [exact(region.concrete(equation)) for equation in region.equations]
        self.gaps = [exact(region.concrete(gap(relation))) for relation in region.relations]
        everything = sp.Tuple(*exprs, *self.equations, *self.gaps, *region.unknowns)
        self.symbols = sorted(free(everything), key=lambda symbol: symbol.name)
        self.ranges = {x: region.ranges.get(x) or default_range(x) for x in self.symbols}
        self.unknowns = [x.name for x in region.unknowns]
        self._widenings = list(_WIDENINGS)
        still = {x for x, (lo, hi) in self.ranges.items() if lo == hi or x.is_integer}
        self.continuous = [x.name for x in self.symbols if x not in still]
        # Points keep off the boundary, except where fixed or whole numbers put them on it.
        still -= {*region.unknowns}
        pairs = zip(self.gaps, region.relations, strict=True)
        floors = {g: -1e-12 if free(g) <= still and not is_strict(r) else 1e-9 for g, r in pairs}
        self._floors = floors
        # An integral of how far a constraint is broken is exactly 0 all over the region.
        pairs = zip(self.gaps, region.relations, strict=True)
        self._flat = {g for g, r in pairs if depth(g) and not is_strict(r)}
        self._equations = Kernel(self.equations)
        self._cheap = Kernel([g for g in floors if not depth(g)])
        self._gaps = Kernel([*floors]) if any(map(depth, floors)) else self._cheap
        # Rounding picks the branch at a break, so breaks are searched by solving for them.
        loose = (g for g in breaks(sp.Tuple(*exprs)) if free(g) - still)
        self._breaks = Kernel([g for g in loose if not depth(g) and not g.has(Switch)])

    @property
    def nesting(self) -> int:
        """How deeply the integrals of the equations nest."""
        return self._equations.depth

    def __call__(self, random: np.random.RandomState, size: int) -> tuple[Points, int]:
        """Up to `size` points, and their number."""
        points, found = self._drawn(random, size)
        stated = self.ranges
        while found < _FEW and self._widenings and (self.gaps or self.equations):
            factor = self._widenings.pop(0)
            before, self.ranges = (
                self.ranges,
                {x: self._wider(x, stated[x], factor) for x in stated},
            )
            more, count = self._drawn(random, size, 10)
            if count > found:
                points, found = more, count
            else:
                self.ranges = before
        self._widenings = []
        return points, found

    def _wider(self, x: sp.Symbol, span: Range, factor: float) -> Range:
        lo, hi = span
        if lo == hi or (x in self.region.ranges and x not in self.region.elastic):
            return span
        reach = factor * max(abs(lo), abs(hi))
        least = 1 if x.is_integer else min(abs(lo), abs(hi)) / factor
        if x.is_nonpositive:
            return self._clipped(x, (-reach, -least))
        signed = x.is_nonnegative or (factor != _WIDENINGS[1] and lo >= 0)
        return self._clipped(x, (least if signed else -reach, reach))

    def _clipped(self, x: sp.Symbol, span: Range) -> Range:
        """A range within the hypotheses that bound the symbol by a number."""
        lo, hi = span
        for size in self.gaps:
            if free(size) == {x} and (k := slope(size, x)) and k.is_number:
                end = float(-substitute(size, {x: sp.S.Zero}) / k)
                lo, hi = (max(lo, end), hi) if k > 0 else (lo, min(hi, end))
        return (lo, hi) if lo < hi else span

    def _drawn(
        self, random: np.random.RandomState, size: int, effort: int = 1
    ) -> tuple[Points, int]:
        count = size * _DRAWS_PER_POINT * effort
        points = {x.name: draw(random, self.ranges[x], count) for x in self.symbols}
        for x in self.symbols:
            if x in self.region.typical:
                points[x.name][::2] = self.region.typical[x]
            if allowed := self.region.wholes.get(x):
                steps = np.round((points[x.name] - allowed.start) / allowed.step)
                points[x.name] = allowed.start + allowed.step * np.clip(steps, 0, len(allowed) - 1)
            elif x.is_integer:
                points[x.name] = np.round(points[x.name])
        return self._admitted(points, count, size)

    def around(
        self, random: np.random.RandomState, centres: Points, copies: int, radius: float
    ) -> tuple[Points, int]:
        """Points of the region near others, within a relative radius."""
        points = {name: np.repeat(column, copies) for name, column in centres.items()}
        count = len(next(iter(points.values())))
        for x in (x for x in self.symbols if x.name in self.continuous):
            (lo, hi), column = self.ranges[x], points[x.name]
            # Moving only some symbols at a time lets a point slide along a constraint.
            step = random.uniform(-radius, radius, count) * (random.random_sample(count) < 0.6)
            points[x.name] = np.clip(column + step * (np.abs(column) + 1e-4 * (hi - lo)), lo, hi)
        return self._admitted(points, count, count)

    def _admitted(self, points: Points, count: int, size: int) -> tuple[Points, int]:
        """Up to `size` of the points, moved onto the equations, that meet the hypotheses."""
        inside = np.flatnonzero(self._meets(self._cheap, points, count))[:size]
        points, size = select(points, inside), len(inside)
        if self.equations and size:
            points, size = self._solved(points, size)
        tied = (np.abs(columns(self._breaks, points, size)) < 1e-12).any(axis=0)
        inside = np.flatnonzero(self._meets(self._gaps, points, size) & ~tied)
        return select(points, inside), len(inside)

    def _meets(self, gaps: Kernel, points: Points, size: int) -> Array:
        floors = np.array([self._floors[g] for g in gaps.expressions])[:, None]
        flat = np.array([g in self._flat for g in gaps.expressions], dtype=bool)[:, None]
        slack = columns(gaps, points, size)
        met = ((slack > floors) | flat & (slack == 0)).all(axis=0)
        for x in self.region.unknowns:
            # Newton's method knows nothing of a symbol's own sign.
            met &= points[x.name] > 0 if x.is_nonnegative else True
            met &= points[x.name] < 0 if x.is_nonpositive else True
        return np.asarray(met)

    def _jacobian(self, points: dict[str, Any], size: int) -> tuple[Array, Array]:
        """The equations and their forward differences, one point to a row."""
        misses, slopes = columns(self._equations, points, size), []
        for name in self.unknowns:
            step = 1e-8 * (np.abs(points[name]) + 1e-3)
            moved = columns(self._equations, points | {name: points[name] + step}, size)
            slopes.append((moved - misses) / step)
        return misses.T, np.transpose(slopes, (2, 1, 0))

    def _solved(self, points: Points, size: int) -> tuple[Points, int]:
        """The points from which Newton's method solves the equations, moved to the solutions."""
        if not self.unknowns:
            misses = np.abs(columns(self._equations, points, size))
            met = np.flatnonzero((misses < 1e-12).all(axis=0))
            return select(points, met), len(met)
        reach = np.array([np.ptp(self.ranges[x]) or 1.0 for x in self.region.unknowns])
        # A multiplier has no range, and may be of any size.
        ranged = np.array([x in self.region.ranges for x in self.region.unknowns])
        live, done = np.arange(size), np.zeros(size, bool)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                misses, slopes = self._jacobian(select(points, live), len(live))
                sound = np.isfinite(slopes).all(axis=(1, 2))
                live, misses, slopes = live[sound], misses[sound], slopes[sound]
                if not len(live):
                    break
                rows = np.abs(slopes).max(axis=2) + 1e-300
                misses, slopes = misses / rows, slopes / rows[..., None]
                step = (np.linalg.pinv(slopes) @ misses[..., None])[..., 0]
                length = np.abs(step / reach * ranged).max(axis=1)
                sizes = reach + np.abs([points[name][live] for name in self.unknowns]).T
                for name, change in zip(self.unknowns, step.T, strict=True):
                    points[name][live] -= change / np.maximum(1, 4 * length)
                settled = np.abs(step / sizes).max(axis=1) < 1e-11
                done[live[settled & (np.abs(misses).max(axis=1) < 1e-8 * sizes.max(axis=1))]] = True
                live = live[~settled]
                if not len(live):
                    break
        return select(points, np.flatnonzero(done)), int(done.sum())

    def precisely(self, point: dict[str, float]) -> dict[str, Any] | None:
        """A point at mpmath's precision; None if it then misses a hypothesis."""
        found = self._sharpened(point)
        for relation, size in zip(self.region.relations, self.gaps, strict=True) if found else ():
            slack = precise.evaluate(size, found or {})
            if slack < 0 or (slack == 0 and is_strict(relation)):
                return None
        return found

    def _sharpened(self, point: dict[str, float]) -> dict[str, Any] | None:
        """The drawn numbers as decimals, and the unknowns solved at mpmath's precision."""
        given = {name: mp.mpf(f"{value:.15g}") for name, value in point.items()}
        if not self.unknowns:
            return given
        slopes = self._jacobian({name: np.array([v]) for name, v in point.items()}, 1)[1][0]

        def residual(x: list[Any]) -> list[Any]:
            at = given | dict(zip(self.unknowns, x, strict=True))
            return [precise.evaluate(equation, at) for equation in self.equations]

        start = [point[name] for name in self.unknowns]
        root = precise.refine(
            residual, np.linalg.pinv(slopes).dot, start, max(map(abs, start)) or 1
        )
        return None if root is None else given | dict(zip(self.unknowns, root, strict=True))


def columns(kernel: Kernel, points: Points, size: int, rule: Rule = RULE) -> Array:
    """A kernel's expressions, with one column for each point."""
    rows = len(kernel.expressions)
    if not rows or not size:
        return np.empty((rows, size))
    return np.broadcast_to(kernel(points, rule).reshape(rows, -1), (rows, size))
