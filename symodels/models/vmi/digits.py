"""The optimum under exponential demand to many digits: the same chain, in mpmath's numbers."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.core.result import Result
from symodels.inputs.checked import Inputs
from symodels.models.vmi.formulation import SYMBOLS
from symodels.models.vmi.retailers import Retailers
from symodels.models.vmi.step import DayStep
from symodels.models.vmi.week import Assessment, Week
from symodels.numeric import precise
from symodels.numeric.runtime import Array
from symodels.symbolic.formula import DECIMALS, evaluate

_ONE = np.zeros(1, int)


def precise_week(step: DayStep, inputs: Inputs) -> Week:
    """The week at mpmath's current precision, with the inputs as the decimals that were typed."""
    read, named = inputs.read, {name: mp.mpf(repr(v)) for name, v in inputs.parameters.items()}

    def numbers(name: str) -> Array:
        formulas = read[name] if isinstance(read[name], tuple) else [read[name]]
        return np.array([evaluate(formula.tree, named, DECIMALS) for formula in formulas], object)

    mean = numbers("mean_demand")[None]
    scalars = map(numbers, SYMBOLS)
    fees = np.broadcast_to(numbers("delivery_cost"), mean.shape)
    retailer = Retailers(step, "exponential", mean, mean, fees, *scalars)
    return Week(retailer, exp=np.frompyfunc(mp.exp, 1, 1), terms=mp.mp.dps * 3 // 4 + 6)


def refined(result: Result, week: Week, digits: int) -> Result:
    """The result with its figures as SymPy floats. Call it at the precision of `week`."""
    start = np.asarray(result.columns["delivery"])
    free, plan = np.flatnonzero(start > 0), np.array([mp.mpf(x) for x in start], object)

    def at(moved: Any) -> Assessment:
        plan[free] = moved
        return week.assess(_ONE, plan[None], slopes=True)

    hessian = at(plan[free]).hessian[0].astype(float)[np.ix_(free, free)]
    moved = precise.refine(
        lambda x: list(at(x).gradient[0, free]),
        lambda right: np.linalg.solve(hessian, right),
        list(plan[free]),
        start.max(),
    )
    if moved is None or any(x < 0 for x in moved):
        return result.doubted(f"The optimum did not settle to {digits} digits.")
    outcome, r = at(moved), week.retailers
    figures = {
        "delivery": plan,
        "end_stock": outcome.stock[0],
        **{name: rows[0] for name, rows in r.spoiled(outcome.stock).items()},
        "lost_sales": outcome.lost[0],
        "stockout_chance": outcome.chance[0],
    }
    daily = r.costs(_ONE, outcome.stock, outcome.lost, week.mean)
    parts = {
        **{name: mp.fsum(part[0]) for name, part in daily.items()},
        "delivery": mp.fsum(r.visit_cost[0][np.asarray(result.columns["visit"])]),
    }
    columns = {name: [sp.Float(x, digits) for x in column] for name, column in figures.items()}
    return replace(
        result,
        cost=sp.Float(mp.fsum(parts.values()), digits),
        columns={**result.columns, **columns},
        parts={name: sp.Float(part, digits) for name, part in parts.items()},
    )
