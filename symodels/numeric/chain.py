"""A sum of stage costs over ascending points between two fixed ends.

A stage spans `legs` consecutive intervals and couples only neighbouring points, so the
Hessian is tridiagonal and a Newton step takes linear time. Points may come to rest against
each other, or on a *wall*: an end, or a place where the gradient jumps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from symodels.numeric.runtime import Array


class ChainPoint(NamedTuple):
    """The stage costs, and the gradient and Hessian bands of their sum."""

    costs: Array
    gradient: Array
    diagonal: Array
    band: Array


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain problem.

    Attributes
    ----------
    stage : callable
        From the ``legs + 1`` arrays of the stages' points to these rows: the cost, its
        gradient, the Hessian's diagonal, and the band beside it.
    legs : int
    walls : ascending array
        Both ends included.
    notches : ascending array
        The lengths of a stage's first leg at which the gradient jumps. A leg may rest there too.
    """

    stage: Callable[[Sequence[Array]], Array]
    legs: int
    walls: Array
    notches: Array

    @property
    def span(self) -> float:
        return float(self.walls[-1] - self.walls[0])

    def columns(self, x: Array) -> list[Array]:
        """For each position within a stage, that point of every stage."""
        return [x[j : len(x) - self.legs + j : self.legs] for j in range(self.legs + 1)]

    def at(self, x: Array) -> ChainPoint:
        return self.assemble(self.stage(self.columns(x)))

    def assemble(self, rows: Array) -> ChainPoint:
        k = self.legs
        gradient, diagonal = (np.zeros(rows.shape[1] * k + 1) for _ in range(2))
        for total, first in ((gradient, 1), (diagonal, k + 2)):
            for j in range(k):
                total[j:-1:k] = rows[first + j]
            total[k::k] += rows[first + k]
        return ChainPoint(rows[0], gradient, diagonal, rows[2 * k + 3 : 3 * k + 3].T.ravel())


