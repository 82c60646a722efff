"""Simplify definite integrals by a short table and by swapping the order of integration.

`sympy.integrate` can take forever and return forms that cannot be compiled. Whatever this
table does not know stays an integral and is left to quadrature.
"""

from __future__ import annotations

import sympy as sp

from symodels.symbolic.calculus import diff
from symodels.symbolic.nodes import (
    Computed,
    Growth,
    Int,
    Primitive,
    Switch,
    bind,
    depth,
    free,
    larger,
    measure,
    root,
    slope,
    smaller,
    split,
    substitute,
)
from symodels.symbolic.primitives import degree

_MAX_DEGREE = 8


def integral(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, *, inner: bool = False) -> sp.Expr:
    """The integral of `f` over `x`, with as little nesting as can be had.

    An `inner` integral is closed whenever possible, since that saves a dimension of
    quadrature. An outermost one is closed only where the result is short and cannot overflow.
    """
    if lo == hi or f == 0:
        return sp.S.Zero
    if isinstance(f, Computed) and (known := f.between(x, lo, hi)) is not None:
        return known
    closed = _closed(f, x, lo, hi, inner)
    if closed is not None:
        return closed
    terms = _terms(f, x)
    if len(terms) > 1:
        return sp.Add(*(integral(term, x, lo, hi, inner=inner) for term in terms))
    swapped = _swapped(f, x, lo, hi, inner)
    return bind(f, x, lo, hi) if swapped is None else swapped


def _without(f: sp.Expr, factors: list[sp.Expr]) -> sp.Expr:
    """A product less some of its factors. Dividing would leave ``exp(a + b)/exp(a + b)``."""
    return sp.Mul(*(g for g in sp.Mul.make_args(f) if g not in factors))


def _terms(f: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Multiply out a sum that holds integrals, so that each can be swapped on its own."""
    for factor in sp.Mul.make_args(f):
        if factor.is_Add and depth(factor) and x in free(factor):
            return [_without(f, [factor]) * term for term in factor.args]
    return [f]


def _swapped(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, inner: bool) -> sp.Expr | None:
    """A double integral over a triangle as a single one, if swapping the order gives that."""
    for factor in sp.Mul.make_args(f):
        if not isinstance(factor, Int) or measure(factor.args[0])[0] is not None:
            continue
        body, bound, a, b = factor.args
        u = sp.Dummy()
        limits = {(x, hi): (lo, u), (lo, x): (u, hi)}.get((a, b))
        if limits is None:
            continue
        closed = _closed(_without(f, [factor]) * substitute(body, {bound: u}), x, *limits, True)
        if closed is not None:
            return integral(closed, u, lo, hi, inner=inner)
    return None


def _closed(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, inner: bool) -> sp.Expr | None:
    whole = f
    constant, f = split(whole, x)
    if f == 1:
        return constant * (hi - lo)
    if f.is_Add:
        parts = [_closed(term, x, lo, hi, inner) for term in f.args]
        return None if None in parts else constant * sp.Add(*parts)
    if isinstance(f, Switch):
        pieces = _by_pieces(f, x, lo, hi) if inner else None
        return None if pieces is None else constant * pieces
    primitive = _by_parts(f, x, lo, hi, inner)
    if primitive is None and inner:
        return _exact(whole, x, lo, hi) or _elementary(constant, f, x, lo, hi)
    return None if primitive is None else constant * _between(primitive, x, lo, hi)


def _between(primitive: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    return substitute(primitive, {x: hi}) - substitute(primitive, {x: lo})


def _by_pieces(f: Switch, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr | None:
    guard, left, right = f.args
    k = slope(guard, x)
    if k is None or not k.is_number or k == 0:
        return None
    if k < 0:
        left, right = right, left
    corner = root(guard, x)
    before = _closed(left, x, smaller(lo, corner), smaller(hi, corner), True)
    after = _closed(right, x, larger(lo, corner), larger(hi, corner), True)
    return None if before is None or after is None else before + after


def _by_parts(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, inner: bool) -> sp.Expr | None:
    """A primitive of a polynomial, alone or times an exponential or a `Growth`."""
    others = [g for g in sp.Mul.make_args(f) if degree(g, x) > _MAX_DEGREE]
    polynomial = _without(f, others)
    if degree(polynomial, x) > (_MAX_DEGREE if inner else 1):
        return None
    if len(others) == 1 and isinstance(others[0], Growth):
        n, k, z = others[0].args
        scale = sp.S.One
    elif all(isinstance(g, sp.exp) for g in others):
        exponent = sp.Add(*(g.args[0] for g in others))
        n, k = 0, slope(exponent, x)
        if k is None:
            return None
        # Measuring from the limit at which the integrand is simplest gives the papers' forms.
        at_lo, at_hi = (sp.expand_mul(substitute(exponent, {x: end})) for end in (lo, hi))
        if others:
            from_hi = sp.count_ops(at_hi) < sp.count_ops(at_lo) or (at_hi == 0 and at_lo != 0)
        else:
            from_hi = substitute(polynomial, {x: hi}) == 0
        k, z, scale = (-k, hi - x, sp.exp(at_hi)) if from_hi else (k, x - lo, sp.exp(at_lo))
        if scale != 1 and not inner:
            return None
    else:
        return None
    direction = slope(z, x)
    if direction not in (1, -1) or x in free(k):
        return None
    terms = []
    while polynomial != 0:
        n += 1
        terms.append(direction * polynomial * Growth(n, k, z))
        polynomial = -direction * diff(polynomial, x)
    return scale * sp.Add(*terms)


def _elementary(
    constant: sp.Expr, f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr
) -> sp.Expr | None:
    """The integral of a power, sine or cosine of something linear."""
    is_power = f.is_Pow and x not in free(f.exp)
    k = slope(f.args[0], x) if is_power or isinstance(f, sp.sin | sp.cos) else None
    if not k:
        return None
    first, last = (substitute(f.args[0], {x: end}) for end in (lo, hi))
    if not is_power:
        # The frequency may be 0, which this form survives.
        return constant * (hi - lo) * sp.sinc(k * (hi - lo) / 2) * f.func((first + last) / 2)
    if f.exp == -1:
        closed = constant * sp.log(last / first) / k
    else:
        closed = constant / k * Primitive(f.exp + 1, last) - constant / k * Primitive(
            f.exp + 1, first
        )
    if not k.is_number:
        closed = Switch(-(k**2), closed, constant * (hi - lo) * first**f.exp)
    return closed


def _exact(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr | None:
    """The integral of ``g' * exp(g)``: the units that decay, even at an infinite rate."""
    powers = [g for g in sp.Mul.make_args(f) if isinstance(g, sp.exp) and x in free(g)]
    if len(powers) != 1:
        return None
    rate, change = (
        sp.factor_terms(g, fraction=False)
        for g in (_without(f, powers), diff(powers[0].args[0], x))
    )
    sign, change = change.as_coeff_Mul()
    factors = list(sp.Mul.make_args(rate))
    # Factors are struck out, not divided by, since a decay rate may be 0.
    for factor in sp.Mul.make_args(change) if change != 1 else ():
        if factor in factors:
            factors.remove(factor)
        elif -factor in factors:
            factors.remove(-factor)
            sign = -sign
        else:
            return None
    ratio = sp.Mul(*factors) / sign
    return None if x in free(ratio) else ratio * _between(powers[0], x, lo, hi)
