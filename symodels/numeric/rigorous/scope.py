"""Enclosures of expressions in the working form, over arrays of boxes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.rigorous import functions
from symodels.numeric.rigorous.intervals import (
    DOMAIN,
    EDGE,
    EMPTY,
    JUMP,
    ONE,
    OPEN,
    UNDEFINED,
    UNKNOWN,
    Interval,
    around,
    marked,
    where,
)
from symodels.symbolic.nodes import Comb, Curve, Growth, Held, Int, Primitive, Switch, free, slope

_UNARY: dict[type, Callable[[Interval], Interval]] = {
    sp.exp: functions.exp,
    sp.sin: functions.sin,
    sp.cos: functions.cos,
    sp.erf: functions.erf,
    sp.erfc: functions.erfc,
    Held: lambda x: x,
    Curve: lambda x: x,
}
_KNOWN = {*_UNARY, sp.Add, sp.Mul, sp.Pow, sp.log, sp.floor, sp.ceiling}
_KNOWN |= {Switch, Growth, Primitive, Int, Comb}
#: The flaw of a switch that waits for flag number k is this, shifted k bits.
FIRST_FLAG, MOST_FLAGS = 2 * JUMP, 46


class OutOfTime(Exception):
    """The deadline of a `Enclosing` has passed."""


def is_known(node: sp.Basic) -> bool:
    """Whether the arithmetic has a rule for a node. Any other has no bounds."""
    return bool(node.is_Atom) or type(node) in _KNOWN


def fraction(number: Any) -> Fraction:
    """A finite number of Python's or SymPy's, exactly."""
    if isinstance(number, sp.Basic):
        number = sp.Rational(number)
        return Fraction(number.p, number.q)
    return Fraction(number)


class Enclosing:
    """What the scopes of one proof share.

    Attributes
    ----------
    numbers : dict
        The exact value of each symbol that does not vary.
    integers : frozenset
        The varying symbols that take only whole values.
    flags : dict
        The guard that each flag stands for, unless a scope is told its side.
    integrate : function
        Encloses an `Int` in a scope. Without it, integrals have no bounds.
    """

    def __init__(
        self,
        numbers: Mapping[sp.Symbol, Any],
        integers: Iterable[sp.Symbol] = (),
        flags: Mapping[sp.Symbol, sp.Expr] | None = None,
        integrate: Callable[[Int, Scope], Interval] | None = None,
        deadline: float = math.inf,
    ) -> None:
        self.numbers = {symbol: fraction(value) for symbol, value in numbers.items()}
        self.fixed, self.integers = frozenset(numbers), frozenset(integers)
        self.flags, self.integrate, self.deadline = dict(flags or {}), integrate, deadline
        self.bits = {s * f: FIRST_FLAG << k for k, f in enumerate(self.flags) for s in (1, -1)}
        self.constants = Scope(self, {}, 1e-12)
        #: Integrals that were enclosed, by their arguments.
        self.integrals: dict[Any, dict[bytes, Any]] = {}
        self._facts: dict[Any, Any] = {}

    def check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime

    def fact(self, question: Callable[..., Any], *args: Any) -> Any:
        """``question(self, *args)``, remembered."""
        key = (question, *args)
        if key not in self._facts:
            self._facts[key] = question(self, *args)
        return self._facts[key]


class Scope:
    """Intervals for the varying symbols. Calling it encloses an expression over them.

    Attributes
    ----------
    tolerance : float
        The relative error that quadrature aims at. Whatever it reaches is enclosed.
    sides : dict
        For each flag, its side (-1, 0 or 1) in each box, or anything else if it has none.
    bound : frozenset
        The symbols that are variables of integration.
    """

    def __init__(
        self,
        setting: Enclosing,
        values: Mapping[sp.Expr, Interval],
        tolerance: float = 1e-9,
        sides: Mapping[sp.Symbol, Any] | None = None,
        bound: frozenset[sp.Symbol] = frozenset(),
    ) -> None:
        self.setting, self.tolerance, self.sides, self.bound = setting, tolerance, sides, bound
        self._found = dict(values)
        self._inherited: Callable[[sp.Expr], Interval | None] | None = None

    def inner(self, x: sp.Symbol, span: Interval, owners: Any, *, bound: bool = True) -> Scope:
        """The scope in which `x` is within `span`, and all else is as for the items `owners`."""
        child = Scope(self.setting, {x: span}, self.tolerance, None, self.bound - {x})
        child.bound |= {x} if bound else set()
        child._inherited = lambda node: None if x in free(node) else self(node)[owners]
        return child

    def __call__(self, node: sp.Expr) -> Interval:
        found = self._found.get(node)
        if found is None:
            setting = self.setting
            if self is not setting.constants and free(node) <= setting.fixed:
                found = setting.constants(node)
            else:
                found = (self._inherited and self._inherited(node)) or self._compute(node)
            self._found[node] = found
        return found

    def _compute(self, node: sp.Expr) -> Interval:
        setting = self.setting
        if self is setting.constants and (value := setting.fact(_rational, node)) is not None:
            return around(value)
        if node.is_Add or node.is_Mul:
            constant, terms = setting.fact(_parts, node)
            found = reduce(add if node.is_Add else mul, map(self, terms))
            if constant == -1 and node.is_Mul:
                found = -found
            elif constant is not None:
                found = found + self(constant) if node.is_Add else found * self(constant)
            if setting.integers and setting.fact(_is_whole, node):
                return Interval(np.ceil(found.lo), np.floor(found.hi), found.flaws)
            return found
        if node.is_Pow:
            flaw = setting.fact(_domain_flaw, node.base)
            return functions.power(self(node.base), self(node.exp), flaw)
        if type(node) in _UNARY:
            return _UNARY[type(node)](self(node.args[0]))
        if isinstance(node, Switch):
            return self._switch(node)
        if isinstance(node, Growth):
            return functions.growth(int(node.args[0]), self(node.args[1]), self(node.args[2]))
        if isinstance(node, Int) and setting.integrate:
            return setting.integrate(node, self)
        if isinstance(node, sp.log):
            return functions.log(self(node.args[0]), setting.fact(_domain_flaw, node.args[0]))
        if isinstance(node, Primitive):
            q, z = map(self, node.args)
            flaw = setting.fact(_domain_flaw, node.args[1])
            raised = functions.power(z, q, flaw) * functions.inverse(q)
            zero = (q.lo == 0) & (q.hi == 0)
            if np.any((q.lo <= 0) & (q.hi >= 0)):
                across = (q.lo <= 0) & (q.hi >= 0)
                return where(zero, functions.log(z, flaw), where(across, UNKNOWN, raised))
            return raised
        if isinstance(node, sp.floor | sp.ceiling):
            x = self(node.args[0])
            steps = functions.floor(x) if isinstance(node, sp.floor) else -functions.floor(-x)
            return steps.flawed(marked(steps.lo < steps.hi, JUMP))
        if node in setting.flags:
            return self._flag(node)
        return {sp.pi: functions.PI, sp.E: functions.exp(ONE)}.get(node, UNKNOWN)

    def _flag(self, flag: sp.Symbol) -> Interval:
        guard = self(self.setting.flags[flag])
        found = Interval(np.sign(guard.lo), np.sign(guard.hi), guard.flaws)
        if self.sides is None:
            return found
        side = self.sides[flag] * 1.0
        return where(np.abs(side) <= 1, Interval(side, side, guard.flaws & DOMAIN), found)

    def _switch(self, node: Switch) -> Interval:
        test, first, second = node.args
        guard = self(test)
        below, above = guard.hi < 0, guard.lo >= 0
        if np.all(below) or np.all(above):
            return self(first if np.all(below) else second).flawed(guard.flaws & DOMAIN)
        left, right = self._beside(test, first, -1), self._beside(test, second, 1)
        kind = self.setting.fact(_kind, node, self.bound)
        if kind in ("min", "max"):
            pick = np.minimum if kind == "min" else np.maximum
            a, b = self(first), self(second)
            either = Interval(pick(a.lo, b.lo), pick(a.hi, b.hi))
        else:
            either = left.hull(right)
            if np.any(either.flaws & EMPTY):
                either = where(left.flaws & EMPTY, right, where(right.flaws & EMPTY, left, either))
        # Only a flag that every point of a box reads may be waited for.
        flaws = (left.flaws | right.flaws | guard.flaws) & (FIRST_FLAG - 1 - EMPTY)
        flaws |= left.flaws & right.flaws & EMPTY
        if (bit := self.setting.bits.get(test)) is not None:
            waiting = guard.flaws & -FIRST_FLAG
            flaws |= JUMP | np.where(waiting, waiting, bit)
        elif kind == "jump":
            flaws |= JUMP
        either = Interval(either.lo, either.hi, flaws)
        return where(below, left, where(above, right, either)).flawed(guard.flaws & DOMAIN)

    def _beside(self, test: sp.Expr, branch: sp.Expr, side: int) -> Interval:
        """A branch where it applies: a root of the guard, say, is defined there."""
        found = self(branch)
        if not np.any(found.flaws & (EDGE | UNDEFINED)):
            return found
        guard = self.setting.flags.get(test, -self.setting.flags.get(-test, -test))
        guard = guard.args[0] if isinstance(guard, Curve) else guard
        if not branch.has(guard, -guard):
            return found
        span = self(guard).clipped(*((0.0, np.inf) if side > 0 else (-np.inf, 0.0)))
        narrow = Scope(self.setting, {guard: span, -guard: -span}, self.tolerance, None, self.bound)
        narrow._inherited = lambda node: None if node.has(guard, -guard) else self(node)
        # With its side forced, a branch is followed beyond where it applies.
        own = self(test)
        return where((own.lo < 0) & (own.hi >= 0), narrow(branch), found)


def _rational(setting: Enclosing, node: sp.Expr) -> Fraction | None:
    """The exact value of a constant that needs only the four operations."""
    if node.is_Symbol:
        return setting.numbers.get(node)
    if node.is_Rational or (node.is_Float and node.is_finite):
        return fraction(node)
    if not (node.is_Add or node.is_Mul or node.is_Pow):
        return None
    args = [setting.fact(_rational, arg) for arg in node.args]
    if None in args:
        return None
    if not node.is_Pow:
        return Fraction(reduce(add if node.is_Add else mul, args))
    base, n = args
    short = abs(n) * (base.numerator.bit_length() + base.denominator.bit_length()) < 20_000
    return base ** int(n) if n.denominator == 1 and short and (base or n >= 0) else None


def _parts(setting: Enclosing, node: sp.Expr) -> tuple[sp.Expr | None, list[sp.Expr]]:
    """The constant part of a sum or a product, and its other arguments."""
    constant = [arg for arg in node.args if free(arg) <= setting.fixed]
    if len(constant) in (0, len(node.args)):
        return None, list(node.args)
    return node.func(*constant, evaluate=False), [a for a in node.args if a not in constant]


def _is_whole(setting: Enclosing, node: sp.Expr) -> bool:
    if (value := setting.fact(_rational, node)) is not None:
        return bool(value.denominator == 1)
    if node.is_Add or node.is_Mul:
        return all(setting.fact(_is_whole, arg) for arg in node.args)
    if node.is_Pow:
        return bool(node.exp.is_Integer and node.exp > 0 and setting.fact(_is_whole, node.base))
    return node in setting.integers


def is_affine(setting: Enclosing, node: sp.Expr) -> bool:
    """Whether an expression is linear in all its varying symbols together."""
    slopes = (slope(node, x) for x in free(node) - setting.fixed)
    return all(k is not None and free(k) <= setting.fixed for k in slopes)


def _domain_flaw(setting: Enclosing, base: sp.Expr) -> int:
    """The flaw of a power or a logarithm whose argument reaches 0."""
    if base.is_Symbol and base.is_positive:
        return OPEN
    return EDGE if is_affine(setting, base) else UNDEFINED


def _kind(setting: Enclosing, node: Switch, bound: frozenset[sp.Symbol]) -> str:
    """Whether a switch is a min, a max, a jump that integration smooths, or any other jump."""
    guard, below, above = node.args
    if guard in (below - above, above - below):
        return "min" if guard == below - above else "max"
    varying = free(guard) - setting.fixed
    if varying and varying <= bound and len(varying) == 1:
        return "smoothed"
    for x in varying & bound:
        k = slope(guard, x)
        if k is not None and setting.fact(_rational, k):
            return "smoothed"
    return "jump"
