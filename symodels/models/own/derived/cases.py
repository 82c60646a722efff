"""The regimes of a piecewise model, and the closed form of each name within one."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property
from itertools import islice, pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.errors import InputError, excerpt
from symodels.models.own.derived.sheet import Sheet, outside
from symodels.symbolic.compact import compact
from symodels.symbolic.facts import Facts
from symodels.symbolic.folding import rebuilt, replaced
from symodels.symbolic.lowering import lower, plain
from symodels.symbolic.nodes import (
    Computed,
    Int,
    Switch,
    corners,
    free,
    is_removable,
    root,
    slope,
    substitute,
    walk,
)
from symodels.symbolic.phase import t
from symodels.symbolic.printing import text

#: With more regimes than this, the formulas stay piecewise.
MOST_CASES = 64

#: A guard, and whether it is negative.
Side = tuple[sp.Expr, bool]


class Regime:
    """A part of the decisions' ranges in which every name has one formula.

    Attributes
    ----------
    sides : tuple of (guard, negative)
        What sets it apart from the other regimes.
    assumed : tuple of (guard, negative)
        What the parameters' values have decided.
    nonzero, positive : dicts with expressions as keys
        What the closed forms so far have needed.
    """

    def __init__(
        self,
        sheet: Sheet,
        facts: Facts,
        sides: tuple[Side, ...] = (),
        assumed: tuple[Side, ...] = (),
    ) -> None:
        self.sheet, self.facts, self.sides, self.assumed = sheet, facts, sides, assumed
        self.nonzero: dict[sp.Expr, None] = {}
        self.positive: dict[sp.Expr, None] = {}
        self._values: dict[sp.Symbol, sp.Expr] = {}

    @property
    def conditions(self) -> list[sp.Rel]:
        """The `sides` as inequalities, without those that the others imply."""
        kept = list(self.sides)
        for side in self.sides:
            others = (-g if negative else g for g, negative in kept if (g, negative) != side)
            if self.sheet.facts.given(*others).shows(-side[0] if side[1] else side[0]):
                kept.remove(side)
        return [self.inequality(side) for side in kept]

    def inequality(self, side: Side) -> sp.Rel:
        """A side of a guard, with the decisions on the left."""
        guard, negative = side
        parts = sp.Add.make_args(guard)
        moving = [part for part in parts if self.varies(part)] or list(parts)
        rising = [part for part in moving if not part.could_extract_minus_sign()]
        left = sp.Add(*rising) if rising else -sp.Add(*moving)
        if rising:
            return (sp.Lt if negative else sp.Ge)(left, left - guard, evaluate=False)
        return (sp.Gt if negative else sp.Le)(left, left + guard, evaluate=False)

    def closed(self, expr: sp.Expr, facts: Facts | None = None) -> sp.Expr:
        found = self.sheet.close(self.sheet.opened(expr), facts or self.facts)
        self.nonzero |= dict.fromkeys(found.nonzero)
        self.positive |= dict.fromkeys(found.positive)
        return found.expr

    def value(self, name: sp.Symbol) -> sp.Expr:
        """What a name comes to, in the working form and in other names."""
        if name not in self._values:
            stated = self.sheet.stated[name]
            found = self.closed(stated)
            if not found.has(Switch):
                # Each integral is made short by itself, so that the formula keeps its shape.
                leaves = self.sheet.integrals(self.stated(stated))
                short = {leaf: compact(self.closed(leaf)) for leaf in leaves}
                found = self.closed(outside(self.stated(stated), short)) if short else found
                if stated.as_coeff_Mul()[1] in short:
                    found = compact(found)
            for other in self.sheet.stated if found.has(Computed) else ():
                if other != name and found != (node := self._computed(other)) and node is not None:
                    found = replaced(found, {node: other})
            self._values[name] = found
        return self._values[name]

    def _computed(self, name: sp.Symbol) -> sp.Expr | None:
        """The level that a name stands for, if it is one that has no formula."""
        stated = self.sheet.stated[name]
        found = self.closed(stated) if isinstance(stated, AppliedUndef) else None
        return found if isinstance(found, Computed) else None

    def reached(self, exprs: Sequence[sp.Expr]) -> list[sp.Symbol]:
        """The names that some expressions need, each after those that it needs itself."""
        found: dict[sp.Symbol, None] = {}

        def visit(expr: sp.Expr) -> None:
            for name in sorted(free(expr) & self.sheet.stated.keys() - found.keys(), key=str):
                visit(self.value(name))
                found[name] = None

        for expr in exprs:
            visit(expr)
        return list(found)

    @cached_property
    def needed(self) -> list[sp.Symbol]:
        """The names in the constraints, the objective and the outputs."""
        sides = (self.closed(side) for c in self.sheet.constraints for side in c.args)
        return self.reached([*sides, *self.sheet.goals, *self.sheet.outputs])

    def leaves(self, expr: sp.Expr) -> frozenset[sp.Symbol]:
        """The decisions and parameters that an expression depends on, through its names."""
        every = free(sp.Tuple(expr, *map(self.value, self.reached([expr]))))
        return every.difference(self.sheet.stated)

    def varies(self, expr: sp.Expr) -> bool:
        return not self.leaves(expr).isdisjoint(self.sheet.choices)

    def complete(self, expr: sp.Expr) -> sp.Expr:
        """An expression with the closed form of each name written in."""
        for name in self.reached([expr])[::-1]:
            expr = substitute(expr, {name: self.value(name)})
        return expr

    def working(self, expr: sp.Expr) -> sp.Expr:
        """The regime's branch of an expression, with no names and fit for the solvers."""

        @cache
        def visit(node: sp.Expr) -> sp.Expr:
            if node in self.sheet.stated:
                return visit(lower(self.sheet.opened(self.sheet.stated[node])))
            if isinstance(node, Int):
                return substitute(node, {x: visit(x) for x in free(node)})
            if isinstance(node, Switch) and not is_removable(node.args[0]):
                above = self.closed(Switch(node.args[0], 0, 1))
                if above.is_Number:
                    return visit(node.args[1 + int(above)])
            return node.func(*map(visit, node.args)) if node.args else node

        found = visit(lower(self.sheet.opened(expr)))
        return self.sheet.treatment.expression(found)

    def stated(self, expr: sp.Basic, facts: Facts | None = None) -> sp.Basic:
        """An expression as it was written, less the branches that do not apply."""
        if isinstance(expr, sp.Piecewise):
            for value, test in expr.args:
                holds = self.closed(sp.Piecewise((1, test), (0, True), evaluate=False), facts)
                if holds == 1:
                    return self.stated(value, facts)
                if holds != 0:
                    return expr
        return rebuilt(expr, [self.stated(arg, facts) for arg in expr.args])

    def stretches(self, phase: str) -> list[tuple[sp.Expr, sp.Expr, Facts]]:
        """A phase cut where its rate switches: the ends of each part, and the facts inside it."""
        start, end, rate, *_ = self.sheet.phases[phase]
        facts = self.facts.given(end - start)
        points = corners(lower(self.sheet.opened(rate)), t)
        inside = [c for c in points if facts.shows(c - start) and facts.shows(end - c)]
        inside = sorted(inside, key=lambda c: sum(facts.shows(c - other) for other in points))
        if not all(facts.shows(b - a) for a, b in pairwise(inside)):
            inside = []
        return [(a, b, facts.given(t - a, b - t)) for a, b in pairwise([start, *inside, end])]

    def undecided(self) -> sp.Expr | None:
        """The first guard that the objective or a constraint still switches on."""
        # Asking about the rates' corners first saves closing every integral for both sides.
        for start, end, rate, *_ in self.sheet.phases.values():
            points = corners(lower(self.sheet.opened(rate)), t)
            for gap in (time - point for point in points for time in (start, end)):
                known = any(self.facts.shows(g, strict=False) for g in (gap, -gap))
                if not known and self.facts.shows(end - start) and self._is_plain(gap):
                    return gap
        seen: set[sp.Symbol] = set()

        def search(expr: sp.Expr) -> sp.Expr | None:
            for node in walk(expr, into_integrals=False):
                if isinstance(node, Switch):
                    inner = search(node.args[0])
                    return node.args[0] if inner is None else inner
            for name in sorted(free(expr) & self.sheet.stated.keys() - seen, key=str):
                seen.add(name)
                if (guard := search(self.value(name))) is not None:
                    return guard
            return None

        sides = (self.closed(side) for c in self.sheet.constraints for side in c.args)
        return search(sp.Tuple(*self.sheet.goals, *sides))

    def _is_plain(self, expr: sp.Expr) -> bool:
        """Whether an expression is one number, and no function of a sum's index or of chance."""
        return self.leaves(expr) <= self.sheet.fixed

    def degenerate(self, values: Mapping[sp.Symbol, float]) -> dict[sp.Symbol, sp.Expr]:
        """What some symbols equal, if the values break a condition of the closed forms."""
        rule: dict[sp.Symbol, sp.Expr] = {}
        for expr in [e for e in self.nonzero if self.number(e, values) == 0]:
            left = substitute(expr, rule)
            x = next((x for x in sorted(free(left), key=str) if slope(left, x)), None)
            if x is not None:
                rule = {y: substitute(v, {x: root(left, x)}) for y, v in rule.items()}
                rule[x] = root(left, x)
        return rule

    def limit(
        self, expr: sp.Expr, rule: Mapping[sp.Symbol, sp.Expr], facts: Facts | None = None
    ) -> sp.Expr:
        """The closed form of an expression, with the `rule` applied before it is integrated."""
        special = replaced(self.sheet.opened(expr), dict(rule))
        return compact(self.sheet.close(special, facts or self.facts).expr)

    def number(self, expr: sp.Expr, values: Mapping[sp.Symbol, float]) -> float | None:
        """The value of an expression in parameters alone."""
        if not self.leaves(expr) <= values.keys() or (whole := self.complete(expr)).has(Int):
            return None
        found = substitute(whole, {x: sp.Rational(repr(float(v))) for x, v in values.items()})
        return float(found) if found.is_comparable else None


