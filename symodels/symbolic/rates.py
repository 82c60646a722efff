"""Recognise a rate as linear in the level, or as Bernoulli's."""

from __future__ import annotations

import sympy as sp

from symodels.symbolic.nodes import walk

#: Calendar time.
t = sp.Symbol("t", real=True)
#: The stock level at time `t`; negative while demand is owed.
level = sp.Symbol("level", real=True)


def brief(expr: sp.Basic, width: int = 70) -> str:
    """An expression as a message quotes it."""
    text = sp.sstr(expr, full_prec=False)
    return text if len(text) <= width else text[: width - 3] + "..."


def coefficients(rate: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr] | None:
    """`a`, `b` and `n` such that the rate is ``a*level**n + b*level``, if there are any."""
    if not rate.has(level):
        return rate, sp.S.Zero, sp.S.Zero
    steps = (sp.Min, sp.Max, sp.Abs, sp.Heaviside, sp.sign, sp.Rel)
    if any(isinstance(node, steps) and node.has(level) for node in walk(rate)):
        return None
    slope = rate.diff(level)
    if not slope.has(level):
        return rate.xreplace({level: sp.S.Zero}), slope, sp.S.Zero
    powers = _by_power(rate) or {}
    linear = powers.pop(sp.S.One, sp.S.Zero)
    if len(powers) != 1 or any(power.has(t, level) for power in powers):
        return None
    [(power, factor)] = powers.items()
    return factor, linear, power


def _by_power(expr: sp.Expr) -> dict[sp.Expr, sp.Expr] | None:
    """The coefficient of each power of `level`, if the expression is a sum of such terms."""
    if not expr.has(level):
        return {sp.S.Zero: expr}
    if expr == level:
        return {sp.S.One: sp.S.One}
    if expr.is_Pow:
        base = _by_power(expr.base)
        if base is None or len(base) != 1:
            return None
        pairs = [(power * expr.exp, factor**expr.exp) for power, factor in base.items()]
    else:
        branches = isinstance(expr, sp.Piecewise)
        found = [_by_power(arg.expr if branches else arg) for arg in expr.args]
        parts = [part for part in found if part is not None]
        if len(parts) < len(found) or not (branches or expr.is_Add or expr.is_Mul):
            return None
        pairs = [pair for part in parts for pair in part.items()]
        if branches:
            rows = list(zip(parts, expr.args, strict=True))
            pairs = [
                (power, sp.Piecewise(*((part.get(power, 0), arg.cond) for part, arg in rows)))
                for power in dict(pairs)
            ]
        elif expr.is_Mul:
            pairs = [(sp.S.Zero, sp.S.One)]
            for part in parts:
                pairs = [(p + q, a * b) for p, a in pairs for q, b in part.items()]
    total: dict[sp.Expr, sp.Expr] = {}
    for power, factor in pairs:
        whole = power.is_Float and float(power).is_integer()
        power = sp.Integer(power) if whole else power
        total[power] = total.get(power, 0) + factor
    return {power: factor for power, factor in total.items() if factor != 0}
