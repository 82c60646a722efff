"""The exact best plan in whole units.

The cost is L-convex in the running totals of the deliveries. So a plan is the best of all if no
set of those totals gains by rising one unit against the rest. The change is submodular in the
set, and Wolfe's method of the least norm either finds a gain or proves that there is none.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from symodels.numeric.runtime import Array

_MAX_STEPS = 3000


def descend(
    price: Callable[[Array], Array], start: Array, allowed: Array, unit: float
) -> tuple[Array, float, float]:
    """The best plan, its cost, and a bound on what a neighbour could gain, relative to the cost.

    `price` gives the costs of rows of plans, and `unit` is a cost that matters.
    """
    from scipy.optimize import nnls

    days, plan = np.flatnonzero(allowed), start
    n = len(days) + 1
    identity, target = np.eye(n), np.append(np.zeros(n), 1)
    point, corners = np.zeros(n), list[Array]()
    cost = gap = math.inf
    for _ in range(_MAX_STEPS):
        # Where nothing is delivered, the total before must not rise without the total after.
        empty = np.flatnonzero(plan[days] == 0)
        for i in empty[::-1]:
            point[i] = max(point[i], point[i + 1])
        order = np.lexsort((-np.arange(n), point))
        plans = np.tile(plan, (n, 1))
        plans[1:, days] += np.diff(np.cumsum(identity[order[:-1]], axis=0), axis=1)
        costs = price(plans)
        cost, scale = float(costs[0]), max(float(costs[0]), unit)
        if costs.min() < cost - 1e-12 * scale:
            plan, corners = plans[costs.argmin()], []
            continue
        corner = np.ones(n + 1)
        corner[order] = np.diff(costs, append=cost) / unit
        corners.append(corner)
        rays = [np.append(identity[i] - identity[i + 1], 0) for i in empty]
        matrix = np.array(corners + rays).T
        mixture = matrix @ nnls(matrix, target, maxiter=100 * n)[0]
        point = mixture[:-1] / mixture[-1]
        gap = -float(point.clip(max=0).sum()) * unit / scale
        if gap <= 1e-10 or len(corners) > 20 * n:
            break
    return plan, cost, gap
