"""Checks that a printed formula, condition or stock level is the derived one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.proofs.algebra import cleared, quotient, tidy
from symodels.proofs.claims import together
from symodels.proofs.domain import obstacle
from symodels.proofs.findings import (
    CHECKED,
    NumericClaim,
    declined,
    defined,
    equation,
    figure,
    shown,
    size_of,
)
from symodels.proofs.normal import ANCHOR, expanded, normal
from symodels.proofs.patience import attempt
from symodels.proofs.region import Region
from symodels.proofs.search import Test
from symodels.proofs.signs import NONNEGATIVE
from symodels.proofs.verdict import Step, Verdict
from symodels.proofs.zeros import are_equal, has_root
from symodels.symbolic.calculus import diff
from symodels.symbolic.cases import Case
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Node, Switch, substitute, walk
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Label

_SHOWN_OPS = 60
_CANCELS = (
    "less derived cancels to 0, once products are multiplied out and each integral is "
    "written as a difference of primitives."
)


def _differ(noise: float) -> Test:
    """Two values that differ by more than `noise`, relative to all the values."""
    return Test(
        lambda v: np.abs(v[0] - v[1]) / (np.abs(v).sum(axis=0) + 1e-300),
        lambda v: noise * sum(map(abs, v)) - abs(v[0] - v[1]),
    )


def _comparison(region: Region, a: sp.Expr, b: sp.Expr, words: str) -> tuple[NumericClaim, bool]:
    """The trial of an equality, and whether it is one of exact formulas."""

    def describe(values: list[Any], _: Any) -> str:
        close = abs(values[0] - values[1]) < 1e-5 * abs(values[0])
        apart = f", which differ by {figure(abs(values[0] - values[1]), 3)}" * bool(close)
        return words.format(*map(figure, values[:2])) + apart

    # Floats in a formula carry rounding of their own, which refutes nothing.
    rounded = sp.Tuple(a, b, *region.equations).has(sp.Float)
    test = _differ(1e-10 * rounded)
    return NumericClaim(region, [a, b, size_of(a, b)], test, describe, reported=2), not rounded


def _definitions(printed: sp.Basic, where: Mapping[sp.Expr, sp.Expr]) -> list[sp.Eq]:
    """The paper's own abbreviations. What the product derived is shown with the model."""
    own = ((n, e) for n, e in where.items() if isinstance(n, Label) and not e.has(Node))
    return [equation(name, expr) for name, expr in own if printed.has(name)]


@dataclass(frozen=True, eq=False)
class Identity:
    """A printed formula equals a derived one throughout a region.

    `name` is what both stand for. `where` defines the abbreviations in `printed`, and
    `source` is what the evidence calls that formula.
    """

    name: sp.Expr
    printed: sp.Expr
    derived: sp.Expr
    region: Region
    where: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    source: str = "Printed"

    def __call__(self) -> Verdict:
        printed = self.printed.xreplace(self.where)
        step = Step(
            "", [equation(self.name, self.printed), *_definitions(self.printed, self.where)]
        )
        words = "the printed formula gives {} and the derived one {}"
        trial, thorough = _comparison(self.region, printed, self.derived, words)
        reason = obstacle(self.region, printed, self.derived)
        if reason is None and attempt(lambda: are_equal(printed, self.derived, self.region)):
            summary = f"{self.source} {_CANCELS}"
            if self.region.equations:
                summary = f"{summary[:-1]}, and multiples of the conditions are taken off."
            derived = equation(self.name, self.derived)
            worth_showing = derived.lhs != derived.rhs and sp.count_ops(derived) < _SHOWN_OPS
            steps = [
                step._replace(words=f"{self.source}:"),
                *[Step("Derived:", [derived])] * worth_showing,
            ]
            steps += defined(self.region, printed, self.derived)
            return trial.check(Verdict("proved", summary, steps))
        found = declined(trial.search([step._replace(words=f"{self.source}:")], thorough), reason)
        last = Step("Derived:", [equation(self.name, self.derived)])
        return replace(found, steps=[*found.steps, last])


