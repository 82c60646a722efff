"""The best plan in whole units, where units spoil by chance.

A unit that comes a day early replaces less than one that comes on time, so the cost is not
L-convex, and its valleys run along no direction of the lattice. The exact second differences
give a quadratic model that follows them. Its best whole points are priced exactly, with the plan's
neighbours, until none is better.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symodels.numeric.runtime import Array

_MAX_STEPS = 300
#: How many of the model's best points are priced: to compare patterns, and to report a plan.
_ROUGH, _FINE = 48, 512


def search(
    price: Callable[[Array], Array], start: Array, allowed: Array, unit: float, fine: bool
) -> tuple[Array, float, float]:
    """As `descent.descend`. The last figure is 0 unless the search ran out of steps."""
    moves, plan = np.eye(len(start))[allowed], start
    n = len(moves)
    if not n:
        return plan, float(price(plan[None])[0]), 0.0
    one, (i, j) = np.eye(n), np.triu_indices(n)
    stencil = np.vstack([np.zeros(n), one, one[i] + one[j]])
    swaps = (one[:, None] - one)[~np.eye(n, dtype=bool)]
    neighbours, radius = np.vstack([-one, swaps]), 4 + 2 * np.sqrt(start.max())
    for _ in range(_MAX_STEPS):
        near = price(plan + stencil @ moves)
        cost, rises = float(near[0]), near[1 : n + 1] - near[0]
        hessian = np.empty((n, n))
        hessian[i, j] = hessian[j, i] = near[n + 1 :] - cost - rises[i] - rises[j]
        x, gradient = plan[allowed], rises - hessian.diagonal() / 2
        best = _nearest(x, gradient / unit, hessian / unit, radius, _FINE if fine else _ROUGH)
        steps = np.vstack([best - x, neighbours[(x + neighbours >= 0).all(axis=1)]])
        costs = np.append(near, price(plan + steps @ moves))
        if not costs.min() < cost - 1e-12 * max(cost, unit):
            return plan, cost, 0.0
        step = np.vstack([stencil, steps])[costs.argmin()]
        plan, radius = plan + step @ moves, max(radius / 2, 4 * np.abs(step).max())
    return plan, float(costs.min()), 1.0


def _nearest(x: Array, gradient: Array, hessian: Array, radius: float, count: int) -> Array:
    """The whole points, none negative, where the model about `x` is least, by a beam search."""
    from scipy.optimize import nnls

    bends, axes = np.linalg.eigh(hessian)
    pull = axes.T @ np.where((x > 0) | (gradient < 0), gradient, 0)
    # Along each axis, enough curvature to keep the step within the radius.
    bends = np.maximum(np.abs(bends), np.abs(pull) / radius).clip(min=1e-8 * (1 + bends[-1]))
    hessian = axes * bends @ axes.T
    factor = np.linalg.cholesky(hessian).T
    centre = nnls(factor, factor @ x - np.linalg.solve(factor.T, gradient), maxiter=100 * len(x))[0]
    # About its least within the bounds, the model is a sum of terms that are never negative.
    prices = (gradient + hessian @ (centre - x)).clip(min=0) * (centre == 0)
    points, values = centre[None], np.zeros(1)
    for k in reversed(range(len(x))):
        ideal = centre[k] - (points - centre) @ factor[k] / factor[k, k]
        options = (ideal - prices[k] / factor[k, k] ** 2).round().clip(min=3)[:, None] + range(
            -3, 4
        )
        rise = (factor[k, k] * (options - ideal[:, None])) ** 2 / 2 + prices[k] * options
        values = (values[:, None] + rise).ravel()
        kept = np.argsort(values, kind="stable")[: 2 * count if k else count]
        points, values = points[kept // options.shape[1]], values[kept]
        points[:, k] = options.ravel()[kept]
    return points
