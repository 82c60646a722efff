"""Collect like terms and common factors, as one would by hand. Much cheaper than `simplify`."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.symbolic.nodes import CACHE_SIZE, Held, free

_MAX_TERMS = 200


@lru_cache(CACHE_SIZE)
def _is_coefficient(expr: sp.Expr) -> bool:
    """Whether the expression is rational in its symbols."""
    if expr.is_Pow:
        return expr.exp.is_Integer and _is_coefficient(expr.base)
    return expr.is_Atom or ((expr.is_Add or expr.is_Mul) and all(map(_is_coefficient, expr.args)))


def terms(expr: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """The expression as a sum of (rational coefficient, product of everything else)."""
    if _is_coefficient(expr):
        return [(expr, sp.S.One)]
    if expr.is_Add:
        return [pair for arg in expr.args for pair in terms(arg)]
    if not expr.is_Mul:
        return [(sp.S.One, expr)]
    product = [(sp.S.One, sp.S.One)]
    for factor in expr.args:
        pairs = terms(factor)
        if len(product) * len(pairs) > _MAX_TERMS:
            pairs = [(sp.S.One, factor)]
        product = [(c * d, f * g) for c, f in product for d, g in pairs]
    return product


def gather(expr: sp.Expr) -> sp.Expr:
    """The same expression with like terms added and common factors in front."""
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for coefficient, rest in terms(expr):
        groups.setdefault(rest, []).append(coefficient)
    return _factored([_sum(coefficients) * rest for rest, coefficients in groups.items()])


def _sum(coefficients: list[sp.Expr]) -> sp.Expr:
    total = _factored(coefficients)
    if len(coefficients) > 1 and sp.count_ops(total) < 40:
        expanded = _factored(list(sp.Add.make_args(sp.expand_mul(total))))
        return min(total, expanded, key=sp.count_ops)
    return total


def _factored(products: list[sp.Expr]) -> sp.Expr:
    factors = [sp.Mul.make_args(p) for p in products if p != 0]
    if not factors:
        return sp.S.Zero
    common = [f for f in factors[0] if not f.is_Number and all(f in fs for fs in factors[1:])]
    rest = sp.Add(*(sp.Mul(*(f for f in fs if f not in common)) for fs in factors))
    return sp.Mul(*common, rest)


def vanishing_part(expr: sp.Expr, decisions: frozenset[sp.Symbol]) -> sp.Expr:
    """The factors of a gathered derivative that decide where it is zero.

    Constants, denominators, exponentials and rates such as the demand are dropped.
    """

    def decides(factor: sp.Expr) -> bool:
        rate = isinstance(factor, Held | AppliedUndef | sp.exp)
        divisor = factor.is_Pow and factor.exp.is_negative
        return not (rate or divisor or decisions.isdisjoint(factor.free_symbols))

    kept = [factor for factor in sp.Mul.make_args(expr) if decides(factor)]
    return sp.Mul(*kept) if kept else expr


def separated(expr: sp.Expr, x: sp.Symbol, y: sp.Symbol) -> list[tuple[sp.Expr, sp.Expr]] | None:
    """The expression as a short sum of (what is free of `x`) times (what is free of `y`)."""
    if x not in free(expr):
        return [(expr, sp.S.One)]
    if y not in free(expr):
        return [(sp.S.One, expr)]
    if not (expr.is_Add or expr.is_Mul or isinstance(expr, sp.exp)):
        return None
    parts = [found for arg in expr.args if (found := separated(arg, x, y))]
    if len(parts) < len(expr.args):
        return None
    pairs = [pair for part in parts for pair in part]
    if expr.is_Mul:
        pairs = [(sp.S.One, sp.S.One)]
        for part in parts:
            pairs = [(a * c, b * d) for a, b in pairs for c, d in part]
    elif not expr.is_Add:
        if any(y in free(a) and x in free(b) for a, b in pairs):
            return None
        inner = sp.Add(*(a * b for a, b in pairs if x in free(b)))
        return [(sp.exp(sp.Add(*(a * b for a, b in pairs if x not in free(b)))), sp.exp(inner))]
    return pairs if len(pairs) <= 8 else None
