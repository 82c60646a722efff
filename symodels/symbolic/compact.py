"""Short ways to write a formula: exponentials merged, like terms added, common factors out.

`sympy.simplify` is slow, and multiplies out the brackets that give a formula its meaning.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import sympy as sp

from symodels.symbolic.nodes import CACHE_SIZE, free
from symodels.symbolic.products import (
    ONE,
    Product,
    TooLong,
    added,
    common,
    is_fraction,
    multiplied_out,
    product,
    size,
    total,
)

#: Beyond this `size`, a coefficient is left as it is.
_SMALL = 90
_MOST_TERMS = 300


@lru_cache(CACHE_SIZE)
def shortest(expr: sp.Expr) -> sp.Expr:
    """A small expression as it is, multiplied out, or factored."""
    return min(expr, _canonical(expr), key=size) if size(expr) > 3 else expr


def _canonical(expr: sp.Expr) -> sp.Expr:
    """The same short form for all ways to write a small sum of products."""
    return min(_forms(expr), key=size)


def _one_fraction(expr: sp.Expr) -> sp.Expr:
    """The shortest form that has no fraction inside a bracket."""

    def nests(form: sp.Expr) -> bool:
        return any(b.is_Add and any(map(is_fraction, b.args)) for b in product(form).powers)

    return min((expr, *_forms(expr)), key=lambda form: (nests(form), size(form)))


@lru_cache(CACHE_SIZE)
def _forms(expr: sp.Expr) -> tuple[sp.Expr, ...]:
    if size(expr) > _SMALL or not expr.has(sp.Add):
        return (expr,)
    try:
        terms = multiplied_out(expr, lambda _: True, 40)
    except TooLong:
        return (expr,)
    shared, terms = common(sorted(terms, key=lambda term: term.expr.sort_key()))
    forms = [_times(shared, _nested(terms)), _times(shared, total(terms))]
    with suppress(TooLong):
        if any(is_fraction(term.expr) for term in terms):
            below, terms = common(terms, denominators=True)
            more, terms = common(multiplied_out(total(terms), lambda _: True, 40))
            shared = shared.times(below).times(more)
            forms.append(_times(shared, _nested(terms)))
        forms += [shared.times(factors).expr for factors in _factored(terms)]
    return tuple(forms)


def _times(shared: Product, expr: sp.Expr) -> sp.Expr:
    return shared.times(product(expr)).expr


def _factored(terms: list[Product]) -> list[Product]:
    """The factors of a polynomial, if it is small and has any."""
    bases = list(dict.fromkeys(base for term in terms for base in term.powers))
    squares = len(terms) > 1 and any(n > 1 for term in terms for n in term.powers.values())
    rational = all(term.number.is_Rational for term in terms)
    if not (rational and (squares or len(terms) > 3) and len(terms) <= 20 and len(bases) <= 6):
        return []
    # What is linear in a symbol that only one term holds has no factors.
    if any([n for term in terms if (n := term.powers.get(base))] == [1] for base in bases):
        return []
    degrees = {tuple(term.powers.get(base, 0) for base in bases): term.number for term in terms}
    if not all(0 <= n < 12 for row in degrees for n in row):
        return []
    number, factors = sp.Poly.from_dict(degrees, sp.symbols(f"x:{len(bases)}")).factor_list()
    found = Product(number, {})
    for factor, power in factors:
        parts = [
            Product(coefficient, {b: n for b, n in zip(bases, row, strict=True) if n})
            for row, coefficient in factor.terms()
        ]
        found = found.times(product(_nested(parts)), power)
    return [found]


def _nested(terms: list[Product], least: int = 1) -> sp.Expr:
    """A sum with brackets round terms that share factors, where that saves at `least` so much."""
    holders: dict[tuple[sp.Expr, int], list[Product]] = {}
    for term in terms:
        for base, power in term.powers.items():
            holders.setdefault((base, min(power, 1)), []).append(term)

    def saving(group: list[Product]) -> int:
        shared = common(group)[0].powers if len(group) > 1 else {}
        return (len(group) - 1) * sum(size(base) + 2 * (n < 0) for base, n in shared.items())

    best = max(holders.values(), key=saving, default=[])
    if saving(best) < least:
        return total(terms)
    shared, rests = common(best)
    others = [term for term in terms if term not in best]
    return _times(shared, _nested(rests, max(least, 3))) + _nested(others, least)


@lru_cache(CACHE_SIZE)
def merged(expr: sp.Expr) -> sp.Expr:
    """A product with one exponential, and with one power of each base."""
    return _merged(product(expr)).expr


def _merged(term: Product) -> Product:
    exponents: dict[sp.Expr, sp.Expr] = {}
    raised, found = term.split(lambda base: base.is_Pow or isinstance(base, sp.exp | sp.log))
    for factor, n in raised.powers.items():
        if isinstance(factor, sp.log):
            found = found.times(_upright(factor), n)
        else:
            base, power = factor.as_base_exp()
            exponents[base] = exponents.get(base, 0) + n * power
    for base, power in exponents.items():
        if base is sp.E:
            found = found.times(product(_exponential(power)))
            continue
        for factor in product(base).powers if base.is_Add or base.is_Symbol else ():
            if times := found.powers.get(factor):
                power, found = power + times, found.times(product(base), -times)
        found = found.times(
            product(
                base
                ** (
                    _one_fraction(power)
                    if any(map(is_fraction, sp.Add.make_args(power)))
                    else power
                )
            )
        )
    return found


def _upright(log: sp.log) -> Product:
    """``log(a/b)`` and ``log(b/a)``, written the same way."""
    above, below = sp.fraction(log.args[0])
    if below != 1 and (above == 1 or (size(above), str(above)) > (size(below), str(below))):
        return Product(sp.S.NegativeOne, {sp.log(below / above): 1})
    return Product(sp.S.One, {log: 1})


@lru_cache(CACHE_SIZE)
def _exponential(exponent: sp.Expr) -> sp.Expr:
    """An exponential, in which the multiple of a logarithm becomes a power."""
    powers, others = [], []
    with suppress(TooLong):
        for term in multiplied_out(exponent, lambda base: base.has(sp.log), 40):
            logs, rest = term.split(lambda base: isinstance(base, sp.log))
            if list(logs.powers.values()) == [1]:
                powers.append(logs.expr.args[0] ** rest.expr)
            else:
                others.append(term)
        return sp.Mul(sp.exp(_canonical(total(others))), *powers)
    return sp.exp(exponent)


@lru_cache(CACHE_SIZE)
def _is_rational(expr: sp.Expr) -> bool:
    if expr.is_Pow:
        return bool(expr.exp.is_Integer) and _is_rational(expr.base)
    return not expr.args or ((expr.is_Add or expr.is_Mul) and all(map(_is_rational, expr.args)))


@lru_cache(CACHE_SIZE)
def compact(expr: sp.Expr) -> sp.Expr:
    """A coefficient for each exponential, logarithm and integral, and common factors in front."""
    terms = _collected(expr, lambda base: not _is_rational(base), _one_fraction)
    if terms is None:
        return expr
    forms = []
    for denominators in (True, False):
        shared, rests = common(terms, denominators=denominators)
        forms.append(_times(shared, _nested(rests, 6)))
    # One fraction reads better than several, even if it is a little longer.
    return forms[0] if size(forms[0]) <= size(forms[1]) + 4 else forms[1]


@lru_cache(CACHE_SIZE)
def collected(expr: sp.Expr, names: frozenset[sp.Symbol]) -> sp.Expr:
    """A coefficient for each product of the names. Brackets without a name stay if they can."""
    terms = _collected(expr, lambda base: not names.isdisjoint(free(base)), _coefficient)
    if terms is None:
        return expr
    shared, rests = common(terms)
    return _times(shared, _nested(rests, 3))


def _coefficient(expr: sp.Expr) -> sp.Expr:
    shared, rests = common(added(map(product, sp.Add.make_args(expr))))
    kept = _times(shared, _nested(rests, 3))
    return min(kept, compact(expr), key=size) if size(expr) < 2 * _SMALL else kept


def _collected(
    expr: sp.Expr, heavy: Callable[[sp.Expr], bool], tidy: Callable[[sp.Expr], sp.Expr]
) -> list[Product] | None:
    """One term for each product of `heavy` factors, or None if they are too many."""
    try:
        terms = multiplied_out(expr, heavy, _MOST_TERMS)
    except TooLong:
        return None
    groups: dict[frozenset[tuple[sp.Expr, int]], tuple[Product, list[Product]]] = {}
    for term in terms:
        kind, weight = _merged(term).split(heavy)
        groups.setdefault(frozenset(kind.powers.items()), (kind, []))[1].append(weight)
    found = []
    for kind, weights in groups.values():
        shared, rests = common(weights)
        if any(
            b.is_Add and (n < 0 or size(b) > 9 or any(map(is_fraction, b.args)))
            for b, n in shared.powers.items()
        ):
            shared, rests = ONE, weights  # something may cancel
        found.append(kind.times(shared).times(product(tidy(total(rests)))))
    return [term for term in found if term.number != 0]
