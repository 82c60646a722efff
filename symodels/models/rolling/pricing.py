"""The cost of a user's own cycles."""

from __future__ import annotations

from typing import Any

import numpy as np

from symodels.core.ode import OdeProblem
from symodels.core.schedules import read_schedule, require_ascending
from symodels.errors import InputError, located


def price(problem: OdeProblem, schedule: Any) -> float:
    """The total cost of a schedule, once it is known to be a plan for the problem."""
    given = read_schedule(schedule, ["end"], ["start", "stockout"])
    with located(problem.inputs.source):
        values, end = problem.inputs.values, given["end"]
    start = given.get("start", np.append(values["start"], end[:-1]))
    times = {"start": start, "stockout": given.get("stockout", end), "end": end}
    require_ascending(times)
    slack = 1e-9 * (end[-1] - start[0])
    for i in np.flatnonzero(np.abs(start[1:] - end[:-1]) > slack):
        raise InputError(
            f"row {i + 2} of the schedule must start at {end[i]:g}, where row {i + 1} ends."
        )
    if end[-1] == start[0]:
        raise InputError("the schedule covers no time: it ends where it starts.")
    if "shortage_cost" not in values and np.any(end - times["stockout"] > slack):
        raise InputError("the schedule has shortages, but the problem has no shortage_cost.")
    with located(problem.inputs.source):
        problem.system.require_decay(start, times["stockout"])
        return problem.system.cost_of(times, problem.system.usable_survey(start[0], end[-1]).mesh)
