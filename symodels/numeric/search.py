"""The search of a whole box: every regime, every choice of the integers, many starts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from symodels.numeric import restarts, sampling
from symodels.numeric.checks import holds
from symodels.numeric.descents import Ends, descend_all, placed
from symodels.numeric.edges import inside_singular_faces, pushed_outwards
from symodels.numeric.found import Candidate, Found, Start, Steps, Whole, run_together, whole
from symodels.numeric.local import descend
from symodels.numeric.point import Point
from symodels.numeric.program import Piece, Program
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.sampling import FAR

#: The most choices of the integers that are all tried, with and without other decisions.
MAX_CHOICES, MAX_PURE_CHOICES = 200, 200_000
_MAX_REGIMES = 200
_SAMPLES = (2048, 2048, 768, 128)
_STARTS = 16


class Search:
    """Samples a box, descends from the valleys of each regime and choice, and restarts nearby.

    Attributes
    ----------
    found : list of Candidate
        The distinct feasible ends of the descents, best first.
    exhaustive : bool
        Whether every choice of the integers and every sampled regime had a descent.
    unfinished : bool
        Whether new valleys were still turning up when the search stopped.
    nearest : Point or None
        The least infeasible sample at which the objective is defined.
    waiting : array
        The samples that had no descent, the most promising first.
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
        self._each_choice, self.unfinished, self.descents = self.exhaustive, False, 0
        self.waiting: Array = np.empty(0, dtype=int)
        self.known = Found()
        self._tried: set[tuple[Whole, Whole]] = set()
        self._crossed: set[Candidate] = set()

    @property
    def runs_away(self) -> bool:
        """Whether the best descent fell far below every sample without coming to a floor."""
        deep = [c for c in self.found[:1] if c.value < -1e7 * self.typical]
        return any(
            not c.settled or np.abs(c.point.gradient * c.x).sum() > 1e11 * c.size for c in deep
        )

    def piece(self, choice: Array | Sequence[int], sides: Array | None = None) -> Piece:
        """One regime and choice of integers, or one of each for every point of a batch.

        Without `sides` the regime is yet to be `located`.
        """
        chosen = dict(zip(self.integers, np.array(choice, dtype=float).T, strict=True))
        values = {**self.values, **chosen}
        flags = np.zeros(len(self.program.guards)) if sides is None else sides.astype(float)
        return Piece(self.program, values, flags, self.lo, self.hi, self.rule, self.typical)

    def located(self, choice: Array, x: Array) -> Piece:
        """The regimes that the points are in."""
        return self.piece(choice).located(x)

    def samples(self, *, in_order: bool = True) -> tuple[Array, Array, Array]:
        """The integers and the other decisions of each sample, and the samples' neighbours."""
        size = _SAMPLES[min(self.program.depth + bool(self.program.moments), 3)] * (
            1 + (len(self.lo) > 3)
        )
        lo, hi = (bounds.clip(-FAR, FAR) for bounds in self.box)
        ordered = self.program.ordered if in_order else ()
        if self._each_choice:
            choices = np.array(list(product(*self.integers.values())), dtype=float)
            each = max(size // len(choices), size // 16) if len(lo) else 1
            x, near = sampling.sample(lo, hi, each, ordered)
            if len(choices) > 1:
                near = near[:, None] + each * np.arange(len(choices))[:, None]
                x, near = np.tile(x, (len(choices), 1)), near.reshape(-1, len(choices) * each)
            return np.repeat(choices, each, axis=0), x, near
        ranges, size = list(self.integers.values()), size * (2 if len(lo) else 16)
        lo, hi = np.append(lo, [0] * len(ranges)), np.append(hi, [*map(len, ranges)])
        both, near = sampling.sample(lo, hi, size, ordered)
        x, places = np.hsplit(both, [len(self.lo)])
        places = np.minimum(places // 1, hi[len(self.lo) :] - 1)
        return [r.start for r in ranges] + places * [r.step for r in ranges], x, near

    def run(self, starts: tuple[Array, Array] | None = None) -> None:
        """Search the box, or only descend from the given integers and other decisions."""
        run_together([self.steps() if starts is None else self.only_from(*starts)])

    def only_from(self, choice: Array, x: Array) -> Steps:
        """A descent from each of these points, and on across the boundaries that they meet."""
        yield from self._leave_singular_faces(*_few(choice, x))
        starts = self._starts(choice, x, np.arange(len(x))[None])
        left = self.starts_at(choice[self.waiting], x[self.waiting]) if len(self.waiting) else []
        yield from self.descend(starts + left, thorough=True)
        yield from self._cross_boundaries()

    def steps(self) -> Steps:
        """The whole search, for `run_together`."""
        yield from self.opening()
        yield from self.closing()

    def opening(self) -> Steps:
        """The descents from samples, across boundaries and along the integers."""
        # The samples are drawn twice, since a whole batch would hold them while it waits.
        yield from self._leave_singular_faces(*_few(*self.samples()[:2]))
        yield from self.descend(self._starts(*self.samples()), thorough=True)
        yield from self._cross_boundaries()
        if self.integers and self.found:
            yield from self._step_integers()
            yield from self._try_nearby_integers()
            yield from self._cross_boundaries()

    def closing(self) -> Steps:
        """The restarts, and a last look at the slopes that lead out of the box."""
        if not (self.found and len(self.lo)):
            return
        first = self.found[0]
        yield from restarts.explore(self)
        if self.found[0].merit < first.merit - 1e-9 * first.size:
            yield from self._step_integers()
            yield from self._cross_boundaries()
        first = self.found[0]
        ties = (c for c in self.found if c.merit <= first.merit + 1e-14 * first.size)
        inmost = min(ties, key=lambda c: np.count_nonzero((c.x <= self.lo) | (c.x >= self.hi)))
        if point := (yield from pushed_outwards(inmost.point)):
            self.found.remove(inmost)
            self.found.insert(0, Candidate.at(point, inmost.choice, first.merit))
            self.found[0].pushed = True

    def starts_at(self, choice: Array, x: Array) -> list[Start]:
        """A start for each point that can be made feasible, in the regime where it lands."""
        piece, x, distance = placed(self.piece(choice), x)
        return _listed(choice, piece, x, np.flatnonzero(distance < 1e-6))

    def _leave_singular_faces(self, choice: Array, x: Array) -> Steps:
        self.lo, self.hi = yield from inside_singular_faces(self.piece(choice), x)

    def _starts(self, choice: Array, x: Array, near: Array) -> list[Start]:
        piece, x, distance = placed(self.piece(choice), x)
        merit = np.add(*piece.doubtful_value(x))
        defined = np.flatnonzero(np.isfinite(merit))
        if not len(defined):
            return []
        closest = defined[distance[defined].argmin()]
        self.nearest = Point(piece.take(closest), x[closest].copy())
        usable = defined[distance[defined] < 1e-6]
        if not len(usable):
            chosen = defined[np.argsort(distance[defined], kind="stable")[: 8 * bool(len(self.lo))]]
            return _listed(choice, piece, x, chosen)
        self.typical = float(np.partition(np.abs(merit[usable]), k := len(usable) // 10)[k])
        usable = usable[np.argsort(merit[usable])]
        keys = [
            *piece.sides.T,
            *choice.T[: choice.shape[1] * (self.exhaustive and len(self.lo) > 0)],
        ]
        group, members = sampling.grouped(keys, usable, len(x))
        limit = _MAX_REGIMES + MAX_CHOICES * bool(self.integers)
        self.exhaustive &= len(members) <= limit
        effort = max(_STARTS, 3 * len(self.lo))
        most = max(1 + (len(members) <= 60), min(effort, 3 * effort // len(members)))
        is_valley = sampling.valleys(near, np.where(group < 0, np.inf, merit), group)
        dimensions = len(self.lo) + len(self.integers) * (not self._each_choice)
        parts = [sampling.promising(m, is_valley, most, dimensions) for m in members[:limit]]
        group[chosen := np.concatenate(parts)] = -1
        left = usable[group[usable] >= 0]
        self.waiting = np.concatenate([left[is_valley[left]], left[~is_valley[left]][:400:2]])
        return _listed(choice, piece, x, chosen)

    def descend(
        self, starts: Sequence[Start], rule: Rule | None = None, *, thorough: bool = False
    ) -> Steps:
        """Descend from the starts, refine the quadrature as far as needed, and record the ends.

        If `thorough`, SLSQP is also given the starts that could not be made feasible.
        """
        if not starts:
            return
        choices, sides, x = zip(*starts, strict=True)
        self._tried.update(zip(choices, sides, strict=True))
        self.descents += len(starts)
        piece = replace(self.piece(np.array(choices), np.array(sides)), rule=rule or self.rule)
        ends: Ends = yield descend_all, piece, np.array(x)
        merits, finer, stalled = ends.value + ends.doubt, Found(), Found()
        ranks = np.where(ends.feasible & np.isfinite(merits), merits, np.inf)
        order = np.argsort(ranks, kind="stable").tolist()
        least = min([ranks[order[0]], *(c.merit for c in self.found[:1])])
        hopeless = ends.value - ends.doubt > least + ends.size
        coarse = ~holds("quadrature_error", 10 * ends.error) & ~hopeless
        coarse &= piece.rule.level < self.program.finest
        for i in order:
            if not (math.isfinite(ends.value[i]) and (ends.feasible[i] or thorough)):
                continue
            seen = (
                a[i]
                for a in (ends.value, ends.size, ends.unit, ends.active, ends.settled, ends.flat)
            )
            new = Candidate(piece, i, ends.x[i], choices[i], sides[i], float(merits[i]), *seen)
            kept = finer if coarse[i] and new.settled else self.known if new.settled else stalled
            if not (self.known.covers(new) or kept.covers(new)) and (
                kept is not self.known or math.isfinite(new.merit)
            ):
                kept.add(new)
        self.found = self.known.ranked()
        self._finish(stalled.ranked(), ends.feasible, thorough)
        again = [(c.choice, c.sides, c.x) for c in finer.ranked()]
        yield from self.descend(again, piece.rule.finer())

    def _finish(self, stalled: list[Candidate], feasible: Array, thorough: bool) -> None:
        """Give SLSQP the best of the descents that did not settle, and each regime's best."""
        for rank, candidate in enumerate(stalled):
            group = self.known.groups.get((candidate.choice, candidate.sides), [])
            if self.runs_away:
                break
            leads = all(candidate.merit < other.merit for other in group)
            best = not self.found or candidate.merit < self.found[0].merit
            if (
                best
                or rank < (_STARTS if thorough else 2)
                or (leads and rank < 4 * _STARTS * thorough)
            ):
                self._keep(descend(candidate.point.piece, candidate.x), candidate.choice)
            elif feasible[candidate.index] and leads and math.isfinite(candidate.merit):
                self.known.add(candidate)
        self.found = self.known.ranked() if stalled else self.found

    def _keep(self, point: Point, choice: Whole) -> None:
        """Record the end of SLSQP's descent, after refining the quadrature as far as it needs."""
        while point.finite and point.feasibility < 1e-6:
            new = Candidate.at(point, choice, float(np.add(*point.piece.doubtful_value(point.x))))
            if self.known.covers(new):
                return
            rule = point.piece.rule
            hopeless = self.found and 2 * point.value - new.merit > self.found[0].merit + point.size
            if (
                rule.level >= self.program.finest
                or hopeless
                or holds("quadrature_error", 10 * point.quadrature_error(rule.level + 1))
            ):
                if math.isfinite(new.merit):
                    self.known.add(new)
                    self.found = self.known.ranked()
                return
            point = descend(replace(point.piece, rule=rule.finer()), point.x)

    def neighbours(self, sides: Whole, k: int) -> list[Whole]:
        """The regimes across guard number `k`."""
        others = {-1, 1, self.program.owners[k]} - {sides[k]}
        return [(*sides[:k], side, *sides[k + 1 :]) for side in sorted(others)]

    def _cross_boundaries(self) -> Steps:
        """Follow descents that ended on a boundary, and enter the regimes that no sample hit."""
        stated, guards = len(self.program.equations), range(len(self.program.guards))
        for _ in range(_MAX_REGIMES * bool(guards)):
            # With many guards, each source has many neighbours.
            leading = self.found[: max(4, 4 * _STARTS * 4 // max(4, len(guards)))]
            sources = [c for c in leading if c not in self._crossed]
            if not sources:
                return
            starts = []
            for source in sources:
                self._crossed.add(source)
                rank = leading.index(source)
                for k in guards:
                    for sides in self.neighbours(source.sides, k):
                        untried = (source.choice, sides) not in self._tried and rank < _STARTS
                        if untried or source.active[stated + k]:
                            self._tried.add((source.choice, sides))
                            starts.append((source.choice, sides, source.x))
            yield from self.descend(starts)

    def _step_integers(self) -> Steps:
        """Pattern search from the best choice, with the other decisions solved at each step."""
        ranges, seen = list(self.integers.values()), set[Whole]()
        moves = [m for m in product((0, 1, -1), repeat=min(len(ranges), 3)) if any(m)]
        if len(ranges) > 3:
            eye = np.eye(len(ranges), dtype=int)
            swaps = (a - b for a, b in product(eye, eye) if (a != b).any())
            moves = list(map(whole, [*eye, *-eye, *swaps]))
        stride = int(bool(ranges))
        while stride and len(seen) < 2000:
            best, starts = self.found[0], []
            for move in moves:
                steps = zip(best.choice, move, ranges, strict=True)
                choice = tuple(min(max(n + m * stride * r.step, r[0]), r[-1]) for n, m, r in steps)
                if choice not in seen:
                    seen.add(choice)
                    sides = whole(self.located(np.array(choice), best.x).sides)
                    starts += [(choice, s, best.x) for s in dict.fromkeys([best.sides, sides])]
            yield from self.descend(starts)
            stride = 2 * stride if self.found[0].merit < best.merit else stride // 2

    def _try_nearby_integers(self) -> Steps:
        """Try all choices around the best, since a constraint can block every single step."""
        most = MAX_CHOICES // 3 if len(self.lo) else MAX_PURE_CHOICES // 4
        half = int((most ** (1 / len(self.integers)) - 1) / 2)
        for _ in range(10 * (half > 0 and self.choices > most and not self.exhaustive)):
            best, window = self.found[0], {}
            for (name, span), n in zip(self.integers.items(), best.choice, strict=True):
                first = max(0, span.index(n) - half)
                window[name] = span[first : first + 2 * half + 1]
            nearby = Search(self.program, self.values, self.box, window, self.rule)
            yield from nearby.steps()
            if not nearby.found or nearby.found[0].merit >= best.merit - 1e-9 * best.size:
                return
            self.known.add(nearby.found[0])
            self.found = self.known.ranked()
            yield from self._step_integers()


def _few(choice: Array, x: Array) -> tuple[Array, Array]:
    few = np.arange(0, len(x), max(1, len(x) // 23))
    return choice[few], x[few]


def _listed(choice: Array, piece: Piece, x: Array, chosen: Array) -> list[Start]:
    sides = piece.sides[chosen] if piece.sides.ndim > 1 else np.empty((len(chosen), 0))
    choices, regimes = (map(tuple, a.astype(int).tolist()) for a in (choice[chosen], sides))
    return list(zip(choices, regimes, x[chosen], strict=True))
