"""Survey many functions at once, where each is convex or concave between its corners.

Such a function can hide no peak or dip between two samples. So a proof of its curvature, by
interval arithmetic, replaces the thousands of samples that `survey.Surveyor` takes.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.numeric.bounds import bounds
from symodels.numeric.kernel import Kernel, Values, select
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.scalar import on_floats
from symodels.numeric.scan import rising_root
from symodels.numeric.survey import CELLS, TOLERANCE
from symodels.symbolic.calculus import diff
from symodels.symbolic.nodes import Switch, bind, corners, root, substitute, walk

#: The number of the item that each point belongs to, and the points.
Points = tuple[Array, Array]

#: The bounds held at a time, over all nodes of an expression, its pieces and the items.
_ENTRIES = 4_000_000
_HALVINGS = CELLS.bit_length() - 1


class Outline(NamedTuple):
    """What was found for each item. Nothing else holds for an item that is not `proved`.

    Attributes
    ----------
    usable_until : array
        Where the function first is negative; infinite if nowhere.
    corners, jumps : points
        Where it switches formula, and those of them at which it may not be continuous.
    turns : points
        Where its slope passes 0, and the corners but for those that a rise merely bends at.
    mesh : points
        Where to split integrals.
    """

    proved: Array
    usable_until: Array
    corners: Points
    jumps: Points
    turns: Points
    mesh: Points


class Outliner:
    """Outlines one expression in `x`, for arrays of values of its other symbols."""

    def __init__(self, expr: sp.Expr, x: sp.Symbol) -> None:
        slope, (lo, hi) = diff(expr, x), sp.symbols("survey_from survey_to")
        self.x, self.expr, self.bend = x, expr, diff(slope, x)
        self.nodes = len([*walk(expr), *walk(self.bend)])
        self.always = _always_bends_one_way(expr, x)
        self.corners = Kernel(corners(expr, x))
        # With `x` among them, the results have its shape even where the function is constant.
        self.derivatives = Kernel([expr, slope, self.bend, x])
        at_ends = (substitute(expr, {x: end}) for end in (lo, hi))
        self.panel = Kernel([bind(expr, x, lo, hi), bind(slope, x, lo, hi), *at_ends])

    def __call__(self, values: Values, ends: Array) -> Outline:
        """Outline each item over its windows, whose ascending `ends` are its column."""
        is_lone = self.always and ends.shape == (2, 1)
        if is_lone and (outline := self._monotone(values, *ends[:, 0].tolist())):
            return outline
        lo, hi, nudge = ends[0], ends[-1], 1e-13 * (ends[1] - ends[0])
        found = self.corners(values)
        found = found if found.ndim > 1 else found[:, None]
        inner = np.where((lo < found) & (found < hi), found, hi)
        edges = np.sort(np.vstack([lo, inner, hi]), axis=0)
        a, b = _inside(edges, nudge)
        empty = a >= b
        step = np.minimum(1e4 * (a - edges[:-1]), (b - a) / 2)
        found = self.derivatives({**values, self.x.name: np.array([a, b, a + step, b - step])})
        f, slope, smooth = found[0], found[1], np.isfinite(found[:3]).all(axis=(0, 1))
        if not self.always:
            smooth = self._bends_one_way(values, a, b)
        # Whether a pole at a corner has an integral is left to sampling.
        bounded = np.all(np.abs(f[:2]) <= 2 * np.abs(f[2:]), axis=0)
        proved = np.all(empty | (smooth & bounded), axis=0)
        live = proved & ~empty

        turn, turning = a.copy(), live & (np.sign(slope[0]) * np.sign(slope[1]) < 0)
        at_turn, turners = f[0], np.nonzero(turning)[1]
        if len(turners):
            sign = np.sign(slope[1][turning])
            turn[turning] = self._root(select(values, turners), 1, sign, a[turning], b[turning])
            at_turn = self.derivatives({**values, self.x.name: turn})[0]
        # The function is monotone from each of these points to the next.
        points = np.stack([a, turn, b], axis=1).reshape(-1, len(lo))
        samples = np.where(live[:, None], np.stack([f[0], at_turn, f[1]], axis=1), 0.0)
        until, doubtful = self._first_negative(values, edges, points, samples.reshape(points.shape))
        proved &= ~doubtful

        cuts = np.minimum(np.vstack([ends, inner]), np.where(proved, until, lo))
        mesh = self._mesh(values, np.sort(cuts, axis=0), nudge)
        between = proved & (ends > lo) & (ends < np.minimum(hi, until))
        inner = edges[1:-1]
        cornered = proved & (inner < hi)
        # With three zeros in a row a piece is 0 between them, and needs no splitting there.
        zero = self.derivatives({**values, self.x.name: ends})[0] == 0
        zero &= ends > np.max(inner, axis=0, where=cornered, initial=-np.inf)
        between[1:-1] &= ~(zero[:-2] & zero[1:-1] & zero[2:])
        before, after = f[1, :-1], f[0, 1:]
        joined = live[:-1] & live[1:] & (np.abs(after - before) <= 1e-9 * np.abs(before))
        rising = joined & (slope[1, :-1] > 0) & (slope[0, 1:] >= 0)
        return Outline(
            proved,
            until,
            corners=_marked(inner, cornered),
            jumps=_marked(inner, cornered & ~joined),
            turns=merged(_marked(turn, turning & proved), _marked(inner, cornered & ~rising)),
            mesh=merged(mesh, _marked(ends, between)),
        )

    def _monotone(self, values: Values, lo: float, hi: float) -> Outline | None:
        """One item's outline on floats, if no piece turns or is negative."""
        rule, nudge = Rule(), 1e-13 * (hi - lo)
        at = on_floats(self.derivatives, (self.x.name,), values, rule)
        panel = on_floats(self.panel, ("survey_from", "survey_to"), values, rule)
        inner = sorted({c for c in on_floats(self.corners, (), values, rule)() if lo < c < hi})
        jumps, turns, mesh, before = [], [], [], None
        for left, right in pairwise([lo, *inner, hi]):
            a, b = left + max(nudge, 4 * math.ulp(left)), right - max(nudge, 4 * math.ulp(right))
            first, last = at(a), at(b)
            plain = a < b and min(first[0], last[0]) >= 0 and first[1] * last[1] >= 0
            if not (plain and math.isfinite(sum(first) + sum(last))):
                return None
            if before:
                joined = abs(first[0] - before[0]) <= 1e-9 * before[0]
                jumps += [left] * (not joined)
                turns += [left] * (not (joined and before[1] > 0 and first[1] >= 0))
            before, floor, panels = last, _floor(max(first[0], last[0]), b - a), [(a, b)]
            for _ in range(_HALVINGS):
                panels = [(a, b) for a, b in panels if not _resolved(panel(a, b), b - a, floor)]
                mesh += [(a + b) / 2 for a, b in panels]
                panels = [half for a, b in panels for half in pairwise([a, (a + b) / 2, b])]
                if not panels:
                    break
        groups = ((np.zeros(len(p), int), np.array(p)) for p in (inner, jumps, turns, mesh))
        return Outline(np.ones(1, bool), np.full(1, np.inf), *groups)

    def _bends_one_way(self, values: Values, a: Array, b: Array) -> Array:
        """Whether the function is finite, and convex or concave, from each `a` to its `b`."""
        proved, count = np.empty(a.shape, bool), max(1, _ENTRIES // (self.nodes * len(a)))
        for first in range(0, a.shape[1], count):
            part = slice(first, first + count)
            these, span = select(values, part), (a[:, part], b[:, part])
            least, most = bounds(self.bend, these, self.x, span)
            low, high = bounds(self.expr, these, self.x, span)
            proved[:, part] = ((least >= 0) | (most <= 0)) & np.isfinite(least + most + low + high)
        return proved

    def _root(self, values: Values, order: int, sign: Array, lo: Array, hi: Array) -> Array:
        """Where the derivative of that order, times `sign`, rises through 0."""

        def f(x: Array, index: Array) -> tuple[Array, Array]:
            found = sign[index] * self.derivatives({**select(values, index), self.x.name: x})
            return found[order], found[order + 1]

        return rising_root(f, lo, hi, lo)

    def _first_negative(
        self, values: Values, edges: Array, points: Array, samples: Array
    ) -> tuple[Array, Array]:
        """Where each item turns negative, and whether it does so by no more than rounding might."""
        until, doubtful = np.full(points.shape[1], np.inf), np.zeros(points.shape[1], bool)
        item = np.flatnonzero((samples < 0).any(axis=0))
        i = (samples[:, item] < 0).argmax(axis=0)
        doubtful[item] = -samples[i, item] < 1e-9 * samples[:, item].max(axis=0)
        until[item] = edges[i // 3, item]
        i, item = i[i % 3 > 0], item[i % 3 > 0]
        bracket = points[i - 1, item], points[i, item]
        until[item] = self._root(select(values, item), 0, -np.ones(len(item)), *bracket)
        return until, doubtful

    def _mesh(self, values: Values, edges: Array, nudge: Array) -> Points:
        """Halve panels until the rule integrates the slope to the change of the function.

        The slope is monotone, so whatever the rule's nodes miss shows in that difference.
        """
        a, b = _inside(edges, nudge)
        item, a, b = np.nonzero(a < b)[1], a[a < b], b[a < b]
        owners, cuts, floor = [item[:0]], [a[:0]], None
        for _ in range(_HALVINGS):
            if not len(item):
                break
            panels = {**select(values, item), "survey_from": a, "survey_to": b}
            found = self.panel(panels)
            if floor is None:
                floor = _floor(found[2:].max(axis=0), b - a)
            split = ~_resolved(found, b - a, floor)
            item, middle = item[split], (a + b)[split] / 2
            owners.append(item)
            cuts.append(middle)
            a, b = np.append(a[split], middle), np.append(middle, b[split])
            item, floor = np.tile(item, 2), np.tile(floor[split], 2)
        return np.concatenate(owners), np.concatenate(cuts)


def _floor(height: Any, width: Any) -> Any:
    return 1e-14 * height * width / CELLS + 1e-290


def _resolved(panel: Any, width: Any, floor: Any) -> Any:
    mass, rise, first, last = panel
    return abs(rise - (last - first)) * width <= TOLERANCE * abs(mass) + floor


def _always_bends_one_way(expr: sp.Expr, x: sp.Symbol) -> bool:
    """Whether each piece is a parabola, or a line and an exponential, whatever its numbers."""

    def is_line(part: sp.Expr) -> bool:
        return not part.has(x) or root(part, x) is not None

    if not expr.has(x):
        return True
    if isinstance(expr, Switch):
        guard, *pieces = expr.args
        return is_line(guard) and all(_always_bends_one_way(piece, x) for piece in pieces)
    if expr.has(Switch):
        _, rest = expr.as_independent(x)
        return rest != expr and _always_bends_one_way(rest, x)
    exponentials = [node for node in walk(expr) if isinstance(node, sp.exp) and node.has(x)]
    if not all(is_line(node.args[0]) for node in exponentials):
        return False
    if not expr.xreplace({node: sp.Dummy() for node in exponentials}).is_polynomial(x):
        return False
    factors = sp.Mul.make_args(expr.diff(x, 2))
    return all(factor in exponentials or not factor.has(x) for factor in factors)


def merged(*groups: Points) -> Points:
    owners, points = map(np.concatenate, zip(*groups, strict=True))
    return owners, points


def _marked(points: Array, mask: Array) -> Points:
    return np.nonzero(mask)[1], points[mask]


def _inside(edges: Array, nudge: Array) -> tuple[Array, Array]:
    """The ends of the spans between the edges, each moved just off its edge."""
    nudges = np.maximum(nudge, 4 * np.spacing(np.abs(edges)))
    return (edges + nudges)[:-1], (edges - nudges)[1:]
