"""The proof that no feasible point is lower than a known one, or else a lower point.

With `L` the product of the objective's positive divisors, such as the cycle length, and `v` just
short of the known value, the statement is that ``L*objective - v*L`` is nowhere negative. That
has no pole where `L` is 0.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
import sympy as sp

from symodels.numeric.rigorous.branching import Branching
from symodels.numeric.rigorous.certificate import GAP, Certificate
from symodels.numeric.rigorous.functions import inverse
from symodels.numeric.rigorous.intervals import JUMP, UNDEFINED, Interval, exact
from symodels.numeric.rigorous.proving import obstacle, place
from symodels.numeric.rigorous.scope import OutOfTime
from symodels.numeric.rigorous.shaping import always_divides, divisors, shaped, times, uncancelled
from symodels.numeric.rigorous.task import Boxes, Domain, NoEnclosure, Task, enclose
from symodels.numeric.runtime import Array
from symodels.progress import Work, progress
from symodels.symbolic.nodes import Switch, depth, free, substitute, walk

Point = Mapping[sp.Symbol, float]

_LEVEL = sp.Dummy("level")
#: The share of `GAP` that is aimed at. The rest is for the error of the known value.
_AIM = 0.9
#: Unbounded ranges are first cut at this many times the known point's size.
_FAR = 100
_MOST_TAIL_BOXES = 20_000
#: The rounds for which boxes follow a lower point that no descent improves on.
_PATIENCE = 16


class BoxCase(NamedTuple):
    """An objective to minimise, in the working form, and where."""

    objective: sp.Expr
    domain: Domain


class Best(NamedTuple):
    """The lowest point that is known, in one of the cases.

    Attributes
    ----------
    scale : float
        What the gap is relative to.
    """

    value: float
    scale: float
    case: int
    point: Point


#: Descends from a point of a case, or takes it as it is if it comes with its value. It returns the
#: best point that is known by then.
Improve = Callable[[int, Point, float | None], Best]


@np.errstate(all="ignore")
def certify(
    cases: Sequence[BoxCase],
    best: Best,
    improve: Improve,
    seconds: float,
    began: float | None = None,
) -> Certificate:
    """Bound the least value over all cases, or find a lower point with `improve`.

    The seconds count from now, or from the `time.monotonic` at which the work `began`.
    """
    with progress("certifying, boxes") as work:
        proof = _Proof(best, improve, seconds, (began or time.monotonic()) + seconds, work)
        try:
            return proof.run(cases)
        except NoEnclosure as error:
            return Certificate.refused(str(error))
        except OutOfTime:
            return proof.unfinished(f"the {seconds:g} s ran out")


class _Part:
    """One case: its task, and the search of its finite box or of what lies beyond."""

    def __init__(self, case: BoxCase, deadline: float) -> None:
        self.case, domain = case, case.domain
        small = [x for x, (lo, hi) in domain.box.items() if lo <= 1e-3 and hi >= -1e-3]
        small += [x for x, value in domain.numbers.items() if 0 < abs(value) <= 1e-3]
        target, self.length = uncancelled(shaped(case.objective, domain.numbers), small), sp.S.One
        self.objective = target
        self.stated = Task([target], replace(domain, gaps=(), equations=()), deadline)
        whole, undivided = self.stated.scope(self.stated.box, 1e-3), target
        for base, count in divisors(target).items():
            plain = not depth(base) and not any(isinstance(node, Switch) for node in walk(base))
            least = np.min(whole(base).lo) if plain and free(base) & {*domain.box} else -1
            # A point that has a value must not be multiplied by 0.
            if least > 0 or (least == 0 and always_divides(base, undivided)):
                for _ in range(min(count, 4)):
                    target, self.length = times(target, base), self.length * base
        self.target = target - _LEVEL * self.length
        self.task = Task([self.target], self._domain(0.0), deadline)
        self.search: Branching | None = None

    def _domain(self, level: float) -> Domain:
        return replace(self.case.domain, values={**self.case.domain.values, _LEVEL: level})

    def tail_proofs(self, level: float, point: Point) -> Iterator[list[tuple[Task, Boxes]]]:
        """Other ways to close what lies beyond the finite box, each with all that it needs."""
        deadline, domain = self.task.setting.deadline, self._domain(level)
        if self.length != 1:
            # Multiplied out, a sum of positive terms has become a difference of infinite ones.
            task = Task([self.objective - _LEVEL], domain, deadline)
            yield [(task, _cut(task, point)[1])]
        lengths = self._in_lengths(domain)
        target, domain = lengths or (self.target, domain)
        task = Task([target], domain, deadline)
        if domain.equations:
            # A box cannot slide to its lowest face along an equation, and far out it needs none.
            loose = Task([target], replace(domain, equations=()), deadline)
            near = [(task, _cut(task, point)[0])] if lengths else []
            yield [(loose, _cut(loose, point)[1]), *near]
        if lengths:
            yield [(task, task.box)]

    def _in_lengths(self, domain: Domain) -> tuple[sp.Expr, Domain] | None:
        """The target with each unbounded time as an earlier one plus a length, if there is one.

        Where ``t1 <= T`` and both grow, no box says anything about ``T - t1``.
        """
        box, times, gaps = dict(domain.box), {x: x for x in domain.box}, list(domain.gaps)
        for later, earlier in permutations(domain.box, 2):
            lo, hi = domain.box[later]
            tied = earlier - later in domain.gaps and later not in free(times[earlier])
            if tied and later in box and later not in domain.integers and float(hi) == math.inf:
                length = sp.Dummy(nonnegative=True)
                box = {x: ends for x, ends in box.items() if x != later} | {length: (0, math.inf)}
                times = {x: at.subs(later, times[earlier] + length) for x, at in times.items()}
                gaps += [sp.Rational(lo) - later] if sp.S(lo).is_Rational else []
        if box.keys() == domain.box.keys():
            return None
        [target], gaps, equations = (
            [substitute(expr, times) for expr in exprs]
            for exprs in ([self.target], gaps, domain.equations)
        )
        return target, replace(domain, box=box, gaps=gaps, equations=equations)

    def value_at(self, x: Array, blur: float = 0.0) -> Interval:
        """The objective at a point, or within a relative distance of it."""
        task, reach = self.stated, blur * np.abs(x) * ~self.stated.whole
        scope = task.scope(Boxes((x - reach)[None], (x + reach)[None], task.box.sides), 1e-10)
        return enclose(scope, task.functions[:1], 1)[0, 0]

    def floor(self, level: float) -> float:
        """A lower bound on the objective over the boxes that are still open."""
        if self.search is None:
            return -math.inf
        left = self.search.open
        spans = Boxes(left.origin_lo, left.origin_hi, left.sides)
        least = math.inf
        for first in range(0, len(left.lo), 50_000):
            part = slice(first, first + 50_000)
            share = inverse(self.task.scope(spans.at(part), 1e-3)(self.length).clipped(0.0))
            found = exact(np.float64(level)) + Interval(left.floor[part].clip(max=0), 0.0) * share
            least = min(least, float(found.lo.min()))
        return least


def _cut(task: Task, point: Point) -> tuple[Boxes, Boxes]:
    """The box cut to a finite one around a point, and boxes that cover the rest."""
    box = task.box
    lo, hi = box.lo.copy(), box.hi.copy()
    rest = [box.at(slice(0))]
    for i, x in enumerate(task.symbols):
        ends = [abs(end) for end in (lo[0, i], hi[0, i], point.get(x, 0.0)) if np.isfinite(end)]
        far = 10.0 ** math.ceil(math.log10(_FAR * (max(ends) or 1.0)))
        for near, other, cut in ((hi, 0, far), (lo, 1, -far)):
            if np.isinf(near[0, i]):
                tail = Boxes(lo.copy(), hi.copy(), box.sides)
                near[0, i] = tail[other][0, i] = cut
                rest.append(tail)
    return Boxes(lo, hi, box.sides), Boxes(*map(np.vstack, zip(*rest, strict=True)))


class _Proof:
    def __init__(
        self, best: Best, improve: Improve, seconds: float, deadline: float, work: Work
    ) -> None:
        self.best, self.improve, self.seconds = best, improve, seconds
        self.deadline, self.work = deadline, work
        self.parts: list[_Part] = []
        #: For each case, its finite box and the rest; and whether the finite boxes are closed.
        self.boxes: list[tuple[Boxes, Boxes]] = []
        self.closed = False
        self.doubt: str | None = None

    @property
    def level(self) -> float:
        return self.best.value - _AIM * GAP * self.best.scale

    def run(self, cases: Sequence[BoxCase]) -> Certificate:
        self.parts = [_Part(case, self.deadline) for case in cases]
        self.doubt = self._disagreement()
        # The best point may yet move, but every proof of a tail must start where these boxes end.
        around = self.best.point
        self.boxes = [_cut(part.task, around) for part in self.parts]
        for tail in (False, True):
            for k, part in enumerate(self.parts):
                reason = self._close(k, self.boxes[k][tail])
                if reason and not (tail and self._closes_otherwise(part, around)):
                    return self.unfinished(reason)
            self.closed = True
        return self._bounded(self.level, self.doubt)

    def _close(self, k: int, boxes: Boxes) -> str | None:
        """Search some boxes, again whenever a lower point turns up. Returns what stopped it."""
        part = self.parts[k]
        while True:
            part.task.change(_LEVEL, self.level)
            part.search = search = Branching(part.task, boxes, total=False)
            lower = self._lower(k, search)
            if not isinstance(lower, Best):
                return lower
            self.best, part.search, self.doubt = lower, None, "the last point was not checked"
            self.doubt = self._disagreement()

    def _lower(self, k: int, search: Branching) -> Best | str | None:
        """Run a search until it leads to a point below the best one, or else say what ended it."""
        symbols, due, last = search.task.symbols, 8.0, math.inf
        lowest: tuple[Point, float] | None = None
        for rounds in self._rounds(search):
            if rounds > last:
                break
            if search.witness is not None:
                start = search.witness
            elif search.busy and rounds >= due and search.suspect is not None:
                start, due = search.suspect, 1.5 * rounds
            else:
                continue
            point = dict(zip(symbols, start.tolist(), strict=True))
            if lowest is None and (found := self.improve(k, point, None)).value < self.best.value:
                return found
            if search.witness is not None:
                # No descent settles there, as at the edge of a domain. The boxes go on instead.
                value = float(self.parts[k].value_at(start).hi)
                if lowest is None or value < lowest[1]:
                    lowest = point, value
                due, last = math.inf, min(last, rounds + _PATIENCE)
        if lowest is None:
            return obstacle(search, self.seconds)
        if (found := self.improve(k, *lowest)).value < self.best.value:
            return found
        return f"{place(symbols, np.array([*lowest[0].values()]))} could not be ruled out"

    def _rounds(self, search: Branching) -> Iterator[int]:
        """Step a search while it is busy. Beyond the finite box it gets only so many boxes."""
        rounds = 0
        while search.busy and not (self.closed and search.count > _MOST_TAIL_BOXES):
            before = search.count
            search.step()
            self.work(search.count - before)
            yield (rounds := rounds + 1)

    def _closes_otherwise(self, part: _Part, around: Point) -> bool:
        ways = part.tail_proofs(self.level, around)
        return any(all(self._holds(*step) for step in way) for way in ways)

    def _holds(self, task: Task, boxes: Boxes) -> bool:
        search = Branching(task, boxes, total=False)
        return all(search.witness is None for _ in self._rounds(search)) and search.proved

    def _disagreement(self) -> str | None:
        """Why the known value cannot be trusted, if its enclosure does not bear it out."""
        best, part = self.best, self.parts[self.best.case]
        x = np.array([best.point[symbol] for symbol in part.task.symbols], dtype=float)
        # On a boundary, the last digits decide which side a point is on.
        for blur in (0.0, 1e-12):
            found = part.value_at(x, blur)
            slack = (1 - _AIM) * GAP * best.scale
            if found.lo <= best.value + slack and best.value - slack <= found.hi:
                sure = found.hi <= best.value + slack or found.flaws & JUMP
                if sure and not (found.flaws & UNDEFINED and found.hi == np.inf):
                    return None
                return "the objective cannot be enclosed closely enough at the optimum"
        return "the value that was found is outside the objective's enclosure there"

    def unfinished(self, reason: str) -> Certificate:
        """The certificate of a search that was stopped."""
        if not self.boxes:
            return Certificate.refused(reason, self.work.done)
        if not any(len(tail.lo) for _, tail in self.boxes):
            bound = min(self.level, *(part.floor(self.level) for part in self.parts))
            if bound > -1e100:
                return self._bounded(bound, reason)
        if not self.closed or self.doubt:
            return Certificate.refused(reason, self.work.done)
        within = {
            x.name: [float(box.lo[0, i]), float(box.hi[0, i])]
            for part, (box, _) in zip(self.parts, self.boxes, strict=True)
            for i, x in enumerate(part.task.symbols)
            if np.isinf([part.task.box.lo[0, i], part.task.box.hi[0, i]]).any()
        }
        ranges = " and ".join(f"{x} from {lo:g} to {hi:g}" for x, (lo, hi) in within.items())
        found = Certificate.refused(f"it is proved for {ranges}, but not beyond", self.work.done)
        return Certificate(found, within=within)

    def _bounded(self, bound: float, reason: str | None) -> Certificate:
        gap = (self.best.value - bound) / self.best.scale
        return Certificate(
            proved=not reason, bound=bound, gap=gap, boxes=self.work.done, reason=reason
        )
