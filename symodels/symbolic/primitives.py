"""The table of integrals and sums that papers write in closed form.

An integrand is a sum of polynomials, each times an `ExponentialTerm`. Whatever a rule takes for
granted, it adds to the `Sides`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from symodels.symbolic.calculus import diff
from symodels.symbolic.compact import compact, merged, shortest
from symodels.symbolic.nodes import free, root, slope, substitute
from symodels.symbolic.products import size

_MAX_TERMS = 300
_MAX_DEGREE = 45


class Unknown(Exception):
    """The table has no rule for this, or the result would be too long."""


@dataclass
class Sides:
    """What must not be 0, and what must be positive, for a closed form to hold."""

    nonzero: list[sp.Expr] = field(default_factory=list)
    positive: list[sp.Expr] = field(default_factory=list)

    def add(self, other: Sides) -> None:
        self.nonzero += other.nonzero
        self.positive += other.positive


class ExponentialTerm(NamedTuple):
    """``exp(exponent)`` times `rest`, where neither has a part that is free of the variable."""

    exponent: sp.Expr
    rest: sp.Expr

    @property
    def expr(self) -> sp.Expr:
        return sp.exp(self.exponent) * self.rest


class Over(NamedTuple):
    """A variable, its limits, and where to note side conditions."""

    x: sp.Symbol
    lo: sp.Expr
    hi: sp.Expr
    sides: Sides

    def between(self, primitive: sp.Expr) -> sp.Expr:
        return substitute(primitive, {self.x: self.hi}) - substitute(primitive, {self.x: self.lo})


def degree(f: sp.Expr, x: sp.Symbol) -> float:
    """The degree of a polynomial in `x`; infinite for anything else."""
    if x not in free(f):
        return 0
    if f == x:
        return 1
    if f.is_Add or f.is_Mul:
        degrees = [degree(arg, x) for arg in f.args]
        return max(degrees) if f.is_Add else sum(degrees)
    if f.is_Pow and f.exp.is_Integer and f.exp > 0:
        return int(f.exp) * degree(f.base, x)
    return float("inf")


def _products(f: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The terms of `f`, multiplied out except for the polynomials in `x`."""
    if degree(f, x) <= _MAX_DEGREE:
        return [f]
    if f.is_Add:
        return [term for arg in f.args for term in _products(arg, x)]
    if f.is_Pow and f.base.is_Add and f.exp.is_Integer and 1 < f.exp < 9:
        factors = [f.base] * int(f.exp)
    elif f.is_Mul:
        factors = list(f.args)
    else:
        return [f]
    found = [sp.S.One]
    for factor in factors:
        parts = _products(factor, x)
        if len(found) * len(parts) > _MAX_TERMS:
            raise Unknown
        found = [a * b for a in found for b in parts]
    return found


def shapes(f: sp.Expr, x: sp.Symbol) -> dict[ExponentialTerm, sp.Expr]:
    """The polynomial in `x` that multiplies each shape in `f`."""
    found: dict[ExponentialTerm, sp.Expr] = {}
    for product in _products(f, x):
        polynomial, exponent, rest = [], sp.S.Zero, []
        for factor in sp.Mul.make_args(merged(product)):
            if degree(factor, x) <= _MAX_DEGREE:
                polynomial.append(factor)
            elif isinstance(factor, sp.exp):
                constant, varying = _exponent_parts(factor.args[0], x)
                polynomial.append(sp.exp(constant))
                exponent += varying
            else:
                rest.append(factor)
        shape = ExponentialTerm(exponent, sp.Mul(*rest))
        found[shape] = found.get(shape, sp.S.Zero) + sp.Mul(*polynomial)
    return found


