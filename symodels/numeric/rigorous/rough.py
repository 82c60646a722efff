"""Integrals over a short span by the mean value theorem, even at an integrable pole."""

from __future__ import annotations

import numpy as np
import sympy as sp

from symodels.numeric.rigorous.functions import inverse, power
from symodels.numeric.rigorous.intervals import ONE, Interval, exact, where
from symodels.numeric.rigorous.scope import Enclosing, Scope
from symodels.numeric.runtime import Array
from symodels.symbolic.nodes import Switch, free, slope, walk


def rough(
    f: sp.Expr,
    x: sp.Symbol,
    base: Scope,
    items: Array,
    span: Interval,
    length: Interval,
    *,
    whole: bool,
) -> Interval:
    """The integral over a stretch of some `length` within a span, or over the `whole` span.

    A factor such as ``x**-0.5`` has no bound at 0, so it is taken as the weight of the mean.
    """
    scope = base.inner(x, span, items)
    found = scope(f) * length
    for pole, factor, rest, tamed in base.setting.fact(_poles, f, x):
        if np.all(bounded := np.isfinite(found.magnitude)):
            break
        order = scope(pole.exp) + ONE
        ends = (base.inner(x, exact(end), items)(pole.base) for end in (span.lo, span.hi))
        first, last = (power(end.clipped(0.0), order) for end in ends)
        weight = ((last - first) * inverse(order * scope(slope(pole.base, x)))).clipped(0.0)
        if not whole:
            weight = Interval(np.where(length.lo < 0, -weight.hi, 0.0), weight.hi)
        mean = scope(factor) * weight + scope(rest) * length
        mean = Interval(mean.lo, mean.hi, scope(tamed).flaws | length.flaws)
        found = where(bounded | ~np.isfinite(mean.magnitude + span.magnitude), found, mean)
    return found


def _poles(setting: Enclosing, f: sp.Expr, x: sp.Symbol) -> list[tuple[sp.Expr, ...]]:
    """Each integrable pole of something linear, with `f` as ``pole*factor + rest``.

    Last comes `f` with a root in the pole's place, which is defined just where the integral is.
    """
    found = []
    for node in walk(f, into_integrals=False):
        if node.is_Pow and x in free(node.base) and free(node.exp) <= setting.fixed:
            k, p = slope(node.base, x), setting.constants(node.exp)
            if k is not None and p.lo > -1 and p.hi < 0:
                tamed = f.xreplace({node: sp.Pow(node.base, sp.S.Half, evaluate=False)})
                found.append((node, *_linear(f, node), tamed))
    return found


def _linear(f: sp.Expr, pole: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    if f == pole:
        return sp.S.One, sp.S.Zero
    holders = [arg for arg in f.args if pole in walk(arg, into_integrals=False)]
    if holders and f.is_Add:
        factors, rests = zip(*(_linear(term, pole) for term in f.args), strict=True)
        return sp.Add(*factors), sp.Add(*rests)
    if len(holders) == 1 and f.is_Mul:
        others = sp.Mul(*(arg for arg in f.args if arg != holders[0]))
        factor, rest = _linear(holders[0], pole)
        return others * factor, others * rest
    if holders and isinstance(f, Switch):
        (a, b), (c, d) = (_linear(branch, pole) for branch in f.args[1:])
        return Switch(f.args[0], a, c), Switch(f.args[0], b, d)
    return sp.S.Zero, f
