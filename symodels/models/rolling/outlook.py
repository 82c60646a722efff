"""What is known of demand ahead, when no horizon says how far to look."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symodels.numeric.runtime import Array
from symodels.numeric.survey import Survey, landmarks


class Outlook(NamedTuple):
    """Demand is usable up to `known`. A `fault` says what is wrong with it from there on."""

    known: float
    fault: str
    corners: Array
    mesh: Array
    marks: Array


def look_ahead(
    survey: Callable[[float, float], Survey], ends: Sequence[float], breakpoints: Array
) -> Outlook:
    """Survey the windows between `ends` in turn, up to the first fault."""
    known, fault, corners, mesh = ends[-1], "", [breakpoints], [np.array(ends[1:-1])]
    marks = []
    for lo, hi in pairwise(ends):
        found = survey(lo, hi)
        corners.append(found.corners)
        mesh.append(found.mesh)
        marks.append(landmarks(found))
        if found.usable_until < ends[-1] - 1e-10 * (hi - lo):
            known, fault = found.usable_until, found.fault
            break
    points = (np.unique(np.concatenate(group)) for group in (corners, mesh, mesh + marks))
    return Outlook(known, fault, *points)