class Face:
    """Which points are free to move at `x`, and the derivatives in those directions.

    A tie or a wall is kept only while its multiplier has the right sign.
    """

    def __init__(self, chain: Chain, x: Array, point: ChainPoint) -> None:
        self.x, self.point = x, point
        self.tied = x[1:] == x[:-1]
        self.pinned = chain.walls.take(chain.walls.searchsorted(x), mode="clip") == x
        self.side = np.zeros(len(x))
        #: For a leg that leaves a notch, whether it grows (1) or shrinks (-1).
        self.stretch = np.zeros(len(x) - 1)
        self.is_open = not (np.count_nonzero(self.tied) or np.count_nonzero(self.pinned[1:-1]))
        reach = np.zeros(len(x))
        reach[1:-1] = x[2:] - x[:-2]
        self.length = np.maximum(reach, 1e-3 * chain.span / len(x))
        #: A curvature too small to matter, next to the cost itself.
        self.floor = 1e-7 * (np.abs(point.costs).sum() / len(point.costs) or 1.0) / self.length**2
        if not self.is_open:
            if self.pinned[1:-1].any():
                self._leave_walls(chain)
            self._untie()
        if len(chain.notches):
            self._leave_notches(chain)

    def _leave_notches(self, chain: Chain) -> None:
        x, nudge = self.x, 1e-12 * chain.span
        lengths = np.diff(x)
        first = np.arange(0, len(lengths), chain.legs)
        first = first[np.abs(lengths[first, None] - chain.notches).min(axis=1) < nudge]
        if not len(first):
            return
        # The leg is lengthened and shortened at its start, unless that cannot move.
        at_end = self.pinned[first]
        shift = np.zeros(len(x))
        shift[first + at_end] = np.where(at_end, 2 * nudge, -2 * nudge)
        longer, shorter = chain.at(x + shift), chain.at(x - shift)

        def pull(point: ChainPoint) -> Array:
            """How much the cost falls as the leg grows."""
            early, late = point.gradient[first], point.gradient[first + 1]
            free = np.where(self.pinned[first + 1], early, (early - late) / 2)
            return np.where(at_end, -late, free)

        noise = 1e-5 * (self.floor * self.length)[first + 1]
        stretch = np.where(pull(longer) > noise, 1, np.where(pull(shorter) < -noise, -1, 0))
        self.stretch[first], self.tied[first], self.is_open = stretch, stretch == 0, False
        bands = [band.copy() for band in self.point[1:]]
        for band, grown, shrunk in zip(bands, longer[1:], shorter[1:], strict=True):
            for j in (first, first + 1)[: 1 + (len(band) == len(x))]:
                band[j] = np.where(stretch > 0, grown[j], shrunk[j])
        self.point = ChainPoint(self.point.costs, *bands)

    def _leave_walls(self, chain: Chain) -> None:
        x, nudge = self.x, 1e-13 * chain.span + 4 * np.spacing(np.abs(self.x))
        first, last = x == x[0], x == x[-1]
        left = chain.at(x + self.pinned * np.where(first, nudge, -nudge))
        right = chain.at(x + self.pinned * np.where(last, -nudge, nudge))
        for wall in np.unique(x[1:-1][self.pinned[1:-1]]):
            members = 1 + np.flatnonzero(x[1:-1] == wall)
            noise = 1e-5 * (self.floor * self.length)[members].max()
            down = np.cumsum(left.gradient[members]) * (wall != x[0])
            up = -np.cumsum(right.gradient[members][::-1]) * (wall != x[-1])
            if down.max() > max(up.max(), noise):
                self.side[members[: down.argmax() + 1]] = -1
            elif up.max() > noise:
                self.side[members[len(members) - 1 - up.argmax() :]] = 1
        self.pinned &= self.side == 0
        self.tied &= self.side[1:] == self.side[:-1]
        leftward = self.side < 0
        self.point = ChainPoint(
            self.point.costs,
            np.where(leftward, left.gradient, right.gradient),
            np.where(leftward, left.diagonal, right.diagonal),
            np.where(leftward[1:] | leftward[:-1], left.band, right.band),
        )

    def _untie(self) -> None:
        group = self.groups
        gradient = np.where(self.pinned, 0.0, np.nan_to_num(self.point.gradient))
        mean = np.bincount(group, gradient) / np.bincount(group)
        pull = np.cumsum(gradient - mean[group])[:-1]
        self.tied &= self.pinned[1:] | (pull <= 1e-5 * (self.floor * self.length)[1:])

    @property
    def groups(self) -> Array:
        """For each point, the number of the group that it moves with."""
        return np.concatenate([[0], np.cumsum(~self.tied)])

    def reduced(self) -> tuple[Array, Array, Array, Array, Array]:
        """The gradient, diagonal, band, length and floor of the groups that can move."""
        _, gradient, diagonal, band = self.point
        if self.is_open:
            return gradient[1:-1], diagonal[1:-1], band[1:-1], self.length[1:-1], self.floor[1:-1]
        group = self.groups
        moves = np.flatnonzero(np.bincount(group, self.pinned) == 0)
        inner = np.bincount(group[1:], np.where(self.tied, 2 * band, 0.0), group[-1] + 1)
        length = np.bincount(group, self.length)[moves]
        return (
            np.bincount(group, gradient)[moves],
            (np.bincount(group, diagonal) + inner)[moves],
            np.where(np.diff(moves) == 1, band[~self.tied][moves[:-1]], 0.0),
            length,
            self.floor[0] * (self.length[0] / length) ** 2,
        )

    def spread(self, step: Array) -> Array:
        """A step of the groups that can move, as a step of every point."""
        if self.is_open:
            return np.concatenate([[0.0], step, [0.0]])
        group = self.groups
        steps = np.zeros(group[-1] + 1)
        steps[np.bincount(group, self.pinned) == 0] = step
        return steps[group]

    def residual(self) -> float:
        """The largest move that any one group asks for, relative to its room."""
        gradient, diagonal, _, length, floor = self.reduced()
        return float((np.abs(gradient) / ((np.abs(diagonal) + floor) * length)).max(initial=0))

    def curvature(self) -> float | None:
        """The least eigenvalue of the reduced Hessian, scaled to a unit diagonal."""
        _, diagonal, band, _, floor = self.reduced()
        if not len(diagonal):
            return None
        size = np.sqrt(np.abs(diagonal) + floor)
        diagonal, band = diagonal / size**2, band / (size[1:] * size[:-1])
        if not math.isfinite(diagonal.sum() + band.sum()):
            return math.nan
        if len(diagonal) == 1:
            return float(diagonal[0])
        _, least, _, _, failed = lapack.dstebz(diagonal, band, 2, 0.0, 1.0, 1, 1, 1e-11, "E")
        return math.nan if failed else float(least[0])

    def solve(self, right: Array) -> tuple[Array, bool]:
        """Solve with the reduced Hessian, shifted until it is definite; say if it was shifted."""
        gradient, diagonal, band, length, floor = self.reduced()
        diagonal = np.where(np.isfinite(diagonal), diagonal, 0.0)
        band = np.where(np.isfinite(band), band, 0.0) if len(band) else np.zeros(1)
        size = np.abs(diagonal) + np.abs(gradient) / length + floor
        for shift in (0.0, *(10.0**k for k in range(-9, 13)))[: 23 * bool(len(right))]:
            *_, solution, failed = lapack.dptsv(diagonal + shift * size, band, right)
            if not failed:
                return solution, shift > 0
        return np.zeros_like(right), True

    def newton(self) -> tuple[Array, bool]:
        """A descent step that keeps ties and walls it would otherwise run straight into."""
        while True:
            step, shifted = self.solve(-self.reduced()[0])
            step = self.spread(step)
            if self.is_open:
                return step, shifted
            crossing = (self.x[1:] == self.x[:-1]) & ~self.tied & (step[1:] < step[:-1])
            crossing |= ~self.tied & (self.stretch * np.diff(step) < 0)
            returning = self.side * step < 0
            if not (crossing.any() or returning.any()):
                return step, shifted
            self.tied |= crossing
            self.pinned |= returning
