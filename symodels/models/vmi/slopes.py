"""How the optimum moves with the inputs, while the days of the visits stay the same."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from symodels.core.result import Result
from symodels.models.vmi.problem import VMI
from symodels.models.vmi.retailers import WITH_SD, Retailers
from symodels.models.vmi.week import Outcome, Week
from symodels.numeric.runtime import Array

#: A central difference of the sixth order: the weight at each multiple of the step.
_STENCIL = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}


def slopes(problem: VMI, result: Result, speeds: Mapping[str, Any]) -> dict[str, float]:
    """The rates of change of the least `cost` and of the `quantity` delivered in all.

    `speeds` gives the rate at which each key changes: a number, or one a day. The cost follows
    from the envelope theorem and the deliveries from the implicit function theorem, so nothing
    is solved again. A rate that does not exist is NaN.
    """
    r, plan = problem._retailer, np.array(result.columns["delivery"], float)
    still = dict.fromkeys((key.name for key in problem.keys), 0.0)
    given = {name: [speed] for name, speed in (still | dict(speeds)).items()}
    given["mean_demand"] = np.broadcast_to(given["mean_demand"], r.mean.shape).tolist()
    speed, at = Retailers.of("gamma", given), _at(r, plan)
    h, s, dh, ds = r.holding[0], r.stockout[0], speed.holding[0], speed.stockout[0]
    cost = dh * at.stock.sum() + ds * at.lost.sum()
    cost += speed.visit_cost[0] @ np.asarray(result.columns["visit"])
    demand_cost, gradient = _along_demand(r, speed, plan)
    if r.distribution == "poisson":
        # Whole deliveries stay put, and the cost is linear between whole initial stocks.
        if speed.stock[0]:
            low, high = (_at(replace(r, stock=r.stock // 1 + k), plan).cost[0] for k in (0, 1))
            cost += speed.stock[0] * (high - low) if r.stock[0] % 1 else math.nan
        return {"cost": float(cost + demand_cost), "quantity": 0.0}

    # The initial stock acts as the first delivery does.
    cost += speed.stock[0] * at.gradient[0, 0] + demand_cost
    gradient = gradient + speed.stock[0] * at.hessian[0, 0]
    if dh or ds:
        # The gradient is linear in h and s together, and in s alone apart from a constant.
        by_s = (_at(replace(r, stockout=r.stockout + h + s), plan).gradient - at.gradient) / (h + s)
        gradient = gradient + ds * by_s[0] + dh * (at.gradient - s * by_s)[0] / h
    free = np.flatnonzero(plan > 0)
    try:
        moves = np.linalg.solve(at.hessian[0][np.ix_(free, free)], -gradient[free])
    except np.linalg.LinAlgError:
        moves = np.array(math.nan)
    return {"cost": float(cost), "quantity": float(moves.sum())}


def _at(retailer: Retailers, plan: Array) -> Outcome:
    week = Week(retailer, level=1)
    return week.assess(np.zeros(1, int), plan[None], slopes=not week.whole)


def _along_demand(r: Retailers, speed: Retailers, plan: Array) -> tuple[float, Any]:
    """The rates of change of the cost and its gradient at a fixed plan, as the demand changes."""
    by_sd = speed.sd * r.open * (r.distribution in WITH_SD)
    if (speed.mean * ~r.open).any():
        return math.nan, np.full(r.days, math.nan)
    pace = (np.abs(speed.mean) + np.abs(by_sd))[r.open] / np.minimum(r.mean, r.sd)[r.open]
    if not pace.any():
        return 0.0, np.zeros(r.days)
    step, cost, gradient = 0.01 / pace.sum(), 0.0, 0.0
    for multiple, weight in _STENCIL.items():
        ahead, behind = (
            _at(replace(r, mean=r.mean + x * speed.mean, sd=r.sd + x * by_sd), plan)
            for x in (multiple * step, -multiple * step)
        )
        cost += weight * (ahead.cost[0] - behind.cost[0]) / step
        gradient += weight * (ahead.gradient[0] - behind.gradient[0]) / step
    return cost, gradient
