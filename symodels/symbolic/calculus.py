"""Differentiation of the working form, by Leibniz's rule under integrals."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.symbolic.nodes import (
    CACHE_SIZE,
    Curve,
    Growth,
    Held,
    Impulse,
    Int,
    Prime,
    Primitive,
    Switch,
    bind,
    curves,
    free,
    measure,
    rewrite,
    root,
    substitute,
    walk,
)

Direction = tuple[tuple[sp.Symbol, sp.Expr], ...]


def diff(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The derivative of an expression in the working form."""
    return _along(expr, ((x, sp.S.One),))


@lru_cache(CACHE_SIZE)
def _along(expr: sp.Expr, direction: Direction) -> sp.Expr:
    """The rate of change of `expr` while each symbol moves at its given speed."""
    if not any(x in free(expr) for x, _ in direction):
        return sp.S.Zero
    if expr.is_Symbol:
        return dict(direction)[expr]
    if isinstance(expr, Int):
        return _leibniz(expr, direction)
    if isinstance(expr, Switch):
        guard, below, above = expr.args
        return Switch(guard, _along(below, direction), _along(above, direction))
    if isinstance(expr, Held):
        return Held(_along(expr.args[0], direction))
    args = expr.args[0].args if isinstance(expr, Prime) else expr.args
    changes = [_along(arg, direction) for arg in args]
    return sp.Add(*(_partial(expr, i) * change for i, change in enumerate(changes) if change != 0))


def _partial(expr: sp.Expr, i: int) -> sp.Expr:
    """The derivative of a node in its argument number `i`."""
    if expr.is_Add or isinstance(expr, Curve):
        return sp.S.One
    if expr.is_Mul:
        return sp.Mul(*expr.args[:i], *expr.args[i + 1 :])
    if expr.is_Pow:
        base, power = expr.args
        return power * base ** (power - 1) if i == 0 else _times_log(expr, base)
    if isinstance(expr, Growth):
        n, k, z = expr.args
        return Growth(n - 1, k, z) if i == 2 else z * expr - n * Growth(n + 1, k, z)
    if isinstance(expr, Primitive):
        q, z = expr.args
        if i == 1:
            return z ** (q - 1)
        if z == 0:
            # It is 0 for every positive q, and for no other q is it finite.
            return Switch(-q, 0, sp.nan)
        return Switch(-(q**2), _times_log(expr, z) - expr / q, sp.log(z) ** 2 / 2)
    if isinstance(expr, AppliedUndef):
        return Prime(expr, sp.Integer(i))
    if isinstance(expr, Prime):
        return Prime(expr.args[0], *sorted([*expr.args[1:], sp.Integer(i)]))
    if isinstance(expr, sp.sinc):
        z = expr.args[0]
        return Switch(z**2 - sp.Rational(1, 10**6), z**3 / 30 - z / 3, (sp.cos(z) - expr) / z)
    return expr.fdiff(i + 1)


def _times_log(power: sp.Expr, base: sp.Expr) -> sp.Expr:
    """``power*log(base)``, with its limit 0 where the base is 0."""
    product = power * sp.log(base)
    return product if base.is_positive else Switch(-(base**2), product, 0)


def _leibniz(expr: Int, direction: Direction) -> sp.Expr:
    f, x, lo, hi = expr.args
    direction = tuple(pair for pair in direction if pair[0] != x)
    if any(x in free(speed) for _, speed in direction):
        fresh = sp.Dummy()
        f, x = substitute(f, {x: fresh}), fresh
    weight, rest = measure(f)
    if weight is not None:
        inside = _along(rest, direction)
        if isinstance(weight, Impulse):
            # By parts, which moves the derivative off the impulse.
            inside -= diff(rest * _along(weight.args[0], direction) / diff(weight.args[0], x), x)
        return bind(inside * weight, x, lo, hi)
    drift = _drift(f, x, (lo, hi), direction)
    moving = (*direction, (x, drift)) if drift != 0 else direction
    inside = _along(f, moving)
    terms = [bind(term, x, lo, hi) for term in sp.Add.make_args(inside)]
    for end, sign in ((hi, 1), (lo, -1)):
        speed = _along(end, direction) - drift
        if speed != 0:
            terms.append(sign * speed * substitute(f, {x: end}))
    for corner, switches in _corners(f, x).items():
        speed = _along(corner, direction) - drift
        if speed != 0:
            jump = speed * (
                _beside(f, x, corner, switches, -1) - _beside(f, x, corner, switches, 1)
            )
            passed = hi - corner
            terms.append(Switch(lo - corner, Switch(passed, 0, jump), Switch(passed, -jump, 0)))
    for curve in curves(f, x, seams=False):
        if (speed := _along(curve, moving)) != 0:
            jump = _on_side(f, curve, 1) - _on_side(f, curve, -1)
            terms.append(bind(jump * speed * Impulse(curve), x, lo, hi))
    return sp.Add(*terms)


def _drift(f: sp.Expr, x: sp.Symbol, ends: tuple[sp.Expr, ...], direction: Direction) -> sp.Expr:
    """The speed of a limit at which the integrand has a fractional power, such as Weibull's.

    Differentiating ``(x - lo)**b`` in `lo` makes it ever more singular. Letting `x` move
    along with that limit leaves the power as it is.
    """
    for node in walk(f):
        if isinstance(node, Primitive) or (node.is_Pow and not node.exp.is_Integer):
            base = node.args[0] if node.is_Pow else node.args[1]
            zero = root(base, x)
            if zero not in ends and x in free(base) and free(base) <= free(f):
                zero = next((end for end in ends if substitute(base, {x: end}) == 0), None)
            if zero in ends and (speed := _along(zero, direction)) != 0:
                return speed
    return sp.S.Zero


def _corners(f: sp.Expr, x: sp.Symbol) -> dict[sp.Expr, set[sp.Expr]]:
    """The points at which the integrand may jump, each with the guards that vanish there."""
    found: dict[sp.Expr, set[sp.Expr]] = {}
    visible = free(f)
    for node in walk(f):
        if type(node) is Switch and free(node.args[0]) <= visible:
            known = (corner for corner, group in found.items() if -node.args[0] in group)
            corner = next(known, root(node.args[0], x))
            if corner is not None:
                found.setdefault(corner, set()).add(node.args[0])
    return found


def _beside(f: sp.Expr, x: sp.Symbol, corner: sp.Expr, guards: set[sp.Expr], side: int) -> sp.Expr:
    """The limit of `f` at a corner, from the left (-1) or from the right (1)."""

    def choose(node: sp.Expr) -> sp.Expr | None:
        if isinstance(node, Switch) and node.args[0] in guards:
            return Switch(side * diff(node.args[0], x), *node.args[1:])
        return None

    return substitute(rewrite(f, choose), {x: corner})


def _on_side(f: sp.Expr, curve: sp.Expr, side: int) -> sp.Expr:
    """The limit of `f` at a zero of a curved guard, from where the guard has the given sign."""
    zero = (curve.args[0], -curve.args[0])

    @lru_cache(None)
    def visit(node: sp.Expr) -> sp.Expr:
        if isinstance(node, Switch) and node.args[0] in (curve, -curve):
            return visit(node.args[2 if (node.args[0] == curve) == (side > 0) else 1])
        if node in zero:
            return sp.S.Zero
        if not node.args or isinstance(node, Int | Curve):
            return node
        return node.func(*map(visit, node.args))

    return visit(f)
