"""The rolling model's formulation (the paper's section 3) and the names of its cases."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace

from symodels.errors import InputError, excerpt
from symodels.symbolic.cases import orderings
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.phase import Phase, level, t

#: The paper's number by the pieces of a ramp in which a cycle starts, runs out and ends.
PAPER_CASES = {
    (0, 0, 1): "2",
    (0, 1, 1): "3",
    (1, 1, 2): "4",
    (1, 2, 2): "5",
    (0, 0, 2): "6",
    (0, 1, 2): "7",
    (0, 2, 2): "8",
}


def declare(k: SimpleNamespace) -> Declaration:
    """A cycle: a delivery at its start lasts until the stock-out, then demand is owed."""
    shortages = k.shortage_cost is not None
    stockout = k.stockout if shortages else k.end
    demand, decay = k.demand(t), k.decay(t, t - k.start)

    stock = Phase(k.start, stockout, rate=-demand - decay * level, end_level=0)
    short = Phase(stockout, k.end, rate=-demand, start_level=0)

    decayed = stock.integral(decay * level)
    parts = {
        "ordering": k.order_cost,
        "holding": k.holding_cost * stock.integral(level),
        "decay": k.decay_cost * decayed,
        **({"shortage": -k.shortage_cost * short.integral(level)} if shortages else {}),
    }
    return Declaration(
        phases={"stock": stock, "shortage": short} if shortages else {"stock": stock},
        objective=sum(parts.values()) / (k.end - k.start),
        decisions=(stockout, k.end) if shortages else (k.end,),
        parts=parts,
        outputs={
            "quantity": stock.at(k.start) - short.at(k.end),
            "used": stock.integral(demand) + short.integral(demand) + decayed,
        },
    )


def case_label(places: Sequence[int], pieces: int) -> str:
    """The paper's case, or for demand that is no ramp the three pieces, as in ``2-2-4``."""
    if places[0] == places[2]:
        return "1"
    if pieces <= 3:
        return PAPER_CASES[places[0], places[1], places[2]]
    return "-".join(str(place + 1) for place in places)


def case_places(label: str, pieces: int, shortages: bool) -> tuple[int, ...]:
    """The pieces of a case's three times. Case 1 is shown in the first piece."""
    labels: dict[str, None] = {}
    numbered = tuple(
        int(part) - 1 for part in label.split("-") if part.isdecimal() and len(part) < 6
    )
    candidates = orderings(3, pieces - 1) if pieces <= 3 else [(0, 0, 0)]
    if len(numbered) == 3 and 0 <= numbered[0] <= numbered[1] <= numbered[2] < pieces:
        candidates, label = [numbered], case_label(numbered, pieces)
    for places in candidates:
        if shortages or places[1] == places[2]:
            labels[case_label(places, pieces)] = None
            if label in labels:
                return places
    raise InputError(
        f"there is no case {excerpt(label)} here. Choose from {', '.join(sorted(labels) or '1')}"
        f", or number the pieces (1 to {pieces}) of start, stock-out and end, as in 1-1-1."
    )
