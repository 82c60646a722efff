"""Abdul and Murata (2011), "Optimal production strategy for deteriorating items with varying
demand pattern under inflation": its levels and its conditions of feasibility."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from symodels.core.notation import GAMMA, MU
from symodels.models.discounted import DiscountedEPQ, tables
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
)
from symodels.proofs.claims import Check, Claim
from symodels.proofs.convexity import Positive
from symodels.proofs.identities import Identity, Levels, stretches
from symodels.proofs.pages import Page, by_case
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Label

_symbols = DiscountedEPQ.derive_general().symbols
t1, t2, t3, T, beta = (
    _symbols[name]
    for name in ("production_stop", "stockout", "production_restart", "horizon", "backlog")
)
K = _symbols["production"].func
a, b, alpha, _k = sp.symbols("a b alpha k", positive=True)
DECAY = a * b * t ** (b - 1)
_REGION = replace(
    DEMAND,
    ranges={**DEMAND.ranges, a: (0.001, 0.05), b: (2, 2), beta: (0.1, 1), _k: (500, 900)}
    | {alpha: (1.2, 6)},
    families={**DEMAND.families, K(t): _k + 10 * t},
)


def _weibull(proportional: bool = False) -> Declaration:
    k = DiscountedEPQ.notation().inputs
    k.decay = lambda *_: DECAY
    if proportional:
        k.production = lambda _, demand: alpha * demand
    return DiscountedEPQ.declare(k)


def _stock(*pieces: Piece) -> sp.Expr:
    return stock(lambda x: a * x**b, t, *pieces)


def _net(rate: Rate) -> Rate:
    return lambda x: K(x) - rate(x)


def _printed_levels() -> dict[str, tuple[int, list[sp.Expr]]]:
    """By case, the equation's number and the levels I_A to I_F."""
    first, last = _stock((0, t, _net(g))), total((T, t, _net(h)))
    on_plateau = _stock((0, MU, _net(g)), (MU, t, _net(plateau)))
    to_decline = _stock((t, GAMMA, plateau), (GAMMA, t2, h))
    out_in_decline = [_stock((t, t2, h)), beta * total((t, t2, h)), last]
    out_on_plateau = [
        _stock((t, t2, plateau)),
        beta * total((t, t2, plateau)),
        beta * total((t, GAMMA, h), (GAMMA, t2, plateau)),
        last,
    ]
    out_in_growth = [
        _stock((t, t2, g)),
        beta * total((t, t2, g)),
        beta * total((t, MU, plateau), (MU, t2, g)),
        beta * total((t, GAMMA, h), (GAMMA, MU, plateau), (MU, t2, g)),
        last,
    ]
    all_three = _stock((t, MU, g), (MU, GAMMA, plateau), (GAMMA, t2, h))
    making_late = _stock((GAMMA, t, _net(h)), (MU, GAMMA, _net(plateau)), (0, MU, _net(g)))
    return {
        "I": (6, [first, all_three, to_decline, *out_in_decline]),
        "II": (19, [first, _stock((MU, t2, plateau), (t, MU, g)), *out_on_plateau]),
        "III": (30, [first, *out_in_growth]),
        "IV": (34, [first, on_plateau, *out_on_plateau]),
        "V": (38, [first, on_plateau, to_decline, *out_in_decline]),
        "VI": (42, [first, on_plateau, making_late, *out_in_decline]),
    }


_LIMITS = f"The limits of I_F are garbled {COPY}, and are read as in Eq. (19)."
_NOTES = {
    "I": _LIMITS,
    "II": f"Eq. (16) lacks the minus sign before g(mu) {COPY}; the model's ODE has it.",
    "IV": _LIMITS,
    "V": f"This equation is garbled {COPY}, and is read as in Eq. (6) and (34).",
    "VI": _LIMITS,
}


def _levels() -> Iterator[Claim]:
    model = _weibull()
    for label, (number, printed) in _printed_levels().items():
        case = DiscountedEPQ.derive_general(label).case
        assert case
        names = [f"I_{letter}" for letter in "ABCDEF"]
        check = Levels(printed, names, stretches(model, case), _REGION.ordered(case.order, 1.0))
        statement = f"Case {label}: the levels satisfy their ODEs and boundary values."
        yield Claim(f"eq-{number}", statement, [check], _NOTES.get(label, ""))


def _balance() -> Claim:
    model = _weibull()
    making, using = list(model.phases.values())[:2]
    decayed = Label("D")
    where = {decayed: lower(making.integral(DECAY * level) + using.integral(DECAY * level))}
    region = _REGION.ordered([sp.S.Zero, t1, t2], 2).solving(model.gaps[:1], [t1])
    printed = sp.Eq(over(0, t1, K), over(0, t2, f) + decayed, evaluate=False)
    return Claim(
        "eq-47",
        "A feasible plan makes what demand and decay take until the stock-out. D is the integral "
        "of theta(t) I(t).",
        [Identity(printed.lhs, printed.rhs, printed.lhs, region, where)],
    )


def _bound() -> Claim:
    model, case = _weibull(proportional=True), DiscountedEPQ.derive_general("I").case
    assert case
    making, using = list(model.phases.values())[:2]
    order, case = case.order[:5], replace(case, places={**case.places, GAMMA: 2})
    rest = over(t1, GAMMA, lambda v: DECAY.subs(t, v) * using.at(v), u)
    decayed, early = Label("D"), over(0, MU, g)
    where = {decayed: case.resolve(lower(making.integral(DECAY * level)) + lower(rest))}
    region = _REGION.ordered(order, 1.0)
    feasible = region.solving([case.resolve(model.gaps[0])], [alpha])
    margin = alpha - 1 - (over(MU, GAMMA, plateau) + decayed) / early
    spare = (alpha * over(t1, MU, g) + case.resolve(lower(using.at(GAMMA)))) / early
    checks: list[Check] = [
        Identity(spare, margin, spare, feasible, where),
        Positive(spare, spare, region, strict=False),
    ]
    return Claim(
        "eq-49",
        "Case I is feasible only if alpha reaches the printed bound. D is the "
        "integral of theta(t) I(t) up to gamma.",
        checks,
    )


def claims() -> Iterator[Claim]:
    yield from _levels()
    yield _balance()
    yield _bound()
    yield from tables.claims()


PAGE = Page(
    'Abdul and Murata (2011), "Optimal production strategy for deteriorating items with '
    'varying demand pattern under inflation"',
    {n: f"Case {n}" for n in ("I", "II", "III", "IV", "V", "VI")} | {"single": "A single run"},
    sections=lambda labels: by_case(DiscountedEPQ.derive_general, labels),
    demand=RAMP,
)
