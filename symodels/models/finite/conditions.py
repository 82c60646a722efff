"""Whether the paper's Theorem 1, that the optimum is unique, covers an input."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symodels.core.ode import OdeProblem
from symodels.core.structure import Structure, symbol
from symodels.numeric.survey import Survey, is_log_concave
from symodels.symbolic.calculus import diff

#: Where the formulas are sampled, as shares of the horizon.
SHARES = np.linspace(0, 1, 257)

_log_concave = lru_cache(64)(is_log_concave)


class Backlog(NamedTuple):
    """What sampling shows of the backlog function, up to a wait as long as the horizon."""

    in_range: bool
    is_full: bool
    falls_from_one: bool
    falls_slowly: bool
    first_slope: float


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
    values = {**dict(numbers), "wait": horizon * SHARES, "t": horizon}
    share, slope = structure.kernel(backlog_and_slope)(values).reshape(2, -1)
    return Backlog(
        in_range=bool(share.min() >= 0 and share.max() <= 1),
        is_full=bool(share.min() == 1),
        falls_from_one=bool(abs(share[0] - 1) < 1e-12 and np.all(np.diff(share) <= 0)),
        falls_slowly=bool(np.all(share + horizon * slope >= -1e-12)),
        first_slope=float(slope[0]),
    )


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
        conditions |= {
            "backlog does not fall from 1 as the wait grows": backlog.falls_from_one and not timed,
            "backlog + horizon * backlog' is negative": backlog.falls_slowly,
            "lost_sale_cost does not exceed unit_cost": backlog.is_full
            or values["lost_sale_cost"] > values["unit_cost"],
            "shortage_cost is 0": values["shortage_cost"] > 0,
        }
    return [reason for reason, holds in conditions.items() if not holds]
