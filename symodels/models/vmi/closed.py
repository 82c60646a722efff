"""Each day's expected lost sales in closed form, from the stock recursion and the density.

With z in stock after a delivery and demand t, the day loses max(0, t - z) and leaves
max(0, z - t). Going back a day takes the mean of a function of what is left. Under exponential
demand that maps sums of ``c z^k exp(-a z)`` to such sums, so the integrals close term by term.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy as sp

from symodels.models.vmi.formulation import mu, z
from symodels.models.vmi.step import DayStep

#: A sum of ``coefficient * exp(exponent)``, by exponent.
Terms = dict[sp.Expr, sp.Expr]
#: A sum of ``coefficient * z**power * exp(exponent - rate*z)``, by rate, power and exponent.
_InStock = dict[tuple[sp.Expr, int, sp.Expr], sp.Expr]


def _by_parts(power: int, growth: sp.Expr) -> list[tuple[int, sp.Expr]]:
    """The primitive of ``x**power * exp(growth*x)``, over that exponential, by powers of x."""
    if growth == 0:
        return [(power + 1, sp.Rational(1, power + 1))]
    lower = _by_parts(power - 1, growth) if power else []
    return [(power, 1 / growth), *((k, -power * c / growth) for k, c in lower)]


@lru_cache(1024)
def _mean_of_left(a: sp.Expr, b: sp.Expr, power: int) -> dict[tuple[sp.Expr, int], sp.Expr]:
    """The mean of ``x**power * exp(-b*x)`` for x = max(0, z - t), by rate and power of z."""
    # Where demand is met, the density is a*exp(-a*z)*exp(a*x), for x from 0 to z.
    primitive = dict(_by_parts(power, a - b))
    terms = {(b, k): a * c for k, c in primitive.items()}
    # The primitive's value at x = 0, and the stock-out, which leaves x = 0.
    terms[a, 0] = sp.factor(int(power == 0) - a * primitive.get(0, 0))
    return terms


def _spread(factor: sp.Expr, terms: sp.Expr) -> list[sp.Expr]:
    return [factor * term for term in sp.Add.make_args(terms)]


def _day_before(
    function: _InStock, rate: sp.Expr | None, kept: sp.Expr, delivery: sp.Expr
) -> _InStock:
    """A function of the stock after `delivery`, as expected from the stock a day earlier."""
    sums: dict[Any, list[sp.Expr]] = defaultdict(list)
    for (b, power, exponent), coefficient in function.items():
        for m in range(power + 1):
            shifted = math.comb(power, m) * delivery ** (power - m) * kept**m
            means = {(b * kept, m): 1} if rate is None else _mean_of_left(rate, b * kept, m)
            for key, mean in means.items():
                sums[*key, exponent - b * delivery] += _spread(shifted * mean, coefficient)
    return {key: sp.Add(*terms) for key, terms in sums.items()}


def lost_sales(
    step: DayStep, rates: Sequence[sp.Expr | None], deliveries: Sequence[sp.Expr]
) -> Terms:
    """The expected lost sales of the last of these days, with `z` in stock on the first.

    A closed day has no rate. Rates that are not the same symbol must differ in value.
    """
    if rates[-1] is None:
        return {}
    loss, rate = step.memoryless
    ends = [None if a is None else rate.xreplace({mu: 1 / a}) for a in rates]
    function: _InStock = {(ends[-1], 0, sp.S.Zero): loss.xreplace({mu: 1 / rates[-1]})}
    for day in reversed(range(len(rates) - 1)):
        function = _day_before(function, ends[day], step.kept, deliveries[day + 1])
    sums: dict[Any, list[sp.Expr]] = defaultdict(list)
    for (b, power, exponent), coefficient in function.items():
        sums[exponent - b * z] += _spread(z**power, coefficient)
    return {exponent: sp.Add(*terms) for exponent, terms in sums.items()}


def slope(terms: Terms, x: sp.Symbol) -> Terms:
    """The derivative, term by term. Each coefficient is a polynomial in x."""
    result = {}
    for exponent, coefficient in terms.items():
        parts = _spread(exponent.coeff(x), coefficient)
        for term in sp.Add.make_args(coefficient):
            parts.append(term.as_powers_dict().get(x, 0) * term / x)
        result[exponent] = sp.Add(*parts)
    return result


def expression(terms: Terms, stock: sp.Expr) -> sp.Expr:
    """The terms as one expression, with `stock` for `z`."""

    def gathered(exponent: sp.Expr) -> sp.Expr:
        sums = defaultdict(list)
        for term in sp.Add.make_args(exponent):
            rate = min(term.free_symbols, key=str)
            sums[rate].append((-term / rate).xreplace({z: stock}))
        return sp.Add(*(sp.Mul(-1, rate, sp.Add(*amounts)) for rate, amounts in sums.items()))

    return sp.Add(*(c.xreplace({z: stock}) * sp.exp(gathered(e)) for e, c in terms.items()))
