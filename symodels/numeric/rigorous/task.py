"""Functions on a domain with their derivatives, and their enclosures over arrays of boxes."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.numeric.rigorous.forms import ROUNDING, Form
from symodels.numeric.rigorous.integrals import integrate
from symodels.numeric.rigorous.intervals import (
    DOMAIN,
    EMPTY,
    JUMP,
    UNDEFINED,
    Interval,
    exact,
    where,
)
from symodels.numeric.rigorous.scope import MOST_FLAGS, Scope, Setting, is_known
from symodels.numeric.rigorous.shaping import decided, flagged, shaped
from symodels.numeric.runtime import Array
from symodels.symbolic.calculus import diff
from symodels.symbolic.nodes import Comb, Int, free, measure, walk

#: The side of a flag that has none yet.
UNSET = 2
#: With more variables than this, forms are of the first order.
_MOST_FOR_HESSIAN = 10


class Declined(Exception):
    """The arithmetic has no rule for a part of an expression. The message names it."""


@dataclass(frozen=True)
class Domain:
    """The points that a statement is about.

    Attributes
    ----------
    box : mapping
        The ends of each varying symbol: numbers of Python's or SymPy's, which may be infinite.
    values : mapping
        The exact number of each other symbol.
    gaps, equations : sequence of expressions in the working form
        What is at most 0, and what is 0.
    integers : collection
        The symbols of the box that take only whole values.
    """

    box: Mapping[sp.Symbol, tuple[Any, Any]]
    values: Mapping[sp.Symbol, Any] = field(default_factory=dict)
    gaps: Sequence[sp.Expr] = ()
    equations: Sequence[sp.Expr] = ()
    integers: Collection[sp.Symbol] = ()

    @cached_property
    def numbers(self) -> dict[sp.Symbol, sp.Rational]:
        """The values of the symbols that are not in the box, as fractions."""
        return {x: sp.Rational(v) for x, v in self.values.items() if x not in self.box}


class Boxes(NamedTuple):
    """Boxes along a first axis, each within a regime: a side for each flag."""

    lo: Array
    hi: Array
    sides: Array

    def at(self, index: Any) -> Boxes:
        return Boxes(self.lo[index], self.hi[index], self.sides[index])


class Task:
    """Targets on a domain. `functions` has them, then the rows: gaps, equations and guards."""

    def __init__(
        self, targets: Sequence[sp.Expr], domain: Domain, deadline: float, order: int = 2
    ) -> None:
        self.symbols, fixed = list(domain.box), frozenset(domain.numbers)
        stated = [sp.S(e) for e in (*targets, *domain.gaps, *domain.equations)]
        for symbol in free(sp.Tuple(*stated)) - fixed - {*self.symbols}:
            raise Declined(f"{symbol} has neither a range nor a value")
        stated = [shaped(expr, domain.numbers) for expr in stated]
        ranges = [(x, sp.S(lo), sp.S(hi)) for x, (lo, hi) in domain.box.items()]
        limits = [gap for x, lo, hi in ranges for gap in (lo - x, x - hi) if not gap.has(sp.Float)]
        stated = decided(stated, {*limits, *stated[len(targets) : len(targets) + len(domain.gaps)]})
        for node in walk(sp.Tuple(*stated)):
            if not (is_known(node) or isinstance(node, sp.Tuple)):
                raise Declined(f"interval arithmetic has no rule for {type(node).__name__}")
        stated, self.flags, both = flagged(stated, frozenset(self.symbols), MOST_FLAGS)
        self.functions, self.targets = [*stated, *self.flags.values()], len(targets)
        self.equations = np.arange(len(stated) - len(targets)) >= len(domain.gaps)
        #: For each flag, whether 0 is a side of its own rather than part of the upper one.
        self.three_sided = np.array([flag in both for flag in self.flags], dtype=bool)
        self.whole = np.array([x in domain.integers for x in self.symbols], dtype=bool)
        self.order = order if len(self.symbols) <= _MOST_FOR_HESSIAN else 1
        self.setting = Setting(domain.numbers, domain.integers, self.flags, integrate, deadline)
        lo, hi = np.array([(_end(a).lo, _end(b).hi) for _, a, b in ranges]).reshape(-1, 2).T
        lo = np.where([bool(x.is_nonnegative) for x in self.symbols], np.maximum(lo, 0), lo)
        hi = np.where([bool(x.is_nonpositive) for x in self.symbols], np.minimum(hi, 0), hi)
        lo, hi = np.where(self.whole, np.ceil(lo), lo), np.where(self.whole, np.floor(hi), hi)
        self.box = Boxes(lo[None], hi[None], np.full((1, len(self.flags)), UNSET, np.int8))

    def change(self, symbol: sp.Symbol, value: float) -> None:
        """Give a fixed symbol another value."""
        old = self.setting
        numbers = old.numbers | {symbol: value}
        self.setting = Setting(numbers, old.integers, self.flags, integrate, old.deadline)

    @cached_property
    def gradients(self) -> list[list[sp.Expr]]:
        return [[self._diff(f, x) for x in self.symbols] for f in self.functions]

    @cached_property
    def hessians(self) -> list[list[sp.Expr]]:
        """The upper triangles."""
        pairs = list(zip(*np.triu_indices(len(self.symbols)), strict=True))
        if self.order < 2:
            return [[sp.nan] * len(pairs) for _ in self.functions]
        return [[self._diff(row[i], self.symbols[j]) for i, j in pairs] for row in self.gradients]

    def _diff(self, expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
        """A derivative, or NaN where there is none: `diff` holds the ends of a sum still."""
        self.setting.check_time()
        if expr is sp.nan:
            return expr
        known = self.setting.fixed | {*self.symbols}
        for node in walk(expr) if x in free(expr) else ():
            is_sum = isinstance(node, Int) and isinstance(measure(node.args[0])[0], Comb)
            if is_sum or isinstance(node, sp.floor | sp.ceiling):
                steps = free(sp.Tuple(*node.args[2:])) if is_sum else free(node)
                if x in steps or not steps <= known:
                    return sp.nan
        return diff(expr, x)

    def scope(self, boxes: Boxes, tolerance: float) -> Scope:
        spans = map(Interval, boxes.lo.T.copy(), boxes.hi.T.copy())
        sides = dict(zip(self.flags, boxes.sides.T, strict=True))
        return Scope(self.setting, dict(zip(self.symbols, spans, strict=True)), tolerance, sides)

    def limits(self, boxes: Boxes) -> tuple[Array, Array, Array]:
        """For each row and box: whether it is at most 0, at least 0, and not 0."""
        sides, shape = boxes.sides.T, (len(self.equations), len(boxes.lo))
        return (
            np.vstack([np.ones(shape, bool), sides <= 0]),
            np.vstack([np.broadcast_to(self.equations[:, None], shape), abs(sides - 0.5) < 1]),
            np.vstack(
                [np.zeros(shape, bool), (sides < 0) | (sides == 1) & self.three_sided[:, None]]
            ),
        )


@np.errstate(all="ignore")
def _end(number: sp.Expr) -> Interval:
    return (
        exact(float(number)) if number.is_infinite else Scope(Setting({}), {})(shaped(number, {}))
    )


def enclose(scope: Scope, exprs: Any, count: int) -> Interval:
    """Nested lists of expressions, with the boxes along the second axis."""
    shape = (len(exprs), len(exprs[0])) if isinstance(exprs[0], list) else (len(exprs),)
    flat = [e for row in exprs for e in row] if len(shape) > 1 else exprs
    parts = [np.empty((math.prod(shape), count), kind) for kind in (float, float, np.int64)]
    for k, expr in enumerate(flat):
        scope.setting.check_time()
        found = scope(expr)
        parts[0][k], parts[1][k], parts[2][k] = found.lo, found.hi, found.flaws
    return Interval(*(np.moveaxis(part.reshape(*shape, count), -1, 1) for part in parts))


def broken(rows: Interval, limits: tuple[Array, Array, Array]) -> Array:
    """Where a row holds at no point."""
    under, over, strict = limits
    high, low = (np.where(strict, end >= 0, end > 0) for end in (rows.lo, -rows.hi))
    return under & high | over & low | (under | over) & (rows.flaws & EMPTY > 0)


def kept(rows: Interval, limits: tuple[Array, Array, Array]) -> Array:
    """Where a row holds at every point."""
    under, over, strict = limits
    low, high = (np.where(strict, end < 0, end <= 0) for end in (rows.hi, -rows.lo))
    return ~(under | over) | (low | ~under) & (high | ~over) & (rows.flaws & DOMAIN == 0)


class Expansion:
    """A task's functions over boxes. Functions run along the first axis and boxes the second.

    Attributes
    ----------
    centre : array
        The point that each box is expanded at; a finite end, if the other is infinite.
    at_centre, values, slopes : Interval
        The functions at the centre and over the box, and their gradients over it.
    form : Form
    formed : array
        Where `form` is more than the function's range.
    """

    def __init__(self, task: Task, boxes: Boxes, tolerance: float) -> None:
        lo, hi, count = boxes.lo, boxes.hi, len(boxes.lo)
        centre = np.where(np.isinf(hi), lo, np.where(np.isinf(lo), hi, lo / 2 + hi / 2))
        centre = np.where(np.isinf(centre), 0.0, centre)
        self.centre = centre = np.where(task.whole, np.floor(centre), centre).clip(lo, hi)
        offsets = Interval(lo, hi) - exact(centre)
        moves, reach = lo < hi, offsets.magnitude
        wide = task.scope(boxes, 1e-3)
        thin = task.scope(Boxes(centre, centre, boxes.sides), tolerance)
        values, self.at_centre = (enclose(s, task.functions, count) for s in (wide, thin))
        slopes, g = (_only(moves, enclose(s, task.gradients, count)) for s in (wide, thin))
        i, j = np.triu_indices(lo.shape[1])
        place = np.empty((lo.shape[1],) * 2, int)
        place[i, j] = place[j, i] = np.arange(len(i))
        upper = _only(moves[:, i] & moves[:, j], enclose(wide, task.hessians, count))
        h = upper[..., place]

        first = (values.flaws & (UNDEFINED | JUMP) == 0) & (self.at_centre.flaws == 0)
        first &= _clean(slopes, UNDEFINED)
        second = first & _clean(slopes, JUMP) & _clean(upper, UNDEFINED) & _clean(g, -1)
        # A pole at an edge is no place to expand across.
        tame = (values.flaws | np.bitwise_or.reduce(slopes.flaws, axis=2)) & DOMAIN == 0
        bounded = np.isfinite(slopes.magnitude).all(axis=2) & np.isfinite(values.magnitude)
        first, second = first & (tame | bounded), second & (tame | bounded)
        steps = h * offsets[:, None]
        near = reduce(add, (steps[..., k] for k in range(lo.shape[1])), g)
        self.slopes = where(second[..., None], slopes.clipped(near.lo, near.hi), slopes)
        #: Where a function is defined and continuous, so that its slopes say which way it falls.
        self.regular = first & tame

        f, none = _ball(self.at_centre, 1.0), np.zeros(h.lo.shape)
        linear = Form(*f, *_ball(self.slopes, reach), none, none)
        square = Form(*f, *_ball(g, reach), *_ball(h, reach[:, None] * reach[..., None]))
        flat = Form(*_ball(values, 1.0), none[..., 0], none[..., 0], none, none)
        first &= linear.radius < 1e250
        second &= square.radius < 1e250
        lo, hi = values.lo, values.hi
        for form, valid in ((linear, first), (square, second)):
            lo = np.where(valid, np.maximum(lo, form.f - form.radius), lo)
            hi = np.where(valid, np.minimum(hi, form.f + form.radius), hi)
        self.values = Interval(lo, hi, values.flaws)
        second &= ~first | (square.doubts.sum(axis=2) <= linear.doubts.sum(axis=2))
        self.formed = first | second
        self.form = Form(
            *(
                np.where(_along(second, a), a, np.where(_along(first, b), b, np.nan_to_num(c)))
                for a, b, c in zip(square, linear, flat, strict=True)
            )
        )
        #: Where `form` holds at all.
        self.finite = self.formed | (flat.radius < 1e250)


def _only(used: Array, x: Interval) -> Interval:
    """Derivatives, with 0 for those in a variable that does not move."""
    return x if used.all() else where(used, x, exact(0.0))


def _clean(x: Interval, flaws: int) -> Array:
    return ~(x.flaws & flaws).any(axis=2)


def _ball(x: Interval, scale: Any) -> tuple[Array, Array]:
    """Scaled centres, and radii with room for the rounding of sums of multiples of them."""
    centre, radius = x.ball()
    return centre * scale, (radius + ROUNDING * x.magnitude) * scale + 1e-290 * (x.magnitude > 0)


def _along(mask: Array, like: Array) -> Array:
    return mask.reshape(mask.shape + (1,) * (like.ndim - mask.ndim))
