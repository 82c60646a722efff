"""Descent to a local minimum of one smooth piece: SLSQP in rescaled rounds, then Newton."""

from __future__ import annotations

import warnings
from functools import lru_cache

import numpy as np

from symodels.numeric.checks import worst
from symodels.numeric.point import Point
from symodels.numeric.program import Piece
from symodels.numeric.runtime import Array

_ROUNDS = 30
_NEWTON_STEPS = 80


def descend(piece: Piece, start: Array) -> Point:
    """The local minimum below a start, or the point at which the descent gave up."""
    point = Point(piece, start)
    for attempt in range(_ROUNDS * bool(len(start))):
        if not point.finite:
            break
        moved, confined = _sequential_quadratic(point, min(2.0 * 2**attempt, 1e3))
        if not confined:
            moved = polish(moved) if _no_worse(moved, point) else polish(point)
        if not _no_worse(moved, point):
            break
        gain = point.value - moved.value > 1e-13 * point.size and moved.feasibility < 1e-4
        gain = gain or moved.feasibility < (0.999 if confined else 0.5) * point.feasibility
        point = moved
        if not gain or (not confined and point.settled):
            break
    return point


def _no_worse(new: Point, old: Point) -> bool:
    if not new.finite:
        return False
    if old.feasibility > 1e-9 and new.feasibility < old.feasibility:
        return True
    slack = (1e-11 + 10 * old.feasibility) * old.size
    return new.feasibility < 1e-4 and new.value <= old.value + slack


def _sequential_quadratic(point: Point, radius: float) -> tuple[Point, bool]:
    """SLSQP, rescaled at the point and kept near it; also whether that limit stopped it."""
    from scipy.optimize import minimize

    piece, scale, size = point.piece, point.scale, point.size
    count = len(piece.program.rows)
    norms, equations = point.norms[:count], piece.equations
    moving = point.rows[1][:count].any(axis=1) | (np.abs(point.rows[0][:count]) > 1e-12)

    def place(z: Array) -> Array:
        return (point.x + scale * z).clip(piece.lo, piece.hi)

    def objective(z: Array) -> tuple[float, Array]:
        value, gradient = piece.first(place(z))
        value, gradient = (value - point.value) / size, gradient * scale / size
        if not (np.isfinite(value) and np.isfinite(gradient).all()) or value > 1e6:
            return 1e6, np.zeros(len(z))
        return float(value), gradient

    @lru_cache(2)
    def limits(*z: float) -> tuple[Array, Array]:
        rows, slopes = piece.limits(place(np.array(z)))
        return (-rows / norms).clip(-1e9, 1e9), -slopes * scale / norms[:, None]

    constraints = [
        {
            "type": kind,
            "fun": lambda z, which=which: limits(*z)[0][which],
            "jac": lambda z, which=which: limits(*z)[1][which],
        }
        for kind, which in (("eq", equations & moving), ("ineq", ~equations))
        if which.any()
    ]
    box = (np.array([piece.lo, piece.hi]) - point.x) / scale
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        z = minimize(
            objective,
            np.zeros(len(scale)),
            jac=True,
            method="SLSQP",
            bounds=box.clip(-radius, radius).T,
            constraints=constraints,
            options={
                "ftol": 1e-12,
                "maxiter": (40 if point.feasibility < 1e-4 else 4) + 5 * len(scale),
            },
        ).x
    z = np.nan_to_num(z)
    x = np.where(z <= box[0], piece.lo, np.where(z >= box[1], piece.hi, place(z)))
    return Point(piece, x), bool(np.abs(z).max() > 0.999 * radius)


def polish(point: Point) -> Point:
    """Newton's method on the optimality conditions, for as long as it does no harm."""
    piece, last = point.piece, np.inf
    current = Point(piece, point.x, reach=1e-6)
    for _ in range(_NEWTON_STEPS):
        if not current.finite:
            break
        length = worst(np.abs(current.step) / current.unit)
        if not length > 1e-15 or 1e-7 > length > 0.9 * last:
            break
        x = (current.x + current.step).clip(piece.lo, piece.hi)
        low, high = current.working[len(piece.program.rows) :].reshape(2, -1)
        moved = Point(piece, np.where(low, piece.lo, np.where(high, piece.hi, x)), reach=1e-6)
        # Once steps are this short, the objective's rounding error says nothing about them.
        short = length < 1e-6 and moved.finite and moved.residual <= current.residual
        if (moved.x == current.x).all() or not (short or _no_worse(moved, current)):
            break
        current, last = moved, length
    return Point(piece, current.x)
