"""A constraint at all times of a span, as smooth rows at the times when it is tightest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.calculus import diff
from symodels.symbolic.nodes import Switch, corners, substitute

#: How many separate times may hold a plan back at once.
_PEAKS = 3
_GRID = 96
#: By the most points of a call, the cells of each closer look and how many looks there are.
#: A few points cost only the calls, and very many are samples, which need fewer digits.
_ZOOMS = {4: (180, 6), 500: (12, 15), np.inf: (8, 4)}


class Moments:
    """The highest peaks over time of a gap that must stay at or below 0.

    Each row is the gap at a time that moves with the decisions as its peak does: along with an
    end or a corner that it sits on, or else so that the gap's slope in time stays 0. The rows
    then have the peaks' own derivatives. `values` finds the peaks, and gives the numbers that
    say so to the rows' hidden symbols.

    Attributes
    ----------
    rows : list of expressions
    offsets : list of symbols
        For each row, the hidden symbol that shifts its time.
    """

    def __init__(
        self,
        gap: sp.Expr,
        time: sp.Symbol,
        span: tuple[sp.Expr, sp.Expr],
        decisions: Sequence[sp.Symbol],
        name: str,
    ) -> None:
        self._time, self._slope, anchors = time, diff(gap, time), [*span, *corners(gap, time)]
        self._gap, self._anchors = Kernel([gap]), Kernel(anchors)
        self._bends = Kernel([self._slope, *(diff(self._slope, x) for x in (time, *decisions))])
        carriers = [1, *anchors, *decisions]
        self._symbols = [
            [sp.Symbol(f"moment {name} {k} {j} ") for j in range(len(carriers) + 1)]
            for k in range(_PEAKS)
        ]
        self.offsets = [symbols[0] for symbols in self._symbols]
        self._times = [
            sp.Add(*(a * b for a, b in zip(symbols, carriers, strict=False)))
            for symbols in self._symbols
        ]
        self.rows = [
            Switch(symbols[-1], -1, substitute(gap, {time: moment}))
            for symbols, moment in zip(self._symbols, self._times, strict=True)
        ]

    def values(self, values: Mapping[str, Any], x: Array, rule: Rule) -> dict[str, Array]:
        """The hidden symbols' numbers at one point or a batch."""
        name, shape = self._time.name, x.shape[:-1]
        anchors = self._anchors.over({"": np.empty(shape)}, values, rule)[:, None]
        lo, length = anchors[0], anchors[1] - anchors[0]

        def gap(shares: Array) -> Array:
            found = self._gap.over({name: lo + length * shares}, values, rule)[0]
            return np.where(np.isnan(found), -np.inf, found)

        shares, found = _peaks(gap, shape)
        times = lo + length * shares
        slope, bend, *mixed = self._bends.over({name: times}, values, rule)
        near = np.abs(times - anchors) <= 1e-9 * np.abs(length)
        on = near & (near.cumsum(axis=0) == 1)
        smooth = ~near.any(axis=0) & (np.abs(slope) < -1e-4 * bend * np.abs(length))
        times = np.where(smooth, times - slope / bend, times)
        speeds = [np.where(smooth, -entry / bend, 0.0) for entry in mixed]
        offset = times - np.where(on, anchors, 0.0).sum(axis=0)
        offset -= sum(speed * x[..., i] for i, speed in enumerate(speeds))
        # At an end itself, the constraint has a row of its own.
        ends = gap(np.reshape([0.0, 1.0], (2, *(1 for _ in shape))))
        height = gap(shares)
        for side, end in zip(near, ends, strict=False):
            found &= ~(side & np.isfinite(end) & (height <= end + 1e-9 * np.abs(ends).max(axis=0)))
        numbers = [offset, *(1.0 * on), *speeds, np.where(found, 1.0, -1.0)]
        return {
            symbol.name: number[k]
            for k, symbols in enumerate(self._symbols)
            for symbol, number in zip(symbols, numbers, strict=True)
        }

    def equation(self, k: int, values: Mapping[str, float]) -> sp.Expr:
        """What is 0 while row number `k` stays on its peak."""
        anchored = self._symbols[k][1 : 1 + len(self._anchors.expressions)]
        if any(values[symbol.name] for symbol in anchored):
            return self.offsets[k]
        return substitute(self._slope, {self._time: self._times[k]})


def _peaks(gap: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The shares of the span at which the highest peaks are, and whether there are so many."""
    axes = (1,) * len(shape)
    cells, zooms = next(zoom for most, zoom in _ZOOMS.items() if np.prod(shape) <= most)
    # Unevenly spaced, so that no period hides between the points.
    grid = (1 - np.cos(np.linspace(0, np.pi, _GRID + 1))) / 4 + np.linspace(0, 0.5, _GRID + 1)
    grid = grid.clip(1e-12, 1 - 1e-12)
    heights = gap(grid.reshape(-1, *axes))
    floor = np.full((1, *shape), -np.inf)
    before, after = np.concatenate([floor, heights[:-1]]), np.concatenate([heights[1:], floor])
    # A peak between two points is higher than either, by at most its drop to the lower neighbour.
    hope = heights + np.nan_to_num(heights - np.minimum(before, after), posinf=0.0) / 4
    hope = np.where((heights > before) & (heights >= after), hope, -np.inf)
    places = np.argsort(-hope, axis=0, kind="stable")[: 3 * _PEAKS]
    found = np.take_along_axis(hope, places, 0) > -np.inf
    count = max(1, int(found.sum(axis=0).max()))
    places, found = places[:count], found[:count]
    left, right = grid[(places - 1).clip(min=0)], grid[(places + 1).clip(max=_GRID)]
    steps = np.linspace(0, 1, cells + 1).reshape(-1, 1, *axes)
    for _ in range(zooms):
        heights = gap(left + (right - left) * steps)
        best, width = heights.argmax(axis=0), (right - left) / cells
        shares = left + width * best
        left, right = np.maximum(shares - width, left), np.minimum(shares + width, right)
    order = np.argsort(np.where(found, -heights.max(axis=0), np.inf), axis=0, kind="stable")
    ranks = np.arange(_PEAKS)
    order, exists = order[ranks.clip(max=count - 1)], (ranks < count).reshape(-1, *axes)
    return np.take_along_axis(shares, order, 0), np.take_along_axis(found, order, 0) & exists
