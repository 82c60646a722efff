"""A local minimum of a chain by SciPy, whose work grows as the cube of the number of points."""

import numpy as np

from symodels.errors import InputError
from symodels.numeric.chain import Chain, Face
from symodels.numeric.runtime import Array

MAX_POINTS = 401


def minimise(chain: Chain, x: Array) -> tuple[Array, float]:
    """As `chain_newton.minimise`: SLSQP keeps the order, then a root sharpens what is free."""
    from scipy.optimize import LinearConstraint, minimize, root

    if len(x) > MAX_POINTS:
        raise InputError(f"the method scipy takes {MAX_POINTS - 1} times at most. Use newton.")
    start = chain.at(x)
    if len(x) == 2 or not np.isfinite(start.costs.sum()):
        return x, float(np.nan_to_num(start.costs.sum(), nan=np.inf))
    size = abs(start.costs.sum()) or 1.0
    # In these units the Hessian's diagonal is about 1, as SLSQP first takes it to be.
    unit = np.fmin(np.sqrt(size / (np.abs(start.diagonal[1:-1]) + 1e-300)), 1e3 * chain.span)

    def points(z: Array) -> Array:
        inner = np.maximum.accumulate((z * unit).clip(x[0], x[-1]))
        return np.concatenate([x[:1], inner, x[-1:]])

    def objective(z: Array) -> tuple[float, Array]:
        there = chain.at(points(z))
        return there.costs.sum() / size, np.nan_to_num(there.gradient[1:-1]) * unit / size

    gaps = np.diff(np.eye(len(x))[:, 1:-1] * unit, axis=0) / chain.span
    least = -np.diff(np.concatenate([x[:1], 0 * unit, x[-1:]])) / chain.span
    ordered, options = LinearConstraint(gaps, least), {"ftol": 1e-15, "maxiter": 500}
    z = minimize(
        objective, x[1:-1] / unit, jac=True, method="SLSQP", constraints=ordered, options=options
    ).x
    y = points(z)
    y = y[np.maximum.accumulate(np.arange(len(y)) * (np.diff(y, prepend=y[0]) > 1e-9 * chain.span))]
    for wall in chain.walls:
        y[np.abs(y - wall) <= 1e-7 * chain.span] = wall
    face = Face(chain, y, chain.at(y))
    lengths = face.reduced()[3]

    def pull(step: Array) -> Array:
        gradient = chain.at(y + face.spread((step - 1) * lengths)).gradient
        return np.bincount(face.groups, gradient)[np.bincount(face.groups, face.pinned) == 0]

    if len(lengths):
        step = root(pull, np.ones(len(lengths)), tol=1e-13).x - 1
        if (
            np.abs(step).max() < 1e-3
            and (np.diff(sharp := y + face.spread(step * lengths)) >= 0).all()
        ):
            y = sharp
    return y, float(chain.at(y).costs.sum())
