"""Ribeiro and Lourenço, "Multi-Period Vendor Managed Inventory Systems"."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.models.ramp import COPY
from symodels.models.vmi import VMI
from symodels.models.vmi.derivation import ClosedForms
from symodels.models.vmi.formulation import h, s, u
from symodels.numeric import precise
from symodels.proofs.claims import Check, Claim
from symodels.proofs.identities import Identity
from symodels.proofs.pages import Page
from symodels.proofs.points import draw
from symodels.proofs.region import Region
from symodels.proofs.search import SEED
from symodels.proofs.verdict import Step, Verdict
from symodels.symbolic.document import Section
from symodels.symbolic.nodes import slope
from symodels.symbolic.printing import Label

_DAYS = 5
_PLANS, _RUNS, _ERRORS = 12, 100_000, 4


def _closed_forms(rates: str, days: int) -> ClosedForms:
    derivation = VMI.derive_general(rates, days=days)
    assert isinstance(derivation, ClosedForms)
    return derivation


def _printed(day: int, a: sp.Expr, w: tuple[sp.Symbol, ...]) -> sp.Expr:
    """Appendix 1, in the day's own rate."""
    z = u + w[0]
    if day == 0:
        return sp.exp(-a * z) * (s + h) / a + h * (a * z - 1) / a
    if day == 1:
        return (
            ((a * z + 1) / a * h + (a * z + 1) / a * s) * sp.exp(-a * (z + w[1]))
            + h / a * sp.exp(-a * z)
            + (a * w[1] + a * z - 2) / a * h
        )
    factor = (2 + a**2 * z**2 + 2 * a**2 * w[1] * z + 2 * a * z + 2 * a * w[1]) / (2 * a)
    return (
        (1 + a * z) / a * h * sp.exp(-a * (z + w[1]))
        + sp.exp(-a * z) / a * h
        + (factor * h + factor * s) * sp.exp(-a * (z + w[1] + w[2]))
        + (a * (z + w[1] + w[2]) - 3) / a * h
    )


def _formulas() -> Iterator[Claim]:
    for rates, day in (("equal", 0), ("distinct", 0), ("equal", 1), ("distinct", 1), ("equal", 2)):
        derived = _closed_forms(rates, 3)
        ranges = dict.fromkeys(derived.rates, (0.01, 0.1)) | {h: (0.5, 2), s: (2, 10)}
        region = Region(ranges | dict.fromkeys((u, *derived.decisions), (5, 100)))
        printed = _printed(day, derived.rates[day], derived.decisions)
        yield Claim(
            f"day-{day}-{rates}",
            f"Appendix 1: the expected cost of day {day}, when the days' rates are {rates}.",
            [Identity(Label(f"I_{day}"), printed, derived.day_costs[day], region)],
            f"It has w_0^2 for w_2 {COPY}." * (day == 2),
        )


def is_convex(expr: sp.Expr, decisions: tuple[sp.Symbol, ...]) -> bool:
    """Whether sums, positive multiples and maxima build the expression from linear ones."""
    slopes = [slope(expr, x) for x in decisions]
    if all(k is not None and not k.has(*decisions) for k in slopes):
        return True
    if expr.is_Add or isinstance(expr, sp.Max):
        return all(is_convex(arg, decisions) for arg in expr.args)
    constant, rest = expr.as_independent(*decisions, as_Add=False)
    return bool(constant != 1 and constant.is_nonnegative) and is_convex(rest, decisions)


