"""Signs of expressions, argued from assumptions and never from samples.

An ordering such as ``s <= t`` is used up by writing `t` as `s` plus a gap. A sum is then signed
by its terms, by taking off multiples of the remaining assumptions, by its factors, or by its
value where a gap is zero together with its derivative in that gap.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.proofs.algebra import cleared, factored, quotient
from symodels.proofs.normal import ANCHOR, TooLarge, expanded, factors, normal, times
from symodels.symbolic.calculus import diff
from symodels.symbolic.facts import Facts
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import (
    Comb,
    Curve,
    Growth,
    Held,
    Impulse,
    Int,
    Prime,
    Switch,
    free,
    measure,
    rewrite,
    slope,
    substitute,
)
from symodels.symbolic.printing import text

#: A sign is one of these, 0, or None if it is unknown.
POSITIVE, NONNEGATIVE, NONPOSITIVE, NEGATIVE = 2, 1, -1, -2
Sign = int | None

#: How many subexpressions one argument may look at. A side condition gets a tenth.
_MAX_VISITS = 10_000
_DEPTH = 3
_DIVIDED_TERMS = 100


def gap(relation: sp.Rel) -> sp.Expr:
    """The greater side of an inequality less the smaller."""
    return lower(relation.gts) - lower(relation.lts)


def is_strict(relation: sp.Rel) -> bool:
    return relation.rel_op in ("<", ">")


def _product(signs: Sequence[Sign]) -> Sign:
    known = [sign for sign in signs if sign is not None]
    if len(known) < len(signs):
        return None
    return min(map(abs, known)) * (-1) ** sum(sign < 0 for sign in known)


def _sum(signs: Sequence[Sign]) -> Sign:
    known = [sign for sign in signs if sign is not None]
    if len(known) < len(signs) or min(known) < 0 < max(known):
        return None
    return max(known, key=abs)


def _is_linear(expr: sp.Expr) -> bool:
    """Whether an expanded sum has only numbers, and symbols times numbers."""
    parts = (term.as_coeff_Mul(rational=True)[1] for term in sp.Add.make_args(expr))
    return all(part.is_Symbol or part == 1 for part in parts)


class Signs:
    """What follows about signs from inequalities and from the signs of arbitrary functions.

    `functions` maps a function and the order of its derivative to the sign it has everywhere.
    """

    def __init__(
        self, relations: Sequence[sp.Rel], functions: Mapping[tuple[Any, int], int]
    ) -> None:
        self._relations, self._functions = tuple(relations), functions
        self._gaps: dict[sp.Symbol, sp.Expr] = {}
        self._meanings: dict[sp.Symbol, sp.Expr] = {}
        self._reasons: list[str] = []
        self._found: dict[sp.Expr, Sign] = {}
        self._budget = _MAX_VISITS
        self._given: dict[sp.Expr, Sign] = {}
        self._facts: list[tuple[sp.Expr, sp.Rel]] = []
        kept = [relation for relation in relations if not self._use_up(relation)]
        for x, value in self._gaps.items():
            if x.is_positive and not value.is_positive:
                self._given[value] = POSITIVE
        self._linear = Facts(tuple(filter(_is_linear, self._given)))
        for relation in kept:
            top, bottom = cleared(expanded(substitute(gap(relation), self._gaps)))
            side = self._sign(bottom, 0, False)
            if side and _is_linear(top):
                self._linear = self._linear.given(sp.sign(side) * top, strict=is_strict(relation))
            if side and top.is_Add:
                self._facts.append((top if side > 0 else -top, relation))
            elif side:
                number, atom = top.as_coeff_Mul()
                known = [side, self._sign(number, 0, False), 1 + is_strict(relation)]
                self._given[atom] = _product(known)

    def _use_up(self, relation: sp.Rel) -> bool:
        """Solve an inequality for a symbol, unless that would lose the symbol's own sign."""
        size = expanded(substitute(gap(relation), self._gaps))
        if size.has(AppliedUndef, Int):
            return False
        for x in sorted(free(size), key=lambda symbol: symbol.name):
            k = slope(size, x)
            if k is None or not k.is_Rational or k <= 0:
                continue
            floor = expanded(x - size / k)
            if x.is_nonnegative and not floor.is_nonnegative:
                continue
            strict = is_strict(relation) or (x.is_positive and floor == 0)
            slack = sp.Dummy(f"gap{len(self._gaps)}", nonnegative=True, positive=strict or None)
            self._meanings[slack] = gap(relation)
            change = {x: floor + slack / k}
            self._gaps = change | {y: substitute(v, change) for y, v in self._gaps.items()}
            return True
        return False

    def given(self, *relations: sp.Rel) -> Signs:
        """What follows with further inequalities."""
        return Signs([*self._relations, *relations], self._functions) if relations else self

    def of(self, expr: sp.Expr) -> Sign:
        """The sign of an expression in the working form, wherever it is defined."""
        if expr not in self._found:
            self._found[expr] = self.argue(expr, _MAX_VISITS // 10)[0]
        return self._found[expr]

    def nonzero(self, expr: sp.Expr) -> bool:
        return bool(expr.is_nonzero) or abs(self.of(expr) or 0) == POSITIVE

    def argue(self, expr: sp.Expr, visits: int = _MAX_VISITS) -> tuple[Sign, list[str]]:
        """The sign, and the rules beyond the signs of terms and factors that showed it."""
        self._reasons, self._budget = [], visits
        try:
            sign = self._sign(substitute(expr, self._gaps), _DEPTH, True)
        except TooLarge:
            return None, []
        return sign, list(dict.fromkeys(self._reasons))

    def resolved(self, expr: sp.Expr) -> sp.Expr:
        """The working form without the branches that the assumptions rule out."""

        def choose(node: sp.Expr) -> sp.Expr | None:
            sign = self.of(node.args[0]) if isinstance(node, Switch) else None
            if sign is None or sign == NONPOSITIVE:
                return None
            return node.args[1 if sign == NEGATIVE else 2]

        return rewrite(expr, choose) if expr.has(Switch) else expr

    def _sign(self, expr: sp.Expr, depth: int, facts: bool) -> Sign:
        def sign(part: sp.Expr) -> Sign:
            return self._sign(part, depth, facts)

        self._budget -= 1
        if self._budget < 0:
            raise TooLarge
        if facts and self._given.get(expr) and not expr.is_positive:
            return self._given[expr]
        if expr.is_Symbol or expr.is_number:
            tests = (expr.is_zero, expr.is_positive, expr.is_negative, expr.is_nonnegative)
            return next((s for s, holds in zip((0, 2, -2, 1), tests, strict=True) if holds), None)
        if expr.is_Mul:
            return _product([sign(factor) for factor in expr.args])
        if expr.is_Add:
            return self._of_sum(expr, depth, facts)
        if expr.is_Pow:
            base = sign(expr.base)
            if expr.exp.is_even:
                base = abs(base or NONNEGATIVE)
            if not base or (base < 0 and not expr.exp.is_Integer):
                return None
            # A denominator is not zero where the expression is defined.
            return (POSITIVE if base > 0 else NEGATIVE) if expr.exp.is_negative else base
        if isinstance(expr, sp.exp):
            return POSITIVE
        if isinstance(expr, sp.log):
            return sign(expr.args[0] - 1)
        if isinstance(expr, Switch):
            sides = [sign(side) for side in expr.args[1:]]
            either = _sum(sides)
            return either and (either if sides[0] == sides[1] else either // abs(either))
        if isinstance(expr, Held | Curve):
            return sign(expr.args[0])
        if isinstance(expr, Growth):
            return sign(expr.args[2] ** expr.args[0])
        if isinstance(expr, AppliedUndef):
            return self._functions.get((expr.func, 0))
        if isinstance(expr, Prime):
            return self._functions.get((expr.args[0].func, len(expr.args) - 1))
        if isinstance(expr, Int):
            return self._of_integral(expr, sign(expr.args[3] - expr.args[2]))
        return None

    def _of_integral(self, expr: Int, width: Sign) -> Sign:
        if not width:
            return width
        f, bound, *ends = expr.args
        lo, hi = ends if width > 0 else ends[::-1]
        x = sp.Dummy("x", real=True)
        weight, term = measure(f)
        between = [sp.Gt(x, lo, evaluate=False), sp.Gt(hi, x, evaluate=False)]
        if isinstance(weight, Comb) and width > 0:
            f, between[0] = term, sp.Ge(x, lo, evaluate=False)
        inside = Signs(between, self._functions)
        sign = inside.argue(substitute(f, {bound: x}))[0]
        self._budget -= _MAX_VISITS - inside._budget + 50
        return _product([width, sign])

    def _of_sum(self, expr: sp.Expr, depth: int, facts: bool) -> Sign:
        found = _sum([self._sign(term, 0, facts) for term in expr.args])
        if found is not None and (abs(found) == POSITIVE or not facts):
            return found
        flat = expanded(expr)
        if flat.has(Int) and not normal(flat).has(ANCHOR):
            flat = normal(flat)
        top, bottom = cleared(flat)
        if not top.is_Add:
            return self._sign(top / bottom, depth, facts) if top != expr else found
        sign = _sum([self._sign(term, 0, facts) for term in top.args])
        if sign is None and depth:
            sign = self._of_mixed(top, depth - 1, facts)
        return _product([sign, self._sign(1 / bottom, depth, facts)]) or found

    def _of_mixed(self, expr: sp.Expr, depth: int, facts: bool) -> Sign:
        """The sign of an expanded sum whose terms do not agree."""
        if _is_linear(expr):
            sign = self._by_elimination(expr) if facts else None
            if sign is not None or not facts or all(_is_linear(f) for f, _ in self._facts):
                return sign
        mark = len(self._reasons)
        for rule in (self._by_division, self._by_facts, self._by_factors, self._by_derivative):
            if (sign := rule(expr, depth, facts)) is not None:
                return sign
            del self._reasons[mark:]
        return None

    def _by_elimination(self, expr: sp.Expr) -> Sign:
        """All that linear assumptions say of a linear expression."""
        up, down = (self._linear.shows(side, strict=False) for side in (expr, -expr))
        if up == down:
            return 0 if up else None
        self._reasons.append("combining the linear assumptions")
        return (1 if up else -1) * (1 + self._linear.shows(expr if up else -expr))

    def _by_facts(self, expr: sp.Expr, depth: int, facts: bool) -> Sign:
        weak: Sign = None
        for fact, relation in self._facts if facts else ():
            if free(fact).isdisjoint(free(expr)):
                continue
            lacking = [m for m in fact.args if (self._sign(m, 0, False) or -1) < 0]
            matches = [*fact.args, *[sp.factor_terms(sp.Add(*lacking))] * (len(lacking) > 1)]
            multipliers = dict.fromkeys(n / m for m in matches for n in expr.args)
            for q in sorted(multipliers, key=sp.default_sort_key) if len(multipliers) < 200 else ():
                share = _product([self._sign(q, 0, False), 1 + is_strict(relation)])
                if not share or not self._finite(q):
                    continue
                rest = expr - times(q, fact)
                sign = _sum([share, self._sign(rest, min(depth, len(self._facts) - 1), True)])
                if sign is not None:
                    self._reasons.append(f"taking off a multiple of {text(relation)}")
                    if abs(sign) == POSITIVE:
                        return sign
                    weak = sign
        return weak

    def _by_division(self, expr: sp.Expr, depth: int, facts: bool) -> Sign:
        for fact, relation in self._facts if facts and len(expr.args) < _DIVIDED_TERMS else ():
            share = quotient(expr, fact, True) if free(fact) <= free(expr) else None
            if share is not None and self._finite(share):
                self._reasons.append(f"dividing by {text(relation)}")
                return _product([1 + is_strict(relation), self._sign(share, depth, True)])
        return None

    def _finite(self, product: sp.Expr) -> bool:
        below = (f.base for f in factors(product) if f.is_Pow and f.exp.is_negative)
        return all(abs(self._sign(base, 0, False) or 0) == POSITIVE for base in below)

    def _by_factors(self, expr: sp.Expr, depth: int, facts: bool) -> Sign:
        product = factored(expr)
        sums = [f for f in factors(product) if f.as_base_exp()[0].is_Add]
        if len(sums) == 1 and sums[0].is_Add:
            return None
        self._reasons.append("factoring")
        return self._sign(product, depth, facts)

    def _by_derivative(self, expr: sp.Expr, depth: int, _: bool) -> Sign:
        """The remaining assumptions need not hold as a gap shrinks, so they go unused."""
        poles = [p.base for p in expr.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
        poles += [logarithm.args[0] for logarithm in expr.atoms(sp.log)]
        if expr.has(Switch, Comb, Impulse) or not all(
            b.is_Symbol or self._sign(b, 0, False) for b in poles
        ):
            return None
        curved = free(sp.Tuple(*expr.atoms(sp.exp, sp.log, Int)))
        gaps = sorted(
            (x for x in curved if x.is_nonnegative), key=lambda x: (not x.is_Dummy, x.name)
        )
        for x in gaps[:3]:
            least = _least_power(expr, x)
            scaled = times(x**-least, expr)
            start = substitute(scaled, {x: sp.S.Zero})
            if start.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
                continue
            if (first := self._sign(start, depth, False)) is None:
                continue
            rise = _product([self._sign(diff(scaled, x), depth, False), self._sign(x, 0, False)])
            if (sign := _sum([first, rise])) is not None:
                name = text(self._meanings.get(x, x))
                self._reasons.append(f"its value where {name} is 0 and its derivative from there")
                return _product([sign, self._sign(x**least, 0, False)])
        return None


def _least_power(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The lowest whole power of `x` among the terms of a sum."""
    powers = (term.as_powers_dict().get(x, sp.S.Zero) for term in expr.args)
    return min(sp.S(p) if sp.S(p).is_Integer else sp.S.Zero for p in powers)
