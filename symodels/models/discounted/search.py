"""The optimum of every case, and the measures of a plan's optimality."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symodels.models.discounted.family import INSIDE, Arc, Branch, Family
from symodels.models.discounted.procedures import PROCEDURES, multipliers, system_at
from symodels.numeric.checks import least_curvature
from symodels.numeric.runtime import Array

_ZOOMS = 8


@dataclass(frozen=True, eq=False)
class ArcMinimum:
    """A local minimum of the cost on one arc.

    Attributes
    ----------
    x : array
        The stop, stock-out and restart.
    inside : bool
        Whether it is a stationary point, rather than an end of the arc.
    passed : bool
        Whether the cost goes on falling along the next arc.
    """

    x: Array
    arc: Arc
    inside: bool
    passed: bool = False


def candidates(family: Family, arcs: list[Arc], method: str) -> list[ArcMinimum]:
    """Every local minimum on every arc."""
    scans, found = family.scan(arcs), []
    for i, (arc, (x, slope)) in enumerate(zip(arcs, scans, strict=True)):
        before, after = (
            scans[j][1] if 0 <= j < len(arcs) and arcs[j].branch == arc.branch else np.zeros(1)
            for j in (i - 1, i + 1)
        )
        if arc.last[1] - arc.first[1] <= 1e-10 * family.season.horizon:
            found += [ArcMinimum(end, arc, False) for end in (arc.first, arc.last)]
            continue
        if not slope[0] < 0:
            found.append(ArcMinimum(arc.first, arc, False, before[-1] > 0))
        for j in np.flatnonzero((slope[:-1] < 0) & ~(slope[1:] < 0)):
            best = _polish(family, x[:, j : j + 2], arc.branch, method)
            found.append(ArcMinimum(best, arc, True))
        if slope[-1] < 0:
            found.append(ArcMinimum(arc.last, arc, False, after[0] < 0))
    return found


def _polish(family: Family, ends: Array, branch: Branch, method: str) -> Array:
    """Run a procedure within a bracket, which is narrowed whenever the procedure leaves it."""
    for _ in range(_ZOOMS):
        reach = float(np.abs(ends[:, 1] - ends[:, 0]).max())
        x = PROCEDURES[method](family, ends.mean(axis=1), reach)
        slack = 1e-12 * family.season.horizon
        if ends[1, 0] - slack <= x[1] <= ends[1, 1] + slack:
            return x
        plans = family.plans(np.linspace(ends[1, 0], ends[1, 1], 33), branch)
        slopes = family.slopes(plans)
        j = int(np.argmax(np.append(~(slopes[1:-1] < 0), True)))
        ends = plans[:, j : j + 2]
    return ends[:, 0]


def optimality(family: Family, best: ArcMinimum, cost: float) -> tuple[float, float | None]:
    """A plan's residual, and the Lagrangian's curvature on the balances' tangent space.

    At the end of an arc the cost must not fall to either side, and there is no curvature.
    """
    horizon = family.season.horizon
    scale = (abs(cost) or 1.0) / horizon
    if not best.inside:
        sides = best.x[1] + INSIDE * horizon * np.array([-1.0, 1.0])
        x = family.plans(sides.clip(0, family.last_stockout), best.arc.branch)
        there = (x[1] == sides) & (np.abs(x - best.x[:, None]).max(axis=0) < 1e-4 * horizon)
        falls = (family.slopes(x) * [1, -1])[there]
        return float(np.max(falls, initial=0.0)) / scale, None
    residual, matrix, kept = system_at(family, best.x, multipliers(family, best.x))
    n = (len(kept) + 1) // 2
    if not np.isfinite(matrix).all():
        return np.nan, np.nan
    rows = matrix[n:, :n]
    tangent = np.linalg.svd(rows / np.abs(rows).max(axis=1, keepdims=True, initial=1e-300))[2][-1]
    bend = np.array([[tangent @ matrix[:n, :n] @ tangent]])
    curvature = least_curvature(bend, 1e-7 * scale / horizon)
    return abs(float(tangent @ residual[:n])) / scale, float(curvature)
