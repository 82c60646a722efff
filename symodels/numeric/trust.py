"""SciPy's trust-region method on exact derivatives, made independent of units."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from symodels.numeric.runtime import Array

Derivatives = tuple[float, Array, Array]


def trust_region(
    derivatives: Callable[[Array], Derivatives],
    start: Array,
    length: float,
    allowed: Callable[[Array], bool],
) -> Array:
    """A local minimum near `start`, with every step kept where `allowed` holds.

    `derivatives` gives the value, gradient and Hessian; `length` is the variables' scale.
    """
    from scipy.optimize import minimize

    size = abs(derivatives(start)[0]) or 1.0

    @lru_cache(4)
    def scaled(*z: float) -> Derivatives:
        x = start + length * np.array(z)
        if any(z) and not allowed(x):
            return np.inf, np.zeros(len(z)), np.eye(len(z))
        value, gradient, hessian = derivatives(x)
        hessian = np.nan_to_num(hessian, posinf=0, neginf=0)
        return value / size, gradient * length / size, hessian * length**2 / size

    z = minimize(
        lambda z: scaled(*z)[0],
        np.zeros(len(start)),
        jac=lambda z: scaled(*z)[1],
        hess=lambda z: scaled(*z)[2],
        method="trust-exact",
        options={"gtol": 1e-12, "initial_trust_radius": 0.1, "maxiter": 200},
    ).x
    # The method judges steps by the value, which stops changing before the gradient is zero.
    _, gradient, hessian = scaled(*z)
    last = np.linalg.lstsq(hessian, -gradient, rcond=None)[0]
    return start + length * (z + last if np.abs(last).max() < 1e-5 else z)
