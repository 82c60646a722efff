"""Whether the paper's Theorem 1, that the optimum is unique, covers an input."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.core.ode import OdeProblem
from symodels.core.structure import Structure, symbol
from symodels.numeric.kernel import Values
from symodels.numeric.survey import Survey, is_log_concave
from symodels.symbolic.calculus import diff

#: Where the formulas are sampled, as shares of the horizon.
SHARES = np.linspace(0, 1, 257)

_log_concave = lru_cache(64)(is_log_concave)


class Backlog(NamedTuple):
    """What sampling shows of the backlog function, up to a wait as long as the horizon."""

    in_range: Any
    is_full: Any
    falls_from_one: Any
    falls_slowly: Any
    first_slope: Any


def backlog_and_slope(structure: Structure) -> list[sp.Expr]:
    backlog = structure.formula("backlog", symbol("wait"), symbol("t"))
    return [backlog, diff(backlog, symbol("wait"))]


def backlog_of(problem: OdeProblem, horizon: float) -> Backlog:
    return _backlog(
        problem.system.structure, tuple(problem.inputs.numbers["backlog"].items()), horizon
    )


@lru_cache(256)
def _backlog(
    structure: Structure, numbers: tuple[tuple[str, float], ...], horizon: float
) -> Backlog:
    return backlog_with(structure, dict(numbers), horizon)


def backlog_with(structure: Structure, numbers: Values, horizon: Any) -> Backlog:
    """For one problem, or with arrays of numbers for many."""
    at = {"wait": np.multiply.outer(SHARES, horizon), "t": horizon}
    share, slope = structure.kernel(backlog_and_slope).over(at, numbers)
    with np.errstate(invalid="ignore"):
        return Backlog(
            in_range=(share.min(axis=0) >= 0) & (share.max(axis=0) <= 1),
            is_full=share.min(axis=0) == 1,
            falls_from_one=(abs(share[0] - 1) < 1e-12) & np.all(share[1:] <= share[:-1], axis=0),
            falls_slowly=np.all(share + horizon * slope >= -1e-12, axis=0),
            first_slope=slope[0],
        )


def shortage_conditions(problem: OdeProblem, backlog: Backlog, values: Values) -> dict[str, Any]:
    """Whether each assumption on shortages holds, by what it means if it does not."""
    timeless = "t" not in problem.inputs.read["backlog"].names
    return {
        "backlog does not fall from 1 as the wait grows": backlog.falls_from_one & timeless,
        "backlog + horizon * backlog' is negative": backlog.falls_slowly,
        "lost_sale_cost does not exceed unit_cost": backlog.is_full
        | (values["lost_sale_cost"] > values["unit_cost"]),
        "shortage_cost is 0": values["shortage_cost"] > 0,
    }


def unmet_conditions(problem: OdeProblem, survey: Survey) -> list[str]:
    """The assumptions that this input breaks. A backlog outside 0..1 is refused."""
    values = problem.inputs.values
    conditions = {
        "demand is not positive and log-concave": _log_concave(survey),
        "decay is not constant": problem.inputs.read["decay"].is_constant,
    }
    if "shortage_cost" in values:
        horizon = values["horizon"]
        backlog, timed = backlog_of(problem, horizon), "t" in problem.inputs.read["backlog"].names
        if timed or not backlog.in_range:
            times = np.linspace(0, horizon, 17)
            problem.system.require_range("backlog", wait=horizon * SHARES[:, None], t=times)
        conditions |= shortage_conditions(problem, backlog, values)
    return [reason for reason, holds in conditions.items() if not holds]
