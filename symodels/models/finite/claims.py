"""Teng, Chang, Dye and Hung (2002), "An optimal replenishment policy for deteriorating items
with time-varying demand and partial backlogging": its formulas and its example."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from symodels.models.finite import FiniteHorizon, rows, theorems
from symodels.models.finite.notation import (
    BASE,
    REGION,
    H,
    beta,
    c_f,
    c_g,
    c_h,
    c_l,
    c_s,
    c_v,
    derivation,
    marginal,
    p,
    s0,
    s1,
    t1,
    t2,
    theta,
    waiting,
)
from symodels.models.ramp import COPY, f, over
from symodels.proofs.claims import Check, Claim
from symodels.proofs.convexity import Convex, Positive
from symodels.proofs.identities import Condition, Identity
from symodels.proofs.pages import Page, by_case
from symodels.proofs.tables import Figures, Printed, PrintedTable, read
from symodels.proofs.verdict import Verdict
from symodels.symbolic.calculus import diff
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import substitute
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Label, partial


def _cycle() -> Iterator[Claim]:
    cycle = FiniteHorizon.declare(FiniteHorizon.notation().inputs)
    stock, short = cycle.phases["stock"], cycle.phases["shortage"]
    held = over(t1, s1, lambda x: (sp.exp(theta * (x - t1)) - 1) * f(x))
    owed = over(s0, t1, lambda x: (t1 - x) * beta(t1 - x) * f(x))
    check = Identity(Label("I_i"), held / theta, stock.integral(level), REGION)
    yield Claim("eq-3", "The time-weighted inventory of a cycle.", [check])
    check = Identity(Label("S_i"), owed, -short.integral(level), REGION)
    yield Claim("eq-6", "The time-weighted backorders of a cycle.", [check])

    sold = over(s0, t1, lambda x: beta(t1 - x) * f(x)) + over(t1, s1, f)
    lost = over(s0, t1, lambda x: (1 - beta(t1 - x)) * f(x))
    profit = (p - c_v) * sold - (c_h / theta + c_v) * held - c_f - c_s * owed - c_g * lost
    cost = lower(cycle.objective).xreplace({c_l: p + c_g})
    name = Label("TP_i")
    statement = (
        "Profit, Eq. (12), and the derived cost add up to the price times the demand, in each "
        "cycle and so over the horizon."
    )
    yield Claim(
        "eq-13", statement, [Identity(name, profit, p * lower(over(s0, s1, f)) - cost, REGION)]
    )


def _conditions() -> Iterator[Claim]:
    in_order, in_stockout, _ = derivation.declaration.gradient
    unit, wait = c_h + theta * c_v, t2 - s1

    def eq_14(first: sp.Symbol) -> Condition:
        left = unit / theta * (sp.exp(theta * (s1 - t1)) - 1)
        right = (first - c_l + c_s * wait) * beta(wait) + c_l - c_v
        region = REGION.solving([in_stockout], [s1])
        return Condition(partial("TC", s1), sp.Eq(left, right, evaluate=False), in_stockout, region)

    statement = "The first-order condition in the stock-out time."
    note = f"Its bracket starts c_l - c_l {COPY}, and is read as c_v - c_l, as in Eq. (A.1)."
    yield Claim("eq-14", statement, [eq_14(c_v)], note)

    left = over(s0, t1, lambda x: marginal(t1 - x) * f(x))
    right = unit * over(t1, s1, lambda x: sp.exp(theta * (x - t1)) * f(x))
    region = REGION.solving([in_order], [t1])
    check = Condition(partial("TC", t1), sp.Eq(left, right, evaluate=False), in_order, region)
    yield Claim("eq-15", "The first-order condition in the order time.", [check])

    # F is the part of the derived condition that depends on the next order time.
    derived = diff(-in_stockout / f(s1), t2)
    name = Label("F'(t_{i+1})", "F'(t_{i+1})")
    region = waiting(REGION, wait).assuming(t2 < H)
    checks: list[Check] = [
        Identity(name, marginal(wait), derived, REGION),
        Positive(name, marginal(wait), region),
    ]
    yield Claim("eq-A.2", "The derivative of F, and that it is positive.", checks)


def _solutions_are_minima() -> Verdict:
    """Two solutions that are minima would have a third between them that is not."""
    cycle = lower(FiniteHorizon.declare(FiniteHorizon.notation().inputs).objective)
    times = [sp.S.Zero, *sp.symbols("t_1 s_1 t_2 s_2 t_3", real=True), H]
    cycles = (dict(zip((s0, t1, s1), times[i : i + 3], strict=True)) for i in (0, 2, 4))
    model = Declaration({}, sp.Add(*(substitute(cycle, at) for at in cycles)), tuple(times[1:-1]))
    height, width, peak = sp.symbols("a c m", positive=True)
    region = replace(
        BASE,
        ranges={**BASE.ranges, height: (50, 500), width: (0.02, 0.5), peak: (0.1, 4)},
        families={**BASE.families, f(t): height * sp.exp(-width * (t - peak) ** 2)},
    )
    region = region.ordered(times, 0.45).solving(model.gradient, model.decisions)
    found = Convex(model.hessian, model.decisions, region).search(limit=300)
    what = "With 3 orders, the Hessian was checked at solutions reached from random starts."
    return replace(found, summary=f"{found.summary} {what}")


_TABLE = """
    order 1: 0.1719 0.8605
    order 2: 0.9699 1.4770
    order 3: 1.5565 1.9564
    order 4: 2.0187 2.3481
    order 5: 2.3991 2.6788
    order 6: 2.7221 2.9649
    order 7: 3.0023 3.2168
    order 8: 3.2498 3.4417
    order 9: 3.4712 3.6448
    order 10: 3.6715 3.8299
    order 11: 3.8542 4.0000
"""


def _schedule(_: Printed) -> Figures:
    schedule = FiniteHorizon.example("finite-example1").solve().rows
    return {f"order {i}": row for i, row in enumerate(schedule, 1)}


def _costs(printed: Printed) -> Figures:
    problem = FiniteHorizon.example("finite-example1")
    return {
        row: {"cost": problem.replace(orders=int(row.split()[0])).solve().cost} for row in printed
    }


def claims() -> Iterator[Claim]:
    yield from _cycle()
    yield from _conditions()
    yield from theorems.claims(_solutions_are_minima, rows.exchange())
    yield from rows.claims()
    table = PrintedTable(read(("order_time", "stockout"), _TABLE), _schedule)
    yield Claim("table-1", "The optimal schedule of Example 1.", [table])
    for orders, cost in ((10, "30842.12"), (11, "30777.66"), (12, "30782.50")):
        table = PrintedTable({f"{orders} orders": {"cost": cost}}, _costs)
        yield Claim(f"cost-{orders}", f"TC({orders}) = {cost} in Example 1.", [table])


PAGE = Page(
    'Teng, Chang, Dye and Hung (2002), "An optimal replenishment policy for deteriorating '
    'items with time-varying demand and partial backlogging"',
    {},
    sections=lambda labels: by_case(FiniteHorizon.derive_general, labels),
)
