"""The seasonal model's formulation (the paper's section III) and the names of its cases."""

from __future__ import annotations

from types import SimpleNamespace

from symodels.errors import InputError, excerpt
from symodels.numeric.runtime import Array
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.phase import Phase, level, t

PHASES = ("growth", "steady", "decline")


def declare(k: SimpleNamespace) -> Declaration:
    """A season: stock builds up until production stops, then lasts until the horizon."""
    demand, decay = k.demand(t), k.decay(t, t)
    production, stop = k.production(t, demand), k.production_stop
    leftover = getattr(k, "leftover", 0)

    making = Phase(0, stop, rate=production - demand - decay * level, start_level=0)
    using = Phase(stop, k.horizon, rate=-demand - decay * level, end_level=leftover)

    held = making.integral(level) + using.integral(level)
    decayed = making.integral(decay * level) + using.integral(decay * level)
    costs = {
        "setup": k.setup_cost,
        "holding": k.holding_cost * held,
        "decay": k.decay_cost * decayed,
    }
    return Declaration(
        phases={"production": making, "depletion": using},
        objective=sum(costs.values()) / k.horizon,
        decisions=(stop,),
        parts={name: cost / k.horizon for name, cost in costs.items()},
        outputs={
            "quantity": making.integral(production),
            "used": making.integral(demand) + using.integral(demand) + decayed,
            "jump": making.at(stop) - using.at(stop),
        },
    )


def case_label(place: int, pieces: int) -> str:
    """The phase of a ramp in which production stops, or else the number of demand's piece."""
    return PHASES[place] if pieces == len(PHASES) else str(place + 1)


def pieces_of(breakpoints: Array, times: Array) -> Array:
    """The piece of demand that holds each time. A breakpoint ends its piece."""
    return ((breakpoints < times[:, None]) | (breakpoints <= 0)).sum(axis=1)


def case_place(label: str, pieces: int) -> int:
    for place in range(pieces):
        if label.lower() in (case_label(place, pieces), str(place + 1)):
            return place
    choices = ", ".join(PHASES) if pieces == len(PHASES) else f"the pieces 1 to {pieces}"
    raise InputError(f"there is no case {excerpt(label)} here. Choose from {choices}.")
