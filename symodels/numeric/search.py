"""The search of a whole box: every regime, every choice of the integers, many starts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from symodels.numeric.checks import holds
from symodels.numeric.local import descend, restore
from symodels.numeric.point import Point
from symodels.numeric.program import Piece, Program
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.sampling import FAR, cover, valleys

#: The most choices of the integers that are all tried, with and without other decisions.
MAX_CHOICES, MAX_PURE_CHOICES = 200, 200_000
_MAX_REGIMES = 200
_SAMPLES = (2048, 2048, 768, 128)
_STARTS = 16


@dataclass(frozen=True, eq=False)
class Candidate:
    """Where one descent ended.

    Attributes
    ----------
    choice : tuple of int
        The integer decisions.
    merit : float
        The objective, plus what quadrature and rounding leave in doubt.
    pushed : bool
        Whether it was taken to a bound across a slope too flat to descend.
    """

    point: Point
    choice: tuple[int, ...]
    merit: float
    pushed: bool = False

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(self.point.piece.sides.astype(int).tolist())

    def coincides(self, other: Candidate) -> bool:
        apart = np.abs(self.point.x - other.point.x) > 1e-5 * self.point.unit
        return self.choice == other.choice and not apart.any()


class Search:
    """Samples a box, then descends from the valleys of each regime and each choice of integers.

    Attributes
    ----------
    found : list of Candidate
        The distinct feasible ends of the descents, best first.
    exhaustive : bool
        Whether every choice of the integers and every sampled regime had a descent.
    nearest : Point or None
        The least infeasible sample at which the objective is defined.
    """

    def __init__(
        self,
        program: Program,
        values: Mapping[str, float],
        box: tuple[Array, Array],
        integers: Mapping[str, range],
        rule: Rule,
    ) -> None:
        self.program, self.values, self.integers, self.rule = program, values, integers, rule
        self.lo, self.hi = (bounds.clip(-FAR, FAR) for bounds in box)
        self.found: list[Candidate] = []
        self.nearest: Point | None = None
        #: The objective's magnitude among the better samples.
        self.box, self.typical = box, 0.0
        self.choices = math.prod(map(len, integers.values()))
        self.exhaustive = self.choices <= (MAX_CHOICES if program.names else MAX_PURE_CHOICES)
        self._tried: set[tuple[tuple[int, ...], tuple[int, ...]]] = set()

    def piece(self, choice: Array | Sequence[int], sides: Array | Sequence[int]) -> Piece:
        """One regime and choice of integers, or one of each for every point of a batch."""
        chosen = dict(zip(self.integers, np.array(choice, dtype=float).T, strict=True))
        values, flags = {**self.values, **chosen}, np.array(sides, dtype=float)
        return Piece(self.program, values, flags, self.lo, self.hi, self.rule, self.typical)

    def located(self, choice: Array, x: Array) -> Piece:
        """The regimes that the points are in."""
        unknown = self.piece(choice, np.zeros(len(self.program.guards)))
        return replace(unknown, sides=unknown.sides_at(x))

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """The integers and the other decisions of each sample."""
        size = _SAMPLES[min(self.program.depth, 3)] * (1 + (len(self.lo) > 3))
        if self.exhaustive:
            choices = np.array(list(product(*self.integers.values())), dtype=float)
            x = cover(
                self.lo, self.hi, max(size // len(choices), size // 16) if len(self.lo) else 1
            )
            return np.repeat(choices, len(x), axis=0), np.tile(x, (len(choices), 1))
        ranges = list(self.integers.values())
        lo, hi = np.append([0] * len(ranges), self.lo), np.append([*map(len, ranges)], self.hi)
        places, x = np.hsplit(cover(lo, hi, size * (2 if len(self.lo) else 16)), [len(ranges)])
        places = np.minimum(places // 1, hi[: len(ranges)] - 1)
        return [r.start for r in ranges] + places * [r.step for r in ranges], x

    def run(self) -> None:
        self._avoid_singular_faces()
        starts = self._starts()
        for choice, sides, x in starts:
            self._descend(choice, sides, x)
        self._cross_boundaries()
        if self.integers and self.found:
            self._step_integers()
            self._try_nearby_integers()
            self._cross_boundaries()
        if self.found:
            self._push_outwards()

    def _avoid_singular_faces(self) -> None:
        """Move in by a hair each bound on which the objective or its gradient is undefined."""
        choice, x = (part[:: max(1, len(part) // 23)] for part in self.samples)

        def defined(i: int, bound: float) -> int:
            face = np.where(np.arange(x.shape[1]) == i, bound, x)
            value, gradient = self.located(choice, face).first(face)
            return int(np.sum(np.isfinite(value) & np.isfinite(gradient).all(axis=1)))

        for i, width in enumerate(self.hi - self.lo):
            for bounds, inward in ((self.lo, 1), (self.hi, -1)):
                moved = bounds[i] + inward * 1e-12 * max(abs(bounds[i]), min(width, 1))
                if width and abs(moved) < FAR / 2 and defined(i, bounds[i]) < defined(i, moved) / 2:
                    bounds[i] = moved

    def _starts(self) -> list[tuple[tuple[int, ...], tuple[int, ...], Array]]:
        choice, x = self.samples
        x, stated = x.clip(self.lo, self.hi), len(self.program.equations)
        distance = np.zeros(len(x))
        if stated:
            x = restore(self.located(choice, x), x, stated)[0]
        piece = self.located(choice, x)
        if stated:
            distance = restore(piece, x, stated, steps=0)[1]
        merit = np.add(*piece.doubtful_value(x))
        defined = np.flatnonzero(np.isfinite(merit))
        if not len(defined):
            return []
        closest = defined[np.argsort(distance[defined], kind="stable")]
        self.nearest = Point(self.piece(choice[closest[0]], piece.sides[closest[0]]), x[closest[0]])
        usable = defined[distance[defined] < 1e-6]
        chosen = closest[: 8 * bool(len(self.lo))]
        if len(usable):
            self.typical = float(np.quantile(np.abs(merit[usable]), 0.1))
            usable = usable[np.argsort(merit[usable], kind="stable")]
            apart = self.exhaustive and len(self.lo) > 0
            keys = np.hstack([piece.sides, choice[:, : choice.shape[1] * apart]])[usable]
            _, firsts, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            limit = _MAX_REGIMES + MAX_CHOICES * bool(self.integers)
            self.exhaustive &= len(firsts) <= limit
            most = max(1 + (len(firsts) <= 60), min(_STARTS, 3 * _STARTS // len(firsts)))
            places = np.hstack([choice, x])
            groups = (usable[group.ravel() == k] for k in np.argsort(firsts)[:limit])
            chosen = np.concatenate([g[valleys(places[g], merit[g], most)] for g in groups])
        return [(_whole(choice[i]), _whole(piece.sides[i]), x[i]) for i in chosen]

    def _descend(self, choice: tuple[int, ...], sides: tuple[int, ...], x: Array) -> None:
        self._tried.add((choice, sides))
        self._keep(descend(self.piece(choice, sides), x), choice)

    def _keep(self, point: Point, choice: tuple[int, ...]) -> Candidate | None:
        """Record the end of a descent, after refining the quadrature as far as it needs."""
        while point.finite and point.feasibility < 1e-6:
            new = Candidate(point, choice, float(np.add(*point.piece.doubtful_value(point.x))))
            rule = point.piece.rule
            twins = [c for c in self.found if c.sides == new.sides and c.coincides(new)]
            if any(
                twin.point.settled and twin.merit <= new.merit + 1e-9 * point.size for twin in twins
            ):
                return twins[0]
            hopeless = self.found and 2 * point.value - new.merit > self.found[0].merit + point.size
            if (
                rule.level < self.program.finest
                and not hopeless
                and not holds("quadrature_error", 10 * point.quadrature_error(rule.level + 1))
            ):
                point = descend(replace(point.piece, rule=rule.finer()), point.x)
            elif math.isfinite(new.merit):
                others = [c for c in self.found if c not in twins]
                self.found = sorted([*others, new], key=lambda c: c.merit)
                return new
            else:
                break
        return None

    def _enter(self, choice: tuple[int, ...], sides: tuple[int, ...], x: Array) -> None:
        """Descend from the point of a regime that is nearest to `x`, if there is one."""
        self._tried.add((choice, sides))
        moved, distance = restore(self.piece(choice, sides), x[None])
        if distance[0] < 1e-6:
            self._descend(choice, sides, moved[0])

    def neighbours(self, sides: tuple[int, ...], k: int) -> list[tuple[int, ...]]:
        """The regimes across guard number `k`."""
        others = {-1, 1, self.program.owners[k]} - {sides[k]}
        return [(*sides[:k], side, *sides[k + 1 :]) for side in sorted(others)]

    def _cross_boundaries(self) -> None:
        """Follow descents that ended on a boundary, and enter the regimes that no sample hit."""
        stated, done = len(self.program.equations), set[Candidate]()
        for _ in range(_MAX_REGIMES * bool(self.program.guards)):
            waiting = [c for c in self.found[: 4 * _STARTS] if c not in done]
            if not waiting:
                return
            done.add(source := waiting[0])
            for k in range(len(source.sides)):
                for sides in self.neighbours(source.sides, k):
                    untried = (source.choice, sides) not in self._tried and len(done) <= _STARTS
                    if untried or source.point.active[stated + k]:
                        self._enter(source.choice, sides, source.point.x)

    def _step_integers(self) -> None:
        """Pattern search from the best choice, with the other decisions solved at each step."""
        ranges, seen = list(self.integers.values()), set[tuple[int, ...]]()
        moves = [m for m in product((0, 1, -1), repeat=min(len(ranges), 3)) if any(m)]
        if len(ranges) > 3:
            eye = np.eye(len(ranges), dtype=int)
            swaps = (a - b for a, b in product(eye, eye) if (a != b).any())
            moves = list(map(_whole, [*eye, *-eye, *swaps]))
        stride = 1
        while stride and len(seen) < 2000:
            best = self.found[0]
            for move in moves:
                steps = zip(best.choice, move, ranges, strict=True)
                choice = tuple(min(max(n + m * stride * r.step, r[0]), r[-1]) for n, m, r in steps)
                if choice not in seen:
                    seen.add(choice)
                    sides = self.located(np.array(choice), best.point.x).sides
                    for regime in dict.fromkeys([best.sides, _whole(sides)]):
                        self._enter(choice, regime, best.point.x)
            stride = 2 * stride if self.found[0].merit < best.merit else stride // 2

    def _try_nearby_integers(self) -> None:
        """Try all choices around the best, since a constraint can block every single step."""
        most = MAX_CHOICES // 3 if len(self.lo) else MAX_PURE_CHOICES // 4
        half = int((most ** (1 / len(self.integers)) - 1) / 2)
        for _ in range(10 * (half > 0 and self.choices > most and not self.exhaustive)):
            best, window = self.found[0], {}
            for (name, span), n in zip(self.integers.items(), best.choice, strict=True):
                first = max(0, span.index(n) - half)
                window[name] = span[first : first + 2 * half + 1]
            nearby = Search(self.program, self.values, self.box, window, self.rule)
            nearby.run()
            if not nearby.found or nearby.found[0].merit >= best.merit - 1e-9 * best.point.size:
                return
            self.found.insert(0, nearby.found[0])
            self._step_integers()

    def _push_outwards(self) -> None:
        """Take the best point to a bound if it only stalled on an ever flatter slope."""
        for i in range(len(self.lo) + 1):
            best = self.found[0]
            x = best.point.x
            if i < len(x):
                ends = [np.where(np.arange(len(x)) == i, b, x) for b in (self.lo, self.hi)]
            else:
                # Times that are tied together can only grow together.
                endless = np.abs(x) * (np.where(x > 0, self.hi, -self.lo) >= FAR)
                longest = endless.max(initial=1e-300)
                ends = [np.where(endless > 1e-3 * longest, x * k, x) for k in (1e-9, FAR / longest)]
            for there, back in (ends, ends[::-1]):
                if _levels_off(best.point, there.clip(self.lo, self.hi), back):
                    pushed = Point(best.point.piece, there.clip(self.lo, self.hi))
                    self.found[0] = Candidate(pushed, best.choice, best.merit, True)


def _levels_off(point: Point, there: Array, back: Array) -> bool:
    """Whether the objective falls all the way from `back` to `there`, if too slowly to see."""
    piece, move, slack = point.piece, there - point.x, 1e-14 * point.size
    if not move.any() or not piece.value(there) <= point.value + slack:
        return False
    move *= 1e-9 / (np.abs(move) / point.unit).max()
    slope, pushed = point.gradient @ move, Point(piece, there)
    bowl = slope + move @ point.hessian @ move > 0
    flat = piece.value(back) <= point.value + 100 * slack
    return slope <= 0 and not (flat or bowl) and pushed.finite and pushed.feasibility < 1e-9


def _whole(numbers: Array) -> tuple[int, ...]:
    return tuple(int(number) for number in numbers)