@dataclass(frozen=True, eq=False)
class Condition:
    """A printed equation holds exactly where a derivative, called `name`, is zero.

    The region's equations make a search draw stationary points. The proof does not use them.
    """

    name: sp.Expr
    printed: sp.Eq
    derivative: sp.Expr
    region: Region
    where: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)

    def __call__(self) -> Verdict:
        left, right = (side.xreplace(self.where) for side in self.printed.args)
        reason = obstacle(self.region, left, right, self.derivative)
        factor = None if reason else attempt(lambda: self._factor(left, right))
        if factor is None:
            return declined(self._search(left, right), reason)
        inside = self.printed.lhs - self.printed.rhs
        product = sp.Mul(shown(factor), inside, evaluate=False) if factor != 1 else inside
        relations = [equation(self.name, product), *_definitions(self.printed, self.where)]
        summary = "Each derived derivative is the printed condition times a factor that is not 0."
        anywhere = replace(self.region, equations=(), unknowns=())
        words = "the derivative is {} and that product {}"
        trial, _ = _comparison(anywhere, self.derivative, factor * (left - right), words)
        return trial.check(Verdict("proved", summary, [Step("", relations)]))

    def _search(self, left: sp.Expr, right: sp.Expr) -> Verdict:
        steps = [Step("Printed:", [self.printed])]
        words = "the derivative is 0, but the sides of the printed condition are {} and {}"
        trial, thorough = _comparison(self.region, left, right, words)
        found = trial.search(steps, thorough)
        if found.verdict == "refuted" or self.region.equations[-1:] != (self.derivative,):
            return found
        # The printed condition may also have roots of its own.
        converse = replace(self.region, equations=(*self.region.equations[:-1], left - right))
        words = "the printed condition holds, but the derivative is {} and not {}"
        back = _comparison(converse, self.derivative, sp.S.Zero, words)[0].search(steps)
        return back if back.verdict == "refuted" else found

    def _factor(self, left: sp.Expr, right: sp.Expr) -> sp.Expr | None:
        """The derivative over the difference of the sides, if that is nowhere zero."""
        signs = self.region.signs
        nodes = walk(lower(sp.Tuple(left, right, self.derivative)), into_integrals=False)
        below = dict.fromkeys(n.base for n in nodes if n.is_Pow and n.exp.is_negative)
        # The claim speaks only of points where both are defined.
        weak = (
            base
            for base in below
            if not self.derivative.has(Switch) and signs.of(base) == NONNEGATIVE
        )
        signs = signs.given(*(sp.Lt(0, base, evaluate=False) for base in weak))

        def over(printed: sp.Expr) -> sp.Expr | None:
            (a, below_a), (b, below_b) = (
                cleared(expanded(normal(signs.resolved(e)).xreplace(self.region.known)))
                for e in (self.derivative, printed)
            )
            ratio = None if a == 0 or b == 0 else quotient(a, b)
            if ratio is None:
                return None
            factor = ratio * below_b / below_a
            # A denominator that can vanish would hide further roots of the printed condition.
            parts = [factor, *(part.as_base_exp()[0] for part in sp.Mul.make_args(ratio))]
            sound = not factor.has(ANCHOR) and all(map(signs.nonzero, parts))
            return tidy(expanded(factor)) if sound else None

        found = over(left - right)
        if found is None and has_root(left - right) and signs.nonzero(lower(left + right)):
            squared = over(left**2 - right**2)
            return None if squared is None else squared * (left + right)
        return found


class Stretch(NamedTuple):
    """Part of a phase with one formula for demand, and the neighbour that fixes its level."""

    rate: sp.Expr
    lo: sp.Expr
    hi: sp.Expr
    time: sp.Expr
    known: sp.Expr
    neighbour: int | None


def stretches(model: Declaration, case: Case | None) -> list[Stretch]:
    found: list[Stretch] = []
    for phase in model.phases.values():
        cut = case.stretches(phase) if case else [(phase.start, phase.end, None)]
        for i, (lo, hi, inside) in enumerate(cut):
            rate = inside.resolve(lower(phase.rate)) if inside else lower(phase.rate)
            first = i == (0 if phase.forward else len(cut) - 1)
            neighbour = None if first else len(found) + (-1 if phase.forward else 1)
            time = lo if phase.forward else hi
            found.append(Stretch(rate, lo, hi, time, phase.known_level, neighbour))
    return found


@dataclass(frozen=True, eq=False)
class Levels:
    """Printed levels satisfy the model's ODEs and boundary values, stretch by stretch.

    `signs` has -1 where the paper counts a backlog as positive.
    """

    printed: Sequence[sp.Expr]
    names: Sequence[str]
    parts: Sequence[Stretch]
    region: Region
    signs: Sequence[int] = ()

    def __call__(self) -> Verdict:
        signs = self.signs or [1] * len(self.parts)
        levels = [lower(formula) for formula in self.printed]
        checks, relations = [], []
        rows = zip(self.names, levels, self.parts, signs, strict=True)
        for i, (name, formula, part, sign) in enumerate(rows):
            stock = sp.Function(name)
            first, last = (self.region.ranges.get(end, (0, 0)) for end in (part.lo, part.hi))
            inside = replace(self.region, ranges={**self.region.ranges, t: (first[0], last[1])})
            inside = inside.assuming(sp.Le(part.lo, t), sp.Le(t, part.hi))
            rate = sign * substitute(part.rate, {level: sign * formula})
            checks.append(
                Identity(Label(f"{name}'", _primed(name)), diff(formula, t), rate, inside)
            )
            known = part.known if part.neighbour is None else levels[part.neighbour]
            here, there = (substitute(lower(side), {t: part.time}) for side in (formula, known))
            checks.append(Identity(stock(part.time), here, there, self.region))
            relations.append(equation(stock(t), self.printed[i]))
        found = together(checks)
        if found.verdict != "proved":
            return found
        summary = (
            "Each level was differentiated by Leibniz's rule and put into the model's ODE, and "
            "evaluated at the end where its value is known. All the residuals cancel to 0. "
            + CHECKED
        )
        return Verdict("proved", summary, [Step("", relations)])


def _primed(name: str) -> str:
    return f"{Label(name).latex}'(t)"
