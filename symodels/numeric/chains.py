"""Newton's method on many chains at once, for minima at which no points touch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from symodels.numeric.chain import ChainPoint
from symodels.numeric.runtime import Array

#: As `Chain.stage`, given also the item of each stage.
Stage = Callable[[list[Array], Array], Array]

_MAX_STEPS = 40


class Chains:
    """Chains with so many `stages` each, whose points are laid end to end in one array.

    Attributes
    ----------
    starts, ends : arrays
        The positions of each chain's first and last point.
    owner, stage_owner : arrays
        The chain of each point, and of each stage.
    """

    def __init__(self, stage: Stage, legs: int, items: Array, stages: Array) -> None:
        self.stage, self.legs, self.items, self.stages = stage, legs, items, stages
        sizes, numbers = legs * stages + 1, np.arange(len(stages))
        self.ends = np.cumsum(sizes) - 1
        self.starts = self.ends + 1 - sizes
        self.owner, self.stage_owner = numbers.repeat(sizes), numbers.repeat(stages)
        self._first = legs * np.arange(len(self.stage_owner)) + self.stage_owner

    def only(self, kept: Array) -> Chains:
        return Chains(self.stage, self.legs, self.items[kept], self.stages[kept])

    @cached_property
    def inner(self) -> Array:
        """Which points can move."""
        inner = np.ones(len(self.owner), bool)
        inner[self.starts] = inner[self.ends] = False
        return inner

    def columns(self, x: Array) -> list[Array]:
        return [x[self._first + j] for j in range(self.legs + 1)]

    def at(self, x: Array) -> ChainPoint:
        """As `Chain.at`. The band has a 0 after each chain."""
        k, rows = self.legs, self.stage(self.columns(x), self.items[self.stage_owner])
        gradient, diagonal, band = np.zeros((3, len(x)))
        for j in range(k + 1):
            gradient[self._first + j] += rows[1 + j]
            diagonal[self._first + j] += rows[k + 2 + j]
        for j in range(k):
            band[self._first + j] = rows[2 * k + 3 + j]
        return ChainPoint(rows[0], gradient, diagonal, band)

    def totals(self, by_stage: Array) -> Array:
        return np.bincount(self.stage_owner, by_stage)

    def most(self, by_point: Array) -> Array:
        return np.maximum.reduceat(by_point, self.starts)


@np.errstate(all="ignore")
def minimise(chains: Chains, x: Array) -> tuple[Array, Array]:
    """The points of each chain's local minimum, and its cost; NaN where none was reached."""
    best, least = x.copy(), np.full(len(chains.items), np.nan)
    live, places, point = np.arange(len(least)), np.arange(len(x)), chains.at(x)
    cost, share, before = chains.totals(point.costs), np.ones(len(live)), np.zeros(len(live))
    slopes = np.array(point[1:])
    for _ in range(_MAX_STEPS):
        step, exact = _step(chains, *slopes)
        reach = np.roll(x, -1) - np.roll(x, 1)
        size = chains.most(np.where(chains.inner, np.abs(step) / reach, 0))
        gain = -np.bincount(chains.owner, np.where(chains.inner, slopes[0] * step, 0)) / 2
        # No gap may close by more than nine tenths.
        closing = -np.diff(step, append=0) / np.diff(x, append=np.inf)
        closing[chains.ends] = 0
        room = 0.9 / chains.most(closing).clip(min=0.9)
        # The error is squared at each step, and the last two say by what factor.
        near = (size < 1e-7) | ((size < 1e-5) & (size**3 < 1e-14 * before**2))
        done = exact & near & (room == 1)
        best[places], least[live[done]] = x + step, (cost - gain)[done]
        kept = ~done & np.isfinite(cost + gain) & (share > 1e-4)
        if not kept.any():
            break
        points, chains = kept[chains.owner], chains.only(kept)
        x, step, places, slopes = x[points], step[points], places[points], slopes[:, points]
        taken, live, cost = np.minimum(share, room)[kept], live[kept], cost[kept]
        trial = x + taken[chains.owner] * step
        there = chains.at(trial)
        total = chains.totals(there.costs)
        good = (-np.inf < total) & (total <= cost - 2e-4 * taken * gain[kept] + 1e-14 * abs(cost))
        moved = good[chains.owner]
        x, slopes = np.where(moved, trial, x), np.where(moved, there[1:], slopes)
        cost, share = np.where(good, total, cost), np.where(good, 1, taken / 4)
        before = size[kept] * (good & (taken == 1))
    return best, least


def _step(chains: Chains, gradient: Array, diagonal: Array, band: Array) -> tuple[Array, Array]:
    """Newton's step, or where a Hessian is not definite, a step down; and which it was."""
    exact = ~chains.most(chains.inner & ~np.isfinite(gradient + diagonal + band))
    free = chains.inner & exact[chains.owner]
    band = np.where(free & np.roll(free, -1), band, 0.0)
    diagonal, step = np.where(free, diagonal, 1.0), np.where(free, -gradient, 0.0)
    first = 0
    while first < len(step):
        *_, solution, failed = lapack.dptsv(diagonal[first:], band[first:-1], step[first:])
        if not failed:
            step[first:] = solution
            break
        chain = chains.owner[first + failed - 1]
        start, end = chains.starts[chain], chains.ends[chain] + 1
        if start > first:
            solved = slice(first, start)
            step[solved] = lapack.dptsv(diagonal[solved], band[solved][:-1], step[solved])[2]
        beside = np.abs(band[start:end]) + np.abs(np.roll(band[start:end], 1))
        diagonal[start:end] = np.maximum(np.abs(diagonal[start:end]), 1.001 * beside) + 1e-300
        exact[chain], first = False, start
    return step, exact
