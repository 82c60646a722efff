"""Integrals of a level that has no formula, in forms that need no level at each node."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from symodels.symbolic.computed import Equations
from symodels.symbolic.flows import (
    KNOWN,
    SINCE,
    TOTAL,
    Flow,
    Level,
    Path,
    duration,
    emptied,
    flows,
    variables,
)
from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import (
    Int,
    Switch,
    bind,
    depth,
    free,
    guards,
    measure,
    on_side,
    rewrite,
    root,
    slope,
    substitute,
    walk,
)
from symodels.symbolic.rates import level, t

#: An integrand in `t` and `level`, the level, and the limits; None if it cannot be rewritten.
Change = Callable[[sp.Expr, Flow, sp.Expr, sp.Expr], sp.Expr | None]


def over_the_level(expr: sp.Expr) -> sp.Expr:
    """The working form, with each integral of a `Level` over time as one over the level."""
    return _changed(expr, Level, _over_the_level)


def accumulated(expr: sp.Expr) -> sp.Expr:
    """The working form, with each integral of a `Path` as one more of its ODEs."""
    return _changed(expr, Path, _accumulated)


def _over_the_level(f: sp.Expr, stock: Flow, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    y = sp.Dummy(real=True)
    values = {**stock.values, level: y}
    f = f if values[KNOWN] == 0 else emptied(f)
    time = substitute(SINCE + duration(stock.rate, KNOWN, level), values)
    f = substitute(f, {t: time, level: y}) / substitute(stock.rate, values)
    first, last = (stock.func(*stock.args[:2], end, *stock.args[3:]) for end in (lo, hi))
    if hi == values[SINCE]:
        return -lower(unevaluated(f, y, last, first))
    return lower(unevaluated(f, y, first, last))


def _accumulated(f: sp.Expr, stock: Flow, lo: sp.Expr, hi: sp.Expr) -> sp.Expr | None:
    if guards(f, level) or depth(f):  # equal steps cannot follow a corner
        return None
    names = {
        x: sp.Symbol(f"given {i} ", real=True)
        for i, x in enumerate(sorted(free(f) - {t, level}, key=str))
    }
    given = stock.values | {name: x for x, name in names.items()}
    # A symbol that the rate has too is differentiated in once.
    names |= {
        value: x
        for x, value in stock.values.items()
        if value in names and x in stock.equations.others
    }
    f = f if given[KNOWN] == 0 else emptied(f)
    system = Equations(stock.equations.name, [stock.rate, substitute(f, names)], [level, t])
    numbers = [given[x] for x in variables(system)]
    first, last = (Path(system, sp.Tuple(TOTAL), end, *numbers) for end in (lo, hi))
    return last - first


def _changed(expr: sp.Expr, kind: type[Flow], change: Change) -> sp.Expr:
    def integral(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
        found = [node for node in flows(f) if x in free(node)]
        if not any(isinstance(node, kind) for node in found) or measure(f)[0] is not None:
            return bind(f, x, lo, hi)
        switches = (n for n in walk(f, into_integrals=False) if isinstance(n, Switch))
        for guard in (node.args[0] for node in switches if x in free(node)):
            if (k := slope(guard, x)) is not None and k.is_number:
                return in_pieces(f, x, lo, hi, guard, k)
        stock = found[0]
        alone = len(found) == 1 and stock.args[2] == x and not stock.args[1]
        if alone and x not in free(sp.Tuple(*stock.args[3:])) and free(f).isdisjoint({t, level}):
            plain = substitute(f.xreplace({stock: level}), {x: t})
            if not guards(plain, t) and (changed := change(plain, stock, lo, hi)) is not None:
                return changed
        return bind(f, x, lo, hi)

    def in_pieces(
        f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, guard: sp.Expr, k: sp.Expr
    ) -> sp.Expr:
        def side(sign: int, a: sp.Expr, b: sp.Expr) -> sp.Expr:
            return integral(on_side(f, guard, -sign if k < 0 else sign), x, a, b)

        if k == 0:
            return Switch(guard, side(-1, lo, hi), side(1, lo, hi))
        c = root(guard, x)
        before = Switch(hi - c, side(-1, lo, hi), side(-1, lo, c) + side(1, c, hi))
        if (lo - c).is_nonpositive and (hi - lo).is_nonnegative:
            return before
        after = Switch(hi - c, side(1, lo, c) + side(-1, c, hi), side(1, lo, hi))
        return Switch(lo - c, before, after)

    def rule(node: sp.Basic) -> sp.Expr | None:
        return integral(*node.args) if isinstance(node, Int) and node.has(kind) else None

    return rewrite(expr, rule) if expr.has(kind) else expr
