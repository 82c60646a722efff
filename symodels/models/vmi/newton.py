"""Damped Newton steps for many small convex problems at once, over x >= 0."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symodels.numeric.runtime import Array

_MAX_STEPS = 150
#: A relative rise of the cost that may be the error of its computation.
_NOISE = 1e-9


def violation(x: Array, gradient: Array, allowed: Array) -> Array:
    """The steepest slope along which each problem may still go down."""
    return np.abs(np.where(allowed & ((x > 0) | ~(gradient > 0)), gradient, 0)).max(axis=1)


def minimise(
    assess: Callable[[Array, Array], tuple[Array, Array, Array]],
    start: Array,
    allowed: Array,
    radius: Array,
    tolerance: Array,
) -> tuple[Array, Array, Array]:
    """Each problem's minimiser, its cost and its remaining `violation`.

    `assess(rows, x)` gives the cost, gradient and Hessian of some of the problems. Entries that
    are not `allowed` stay 0. `radius` is the length of a first step where there is no curvature.
    """
    x, radius, live = start.copy(), radius.copy(), np.arange(len(start))
    cost, gradient, hessian = assess(live, x)
    slope = violation(x, gradient, allowed)
    for _ in range(_MAX_STEPS):
        live = live[slope[live] > tolerance[live]]
        if not len(live):
            break
        damping = slope[live] / radius[live]
        step = _step(x[live], gradient[live], hessian[live], allowed[live], damping)
        trial = x[live] + step
        new_cost, new_gradient, new_hessian = assess(live, trial)
        promised = np.minimum((gradient[live] * step).sum(axis=1), 0)
        good = new_cost <= cost[live] + 0.01 * promised + _NOISE * np.abs(cost[live])
        # Still going down at its end, a step lowers a convex cost whatever the noise says.
        good |= (new_gradient * step).sum(axis=1) < 0
        length = np.abs(step).max(axis=1)
        radius[live] = np.where(good, np.maximum(radius[live], 4 * length), length / 4)
        moved = live[good]
        x[moved], cost[moved] = trial[good], new_cost[good]
        gradient[moved], hessian[moved] = new_gradient[good], new_hessian[good]
        slope[moved] = violation(x[moved], gradient[moved], allowed[moved])
        live = live[length > 0]
    return x, cost, slope


def _step(x: Array, gradient: Array, hessian: Array, allowed: Array, damping: Array) -> Array:
    """The least of the damped quadratic model within the bounds, by guessing which of them hold."""
    identity = np.eye(x.shape[1])
    diagonal = np.einsum("bii->bi", hessian)
    lift = damping[:, None] + 1e-13 * np.abs(diagonal) - 2 * diagonal.clip(max=0)
    model = hessian + lift[:, None] * identity
    free = allowed & ((x > 0) | (gradient < 0))
    step, rows = np.zeros_like(x), np.arange(len(x))
    for _ in range(x.shape[1] + 2):
        f, matrix = free[rows], model[rows]
        held = np.where(f, 0, -x[rows])
        right = np.where(f, -gradient[rows] - np.einsum("bij,bj->bi", matrix, held), 0)
        system = np.where(f[:, None] & f[..., None], matrix, identity)
        step[rows] = found = np.where(f, np.linalg.solve(system, right[..., None])[..., 0], held)
        pull = gradient[rows] + np.einsum("bij,bj->bi", matrix, found)
        free[rows] = allowed[rows] & np.where(f, x[rows] + found > 0, pull < 0)
        rows = rows[(free[rows] != f).any(axis=1)]
        if not len(rows):
            break
    return np.maximum(step, -x)
