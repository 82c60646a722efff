"""The derivatives of the best deliveries, with the visit days held."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from symodels.core.result import Result
from symodels.models.vmi import VMI
from symodels.models.vmi.retailers import WITH_SD, Retailers
from symodels.models.vmi.week import Outcome, Week
from symodels.numeric.runtime import Array

#: A central difference of the fourth order: each multiple of the step, and its weight.
_STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}


def slopes(problem: VMI, result: Result, speeds: Mapping[str, Any]) -> dict[str, float]:
    r, plan = problem._retailer, np.asarray(result.columns["delivery"], float)
    speed = Retailers.of(
        r.distribution, {n: [speeds.get(n, 0.0 * np.array(v))] for n, v in problem._values.items()}
    )
    whole = r.distribution == "poisson"
    if whole and speed.stock.any():
        return {}  # with whole units, the cost has a corner at each whole stock
    # The cost and its gradient at the fixed plan. Both are linear in the two costs per unit.
    change = _at(replace(r, holding=speed.holding, stockout=speed.stockout), plan)
    change[0] += speed.visit_cost[0] @ np.asarray(result.columns["visit"])
    if whole:
        return {"cost": change[0] + _by_demand(r, speed, plan)[0], "quantity": 0.0, "visits": 0.0}
    here = _assess(r, plan)
    by_supply = np.vstack([here.gradient, here.hessian[0]])
    change += by_supply[:, 0] * speed.stock[0]
    share = speed.mean.sum() / (r.mean.sum() or 1.0)
    pairs = [(speed.mean, r.mean), (speed.sd, r.sd)][: 1 + (r.distribution in WITH_SD)]
    if all(np.allclose(moved, share * value, rtol=1e-12, atol=0) for moved, value in pairs):
        # Euler's theorem: the cost is of degree 1 in demand and supply together.
        supply = plan + np.eye(len(plan))[0] * r.stock[0]
        change += share * (np.append(here.cost, np.zeros(len(plan))) - by_supply @ supply)
    else:
        change += _by_demand(r, speed, plan)
    free = plan > 0
    moves = np.linalg.lstsq(here.hessian[0][np.ix_(free, free)], -change[1:][free], rcond=None)[0]
    return {"cost": change[0], "quantity": moves.sum(), "visits": 0.0}


def _assess(r: Retailers, plan: Array) -> Outcome:
    with np.errstate(all="ignore"):
        week = Week(r, 2)
        return week.assess(np.zeros(1, int), plan[None], slopes=not week.whole)


def _at(r: Retailers, plan: Array) -> Array:
    outcome = _assess(r, plan)
    return np.append(outcome.cost, outcome.gradient)


def _by_demand(r: Retailers, speed: Retailers, plan: Array) -> Array:
    """The change at the fixed plan as demand changes shape, for which there is no formula."""
    sd = speed.sd if r.distribution in WITH_SD else 0 * r.sd
    widths = np.minimum(r.sd, r.mean)[r.open]
    step = 2e-3 / (np.max((np.abs(speed.mean) + np.abs(sd))[r.open] / widths, initial=0) or np.inf)
    if step == 0:
        return 0 * _at(r, plan)
    found = (
        weight * _at(replace(r, mean=r.mean + k * step * speed.mean, sd=r.sd + k * step * sd), plan)
        for k, weight in _STENCIL.items()
    )
    return np.sum(list(found), axis=0) / step
