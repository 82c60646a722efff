"""Abdul and Murata, "Production lot size models for perishable seasonal products"."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

import sympy as sp

from symodels.core.notation import GAMMA, MU
from symodels.models.ramp import COPY, DEMAND, RAMP, Piece, Rate, g, h, over, plateau, stock
from symodels.models.seasonal import SeasonalEPQ
from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Rule
from symodels.proofs.claims import Claim
from symodels.proofs.convexity import Convex
from symodels.proofs.identities import Condition, Identity, Levels, stretches
from symodels.proofs.pages import Page, by_case
from symodels.proofs.tables import Figures, Printed, PrintedTable, read, varied
from symodels.proofs.verdict import Verdict
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import free, substitute
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Label, partial

_general = SeasonalEPQ.derive_general()
t1, T, K, theta = (
    _general.symbols[n] for n in ("production_stop", "horizon", "production", "decay")
)
_COSTS = A_s, C_h, C_D = tuple(_general.symbols[f"{n}_cost"] for n in ("setup", "holding", "decay"))
beta = sp.Symbol("beta", positive=True)
F1, F2 = Label("F_1"), Label("F_2")
_RANGES = {theta: (0.02, 0.3), K: (400, 700), beta: (1.2, 2), A_s: (20, 200)}
_REGION = replace(DEMAND, ranges={**DEMAND.ranges, **_RANGES})


def _model(letter: str, number: int, rate: sp.Expr, surplus: Rate) -> Iterator[Claim]:
    """Model A or B. `rate` is production on the plateau; `surplus` is its excess over demand."""
    derivation = SeasonalEPQ.derive_general(letter)
    assert derivation.case
    model, region = derivation.declaration, _REGION.ordered(derivation.case.order, 1.5)
    stationary = region.solving(model.conditions, [t1])
    held = sum(lower(phase.integral(level)) for phase in model.phases.values())
    slope = diff(derivation.case.resolve(held), t1)

    def rising(x: sp.Expr) -> sp.Expr:
        return surplus(g(x))

    def steady(_: sp.Expr) -> sp.Expr:
        return surplus(g(MU))

    pieces: list[list[Piece]] = [
        [(0, t, rising)],
        [(MU, t, steady), (0, MU, rising)],
        [(t, GAMMA, plateau), (GAMMA, T, h)],
        [(t, T, h)],
    ]
    levels = Levels(
        [stock(lambda x: theta * x, t, *parts) for parts in pieces],
        [f"I_{i}" for i in range(1, 5)],
        stretches(derivation.general, derivation.case),
        region,
    )
    yield Claim(
        "eq-2" if letter == "A" else "eq-10",
        f"Model {letter}: the levels satisfy their ODEs and boundary values.",
        [levels],
        f"The limits of one integral are swapped {COPY}; Eq. (4) is followed." * (letter == "A"),
    )

    # Model B keeps the factor beta - 1 outside F_1.
    share, inside = (sp.S.One, rising) if letter == "A" else (beta - 1, g)
    where = {
        F1: over(0, MU, lambda x: sp.exp(theta * x) * inside(x)),
        F2: over(GAMMA, T, lambda x: sp.exp(theta * x) * h(x)),
    }
    back = sp.exp(-theta * t1)
    before = steady(t1) / theta * (1 - sp.exp(theta * (MU - t1))) + share * back * F1
    after = back * F2 + g(MU) / theta * (sp.exp(theta * (GAMMA - t1)) - 1)
    yield Claim(
        f"eq-{letter}2",
        f"Model {letter}: the derivative of the stock held.",
        [Identity(partial("I_I", t1), before - after, slope, region, where)],
        f"F_1 has P for K {COPY}." * (letter == "A"),
    )
    condition = sp.Eq(before, after, evaluate=False)
    yield Claim(
        f"eq-{letter}3",
        f"Model {letter}: the first-order condition.",
        [Condition(partial("TC", t1), condition, model.gradient[0], stationary, where)],
    )
    bend = (
        steady(t1) * sp.exp(theta * (MU - t1))
        + theta * back * (F2 - share * F1)
        + g(MU) * sp.exp(theta * (GAMMA - t1))
    )
    yield Claim(
        f"eq-{letter}5",
        f"Model {letter}: the second derivative of the stock held.",
        [Identity(partial("I_I", t1, t1), bend, diff(slope, t1), region, where)],
    )
    printed = (C_h + theta * C_D) / T * rate
    yield Claim(
        f"eq-{letter}6",
        f"Model {letter}: the second derivative of the cost at a stationary point.",
        [Identity(partial("TC", t1, t1), printed, model.hessian[0][0], stationary)],
    )

    best = sp.Symbol("t_opt", real=True)
    anywhere = _REGION.ordered([sp.S.Zero, MU, best, GAMMA, T], 1.5)
    anywhere = anywhere.solving([substitute(model.conditions[0], {t1: best})], [best])
    yield Claim(
        f"theorem-{number}",
        f"Model {letter}: the cost is strictly convex for all t_1 >= 0, given that it has a "
        "stationary point t_opt.",
        [Convex(model.hessian, [t1], anywhere, strict=True)],
    )
    yield Claim(
        f"theorem-{number}-local",
        f"Model {letter}: the second derivative is positive at a stationary point.",
        [Convex(model.hessian, [t1], stationary, strict=True)],
        ours=True,
    )


def _run_time() -> Claim:
    model = _general.declaration
    making, using = model.phases.values()
    sides = {Label("I_a"): making.at(t1), Label("I_b"): using.at(t1)}
    region = _REGION.ordered([sp.S.Zero, t1, T], 3).solving(model.conditions, [t1])
    condition = sp.Eq(*sides, evaluate=False)

    def holds_no_cost() -> Verdict:
        if free(lower(sp.Add(*sides.values()))).isdisjoint(_COSTS):
            return Verdict("proved", "Neither level holds a cost.")
        return Verdict("undecided", "The levels hold a cost.")

    statement = (
        "No cost affects the run time: for any demand, the first-order condition says that the "
        "levels I_a before the stop and I_b after it are equal."
    )
    check = Condition(partial("TC", t1), condition, model.gradient[0], region, sides)
    return Claim("run-time", statement, [check, holds_no_cost])


_TABLE_1 = """
    Model A: 9.279 1623.8 189.105
    Model B: 9.429 1591.7 165.061
