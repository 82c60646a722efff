"""Optimality of finished cycles, from the derived gradient and Hessian of the cost rate."""

from __future__ import annotations

import numpy as np

from symodels.core.structure import Structure, derivatives
from symodels.numeric.checks import least_curvature, relative
from symodels.numeric.kernel import Values, select
from symodels.numeric.runtime import Array, Rule


def optimality(
    structure: Structure, values: Values, fixed: Array, on_corner: Array, rule: Rule
) -> tuple[Array, Array]:
    """Each row's residual and curvature. The curvature is infinite where nothing is free.

    An end on a corner of demand is a minimum if the cost rate falls to it and rises from it.
    """
    kernel, size = structure.kernel(derivatives), len(structure.declaration.decisions)
    length = values["end"] - values["start"]
    found = kernel(values, rule)
    rate, gradient = found[0], found[1 : 1 + size]
    hessian = found[1 + size :].T.reshape(-1, size, size)
    if on_corner.any():
        left = select(values, on_corner)
        falling = kernel({**left, "end": np.nextafter(left["end"], -np.inf)}, rule)[size]
        gradient[-1, on_corner] = np.maximum(np.maximum(falling, -gradient[-1, on_corner]), 0)
    gradient[-1, fixed] = 0
    held = fixed | on_corner
    # Free shortages leave no stock at all, and the rates may be singular at the start.
    empty = (values["stockout"] == values["start"]) & (values.get("shortage_cost", 1) == 0)
    for rows, decision in ((held, -1), (empty, 0)):
        hessian[rows, decision, :] = hessian[rows, :, decision] = 0
        hessian[rows, decision, decision] = 1e3 * (rate / length**2)[rows]
    curvature = least_curvature(hessian, (1e-7 * rate / length**2)[:, None])
    residual = relative(gradient * length, rate).max(axis=0)
    return residual, np.where(held & (size == 1), np.inf, curvature)
