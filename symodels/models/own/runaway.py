"""Objectives that improve without end."""

from __future__ import annotations

import numpy as np

from symodels.models.own.reading import listed
from symodels.numeric.point import Point
from symodels.numeric.sampling import FAR
from symodels.numeric.search import Search


def runaway(search: Search, point: Point, goal: str) -> str | None:
    """Why there is no optimum, if the objective improves without end."""
    opening, names = f"There is no optimum: the {goal}", search.program.names
    (lo, hi), x = search.box, point.x
    endless = np.where(x > 0, hi >= FAR, lo <= -FAR)
    far = endless & (np.abs(x) >= (0.999 * FAR if point.settled else 1e6))
    further = np.where(far, 10 * x, x)
    if far.any() and (
        point.settled or not point.piece.value(further) > point.value + 1e-6 * point.size
    ):
        moves = (f"{names[i]} {'grows' if x[i] > 0 else 'falls'}" for i in np.flatnonzero(far))
        return f"{opening} keeps improving as {listed(moves)} without limit."
    edge = np.where(x <= point.piece.lo, lo, np.where(x >= point.piece.hi, hi, x))
    if (edge != x).any() and not np.isfinite(point.piece.value(edge)):
        near, middle, away = (point.piece.value(edge + k * (x - edge)) for k in (1, 1e3, 1e6))
        if middle - near > max(0.9 * (away - middle), 1e-6 * point.size):
            moves = (f"{names[i]} nears {edge[i]:g}" for i in np.flatnonzero(edge != x))
            return f"{opening} improves without limit as {listed(moves)}."
    pole = np.abs(point.gradient * x).sum() > 1e11 * point.size
    if pole or (not point.settled and point.value < -1e7 * search.typical):
        place = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, x, strict=True))
        return f"{opening} improves without limit, or until it overflows, near {place}."
    return None
