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
    n, size = x.shape[1], len(x)
    # With the problems along the last axis, NumPy's loops are long.
    x, gradient, allowed = (np.ascontiguousarray(a.T) for a in (x, gradient, allowed))
    model, diagonal = hessian.transpose(1, 2, 0).copy(), (range(n), range(n))
    model[diagonal] = np.abs(model[diagonal]) * (1 + 1e-13) + damping
    free = allowed & ((x > 0) | (gradient < 0))
    step, rows = np.zeros_like(x), np.arange(size)
    for _ in range(n + 2):
        held = -x * ~free
        right = held - free * (gradient + np.einsum("ijb,jb->ib", model, held))
        system = model * (free & free[:, None])
        system[diagonal] += ~free
        found = _solve(system, right)
        step[:, rows] = np.maximum(found, -x)
        pull = gradient + np.einsum("ijb,jb->ib", model, found)
        guess = allowed & np.where(free, x + found > 0, pull < 0)
        again = np.flatnonzero((guess != free).any(axis=0))
        if not len(again):
            break
        state: tuple[Array, ...] = rows, x, gradient, allowed, model, guess
        rows, x, gradient, allowed, model, free = (a.take(again, axis=-1) for a in state)
    return step.T


def _solve(system: Array, right: Array) -> Array:
    """Gaussian elimination in place. The systems are positive definite, so it need not pivot."""
    for i in range(len(right) - 1):
        factors = system[i + 1 :, i] / system[i, i]
        system[i + 1 :, i + 1 :] -= factors[:, None] * system[i, i + 1 :]
        right[i + 1 :] -= factors * right[i]
    for i in reversed(range(len(right))):
        right[i] /= system[i, i]
        right[:i] -= system[:i, i] * right[i]
    return np.nan_to_num(right, posinf=0, neginf=0)
