"""Look a function of one variable over before any solver relies on it.

A Gauss rule can step over a narrow peak, and so can the finer rule that checks it. Dense
sampling, done once, finds where integrals must be split and where the function is unusable.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.kernel import Kernel, Values, select
from symodels.numeric.runtime import Array
from symodels.symbolic.nodes import bind, corners, free, guards, root, walk

CELLS = 1024
SAMPLES_PER_CELL = 4
#: Each piece has at least so many cells, while there are fewer ends than this.
LEAST_CELLS, FEW_ENDS = 64, 20
TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Survey:
    """What was found between two points.

    Attributes
    ----------
    corners : array
        Where the function switches from one formula to another.
    mesh : array
        Where integrals must be split, beyond the corners that generated code knows of.
    usable_until : float
        Where the function first is negative or undefined; infinite if nowhere.
    fault : str
        ``"negative"``, ``"undefined"`` or empty.
    points, samples : arrays
        The function on a fine ascending grid, up to `usable_until`.
    """

    corners: Array
    mesh: Array
    usable_until: float
    fault: str
    points: Array
    samples: Array


class Surveyor:
    """Surveys one expression in `x`, for any values of its other symbols."""

    def __init__(self, expr: sp.Expr, x: sp.Symbol) -> None:
        self.x = x.name
        lo, hi = sp.symbols("survey_from survey_to")
        divisors = [
            node.base
            for node in walk(expr)
            if node.is_Pow and not node.exp.is_nonnegative and x in free(node.base)
        ]
        curved = [guard for guard in guards(expr, x) if root(guard, x) is None]
        self.function = Kernel([expr])
        self.corners = Kernel(corners(expr, x))
        self.guards = Kernel([x, *curved, *divisors])
        self.moments = Kernel([bind(f, x, lo, hi) for f in (expr, expr * (x - lo))])

    def __call__(self, values: Values, lo: float, hi: float) -> Survey:
        def f(x: Array) -> Array:
            return self.function.over({self.x: x}, values)[0]

        known = self.corners(values)
        found = self._zeros(values, np.linspace(lo, hi, CELLS * SAMPLES_PER_CELL + 1))
        margin = 1e-12 * (hi - lo)
        ends = np.unique([lo, hi, *(c for c in (*known, *found) if lo + margin < c < hi - margin)])
        edges = np.unique(np.concatenate([_cells(ends, i) for i in range(len(ends) - 1)]))
        shares = np.linspace(0, 1, SAMPLES_PER_CELL, endpoint=False)
        points = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
        # An end itself may be singular, as t^-0.5 is at 0, so it is sampled from either side.
        nudge = np.maximum(1e-13 * (hi - lo), 4 * np.spacing(np.abs(ends)))
        beside = [(ends + nudge)[:-1], (ends - nudge)[1:]]
        points = np.unique(np.concatenate([np.setdiff1d(points, ends), *beside]))
        samples = f(points)
        until, fault = _first_fault(f, points, samples, ends)
        edges = edges[edges <= until]
        marks = np.union1d(np.flatnonzero(np.isin(edges, ends)), [len(edges) - 1])
        _, mesh = self.mesh(values, edges[None], 0 * marks[1:], marks[:-1], marks[1:])
        usable = points < until
        mesh = np.union1d(mesh, found[np.isin(found, ends[1:-1])])
        return Survey(ends[1:-1], mesh, until, fault, points[usable], samples[usable])

    def _zeros(self, values: Values, grid: Array) -> Array:
        """Where a guard that is not linear, or a divisor, changes sign."""
        if len(self.guards.expressions) == 1:
            return np.empty(0)
        signs = self.guards({**values, self.x: grid})[1:] < 0
        which, cell = np.nonzero(signs[:, 1:] != signs[:, :-1])

        def changed(x: Array) -> Array:
            now = self.guards({**values, self.x: x})[1 + which, np.arange(len(x))] < 0
            return now != signs[which, cell]

        return _bisect(changed, grid[cell], grid[cell + 1]) if len(cell) else np.empty(0)

    def mesh(
        self, values: Values, edges: Array, item: Array, a: Array, b: Array
    ) -> tuple[Array, Array]:
        """Halve panels until one rule over each agrees with the sum over its cells.

        A panel runs from column `a` to `b` of its item's row of `edges`. Returns the cuts' items,
        and the cuts.
        """

        def moments(index: Any, lo: Array, hi: Array) -> Array:
            return self.moments({**select(values, index), "survey_from": lo, "survey_to": hi})

        owners, cuts = [item[:0]], [np.empty(0)]
        if not len(item):
            return owners[0], cuts[0]
        lo, hi = edges[:, :-1], edges[:, 1:]
        # Empty cells fill the end of a short row. They count for nothing, but slow the rule.
        mass, moment = moments(np.s_[:, None], np.where(lo < hi, lo, lo[:, :1]), hi)
        sums = np.zeros((2, *edges.shape))
        masses, firsts = sums
        np.cumsum([mass, moment + mass * (lo - lo[:, :1])], axis=2, out=sums[..., 1:])
        while len(a):
            left, right = edges[item, a], edges[item, b]
            whole, turning = moments(item, left, right)
            offset, width = left - edges[item, 0], right - left
            summed, first = masses[item, b] - masses[item, a], firsts[item, b] - firsts[item, a]
            allowed = TOLERANCE * np.abs(summed) + 1e-14 * np.abs(masses[item, b])
            tilt = np.abs(turning + whole * offset - first) / (width + offset)
            split = (np.maximum(np.abs(whole - summed), tilt) > allowed) & (b - a > 1)
            item, middle = item[split], (a + b)[split] // 2
            owners.append(item)
            cuts.append(edges[item, middle])
            a, b = np.concatenate([a[split], middle]), np.concatenate([middle, b[split]])
            item = np.concatenate([item, item])
        return np.concatenate(owners), np.concatenate(cuts)


def _cells(ends: Array, i: int) -> Array:
    share = (ends[i + 1] - ends[i]) / (ends[-1] - ends[0])
    least = LEAST_CELLS if len(ends) < FEW_ENDS else 4
    return np.linspace(ends[i], ends[i + 1], max(least, math.ceil(CELLS * share)) + 1)


def _bisect(past: Callable[[Array], Array], lo: Array, hi: Array) -> Array:
    """The first points at which `past` holds, given that it does at `hi` and not at `lo`."""
    for _ in range(48):
        middle = (lo + hi) / 2
        beyond = past(middle)
        lo, hi = np.where(beyond, lo, middle), np.where(beyond, middle, hi)
    return hi


def _first_fault(
    f: Callable[[Array], Array], points: Array, samples: Array, ends: Array
) -> tuple[float, str]:
    sizes = np.abs(np.where(np.isfinite(samples), samples, 0.0))
    # Rounding may take a function that ends at zero just below it.
    slack = 1e-12 * np.maximum.accumulate(np.append(sizes[1:], 0.0))
    faults = [(math.inf, "")]
    bad = np.flatnonzero(~np.isfinite(samples) | (samples < -slack))
    if len(bad):
        i = bad[0]
        fault = "negative" if np.isfinite(samples[i]) else "undefined"
        start = _bisect(
            lambda x: ~(np.isfinite(y := f(x)) & (y >= 0)), points[[i - 1]], points[[i]]
        )
        near = ends[np.abs(ends - start[0]) <= 1e-12 * (ends[-1] - ends[0])]
        faults.append((float(ends[0] if i == 0 else near[0] if len(near) else start[0]), fault))
    faults += [(float(pole), "undefined") for pole in ends[poles(f, ends)]]
    return min(faults)


def poles(f: Callable[[Array], Array], ends: Array) -> Array:
    """The ends, along a last axis, towards which `f` grows like 1/distance, and has no integral."""
    widths = np.diff(ends)
    steps = [share * widths for share in (1e-3, 1e-6, 1e-9)]
    at = [ends[..., :-1] + step for step in steps] + [ends[..., 1:] - step for step in steps]
    sizes = np.abs(f(np.concatenate(at, axis=-1))).reshape(*widths.shape[:-1], 2, 3, -1)
    steep = np.asarray((sizes[..., 1:, :] > 900 * sizes[..., :-1, :]).all(axis=-2))
    found = np.zeros(ends.shape, bool)
    found[..., :-1] = steep[..., 0, :]
    found[..., 1:] |= steep[..., 1, :]
    return found


def landmarks(survey: Survey) -> Array:
    """The samples at which the function turns, and those at which it falls most steeply."""
    x, y = survey.points, survey.samples
    if len(y) < 4:
        return np.empty(0)
    slope = np.diff(y) / np.diff(x)
    noise = 1e-13 * np.abs(y[1:]) / np.diff(x)
    peaks = (slope[:-1] >= 0) & (slope[1:] < -noise[1:])
    troughs = (slope[:-1] <= 0) & (slope[1:] > noise[1:])
    middle = slope[1:-1]
    steepest = (middle < np.minimum(slope[:-2], 0) - noise[1:-1]) & (middle <= slope[2:])
    return np.concatenate([x[1:-1][peaks | troughs], x[1:-2][steepest]])


def is_log_concave(survey: Survey) -> bool:
    """Whether the samples are positive and their logarithm bends only downwards."""
    x, y = survey.points, survey.samples
    if len(y) < 3 or np.any(y[1:-1] <= 0):
        return False
    positive = slice(int(y[0] <= 0), len(y) - int(y[-1] <= 0))
    x, y = x[positive], np.log(y[positive])
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    chord = y[:-2] + share * (y[2:] - y[:-2])
    return bool(np.all(y[1:-1] >= chord - 1e-13 * (1 + np.abs(y[1:-1]))))
