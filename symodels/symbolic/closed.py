"""Integrals and sums in the closed forms that papers give, with the conditions that those need.

This is for reading and proving. The solvers keep to the working form, which does not cancel at
small rates.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from symodels.symbolic.compact import compact, merged, shortest
from symodels.symbolic.facts import Facts
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import (
    Comb,
    Curve,
    Growth,
    Held,
    Int,
    Primitive,
    Switch,
    bind,
    free,
    is_removable,
    measure,
    root,
    slope,
    split,
    substitute,
    walk,
)
from symodels.symbolic.primitives import Over, Sides, Unknown, at, definite, shapes, summed
from symodels.symbolic.products import exact, size

#: Seconds of processor time, after which the remaining integrals stay as they are.
BUDGET = 3.0
_MAX_SIZE = 1500


class Closed(NamedTuple):
    """An expression that equals the given one wherever the facts and two conditions hold.

    Attributes
    ----------
    expr : expression
        In the working form. What the table cannot close is still an `Int`.
    nonzero, positive : tuples of expressions
        What must not be 0, and what must be above 0, beyond what the facts show.
    """

    expr: sp.Expr
    nonzero: tuple[sp.Expr, ...]
    positive: tuple[sp.Expr, ...]


def closed(expr: sp.Expr, facts: Facts | None = None, budget: float = BUDGET) -> Closed:
    """Plain SymPy or the working form, with its integrals closed where a table can do that.

    The table has polynomials times exponentials, sines and cosines; powers and logarithms of
    linear terms; partial fractions; ``g'*exp(g)``; and polynomial and geometric sums. A piecewise
    integrand is split at its corners. Each `Switch` that the `facts` do not decide is kept,
    outside the integrals where it can be.

    Examples
    --------
    >>> x, T, d = sp.symbols("x T d", real=True)
    >>> closed(sp.Integral(1/(1 + d*(T - x)), (x, 0, T)))
    Closed(expr=log(T*d + 1)/d, nonzero=(d,), positive=(T*d + 1,))
    """
    return Closer(budget)(expr, facts or Facts())


class Closer:
    """`closed` for many expressions, which share one budget and what has been worked out.

    A sum whose closed form would pass the `size` of `longest_sum` stays a sum.
    """

    def __init__(self, budget: float = BUDGET, longest_sum: int = _MAX_SIZE) -> None:
        self._longest_sum = longest_sum
        self._left, self._deadline = budget, 0.0
        self._known: dict[tuple[sp.Expr, Facts], tuple[sp.Expr, Sides]] = {}

    def __call__(self, expr: sp.Expr, facts: Facts) -> Closed:
        sides, self._deadline = Sides(), time.process_time() + self._left
        found = self._visit(lower(sp.S(expr)), facts, sides)
        self._left = self._deadline - time.process_time()
        return Closed(found, *_needed(sides, facts))

    def _visit(self, node: sp.Expr, facts: Facts, sides: Sides) -> sp.Expr:
        if not node.args:
            return node
        if (node, facts) not in self._known:
            own = Sides()
            found = self._rule(node, facts, own)
            own = Sides(list(dict.fromkeys(own.nonzero)), list(dict.fromkeys(own.positive)))
            self._known[node, facts] = found, own
        found, own = self._known[node, facts]
        sides.add(own)
        return found

    def _rule(self, node: sp.Expr, facts: Facts, sides: Sides) -> sp.Expr:
        if isinstance(node, Switch):
            return self._switch(node, facts, sides)
        if isinstance(node, Int):
            f, x, lo, hi = node.args
            lo, hi = (self._visit(end, facts, sides) for end in (lo, hi))
            return self._integral(exact(f), x, lo, hi, facts, sides)
        args = [self._visit(arg, facts, sides) for arg in node.args]
        if isinstance(node, Growth):
            n, k, z = args
            sides.nonzero.append(k)
            series = sp.Add(*((k * z) ** j / sp.factorial(j) for j in range(n)))
            return (merged(sp.exp(k * z)) - series) / k**n
        if isinstance(node, Primitive):
            q, z = compact(args[0]), args[1]
            (sides.positive if z == 0 else sides.nonzero).append(q)
            return z if z == 0 else z**q / q
        if isinstance(node, sp.sinc):
            angle = sp.factor_terms(args[0])
            sides.nonzero.append(angle)
            return sp.sin(args[0]) / angle
        if isinstance(node, Held):
            return args[0]
        found = node if tuple(args) == node.args else node.func(*args)
        return merged(found) if found.is_Mul or isinstance(found, sp.exp) else found

    def _switch(self, node: Switch, facts: Facts, sides: Sides) -> sp.Expr:
        guard, below, above = node.args
        if is_removable(guard):
            sides.nonzero.append(-guard)
            return self._visit(below, facts, sides)
        return _either(
            self._visit(guard, facts, sides),
            lambda known: self._visit(below, known, sides),
            lambda known: self._visit(above, known, sides),
            facts,
            continuous=guard in (below - above, above - below),
        )

    def _integral(
        self, f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, facts: Facts, sides: Sides
    ) -> sp.Expr:
        if lo == hi or f == 0:
            return sp.S.Zero
        weight, body = measure(f)
        late = time.process_time() > self._deadline
        if late or not (weight is None or weight == Comb(x)):
            return bind(f, x, lo, hi)
        if weight is None and facts.shows(lo - hi):
            return -self._integral(f, x, hi, lo, facts, sides)
        if any(x in free(fact) for fact in (*facts.positive, *facts.nonnegative)):
            fresh = sp.Dummy()
            return self._integral(substitute(f, {x: fresh}), fresh, lo, hi, facts, sides)
        ordered = weight is None and facts.shows(hi - lo, strict=False)
        within, inner = facts.given(x - lo, hi - x) if ordered else facts, Sides()
        body = self._visit(body, within, inner)
        guard = _first_guard(body, x, facts) if weight is None else None
        if guard is not None:
            return self._split(f, guard, Over(x, lo, hi, sides), facts)
        if weight is not None and any(x in free(e) for e in inner.nonzero):
            return bind(f, x, lo, hi)  # in a sum, a single point counts
        try:
            found = _closed(body, weight, Over(x, lo, hi, inner))
            if weight is not None and size(found) > self._longest_sum:
                found = bind(body * weight, x, lo, hi)
            sides.add(_exported(inner, x, lo, hi, within))
        except Unknown:
            return bind(f, x, lo, hi)
        return found

    def _split(self, f: sp.Expr, guard: sp.Expr, over: Over, facts: Facts) -> sp.Expr:
        """The integral in pieces, on each of which the guard has one sign."""
        x, lo, hi, sides = over

        def piece(a: sp.Expr, b: sp.Expr) -> Callable[[Facts], sp.Expr]:
            return lambda known: self._integral(f, x, a, b, known, sides)

        if x not in free(guard):
            return _either(guard, piece(lo, hi), piece(lo, hi), facts, continuous=False)
        corner, rising = shortest(root(guard, x)), facts.shows(slope(guard, x))

        def side(a: sp.Expr, b: sp.Expr, sign: int, known: Facts) -> sp.Expr:
            # Said outright, since linear facts cannot multiply by a symbolic slope.
            u = sp.Dummy()
            inside = known.given(u - a, b - u, substitute(sign * guard, {x: u}))
            inner = Sides()
            body = self._visit(substitute(f, {x: u}), inside, inner)
            try:
                sides.add(_exported(inner, u, a, b, inside))
            except Unknown:
                return bind(f, x, a, b)
            return self._integral(body, u, a, b, known, sides)

        def pieces(a: sp.Expr, b: sp.Expr, known: Facts) -> sp.Expr:
            before = -1 if rising else 1
            return _either(
                corner - a,
                lambda k: side(a, b, -before, k),
                lambda k: _either(
                    b - corner,
                    lambda k: side(a, b, before, k),
                    lambda k: side(a, corner, before, k) + side(corner, b, -before, k),
                    k,
                ),
                known,
            )

        return _either(hi - lo, lambda k: -pieces(hi, lo, k), lambda k: pieces(lo, hi, k), facts)


def _either(
    guard: sp.Expr,
    below: Callable[[Facts], sp.Expr],
    above: Callable[[Facts], sp.Expr],
    facts: Facts,
    *,
    continuous: bool = True,
) -> sp.Expr:
    """A `Switch` whose branches are worked out only if needed, each knowing its side."""
    number, rest = guard.as_coeff_Mul()
    test = number * rest.args[0] if isinstance(rest, Curve) else guard
    if facts.shows(test, strict=False):
        return above(facts)
    if facts.shows(-test, strict=not continuous):
        return below(facts)
    return Switch(guard, below(facts.given(-test)), above(facts.given(test, strict=False)))


def _first_guard(f: sp.Expr, x: sp.Symbol, facts: Facts) -> sp.Expr | None:
    """A guard that is free of `x`, or linear in it with a slope of known sign."""
    for node in walk(f, into_integrals=False):
        if isinstance(node, Switch) and x in free(node) and not is_removable(node.args[0]):
            k = slope(node.args[0], x)
            if k is not None and (x not in free(node.args[0]) or facts.sign(k)):
                return node.args[0]
    return None


def _closed(f: sp.Expr, comb: sp.Expr | None, over: Over) -> sp.Expr:
    """The terms that the table knows in closed form, and an integral of each of the others."""
    x, lo, hi, sides = over
    constant, f = split(f, x)
    whole = constant * bind(min(merged(f), compact(f), key=size) * (comb or 1), x, lo, hi)
    if lo.is_infinite or hi.is_infinite:
        return whole
    try:
        parts = shapes(f, x)
    except Unknown:
        return whole
    found, left, needed = [], [], Sides()
    for shape, polynomial in parts.items():
        own = Sides()
        factor, polynomial = split(compact(polynomial), x)
        try:
            rule = definite if comb is None else summed
            found.append(factor * rule(polynomial, shape, Over(x, lo, hi, own)))
            needed.add(own)
        except Unknown:
            left.append(factor * bind(polynomial * shape.expr * (comb or 1), x, lo, hi))
    # Terms with poles may converge only together.
    poles = any(
        node.is_Pow and node.exp.is_negative and x in free(node.base)
        for shape in parts
        for node in sp.Mul.make_args(shape.rest)
    )
    if left and len(parts) > 1 and (poles or not found):
        return whole
    total = constant * sp.Add(*found, *left)
    if size(total) > _MAX_SIZE or total.has(sp.nan, sp.zoo):
        return whole
    sides.add(needed)
    return compact(total)


def _exported(sides: Sides, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, facts: Facts) -> Sides:
    """Conditions without `x` that make the given ones hold for almost every `x` of an interval."""
    found = Sides()
    nonzero, positive = _needed(sides, facts)
    for factor in nonzero:
        if (k := slope(factor, x)) is None:
            raise Unknown
        found.nonzero.append(k if x in free(factor) else factor)
    for expr in positive:
        constant, varying = split(expr, x)
        lines = [factor.as_base_exp() for factor in sp.Mul.make_args(varying) if factor != 1]
        if any(slope(base, x) is None or not power.is_Integer for base, power in lines):
            raise Unknown
        if lines and (lo.is_infinite or hi.is_infinite):
            raise Unknown
        ends = [[at(base, x, end) for base, _ in lines] for end in (lo, hi)]
        for pair in zip(*ends, strict=True):
            found.positive += [pair[1] / pair[0]] * (0 not in pair and len(lines) > 1)
        for values in ends if 0 not in ends[0] or 0 not in ends[1] else [[sp.nan]]:
            if 0 not in values:
                powers = (value**power for value, (_, power) in zip(values, lines, strict=False))
                found.positive.append(constant * sp.Mul(*powers))
    if any(expr.has(sp.nan) for expr in found.positive):
        raise Unknown
    return found


def _needed(sides: Sides, facts: Facts) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    """The conditions without repeats, and without the factors whose signs are known."""
    positive: dict[sp.Expr, None] = {}
    for expr in sides.positive:
        left = sp.S.One
        for factor in sp.Mul.make_args(expr):
            base, power = factor.as_base_exp()
            odd = power.is_Integer and power.is_odd
            left *= facts.sign(factor) or (base if odd else factor)
        if left != 1:
            positive[left] = None
    nonzero: dict[sp.Expr, None] = {}
    for expr in sides.nonzero:
        for factor in sp.Mul.make_args(sp.factor_terms(expr)):
            base = factor.base if factor.is_Pow else factor
            known = facts.sign(base) or base in positive or -base in nonzero or -base in positive
            if not known:
                nonzero[base] = None
    return tuple(nonzero), tuple(positive)
