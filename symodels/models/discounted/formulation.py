"""The discounted model's formulation (the paper's section 3) and the names of its cases."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from types import SimpleNamespace

import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.symbolic.cases import orderings
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.phase import Phase, level, t

TIMES = ("production_stop", "stockout", "production_restart")
SINGLE = "single"
#: The paper's numeral by the pieces of a ramp that hold the stop, stock-out and restart.
PAPER_CASES = {
    (0, 2, 2): "I",
    (0, 1, 2): "II",
    (0, 0, 2): "III",
    (1, 1, 2): "IV",
    (1, 2, 2): "V",
    (2, 2, 2): "VI",
}


def declare(k: SimpleNamespace) -> Declaration:
    """A season: produce, run the stock down, fall short, and produce again to clear the backlog.

    A single run has its stock-out and restart at the horizon, and ``k.restarts`` is then 0.
    """
    stop, stockout, restart = k.production_stop, k.stockout, k.production_restart
    demand, decay, worth = k.demand(t), k.decay(t, t), sp.exp(-k.discount * t)
    production, restarts = k.production(t, demand), getattr(k, "restarts", 1)

    making = Phase(0, stop, rate=production - demand - decay * level, start_level=0)
    using = Phase(stop, stockout, rate=-demand - decay * level, end_level=0)
    short = Phase(stockout, restart, rate=-k.backlog * demand, start_level=0)
    clearing = Phase(restart, k.horizon, rate=production - demand, end_level=0)

    def over(phases: Sequence[Phase], integrand: sp.Expr) -> sp.Expr:
        return sum(phase.integral(integrand) for phase in phases)

    parts = {
        "setup": k.setup_cost * (1 + restarts * worth.subs(t, restart)),
        "production": k.unit_cost * over([making, clearing], production * worth),
        "holding": k.holding_cost * over([making, using], level * worth),
        "shortage": -k.shortage_cost * over([short, clearing], level * worth),
        "lost_sales": k.lost_sale_cost * (1 - k.backlog) * short.integral(demand * worth),
    }
    sold = over([making, using, clearing], demand) + k.backlog * short.integral(demand)
    return Declaration(
        phases={"production": making, "depletion": using, "shortage": short, "recovery": clearing},
        objective=sum(parts.values()),
        decisions=(stop, stockout, restart),
        constraints=(
            sp.Eq(making.at(stop), using.at(stop), evaluate=False),
            sp.Eq(clearing.at(restart), short.at(restart), evaluate=False),
        ),
        parts=parts,
        outputs={
            "quantity": over([making, clearing], production),
            "used": sold + over([making, using], decay * level),
        },
    )


def single_run(
    declare: Callable[[SimpleNamespace], Declaration], k: SimpleNamespace
) -> Declaration:
    """The single run: no shortage and one set-up."""
    ends = {"stockout": k.horizon, "production_restart": k.horizon, "restarts": 0}
    model = declare(SimpleNamespace(**(vars(k) | ends)))
    return replace(
        model,
        phases=dict(list(model.phases.items())[:2]),
        decisions=model.decisions[:1],
        constraints=model.constraints[:1],
    )


def case_label(places: Sequence[int], pieces: int) -> str:
    """The paper's numeral, or else the pieces of the three times, as in ``2-2-2``."""
    numbered = "-".join(str(place + 1) for place in places)
    return PAPER_CASES.get((places[0], places[1], places[2]), numbered) if pieces == 3 else numbered


def case_places(label: str, pieces: int) -> tuple[int, ...]:
    """The pieces of a case's three times."""
    numerals = {name: places for places, name in PAPER_CASES.items()} if pieces == 3 else {}
    if label.upper() in numerals:
        return numerals[label.upper()]
    parts = label.split("-")
    places = tuple(int(part) - 1 for part in parts if part.isdecimal() and len(part) < 6)
    if len(parts) == len(places) == 3 and 0 <= places[0] <= places[1] <= places[2] < pieces:
        return places
    raise InputError(
        f"there is no case {excerpt(label)} here. Choose from {', '.join([*numerals, SINGLE])}, "
        f"or number the pieces (1 to {pieces}) of stop, stock-out and restart, as in 1-1-1."
    )


def listed_places(pieces: int) -> list[tuple[int, ...]]:
    """The orderings that results list even when infeasible, the paper's first."""
    every = list(orderings(3, pieces - 1)) if pieces <= 3 else []
    return list(dict.fromkeys([*PAPER_CASES, *every])) if pieces == 3 else every
