"""The paper's two procedures, each of which takes a nearby plan to a local optimum."""

from __future__ import annotations

import warnings
from functools import lru_cache

import numpy as np
import sympy as sp

from symodels.core.structure import Structure, derivatives, jacobian_of
from symodels.models.discounted.balances import Balances, first_order
from symodels.numeric.runtime import Array


def lagrange_system(structure: Structure) -> list[sp.Expr]:
    """Eq. (46), then its Jacobian in the times and multipliers, row by row."""
    model = structure.declaration
    names = tuple(x.name for x in (*model.decisions, *model.multipliers))
    return [*model.conditions, *jacobian_of(structure, tuple(model.conditions), names)]


def balances(structure: Structure) -> list[sp.Expr]:
    """For each balance its gap, gradient and Hessian."""
    model, found = structure.declaration, []
    names = tuple(x.name for x in model.decisions)
    for gap, row in zip(model.gaps, model.jacobian, strict=True):
        found += [gap, *row, *jacobian_of(structure, tuple(row), names)]
    return found


def multipliers(plans: Balances, x: Array) -> Array:
    """The multipliers that make the Lagrangian stationary in the stop and the restart."""
    cost, stock, backlog = plans.at(first_order, x).reshape(3, 3, *x.shape[1:])
    with np.errstate(all="ignore"):
        return np.array(
            [-cost[0] / stock[0], -cost[2] / backlog[2] if plans.size == 3 else 0 * x[0]]
        )


def system_at(plans: Balances, x: Array, weights: Array) -> tuple[Array, Array, list[int]]:
    """The Lagrange system's residual and matrix, for the unknowns that move, and which they are."""
    names = (symbol.name for symbol in plans.structure.declaration.multipliers)
    found = plans.at(lagrange_system, x, **dict(zip(names, weights, strict=True)))
    kept = [0, 1, 2, 3, 4] if plans.size == 3 else [0, 1, 3]
    return found[:5][kept], found[5:].reshape(5, 5, *x.shape[1:])[np.ix_(kept, kept)], kept


def lagrange(plans: Balances, start: Array, reach: float) -> Array:
    """Section 4.1: SciPy's root of the Lagrange system. NaN if it does not converge."""
    from scipy.optimize import root

    origin = np.append(start, multipliers(plans, start))
    first, matrix, kept = system_at(plans, start, origin[3:])
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full(3, np.nan)
    units = np.append([plans.horizon] * 3, np.abs(origin[3:]) + 1)[kept]
    inverse /= units[:, None]  # so that each residual is about a step, free of units

    def moved(y: Array) -> Array:
        z = origin.copy()
        z[kept] += units * (y - 1)
        return z

    @lru_cache(4)
    def system(*y: float) -> tuple[Array, Array]:
        z = moved(np.array(y))
        residual, slopes, _ = system_at(plans, z[:3], z[3:])
        return inverse @ residual, inverse @ slopes * units

    found = root(lambda y: system(*y), 1 - inverse @ first, jac=True, options={"xtol": 1e-12})
    x = moved(found.x)[:3]
    settled = np.abs(found.fun[: plans.size]).max() <= 1e-10
    return x if settled and np.abs(x - start).max() <= 4 * reach else np.full(3, np.nan)


@np.errstate(all="ignore")
def lagrange_arrays(plans: Balances, start: Array) -> Array:
    """`lagrange` for many plans at once, by Newton's method."""
    z, live = np.vstack([start, multipliers(plans, start)]), np.arange(start.shape[1])
    found = np.full(start.shape, np.nan)
    for _ in range(8):
        these = plans.only(live)
        residual, matrix, kept = system_at(these, z[:3, live], z[3:, live])
        matrix = matrix.transpose(2, 0, 1)
        regular = np.isfinite(np.linalg.slogdet(matrix)[1])
        matrix[~regular] = np.eye(len(kept))
        step = np.linalg.solve(matrix, -residual.T[..., None])[..., 0].T
        z[np.array(kept)[:, None], live] += step
        # Newton's method squares the error, so this is the last step needed.
        done = regular & (np.abs(step[: these.size]).max(axis=0) <= 1e-9 * these.horizon)
        found[:, live[done]] = z[:3, live[done]]
        if not len(live := live[regular & ~done]):
            break
    return found


def trust_region(plans: Balances, start: Array, reach: float) -> Array:
    """Section 4: SciPy's trust-region method on the derived Jacobians and Hessians."""
    from scipy.optimize import NonlinearConstraint, minimize

    n, length = plans.size, plans.horizon
    # The cost is scaled by what varies of it, and each gap by its gradient.
    sizes = length * np.abs(plans.at(first_order, start).reshape(3, 3)).max(axis=1)[:n]
    sizes = np.where(sizes > 0, sizes, 1.0)

    def plan(z: Array) -> Array:
        return np.clip(start + length * np.append(z, np.zeros(3 - n)), 0, length)

    @lru_cache(4)
    def scaled(*z: float) -> tuple[Array, Array, Array]:
        x = plan(np.array(z))
        rows = np.append(plans.at(derivatives, x), plans.at(balances, x)).reshape(3, 13)
        rows = np.nan_to_num(rows[:n] / sizes[:, None], posinf=0, neginf=0)
        hessians = rows[:, 4:].reshape(n, 3, 3)[:, :n, :n]
        return rows[:, 0], rows[:, 1 : 1 + n] * length, hessians * length**2

    balanced = NonlinearConstraint(
        lambda z: scaled(*z)[0][1:],
        0,
        0,
        jac=lambda z: scaled(*z)[1][1:],
        hess=lambda z, weights: np.tensordot(weights, scaled(*z)[2][1:], 1),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # its doubts are left to the checks
        found = minimize(
            lambda z: scaled(*z)[0][0],
            np.zeros(n),
            jac=lambda z: scaled(*z)[1][0],
            hess=lambda z: scaled(*z)[2][0],
            method="trust-constr",
            constraints=[balanced],
            options={
                "gtol": 1e-12,
                "xtol": 1e-10,
                "initial_tr_radius": reach / length,
                "maxiter": 60,
            },
        )
    # The method judges steps by the cost, which stops changing before the gradient is zero.
    values, gradients, hessians = scaled(*found.x)
    weights = np.append(1.0, found.v[0])
    matrix = np.block(
        [
            [np.tensordot(weights, hessians, 1), gradients[1:].T],
            [gradients[1:], np.zeros((n - 1,) * 2)],
        ]
    )
    last = np.linalg.lstsq(matrix, -np.append(weights @ gradients, values[1:]), rcond=None)[0][:n]
    return plan(found.x + last) if np.abs(last).max() < 1e-5 else np.full(3, np.nan)


PROCEDURES = {"lagrange": lagrange, "trust-region": trust_region}
