"""Abdul and Murata (2011), "An inventory model for deteriorating items with varying demand
pattern and unknown time horizon": its formulas and theorems."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import sympy as sp

from symodels.core.notation import GAMMA, MU
from symodels.models.ramp import (
    COPY,
    DEMAND,
    RAMP,
    Piece,
    Rate,
    f,
    g,
    h,
    over,
    plateau,
    stock,
    total,
    u,
    zero,
)
from symodels.models.rolling import RollingEOQ, tables
from symodels.proofs.claims import Claim
from symodels.proofs.convexity import Convex
from symodels.proofs.identities import Condition, Identity, Levels, stretches
from symodels.proofs.pages import Page, by_case
from symodels.proofs.region import Region
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import substitute
from symodels.symbolic.phase import t
from symodels.symbolic.printing import Label, partial, text

_symbols = RollingEOQ.derive_general().symbols
t0, s, t1 = (_symbols[name] for name in ("start", "stockout", "end"))
S, H, P, G, theta = (
    _symbols[name]
    for name in ("order_cost", "holding_cost", "decay_cost", "shortage_cost", "decay")
)
TC, k = Label("TC"), Label("k")
K = {k: (P * theta + H) / G}
T, E = t1 - t0, sp.exp(theta * (s - t0))


class _Case:
    """One case as the product derives it."""

    def __init__(self, number: int) -> None:
        self.derivation = RollingEOQ.derive_general(number)
        self.order = self.derivation.case.order if self.derivation.case else [t0, s, t1]
        costs = {S: (20, 300), H: (0.5, 5), P: (1, 10), G: (5, 30), theta: (0.01, 0.3)}
        self.region = replace(DEMAND, ranges={**DEMAND.ranges, **costs}).ordered(self.order, 0.3)
        self.model = self.derivation.declaration

    @cached_property
    def stationary(self) -> Region:
        return self.region.solving(self.model.conditions, (s, t1))


_case = cache(_Case)


def _stock(at: sp.Expr, *pieces: Piece) -> sp.Expr:
    return stock(lambda x: theta * x, at, *pieces)


#: By case: the equation's number, the stock levels and the shortage levels.
_LEVELS = {
    1: (2, [[(t, s, f)]], [[(s, t, f)]]),
    2: (8, [[(t, s, g)]], [[(s, t, g)], [(MU, t, plateau), (s, MU, g)]]),
    3: (13, [[(t, MU, g), (MU, s, plateau)], [(t, s, plateau)]], [[(s, t, plateau)]]),
    4: (18, [[(t, s, plateau)]], [[(s, t, plateau)], [(GAMMA, t, h), (s, GAMMA, plateau)]]),
    5: (23, [[(t, GAMMA, plateau), (GAMMA, s, h)], [(t, s, h)]], [[(s, t, h)]]),
    6: (
        28,
        [[(t, s, g)]],
        [
            [(s, t, g)],
            [(MU, t, plateau), (s, MU, g)],
            [(GAMMA, t, h), (MU, GAMMA, plateau), (s, MU, g)],
        ],
    ),
    7: (
        33,
        [[(t, MU, g), (MU, s, plateau)], [(t, s, plateau)]],
        [[(s, t, plateau)], [(GAMMA, t, h), (s, GAMMA, plateau)]],
    ),
    8: (
        38,
        [
            [(t, MU, g), (MU, GAMMA, plateau), (GAMMA, s, h)],
            [(t, GAMMA, plateau), (GAMMA, s, h)],
            [(t, s, h)],
        ],
        [[(s, t, h)]],
    ),
}
#: By case: the number of the first-order conditions, and the backlog in the second of them.
_CONDITIONS = {
    1: (5, [(s, t1, f)]),
    2: (10, [(s, MU, g), (MU, t1, plateau)]),
    3: (15, [(s, t1, plateau)]),
    4: (20, [(GAMMA, t1, h), (s, GAMMA, plateau)]),
    5: (25, [(s, t1, h)]),
    6: (30, [(MU, GAMMA, plateau), (s, MU, g), (GAMMA, t1, h)]),
    7: (35, [(GAMMA, t1, h), (s, GAMMA, plateau)]),
    8: (40, [(s, t1, h)]),
}
#: By case: the claim's id, and the ratio of demands that must exceed 1/(k E + 1).
_THEOREMS = {
    1: ("theorem-1", f(t1) / f(s)),
    2: ("theorem-2", None),
    4: ("theorem-3", h(t1) / h(GAMMA)),
    6: ("theorem-4", h(t1) / g(s)),
    3: ("case-3-convex", None),
    5: ("case-5-convex", h(t1) / h(s)),
    7: ("case-7-convex", h(t1) / h(GAMMA)),
    8: ("case-8-convex", h(t1) / h(s)),
}


def _formulation(number: int) -> Iterator[Claim]:
    case = _case(number)
    label, stocks, shortages = _LEVELS[number]
    printed = [*(_stock(t, *pieces) for pieces in stocks), *(total(*p) for p in shortages)]
    levels = Levels(
        printed,
        [f"I_{i + 1}" for i in range(len(printed))],
        stretches(case.derivation.general, case.derivation.case),
        case.region,
        [1] * len(stocks) + [-1] * len(shortages),
    )
    statement = f"Case {number}: the levels satisfy their ODEs and boundary values."
    yield Claim(f"eq-{label}", statement, [levels])

    label, owed = _CONDITIONS[number]
    sides = ((P + H / theta) * (E - 1) + G * (s - t1), G * total(*owed) - TC)
    checks = [
        Condition(partial("TC", x), zero(side), slope, case.stationary, {TC: case.model.value})
        for x, side, slope in zip((s, t1), sides, case.model.gradient, strict=True)
    ]
    yield Claim(f"eq-{label}", f"Case {number}: the first-order conditions.", checks)


def _slopes_in_end() -> dict[int, sp.Expr]:
    """Eq. (A.2), (B.2), (C.2) and (D.2)."""
    unit = P * theta + H

    def held(rate: Rate) -> sp.Expr:
        return over(t0, s, lambda v: _stock(v, (v, s, rate)), u)

    def owed(lo: sp.Expr, hi: sp.Expr, rate: Rate, *before: Piece) -> sp.Expr:
        return over(lo, hi, lambda v: total((lo, v, rate), *before), u)

    def weighted(lo: sp.Expr, hi: sp.Expr, rate: Rate) -> sp.Expr:
        return over(lo, hi, lambda x: (x - t0) * rate(x))

    decayed = over(t0, s, lambda x: (sp.exp(theta * (x - t0)) - 1) * f(x))
    short_4 = owed(s, GAMMA, plateau) + owed(GAMMA, t1, h, (s, GAMMA, plateau))
    short_6 = (
        owed(s, MU, g)
        + owed(MU, GAMMA, plateau, (s, MU, g))
        + owed(GAMMA, t1, h, (MU, GAMMA, plateau), (s, MU, g))
    )
    return {
        1: G * weighted(s, t1, f) - unit / theta * decayed - S,
        2: G * (weighted(s, MU, g) + weighted(MU, t1, plateau)) - (S + unit * held(g)),
        4: T * G * total(*_CONDITIONS[4][1]) - (S + unit * held(plateau) + G * short_4),
        6: T * G * total(*_CONDITIONS[6][1]) - (S + unit * held(g) + G * short_6),
    }


def _appendices() -> Iterator[Claim]:
    unit, slopes = P * theta + H, _slopes_in_end()
    # The case, the demands at the stock-out and at the end, and the printed determinant.
    appendices = {
        "A": (1, f(s), f(t1), (G * f(s) / T) ** 2 * (f(t1) / f(s) * (k * E + 1) - 1)),
        "B": (2, g(s), g(MU), G * g(s) / T**2 * (g(MU) * unit * E + G * (g(MU) - g(s)))),
        "C": (4, g(MU), h(t1), (G * g(MU) / T) ** 2 * ((k * E + 1) * h(t1) / g(MU) - 1)),
        "D": (6, g(s), h(t1), (G * g(s) / T) ** 2 * (h(t1) / g(s) * (k * E + 1) - 1)),
    }
    for letter, (number, out, end, det) in appendices.items():
        case = _case(number)
        first = (out / T * (unit / theta * (E - 1) - G * (t1 - s)), slopes[number] / T**2)
        for i, x in enumerate((s, t1)):
            check = Identity(partial("TC", x), first[i], case.model.gradient[i], case.region)
            yield Claim(f"eq-{letter}.{i + 1}", f"Case {number}: the derivative in {x}.", [check])

        (ss, st), (_, tt) = case.model.hessian_with(case.model.value, [0, 0])
        seconds = [
            Identity(partial("TC", s, s), out / T * (unit * E + G), ss, case.stationary),
            Identity(partial("TC", t1, t1), G * end / T, tt, case.stationary),
            Identity(partial("TC", s, t1), -G * out / T, st, case.stationary),
        ]
        statement = f"Case {number}: the second derivatives at a stationary point."
        if letter == "A":
            note = f"Its number is missing {COPY}."
            yield Claim("eq-A.3", statement.replace("ives", f"ive in {s}"), seconds[:1], note)
            yield Claim("eq-A.4", statement.replace("the second", "the other second"), seconds[1:])
        else:
            yield Claim("eq-B.3" if letter == "B" else f"hessian-{letter}", statement, seconds)
        name = Label("det", r"\det")
        yield Claim(
            f"eq-{letter}.{ {'A': 5, 'B': 4}.get(letter, 3) }",
            f"Case {number}: the Hessian's determinant at a stationary point.",
            [Identity(name, det, ss * tt - st**2, case.stationary, K)],
        )


def _example_3(region: Region) -> Region:
    """The first cycle of Example 3, up to the end of the plateau."""
    numbers = {S: 200, P: 3, H: 2, G: 50, theta: 0.02, MU: 2, GAMMA: 4, t0: 0}
    ranges = {x: (value, value) for x, value in numbers.items()} | {s: (0, 4), t1: (2, 4)}
    return replace(region, ranges=ranges, families={g(t): 100 + 50 * t})


def _steep(region: Region) -> Region:
    """Cheap orders and long cycles, over which the rise of demand matters most."""
    longer = {x: (5 * region.ranges[x][0], 5 * region.ranges[x][1]) for x in (t0, s, t1, MU, GAMMA)}
    return replace(region, ranges={**region.ranges, **longer, S: (1, 300)})


def _convexity(number: int) -> Iterator[Claim]:
    case, (name, ratio) = _case(number), _THEOREMS[number]
    hypotheses = [g(s) <= g(MU)] * (number == 2)
    condition = ""
    if ratio is not None:
        hypotheses = [sp.Gt(ratio, 1 / (K[k] * E + 1), evaluate=False)]
        condition = f", if {text(ratio)} > 1/(k*{text(E)} + 1) at the optimum (s_opt, t_opt)"

    # The hypothesis speaks of the optimum, so a counterexample needs one besides its own point.
    best = {s: sp.Symbol("s_opt", real=True), t1: sp.Symbol("t_opt", real=True)}
    region = case.region.ordered([best.get(time, time) for time in case.order], 0.3)
    region = region.assuming(*hypotheses, *(r.xreplace(best) for r in hypotheses))
    region = region.solving(
        [substitute(lower(zero), best) for zero in case.model.conditions], list(best.values())
    )
    statement = f"Case {number}: the cost is convex for all {s}, {t1} > 0{condition}."
    with_optimum = Convex(case.model.hessian, (s, t1), region)
    if ratio is None:
        # With no hypothesis to meet, any numbers will do, and the paper's own come first.
        regions = [_example_3(case.region)] * (number == 2) + [_steep(case.region)]
        yield Claim(name, statement, [replace(with_optimum, region=r) for r in regions])
        statement = f"{statement[:-1]}, if its optimum (s_opt, t_opt) lies within the case."
        yield Claim(f"{name}-interior", statement, [with_optimum], ours=True)
    else:
        yield Claim(name, statement, [with_optimum])

    hessian = case.model.hessian_with(case.model.value, [0, 0])
    local = Convex(hessian, (s, t1), case.stationary.assuming(*hypotheses), strict=True)
    statement = f"Case {number}: the Hessian is positive definite at a stationary point"
    yield Claim(
        f"{name}-local",
        f"{statement}{condition.replace('at the optimum (s_opt, t_opt)', 'there')}.",
        [local],
        ours=True,
    )


def claims() -> Iterator[Claim]:
    for number in _LEVELS:
        yield from _formulation(number)
    yield from _appendices()
    for number in _THEOREMS:
        yield from _convexity(number)
    yield from tables.claims()


PAGE = Page(
    'Abdul and Murata (2011), "An inventory model for deteriorating items with varying demand '
    'pattern and unknown time horizon"',
    {str(n): f"Case {n}" for n in range(2, 9)},
    remark="The paper's Case 1 is the general form. The paper counts a backlog as positive; here "
    "it is a negative level.",
    sections=lambda labels: by_case(RollingEOQ.derive_general, labels),
    demand=RAMP,
)
