"""Put a name back where its formula was written in.

SymPy flattens sums and products, and multiplies a number into a sum. So a formula is also looked
for among the terms of a longer sum, at any scale, and among the factors of a longer product.
"""

from __future__ import annotations

from functools import cache, lru_cache

import sympy as sp

from symodels.symbolic.nodes import CACHE_SIZE
from symodels.symbolic.phase import PhaseIntegral
from symodels.symbolic.products import base_and_power, size


def rebuilt(node: sp.Basic, args: list[sp.Basic]) -> sp.Basic:
    """A node with other arguments. Integrals do not flatten, and relations stay undecided."""
    if tuple(args) == node.args:
        return node
    if isinstance(node, sp.Integral):
        return PhaseIntegral(*args)
    if node.is_Relational or isinstance(node, sp.Min | sp.Max | sp.Piecewise):
        return node.func(*args, evaluate=False)
    return node.func(*args)


def replaced(expr: sp.Basic, rule: dict[sp.Basic, sp.Basic]) -> sp.Basic:
    """``xreplace``, by `rebuilt`."""

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        return rule[node] if node in rule else rebuilt(node, [visit(arg) for arg in node.args])

    return visit(expr) if rule else expr


@cache
def _variable(height: int) -> sp.Dummy:
    return sp.Dummy("x", real=True)


@lru_cache(CACHE_SIZE)
def _height(expr: sp.Basic) -> int:
    return max(map(_height, expr.args), default=0) + isinstance(expr, sp.Integral)


@lru_cache(CACHE_SIZE)
def standard(expr: sp.Basic) -> sp.Basic:
    """The expression with standard variables of integration, so that equal integrals are equal."""
    if not _height(expr):
        return expr
    if not isinstance(expr, sp.Integral) or any(len(limit) != 3 for limit in expr.limits):
        return rebuilt(expr, [standard(arg) for arg in expr.args])
    body = standard(expr.function)
    for x, lo, hi in expr.limits:
        u = _variable(_height(sp.Tuple(body, lo, hi)))
        body = PhaseIntegral(replaced(body, {x: u}), (u, standard(lo), standard(hi)))
        body = sp.S.Zero if lo == hi else body
    return body


def fold(expr: sp.Basic, formula: sp.Expr, name: sp.Expr) -> sp.Basic:
    """The expression with `name` wherever `formula` is found."""
    if not formula.args:
        return expr
    number, core = formula.as_coeff_Mul()
    if not core.args and abs(number) == 1:
        return expr
    stand_in = name / number if abs(number) != 1 else name * number

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        if node == formula:
            return name
        if node == core and (abs(number) == 1 or size(core) > 6):
            return stand_in
        if not node.args:
            return node
        if core.is_Add and node.is_Add and (found := _in_sum(node, core)):
            return found[0] * stand_in + visit(found[1])
        if node.is_Mul and formula.is_Mul and (found := _in_product(node, core)):
            power, rest = found
            scale = rest.as_coeff_Mul()[0] / number**power
            if abs(number) == 1 or _is_near(abs(scale), 1) or size(core) > 6:
                scale = sp.sign(scale) if _is_near(abs(scale), 1) else scale
                return scale * name**power * visit(rest.as_coeff_Mul()[1])
        return rebuilt(node, [visit(arg) for arg in node.args])

    return visit(expr)


def _is_near(a: sp.Expr, b: sp.Expr | int) -> bool:
    return bool(abs(float(a) - float(b)) <= 1e-14 * abs(float(b)))


def _in_sum(total: sp.Expr, part: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """A scale and a remainder, such that `total` is `part` at that scale plus the remainder."""
    have, want = total.as_coefficients_dict(), part.as_coefficients_dict()
    if not all(term in have for term in want):
        return None
    scales = {term: have[term] / number for term, number in want.items()}
    for scale in sorted(scales.values(), key=lambda s: (s.is_Float, abs(s))):
        # A term may have been added to a like one. That is split again if the others outweigh it.
        off = [term for term in want if not _is_near(scales[term], scale)]
        if not off or 3 * sum(map(size, off)) < size(part) - 4:
            scale = sp.sign(scale) if _is_near(abs(scale), 1) else scale
            left = {term: have[term] - scale * want[term] for term in off}
            left |= {term: number for term, number in have.items() if term not in want}
            return scale, sp.Add(*(number * term for term, number in left.items()))
    return None


def _in_product(product: sp.Expr, part: sp.Expr) -> tuple[int, sp.Expr] | None:
    """A whole power of `part` that `product` holds, and its other factors."""
    have = dict(map(base_and_power, product.args))
    want = dict(map(base_and_power, sp.Mul.make_args(part)))
    powers = {have.get(base, sp.S.Zero) / power for base, power in want.items()}
    power = min(powers, key=abs)
    if not (power.is_Integer and all(other * power > 0 for other in powers)):
        return None
    left = (base ** (n - power * want.get(base, 0)) for base, n in have.items())
    return int(power), sp.Mul(*left)
