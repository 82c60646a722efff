"""Short ways to write a formula: exponentials merged, like terms added, common factors out."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache, reduce

import sympy as sp

from symodels.symbolic.gather import terms
from symodels.symbolic.nodes import CACHE_SIZE, rewrite

#: Factoring takes too long beyond this `size`.
_FACTORED = 90


@lru_cache(CACHE_SIZE)
def size(expr: sp.Basic) -> int:
    """About how many signs it takes to write an expression."""
    if not expr.args:
        return 0 if expr is sp.S.NegativeOne else 1 + bool(expr.is_Rational and expr.q > 1)
    inner = sum(map(size, expr.args))
    return inner if expr.is_Mul or expr.is_Pow else inner + len(expr.args)


@lru_cache(CACHE_SIZE)
def exact(expr: sp.Expr) -> sp.Expr:
    """The expression with each float as the short fraction that it stands for, or its decimal."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not node.is_Float:
            return None
        number = float(node)
        near = Fraction(number).limit_denominator(10**6)
        close = abs(near - number) <= 4e-16 * abs(number)
        return sp.Rational(near if close else Fraction(repr(number)))

    return rewrite(expr, rule) if expr.has(sp.Float) else expr


@lru_cache(CACHE_SIZE)
def shortest(expr: sp.Expr) -> sp.Expr:
    """A small expression as it is, multiplied out, or factored."""
    if not expr.args or size(expr) > _FACTORED:
        return expr
    return min(expr, _canonical(expr), key=size)


@lru_cache(CACHE_SIZE)
def _canonical(expr: sp.Expr) -> sp.Expr:
    """The same short form for all ways to write a small sum of products."""
    if size(expr) > _FACTORED:
        return expr
    atoms: dict[sp.Expr, sp.Expr] = {}

    def hidden(node: sp.Expr) -> sp.Expr:
        if node.is_Symbol or node.is_Rational:
            return node
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp < 9):
            return node.func(*map(hidden, node.args))
        return atoms.setdefault(node, sp.Symbol(f" {len(atoms)}"))

    flat = _multiplied_out(hidden(expr))
    forms = [flat]
    if flat.is_Add and len(flat.args) <= 24:
        forms = [_nested(flat), flat]
        symbols = flat.free_symbols
        plain = all(f.is_Atom for term in flat.args for f in sp.Mul.make_args(term))
        if len(symbols) <= 8 and (len(flat.args) > 3 or not plain):
            forms.append(sp.factor(flat))
    back = {symbol: node for node, symbol in atoms.items()}
    return min((form.xreplace(back) for form in forms), key=size)


def _multiplied_out(expr: sp.Expr) -> sp.Expr:
    """A sum of products, in which denominators stay as they are."""
    if expr.is_Add:
        return sp.Add(*map(_multiplied_out, expr.args))
    if expr.is_Mul or (expr.is_Pow and expr.exp > 0):
        factors = expr.args if expr.is_Mul else [expr.base] * int(expr.exp)
        return reduce(
            lambda a, b: sp.Add(*(f * g for f in sp.Add.make_args(a) for g in sp.Add.make_args(b))),
            map(_multiplied_out, factors),
        )
    return expr


def _nested(total: sp.Expr) -> sp.Expr:
    """A sum with the factor that most terms share taken out of them, again and again."""
    parts = sp.Add.make_args(total)
    if len(parts) < 2:
        return total
    common, rests = _common(parts, denominators=False)
    if common != 1:
        return common * _nested(sp.Add(*rests))
    holders: dict[sp.Expr, list[sp.Expr]] = {}
    for part in sp.ordered(parts):
        for factor in sp.Mul.make_args(part):
            base, power = _base_and_power(factor)
            if not factor.is_Number:
                holders.setdefault(base ** sp.sign(power), []).append(part)
    best = max(holders, key=lambda f: (len(holders[f]) - 1) * size(f), default=None)
    if best is None or len(holders[best]) < 2:
        return total
    others = sp.Add(*(part for part in parts if part not in holders[best]))
    return best * _nested(sp.Add(*(part / best for part in holders[best]))) + _nested(others)


