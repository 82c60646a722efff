"""The distinct ends of a search's descents, and many searches run as one."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, dropwhile, pairwise
from typing import Any

import numpy as np

from symodels.errors import InputError
from symodels.numeric.descents import descend_all
from symodels.numeric.point import Point
from symodels.numeric.program import Piece
from symodels.numeric.runtime import Array

Whole = tuple[int, ...]
#: A choice of the integers, a regime, and the other decisions.
Start = tuple[Whole, Whole, Array]
#: A job and its points. The job treats each point alone, and answers along a first axis.
Request = tuple[Callable[[Piece, Array], Any], Piece, Array]
#: A search in progress. It yields requests, and is sent their answers.
Steps = Generator[Request, Any, None]

#: The entries of gradients in a pool, and the fewest that a point counts for.
_POOL, _POINT = 500_000, 64


@dataclass(eq=False)
class Candidate:
    """Where one or more descents ended.

    Attributes
    ----------
    batch, index
        The piece of the descents that ran together, and this one's place among them.
    choice, sides : tuple of int
        The integer decisions, and the regime.
    merit : float
        The objective, plus what quadrature and rounding leave in doubt.
    value, size, unit, active, settled, flat
        As the descent saw them. `point` computes them afresh.
    pushed : bool
        Whether it was taken to a bound across a slope too flat to descend.
    """

    batch: Piece
    index: int
    x: Array
    choice: Whole
    sides: Whole
    merit: float
    value: float
    size: float
    unit: Array
    active: Array
    settled: bool
    flat: bool
    pushed: bool = False

    @classmethod
    def at(cls, point: Point, choice: Whole, merit: float) -> Candidate:
        flat = point.curvature is not None and point.curvature < 1e-7
        seen = point.value, point.size, point.unit, point.active, point.settled, flat
        made = cls(point.piece, 0, point.x, choice, whole(point.piece.sides), merit, *seen)
        made.point = point
        return made

    @cached_property
    def point(self) -> Point:
        return Point(self.batch.take(self.index), self.x)

    @cached_property
    def is_void(self) -> bool:
        """Whether it is on a boundary that its regime leaves out, with no room on its own side."""
        program, stated = self.batch.program, len(self.batch.program.equations)
        touching = np.flatnonzero(self.active[stated : len(program.rows)])
        strict = [stated + k for k in touching if self.sides[k] not in (0, program.owners[k])]
        if not strict:
            return False
        piece, eye = self.point.piece, np.eye(len(self.x))
        active = np.flatnonzero(self.active[: len(program.rows)])
        slopes = piece.limits(self.x)[1][active] * self.unit
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True).clip(min=1e-300)
        bounds = [-eye[self.x <= piece.lo], eye[self.x >= piece.hi]]
        normals = np.vstack([slopes, -slopes[piece.equations[active]], *bounds])
        if np.linalg.matrix_rank(normals, 1e-9) == len(normals):
            return False
        from scipy.optimize import nnls

        # By Motzkin's theorem there is no room if the normals cancel, with a strict one among them.
        among = np.zeros(len(normals))
        among[: len(active)] = np.isin(active, strict) & slopes.any(axis=1)
        return bool(nnls(np.vstack([normals.T, among]), np.append(0 * self.x, 1))[1] < 1e-9)

    def coincides(self, other: Candidate) -> bool:
        apart = np.abs(self.x - other.x) > 1e-5 * self.unit
        return self.choice == other.choice and not apart.any()


class Found:
    """Candidates, with one for each place in each regime and choice of the integers."""

    def __init__(self) -> None:
        self.groups: dict[tuple[Whole, Whole], list[Candidate]] = {}
        self._places: dict[tuple[Whole, Whole], Array] = {}

    def _twin(self, new: Candidate) -> int | None:
        """The place in its group of a candidate at the same point, or on the same flat floor."""
        key = new.choice, new.sides
        if not (group := self.groups.get(key)):
            return None
        apart = (np.abs(self._places[key] - new.x) > 1e-5 * new.unit).any(axis=1)
        if not apart[first := int(apart.argmin())]:
            return first
        floors = (i for i, old in enumerate(group if new.flat else ()) if _one_floor(old, new))
        return next(floors, None)

    def covers(self, new: Candidate) -> bool:
        """Whether a twin is as good, and has settled if the new one has."""
        if (place := self._twin(new)) is None:
            return False
        old = self.groups[new.choice, new.sides][place]
        return old.settled >= new.settled and old.merit <= new.merit + 1e-9 * new.size

    def add(self, new: Candidate) -> None:
        key, place = (new.choice, new.sides), self._twin(new)
        group = self.groups.setdefault(key, [])
        if place is None:
            group.append(new)
            self._places[key] = (
                np.vstack([self._places[key], new.x]) if group[1:] else np.array([new.x])
            )
        else:
            group[place], self._places[key][place] = new, new.x

    def ranked(self) -> list[Candidate]:
        """Best first. Only the leaders are looked at to see whether they are void."""
        ranked = sorted((c for group in self.groups.values() for c in group), key=lambda c: c.merit)
        return list(dropwhile(lambda c: c.is_void, ranked))


def _one_floor(a: Candidate, b: Candidate) -> bool:
    """Whether the objective is no higher at a point between two that are equally low."""
    if not a.flat or abs(a.merit - b.merit) > 1e-12 * a.size:
        return False
    between = a.point.piece.value(0.382 * a.x + 0.618 * b.x)
    return bool(abs(between - a.merit) <= 1e-11 * a.size)


def whole(numbers: Array) -> Whole:
    return tuple(np.asarray(numbers, dtype=int).tolist())


def run_together(searches: Sequence[Steps]) -> None:
    """Run searches to their ends, with the work that they ask for in shared arrays."""
    asked = {steps: request for steps in searches if (request := next(steps, None))}
    while asked:
        # Descents gain most from company, so they wait for the searches that are behind.
        behind = [steps for steps, (job, _, _) in asked.items() if job is not descend_all]
        for pool in _pools({steps: asked.pop(steps) for steps in behind or [*asked]}):
            for steps, answer in zip(pool, _answers([*pool.values()]), strict=True):
                with suppress(StopIteration):
                    resume: Any = steps.throw if isinstance(answer, InputError) else steps.send
                    asked[steps] = resume(answer)


def _pools(asked: dict[Steps, Request]) -> Iterator[dict[Steps, Request]]:
    """The requests that can be met as one, in lots of a size that bounds memory."""
    pools, sizes = defaultdict[Any, dict[Steps, Request]](dict), Counter[Any]()
    for steps, (job, piece, x) in asked.items():
        rule, n = piece.rule, x.shape[1]
        key = job, piece.program, rule.level, rule.running, rule.mesh.tobytes()
        pools[key][steps] = job, piece, x
        sizes[key] += len(x) * max(n * max(n, len(piece.program.rows)), _POINT)
        if sizes[key] > _POOL:
            del sizes[key]
            yield pools.pop(key)
    yield from pools.values()


def _answers(requests: Sequence[Request]) -> list[Any]:
    """What the job finds for each request, or the error that it raises for that one alone."""
    jobs, pieces, points = zip(*requests, strict=True)
    counts = [*map(len, points)]
    try:
        found = jobs[0](_joined(pieces, counts), np.concatenate(points))
    except InputError as error:
        return [_answers([one])[0] for one in requests] if len(requests) > 1 else [error]
    return [found[first:last] for first, last in pairwise(accumulate(counts, initial=0))]


def _joined(pieces: Sequence[Piece], counts: Sequence[int]) -> Piece:
    """Pieces of one program and rule, for so many points each, as one."""
    first = pieces[0]
    if len(pieces) == 1:
        return first

    def stacked(parts: list[Any], axes: int) -> Any:
        if all(getattr(part, "ndim", 0) == axes for part in parts):
            whole = np.array(parts)
            return parts[0] if (whole == whole[0]).all() else whole.repeat(counts, axis=0)
        tail = np.shape(parts[0])[np.ndim(parts[0]) - axes :]
        pairs = zip(parts, counts, strict=True)
        return np.concatenate([np.broadcast_to(part, (count, *tail)) for part, count in pairs])

    values = {name: stacked([p.values[name] for p in pieces], 0) for name in first.values}
    sides, lo, hi = (stacked([getattr(p, n) for p in pieces], 1) for n in ("sides", "lo", "hi"))
    typical = stacked([p.typical for p in pieces], 0)
    return Piece(first.program, values, sides, lo, hi, first.rule, typical)
