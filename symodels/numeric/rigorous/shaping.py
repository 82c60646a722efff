"""Exact rewritings of the working form that make its enclosures narrower."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache

import sympy as sp

from symodels.symbolic.lowering import surveyed
from symodels.symbolic.nodes import (
    Growth,
    Int,
    Primitive,
    Switch,
    bind,
    depth,
    free,
    is_removable,
    measure,
    rewrite,
    root,
    slope,
    split,
    substitute,
    walk,
)

Symbols = frozenset[sp.Symbol]

_SHARE = sp.Dummy("share")
_WRITTEN_OUT: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.tan: lambda z: sp.sin(z) / sp.cos(z),
    sp.sinh: lambda z: (sp.exp(z) - sp.exp(-z)) / 2,
    sp.cosh: lambda z: (sp.exp(z) + sp.exp(-z)) / 2,
    sp.tanh: lambda z: 1 - 2 / (sp.exp(2 * z) + 1),
    # The engine's derivative of sinc is a cut series near 0.
    sp.sinc: lambda z: bind(sp.cos(z * _SHARE), _SHARE, sp.S.Zero, sp.S.One),
    sp.frac: lambda z: z - sp.floor(z),
}


def shaped(expr: sp.Expr, numbers: Mapping[sp.Symbol, sp.Rational]) -> sp.Expr:
    """The expression as proofs take it. Its floats become fractions, so that none is rounded."""
    expr, fixed = sp.S(expr), frozenset(numbers)
    expr = expr.xreplace({x: sp.Rational(x) for x in walk(expr) if x.is_Float})

    def rule(node: sp.Basic) -> sp.Expr | None:
        if type(node) in _WRITTEN_OUT:
            return _WRITTEN_OUT[type(node)](node.args[0])
        if isinstance(node, Switch) and free(node.args[0]) <= fixed and not depth(node.args[0]):
            guard = node.args[0].xreplace(numbers)
            return Switch(guard, *node.args[1:]) if guard.is_Rational else None
        if isinstance(node, Switch) and is_removable(node.args[0]):
            factors = sp.Mul.make_args(node.args[0].as_coeff_Mul()[1])
            return node.args[1] if all(map(_is_positive, factors)) else None
        if isinstance(node, sp.Mod):
            return node.args[0] - node.args[1] * sp.floor(node.args[0] / node.args[1])
        if node.is_Pow and not node.exp.is_Integer:
            return _lifted(lambda base: _raised(base, node.exp, numbers), node.base)
        if isinstance(node, Primitive):
            q, z = node.args
            if free(q) <= fixed and (order := q.xreplace(numbers)).is_Rational and order:
                return _lifted(lambda base: _raised(base, q, numbers) / q, z)
            return _lifted(lambda base: Primitive(q, base), z)
        if isinstance(node, Int) and measure(node.args[0])[0] is None:
            f, x, lo, hi = node.args
            return _integral(f, x, lo, hi, fixed, free(expr) - fixed)
        return None

    return rewrite(surveyed(expr), rule)


def _is_positive(factor: sp.Expr) -> bool:
    base = factor.as_base_exp()[0]
    return bool(base.is_Symbol and base.is_positive)


def _raised(base: sp.Expr, p: sp.Expr, numbers: Mapping[sp.Symbol, sp.Rational]) -> sp.Expr:
    """A power with its positive symbols raised apart, so that equal ones merge or cancel."""
    apart = [f.as_base_exp() for f in sp.Mul.make_args(base) if _is_positive(f)]
    rest = sp.Mul(*(f for f in sp.Mul.make_args(base) if not _is_positive(f)))
    value = p.xreplace(numbers) if free(p) <= numbers.keys() and not depth(p) else p
    value = value if value.is_Rational else p
    return sp.Mul(*(x ** (n * value) for x, n in apart), rest ** (value if rest.is_Symbol else p))


def _integral(
    f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, fixed: Symbols, varying: Symbols
) -> sp.Expr:
    """An integral term by term, and split at a corner that moves with the varying symbols."""
    tests = dict.fromkeys(node.args[0] for node in walk(f) if isinstance(node, Switch))
    found = {g: root(g, x) for g in tests if free(g) & varying and free(g) <= fixed | varying | {x}}
    moving = {g: corner for g, corner in found.items() if corner is not None}
    slopes = {g: sp.S(slope(g, x)) for g in moving}
    # Each corner multiplies the cases, so several are left to quadrature.
    if len({*moving.values()}) != 1 or not all(k.is_number for k in slopes.values()):
        return sp.Add(*(_shifted(term, x, lo, hi, fixed) for term in sp.Add.make_args(f)))
    [corner] = {*moving.values()}

    def piece(side: int, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        def rule(node: sp.Basic) -> sp.Expr | None:
            if isinstance(node, Switch) and node.args[0] in moving:
                return Switch(side * slopes[node.args[0]], *node.args[1:])
            return None

        terms = sp.Add.make_args(rewrite(f, rule))
        return sp.Add(*(_shifted(term, x, a, b, fixed) for term in terms))

    def ending(side: int) -> sp.Expr:
        """The integral if it starts on that side of the corner."""
        across = piece(side, lo, corner) + piece(-side, corner, hi)
        return Switch(hi - corner, *(piece(side, lo, hi), across)[::-side])

    if (lo - corner).is_nonpositive:
        return ending(-1)
    return Switch(lo - corner, ending(-1), ending(1))


def _lifted(function: Callable[[sp.Expr], sp.Expr], base: sp.Expr) -> sp.Expr:
    """A root of ``max(t, a) - a`` as a switch between roots, whose bases cannot be negative."""
    switches = [term for term in walk(base, into_integrals=False) if isinstance(term, Switch)]
    if len(switches) != 1 or any(isinstance(node, Int) for node in walk(base)):
        return function(base)
    guard, *branches = switches[0].args
    return Switch(guard, *(function(base.xreplace({switches[0]: branch})) for branch in branches))


def _shifted(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, fixed: Symbols) -> sp.Expr:
    """An integral of a function of ``T - t``, say, as one over that difference."""

    def mixed(g: sp.Expr, u: sp.Symbol) -> int:
        return sum(n.is_Add and u in free(n) and not free(n) <= fixed | {u} for n in walk(g))

    u = sp.Dummy()

    def tidy(node: sp.Basic) -> sp.Expr | None:
        if node.is_Add and u in free(node) and (k := slope(node, u)) is not None:
            rest = sp.expand_mul(substitute(node, {u: sp.S.Zero}))
            return k * u + rest if len(free(k * u + rest)) < len(free(node)) else None
        return None

    bases = (n.args[0 if n.is_Pow else 1] for n in walk(f) if n.is_Pow or isinstance(n, Primitive))
    roots = [root(base, x) for base in bases if free(base) <= free(f) and slope(base, x) == 1]
    for origin, sign in dict.fromkeys([(hi, -1), (lo, 1), *((r, 1) for r in roots)]):
        if (free(origin) - fixed) & free(f) and not depth(origin):
            g = rewrite(substitute(f, {x: origin + sign * u}), tidy)
            if mixed(g, u) < mixed(f, x):
                f, x, (lo, hi) = g, u, (sign * (lo - origin), sign * (hi - origin))[::sign]
                break
    return bind(sp.Mul(*(_parted(g, x, fixed) for g in sp.Mul.make_args(f))), x, lo, hi)


def _parted(factor: sp.Expr, x: sp.Symbol, fixed: Symbols) -> sp.Expr:
    """An exponential as one with `x` times one without, which can leave the integral."""

    def terms(expr: sp.Expr) -> list[sp.Expr]:
        if expr.is_Add:
            return [part for term in expr.args for part in terms(term)]
        constant, rest = split(expr, x)
        return [constant * part for part in terms(rest)] if rest.is_Add else [expr]

    if not isinstance(factor, sp.exp):
        return factor

    def reach(found: list[sp.Expr]) -> int:
        return len(free(sp.Tuple(*(term for term in found if x in free(term)))))

    found = terms(exponent := factor.args[0])
    # A rate that rises with time leaves x*(x - t) - (x - t)**2/2, which parts once multiplied out.
    nodes = list(walk(exponent))
    low = all(n.exp <= 4 for n in nodes if n.is_Pow and n.exp.is_Integer)
    if low and len(nodes) < 40 and not depth(exponent):
        opened = sp.expand(exponent, power_base=False, power_exp=False, log=False)
        found = min(found, terms(opened), key=reach)
    # A constant is left to keep the exponent small.
    outside = [term for term in found if x not in free(term) and not free(term) <= fixed]
    if not outside:
        return factor
    return sp.exp(sp.Add(*outside)) * sp.exp(sp.Add(*(t for t in found if t not in outside)))


def decided(exprs: Sequence[sp.Expr], gaps: Collection[sp.Expr]) -> list[sp.Expr]:
    """The expressions without the branches that are ruled out, as the `gaps` are at most 0.

    Such a branch would touch the domain, and no box could part the two.
    """

    def rule(node: sp.Basic) -> sp.Expr | None:
        return node.args[2] if isinstance(node, Switch) and -node.args[0] in gaps else None

    # A gap that was simplified by another might no longer rule anything out.
    return [expr if expr in gaps else rewrite(expr, rule) for expr in exprs]


def flagged(
    exprs: Sequence[sp.Expr], varying: Symbols, most: int
) -> tuple[list[sp.Expr], dict[sp.Symbol, sp.Expr], set[sp.Symbol]]:
    """The expressions with a flag in place of each guard on the varying symbols.

    Also each flag's guard, and the flags that are read with both signs, for which 0 is a side.
    """
    bound = {n.args[1] for expr in exprs for n in walk(expr) if isinstance(n, Int)}
    flags: dict[sp.Expr, sp.Symbol] = {}
    both: set[sp.Symbol] = set()

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, Switch):
            return None
        guard = node.args[0]
        moves = not free(guard).isdisjoint({*varying, *flags.values()})
        if not moves or free(guard) & bound or is_removable(guard):
            return None
        if -guard in flags:
            both.add(flags[-guard])
            return Switch(-flags[-guard], *node.args[1:])
        if guard not in flags and len(flags) < most:
            flags[guard] = sp.Dummy(f"side{len(flags)}")
        return Switch(flags[guard], *node.args[1:]) if guard in flags else None

    found = rewrite(sp.Tuple(*exprs), rule)
    return list(found), {flag: guard for guard, flag in flags.items()}, both


def divisors(expr: sp.Expr) -> dict[sp.Expr, int]:
    """What the terms of an expression are divided by, and how often."""
    if expr.is_Pow and expr.exp.is_Integer and expr.exp < 0:
        return {expr.base: -int(expr.exp)}
    found: dict[sp.Expr, int] = {}
    parts = expr.args[1:] if isinstance(expr, Switch) else expr.args
    for part in parts if expr.is_Add or expr.is_Mul or isinstance(expr, Switch) else ():
        for base, n in divisors(part).items():
            found[base] = found.get(base, 0) + n if expr.is_Mul else max(found.get(base, 0), n)
    return found


def always_divides(base: sp.Expr, expr: sp.Expr) -> bool:
    """Whether an expression has no value, in any regime, where `base` is 0."""
    if isinstance(expr, Switch):
        return all(always_divides(base, branch) for branch in expr.args[1:])
    if expr.is_Add or expr.is_Mul:
        return any(always_divides(base, arg) for arg in expr.args)
    return base in divisors(expr)


def uncancelled(expr: sp.Expr, small: Collection[sp.Symbol]) -> sp.Expr:
    """A paper's ``(exp(k*T) - 1 - k*T)/k**2`` as a `Growth`, for each `k` that may be near 0.

    The result is also defined at ``k = 0``, by its limit.
    """
    for k in small:
        if order := divisors(expr).get(k, 0):

            def rule(node: sp.Basic, k: sp.Symbol = k, n: int = order) -> sp.Expr | None:
                arg = sp.factor_terms(node.args[0]) if isinstance(node, sp.exp) else sp.S.One
                if k not in sp.Mul.make_args(arg):
                    return None
                series = (arg**j / sp.factorial(j) for j in range(n))
                return sp.Add(*series, k**n * Growth(n, k, arg / k))

            if order <= 4 and (opened := rewrite(expr, rule)) != expr:
                opened = sp.expand_mul(opened)
                expr = opened if divisors(opened).get(k, 0) < order else expr
    return expr


def times(expr: sp.Expr, base: sp.Expr) -> sp.Expr:
    """The product, with `base` taken into each term that it divides, where it cancels."""

    @cache
    def visit(node: sp.Expr) -> sp.Expr:
        if base not in divisors(node):
            return node * base
        if node.is_Pow:
            return base ** (node.exp + 1)
        if node.is_Add:
            return sp.Add(*map(visit, node.args))
        if isinstance(node, Switch):
            return Switch(node.args[0], *map(visit, node.args[1:]))
        i = next(i for i, factor in enumerate(node.args) if base in divisors(factor))
        return sp.Mul(*node.args[:i], visit(node.args[i]), *node.args[i + 1 :])

    return visit(expr)
