"""Global search for a chain: dynamic programming on a grid, then Newton's method."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided

from symodels.numeric.chain import Chain
from symodels.numeric.runtime import Array

#: Given the point at which a leg is anchored and a point inside it, the leg's cost per length.
Density = Callable[[Array, Array], Array]

_WORK = 3e7
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class ChainGrid:
    """The cost of every leg between two nearby nodes.

    Parameters
    ----------
    nodes : ascending array
    densities : one (density, anchored at its start?) for each leg of a stage
        A leg's cost is the integral of its density, so one running sum prices all the legs
        that share an anchor.
    stages : int
        About how many stages the plans will have. With many, each point is sought only in a
        window around its expected place, which keeps the work linear.
    """

    def __init__(
        self, nodes: Array, densities: Sequence[tuple[Density, bool]], stages: int
    ) -> None:
        self.nodes = nodes
        self.width = min(len(nodes), max(96, int(np.sqrt(_WORK / (stages * len(densities))))))
        self.band = min(len(nodes), 3 * self.width // 2)
        self.tables = [self._table(*density) for density in densities]

    def _table(self, density: Density, forward: bool) -> Array:
        """Entry [i, w] prices the leg from node i to node i + w. From `band` on it is infinite."""
        size = len(self.nodes)
        table = np.full((size, self.band + self.width), np.inf)
        table[:, 0] = 0
        reach = np.arange(1, self.band)
        for anchors in np.array_split(np.arange(size), 1 + size * self.band // 200_000):
            ends = anchors[:, None] + (reach if forward else -reach)
            row, column = np.nonzero((ends >= 0) & (ends < size))
            cell = ends[row, column] - forward
            left, width = self.nodes[cell], self.nodes[cell + 1] - self.nodes[cell]
            values = density(self.nodes[anchors[row]], left + width * _GAUSS[:, None])
            costs = np.zeros(ends.shape)
            with np.errstate(all="ignore"):
                costs[row, column] = values.mean(axis=0) * width
                costs = np.cumsum(costs, axis=1)[row, column]
            start = anchors[row] if forward else cell
            table[start, column + 1] = np.where(np.isfinite(costs), costs, np.inf)
        return table

    def best_count(self, stage_cost: float) -> int:
        """The number of stages in the cheapest plan on the grid."""
        legs, size = len(self.tables), len(self.nodes)
        cost, count = np.full((legs, size), np.inf), np.zeros((legs, size), int)
        cost[0, 0] = 0
        for j in range(size):
            before = np.arange(max(0, j - self.band + 1), j + 1)
            for leg, table in enumerate(self.tables):
                closes = leg == legs - 1
                if not (closes and j == 0):
                    options = cost[leg, before] + table[before, j - before]
                    i, after = options.argmin(), (leg + 1) % legs
                    cost[after, j] = options[i] + closes * stage_cost
                    count[after, j] = count[leg, before[i]] + closes
            # A stage may begin with an empty leg right where the last one ended.
            if legs > 1 and cost[0, j] < cost[1, j]:
                cost[1, j], count[1, j] = cost[0, j], count[0, j]
        return max(1, int(count[0, -1]))

    def plans(self, expected: Array) -> Iterator[tuple[float, Array]]:
        """Plans on the grid with their costs: the cheapest, then the best of each other basin."""
        size = len(self.nodes)
        starts = np.clip(
            np.searchsorted(self.nodes, expected) - self.width // 2, 0, size - self.width
        )
        windows = [range(start, start + self.width) for start in starts.tolist()]
        windows[0], windows[-1] = range(1), range(size - 1, size)
        legs = [self._legs(k, *pair) for k, pair in enumerate(pairwise(windows))]
        # The least cost from the start to each node of each window, and from there to the end.
        ahead, behind = [np.zeros(1)], [np.zeros(1)]
        for early, late in zip(legs, legs[::-1], strict=True):
            ahead.append((early + ahead[-1][:, None]).min(axis=0))
            behind.append((late + behind[-1]).min(axis=1))
        behind.reverse()
        through = np.full((len(windows), self.width + 6), np.inf)
        for row, before, after in zip(through, ahead, behind, strict=True):
            row[3 : 3 + len(before)] = before + after
        around = reduce(np.minimum, (through[:, i : i + self.width] for i in range(7)))
        through = through[:, 3:-3]
        point, place = np.nonzero((through <= around) & np.isfinite(through))
        order = np.argsort(through[point, place], kind="stable")
        point, place = point[order], place[order]
        while len(point):
            k, places = point[0], np.full(len(windows), place[0])
            for j in range(k - 1, -1, -1):
                places[j] = (legs[j][:, places[j + 1]] + ahead[j]).argmin()
            for j in range(k, len(legs)):
                places[j + 1] = (legs[j][places[j]] + behind[j + 1]).argmin()
            yield float(through[k, place[0]]), self.nodes[places + [w.start for w in windows]]
            elsewhere = np.abs(places[point] - place) > 3
            point, place = point[elsewhere], place[elsewhere]

    def _legs(self, k: int, early: range, late: range) -> Array:
        """The cost of leg k from each node of one window to each node of the next."""
        table, shift = self.tables[k % len(self.tables)], late.start - early.start
        if len(early) == len(late) == self.width and 0 <= shift <= self.band:
            # A view, slanted by one entry a row. A backward leg reads the end of the row above.
            row, entry = table.strides
            corner = table[early.start :, shift:]
            return as_strided(
                corner, (len(early), len(late)), (row - entry, entry), writeable=False
            )
        rows = np.array(early)[:, None]
        return table[rows, np.clip(np.array(late) - rows, -1, self.band)]


def global_minimum(
    chain: Chain,
    grid: ChainGrid,
    expected: Array,
    minimise: Callable[[Chain, Array], tuple[Array, float]],
) -> tuple[Array, float]:
    """The cheapest of the local minima reached from `expected` and from the grid's best plans."""
    best = minimise(chain, expected)
    cheapest, error = None, 0.0
    tries = 12 if len(expected) < 100 else 4
    for _, (cost, x) in zip(range(tries), grid.plans(best[0]), strict=False):
        # A basin is worth polishing if the grid's own coarseness could hide its advantage.
        if cheapest is not None and cost - cheapest > 3 * error:
            break
        polished = minimise(chain, x)
        cheapest = cost if cheapest is None else cheapest
        error = max(error, float(chain.at(x).costs.sum()) - polished[1])
        best = min(best, polished, key=lambda plan: plan[1])
    return best