"""
_TABLE_2 = """
    decay -25%: -11.93 -3.17
    decay -50%: -25.58 -6.73
    decay +25%: 10.33 2.80
    decay +50%: 19.22 5.24
    setup_cost -25%: -0.83 0.00
    setup_cost -50%: -1.65 0.00
    setup_cost +25%: 0.83 0.00
    setup_cost +50%: 1.65 0.00
    gamma -25%: -1.19 1.74
    gamma -50%: -12.15 5.81
    gamma +25%: 3.19 2.43
    gamma +50%: 21.52 11.04
    production -25%: -65.43 -10.16
    production -50%: -157.90 -24.52
    production +25%: 49.19 7.64
    production +50%: 87.69 13.61
"""


def _optimum(problem: SeasonalEPQ) -> dict[str, float] | None:
    result = problem.solve()
    return result.rows[0] | {"cost": result.cost} if result.rows else None


def _examples(printed: Printed) -> Figures:
    return {
        row: _optimum(SeasonalEPQ.example(f"seasonal-model-{row[-1].lower()}")) or {}
        for row in printed
    }


@cache
def _kernel(*exprs: sp.Expr) -> Kernel:
    return Kernel(exprs)


def _steady_optimum(problem: SeasonalEPQ) -> dict[str, float]:
    """By the steady-phase formulas, wherever their stationary point falls."""
    from scipy.optimize import brentq

    derivation = SeasonalEPQ.example("seasonal-model-a").derive("steady")
    model = derivation.concrete()
    kernel = _kernel(model.gradient[0], model.value, lower(model.outputs["quantity"]))
    values = {x.name: float(value) for x, value in derivation.values.items()} | {
        **problem.parameters
    }
    values |= {
        x.name: getattr(problem, key)
        for key, x in derivation.symbols.items()
        if x in derivation.values
    }

    def at(stop: float) -> list[float]:
        return list(kernel(values | {t1.name: stop}, Rule(2)).tolist())

    _, cost, quantity = at(brentq(lambda stop: at(stop)[0], 0, 3 * problem.horizon, xtol=1e-13))
    return {"cost": cost, "quantity": quantity}


def _changes(printed: Printed, steady: bool = False) -> Figures:
    solve = _steady_optimum if steady else _optimum
    problem = SeasonalEPQ.example("seasonal-model-a")
    base, found = solve(problem), dict[str, Mapping[str, float | str]]()
    assert base
    for row, cells in printed.items():
        best = solve(varied(problem, row))
        found[row] = {c: 100 * (best[c] / base[c] - 1) if best else "infeasible" for c in cells}
    return found


def claims() -> Iterator[Claim]:
    yield from _model("A", 1, K, lambda demand: K - demand)
    yield from _model("B", 2, beta * g(MU), lambda demand: (beta - 1) * demand)
    yield _run_time()
    table = PrintedTable(read(("production_stop", "quantity", "cost"), _TABLE_1), _examples)
    yield Claim("table-1", "The optima of Examples 1 and 2.", [table])
    table = PrintedTable(
        read(("cost", "quantity"), _TABLE_2),
        _changes,
        lambda printed: _changes(printed, steady=True),
        "with the steady-phase formulas even where the stop or gamma lies outside their range",
        causes=[{"cause": "local-optimum"}],
    )
    yield Claim("table-2", "The sensitivity of Model A, as changes in percent.", [table])


PAGE = Page(
    'Abdul and Murata, "Production lot size models for perishable seasonal products"',
    {
        "A": "Model A: constant production, stopping in the steady phase",
        "B": "Model B: production in proportion to demand, stopping in the steady phase",
        "growth": "Stopping while demand grows",
        "decline": "Stopping while demand declines",
    },
    sections=lambda labels: by_case(SeasonalEPQ.derive_general, labels),
    demand=RAMP,
)
