"""The optimum of every case, and the measures of a plan's optimality."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from symodels.models.discounted.balances import Balances, Branch
from symodels.models.discounted.family import INSIDE, Arc, Family, scans
from symodels.models.discounted.procedures import (
    PROCEDURES,
    lagrange_arrays,
    multipliers,
    system_at,
)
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


def candidates(
    families: list[Family], every: Balances, arcs: list[list[Arc]], method: str
) -> list[list[ArcMinimum]]:
    """For each family, every local minimum on every arc."""
    scanned, found = iter(scans(families, every, arcs)), [list[ArcMinimum]() for _ in families]
    brackets: list[tuple[int, int, Array]] = []
    for i, (family, own) in enumerate(zip(families, arcs, strict=True)):
        for minimum in _minima(own, list(islice(scanned, len(own))), family.season.horizon):
            if minimum.inside:
                brackets.append((i, len(found[i]), minimum.x))
            found[i].append(minimum)
    together = np.full((len(brackets), 3), np.nan)
    if brackets and len(families) > 1 and method == "lagrange":
        items, _, pairs = map(np.array, zip(*brackets, strict=True))
        together = lagrange_arrays(every.only(items), pairs.mean(axis=2).T).T
    for (i, j, ends), x in zip(brackets, together, strict=True):
        arc, reach = found[i][j].arc, np.abs(ends[:, 1] - ends[:, 0]).max()
        if not (ends[1, 0] <= x[1] <= ends[1, 1] and np.abs(x - ends[:, 0]).max() <= 4 * reach):
            x = _polish(families[i].balances, ends, arc.branch, method)
        found[i][j] = ArcMinimum(x, arc, True)
    return found


def _minima(
    arcs: list[Arc], scanned: list[tuple[Array, Array]], horizon: float
) -> Iterator[ArcMinimum]:
    """One that is inside its arc comes as the two plans that bracket it."""
    for i, (arc, (x, slope)) in enumerate(zip(arcs, scanned, strict=True)):
        before, after = (
            scanned[j][1] if 0 <= j < len(arcs) and arcs[j].branch == arc.branch else np.zeros(1)
            for j in (i - 1, i + 1)
        )
        if arc.last[1] - arc.first[1] <= 1e-10 * horizon:
            yield from (ArcMinimum(end, arc, False) for end in (arc.first, arc.last))
            continue
        if not slope[0] < 0:
            yield ArcMinimum(arc.first, arc, False, before[-1] > 0)
        for j in np.flatnonzero((slope[:-1] < 0) & ~(slope[1:] < 0)).tolist():
            yield ArcMinimum(x[:, j : j + 2], arc, True)
        if slope[-1] < 0:
            yield ArcMinimum(arc.last, arc, False, after[0] < 0)


def _polish(balances: Balances, ends: Array, branch: Branch, method: str) -> Array:
    """Run a procedure within a bracket, which is narrowed whenever the procedure leaves it."""
    for _ in range(_ZOOMS):
        reach = float(np.abs(ends[:, 1] - ends[:, 0]).max())
        x = PROCEDURES[method](balances, ends.mean(axis=1), reach)
        slack = 1e-12 * balances.horizon
        if ends[1, 0] - slack <= x[1] <= ends[1, 1] + slack:
            return x
        plans = balances.plans(np.linspace(ends[1, 0], ends[1, 1], 33), branch)
        slopes = balances.slopes(plans)
        j = int(np.argmax(np.append(~(slopes[1:-1] < 0), True)))
        ends = plans[:, j : j + 2]
    return ends[:, 0]


def optimality(
    every: Balances, minima: list[ArcMinimum | None], costs: Array
) -> tuple[Array, Array]:
    """Each plan's residual, and the Lagrangian's curvature on the balances' tangent space.

    At the end of an arc the cost must not fall to either side. There, and for a single run, the
    curvature means nothing.
    """
    residual, curvature = np.zeros((2, len(minima)))
    scale = np.where(costs == 0, 1.0, np.abs(costs)) / every.horizon
    for inside in (False, True):
        if not (some := {i: m for i, m in enumerate(minima) if m and m.inside == inside}):
            continue
        index, x = np.array(list(some)), np.array([m.x for m in some.values()]).T
        if inside:
            residual[index], curvature[index] = _stationary(every.only(index), x, scale[index])
            continue
        both, branches = every.only(index.repeat(2)), [m.arc.branch for m in some.values()]
        x, way = x.repeat(2, axis=1), np.tile([-1.0, 1.0], len(index))
        sides = x[1] + INSIDE * both.horizon * way
        latest = both.values["last_stockout"]
        beside = both.plans(sides.clip(0, latest), Branch(*np.repeat(branches, 2, axis=0).T))
        there = (beside[1] == sides) & (np.abs(beside - x).max(axis=0) < 1e-4 * both.horizon)
        falls = np.where(there, -way * both.slopes(beside), 0.0)
        residual[index] = falls.reshape(-1, 2).max(axis=1, initial=0.0) / scale[index]
    return residual, curvature


def _stationary(every: Balances, x: Array, scale: Array) -> tuple[Array, Array]:
    residual, matrix, _ = system_at(every, x, multipliers(every, x))
    n, matrix = every.size, matrix.transpose(2, 0, 1)
    finite = np.asarray(np.isfinite(matrix).all(axis=(1, 2)))
    rows = np.where(finite[:, None, None], matrix[:, n:, :n], 0.0)
    tangent = np.linalg.svd(rows / np.abs(rows).max(axis=2, keepdims=True, initial=1e-300))[2][
        :, -1
    ]
    bend = tangent[:, None] @ matrix[:, :n, :n] @ tangent[..., None]
    curvature = least_curvature(bend, (1e-7 * scale / every.horizon)[:, None])
    slope = np.abs((tangent * residual[:n].T).sum(axis=1)) / scale
    return np.where(finite, slope, np.nan), np.where(finite, curvature, np.nan)
