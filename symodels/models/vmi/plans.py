"""Plans of the user's own, and the table of all patterns of visits."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from symodels.core.schedules import read_schedule
from symodels.errors import AccuracyWarning, InputError
from symodels.models.vmi.patterns import Priced
from symodels.models.vmi.planning import price
from symodels.models.vmi.retailers import Retailers
from symodels.numeric.checks import LIMITS
from symodels.numeric.runtime import Array


def read_plan(schedule: Any, r: Retailers, played: int | None = None) -> tuple[Array, Array]:
    """The deliveries and the visits of a week, or of all the days that are `played`."""
    bare = isinstance(schedule, list | tuple) and not any(isinstance(x, Mapping) for x in schedule)
    if bare or getattr(schedule, "ndim", 0) == 1:
        schedule = {"delivery": schedule}
    columns = read_schedule(schedule, ["delivery"], ["day", "visit"])
    deliveries = columns["delivery"]
    if len(deliveries) not in (r.days, played):
        others = f" in a week and {played:,} in the sales" if played else ""
        raise InputError(
            f"the plan's length is {len(deliveries)}, but there are {r.days} days{others}. "
            "Give a delivery for each day, with 0 for none."
        )
    weekly = len(deliveries) == r.days
    if weekly and "day" in columns and (np.diff(columns["day"]) != 1).any():
        raise InputError("the plan's days must be in order, one row for each.")
    for day in np.flatnonzero(deliveries < 0):
        raise InputError(
            f"day {day + 1}: a delivery cannot be negative, as {deliveries[day]:g} is."
        )
    called = (deliveries > 0) | (columns.get("visit", 0) != 0)
    return deliveries, r.visits(called[None])[0] if weekly else called


def outcome_of(schedule: Any, r: Retailers) -> dict[str, Array]:
    """What a plan is expected to lead to, day by day."""
    deliveries, visit = read_plan(schedule, r)
    outcome, costs, error = price(r, deliveries)
    if not error <= LIMITS["quadrature_error"]:
        warnings.warn(f"The cost may be off by {error:.1g} of itself.", AccuracyWarning, 4)
    stock, lost = outcome.stock[0].clip(min=0), outcome.lost[0].clip(min=0)
    return {
        "day": np.arange(1, r.days + 1),
        "delivery": deliveries,
        "visit": visit,
        "end_stock": stock,
        **{name: rows[0] for name, rows in r.spoiled(stock).items()},
        "lost_sales": lost,
        "stockout_chance": outcome.chance[0].clip(0, 1),
        "cost": costs + r.visit_cost[0] * visit,
    }


def pattern_rows(patterns: Priced, retailer: Retailers) -> list[dict[str, Any]]:
    _, visits, plans, costs = patterns.take(np.argsort(patterns.cost, kind="stable"))
    fees = visits @ retailer.visit_cost[0]
    return [
        {
            "days": " ".join(map(str, np.flatnonzero(visit) + 1)),
            "cost": cost,
            "inventory_cost": cost - fee,
            **{f"delivery_{day}": amount for day, amount in enumerate(plan, 1)},
        }
        for visit, plan, cost, fee in zip(
            visits, plans.tolist(), costs.tolist(), fees.tolist(), strict=True
        )
    ]
