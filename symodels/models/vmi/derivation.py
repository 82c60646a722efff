"""The model's formulas for people to read and to compute with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import sympy as sp

from symodels.derivation.formulas import Derivation
from symodels.derivation.functions import Functions, Lambdified, read_numbers
from symodels.errors import InputError
from symodels.models.vmi import closed
from symodels.models.vmi.formulation import LEFT, h, mu, t, theta, u, z
from symodels.models.vmi.functions import Chained
from symodels.models.vmi.step import DayStep, left, lost
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.document import Line, Section
from symodels.symbolic.printing import Label

#: The closed forms at least double in length with each day. Past the paper's five days they
#: fill hundreds of pages, and are given only on request.
USUAL_CLOSED_DAYS, MAX_CLOSED_DAYS = 5, 7

#: The mean over the random stock at the start of a day.
MEAN = sp.Function("E")
#: How many of so many units last, when each has the given chance.
BINOMIAL = sp.Function("Binomial")


def deliveries(days: int) -> tuple[sp.Symbol, ...]:
    return sp.symbols(f"w_:{days}", nonnegative=True)


def equation(left: sp.Expr, right: sp.Expr | float) -> sp.Eq:
    return sp.Eq(left, right, evaluate=False)


def _lines(name: str, exprs: Sequence[sp.Expr]) -> list[Line]:
    return [Line(equation(Label(f"{name}_{p}"), expr)) for p, expr in enumerate(exprs)]


@dataclass(frozen=True, eq=False, repr=False)
class WeekDerivation(Derivation):
    """A `Derivation` over days, which count from 0 as in the paper.

    `odes` is the stock recursion. `cost` leaves out the visits, a constant for each pattern.
    """

    step: DayStep = field(kw_only=True)
    distribution: str = ""
    #: Each day's mean and standard deviation of demand; 0 for a closed day.
    demands: tuple[tuple[sp.Expr, sp.Expr], ...] = ()

    @cached_property
    def _lambdified(self) -> Lambdified:
        if not self.distribution:
            raise InputError("Python needs a density of demand. Derive a file or an example.")
        return Chained(self.step, self.distribution, self.demands, self.decisions)

    @property
    def _thinned(self) -> bool:
        return self.distribution == "poisson" and self.step.kept != 1

    @cached_property
    def _starts(self) -> list[sp.Symbol]:
        return [sp.Symbol(f"beta_{p}", nonnegative=True) for p in range(len(self.decisions) + 1)]

    @cached_property
    def odes(self) -> sp.Tuple:
        beta = self._starts
        carried = BINOMIAL(LEFT, self.step.kept) if self._thinned else self.step.day.carried
        steps = (
            equation(beta[p + 1], carried.xreplace({z: beta[p] + w, t: sp.Symbol(f"t_{p}")}))
            for p, w in enumerate(self.decisions)
        )
        return sp.Tuple(equation(beta[0], u), *steps)

    @cached_property
    def conditions(self) -> sp.Tuple:
        return sp.Tuple(*(equation(entry, 0) for entry in self.gradient))

    def _opening(self) -> list[Section]:
        note = (
            "Days count from 0. Day p starts with the stock beta_p, receives w_p and "
            "meets the demand t_p, whose density is f_p."
        )
        if self._thinned:
            note += " Each unit that is left spoils overnight with the chance theta."
        elif self.step.kept.has(theta):
            note += " Of what is left, the share theta spoils overnight."
        given = [
            Line(equation(*pair)) for pair in (*self.definitions.items(), *self.values.items())
        ]
        return [
            Section("Symbols", given, note, self.symbols),
            Section("Stock recursion", [Line(step) for step in self.odes]),
        ]

    def _calculus(self, suffix: str = "") -> list[Section]:
        w = self.decisions
        slopes = [self._partial(x) for x in w]
        pairs = combinations_with_replacement(range(len(w)), 2)
        return [
            Section(
                f"Cost{suffix}",
                [Line(equation(Label(self.name), self.cost))],
                "Each visit adds its delivery_cost. The cost is convex in "
                + ("each delivery." if self._thinned else "the deliveries."),
            ),
            Section(
                f"Gradient{suffix}",
                [Line(equation(*pair)) for pair in zip(slopes, self.gradient, strict=True)],
            ),
            Section(
                f"First-order conditions{suffix}",
                [Line(equation(slope, 0)) for slope in slopes],
                "For each day with a delivery. At a visit with none, the slope is 0 or more.",
            ),
            Section(
                f"Hessian{suffix}",
                [Line(equation(self._partial(w[i], w[j]), self.hessian[i, j])) for i, j in pairs],
            ),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class ClosedForms(WeekDerivation):
    """The closed forms under exponential demand.

    Attributes
    ----------
    rates : tuple
        Each day's symbol for one over its mean; None for a closed day.
    lost_sales, end_stocks, day_costs : tuples of expressions
        Each day's expected figures. `levels` states the end stocks as equations.
    companion : ClosedForms, optional
        Another case that is printed after this one.
    """

    rates: tuple[sp.Symbol | None, ...] = ()
    companion: ClosedForms | None = None

    @cached_property
    def _terms(self) -> list[closed.Terms]:
        days = range(1, len(self.rates) + 1)
        return [closed.lost_sales(self.step, self.rates[:n], self.decisions) for n in days]

    def _written(self, terms: closed.Terms) -> sp.Expr:
        return closed.expression(terms, u + self.decisions[0])

    def _slopes(self, days: list[closed.Terms], day: int) -> list[closed.Terms]:
        return [closed.slope(terms, self.decisions[day] if day else z) for terms in days]

    def _weighted(self, days: list[closed.Terms]) -> sp.Expr:
        """The cost of the lost sales, each of which leaves one more unit than demand would."""
        return sp.Add(
            *(
                self._form.diff(x) * self._written(d)
                for x, d in zip(self._losses, days, strict=True)
            )
        )

    @cached_property
    def _losses(self) -> list[sp.Symbol]:
        return [sp.Dummy() for _ in self.rates]

    def _stocks(self, losses: Sequence[sp.Expr]) -> list[sp.Expr]:
        """By day, the expected end stock: what was there, less the demand, plus what was lost."""
        stocks, stock = [], u
        for w, mean, missed in zip(self.decisions, self._means, losses, strict=True):
            stocks.append(stock + w - mean + missed)
            stock = self.step.kept * stocks[-1]
        return stocks

    @cached_property
    def _means(self) -> list[sp.Expr]:
        mean = self.step.memoryless[0]
        return [mean.xreplace({mu: 1 / a}) if a else sp.S.Zero for a in self.rates]

    def _costs(self, losses: Sequence[sp.Expr]) -> list[sp.Expr]:
        days = zip(self._stocks(losses), losses, self._means, strict=True)
        return [
            self.step.cost.xreplace(dict(zip((left, lost, t), day, strict=True))) for day in days
        ]

    @cached_property
    def _form(self) -> sp.Expr:
        """The week's cost, which is linear in the deliveries and the `_losses`."""
        return sp.Add(*self._costs(self._losses))

    @cached_property
    def _lossless(self) -> sp.Expr:
        return sp.collect(sp.expand(self._form.xreplace(dict.fromkeys(self._losses, 0))), h)

    @cached_property
    def lost_sales(self) -> sp.Tuple:
        return sp.Tuple(*map(self._written, self._terms))

    @cached_property
    def end_stocks(self) -> sp.Tuple:
        return sp.Tuple(*self._stocks(self.lost_sales))

    @cached_property
    def day_costs(self) -> sp.Tuple:
        costs = zip(self._costs(self._losses), self._losses, strict=True)
        known = dict(zip(self._losses, self.lost_sales, strict=True))
        return sp.Tuple(*((c.xreplace({x: 0}) + c.diff(x) * x).xreplace(known) for c, x in costs))

    @cached_property
    def levels(self) -> sp.Tuple:
        pairs = zip(self._starts[1:], self.end_stocks, strict=True)
        return sp.Tuple(*(equation(MEAN(beta), self.step.kept * stock) for beta, stock in pairs))

    @cached_property
    def cost(self) -> sp.Expr:
        return self._lossless + self._weighted(self._terms)

    @cached_property
    def gradient(self) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(
            [
                self._lossless.diff(w) + self._weighted(self._slopes(self._terms, p))
                for p, w in enumerate(self.decisions)
            ]
        )

    @cached_property
    def hessian(self) -> sp.ImmutableMatrix:
        size = len(self.rates)
        firsts, matrix = [self._slopes(self._terms, p) for p in range(size)], sp.zeros(size)
        for i, j in combinations_with_replacement(range(size), 2):
            matrix[i, j] = matrix[j, i] = self._weighted(self._slopes(firsts[j], i))
        return sp.ImmutableMatrix(matrix)

    def lambdify(self, values: Mapping[Any, Any] | None = None) -> Functions:
        """As `Derivation.lambdify`. Where the closed forms would cancel, the days are chained."""
        chained = super().lambdify(values)
        given = read_numbers({**self.values, **(values or {})}, self.names, ())
        rates = np.sort([given[a.name] for a in {*self.rates} if a])
        gap = np.min(1 - rates[:-1] / rates[1:], initial=1)
        if gap ** (len(self.rates) - 1) < 1e-7 or self.step.kept != 1:
            return chained
        return Functions(self._closed, given, self.bounds)

    @cached_property
    def _closed(self) -> Lambdified:
        return Lambdified(self.concrete())

    def concrete(self) -> Declaration:
        declaration = Declaration({}, self.cost, self.decisions)
        # These are cached properties there, and are known here in a far shorter form.
        vars(declaration).update(
            value=self.cost,
            gradient=list(self.gradient),
            conditions=list(self.gradient),
            hessian=self.hessian.tolist(),
        )
        return declaration

    def sections(self) -> list[Section]:
        if not self.companion:
            return self._opening() + self.formulas("")
        equal = self.companion.formulas(", equal rates a")
        return self._opening() + self.formulas(", distinct rates") + equal

    def formulas(self, suffix: str) -> list[Section]:
        named = [Label(f"L_{p}") for p in range(len(self.rates))]
        levels = [
            Line(equation(MEAN(beta), self.step.kept * stock))
            for beta, stock in zip(self._starts[1:], self._stocks(named), strict=True)
        ]
        caution = (
            "These divide by differences of rates, so in floats they cancel when rates are close."
        ) * (len({*self.rates} - {None}) > 1 or self.step.kept != 1)
        return [
            Section(f"Expected lost sales{suffix}", _lines("L", self.lost_sales), caution),
            Section(f"Expected stock{suffix}", levels),
            Section(f"Expected cost of each day{suffix}", _lines("I", self.day_costs)),
            *self._calculus(suffix),
        ]


def skeleton(days: int) -> Declaration:
    """A declaration that holds only the decisions, since this model has no phases."""
    return Declaration({}, Label("TC"), deliveries(days))
