"""Functions on a domain with their derivatives, and their enclosures over arrays of boxes."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.numeric.rigorous.integrals import integrate
from symodels.numeric.rigorous.intervals import (
    DOMAIN,
    EMPTY,
    Interval,
    exact,
)
from symodels.numeric.rigorous.scope import MOST_FLAGS, Enclosing, Scope, is_affine, is_known
from symodels.numeric.rigorous.shaping import decided, flagged, shaped
from symodels.numeric.runtime import Array
from symodels.symbolic.calculus import diff
from symodels.symbolic.nodes import Comb, Int, depth, free, measure, slope, substitute, walk

#: The side of a flag that has none yet.
UNSET = 2
#: With more variables than this, forms are of the first order.
_MOST_FOR_HESSIAN = 10


class NoEnclosure(Exception):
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
            raise NoEnclosure(f"{symbol} has neither a range nor a value")
        stated = [shaped(expr, domain.numbers) for expr in stated]
        ranges = [(x, sp.S(lo), sp.S(hi)) for x, (lo, hi) in domain.box.items()]
        self._ends = {x: [sp.Rational(e) if e.is_Float else e for e in ends] for x, *ends in ranges}
        limits = [gap for x, lo, hi in ranges for gap in (lo - x, x - hi) if not gap.has(sp.Float)]
        stated = decided(stated, {*limits, *stated[len(targets) : len(targets) + len(domain.gaps)]})
        for node in walk(sp.Tuple(*stated)):
            if not (is_known(node) or isinstance(node, sp.Tuple)):
                raise NoEnclosure(f"interval arithmetic has no rule for {type(node).__name__}")
        stated, self.flags, both = flagged(stated, frozenset(self.symbols), MOST_FLAGS)
        self.functions, self.targets = [*stated, *self.flags.values()], len(targets)
        self.equations = np.arange(len(stated) - len(targets)) >= len(domain.gaps)
        #: For each flag, whether 0 is a side of its own rather than part of the upper one.
        self.three_sided = np.array([flag in both for flag in self.flags], dtype=bool)
        self.whole = np.array([x in domain.integers for x in self.symbols], dtype=bool)
        self.order = order if len(self.symbols) <= _MOST_FOR_HESSIAN else 1
        self.setting = Enclosing(domain.numbers, domain.integers, self.flags, integrate, deadline)
        lo, hi = np.array([(_end(a).lo, _end(b).hi) for _, a, b in ranges]).reshape(-1, 2).T
        lo = np.where([bool(x.is_nonnegative) for x in self.symbols], np.maximum(lo, 0), lo)
        hi = np.where([bool(x.is_nonpositive) for x in self.symbols], np.minimum(hi, 0), hi)
        lo, hi = np.where(self.whole, np.ceil(lo), lo), np.where(self.whole, np.floor(hi), hi)
        self.box = Boxes(lo[None], hi[None], np.full((1, len(self.flags)), UNSET, np.int8))

    def change(self, symbol: sp.Symbol, value: float) -> None:
        """Give a fixed symbol another value."""
        old = self.setting
        numbers = old.numbers | {symbol: value}
        vars(self).pop("_lines", None)
        self.setting = Enclosing(numbers, old.integers, self.flags, integrate, old.deadline)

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

    def scope(
        self, boxes: Boxes, tolerance: float, known: Mapping[sp.Expr, Interval] | None = None
    ) -> Scope:
        spans = map(Interval, boxes.lo.T.copy(), boxes.hi.T.copy())
        sides = dict(zip(self.flags, boxes.sides.T, strict=True))
        return Scope(
            self.setting,
            {**dict(zip(self.symbols, spans, strict=True)), **(known or {})},
            tolerance,
            sides,
        )

    @cached_property
    def planes(self) -> dict[int, tuple[sp.Expr, dict[int, sp.Expr]]]:
        """The rows that are linear: the constant term, and the slope in each variable."""
        found = {}
        for k, row in enumerate(self.functions[self.targets :]):
            if free(row).isdisjoint(self.flags) and is_affine(self.setting, row):
                moving = {i: x for i, x in enumerate(self.symbols) if x in free(row)}
                constant = substitute(row, dict.fromkeys(moving.values(), sp.S.Zero))
                found[k] = constant, {i: slope(row, x) for i, x in moving.items()}
        return found

    def narrowed(self, boxes: Boxes) -> Boxes:
        """The boxes less what their linear rows rule out. An empty one ends below its start."""
        lo, hi, value = boxes.lo.copy(), boxes.hi.copy(), self.setting.constants
        under, over, _ = self.limits(boxes)

        def scaled(k: Interval, x: Interval) -> Interval:
            return (x if k.lo > 0 else -x) if k.lo == k.hi and abs(k.lo) == 1 else k * x

        for k, (constant, slopes) in [*self.planes.items(), *reversed(self.planes.items())]:
            allowed = Interval(np.where(over[k], 0.0, -np.inf), np.where(under[k], 0.0, np.inf))
            for i, own in slopes.items():
                rest = allowed - value(constant)
                for j in slopes.keys() - {i}:
                    rest -= scaled(value(slopes[j]), Interval(lo[:, j], hi[:, j]))
                if (factor := value(own)).lo > 0 or factor.hi < 0:
                    span = scaled(value(1 / own), rest)
                    lo[:, i], hi[:, i] = (
                        np.maximum(lo[:, i], span.lo),
                        np.minimum(hi[:, i], span.hi),
                    )
        lo, hi = np.where(self.whole, np.ceil(lo), lo), np.where(self.whole, np.floor(hi), hi)
        return Boxes(lo, hi, boxes.sides)

    @cached_property
    def _lines(self) -> dict[sp.Expr, Interval]:
        """The exact range of each sum that is linear in one variable.

        Rounded, ``a - b*p`` would be negative at ``p = a/b``, and a huge stock a huge gain.
        """
        found, numbers = {}, {x: sp.Rational(v) for x, v in self.setting.numbers.items()}
        for node in walk(sp.Tuple(*self.functions), into_integrals=False):
            moving = free(node) - self.setting.fixed
            if node.is_Add and len(moving) == 1 and moving <= self._ends.keys() and not depth(node):
                [x] = moving
                if is_affine(self.setting, node) and node not in self.functions:
                    ends = [node.xreplace({**numbers, x: end}) for end in self._ends[x]]
                    if all(end.is_Rational or end in (sp.oo, -sp.oo) for end in ends):
                        found[node] = Interval(_end(min(ends)).lo, _end(max(ends)).hi)
        return found

    def feasible_scope(self, boxes: Boxes) -> Scope:
        """A scope that holds only where the linear gaps do: in it, ``T - t1`` is not negative."""
        scope = self.scope(boxes, 1e-3)
        known = {line: scope(line).clipped(span.lo, span.hi) for line, span in self._lines.items()}
        for k in self.planes:
            if k < len(self.equations) and (row := self.functions[self.targets + k]).is_Add:
                known[row] = scope(row).clipped(hi=0.0)
                known[-row] = -known[row]
        return self.scope(boxes, 1e-3, known)

    @cached_property
    def hazards(self) -> list[tuple[sp.Expr, Array]]:
        """The parts of the functions that may have no bounds, with the variables of each."""
        nodes = walk(sp.Tuple(*self.functions), into_integrals=False)
        risky = (n for n in nodes if isinstance(n, Int | sp.Pow | sp.log | sp.floor | sp.ceiling))
        return [(node, np.array([x in free(node) for x in self.symbols])) for node in risky]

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
        exact(float(number)) if number.is_infinite else Scope(Enclosing({}), {})(shaped(number, {}))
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
