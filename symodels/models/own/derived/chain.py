"""Derivatives through a model's names, by the chain rule."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import sympy as sp

from symodels.models.own.derived.cases import Regime
from symodels.symbolic.calculus import diff
from symodels.symbolic.compact import collected, compact
from symodels.symbolic.folding import fold
from symodels.symbolic.nodes import Int, Switch, free, substitute
from symodels.symbolic.products import product, size

#: A derivative up to this `size` is written where it is used.
_SHORT = 9


class Slope(NamedTuple):
    """The derivative of a name in one decision, or in two."""

    name: sp.Symbol
    by: tuple[sp.Symbol, ...]

    @property
    def symbol(self) -> sp.Symbol:
        order = str(len(self.by)) * (len(self.by) > 1)
        return sp.Symbol(f"(d{order}{self.name}/{' '.join(f'd{x}' for x in self.by)})")


class ChainRule:
    """The derivatives of a regime's names, each worked out when it is first needed.

    Attributes
    ----------
    formulas : dict of Slope to expression
        Those that go by a symbol of their own, each after the ones that it uses.
    """

    def __init__(self, regime: Regime) -> None:
        self.regime, self.sheet = regime, regime.sheet
        self.formulas: dict[Slope, sp.Expr] = {}
        self.slopes: dict[sp.Symbol, Slope] = {}
        self._known: dict[Slope, sp.Expr] = {}
        self._moves: dict[sp.Symbol, frozenset[sp.Symbol]] = {}
        self._names = regime.reached([*self.gaps, *self.sheet.goals[::-1]])
        self._heavy = {name for name in self._names if self.sheet.has_leaves(name)}

    @cached_property
    def gaps(self) -> list[sp.Expr]:
        """For each constraint, what is 0 or at most 0 where it holds."""
        constraints = self.sheet.constraints
        pairs = ((c.lhs, c.rhs) if c.rel_op == "==" else (c.lts, c.gts) for c in constraints)
        return [self.regime.closed(less - more) for less, more in pairs]

    def moves(self, expr: sp.Expr) -> frozenset[sp.Symbol]:
        """The symbols that an expression depends on, also through names and derivatives."""
        if expr not in self._moves:
            inner = free(expr) - {expr}
            if expr in self.slopes or expr in self.sheet.stated:
                inner = free(
                    self._written(expr) if expr in self.slopes else self.regime.value(expr)
                )
            self._moves[expr] = free(expr).union(*map(self.moves, inner))
        return self._moves[expr]

    def total(self, expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
        """The derivative of an expression in names and in their first derivatives."""
        moving = sorted((s for s in free(expr) if x in self.moves(s)), key=str)
        return sp.Add(*(self._partial(expr, s) * self._speed(s, x) for s in moving))

    def _partial(self, expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
        found = diff(expr, symbol)
        return self.regime.closed(found) if found.has(Int, Switch) else found

    def _speed(self, symbol: sp.Symbol, x: sp.Symbol) -> sp.Expr:
        if symbol == x:
            return sp.S.One
        name, by = self.slopes.get(symbol, (symbol, ()))
        return self.of(name, *by, x)

    def of(self, name: sp.Symbol, *by: sp.Symbol) -> sp.Expr:
        """A derivative as other formulas refer to it: written out if short, or else by symbol."""
        slope = Slope(name, tuple(sorted(by, key=self.sheet.decisions.index)))
        if slope not in self._known:
            found = self._first(name, *by) if len(by) == 1 else self._second(name, *slope.by)
            if name in self.sheet.goals or size(found) > _SHORT * len(by):
                self.formulas[slope], self.slopes[slope.symbol] = found, slope
                found = slope.symbol
            self._known[slope] = found
        return self._known[slope]

    def _first(self, name: sp.Symbol, x: sp.Symbol) -> sp.Expr:
        return self._derivative(name, self.regime.value(name), x, name)

    def _second(self, name: sp.Symbol, x: sp.Symbol, y: sp.Symbol) -> sp.Expr:
        if not {x, y} <= self.moves(name):
            return sp.S.Zero
        firsts = [(self.of(name, a), b) for a, b in ((x, y), (y, x))]
        # Either order is right, and the shorter first derivative gives the shorter formula.
        first, other = min(firsts, key=lambda pair: size(self._written(pair[0])))
        return self._derivative(first, self._written(first), other, name)

    def _written(self, expr: sp.Expr) -> sp.Expr:
        return self.formulas[self.slopes[expr]] if expr in self.slopes else expr

    def _derivative(self, own: sp.Expr, value: sp.Expr, x: sp.Symbol, name: sp.Symbol) -> sp.Expr:
        """The derivative of a `value` that is known as `own`, and belongs to a name.

        Denominators, and factors of an integral such as the demand, give multiples of `own`.
        """
        whole, leaf = product(value), self.sheet.is_leaf(name) and name not in self.sheet.goals

        def scales(base: sp.Expr) -> bool:
            timeless = self.moves(base).isdisjoint(self.sheet.times) and leaf
            return size(base) < 8 and x in self.moves(base) and (whole.powers[base] < 0 or timeless)

        short, rest = whole.split(scales)
        forms = [self.tidy(self.total(value, x), name)]
        named = leaf or not self._heavy.isdisjoint(self.moves(value) - {own})
        if own.is_Symbol and named and short.powers and size(forms[0]) > 6:
            rate = sp.Add(*(n * self.total(base, x) / base for base, n in short.powers.items()))
            inner = self.tidy(short.expr * self.total(rest.expr, x), name)
            form = self.tidy(inner + own * rate, name)
            if size(form) < size(forms[0]) + 2:
                above = (base for base, n in short.powers.items() if n > 0)
                unknown = (base for base in above if not self.regime.facts.sign(base))
                self.regime.nonzero |= dict.fromkeys(b for b in unknown if form.has(1 / b))
                return form
        return forms[0]

    def tidy(self, expr: sp.Expr, name: sp.Symbol) -> sp.Expr:
        """A short form, with names wherever their formulas have come up."""
        heavy = frozenset(s for s in free(expr) if s in self.slopes or s in self._heavy)
        if not heavy and name in self.sheet.goals and expr.is_rational_function():
            heavy = frozenset(self.sheet.decisions)
        forms = [collected(expr, heavy)]
        if self.sheet.is_leaf(name) and name not in self.sheet.goals:
            forms.append(compact(expr))
        earlier = self._names[: self._names.index(name) + 1]
        for other in dict.fromkeys([*earlier, *filter(self.sheet.is_leaf, self._names)]):
            value = self.regime.value(other)
            if other not in self.sheet.goals and free(value) <= free(expr):
                forms = [min(form, fold(form, value, other), key=size) for form in forms]
        return min(forms, key=size)

    def pruned(self, kept: list[sp.Expr]) -> dict[Slope, sp.Expr]:
        """The derivatives that the objective's and the `kept` expressions need.

        A short second derivative that is used only once is written where it is used.
        """
        found: dict[Slope, sp.Expr] = {}
        for slope, formula in reversed(self.formulas.items()):
            users = [other for other, f in found.items() if slope.symbol in free(f)]
            wanted = slope.name in self.sheet.goals or slope.symbol in free(sp.Tuple(*kept))
            once = len(users) == 1 and found[users[0]].count(slope.symbol) == 1
            if once and not wanted and len(slope.by) == 2 and not self.sheet.is_leaf(slope.name):
                whole = substitute(found[users[0]], {slope.symbol: formula})
                if size(whole := self.tidy(whole, users[0].name)) <= 80:
                    found[users[0]] = whole
                    continue
            if wanted or users:
                found[slope] = formula
        return dict(reversed(found.items()))
