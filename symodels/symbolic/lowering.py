"""Conversion between plain SymPy and the engine's working form."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, lru_cache, reduce
from itertools import chain, count

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.errors import InputError
from symodels.symbolic import sealed
from symodels.symbolic.calculus import diff
from symodels.symbolic.formula import paired
from symodels.symbolic.integrals import integral
from symodels.symbolic.nodes import (
    CACHE_SIZE,
    Comb,
    Curve,
    Growth,
    Held,
    Impulse,
    Int,
    Node,
    Prime,
    Primitive,
    Seam,
    Switch,
    bind,
    free,
    is_removable,
    larger,
    measure,
    rewrite,
    slope,
    smaller,
    substitute,
)


def unevaluated(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    """A `sympy.Integral` as given: its constructor would flatten it and fold `Piecewise`."""
    if lo == hi or f == 0:
        return sp.S.Zero
    result = sp.Expr.__new__(sp.Integral, f, sp.Tuple(x, lo, hi))
    result.is_commutative = True
    return result


@lru_cache(CACHE_SIZE)
def lower(expr: sp.Expr, inner: bool = False) -> sp.Expr:
    """Plain SymPy in the working form, with its integrals simplified."""
    if not expr.args or isinstance(expr, Int):
        return expr
    if isinstance(expr, sp.Integral):
        result = lower(expr.function, True)
        for i, limit in enumerate(expr.limits, 1):
            if len(limit) != 3:
                raise InputError(f"the integral over {limit[0]} needs a lower and an upper limit.")
            x, lo, hi = limit
            nested = inner or i < len(expr.limits)
            result = _marked(result, x)
            result = integral(result, x, lower(lo, inner), lower(hi, inner), inner=nested)
        return result
    if isinstance(expr, sp.Sum):
        result = lower(expr.function, inner)
        for i, lo, hi in expr.limits:
            result = bind(result * Comb(i), i, lower(lo), lower(hi) + 1)
        return result
    if isinstance(expr, sp.DiracDelta) and len(expr.args) == 1:
        return Impulse(Curve(lower(expr.args[0], inner)))
    if isinstance(expr, sp.Piecewise | sealed.Piecewise):
        result = sp.nan
        for value, condition in reversed(expr.args):
            result = _select(condition, lower(value, inner), result)
        return result
    if isinstance(expr, sp.Derivative):
        return reduce(diff, expr.variables, lower(expr.expr, inner))
    if isinstance(expr, sp.Subs):
        point = (lower(value, inner) for value in expr.point)
        return substitute(lower(expr.expr, inner), dict(zip(expr.variables, point, strict=True)))
    if expr.is_Mul and (steps := [f for f in expr.args if isinstance(f, sp.Heaviside)]):
        # What a step switches off may be undefined there, as a root of t - start is.
        rest = lower(sp.Mul(*(f for f in expr.args if f != steps[0])), inner)
        return Switch(lower(steps[0].args[0], inner), 0, rest)
    inner = inner or (isinstance(expr, Node) and expr.integrates)
    args = tuple(lower(arg, inner) for arg in expr.args)
    if isinstance(expr, sp.Min | sp.Max):
        return paired(smaller if isinstance(expr, sp.Min) else larger, args)
    if isinstance(expr, sp.Abs):
        return Switch(args[0], -args[0], args[0])
    if isinstance(expr, sp.Heaviside | sp.sign):
        return Switch(args[0], -1 if isinstance(expr, sp.sign) else 0, 1)
    return expr if args == expr.args else expr.func(*args)


def surveyed(expr: sp.Expr) -> sp.Expr:
    """The working form with `Held` formulas opened, so that quadrature finds their corners."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, Int):
            return Int(_marked(*node.args[:2]), *node.args[1:])
        return node.args[0] if isinstance(node, Held) else None

    return rewrite(sp.S(expr), rule)


