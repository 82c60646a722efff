"""Checks that a printed formula, condition or stock level is the derived one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.proofs.algebra import cleared, quotient, reduced, tidy, vanishes
from symodels.proofs.claims import together
from symodels.proofs.findings import equation, figure, searched, shown
from symodels.proofs.normal import ANCHOR, TooLarge, expanded, normal
from symodels.proofs.region import Region
from symodels.proofs.search import Test
from symodels.proofs.verdict import Step, Verdict
from symodels.symbolic.calculus import diff
from symodels.symbolic.cases import Case
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Node, Switch, free, rewrite, substitute, walk
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Label

_MAX_GUARDS = 6
_SHOWN_OPS = 60
_CANCELS = (
    "Printed less derived cancels to 0, once products are multiplied out and each integral is "
    "written as a difference of primitives."
)


def _differ(noise: float) -> Test:
    """Two values that differ by more than `noise`, relative."""
    return Test(
        lambda v: np.abs(v[0] - v[1]) / (np.abs(v[0]) + np.abs(v[1]) + 1e-300),
        lambda v: noise * (abs(v[0]) + abs(v[1])) - abs(v[0] - v[1]),
    )


def _compared(region: Region, a: sp.Expr, b: sp.Expr, words: str, step: Step) -> Verdict:
    def describe(values: list[Any], _: Any) -> str:
        close = abs(values[0] - values[1]) < 1e-5 * abs(values[0])
        apart = f", which differ by {figure(abs(values[0] - values[1]), 3)}" * bool(close)
        return words.format(*map(figure, values)) + apart

    # Floats in a formula carry rounding of their own, which refutes nothing.
    rounded = sp.Tuple(a, b, *region.equations).has(sp.Float)
    return searched(region, [a, b], _differ(1e-10 * rounded), describe, [step], not rounded)


def _definitions(printed: sp.Basic, where: Mapping[sp.Expr, sp.Expr]) -> list[sp.Eq]:
    """The paper's own abbreviations. What the product derived is shown with the model."""
    own = ((n, e) for n, e in where.items() if isinstance(n, Label) and not e.has(Node))
    return [equation(name, expr) for name, expr in own if printed.has(name)]


def is_zero(expr: sp.Expr, region: Region, guards: int = _MAX_GUARDS) -> bool:
    """Whether an expression provably vanishes throughout a region, branch by branch."""

    def numerator(part: sp.Expr) -> sp.Expr:
        return cleared(expanded(normal(part).xreplace(region.known)))[0]

    try:
        rest = numerator(expr)
        if rest != 0 and region.equations:
            rest = reduced(rest, [numerator(e) for e in region.equations], region.signs.nonzero)[0]
        if rest == 0 or not rest.has(Switch):
            return bool(rest == 0)
        rest = region.signs.resolved(rest)
        open_ = [
            n.args[0] for n in walk(rest) if isinstance(n, Switch) and not n.args[0].has(Switch)
        ]
        open_ = [guard for guard in open_ if free(guard) <= free(rest)]
        if not open_ or not guards:
            return vanishes(rest)
    except TooLarge:
        return False

    def branch(side: int, opposite: int) -> bool:
        def choose(node: sp.Expr) -> sp.Expr | None:
            if isinstance(node, Switch) and node.args[0] in (open_[0], -open_[0]):
                return node.args[side if node.args[0] == open_[0] else opposite]
            return None

        return is_zero(rewrite(rest, choose), region, guards - 1)

    # A guard in whole numbers is often exactly 0, where it and its opposite both take `above`.
    ties = any(x.is_integer for x in free(open_[0]))
    return branch(1, 2) and branch(2, 1) and (not ties or branch(2, 2))


@dataclass(frozen=True, eq=False)
class Identity:
    """A printed formula equals a derived one throughout a region.

    `name` is what both stand for. `where` defines the abbreviations in `printed`.
    """

    name: sp.Expr
    printed: sp.Expr
    derived: sp.Expr
    region: Region
    where: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)

    def __call__(self) -> Verdict:
        printed = self.printed.xreplace(self.where)
        step = Step(
            "", [equation(self.name, self.printed), *_definitions(self.printed, self.where)]
        )
        if is_zero(printed - self.derived, self.region):
            summary = _CANCELS
            if self.region.equations:
                summary = f"{summary[:-1]}, and multiples of the conditions are taken off."
            derived = equation(self.name, self.derived)
            worth_showing = derived.lhs != derived.rhs and sp.count_ops(derived) < _SHOWN_OPS
            steps = [
                step._replace(words="Printed:"),
                *[Step("Derived:", [derived])] * worth_showing,
            ]
            return Verdict("proved", summary, steps)
        found = _compared(
            self.region,
            printed,
            self.derived,
            "the printed formula gives {} and the derived one {}",
            step._replace(words="Printed:"),
        )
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
        factor = self._factor(left - right)
        if factor is None:
            if right == 0 or left == 0:
                terms = sp.Add.make_args(left + right)
                left, right = terms[0], -sp.Add(*terms[1:])
            words = "the derivative is 0, but the sides of the printed condition are {} and {}"
            return _compared(self.region, left, right, words, Step("Printed:", [self.printed]))
        inside = self.printed.lhs - self.printed.rhs
        product = sp.Mul(shown(factor), inside, evaluate=False) if factor != 1 else inside
        relations = [equation(self.name, product), *_definitions(self.printed, self.where)]
        summary = "Each derived derivative is the printed condition times a factor that is not 0."
        return Verdict("proved", summary, [Step("", relations)])

    def _factor(self, printed: sp.Expr) -> sp.Expr | None:
        try:
            (a, below_a), (b, below_b) = (
                cleared(expanded(normal(self.region.signs.resolved(e)).xreplace(self.region.known)))
                for e in (self.derivative, printed)
            )
            ratio = None if a == 0 or b == 0 else quotient(a, b)
            if ratio is None:
                return None
            factor = ratio * below_b / below_a
            # A denominator that can vanish would hide further roots of the printed condition.
            parts = [factor, *(part.as_base_exp()[0] for part in sp.Mul.make_args(ratio))]
            sound = not factor.has(ANCHOR) and all(map(self.region.signs.nonzero, parts))
            return tidy(expanded(factor)) if sound else None
        except TooLarge:
            return None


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
            "evaluated at the end where its value is known. All the residuals cancel to 0."
        )
        return Verdict("proved", summary, [Step("", relations)])


def _primed(name: str) -> str:
    return f"{Label(name).latex}'(t)"
