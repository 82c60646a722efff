"""What linear inequalities say about the sign of an expression."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import product

import sympy as sp

from symodels.symbolic.nodes import CACHE_SIZE, free
from symodels.symbolic.products import exact

_MAX_ROWS = 400

#: The coefficient of each product in a sum that is at least 0, and whether it is above 0.
Row = tuple[Mapping[sp.Expr, Fraction], bool]


@dataclass(frozen=True)
class Facts:
    """Expressions that are known to be `positive`, and others to be `nonnegative`.

    Each product of symbols counts as an unknown of its own, so a consequence may be missed, but
    none is invented. Symbols' own assumptions count too.
    """

    positive: tuple[sp.Expr, ...] = ()
    nonnegative: tuple[sp.Expr, ...] = ()

    def given(self, *exprs: sp.Expr, strict: bool = True) -> Facts:
        """These facts, and that each expression is positive or, if not `strict`, at least 0."""
        new = tuple(e for e in exprs if not e.has(sp.oo, -sp.oo))
        if strict:
            return Facts(self.positive + new, self.nonnegative)
        return Facts(self.positive, self.nonnegative + new)

    def shows(self, expr: sp.Expr, *, strict: bool = True) -> bool:
        """Whether the expression must be positive or, if not `strict`, at least 0."""
        return _shows(self, expr, strict)

    def sign(self, expr: sp.Expr) -> int:
        """1 or -1 if the expression must have that sign, otherwise 0."""
        return 1 if self.shows(expr) else -1 if self.shows(-expr) else 0


@lru_cache(CACHE_SIZE)
def _shows(facts: Facts, expr: sp.Expr, strict: bool) -> bool:
    if expr.has(sp.oo, -sp.oo):
        return sp.oo in sp.Add.make_args(expr)
    if expr.is_number:
        return bool(expr.is_positive if strict else expr.is_nonnegative)
    number, rest = expr.as_coeff_Mul()
    if not (rest.is_Add or rest.is_Symbol) and number * _product_sign(facts, rest) > 0:
        return True
    rows = [(_linear(e), True) for e in facts.positive]
    rows += [(_linear(e), False) for e in facts.nonnegative]
    denial = _linear(-expr)
    for atom in {atom for row in (denial, *(row for row, _ in rows)) for atom in row} - {sp.S.One}:
        if atom.is_positive or atom.is_nonnegative:
            rows.append(({atom: Fraction(1)}, bool(atom.is_positive)))
        elif atom.is_negative:
            rows.append(({atom: Fraction(-1)}, True))
        elif atom in denial and not atom.is_Symbol and (sign := _product_sign(facts, atom)):
            rows.append(({atom: Fraction(sign)}, True))
    return _contradictory([*rows, (denial, not strict)])


def _product_sign(facts: Facts, term: sp.Expr) -> int:
    sign = 1
    for factor in sp.Mul.make_args(term):
        if isinstance(factor, sp.exp):
            continue
        base, power = factor.as_base_exp()
        found = facts.sign(base) if base != term and free(base) else int(bool(base.is_positive))
        if found < 0 and not power.is_Integer:
            return 0
        sign *= abs(found) if power.is_even else found
    return sign


@lru_cache(CACHE_SIZE)
def _linear(expr: sp.Expr) -> Mapping[sp.Expr, Fraction]:
    row: dict[sp.Expr, Fraction] = {}
    for term in sp.Add.make_args(sp.expand_mul(exact(expr), deep=False)):
        number, atom = term.as_coeff_Mul(rational=True)
        row[atom] = row.get(atom, 0) + Fraction(number.p, number.q)
    return {atom: number for atom, number in row.items() if number}


def _contradictory(given: Iterable[Row]) -> bool:
    """Fourier-Motzkin elimination, which gives up when it grows."""
    # Whole numbers are far quicker than expressions as keys, and than fractions as values.
    places: dict[sp.Expr, int] = {sp.S.One: 0}
    rows = []
    for row, strict in given:
        scale = math.lcm(*(number.denominator for number in row.values()))
        whole = {places.setdefault(a, len(places)): int(n * scale) for a, n in row.items()}
        rows.append((whole, strict))
    while len(rows) <= _MAX_ROWS:
        counts: dict[int, list[int]] = {}
        for whole, strict in rows:
            if whole.keys() <= {0} and whole.get(0, 0) < strict:
                return True
            for atom, number in whole.items():
                counts.setdefault(atom, [0, 0])[number > 0] += 1
        counts.pop(0, None)
        if not counts:
            return False
        # An unknown that is bounded on one side only can satisfy all the rows that hold it.
        if loose := {atom for atom, sides in counts.items() if 0 in sides}:
            rows = [(whole, strict) for whole, strict in rows if loose.isdisjoint(whole)]
            continue
        atom = min(counts, key=lambda a: math.prod(counts[a]))
        lows, highs = ([r for r in rows if r[0].get(atom, 0) * sign > 0] for sign in (-1, 1))
        rows = [(whole, strict) for whole, strict in rows if atom not in whole]
        for (low, first), (high, second) in product(lows, highs):
            sums = {a: low.get(a, 0) * high[atom] - high.get(a, 0) * low[atom] for a in low | high}
            rows.append(({a: n for a, n in sums.items() if n}, first or second))
    return False
