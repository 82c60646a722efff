"""What a search found, judged and put into the user's terms."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from symodels.errors import InputError
from symodels.models.own.compiled import Compiled
from symodels.models.own.reading import listed
from symodels.models.own.regimes import condition, is_beaten, regime
from symodels.models.own.result import BySymbol, ModelResult, Optimum
from symodels.models.own.runaway import runaway
from symodels.numeric.checks import LIMITS, Checks, holds
from symodels.numeric.descents import restore
from symodels.numeric.found import Candidate
from symodels.numeric.local import descend
from symodels.numeric.point import Point
from symodels.numeric.runtime import FINEST_LEVEL, Array
from symodels.numeric.search import Search
from symodels.symbolic.phase import brief, level, t

#: The most local optima, and the most regimes, that a result lists.
_MOST = 100


class Judge:
    """Turns a finished search into a result."""

    def __init__(self, compiled: Compiled, search: Search) -> None:
        self.compiled, self.search, self.program = compiled, search, search.program
        self.model, self.names = compiled.declaration, compiled.names
        #: Where the rows of the phases' order, of the guards and of the bounds begin.
        self.orders, self.guards = len(compiled.labels), len(self.program.equations)
        self.bounds = len(self.program.rows)
        self.goal = "profit" if self.model.maximize else "cost"

    def result(self) -> ModelResult:
        search = self.search
        if search.nearest is None:
            raise InputError(
                "the objective is undefined or overflows wherever it was tried. Look for a "
                "division by a value of 0, and for a root or logarithm of something negative, "
                "or narrow the box to where it is defined."
            )
        if not search.found:
            self._require_order(range(self.orders, self.guards))
            return self._nothing_found(search.nearest)
        best = self.best()
        point = best.point
        self._require_order(k for k in range(self.orders, self.guards) if point.active[k])
        if reason := runaway(search, point, self.goal):
            others = self._local_optima(best)
            return ModelResult("unbounded", message=reason, warnings=[reason], local_optima=others)
        x = self._reported(best)
        natural, held = self._bounds_holding(best)
        warnings = [*natural, *self._remarks(best)]
        message = None
        if held:
            message = (
                f"Only the box holds this optimum in: {listed(held)}, and the {self.goal} improves "
                "beyond. Widen the range, or if the limit is real, state it in subject_to."
            )
            warnings.insert(0, message)
        others = self._local_optima(best)
        if others:
            warnings.append(
                f"Other local optima were found ({len(others)}); the best of them has {self.goal} "
                f"{others[0].value:.7g}. See local_optima."
            )
        own = self._optimum(best)
        multipliers = dict.fromkeys(self.compiled.labels, 0.0)
        for label, weight in zip(self.compiled.labels, point.multipliers.tolist(), strict=False):
            multipliers[label] += weight
        return ModelResult(
            "at_bound" if held else "optimal",
            value=own.value,
            decisions=self._decisions(best, x),
            checks=self._checks(best, x),
            multipliers=multipliers,
            regime=own.regime,
            regimes=self._regimes(best),
            local_optima=others,
            message=message,
            warnings=warnings,
            point=point,
        )

    def best(self) -> Candidate:
        """The best candidate; of those that tie, the one that needs the fewest excuses."""
        first = self.search.found[0]
        ties = [c for c in self.search.found if c.merit <= first.merit + 1e-10 * first.size][:_MOST]
        ties = [first, *(c for c in ties[1:] if not c.is_void)]
        if first.pushed or len(ties) == 1:
            return first
        return min(
            ties,
            key=lambda c: (
                not c.point.settled,
                bool(self._open_boundaries(c.point)),
                c.point.active[self.bounds :].any(),
                np.sum(
                    c.point.active[self.guards : self.bounds]
                    & (c.point.piece.sides != self.program.owners)
                ),
            ),
        )

    def _decisions(self, candidate: Candidate, x: Array) -> BySymbol:
        values = dict(zip(self.program.names, (x + 0.0).tolist(), strict=True))
        values |= dict(zip(self.search.integers, candidate.choice, strict=True))
        return BySymbol({symbol: values[symbol.name] for symbol in self.compiled.box})

    def _optimum(self, candidate: Candidate) -> Optimum:
        x, value = candidate.x, candidate.value
        if self._is_kept_off(x):
            x = self._snapped(candidate.point)
            value = float(candidate.point.piece.value(x))
        value = self.program.sign * float(value) + 0.0
        return Optimum(
            value, self._decisions(candidate, x), regime(self.program, self.names, candidate.sides)
        )

    def _is_kept_off(self, x: Array) -> bool:
        """Whether the point is on a bound that the search has moved in."""
        search, (lo, hi) = self.search, self.search.box
        return bool((((x <= search.lo) & (x != lo)) | ((x >= search.hi) & (x != hi))).any())

    def _snapped(self, point: Point) -> Array:
        """The point, back on any bound that the search kept a hair away from, if defined there."""
        if not self._is_kept_off(point.x):
            return point.x
        (lo, hi), piece = self.search.box, point.piece
        x = np.where(point.x <= piece.lo, lo, np.where(point.x >= piece.hi, hi, point.x))
        return x if np.isfinite(x).all() and np.isfinite(piece.value(x)) else point.x

    def _reported(self, best: Candidate) -> Array:
        """The optimum, on its own side of any jump, so that rounding cannot lose its value."""
        point, x = best.point, self._snapped(best.point)
        if not self.program.guards:
            return x
        rows = np.flatnonzero(point.active[: self.bounds])
        inward = -1.0 * ((rows >= self.guards) | ~point.rows[2][rows])
        slopes = point.rows[1][rows] * point.unit
        slopes /= np.abs(slopes).sum(axis=1, keepdims=True)
        direction = point.unit * (np.linalg.pinv(slopes) @ inward)
        for step in (0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11, 1e-10):
            moved = (x + step * direction).clip(*self.search.box)
            zero = replace(point.piece, sides=np.sign(point.piece.guards_at(moved)))
            if abs(zero.value(moved) - point.piece.value(x)) <= 1e-8 * point.size:
                return moved
        return x

    def _checks(self, best: Candidate, x: Array) -> Checks:
        rule, finest = best.point.piece.rule, self.program.finest
        fine = Point(replace(best.point.piece, rule=rule.finer()), best.point.x)
        fine = fine if self.program.depth else best.point
        if self.program.depth and not holds("curvature", fine.curvature):
            # Under a singular integrand, the second derivatives' own integrals may diverge.
            fine = Point(replace(fine.piece, differenced=True), fine.x)
        values = best.point.piece.named(x)
        return Checks(
            residual=fine.residual,
            curvature=fine.curvature,
            feasibility=fine.feasibility,
            stock_balance=self.compiled.stock_balance(values, rule, finest),
            quadrature_error=self.quadrature_error(best.point),
        )

    def quadrature_error(self, point: Point) -> float:
        """The change under a far finer rule, which also sees most narrow peaks."""
        level = {0: 0, 1: FINEST_LEVEL, 2: 4}.get(self.program.depth, 0)
        level *= not len(point.piece.rule.mesh)
        return point.quadrature_error(max(level, point.piece.rule.level + 1))

    def _require_order(self, rows: Iterable[int]) -> None:
        """Refuse a phase that runs backwards wherever the user's own constraints hold."""
        for k in rows:
            choice, x, _ = self.search.samples(in_order=False)
            gaps = self.search.located(choice, x).limits(x)[0]
            allowed = (gaps[:, : self.orders] <= 0) | self.program.equations[: self.orders]
            # A limit at all times may well leave a phase no length, as `level >= 0` does a backlog.
            allowed |= np.array(
                [bool(c.free_symbols & {t, level}) for c in self.compiled.labels], bool
            )
            gaps = gaps[allowed.all(axis=1), k]
            if (gaps > 0).any() and not (gaps < 0).any():
                raise InputError(
                    f"{self.compiled.orders[k - self.orders].label} is out of order: with these "
                    "values, ranges and constraints it ends before it starts. A Phase takes its "
                    "earlier time first, whichever end the level is known at."
                )

    def _nothing_found(self, nearest: Point) -> ModelResult:
        broken = [k for k in range(self.guards) if nearest.violations[k] > 1e-6]
        if not broken:
            reason = "No optimum was found, since the derivatives are undefined at every start."
            return ModelResult("inaccurate", message=reason, warnings=[reason])
        names = [
            self.names.text(self.compiled.labels[k])
            if k < self.orders
            else f"the order of {self.compiled.orders[k - self.orders].label}"
            for k in broken
        ]
        message = (
            "No point was found in the box at which the constraints all hold and the objective is "
            f"defined. The nearest one breaks {listed(dict.fromkeys(names))}."
        )
        return ModelResult(
            "infeasible", message=message.replace("1 <= 0", "a constraint that is always false")
        )

    def _needs(self, point: Point, rows: list[int]) -> bool:
        """Whether the point would move without those rows."""
        loose = Point(point.piece, point.x, ignored=tuple(rows))
        moves = (np.abs(loose.step) > 1e-6 * loose.unit).any()
        return bool(moves or loose.residual > max(LIMITS["residual"], 10 * point.residual))

    def _bounds_holding(self, best: Candidate) -> tuple[list[str], list[str]]:
        """Remarks on decisions that rest at 0, and the other bounds that hold the optimum."""
        point, names, box = best.point, self.program.names, np.concatenate(self.search.box)
        fixed = np.tile(self.search.box[0] == self.search.box[1], 2)
        x, natural, held = self._snapped(point), [], []
        for j in np.flatnonzero(point.active[self.bounds :] & ~fixed).tolist():
            i, upper = j % len(names), j >= len(names)
            if not (best.pushed or self._needs(point, [self.bounds + int(j)])):
                continue
            if box[j] == 0 and x[i] == 0 and not upper:
                natural.append(f"{names[i]} rests on its lower bound, 0, which holds it there.")
            elif x[i] != box[j] and not np.isfinite(
                point.piece.value(np.where(x == x[i], box[j], x))
            ):
                held.append(
                    f"{names[i]} nears its bound {box[j]:g}, where the {self.goal} is undefined"
                )
            else:
                held.append(
                    f"{names[i]} is at its {'upper' if upper else 'lower'} bound {box[j]:g}"
                )
        for i, (name, span) in enumerate(self.search.integers.items()):
            n = best.choice[i]
            for side, step in (("lower", -span.step), ("upper", span.step)):
                counted = side == "lower" and n in (0, 1)
                if (
                    len(span) > 1
                    and n + step not in span
                    and not counted
                    and self._improves(best, i, step)
                ):
                    held.append(f"{name} is at its {side} bound {n}")
        return natural, held

    def _improves(self, best: Candidate, i: int, step: int) -> bool:
        """Whether integer number `i` would do better one step on."""
        choice = np.array(best.choice) + step * (np.arange(len(best.choice)) == i)
        piece = replace(self.search.located(choice, best.point.x), rule=best.point.piece.rule)
        x, distance = restore(piece, best.point.x[None])
        if distance[0] > 1e-6:
            return False
        beyond = descend(piece, x[0])
        return (
            beyond.feasibility < 1e-6 and beyond.value < best.point.value - 1e-9 * best.point.size
        )

    def _open_boundaries(self, point: Point) -> list[int]:
        """The guards on whose boundary the point lies, although the value there is worse."""
        found = []
        for k in np.flatnonzero(point.active[self.guards : self.bounds]):
            sides = np.where(np.arange(len(point.piece.sides)) == k, 0, point.piece.sides)
            if (
                not replace(point.piece, sides=sides).value(point.x)
                <= point.value + 1e-8 * point.size
            ):
                found.append(int(k))
        return found

    def _remarks(self, best: Candidate) -> Iterator[str]:
        point = best.point
        for k in range(self.orders, self.guards):
            if point.active[k] and self._needs(point, [k]):
                phase = self.compiled.orders[k - self.orders]
                yield (
                    f"The length of {phase.label} is 0. It would run out of order if it could, "
                    f"so {brief(phase.start)} <= {brief(phase.end)} was imposed."
                )
        strict = [
            self.names.text(c)
            for k, c in enumerate(self.compiled.labels)
            if c.rel_op in "<>" and point.working[k]
        ]
        strict += [
            condition(self.names, self.program.guards[k], best.sides[k], True)
            for k in self._open_boundaries(point)
        ]
        if strict:
            yield (
                f"The optimum is approached but not attained: it lies on the edge of "
                f"{listed(strict)}, which leaves that edge out."
            )
        downhill = point.x - 1e-9 * point.unit * np.sign(point.gradient)
        if not point.settled and np.isnan(point.piece.value(downhill.clip(*self.search.box))):
            yield (
                f"The best point lies on the edge of where the {self.goal} is defined, as where a "
                "root's argument is 0. State that edge as a bound, or in subject_to."
            )
        if point.curvature is not None and abs(point.curvature) < 1e-7:
            yield f"The {self.goal} is flat in some direction, so other plans may do as well."
        if not self.search.exhaustive:
            yield (
                "There are too many regimes or choices of the integers to try them all. They were "
                "sampled, and the best was improved step by step."
            )
        if self.search.unfinished:
            yield (
                f"New valleys were still turning up when the search stopped, after "
                f"{self.search.descents:,} descents, so a better plan may exist. Narrow the "
                "ranges, or ask for a certificate."
            )

    def _regimes(self, best: Candidate) -> list[Optimum]:
        found: dict[str | None, Optimum] = {}
        leaders: dict[tuple[int, ...], Candidate] = {}
        for candidate in [best, *self.search.found] if self.program.guards else ():
            leaders.setdefault(candidate.sides, candidate)
        for candidate in [*leaders.values()][: 4 * _MOST]:
            if candidate.is_void:
                continue
            optimum, sign = self._optimum(candidate), self.program.sign
            if (
                optimum.regime not in found
                or sign * optimum.value < sign * found[optimum.regime].value
            ):
                found[optimum.regime] = optimum
        found.pop(None, None)
        return sorted(found.values(), key=lambda optimum: self.program.sign * optimum.value)

    def _local_optima(self, best: Candidate) -> list[Optimum]:
        kept = [best]
        for candidate in self.search.found[:_MOST]:
            doubt = 1e-3 * (candidate.merit - candidate.value) / candidate.size
            if candidate.flat or not (candidate.settled and holds("quadrature_error", doubt)):
                continue
            twins = (other for other in kept if other is best or other.sides != candidate.sides)
            if any(map(candidate.coincides, twins)) or is_beaten(self.search, candidate):
                continue
            far = self._is_kept_off(candidate.x) or (np.abs(candidate.x) >= 1e6).any()
            if not (
                candidate.is_void or (far and runaway(self.search, candidate.point, self.goal))
            ):
                kept.append(candidate)
        return [self._optimum(candidate) for candidate in kept[1:]]
