"""What linear inequalities say about the sign of an expression."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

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


def _product_sign(facts: Facts, product: sp.Expr) -> int:
    sign = 1
    for factor in sp.Mul.make_args(product):
        if isinstance(factor, sp.exp):
            continue
        base, power = factor.as_base_exp()
        found = facts.sign(base) if base != product and free(base) else int(bool(base.is_positive))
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
    rows = list(given)
    while len(rows) <= _MAX_ROWS:
        sides: dict[sp.Expr, tuple[list[Row], list[Row]]] = {}
        for row, strict in rows:
            constant = row.get(sp.S.One, 0)
            if row.keys() <= {sp.S.One} and (constant < 0 or (strict and constant == 0)):
                return True
            for atom, number in row.items():
                sides.setdefault(atom, ([], []))[number > 0].append((row, strict))
        sides.pop(sp.S.One, None)
        if not sides:
            return False
        atom = min(sides, key=lambda a: len(sides[a][0]) * len(sides[a][1]))
        rows = [(row, strict) for row, strict in rows if atom not in row]
        for low, first in sides[atom][0]:
            for high, second in sides[atom][1]:
                sums = {
                    a: low.get(a, 0) * high[atom] - high.get(a, 0) * low[atom]
                    for a in (*low, *high)
                }
                rows.append(({a: n for a, n in sums.items() if n}, first or second))
    return False
