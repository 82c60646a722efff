"""Sums of products, held so that SymPy does not multiply numbers into brackets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import NamedTuple

import sympy as sp

from symodels.symbolic.nodes import CACHE_SIZE, rewrite


class TooLong(Exception):
    """Multiplying out would give too many terms."""


class Product(NamedTuple):
    """A number times whole powers of some factors."""

    number: sp.Expr
    powers: Mapping[sp.Expr, int]

    @property
    def expr(self) -> sp.Expr:
        return sp.Mul(self.number, *(base**power for base, power in self.powers.items()))

    def times(self, other: Product, power: int = 1) -> Product:
        powers = dict(self.powers)
        for base, n in other.powers.items():
            powers[base] = powers.get(base, 0) + power * n
        return Product(self.number * other.number**power, {b: n for b, n in powers.items() if n})

    def split(self, chosen: Callable[[sp.Expr], bool]) -> tuple[Product, Product]:
        """The chosen factors, and the number with the others."""
        first = {base: n for base, n in self.powers.items() if chosen(base)}
        rest = {base: n for base, n in self.powers.items() if base not in first}
        return Product(sp.S.One, first), Product(self.number, rest)


ONE = Product(sp.S.One, {})


@lru_cache(CACHE_SIZE)
def size(expr: sp.Basic) -> int:
    """About how many signs it takes to write an expression, and a little more if it nests."""
    if expr.is_Symbol:
        return 1 + min(len(expr.name) // 6, 2)
    if not expr.args:
        return 0 if expr is sp.S.NegativeOne else 1 + bool(expr.is_Rational and expr.q > 1)
    inner = sum(map(size, expr.args))
    if expr.is_Add:
        return inner + len(expr.args) + sum(map(is_fraction, expr.args))
    if expr.is_Mul:
        nested = sum(f.is_Add and any(map(is_fraction, f.args)) for f in expr.args)
        return inner + 4 * nested * is_fraction(expr)
    return inner if expr.is_Pow else inner + len(expr.args) + isinstance(expr, sp.Function)


def is_fraction(product: sp.Expr) -> bool:
    return any(f.is_Pow and f.exp.is_Number and f.exp < 0 for f in sp.Mul.make_args(product))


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


def base_and_power(factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A factor as a whole power of something."""
    return factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, sp.S.One)


@lru_cache(CACHE_SIZE)
def product(expr: sp.Expr) -> Product:
    """An expression as a product, in which a sum and its multiples are the same factor."""
    if expr.is_Number:
        return Product(expr, {})
    if expr.is_Mul:
        return reduce(Product.times, map(product, expr.args))
    if expr.is_Pow and expr.exp.is_Integer:
        return ONE.times(product(expr.base), int(expr.exp))
    if not expr.is_Add:
        return Product(sp.S.One, {expr: 1})
    numbers = {abs(term.as_coeff_Mul()[0]) for term in expr.args}
    number = next(iter(numbers)) if len(numbers) == 1 else sp.S.One
    if all(n.is_Integer for n in numbers) or all(
        n.is_Rational and n.q > 1 and n.q % 5 for n in numbers
    ):
        number = reduce(sp.gcd, numbers)
    number = -number if expr.could_extract_minus_sign() else number
    return Product(number, {expr if number == 1 else sp.Add(*(a / number for a in expr.args)): 1})


def multiplied_out(expr: sp.Expr, opens: Callable[[sp.Expr], bool], most: int) -> list[Product]:
    """The terms of an expression, with those brackets multiplied out that `opens` allows."""
    found = []
    for term in sp.Add.make_args(expr):
        brackets, rest = product(term).split(lambda base: base.is_Add and opens(base))
        terms = [rest]
        for base, power in brackets.powers.items():
            if not 0 < power < 9:
                terms = [p.times(Product(sp.S.One, {base: power})) for p in terms]
            for _ in range(power if power < 9 else 0):
                parts = multiplied_out(base, opens, most)
                terms = added(p.times(q) for p in terms for q in parts)
                if len(terms) > most:
                    raise TooLong
        found += terms
    if len(found := added(found)) > most:
        raise TooLong
    return found


def added(terms: Iterable[Product]) -> list[Product]:
    """The terms with like ones added."""
    totals: dict[frozenset[tuple[sp.Expr, int]], Product] = {}
    for term in terms:
        key = frozenset(term.powers.items())
        totals[key] = (
            term._replace(number=term.number + totals[key].number) if key in totals else term
        )
    return [term for term in totals.values() if term.number != 0]


def common(
    terms: Sequence[Product], *, denominators: bool = False
) -> tuple[Product, list[Product]]:
    """What the terms share, perhaps over a common denominator, and what is left of each."""
    powers = {}
    for base in dict.fromkeys(base for term in terms for base in term.powers):
        least, most = (pick(term.powers.get(base, 0) for term in terms) for pick in (min, max))
        powers[base] = least if least > 0 or denominators else min(most, 0)
    shared = Product(sp.S.One, {base: n for base, n in powers.items() if n})
    return shared, [term.times(shared, -1) for term in terms]


def total(terms: Iterable[Product]) -> sp.Expr:
    return sp.Add(*(term.expr for term in terms))