def regimes(sheet: Sheet, values: Mapping[sp.Symbol, float]) -> list[Regime]:
    """Every regime that the linear facts do not rule out, or one for all if they are too many."""

    def split(regime: Regime) -> Iterator[Regime]:
        guard = regime.undecided()
        if guard is None or any(guard == known for known, _ in regime.sides + regime.assumed):
            yield regime
            return
        number = regime.number(guard, values)
        # A boundary in the continuous decisions is no regime of its own.
        strict = not regime.leaves(guard).isdisjoint(sheet.decisions)
        low = regime.inequality((guard, True)).rel_op == "<"
        for negative in (low, not low) if number is None else (number < 0,):
            signed = -guard if negative else guard
            if number is None and regime.facts.shows(-signed, strict=not (strict or negative)):
                continue
            sides, assumed = [*regime.sides], [*regime.assumed]
            (sides if number is None else assumed).append((guard, negative))
            facts = regime.facts.given(signed, strict=strict or negative)
            yield from split(Regime(sheet, facts, tuple(sides), tuple(assumed)))

    whole = Regime(sheet, sheet.facts)
    found = list(islice(split(whole), MOST_CASES + 1))
    return found if 0 < len(found) <= MOST_CASES else [whole]


def label(regime: Regime) -> str:
    return " and ".join(text(plain(c)) for c in regime.conditions)


def chosen(cases: Sequence[Regime], case: str | int) -> int:
    """The index of a case, given by its number or by its conditions as a result gives them."""
    if len(cases) == 1:
        raise InputError("this model has no cases; derive it without one.")
    labels = [label(regime) for regime in cases]
    if str(case).strip() in map(str, range(1, len(cases) + 1)):
        return int(case) - 1

    def compared(words: str) -> set[tuple[frozenset[str], ...]]:
        found = set()
        for part in words.split(" and "):
            sides = [
                frozenset(re.findall(r"-?[^+-]+", s.replace(" ", "")))
                for s in re.split("[<>]=?", part)
            ]
            found.add(tuple(sides[:: -1 if ">" in part else 1]))
        return found

    asked = compared(str(case))
    fits = [i for i, words in enumerate(labels) if compared(words) <= asked]
    fits = fits or [i for i, words in enumerate(labels) if compared(words) >= asked]
    if len(fits) != 1:
        listed = "; ".join(f"{i} ({words})" for i, words in enumerate(labels, 1))
        raise InputError(f"there is no case {excerpt(case)}. The cases are {listed}.")
    return fits[0]
