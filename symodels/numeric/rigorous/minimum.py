"""The proof that no feasible point is lower than a known one, or else a lower point.

With `L` the product of the objective's positive divisors, such as the cycle length, and `v` just
short of the known value, the statement is that ``L*objective - v*L`` is nowhere negative. That
has no pole where `L` is 0.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symodels.numeric.rigorous.branching import Branching
from symodels.numeric.rigorous.certificate import GAP, Certificate
from symodels.numeric.rigorous.functions import inverse
from symodels.numeric.rigorous.intervals import JUMP, UNDEFINED, Interval, exact
from symodels.numeric.rigorous.proving import obstacle, place
from symodels.numeric.rigorous.scope import OutOfTime
from symodels.numeric.rigorous.shaping import divisors, shaped, times
from symodels.numeric.rigorous.task import Boxes, Declined, Domain, Task, enclose
from symodels.progress import Work, progress
from symodels.symbolic.nodes import Switch, depth, free, walk

Point = Mapping[sp.Symbol, float]

_LEVEL = sp.Dummy("level")
#: The share of `GAP` that is aimed at. The rest is for the error of the known value.
_AIM = 0.9
#: Unbounded ranges are first cut at this many times the known point's size.
_FAR = 100
_MOST_TAIL_BOXES, _MOST_FAILURES = 30_000, 3


class Case(NamedTuple):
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


#: Descends from a point of a case. It returns the best point that is known by then.
Improve = Callable[[int, Point], Best]


@np.errstate(all="ignore")
def certify(cases: Sequence[Case], best: Best, improve: Improve, seconds: float) -> Certificate:
    """Bound the least value over all cases, or find a lower point with `improve`."""
    proof = _Proof(best, improve, seconds)
    try:
        with progress("certifying: boxes") as work:
            return proof.run(cases, work)
    except Declined as error:
        return Certificate.refused(str(error))
    except OutOfTime:
        return proof.unfinished(f"the {seconds:g} s ran out")


class _Part:
    """One case: its task, and the search of its finite box or of what lies beyond."""

    def __init__(self, case: Case, deadline: float) -> None:
        self.case, domain = case, case.domain
        self.stated = Task([case.objective], replace(domain, gaps=(), equations=()), deadline)
        target, self.length = shaped(case.objective, domain.numbers), sp.S.One
        whole = self.stated.scope(self.stated.box, 1e-3)
        for base, count in divisors(target).items():
            plain = not depth(base) and not any(isinstance(node, Switch) for node in walk(base))
            if plain and free(base) & {*domain.box} and np.all(whole(base).lo >= 0):
                for _ in range(min(count, 4)):
                    target, self.length = times(target, base), self.length * base
        domain = replace(domain, values={**domain.values, _LEVEL: 0})
        self.task = Task([target - _LEVEL * self.length], domain, deadline)
        self.search: Branching | None = None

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

    def finite(self, point: Point) -> tuple[Boxes, Boxes]:
        """The box cut to a finite one around a point, and boxes that cover the rest."""
        box = self.task.box
        lo, hi = box.lo.copy(), box.hi.copy()
        rest = [box.at(slice(0))]
        for i, x in enumerate(self.task.symbols):
            ends = [abs(end) for end in (lo[0, i], hi[0, i], point.get(x, 0.0)) if np.isfinite(end)]
            far = 10.0 ** math.ceil(math.log10(_FAR * (max(ends) or 1.0)))
            for near, other, cut in ((hi, 0, far), (lo, 1, -far)):
                if np.isinf(near[0, i]):
                    tail = Boxes(lo.copy(), hi.copy(), box.sides)
                    near[0, i] = tail[other][0, i] = cut
                    rest.append(tail)
        return Boxes(lo, hi, box.sides), Boxes(*map(np.vstack, zip(*rest, strict=True)))


class _Proof:
    def __init__(self, best: Best, improve: Improve, seconds: float) -> None:
        self.best, self.improve, self.seconds = best, improve, seconds
        self.deadline, self.count = time.monotonic() + seconds, 0
        self.parts: list[_Part] = []
        #: For each case, its finite box and the rest; and whether the finite boxes are closed.
        self.boxes: list[tuple[Boxes, Boxes]] = []
        self.closed = False

    @property
    def level(self) -> float:
        return self.best.value - _AIM * GAP * self.best.scale

    def run(self, cases: Sequence[Case], work: Work) -> Certificate:
        self.parts = [_Part(case, self.deadline) for case in cases]
        if reason := self._disagreement():
            return Certificate.refused(reason)
        self.boxes = [part.finite(self.best.point) for part in self.parts]
        for tail in (False, True):
            for k, part in enumerate(self.parts):
                if reason := self._close(k, part, self.boxes[k][tail], work):
                    return self.unfinished(reason)
            self.closed = True
        if reason := self._disagreement():
            return Certificate.refused(reason, self.count)
        return self._bounded(self.level, None)

    def _close(self, k: int, part: _Part, boxes: Boxes, work: Work) -> str | None:
        """Search some boxes, again whenever a lower point turns up. Returns what stopped it."""
        failures, last = 0, self.count + _MOST_TAIL_BOXES if self.closed else math.inf
        while True:
            level, rounds, due = self.level, 0, 8.0
            part.task.change(_LEVEL, level)
            part.search = search = Branching(part.task, boxes, total=False)
            while search.busy and level == self.level:
                before = search.count
                search.step()
                work(search.count - before)
                self.count, rounds = self.count + search.count - before, rounds + 1
                start = search.witness
                if start is None and search.busy and rounds >= due and search.suspect is not None:
                    start, due = search.suspect, 1.5 * rounds
                if start is not None:
                    point = dict(zip(part.task.symbols, start.tolist(), strict=True))
                    if (found := self.improve(k, point)).value < self.best.value:
                        self.best, part.search = found, None
                    failures += search.witness is not None and level == self.level
                    if failures == _MOST_FAILURES:
                        where = place(part.task.symbols, start)
                        return f"{where} is better, but no descent from there ends at an optimum"
                if self.count > last:
                    return "the enclosures stay too wide there"
            if level == self.level:
                return obstacle(search, self.seconds)

    def _disagreement(self) -> str | None:
        """Why the known value cannot be trusted, if its enclosure does not bear it out."""
        best, task = self.best, self.parts[self.best.case].stated
        x = np.array([[best.point[symbol] for symbol in task.symbols]], dtype=float)
        task.setting.deadline = self.deadline + 1
        # On a boundary, the last digits decide which side a point is on.
        for blur in (0.0, 1e-12):
            reach = blur * np.abs(x) * ~task.whole
            scope = task.scope(Boxes(x - reach, x + reach, task.box.sides), 1e-10)
            found = enclose(scope, task.functions[:1], 1)[0, 0]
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
            return Certificate.refused(reason, self.count)
        if not any(len(tail.lo) for _, tail in self.boxes):
            bound = min(self.level, *(part.floor(self.level) for part in self.parts))
            if bound > -1e100:
                return self._bounded(bound, reason)
        if not self.closed or self._disagreement():
            return Certificate.refused(reason, self.count)
        within = {
            x.name: [float(box.lo[0, i]), float(box.hi[0, i])]
            for part, (box, _) in zip(self.parts, self.boxes, strict=True)
            for i, x in enumerate(part.task.symbols)
            if np.isinf([part.task.box.lo[0, i], part.task.box.hi[0, i]]).any()
        }
        ranges = " and ".join(f"{x} from {lo:g} to {hi:g}" for x, (lo, hi) in within.items())
        found = Certificate.refused(f"it is proved for {ranges}, but not beyond", self.count)
        return Certificate(found, within=within)

    def _bounded(self, bound: float, reason: str | None) -> Certificate:
        gap = (self.best.value - bound) / self.best.scale
        return Certificate(proved=not reason, bound=bound, gap=gap, boxes=self.count, reason=reason)
