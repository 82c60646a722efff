"""What is known of each item's demand ahead, when no horizon says how far to look."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symodels.core.structure import Structure
from symodels.models.rolling.conditions import Landmarks
from symodels.models.rolling.items import RollingItems
from symodels.numeric.convex import Outliner, Points, merged
from symodels.numeric.kernel import Values, select
from symodels.numeric.lists import Lists
from symodels.numeric.runtime import Array
from symodels.numeric.survey import landmarks
from symodels.symbolic.phase import t

_WINDOWS = 15


class Outlook(NamedTuple):
    """Demand is usable up to `known`. A `fault` says what is wrong with it from there on.

    The arrays have an entry for each item. `owner` is the number of its lists, which items with
    the same demand share.
    """

    owner: Array
    known: Array
    fault: Array
    corners: Lists
    mesh: Lists
    landmarks: Landmarks

    def only(self, index: Array) -> Outlook:
        return Outlook(self.owner[index], self.known[index], self.fault[index], *self[3:])


def look_ahead(items: RollingItems, length: Array, far: bool) -> Outlook:
    """Look over a window that most plans fit; if `far`, also over ever wider ones after it."""
    start, until, cycles = (items.values[name] for name in ("start", "until", "cycles"))
    reach = 3 * length * cycles
    ends = np.minimum(start + reach * 4.0 ** np.arange(_WINDOWS if far else 1)[:, None], until)
    if far:
        ends[-1] = np.where(until < np.inf, until, ends[-1])
    ends, numbers = np.vstack([start, ends]), items.numbers("demand")
    structure = items.problem.system.structure
    if len(items) == 1:
        single = tuple((name, np.asarray(value).item()) for name, value in numbers.items())
        return _remembered(structure, single, tuple(ends[:, 0]))
    varying = [value for value in numbers.values() if isinstance(value, np.ndarray)]
    rows = np.vstack([ends[[0, 1, -1]], *varying]).T.copy()
    _, first, owner = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), True, True)
    return _outlook(structure, select(numbers, first), ends[:, first]).only(owner)


@lru_cache(256)
def _remembered(
    structure: Structure, numbers: tuple[tuple[str, float], ...], ends: tuple[float, ...]
) -> Outlook:
    return _outlook(structure, dict(numbers), np.array(ends)[:, None])


@lru_cache(256)
def _outliner(structure: Structure) -> Outliner:
    return Outliner(structure.formula("demand", t), t)


def _outlook(structure: Structure, numbers: Values, ends: Array) -> Outlook:
    """Outline the demands whose curvature can be proved, and sample the others."""
    with np.errstate(all="ignore"):
        outline = _outliner(structure)(numbers, ends)
    count, last = ends.shape[1], ends[-1]
    faulty = outline.usable_until < last - 1e-10 * (ends[1] - ends[0])
    known = np.where(faulty, outline.usable_until, last)
    fault = np.where(faulty, "negative", "").astype(object)
    near = outline.mesh[1] <= ends[1][outline.mesh[0]]
    corners, mesh = [outline.corners], [outline.mesh]
    marks = [outline.turns, (outline.mesh[0][near], outline.mesh[1][near])]
    for i in np.flatnonzero(~outline.proved):
        own = tuple((name, float(value)) for name, value in select(numbers, i).items())
        known[i], fault[i], *found = _sample(structure, own, np.unique(ends[:, i]))
        for group, points in zip((corners, mesh, marks), found, strict=True):
            group.append((np.full(len(points), i), points))

    def lists(*groups: Points) -> Lists:
        return Lists(*merged(*groups), count)

    # With shortages the pressure and its slope are continuous wherever demand is.
    two_sided = corners if structure.inputs.shortage_cost is None else [outline.jumps, *corners[1:]]
    before = [(owners, np.nextafter(points, -np.inf)) for owners, points in two_sided]
    stops = Landmarks(lists(*marks, *corners, *before), lists(*marks))
    return Outlook(np.arange(count), known, fault, lists(*corners), lists(*mesh), stops)


def _sample(
    structure: Structure, numbers: tuple[tuple[str, float], ...], ends: Array
) -> tuple[float, str, Array, Array, Array]:
    """Survey the windows in turn, up to the first fault. Then the corners, mesh and marks."""
    known, fault, corners, mesh, marks = ends[-1], "", [ends[1:0]], [ends[1:-1]], []
    for lo, hi in pairwise(ends.tolist()):
        found = structure.survey("demand", numbers, lo, hi)
        corners.append(found.corners)
        mesh.append(found.mesh)
        marks.append(landmarks(found))
        if found.usable_until < ends[-1] - 1e-10 * (hi - lo):
            known, fault = found.usable_until, found.fault
            break
    return known, fault, np.concatenate(corners), np.concatenate(mesh), np.concatenate(mesh + marks)
