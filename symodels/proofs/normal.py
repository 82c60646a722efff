"""A normal form in which equal formulas cancel, integrals of arbitrary functions included.

Products are multiplied out, and each integral becomes a difference of primitives. A primitive
that cannot be written down is an atom, the integral from `ANCHOR`, so it does not matter where
a formula splits its integrals. Double integrals are taken by parts. Every rule is an identity
wherever no denominator vanishes; the form can miss an equality, but cannot invent one.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache, lru_cache, reduce
from itertools import count

import sympy as sp

from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import (
    CACHE_SIZE,
    Comb,
    Growth,
    Held,
    Impulse,
    Int,
    Primitive,
    Switch,
    bind,
    free,
    slope,
    split,
    substitute,
)

ANCHOR = sp.Dummy("anchor", real=True)
MAX_TERMS = 4000
_MAX_POWER = 40

terms = sp.Add.make_args
factors = sp.Mul.make_args


class TooLarge(Exception):
    """Multiplying out would give more than `MAX_TERMS` terms."""


def rational(number: float) -> sp.Rational:
    """The short fraction that a float stands for, or else its decimal."""
    near = Fraction(float(number)).limit_denominator(10**6)
    close = abs(near - float(number)) <= 4e-16 * abs(float(number))
    return sp.Rational(near if close else Fraction(repr(float(number))))


def normal(expr: sp.Expr) -> sp.Expr:
    """The normal form, of plain SymPy or of the working form."""
    return expanded(expr, True)


@lru_cache(CACHE_SIZE)
def expanded(expr: sp.Expr, anchored: bool = False) -> sp.Expr:
    """A sum of products of atoms. Integrals stay whole unless `anchored`."""
    if not expr.args:
        return rational(expr) if expr.is_Float else expr
    if isinstance(expr, Int):
        return _integral(*expr.args) if anchored else expr
    if isinstance(expr, sp.Integral) and anchored and [*map(len, expr.limits)] == [3]:
        return _integral(expr.args[0], *expr.limits[0])
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow) and (lowered := lower(expr)) != expr:
        return expanded(lowered, anchored)
    args = [expanded(arg, anchored) for arg in expr.args]
    if expr.is_Add:
        return sp.Add(*args)
    if expr.is_Mul:
        return reduce(times, args)
    if expr.is_Pow:
        return power_of(*args)
    if isinstance(expr, sp.exp):
        return reduce(times, (sp.exp(term) for term in terms(args[0])))
    if isinstance(expr, Held):
        return args[0]
    if isinstance(expr, Growth):
        n, k, z = args
        head = sp.Add(*((k * z) ** j / sp.factorial(j) for j in range(n)))
        return expanded((sp.exp(k * z) - head) / k**n if k != 0 else Growth(*args), anchored)
    if isinstance(expr, Primitive) and args[0].is_nonzero:
        return expanded(args[1] ** args[0] / args[0], anchored)
    if isinstance(expr, sp.log):
        return _logarithm(args[0])
    return expr.func(*args)


def times(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    """The product of two expanded sums, expanded."""
    if len(terms(a)) * len(terms(b)) > MAX_TERMS:
        raise TooLarge
    products = (m * n for m in terms(a) for n in terms(b))
    # Roots of a sum can multiply to the sum itself.
    return sp.Add(*(expanded(p) if any(map(_holds_sum, factors(p))) else p for p in products))


def _holds_sum(factor: sp.Expr) -> bool:
    base, power = factor.as_base_exp()
    return bool(base.is_Add and power.is_Rational and power >= 1)


def power_of(base: sp.Expr, power: sp.Expr) -> sp.Expr:
    if power.is_Add and base != 0:
        return reduce(times, (power_of(base, term) for term in power.args))
    if power.is_Rational and abs(power) > _MAX_POWER:
        raise TooLarge
    if base.is_Add and power.is_Rational and power >= 1:
        return reduce(times, [base] * int(power), base ** (power - int(power)))
    result = base**power
    again = not base.is_Add and any(map(_holds_sum, factors(result)))
    return expanded(result) if again else result


def _logarithm(argument: sp.Expr) -> sp.Expr:
    """The logarithm of a product as a sum, for the factors that are surely positive."""
    content, argument = argument.primitive() if argument.is_Add else (sp.S.One, argument)
    apart, rest = [sp.expand_log(sp.log(content))], []
    for factor in factors(argument):
        base, power = factor.as_base_exp()
        if base.is_positive and power.is_real:
            apart.append(times(power, sp.expand_log(sp.log(base))))
        else:
            rest.append(factor)
    return sp.Add(*apart, sp.log(sp.Mul(*rest)))


@cache
def _variable(index: int) -> sp.Dummy:
    return sp.Dummy(f"y{index}", real=True)


def _integral(f: sp.Expr, bound: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    f = lower(f, True)
    if f.has(Comb, Impulse):  # a sum or a jump has no primitive in the ordinary sense
        return bind(f, bound, lower(lo), lower(hi))
    taken = sp.Tuple(f, lo, hi).atoms(sp.Dummy)
    x = next(v for v in map(_variable, count()) if v not in taken)
    primitive = _primitive(normal(substitute(f, {bound: x})), x)
    first, last = (expanded(substitute(primitive, {x: normal(end)})) for end in (lo, hi))
    return last - first


def _primitive(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
    pairs = (split(term, x) for term in terms(f) if term != 0)
    return sp.Add(*(times(constant, _of_product(rest, x)) for constant, rest in pairs))


@lru_cache(CACHE_SIZE)
def _of_product(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """A primitive of a product whose every factor depends on `x`."""
    degree, exponent, others = sp.S.Zero, sp.S.Zero, []
    for factor in factors(f) if f != 1 else ():
        base, power = factor.as_base_exp()
        if base == x and x not in free(power):
            degree += power
        elif isinstance(factor, sp.exp):
            exponent += factor.args[0]
        else:
            others.append(factor)
    closed = _by_parts(f, others, x) if others else _elementary(f, degree, exponent, x)
    if closed is None and len(others) == 1 and exponent == 0:
        closed = _shifted(others[0], degree, x)
    return bind(f, x, ANCHOR, x) if closed is None else expanded(closed)


def _elementary(f: sp.Expr, degree: sp.Expr, exponent: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """A primitive of ``x**degree * exp(exponent)``."""
    if exponent == 0:
        if degree == -1:
            return sp.log(x)
        return f * x / (degree + 1) if (degree + 1).is_nonzero else None
    k = slope(exponent, x)
    if k is not None and degree.is_Integer and degree >= 0:
        return f / k - (degree * _of_product(f / x, x) / k if degree else 0)
    if exponent.has(Switch, Comb):  # the chain rule does not see a jump
        return None
    change = expanded(diff(exponent, x))
    ratio = expanded(f / sp.exp(exponent) / change)
    return None if x in free(ratio) else ratio * sp.exp(exponent)


def _shifted(factor: sp.Expr, degree: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """A primitive of ``x**degree`` times a power of something linear."""
    base, power = factor.as_base_exp()
    k = slope(base, x)
    if not (k and power.is_Rational and degree.is_Integer and degree >= 0):
        return None
    offset, total = expanded(base - k * x), sp.S.Zero
    for j in range(degree + 1):
        q = power + j + 1
        piece = base**q / q if q else sp.log(base)
        total += sp.binomial(degree, j) * (-offset) ** (degree - j) * piece
    return total / k ** (degree + 1)


def _by_parts(f: sp.Expr, others: list[sp.Expr], x: sp.Symbol) -> sp.Expr | None:
    """A primitive of a weight times a primitive or a logarithm, if the weight has a closed one."""
    inner = others[0]
    if len(others) == 1 and isinstance(inner, sp.log) and (k := slope(inner.args[0], x)):
        weight = _of_product(f / inner, x)
        if weight.has(ANCHOR, sp.log):
            return None
        return weight * inner - _primitive(times(weight, expanded(k / inner.args[0])), x)
    if len(others) > 1 or not isinstance(inner, Int):
        return None
    body, bound, lo, hi = inner.args
    if hi != x or x in free(body) | free(lo) or body.has(Comb, Impulse):
        return None
    weight = _of_product(f / inner, x)
    if weight.has(ANCHOR):
        return None
    return weight * inner - _primitive(times(weight, substitute(body, {bound: x})), x)
