"""A seeded search for counterexamples, which counts one only once mpmath confirms it."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.numeric import precise
from symodels.numeric.kernel import Kernel, select
from symodels.numeric.runtime import Array, Rule
from symodels.proofs.region import Range, Region
from symodels.proofs.signs import gap, is_strict
from symodels.symbolic.nodes import depth, free

DIGITS = 50
SEED = 0
#: The processor time that one confirmation may take, in seconds.
PATIENCE = 60

#: The most points that a search draws.
POINTS = 2000

_BATCH_ENDS = (0, 40, 300, 1000, POINTS)
_DRAWS_PER_POINT = 25
_CANDIDATES = 4
_NEWTON_STEPS = 25
_RULE = Rule(1)


class Test(NamedTuple):
    """How the values of some expressions can break a claim.

    `rough` gives each column of floats a relative violation. `exact` gives mpmath's values a
    figure that is negative if they break the claim.
    """

    rough: Callable[[Array], Array]
    exact: Callable[[list[Any]], Any]


@dataclass(frozen=True)
class Found:
    """The end of a search. With a `point` but no `values`, confirming it took too long."""

    tried: int
    ranges: dict[sp.Symbol, Range]
    point: dict[sp.Symbol, Any] | None = None
    values: list[Any] | None = None
    figure: Any = None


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


class Refuter:
    """Points of a region at which to evaluate some expressions."""

    def __init__(self, region: Region, exprs: Sequence[sp.Expr]) -> None:
        self.region = region
        self.exprs = [region.concrete(expr) for expr in exprs]
        self.equations = [region.concrete(equation) for equation in region.equations]
        self.gaps = [region.concrete(gap(relation)) for relation in region.relations]
        everything = sp.Tuple(*self.exprs, *self.equations, *self.gaps, *region.unknowns)
        self.symbols = sorted(free(everything), key=lambda symbol: symbol.name)
        self.ranges = {x: region.ranges.get(x) or default_range(x) for x in self.symbols}
        self.unknowns = [x.name for x in region.unknowns]
        self._values = Kernel(self.exprs)
        self._equations = Kernel(self.equations)
        self._cheap = Kernel([g for g in self.gaps if not depth(g)])
        self._gaps = Kernel(self.gaps) if any(map(depth, self.gaps)) else self._cheap

    def run(self, test: Test, thorough: bool = False, limit: int = POINTS) -> Found:
        """Look for a point that fails the test.

        A `thorough` search tries a few points in mpmath, even if floats see nothing at them.
        """
        random, tried, chances = np.random.RandomState(SEED), 0, _CANDIDATES
        if self.equations:  # each point then takes many evaluations
            limit = min(limit, _BATCH_ENDS[2 if self._equations.depth > 1 else 3])
        for first, last in pairwise(end for end in _BATCH_ENDS if end <= limit):
            points, size = self._points(random, last - first)
            if not size:
                continue
            with np.errstate(all="ignore"):
                values = _columns(self._values, points, size)
                usable = np.isfinite(values).all(axis=0)
                violation = np.where(usable, test.rough(np.where(usable, values, 0.0)), -1)
            # The first clear violation is taken, since the largest could hang on rounding.
            order = [*np.flatnonzero(violation > 1e-2), *np.flatnonzero(violation > 1e-9)]
            if thorough and not tried and not order:
                order = list(np.flatnonzero(usable)[:2])
            tried += int(usable.sum())
            for i in list(dict.fromkeys(order))[:chances]:
                chances -= 1
                point = {name: float(column[i]) for name, column in points.items()}
                try:
                    with _limited(PATIENCE if violation[i] > 1e-9 else 2):
                        confirmed = self._confirm(point, test)
                except TimeoutError:
                    if violation[i] <= 1e-9:
                        break
                    return Found(tried, self.ranges, {x: point[x.name] for x in self.symbols})
                if confirmed:
                    return Found(tried, self.ranges, *confirmed)
        return Found(tried, self.ranges)

    def _points(self, random: np.random.RandomState, size: int) -> tuple[dict[str, Array], int]:
        count = size * _DRAWS_PER_POINT
        points = {x.name: draw(random, self.ranges[x], count) for x in self.symbols}
        points |= {x.name: np.round(points[x.name]) for x in self.symbols if x.is_integer}
        inside = np.flatnonzero(
            (_columns(self._cheap, points, count) > self._floor(self._cheap)).all(axis=0)
        )[:size]
        points, size = select(points, inside), len(inside)
        if self.equations and size:
            points, size = self._solved(points, size)
        inside = np.flatnonzero(
            (_columns(self._gaps, points, size) > self._floor(self._gaps)).all(axis=0)
        )
        return select(points, inside), len(inside)

    def _floor(self, gaps: Kernel) -> Array:
        """Points keep off the boundary, except where fixed numbers put them on it."""
        fixed = {x for x, (lo, hi) in self.ranges.items() if lo == hi} - {*self.region.unknowns}
        return np.array([-1e-12 if free(g) <= fixed else 1e-9 for g in gaps.expressions])[:, None]

    def _jacobian(self, points: dict[str, Any], size: int) -> tuple[Array, Array]:
        """The equations and their forward differences, one point to a row."""
        misses, slopes = _columns(self._equations, points, size), []
        for name in self.unknowns:
            step = 1e-8 * (np.abs(points[name]) + 1e-3)
            moved = _columns(self._equations, points | {name: points[name] + step}, size)
            slopes.append((moved - misses) / step)
        return misses.T, np.transpose(slopes, (2, 1, 0))

    def _solved(self, points: dict[str, Array], size: int) -> tuple[dict[str, Array], int]:
        """The points from which Newton's method solves the equations, moved to the solutions."""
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

    def _confirm(
        self, point: dict[str, float], test: Test
    ) -> tuple[dict[sp.Symbol, Any], list[Any], Any] | None:
        """Rounding changes with the precision; a real violation does not."""
        try:
            with mp.workdps(DIGITS + precise.GUARD_DIGITS):
                exact = self._sharpened(point)
                if exact is None:
                    return None
                for relation, size in zip(self.region.relations, self.gaps, strict=True):
                    slack = precise.evaluate(size, exact)
                    if slack < 0 or (slack == 0 and is_strict(relation)):
                        return None
                values = [precise.evaluate(expr, exact) for expr in self.exprs]
                figure = test.exact(values)
                size = max(map(abs, values))
                if not figure < -size * mp.mpf(10) ** -30:
                    return None
            # The first is quick; the second is for formulas that cancel many digits.
            for digits in (16, 2 * DIGITS):
                with mp.workdps(digits):
                    again = test.exact([precise.evaluate(expr, exact) for expr in self.exprs])
                if abs(again - figure) <= 1e-6 * abs(figure):
                    return {x: exact[x.name] for x in self.symbols}, values, figure
        except (ArithmeticError, TypeError, ValueError):  # undefined or complex at this point
            pass
        return None

    def _sharpened(self, point: dict[str, float]) -> dict[str, Any] | None:
        """The drawn numbers as decimals, and the unknowns solved at mpmath's precision."""
        exact = {name: mp.mpf(f"{value:.15g}") for name, value in point.items()}
        if not self.equations:
            return exact
        slopes = self._jacobian({name: np.array([v]) for name, v in point.items()}, 1)[1][0]

        def residual(x: list[Any]) -> list[Any]:
            at = exact | dict(zip(self.unknowns, x, strict=True))
            return [precise.evaluate(equation, at) for equation in self.equations]

        start = [point[name] for name in self.unknowns]
        root = precise.refine(
            residual, np.linalg.pinv(slopes).dot, start, max(map(abs, start)) or 1
        )
        return None if root is None else exact | dict(zip(self.unknowns, root, strict=True))


def _columns(kernel: Kernel, points: dict[str, Array], size: int) -> Array:
    rows = len(kernel.expressions)
    if not rows or not size:
        return np.empty((rows, size))
    return np.broadcast_to(kernel(points, _RULE).reshape(rows, -1), (rows, size))


@contextmanager
def _limited(seconds: float) -> Iterator[None]:
    """Raise TimeoutError after so much processor time, where the platform has a timer for it."""
    if not hasattr(signal, "setitimer") or threading.current_thread() != threading.main_thread():
        yield
        return

    def expire(*_: Any) -> None:
        raise TimeoutError

    before = signal.signal(signal.SIGVTALRM, expire)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 0.1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
