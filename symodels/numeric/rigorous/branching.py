"""Branch and bound: split a domain until a statement is proved on every part."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.numeric.rigorous import forms
from symodels.numeric.rigorous.expansion import Expansion
from symodels.numeric.rigorous.intervals import EDGE, EMPTY, JUMP, UNDEFINED, Interval
from symodels.numeric.rigorous.scope import FIRST_FLAG
from symodels.numeric.rigorous.task import Boxes, Task, broken, enclose, kept
from symodels.numeric.runtime import Array
from symodels.symbolic.nodes import depth, walk

#: The numbers that the waiting boxes may take up, and those that one round's Hessians may.
_MOST_WAITING, _ROUND_ENTRIES = 12_000_000, 120_000
#: Fewer boxes than this cost as much as this many, so they are split further at once. With
#: double integrals a round has a far higher fixed cost.
_FEW = 48


class OpenBoxes(NamedTuple):
    """Boxes that are not settled.

    Attributes
    ----------
    floor : array
        A lower bound on the target at the points that a box stands for.
    origin_lo, origin_hi : array
        A box around those points. It is larger if the box was shrunk to its lowest face.
    """

    lo: Array
    hi: Array
    sides: Array
    floor: Array
    origin_lo: Array
    origin_hi: Array

    @property
    def boxes(self) -> Boxes:
        return Boxes(self.lo, self.hi, self.sides)

    def at(self, index: Any) -> OpenBoxes:
        return OpenBoxes(*(part[index] for part in self))


def joined(*groups: OpenBoxes) -> OpenBoxes:
    return OpenBoxes(*map(np.concatenate, zip(*groups, strict=True)))


class Finding(NamedTuple):
    """What one look at some boxes showed.

    Attributes
    ----------
    floor : array
        The statement is proved where this is not negative.
    scores : array
        How much splitting each variable would help.
    down, up : array
        The variables whose lower or upper face may stand for the box.
    """

    floor: Array
    scores: Array
    down: Any = np.False_
    up: Any = np.False_


class Branching:
    """Proves that a task's one target is nowhere negative. Call `step` while `busy`.

    Attributes
    ----------
    total : bool
        Whether the target must also be defined everywhere.
    count : int
        The boxes that were examined.
    stuck : array or None
        A point at which a box was too small to split.
    witness, suspect : array or None
        A point of the last round at which the statement surely fails, and one where it seems to.
    """

    def __init__(self, task: Task, boxes: Boxes, *, total: bool, strict: bool = False) -> None:
        self.task, self.total, self.least = task, total, 1e-300 * strict
        self.open = OpenBoxes(*boxes, np.full(len(boxes.lo), -np.inf), boxes.lo, boxes.hi)
        self.open = self.open.at((boxes.lo <= boxes.hi).all(axis=1))
        ends = np.vstack([boxes.lo, boxes.hi])
        ends = np.where(np.isfinite(ends), ends, np.nan)
        widths = np.fmax.reduce(ends, initial=-np.inf) - np.fmin.reduce(ends, initial=np.inf)
        self.widths = np.where(widths > 0, widths, 1.0)
        self.count, self.tolerance = 0, 1e-6
        self.stuck: Array | None = None
        self.witness: Array | None = None
        self.suspect: Array | None = None
        entries = len(task.functions) * (1 + len(task.symbols)) ** 2
        nodes = list(walk(sp.Tuple(*task.functions)))
        nested = depth(nodes[0]) > 1
        self.few = _FEW * (12 if nested and len(task.symbols) > 2 else 1)
        entries = max(entries, len(nodes) * (1 + len(task.symbols)) ** 2 // 100)
        self.batch = min(max(_ROUND_ENTRIES // entries, 16), 2048)

    @property
    def proved(self) -> bool:
        return not len(self.open.lo)

    @property
    def full(self) -> bool:
        return sum(part.size for part in self.open) > _MOST_WAITING

    @property
    def busy(self) -> bool:
        return not (self.proved or self.full) and self.stuck is None

    @np.errstate(all="ignore")
    def step(self) -> None:
        """Examine the lowest boxes. If time runs out meanwhile, they stay open."""
        now, later = self.open, self.open.at(slice(0))
        if len(now.lo) > self.batch:
            sizes = np.minimum((now.hi - now.lo) / self.widths, 1).sum(axis=1)
            keys = np.where(now.floor > -1e200, now.floor, -1e250 / (sizes + 1e-50))
            order = np.argpartition(keys, self.batch)
            now, later = now.at(order[: self.batch]), now.at(order[self.batch :])
        self.witness = self.suspect = None
        count = len(now.lo)
        now, regimes = self._sift(now)
        parts = [self._examine(now, few=len(later.lo) == 0)] if len(now.lo) else []
        self.open, self.count = joined(later, *regimes, *parts), self.count + count

    def _sift(self, now: OpenBoxes) -> tuple[OpenBoxes, list[OpenBoxes]]:
        """Drop what plain enclosures settle, and give a side to each flag that is waited for."""
        task = self.task
        lo, hi, _ = task.narrowed(now.boxes)
        own = ((now.origin_lo == now.lo) & (now.origin_hi == now.hi)).all(axis=1, keepdims=True)
        origin = np.where(own, lo, now.origin_lo), np.where(own, hi, now.origin_hi)
        now = OpenBoxes(lo, hi, now.sides, now.floor, *origin).at((lo <= hi).all(axis=1))
        values = enclose(task.feasible_scope(now.boxes), task.functions, len(now.lo))
        targets, rows, limits = (
            values[: task.targets],
            values[task.targets :],
            task.limits(now.boxes),
        )
        floor = self._allowed(self._plain(targets), targets)
        now = now._replace(floor=np.maximum(now.floor, floor))
        live = (floor < self.least) & ~broken(rows, limits).any(axis=0)
        flaws = np.vstack([targets.flaws, np.where(kept(rows, limits), 0, rows.flaws)])
        waiting = np.bitwise_or.reduce(flaws, axis=0) // FIRST_FLAG * live
        regimes = []
        for k, three_sided in enumerate(task.three_sided):
            these = now.at(waiting & -waiting == 1 << k)
            for side in (-1, 0, 1) if three_sided else (-1, 1):
                sides = these.sides.copy()
                sides[:, k] = side
                regimes.append(these._replace(sides=sides))
        return now.at(live & (waiting == 0)), regimes

    def _plain(self, targets: Interval) -> Array:
        return targets.lo[0]

    def _allowed(self, floor: Array, targets: Interval) -> Array:
        """The floor, in view of where the targets are defined."""
        flaws = np.bitwise_or.reduce(targets.flaws, axis=0)
        if self.total:
            return np.where(flaws & (UNDEFINED | EDGE), -np.inf, floor)
        return np.where(flaws & EMPTY, np.inf, floor)

    def _examine(self, now: OpenBoxes, few: bool) -> OpenBoxes:
        task, limits = self.task, self.task.limits(now.boxes)
        found = Expansion(task, now.boxes, self.tolerance)
        rows = found.values[task.targets :]
        possible, doubtful = ~broken(rows, limits).any(axis=0), ~kept(rows, limits)
        inside = kept(found.at_centre[task.targets :], limits).all(axis=0)
        signed = [bool(x.is_nonzero) for x in task.symbols]
        inside &= (found.centre[:, signed] != 0).all(axis=1)
        floor, scores, down, up = self._judge(found, limits[0] & doubtful, limits[1] & doubtful)
        floor = self._allowed(floor, found.values[: task.targets])
        if len(failing := np.flatnonzero(inside & self._fails(found))):
            self.witness = found.centre[failing[found.at_centre.hi[0, failing].argmin()]]

        form, widths = found.form.at(slice(task.targets, None)), now.hi - now.lo
        shares = np.minimum(
            widths / np.maximum(self.widths, 8 * np.abs(found.centre) - 8 * self.widths), 1
        )
        of_rows = (form.doubts + found.held * form.f_radius[..., None]) / (
            form.radius[..., None] + 1e-290
        )
        scores = scores / (scores.sum(axis=1, keepdims=True) + 1e-290)
        scores += np.where(doubtful[..., None], of_rows, 0.0).sum(axis=0) / 2 + 1e-3 * shares
        unformed = ~found.formed & np.vstack([np.ones((task.targets, len(floor)), bool), doubtful])
        blind = unformed.any(axis=0) | ~np.isfinite(scores).all(axis=1) | (floor == -np.inf)
        blamed = np.zeros(shares.shape, bool)
        for node, variables in task.hazards if blind.any() else ():
            part = found.scope(node)
            wild = np.isinf(part.magnitude) | (part.flaws & (UNDEFINED | JUMP) > 0)
            blamed |= np.reshape(wild, (-1, 1)) & variables
        guesses = shares * (1 + 7 * blamed) * (1 + 1e3 * task.whole)
        scores = np.where(blind[:, None], guesses, scores * shares**0.1)

        down, up = down & np.isfinite(now.lo), up & ~down & np.isfinite(now.hi)
        lo, hi = np.where(up, now.hi, now.lo), np.where(down, now.lo, now.hi)
        shrunk = ((down | up) & (widths > 0)).any(axis=1)
        now = now._replace(lo=lo, hi=hi, floor=np.maximum(now.floor, floor))
        live = possible & (floor < self.least)
        times = max(1, int(np.log2(2 * self.few / max(live.sum(), 1)))) if few else 1
        return self._split(now.at(live), scores[live], shrunk[live], times)

    def _fails(self, found: Expansion) -> Array:
        target = found.at_centre[0]
        return (target.hi < self.least) & (target.flaws == 0)

    def _judge(self, found: Expansion, under: Array, over: Array) -> Finding:
        """Bound the target, or its Lagrangian with the rows that may fail in a box."""
        target, rows = found.form.at(0), found.form.at(slice(1, None))
        floor = np.where(found.formed[0], forms.least(target), -np.inf)
        floor = np.maximum(floor, found.values.lo[0])
        heights, errors = target.f.copy(), target.f_radius.copy()
        scores = target.doubts + 0.02 * np.abs(target.g)
        usable = (under | over) & found.formed[1:] & found.finite[0] & (floor < self.least)
        if len(i := np.flatnonzero(usable.any(axis=0))):
            k = np.flatnonzero(usable.any(axis=1))
            some = rows.at(np.ix_(k, i))
            some = forms.Form(*(_masked(part, usable[np.ix_(k, i)]) for part in some))
            sides = ((side & usable)[np.ix_(k, i)] for side in (under, over))
            weights = forms.multipliers(target.at(i), some, *sides)
            added = zip(target.at(i), some.combined(weights), strict=True)
            whole = forms.Form(*(a + b for a, b in added))
            floor[i] = np.maximum(floor[i], forms.least(whole))
            heights[i], errors[i] = whole.f, whole.f_radius
            scores[i] = whole.doubts + 0.02 * np.abs(whole.g)
        scores += found.held * errors[:, None]
        sharp = found.formed[0] & ~found.held.any(axis=1)
        if np.any(sharp & (floor < 0) & (errors > -floor / 4) & (heights < 20 * errors)):
            self.tolerance = max(self.tolerance / 100, 1e-12)
        heights = np.where(found.formed[0] & (floor < 0), heights, np.inf)
        if heights.min() < 0:
            self.suspect = found.centre[heights.argmin()]

        def free(lo: Array, hi: Array) -> Array:
            """Whether going against slopes within these ends lowers the target and is allowed."""
            safe = (~under[..., None] | (lo[1:] >= 0)) & (~over[..., None] | (hi[1:] <= 0))
            safe &= (found.regular[1:] | ~(under | over))[..., None]
            return safe.all(axis=0) & (lo[0] >= 0) & found.regular[0][:, None] & ~found.held

        slopes = found.slopes
        return Finding(floor, scores, free(slopes.lo, slopes.hi), free(-slopes.hi, -slopes.lo))

    def _split(self, now: OpenBoxes, scores: Array, shrunk: Array, times: int) -> OpenBoxes:
        """Halve each box `times` times, across the variable with the best score."""
        for turn in range(times):
            lo, hi, whole = now.lo, now.hi, self.task.whole
            far = 3 * np.maximum(np.minimum(np.abs(lo), np.abs(hi)), self.widths / 100)
            cuts = np.where(
                hi == np.inf, lo + far, np.where(lo == -np.inf, hi - far, lo / 2 + hi / 2)
            )
            cuts = np.where(np.isinf(lo) & np.isinf(hi), 0.0, cuts)
            small = 1e-14 * np.maximum(np.abs(cuts), 1e-4 * self.widths)
            wide = np.where(whole, hi > lo, hi - lo > small) & (np.abs(cuts) < 1e30)
            can = wide.any(axis=1)
            if not turn and len(last := np.flatnonzero(~can & ~shrunk)):
                self.stuck = cuts[last[0]]
            items = np.flatnonzero(can)
            axis = np.where(wide, scores, -1.0)[items].argmax(axis=1)
            left, right, at = now.at(items), now.at(items), (np.arange(len(items)), axis)
            cut = np.where(whole[axis], np.floor(cuts[items, axis]), cuts[items, axis])
            left.hi[at], right.lo[at] = cut, cut + whole[axis]
            # A box that was never shrunk stands for no more than itself.
            for half in (left, right):
                own = ((now.origin_lo == lo) & (now.origin_hi == hi))[items].all(axis=1)
                half.origin_lo[own], half.origin_hi[own] = half.lo[own], half.hi[own]
            lowered = scores[items]
            lowered[at] /= 3
            now, scores = (
                joined(left, right, now.at(~can)),
                np.vstack([lowered, lowered, scores[~can]]),
            )
        return now


def _masked(part: Array, used: Array) -> Array:
    return np.where(used.reshape(used.shape + (1,) * (part.ndim - 2)), part, 0.0)


class Definite(Branching):
    """Proves that the targets, the upper triangle of a matrix, make it positive definite."""

    @property
    def size(self) -> int:
        return int(np.sqrt(2 * self.task.targets))

    def _plain(self, targets: Interval) -> Array:
        return np.full(targets.lo.shape[1], -np.inf)

    def _fails(self, found: Expansion) -> Array:
        """Whether the matrix is negative along an eigenvector of its middle, at the centre."""
        entries = found.at_centre[: self.task.targets]
        centre, radius = (np.nan_to_num(part, nan=np.inf) for part in entries.ball())
        i, j = np.triu_indices(self.size)
        matrix = np.empty((centre.shape[1], self.size, self.size))
        matrix[:, i, j] = matrix[:, j, i] = centre.T.clip(-1e100, 1e100)
        unit = 1 / (np.sqrt(np.abs(np.einsum("nii->ni", matrix))) + 1e-50)
        v = unit * np.linalg.eigh(matrix * unit[:, None] * unit[..., None])[1][..., 0]
        weights = (v[:, i] * v[:, j] * np.where(i == j, 1, 2)).T
        most = weights * centre + np.abs(weights) * (radius + forms.ROUNDING * np.abs(centre))
        return (most.sum(axis=0) < 0) & ~entries.flaws.any(axis=0)

    def _judge(self, found: Expansion, under: Array, over: Array) -> Finding:
        count = self.task.targets
        entries = found.form.at(slice(count))
        definite, least = forms.definiteness(entries, self.size)
        definite &= found.finite[:count].all(axis=0)
        moves = np.abs(entries.g) + entries.bends + found.held * entries.f_radius[..., None]
        scores = (moves / (np.abs(entries.f) + entries.radius + 1e-290)[..., None]).sum(axis=0)
        return Finding(np.where(definite, 1.0, np.minimum(least, 1) - 2), scores)
