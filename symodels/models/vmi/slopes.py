"""How the optimum moves with the inputs, while the days of the visits stay the same."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from symodels.core.result import Result
from symodels.models.vmi.retailers import WITH_SD, Retailers
from symodels.models.vmi.week import Assessment, Week
from symodels.numeric.runtime import Array

#: Differences of the sixth order: the weight at each multiple of the step.
_CENTRAL = {1: 3 / 4, -1: -3 / 4, 2: -3 / 20, -2: 3 / 20, 3: 1 / 60, -3: -1 / 60}
_FORWARD = dict(enumerate([-49 / 20, 6, -15 / 2, 20 / 3, -15 / 4, 6 / 5, -1 / 6]))


def slopes(r: Retailers, result: Result, speeds: Mapping[str, Any]) -> dict[str, float]:
    """The rates of change of the least `cost` and of the `quantity` delivered in all.

    `speeds` gives the rate at which each key changes: a number, or one a day. The cost follows
    from the envelope theorem and the deliveries from the implicit function theorem, so nothing
    is solved again. A rate that does not exist is NaN.
    """
    plan = np.array(result.columns["delivery"], float)
    given = defaultdict(lambda: [0.0], {name: [speed] for name, speed in speeds.items()})
    given["mean_demand"] = np.broadcast_to(given["mean_demand"], r.mean.shape).tolist()
    speed, at = Retailers.of(r.step, "gamma", given), _at(r, plan)
    cost, gradient = _partials(r, speed, plan)
    cost += speed.visit_cost[0] @ np.asarray(result.columns["visit"])
    if r.distribution == "poisson":
        # Whole deliveries stay put, and the cost is linear between whole initial stocks.
        if speed.stock[0]:
            low, high = (_at(replace(r, stock=r.stock // 1 + k), plan).cost[0] for k in (0, 1))
            cost += speed.stock[0] * (high - low) if r.stock[0] % 1 else math.nan
        return {"cost": float(cost), "quantity": 0.0}

    # The initial stock acts as the first delivery does.
    cost += speed.stock[0] * at.gradient[0, 0]
    gradient = gradient + speed.stock[0] * at.hessian[0, 0]
    free = np.flatnonzero(plan > 0)
    try:
        moves = np.linalg.solve(at.hessian[0][np.ix_(free, free)], -gradient[free])
    except np.linalg.LinAlgError:
        moves = np.array(math.nan)
    return {"cost": float(cost), "quantity": float(moves.sum())}


def _at(retailer: Retailers, plan: Array) -> Assessment:
    week = Week(retailer, level=1)
    return week.assess(np.zeros(1, int), plan[None], slopes=not week.whole)


def _partials(r: Retailers, speed: Retailers, plan: Array) -> tuple[float, Any]:
    """The rates of change of the cost and its gradient at a fixed plan.

    They are exact in the unit costs, in which both are linear.
    """
    if (speed.mean * ~r.open).any():
        return math.nan, np.full(r.days, math.nan)
    moves = {
        name: getattr(speed, name)
        for name in ("mean", "holding", "stockout", "decay", "decay_cost")
    }
    moves["sd"] = speed.sd * r.open * (r.distribution in WITH_SD)
    pace = (
        (np.abs(speed.mean) + np.abs(moves["sd"]))[r.open] / np.minimum(r.mean, r.sd)[r.open]
    ).sum()
    unit_costs = abs(speed.holding[0]) + abs(speed.stockout[0]) + abs(speed.decay_cost[0])
    pace += unit_costs / (r.holding[0] + r.stockout[0] + r.decay_cost[0]) / 30
    if speed.decay[0]:
        # What spoils of the largest leftover, against the narrowest demand.
        narrowest = np.minimum(r.mean, r.sd)[r.open].min(initial=np.inf)
        pace += abs(speed.decay[0]) * (r.days + _at(r, plan).stock.max() / narrowest)
    step, stencil, cost, gradient = 0.01 / (pace or 1), _CENTRAL, 0.0, 0.0
    if 3 * step * abs(speed.decay[0]) > min(r.decay[0], 1 - r.decay[0]):
        step, stencil = math.copysign(step, speed.decay[0] * (0.5 - r.decay[0])), _FORWARD
    for multiple, weight in stencil.items() if pace else ():
        moved = {name: getattr(r, name) + multiple * step * v for name, v in moves.items()}
        there = _at(replace(r, **moved), plan)
        cost += weight * there.cost[0] / step
        gradient += weight * there.gradient[0] / step
    return cost, gradient
