"""A seeded search for counterexamples, which counts one only once mpmath confirms it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.numeric import precise
from symodels.numeric.kernel import Kernel, select
from symodels.numeric.runtime import Array, Rule
from symodels.proofs.cases import exact
from symodels.proofs.domain import divergence
from symodels.proofs.patience import limited
from symodels.proofs.points import RULE, Points, Sampler, columns
from symodels.proofs.region import Range, Region

DIGITS = 50
SEED = 0
#: The processor time that one confirmation may take, in seconds.
PATIENCE = 60

#: The most points that a search draws, and those of a short one.
POINTS, FEW_POINTS = 2000, 40

_BATCH_ENDS = (0, FEW_POINTS, 300, 1000, POINTS)
#: How many alarms mpmath looks into, by the nesting of the integrals: steady ones, and others.
_CHANCES = ((300, 40), (16, 4), (6, 2))
_ALARM = 1e-9
_ROUNDS, _CLIMBERS = 30, 10


class Test(NamedTuple):
    """How the values of some expressions can break a claim.

    `rough` gives each column of floats a relative violation. `exact` gives mpmath's values a
    figure that is negative if they break the claim. If the test is `graded`, `rough` also says
    how near a point comes to failing, and the search climbs from the nearest.
    """

    rough: Callable[[Array], Array]
    exact: Callable[[list[Any]], Any]
    graded: bool = False


@dataclass(frozen=True)
class SearchEnd:
    """The end of a search. A `point` without `values` is a violation that was not confirmed."""

    tried: int
    ranges: dict[sp.Symbol, Range]
    point: dict[sp.Symbol, Any] | None = None
    values: list[Any] | None = None
    figure: Any = None


class _Unclear(Exception):
    """mpmath can neither confirm an alarm nor clear it."""


class Refuter:
    """Looks for a point of a region at which some expressions fail a test."""

    def __init__(self, region: Region, exprs: Sequence[sp.Expr], test: Test) -> None:
        self.exprs, self.test = [exact(region.concrete(expr)) for expr in exprs], test
        self.sampler = Sampler(region, self.exprs)
        self._values = Kernel(self.exprs)

    def run(self, thorough: bool = False, limit: int = POINTS, proved: bool = False) -> SearchEnd:
        """Only the points at which the claim was seen to hold count as tried.

        A `thorough` search tries a few points in mpmath, even if floats see nothing at them.
        Against what is `proved`, the search ends with the first points that it can judge, and
        an alarm that rounding or quadrature explains is ignored.
        """
        random, tried, doubt = np.random.RandomState(SEED), 0, None
        sampler = self.sampler
        chances = list(_CHANCES[min(max(self._values.depth, sampler.nesting), 2)])
        if sampler.equations:  # each point then takes many evaluations
            limit = min(limit, _BATCH_ENDS[2 if sampler.nesting > 1 else 3])
        for points, size in self._batches(random, limit, self.test.graded and not proved):
            passed, steady, shaky = self._sorted(points, size)
            quiet = passed[: 2 if thorough and not tried and not len(steady) else 0]
            tried += len(passed)
            for kind, order in enumerate((steady, shaky[: 0 if proved and tried else None], quiet)):
                for i in order:
                    point = {name: float(column[i]) for name, column in points.items()}
                    try:
                        if kind < 2:
                            chances[kind] -= 1
                        if kind == 1 and chances[1] < 0:
                            break
                        if kind == 0 and chances[0] < 0:
                            raise _Unclear
                        with limited((PATIENCE, PATIENCE / 10, 2)[kind]):
                            confirmed = self._confirm(point)
                    except (_Unclear, TimeoutError) as error:
                        late = isinstance(error, TimeoutError)
                        if kind == 0 or (kind == 1 and not proved and not late):
                            doubt = doubt or {x: point[x.name] for x in sampler.symbols}
                        if late and kind == 0:
                            return SearchEnd(tried, sampler.ranges, doubt)
                        if late:
                            break
                        continue
                    if confirmed:
                        return SearchEnd(tried, sampler.ranges, *confirmed)
                    tried += kind < 2
            if proved and tried:
                break
        return SearchEnd(tried, sampler.ranges, doubt)

    def _batches(
        self, random: np.random.RandomState, limit: int, climb: bool
    ) -> Iterator[tuple[Points, int]]:
        points, size = Points(), 0
        for first, last in pairwise(end for end in _BATCH_ENDS if end <= limit):
            points, size = self.sampler(random, last - first)
            yield points, size
        if climb and size and self.sampler.continuous and limit > FEW_POINTS:
            yield self._climbed(random, points, size)

    @np.errstate(all="ignore")
    def _climbed(
        self, random: np.random.RandomState, points: Points, size: int
    ) -> tuple[Points, int]:
        """The points nearest to failing, improved in ever smaller steps.

        A bound that is a little too bold fails only near the optimum, where few draws fall. The
        steps are random, since the formulas may jump and the region may be thin.
        """
        scores = self._judged(points, size, RULE)[1]
        for radius in np.geomspace(0.5, 1e-6, _ROUNDS):
            best = np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable")[:_CLIMBERS]
            points, scores = select(points, best), scores[best]
            more, count = self.sampler.around(random, points, _CLIMBERS, radius)
            if count:
                points = {name: np.append(column, more[name]) for name, column in points.items()}
                scores = np.append(scores, self._judged(more, count, RULE)[1])
        best = np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable")[:2]
        return select(points, best), len(best)

    def _judged(self, points: Points, size: int, rule: Rule) -> tuple[Array, Array]:
        values = columns(self._values, points, size, rule)
        usable = np.isfinite(values).all(axis=0)
        return values, np.where(usable, self.test.rough(np.where(usable, values, 0.0)), np.nan)

    @np.errstate(all="ignore")
    def _sorted(self, points: Points, size: int) -> tuple[Array, Array, Array]:
        """The points that pass, the alarms that are steady, and those that are not.

        A steady alarm survives finer quadrature and a change in the inputs' last digits.
        """
        if not size:
            return np.arange(0), np.arange(0), np.arange(0)
        violation = self._judged(points, size, RULE)[1]
        passed, alarms = np.flatnonzero(violation <= _ALARM), np.flatnonzero(violation > _ALARM)
        if not len(alarms):
            return passed, alarms, alarms
        again = select(points, alarms)
        level = 3 if self._values.depth < 2 else 2
        values, violation = self._judged(again, len(alarms), Rule(level))
        for i, name in enumerate(self.sampler.continuous):
            again[name] = again[name] * (1 + (3 + i) * 1e-15)
        others, other = self._judged(again, len(alarms), Rule(level + 1))
        cleared = other <= _ALARM
        steady = np.abs(other - violation) < 0.01 * other
        steady &= np.abs(others - values).max(axis=0) < 1e-4 * np.abs(values).max(axis=0)
        steady &= ~cleared
        # The first clear violation is taken, since the largest could hang on rounding.
        order = np.argsort(other[steady] <= 1e-2, kind="stable")
        return np.append(passed, alarms[cleared]), alarms[steady][order], alarms[~steady & ~cleared]

    def _confirm(
        self, point: dict[str, float]
    ) -> tuple[dict[sp.Symbol, Any], list[Any], Any] | None:
        """None if the claim holds there. Rounding changes with the precision; a fault does not."""

        def judged(digits: int) -> tuple[list[Any], Any, bool]:
            with precise.working(digits):
                values = [precise.evaluate(expr, at or {}) for expr in self.exprs]
                if not all(isinstance(value, mp.mpf) and mp.isfinite(value) for value in values):
                    raise _Unclear
                figure = self.test.exact(values)
                return (
                    values,
                    figure,
                    figure < -max(map(abs, values)) * mp.mpf(10) ** (-digits // 2),
                )

        if divergence(self.sampler.region, point):
            raise _Unclear
        try:
            with precise.working(DIGITS + precise.GUARD_DIGITS):
                at = self.sampler.precisely(point)
            if at is None:
                raise _Unclear
            values, figure, fails = judged(DIGITS + precise.GUARD_DIGITS)
            # The first is quick; the others are for formulas that cancel many digits.
            for digits in (16, 2 * DIGITS, 16 * DIGITS)[: 2 if self._values.depth else 3]:
                if not fails:
                    return None
                _, again, still = judged(digits)
                if abs(again - figure) <= 1e-6 * abs(figure):
                    return {x: at[x.name] for x in self.sampler.symbols}, values, figure
                fails = digits < DIGITS or (still and abs(again) > 1e-20 * abs(figure))
        except (ArithmeticError, TypeError, ValueError):  # undefined or complex at this point
            raise _Unclear from None
        if fails:
            raise _Unclear
        return None
