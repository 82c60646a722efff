"""The finite-horizon model's formulation: the paper's section 3."""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace

import sympy as sp

from symodels.symbolic.declaration import Declaration
from symodels.symbolic.phase import Phase, level, t


def declare(k: SimpleNamespace) -> Declaration:
    """A cycle: demand waits or is lost until the order, which then lasts until the stock-out.

    The total cost is the sum over the cycles, each starting at the stock-out before it.
    """
    shortages = k.shortage_cost is not None
    start = k.start if shortages else k.order_time
    demand, decay = k.demand(t), k.decay(t, t - k.order_time)
    waiting = k.backlog(k.order_time - t, t)

    short = Phase(start, k.order_time, rate=-waiting * demand, start_level=0)
    stock = Phase(k.order_time, k.stockout, rate=-demand - decay * level, end_level=0)

    quantity = stock.at(k.order_time) - short.at(k.order_time)
    sold = short.integral(waiting * demand) + stock.integral(demand)
    lost = short.integral((1 - waiting) * demand)
    parts = {
        "ordering": k.order_cost,
        "purchase": k.unit_cost * quantity,
        "holding": k.holding_cost * stock.integral(level),
    }
    if shortages:
        parts["shortage"] = -k.shortage_cost * short.integral(level)
        parts["lost_sales"] = k.lost_sale_cost * lost
    return Declaration(
        phases={"shortage": short, "stock": stock} if shortages else {"stock": stock},
        objective=sum(parts.values()),
        decisions=(start, k.order_time, k.stockout)[not shortages :],
        parts=parts,
        outputs={
            "quantity": quantity,
            "used": sold + stock.integral(decay * level),
            "demanded": sold + lost,
        },
    )


def two_cycles(
    declare: Callable[[SimpleNamespace], Declaration], k: SimpleNamespace
) -> Declaration:
    """Cycles i and i + 1, whose derivatives show every kind of entry that the total's have."""
    shortages = k.shortage_cost is not None
    order, stockout = sp.symbols("t_{i+1} s_{i+1}", real=True)
    order = order if shortages else k.stockout
    this = declare(k)
    later = {"start": k.stockout, "order_time": order, "stockout": stockout}
    following = declare(SimpleNamespace(**(vars(k) | later)))
    return Declaration(
        phases=this.phases,
        objective=this.objective + following.objective,
        decisions=(k.order_time, k.stockout, order) if shortages else (k.stockout,),
    )