def _convexity() -> Claim:
    """By induction over one general day of the model's stock recursion."""
    derivation = _closed_forms("equal", 1)
    (w,), (first, step) = derivation.decisions, derivation.odes
    (demand,) = step.rhs.free_symbols - {w, first.lhs}
    stock, left = first.lhs, first.lhs + w - demand
    cost = h * sp.Max(0, left, evaluate=False) + s * sp.Max(0, -left, evaluate=False)
    form = h * step.lhs + s * (demand - w + step.lhs - stock)

    def composed() -> Verdict:
        rising = all(slope(arg, stock) in (0, 1) for arg in step.rhs.args)
        if not (rising and is_convex(step.rhs, (stock, w))):
            return Verdict("undecided", "The rules of composition do not show convexity.")
        summary = (
            "A day's closing stock is a maximum of linear functions that do not fall with its "
            "opening stock, so by induction each is convex in all the deliveries. Summed over the "
            "days, the stocks that s multiplies cancel but for the first and the last. That leaves "
            "positive multiples of closing stocks and a linear part: convex for each run of "
            "demands, and so in the mean."
        )
        return Verdict("proved", summary, [Step("Any day's closing stock is:", [step])])

    identity = Identity(Label("C"), form, cost, Region(), {step.lhs: step.rhs}, "Stated")
    statement = (
        "The expected holding and stock-out cost is convex in the deliveries, for any number of "
        "days and any distribution of demand, without spoilage or fixed delivery costs. C is the "
        f"cost of any one day, whose demand is {demand}."
    )
    checks: list[Check] = [identity, composed]
    return Claim("convexity", statement, checks, ours=True)


@dataclass(frozen=True, eq=False)
class Simulated:
    """A formula for the week's cost lies within a few standard errors of simulated weeks."""

    printed: sp.Expr
    derivation: ClosedForms

    def __call__(self) -> Verdict:
        random, w = np.random.RandomState(SEED), self.derivation.decisions
        for i in range(_PLANS):
            rates = dict.fromkeys(self.derivation.rates)
            means = dict(zip(rates, draw(random, (20, 80), len(rates)).tolist(), strict=True))
            stock, *plan = draw(random, (10, 90), 1 + _DAYS).tolist()
            days = [means[rate] for rate in self.derivation.rates]
            if len({*days}) < len(rates):
                days = [mean + 0.01 * p for p, mean in enumerate(days)]
            problem = VMI(mean_demand=days, initial_stock=stock, holding_cost=1, stockout_cost=5)
            simulation = problem.simulate(plan, runs=_RUNS, seed=i)
            with precise.working(50):
                values = {
                    str(a): 1 / mp.mpf(m) for a, m in zip(self.derivation.rates, days, strict=True)
                }
                values |= {"h": 1, "s": 5, "u": stock, **dict(zip(map(str, w), plan, strict=True))}
                cost = float(precise.evaluate(self.printed, values))
            if abs(cost - simulation.cost) > _ERRORS * simulation.standard_error:
                summary = (
                    f"With means {days}, stock {stock:g} and deliveries {plan}, the formula gives "
                    f"{cost:.1f} and simulation {simulation.cost:.1f}, over {_ERRORS} standard "
                    "errors away. Simulation alone refutes nothing."
                )
                return Verdict("undecided", summary)
        summary = (
            f"For each of {_PLANS} plans (seed {SEED}) the formula is within {_ERRORS} standard "
            f"errors of {_RUNS:,} simulated weeks, with means in [20, 80], stock and deliveries in "
            "[10, 90], h = 1 and s = 5."
        )
        return Verdict("supported", summary, details={"points": _PLANS})


def claims() -> Iterator[Claim]:
    yield from _formulas()
    yield _convexity()
    for rates in ("equal", "distinct"):
        derivation = _closed_forms(rates, _DAYS)
        statement = (
            f"The derived cost of {_DAYS} days agrees with simulation, for {rates} rates. "
            "Appendix 2 makes the same comparison for the paper's own formula."
        )
        checks: list[Check] = [Simulated(derivation.cost, derivation)]
        yield Claim(f"simulation-{rates}", statement, checks, ours=True)


def _sections(labels: Iterable[str]) -> tuple[list[Section], dict[str, list[Section]]]:
    cases = {label: VMI.derive_general(label, days=3).sections() for label in labels}
    first, second = cases.values()
    symbols = second[0]._replace(lines=[])
    return [symbols, *(a for a, b in zip(first, second, strict=True) if a == b)], cases


PAGE = Page(
    'Ribeiro and Lourenço, "Multi-Period Vendor Managed Inventory Systems"',
    {"equal": "Equal rates", "distinct": "Distinct rates"},
    _sections,
    "3 days are shown; `symodels derive vmi` gives all five.",
)
