"""The cost of a user's own orders."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symodels.core.ode import OdeProblem
from symodels.core.schedules import read_schedule, require_ascending
from symodels.errors import InputError, located
from symodels.models.finite.conditions import unmet_conditions
from symodels.models.finite.opening import opening
from symodels.numeric.runtime import Array


def price(problem: OdeProblem, schedule: Any) -> float:
    """The total cost of a schedule, once it is known to be a plan for the problem."""
    with located(problem.inputs.source):
        values = problem.inputs.values
    horizon, shortages = values["horizon"], "shortage_cost" in values
    given = read_schedule(schedule, ["order_time", *["stockout"] * shortages], ["stockout"])
    times = with_starts({"stockout": np.append(given["order_time"][1:], horizon), **given})
    require_ascending({"the stock-out before": times["start"], **given}, 1e-9 * horizon)
    require_ascending({name: times[name] for name in ("order_time", "stockout")}, 1e-9 * horizon)
    if not math.isclose(last := times["stockout"][-1], horizon, rel_tol=1e-9):
        raise InputError(f"the last stockout must be the horizon, {horizon:g}, not {last:g}.")
    with located(problem.inputs.source):
        survey = problem.system.usable_survey(0.0, horizon)
    waits = times["order_time"] - times["start"].clip(min=opening(problem, survey))
    if not shortages and np.any(waits > 1e-9 * horizon):
        raise InputError("the schedule has shortages, but the problem has no shortage_cost.")
    with located(problem.inputs.source):
        unmet_conditions(problem, survey)
        problem.system.require_decay(times["order_time"], times["stockout"])
        return problem.system.cost_of(times, survey.mesh)


def with_starts(schedule: Any) -> dict[str, Array]:
    """The times of a schedule's cycles, each of which starts at the stock-out before it."""
    times = read_schedule(schedule, ["order_time", "stockout"])
    return {"start": np.append(0.0, times["stockout"][:-1]), **times}
