"""The edges of a box: faces on which nothing is defined, and slopes that only end there."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from symodels.numeric.found import Request
from symodels.numeric.point import Point
from symodels.numeric.program import Piece
from symodels.numeric.runtime import Array
from symodels.numeric.sampling import FAR


def inside_singular_faces(piece: Piece, x: Array) -> Generator[Request, Any, Array]:
    """The bounds, each moved in by a hair if the objective or its gradient is undefined on it."""
    lo, hi = piece.lo, piece.hi
    bounds, (count, n) = np.array([lo, hi]), x.shape
    if not n:
        return bounds
    moved = bounds + [[1e-12], [-1e-12]] * np.maximum(np.abs(bounds), np.minimum(hi - lo, 1))

    def defined(places: Array, sides: Array, axes: Array) -> Generator[Request, Any, Array]:
        on = (axes[:, None] == np.arange(n))[:, None]
        faces = np.where(on, places[sides, axes][:, None, None], x).reshape(-1, n)
        found = yield _is_defined, piece.take(np.arange(len(faces)) % count), faces
        return found.reshape(-1, count).sum(axis=1)

    sides, axes = np.nonzero((hi > lo) & (np.abs(moved) < FAR / 2))
    if len(axes) and (poor := (on := (yield from defined(bounds, sides, axes))) < count / 2).any():
        sides, axes = sides[poor], axes[poor]
        better = on[poor] < (yield from defined(moved, sides, axes)) / 2
        bounds[sides[better], axes[better]] = moved[sides[better], axes[better]]
    return bounds


def _is_defined(piece: Piece, x: Array) -> Array:
    value, gradient = replace(piece.located(x), rule=replace(piece.rule, level=0)).first(x)
    return np.isfinite(value) & np.isfinite(gradient).all(axis=1)


def pushed_outwards(start: Point) -> Generator[Request, Any, Point | None]:
    """The point taken to a bound, if it only stalled on an ever flatter slope."""
    point, piece = start, start.piece
    ends = None
    for i in range(len(start.x) + 1):
        if ends is None:
            ends = _ends(point.x, piece.lo, piece.hi)
            values = yield (
                Piece.value,
                piece,
                ends.clip(piece.lo, piece.hi).reshape(-1, len(start.x)),
            )
            lower = values.reshape(-1, 2) <= point.value + 1e-14 * point.size
        for side in np.flatnonzero(lower[i]):
            there = ends[i, side].clip(piece.lo, piece.hi)
            if _levels_off(point, there, ends[i, 1 - side]):
                point, ends = Point(piece, there), None
                break
    return None if point is start else point


def _ends(x: Array, lo: Array, hi: Array) -> Array:
    """Pairs of opposite ends: along each axis, and then along all endless ones at once."""
    axes = np.where(np.eye(len(x), dtype=bool)[:, None], np.array([lo, hi]), x)
    # Times that are tied together can only grow together.
    endless = np.abs(x) * (np.where(x > 0, hi, -lo) >= FAR)
    longest = endless.max(initial=1e-300)
    tied = [np.where(endless > 1e-3 * longest, x * k, x) for k in (1e-9, FAR / longest)]
    return np.concatenate([axes, [tied]])


def _levels_off(point: Point, there: Array, back: Array) -> bool:
    """Whether the objective falls all the way from `back` to `there`, if too slowly to see."""
    piece, move, slack = point.piece, there - point.x, 1e-14 * point.size
    if not move.any():
        return False
    move *= 1e-9 / (np.abs(move) / point.unit).max()
    slope, pushed = point.gradient @ move, Point(piece, there)
    bowl = slope + move @ point.hessian @ move > 0
    flat = piece.value(back) <= point.value + 100 * slack
    return slope <= 0 and not (flat or bowl) and pushed.finite and pushed.feasibility < 1e-9
