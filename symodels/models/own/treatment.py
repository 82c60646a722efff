"""How a stated model becomes an ordinary one: its means, fuzzy numbers and levels written out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sympy as sp

from symodels.errors import InputError
from symodels.models.own.always import as_span
from symodels.models.own.uncertain import Random
from symodels.symbolic import courses, cuts, flows
from symodels.symbolic.chance import NARROW, Distribution, Mean, average
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import free, rewrite, substitute
from symodels.symbolic.rates import t


@dataclass(frozen=True)
class Treatment:
    """What is done to each expression of a model. It holds no numbers, so it is compiled once.

    Attributes
    ----------
    laws : pairs of a random symbol and its law
    fuzzy : pairs of a fuzzy symbol and the symbols of its numbers
    patterns : triples
        An expression, -1 or 1, and a pattern that makes it least or greatest somewhere.
    method, linear : str and bool
        How to defuzzify, and whether the extremes are taken as straight between levels 0 and 1.
    reach : int
        How far into an endless tail a mean is integrated.
    stepwise : bool
        Whether levels are integrated in time even where the variable could be changed.
    """

    laws: tuple[tuple[sp.Symbol, Distribution], ...] = ()
    fuzzy: tuple[tuple[sp.Symbol, tuple[sp.Symbol, ...]], ...] = ()
    patterns: tuple[tuple[sp.Expr, int, cuts.Pattern], ...] = ()
    method: str = "signed-distance"
    linear: bool = False
    reach: int = 1
    stepwise: bool = False

    @property
    def uncertain(self) -> frozenset[sp.Symbol]:
        return frozenset(symbol for symbol, _ in (*self.laws, *self.fuzzy))

    def touches(self, expr: sp.Basic) -> bool:
        return bool(expr.has(Mean, flows.Flow, *self.uncertain))

    def typical(self, expr: sp.Expr) -> sp.Expr:
        """The expression at each random parameter's mean and each fuzzy one's core."""
        if expr.has(Mean):
            expr = self.averaged(expr)
        return self.cored(expr.xreplace({symbol: law.mean for symbol, law in self.laws}))

    def cored(self, expr: sp.Expr) -> sp.Expr:
        """The expression at the middle of each fuzzy parameter's core."""
        return expr.xreplace({symbol: (parts[1] + parts[-2]) / 2 for symbol, parts in self.fuzzy})

    def averaged(self, expr: sp.Expr) -> sp.Expr:
        """The working form with its levels and means written out, but still fuzzy."""
        return _averaged(expr, self.laws, self.reach, self.stepwise, bool(self.fuzzy))

    def candidates(self, f: sp.Expr, sign: int) -> list[sp.Expr]:
        """The formulas of which one is an `averaged` expression's least or greatest value."""
        return [cuts.candidate(f, found, dict(self.fuzzy)) for found in self.patterns_of(f, sign)]

    def patterns_of(self, f: sp.Expr, sign: int) -> list[cuts.Pattern]:
        return [pattern for g, side, pattern in self.patterns if side == sign and g == f]

    def is_fuzzy(self, f: sp.Expr) -> bool:
        return any(symbol in free(f) for symbol, _ in self.fuzzy)

    def expression(self, expr: sp.Expr, printed: bool = False) -> sp.Expr:
        """One number's formula, in symbols that each have one number."""
        if not self.touches(expr):
            return expr
        f = self.averaged(expr)
        if not self.is_fuzzy(f):
            return f if printed else courses.accumulated(f)
        lows, highs = (self.candidates(f, sign) for sign in (-1, 1))
        if not printed:
            lows, highs = ([*map(courses.accumulated, side)] for side in (lows, highs))
        return cuts.defuzzified(lows, highs, self.method, self.linear, printed)

    def relation(self, constraint: sp.Rel, printed: bool) -> sp.Rel:
        gap = constraint.lhs - constraint.rhs
        if not self.touches(gap):
            return constraint
        if span := as_span(constraint):
            if self.is_fuzzy(excess := self.averaged(span[0])):
                raise InputError(
                    "a constraint at all times cannot hold a fuzzy parameter, unless it only rises "
                    "or only falls with t. State it at the times that matter."
                )
            u = sp.Dummy("u", real=True)
            violation = sp.Max(0, substitute(excess, {t: u}), evaluate=False)
            return sp.Le(unevaluated(violation, u, *map(self.typical, span[1:])), 0, evaluate=False)
        sides = (gap, sp.S.Zero) if self.is_fuzzy(self.averaged(gap)) else constraint.args
        return constraint.func(*(self.expression(e, printed) for e in sides), evaluate=False)

    def declaration(self, model: Declaration, printed: bool = False) -> Declaration:
        """The ordinary declaration. Its phases are `typical` ones, unless it is to be printed."""
        phases = dict(model.phases)
        for name, phase in () if printed else model.phases.items():
            if sp.Tuple(*phase.parts).has(Mean, *self.uncertain):
                phases[name] = phase.changed(self.typical)
        return replace(
            model,
            phases=phases,
            objective=self.expression(model.objective, printed),
            constraints=tuple(self.relation(c, printed) for c in model.constraints),
            outputs={name: self.expression(e, printed) for name, e in model.outputs.items()},
        )


@lru_cache(1024)
def _averaged(
    expr: sp.Expr,
    laws: tuple[tuple[sp.Symbol, Distribution], ...],
    reach: int,
    stepwise: bool,
    inner: bool,
) -> sp.Expr:
    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, Mean):
            return None
        f = node.args[0]
        for symbol, law in laws:
            f = average(f, symbol, law._replace(args=tuple(map(lower, law.args))), reach)
        return f

    f = lower(expr, inner)
    if f.has(flows.Flow):
        f = courses.over_the_level(flows.stepwise(f) if stepwise else f)
    return rewrite(f, rule)


def figures(model: Declaration) -> Iterator[sp.Expr]:
    """Each expression of a declaration that becomes one number."""
    yield model.objective
    yield from (c.lhs - c.rhs for c in model.constraints)
    yield from model.outputs.values()


def law_of(value: Random, args: Any = None) -> Distribution:
    """The law of a distribution, in the symbols `args` if they stand for its numbers."""
    shapes = {"gamma": value.numbers[:1], "beta": value.numbers}.get(value.kind, (0.0,))
    narrow = all(isinstance(shape, float) and shape > NARROW for shape in shapes)
    whole = (int(n) if isinstance(n, float) and n.is_integer() else n for n in value.numbers)
    return Distribution(value.kind, tuple(args or map(sp.S, whole)), narrow)


def require_averaged(expr: sp.Basic, random: frozenset[sp.Symbol], role: str) -> None:
    """Refuse a random parameter that is outside every mean."""
    seen, stack = set[sp.Basic](), [expr] if random else []
    while stack:
        node = stack.pop()
        if node in random:
            raise InputError(
                f"{role} holds the random parameter {node} outside every mean, so it is not one "
                "number. Put mean(...) around it; in Python, sympy.stats.Expectation."
            )
        if node not in seen and not isinstance(node, Mean):
            seen.add(node)
            stack += node.args