def _exponent_parts(exponent: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    constants, rates, others = [], [], []
    for term in _products(exponent, x):
        for part in sp.Add.make_args(sp.expand(term) if 1 < degree(term, x) < 9 else term):
            if (k := slope(part, x)) is None:
                others.append(part)
            else:
                constants.append(substitute(part, {x: sp.S.Zero}))
                rates.append(k)
    return sp.Add(*constants), shortest(sp.expand_mul(sp.Add(*rates))) * x + sp.Add(*others)


def at(f: sp.Expr, x: sp.Symbol, point: sp.Expr) -> sp.Expr:
    return shortest(substitute(f, {x: point}))


def _derivatives(polynomial: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    while polynomial != 0:
        yield polynomial
        polynomial = diff(polynomial, x)


def definite(polynomial: sp.Expr, shape: ExponentialTerm, over: Over) -> sp.Expr:
    """The integral of a polynomial times a shape."""
    x = over.x
    exponent, rest = _as_exponential(shape, over)
    k = slope(exponent, x)
    if k is None:
        ratio = compact(polynomial * rest) / compact(diff(exponent, x))
        if x in free(ratio):
            raise Unknown
        over.sides.nonzero.append(sp.denom(ratio))
        return ratio * over.between(sp.exp(exponent))
    if rest == 1 and k == 0:
        return _polynomial(polynomial, over)
    if rest == 1 or rest.has(sp.sin, sp.cos):
        return _by_parts(polynomial, exponent, rest, over)
    if k != 0:
        raise Unknown
    return sp.exp(exponent) * _powers(polynomial, rest, over)


def _as_exponential(shape: ExponentialTerm, over: Over) -> ExponentialTerm:
    """The shape with each ``b**x`` as part of the exponential."""
    exponent, rest = shape.exponent, sp.S.One
    for factor in sp.Mul.make_args(shape.rest):
        if factor.is_Pow and over.x not in free(factor.base):
            over.sides.positive.append(factor.base)
            exponent += factor.exp * sp.log(factor.base)
        else:
            rest *= factor
    return ExponentialTerm(exponent, rest)


def _polynomial(polynomial: sp.Expr, over: Over) -> sp.Expr:
    """In powers of the interval's length, about the end that gives the shorter formula."""

    def about(end: sp.Expr, sign: int) -> sp.Expr:
        return sp.Add(
            *(
                sign**i * at(p, over.x, end) * (over.hi - over.lo) ** (i + 1) / sp.factorial(i + 1)
                for i, p in enumerate(_derivatives(polynomial, over.x))
            )
        )

    return min(about(over.lo, 1), about(over.hi, -1), key=size)


def _by_parts(polynomial: sp.Expr, exponent: sp.Expr, wave: sp.Expr, over: Over) -> sp.Expr:
    """A polynomial times an exponential, and perhaps times sines and cosines."""
    x, k = over.x, diff(exponent, over.x)
    if wave != 1 and not isinstance(wave, sp.sin | sp.cos):
        from sympy.simplify.fu import TR8

        if (summed := TR8(wave)) == wave:
            raise Unknown
        parts = shapes(polynomial * sp.exp(exponent) * summed, x)
        return sp.Add(*(definite(p, shape, over) for shape, p in parts.items()))
    w = sp.S.Zero if wave == 1 else slope(wave.args[0], x)
    if w is None:
        raise Unknown
    divisor = k**2 + w**2
    over.sides.nonzero.append(divisor)
    total = sp.S.Zero
    for i, p in enumerate(_derivatives(polynomial, x)):
        wave = (k * wave - diff(wave, x)) / divisor
        total += (-1) ** i * p * wave
    return over.between(total * sp.exp(exponent))


def _linear_base(base: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, int]:
    """The base or its reciprocal, whichever is linear in `x`, and the exponent that says which."""
    for sign in (1, -1):
        if slope(base**sign, x) not in (None, 0):
            return base**sign, sign
    raise Unknown


def _powers(polynomial: sp.Expr, rest: sp.Expr, over: Over) -> sp.Expr:
    """A polynomial times powers of linear terms, and a whole power of the logarithm of one."""
    x, powers, logs = over.x, list[tuple[sp.Expr, sp.Expr]](), list[tuple[sp.Expr, int]]()
    for factor in sp.Mul.make_args(rest):
        base, q = factor.as_base_exp()
        is_log = isinstance(base, sp.log) and q.is_Integer and q > 0
        line, sign = _linear_base(base.args[0] if is_log else base, x)
        if x in free(q):
            raise Unknown
        if is_log:
            polynomial *= sign**q
            logs.append((line, int(q)))
        else:
            powers.append((line, sign * q))
    if len(logs) > 1:
        raise Unknown
    lines = [line for line, _ in logs] + [b for b, q in powers if not q.is_Integer]
    line = (lines or [powers[0][0]])[0]
    k, zero, total = diff(line, x), root(line, x), sp.S.Zero
    over.sides.nonzero.append(k)
    for base, q in powers:
        gap, ratio = at(base, x, zero), diff(base, x) / k
        if gap == 0:
            polynomial, total = polynomial * ratio**q, total + q
            over.sides.positive += [] if q.is_Integer else [ratio]
        elif lines or not q.is_Integer:
            raise Unknown
        else:
            # Partial fractions: this is 1, and each of its terms cancels one factor below.
            over.sides.nonzero.append(gap)
            parts = shapes(polynomial * rest * base / gap, x).items()
            others = shapes(-polynomial * rest * line * ratio / gap, x).items()
            return sp.Add(*(definite(p, shape, over) for shape, p in (*parts, *others)))
    first, last = at(line, x, over.lo), at(line, x, over.hi)
    m = logs[0][1] if logs else 0
    if lines:
        over.sides.positive += [end for end in (first, last) if end != 0]
    elif first != 0 and last != 0:
        over.sides.positive.append(last / first)
    found = []
    for i, p in enumerate(_derivatives(polynomial, x)):
        if (weight := at(p, x, zero) / (sp.factorial(i) * k ** (i + 1))) != 0:
            found.append(weight * _power(compact(total + i + 1), m, first, last, over.sides))
    return sp.Add(*found)


def _power(s: sp.Expr, m: int, first: sp.Expr, last: sp.Expr, sides: Sides) -> sp.Expr:
    """The integral of ``u**(s - 1)*log(u)**m`` from `first` to `last`."""
    if first == 0 or last == 0:
        if s.is_nonpositive:
            raise Unknown
        sides.positive.append(s)
    if s == 0:
        if m == 0:
            if first.could_extract_minus_sign() and last.could_extract_minus_sign():
                first, last = -first, -last
            return -sp.log(first) if last == 1 else sp.log(last / first)
        return (sp.log(last) ** (m + 1) - sp.log(first) ** (m + 1)) / (m + 1)
    sides.nonzero.append(s)

    def primitive(u: sp.Expr) -> sp.Expr:
        series = (sp.ff(m, j) * sp.log(u) ** (m - j) / (-s) ** j for j in range(m + 1))
        return sp.S.Zero if u == 0 else u**s * sp.Add(*series) / s

    return primitive(last) - primitive(first)


def summed(polynomial: sp.Expr, shape: ExponentialTerm, over: Over) -> sp.Expr:
    """The sum of a polynomial times a shape over `lo`, `lo` + 1, ... below `hi`."""
    x, (exponent, rest) = over.x, _as_exponential(shape, over)
    k, length = slope(exponent, x), over.hi - over.lo
    if k is None or rest != 1:
        raise Unknown
    over.sides.positive.append(length + 1)
    differences = [polynomial]
    for _ in range(int(degree(polynomial, x))):
        differences.append(substitute(differences[-1], {x: x + 1}) - differences[-1])
    if k == 0:
        return sp.Add(
            *(
                at(p, x, over.lo) * sp.Mul(*(length - j for j in range(i))) / sp.factorial(i)
                for i, p in enumerate(differences, 1)
            )
        )
    over.sides.nonzero.append(k)
    ratio = merged(sp.exp(k))
    series = (p * ratio**i / (1 - ratio) ** (i + 1) for i, p in enumerate(differences))
    return -over.between(sp.Add(*series) * sp.exp(exponent))
