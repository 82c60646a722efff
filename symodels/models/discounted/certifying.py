"""The certificate of a discounted plan: a single run, or two with a shortage between."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from symodels.core.result import Result
from symodels.models.discounted.family import Family
from symodels.models.production import certifying
from symodels.models.production.problem import ProductionProblem
from symodels.numeric.rigorous.minimum import BoxCase
from symodels.numeric.rigorous.task import Domain
from symodels.symbolic.nodes import substitute


def certified(
    problem: ProductionProblem, result: Result, seconds: float, digits: int | None
) -> Result:
    """The result with a certificate, or a better one that the scan had stepped over."""

    def again(times: Mapping[str, float]) -> Result:
        # The scan starts anew at every corner, so some around the stock-out make it finer there.
        season, twin = problem.season, problem.with_inputs(problem.inputs)
        steps = season.horizon * np.outer([-1, 1], [1e-2, 1e-3, 1e-4]).ravel()
        near = times.get("stockout", season.horizon) + steps
        corners = np.union1d(season.corners, near[(near > 0) & (near < season.horizon)])
        vars(twin)["season"] = replace(season, corners=corners)
        return twin.solve(result.method, digits=digits, truncate=result.truncate).of(problem)

    return certifying.certified(problem, result, _cases, seconds, again)


def _cases(problem: ProductionProblem) -> list[BoxCase]:
    model, season = problem.system.structure.declaration, problem.season
    (stop, stockout, restart), horizon = model.decisions, season.horizon
    # Besides balancing, a plan must keep its stock above 0 and its backlog below.
    dry, early = season.runs_dry, Family(season).first_restart
    last = None if dry is None else certifying.wrong_side(problem, "production", dry, 1)
    first = certifying.wrong_side(problem, "recovery", early, -1) if early else None
    box = {
        stop: (0.0, min(last or horizon, horizon)),
        stockout: (0.0, horizon),
        restart: (max(first or 0.0, 0.0), horizon),
    }
    ends = dict.fromkeys((stockout, restart), problem.system.structure.inputs.horizon)
    single = Domain(
        {stop: box[stop]},
        certifying.values_of(problem, restarts=0),
        equations=[substitute(model.gaps[0], ends)],
    )
    order = [stop - stockout, stockout - restart]
    two = Domain(box, certifying.values_of(problem, restarts=1), order, model.gaps)
    return [BoxCase(substitute(model.value, ends), single), BoxCase(model.value, two)]
