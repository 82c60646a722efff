"""Global search for a chain: dynamic programming on a grid, then Newton's method."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from symodels.numeric.chain import Chain
from symodels.numeric.chain_newton import minimise
from symodels.numeric.runtime import Array

#: Given the point at which a leg is anchored and a point inside it, the leg's cost per length.
Density = Callable[[Array, Array], Array]

_WORK = 3e7
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class Grid:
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
        """Entry [i, w] prices the leg from node i to node i + w; the last column is infinite."""
        size = len(self.nodes)
        table = np.full((size, self.band + 1), np.inf)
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
        windows = [np.arange(start, start + self.width) for start in starts]
        windows[0], windows[-1] = np.array([0]), np.array([size - 1])
        ahead, previous = self._sweep(windows, forward=True)
        behind, following = self._sweep(windows, forward=False)
        options = []
        for k in range(len(windows)):
            through = ahead[k] + behind[k]
            padded = np.pad(through, 3, constant_values=np.inf)
            around = np.min([padded[i : i + len(through)] for i in range(7)], axis=0)
            options += [(through[i], k, i) for i in np.flatnonzero(through <= around)]
        seen: list[Array] = []
        for cost, k, i in sorted(option for option in options if np.isfinite(option[0])):
            if any(abs(path[k] - windows[k][i]) <= 3 for path in seen):
                continue
            places = {k: i}
            for j in range(k, 0, -1):
                places[j - 1] = previous[j][places[j]]
            for j in range(k, len(windows) - 1):
                places[j + 1] = following[j][places[j]]
            seen.append(np.array([window[places[j]] for j, window in enumerate(windows)]))
            yield float(cost), self.nodes[seen[-1]]

    def _sweep(self, windows: list[Array], forward: bool) -> tuple[list[Array], list[Array]]:
        """The least cost between one end and each node of each window, and the step taken."""
        costs, steps = [np.zeros(1)], [np.zeros(1, int)]
        for k in range(len(windows) - 1)[:: 1 if forward else -1]:
            rows = windows[k][:, None]
            reach = np.clip(windows[k + 1] - rows, -1, self.band)
            legs = self.tables[k % len(self.tables)][rows, reach]
            options = (legs.T if forward else legs) + costs[-1]
            steps.append(options.argmin(axis=1))
            costs.append(options[np.arange(len(options)), steps[-1]])
        return (costs, steps) if forward else (costs[::-1], steps[::-1])


def global_minimum(chain: Chain, grid: Grid, expected: Array) -> tuple[Array, float]:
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