def _marked(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The integrand with each guard that is not linear in `x` as a `Curve`.

    A `Held` formula is left alone: its model surveys it once, which is cheaper.
    """

    @cache
    def visit(node: sp.Expr) -> sp.Expr:
        if isinstance(node, Held | Curve) or x not in free(node) or not node.args:
            return node
        args = [visit(arg) for arg in node.args]
        if isinstance(node, Switch) and slope(args[0], x) is None and not is_removable(args[0]):
            number, guard = args[0].as_coeff_Mul()
            args[0] = sp.sign(number) * Curve(guard)
        return node if tuple(args) == node.args else node.func(*args)

    return visit(f)


def _select(condition: sp.Basic, yes: sp.Expr, no: sp.Expr) -> sp.Expr:
    if condition in (sp.true, sp.false):
        return yes if condition else no
    if isinstance(condition, sp.And):
        return reduce(lambda rest, part: _select(part, rest, no), condition.args, yes)
    if isinstance(condition, sp.Or):
        return reduce(lambda rest, part: _select(part, yes, rest), condition.args, no)
    if isinstance(condition, sp.Not):
        return _select(condition.args[0], no, yes)
    if isinstance(condition, sp.ITE):
        test, first, second = condition.args
        return _select(test, _select(first, yes, no), _select(second, yes, no))
    if not condition.is_Relational:
        raise InputError(f"the condition {condition} is not a comparison such as t < 2.")
    gap = lower(condition.lhs) - lower(condition.rhs)
    if condition.rel_op in ("==", "!="):
        same, other = (yes, no) if condition.rel_op == "==" else (no, yes)
        return Switch(gap, other, Switch(-gap, other, same))
    gap = gap if condition.rel_op in ("<", ">=") else -gap
    return Switch(gap, yes, no) if condition.rel_op in ("<", ">") else Switch(gap, no, yes)


def plain(expr: sp.Expr, avoid: Iterable[sp.Symbol] = ()) -> sp.Expr:
    """The working form in plain SymPy.

    Integration variables get readable names, other than those of the symbols to `avoid`.
    """
    taken = {symbol.name for symbol in free(expr).union(avoid)}

    @cache
    def variable(level: int) -> sp.Symbol:
        names = chain("xuvw", (f"x_{i}" for i in count(1)))
        unused = (name for name in names if name not in taken)
        return sp.Symbol([next(unused) for _ in range(level + 1)][-1], real=True)

    def visit(node: sp.Expr, level: int) -> sp.Expr:
        if not node.args:
            return node
        if isinstance(node, Int):
            f, x, lo, hi = node.args
            weight, term = measure(f)
            if isinstance(weight, Comb):
                i = sp.Symbol(variable(level).name, integer=True)
                body = visit(substitute(term, {x: i}), level + 1)
                result = sp.Expr.__new__(
                    sp.Sum, body, sp.Tuple(i, visit(lo, level), visit(hi - 1, level))
                )
                result.is_commutative = True
                return result
            body = visit(substitute(f, {x: variable(level)}), level + 1)
            return unevaluated(body, variable(level), visit(lo, level), visit(hi, level))
        args = [visit(arg, level) for arg in node.args]
        if isinstance(node, Prime):
            return _derivative(args[0], args[1:], [variable(level + i) for i in range(4)])
        return _WRITTEN_OUT.get(node.func, node.func)(*args)

    return visit(expr, 0)


def _derivative(call: AppliedUndef, slots: list[sp.Integer], spare: list[sp.Symbol]) -> sp.Expr:
    if all(arg.is_Symbol for arg in call.args) and len(set(call.args)) == len(call.args):
        return sp.Derivative(call, *(call.args[i] for i in slots))
    names = spare[: len(call.args)]
    return sp.Subs(sp.Derivative(call.func(*names), *(names[i] for i in slots)), names, call.args)


def _growth(n: sp.Integer, k: sp.Expr, z: sp.Expr) -> sp.Expr:
    series = sp.Add(*((k * z) ** j / sp.factorial(j) for j in range(n)))
    return (sp.exp(k * z) - series) / k**n


def _piecewise(guard: sp.Expr, below: sp.Expr, above: sp.Expr) -> sp.Expr:
    if guard == below - above:
        return sp.Min(below, above, evaluate=False)
    if guard == above - below:
        return sp.Max(below, above, evaluate=False)
    terms = sp.Add.make_args(guard)
    left = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    rest = above.args if isinstance(above, sp.Piecewise) else [(above, True)]
    return sp.Piecewise((below, sp.Lt(left, left - guard)), *rest)


_WRITTEN_OUT: dict[type, Callable[..., sp.Expr]] = {
    Growth: _growth,
    Switch: _piecewise,
    Seam: _piecewise,
    Held: lambda inner: inner,
    Curve: lambda guard: guard,
    Impulse: sp.DiracDelta,
    Primitive: lambda q, z: z**q / q if z != 0 else z,
}
