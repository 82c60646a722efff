"""The solution procedures, from a problem to its result."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from symodels.core.ode import OdeProblem, with_refinement
from symodels.core.result import Result
from symodels.models.finite.conditions import SHARES, unmet_conditions
from symodels.models.finite.outcome import checked_result
from symodels.models.finite.search import MAX_ORDERS, OrderSearch, search_of
from symodels.numeric import chain_scipy


def solve(problem: OdeProblem, method: str) -> Result:
    """The best plan by one method, with the rule of integration refined as far as it needs."""
    horizon = problem.inputs.values["horizon"]
    survey = problem.system.usable_survey(0.0, horizon)
    if not problem.inputs.read["decay"].is_constant:
        problem.system.require_range("decay", t=horizon * SHARES[1:], age=np.array(1e-9 * horizon))
    unmet, run = unmet_conditions(problem, survey), _METHODS[method]
    return with_refinement(
        lambda rule: run(problem, search_of(problem, survey, rule, not unmet), unmet), survey.mesh
    )


def _newton(problem: OdeProblem, search: OrderSearch, unmet: list[str]) -> Result:
    return checked_result(problem, search, search.newton(problem.inputs.read["orders"])[0], unmet)


def _scipy(problem: OdeProblem, search: OrderSearch, unmet: list[str]) -> Result:
    return _newton(problem, replace(search, descend=chain_scipy.minimise), unmet)


def _shooting(problem: OdeProblem, search: OrderSearch, unmet: list[str]) -> Result:
    orders = problem.inputs.read["orders"]
    start = _start_value(problem, search)
    shot = search.shooting(orders, start)
    best = search.newton(orders) if unmet or shot is None else shot
    result = checked_result(problem, search, (shot or best)[0], unmet)
    result = replace(result, details={**result.details, "start_value": start})
    if shot is None:
        note = "Shooting found no solution of Eq. (14) and (15), so newton was used."
        return replace(result, warnings=[*result.warnings, note])
    if best[1] < shot[1] * (1 - 1e-9):
        return result.doubted(
            f"Shooting stopped at a stationary point that costs {shot[1]:.9g}, but the default "
            f"method finds a plan that costs {best[1]:.9g}."
        )
    return result


def _start_value(problem: OdeProblem, search: OrderSearch) -> int:
    """The paper's estimate of the number of orders, Eq. (17)."""
    v, horizon = search.values, search.values["horizon"]
    decay = np.mean(
        problem.system.formula("decay", t=horizon * SHARES[1:], age=np.array(horizon / 10))
    )
    holding = v["holding_cost"] + np.nan_to_num(decay) * v["unit_cost"]
    if "shortage_cost" in v:
        share = np.nan_to_num(problem.system.formula("backlog", wait=1.0, t=horizon / 2)).clip(0, 1)
        short = share * v["shortage_cost"] + (1 - share) * (v["lost_sale_cost"] - v["unit_cost"])
        holding = holding * short / (holding + short) if short > 0 else 0.0
    demanded = np.trapezoid(search.survey.samples, search.survey.points)
    estimate = math.sqrt(holding * demanded * horizon / (2 * v["order_cost"] or math.inf))
    if estimate > 2 * MAX_ORDERS:
        return search.estimate()
    return min(max(1, round(estimate)), MAX_ORDERS)


_METHODS = {"newton": _newton, "shooting": _shooting, "scipy": _scipy}