def _base_and_power(factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    return factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, sp.S.One)


def _common(parts: Iterable[sp.Expr], *, denominators: bool) -> tuple[sp.Expr, list[sp.Expr]]:
    """What products share, perhaps over a common denominator, and what is left of each."""
    split = [part.as_coeff_Mul() for part in parts]
    powers = [dict(map(_base_and_power, sp.Mul.make_args(rest))) for _, rest in split]
    shared = {}
    for base in dict.fromkeys(base for found in powers for base in found if base != 1):
        least, most = (pick(found.get(base, 0) for found in powers) for pick in (min, max))
        shared[base] = least if least > 0 or denominators else min(most, 0)
    rests = [
        sp.Mul(number, *(base ** (found.get(base, 0) - power) for base, power in shared.items()))
        for (number, _), found in zip(split, powers, strict=True)
    ]
    return sp.Mul(*(base**power for base, power in shared.items())), rests


@lru_cache(CACHE_SIZE)
def merged(product: sp.Expr) -> sp.Expr:
    """A product with one exponential, and with one power of each base."""
    exponents: dict[sp.Expr, list[sp.Expr]] = {}
    others = []
    for factor in sp.Mul.make_args(product):
        if isinstance(factor, sp.exp) or factor.is_Pow or factor.is_Add or factor.is_Symbol:
            base, power = factor.as_base_exp()
            exponents.setdefault(base, []).append(power)
        else:
            others.append(factor)
    for base, powers in exponents.items():
        total = sp.Add(*powers)
        others.append(_exponential(total) if base is sp.E else base ** shortest(total))
    return sp.Mul(*others)


def _exponential(exponent: sp.Expr) -> sp.Expr:
    """An exponential, in which the multiple of a logarithm becomes a power."""
    powers, others = [], []
    for coefficient, rest in terms(exponent) if exponent.has(sp.log) else [(exponent, sp.S.One)]:
        if isinstance(rest, sp.log):
            powers.append(rest.args[0] ** shortest(coefficient))
        else:
            others.append(coefficient * rest)
    return sp.Mul(sp.exp(_canonical(sp.Add(*others))), *powers)


@lru_cache(CACHE_SIZE)
def compact(expr: sp.Expr) -> sp.Expr:
    """The expression with like terms added, each coefficient short, and common factors in front."""
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for coefficient, rest in terms(expr):
        for inner, kept in terms(merged(rest)):
            sign, kept = _upright(kept)
            groups.setdefault(kept, []).append(sign * coefficient * inner)
    parts = [merged(_total(found) * rest) for rest, found in groups.items()]
    parts = [part for part in parts if part != 0]
    if len(parts) < 2:
        return sp.Add(*parts)
    forms = []
    for denominators in (True, False):
        common, rests = _common(parts, denominators=denominators)
        forms.append(common * sp.Add(*rests))
    # One fraction reads better than several, even if it is a little longer.
    return forms[0] if size(forms[0]) <= size(forms[1]) + 2 else forms[1]


def _total(coefficients: list[sp.Expr]) -> sp.Expr:
    if len(coefficients) == 1:
        return coefficients[0]
    common, rests = _common(coefficients, denominators=False)
    return common * shortest(sp.Add(*rests))


def _upright(product: sp.Expr) -> tuple[int, sp.Expr]:
    """A sign, and the product with ``log(a/b)`` and ``log(b/a)`` written the same way."""
    sign, factors = 1, []
    for factor in sp.Mul.make_args(product):
        if isinstance(factor, sp.log):
            above, below = sp.fraction(factor.args[0])
            if below != 1 and (above == 1 or (size(above), str(above)) > (size(below), str(below))):
                sign, factor = -sign, sp.log(below / above)
        factors.append(factor)
    return sign, sp.Mul(*factors)
