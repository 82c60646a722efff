"""The derivatives of a production model's optimum."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from symodels.analysis.sensitivity.anchors import anchored, totals
from symodels.analysis.sensitivity.implicit import total_slopes
from symodels.core.result import Result
from symodels.core.structure import symbol
from symodels.models.production.problem import ProductionProblem
from symodels.numeric.runtime import Rule


def slopes(
    problem: ProductionProblem, result: Result, speeds: Mapping[str, float]
) -> dict[str, float]:
    equations, unknowns, point = problem._system(result)
    held = [name for name in problem.times if name not in unknowns]
    times = np.array([point[name] for name in held])
    carried = np.where(times == 0, 0.0, anchored(problem, times, speeds)[1])
    found = total_slopes(
        equations,
        [symbol(name) for name in unknowns],
        [*totals(problem), *map(symbol, problem.times)],
        {**speeds, **dict(zip(held, carried, strict=True))},
        {**problem._values, **point},
        Rule(2, problem._season.rule.mesh),
    )
    return dict(zip(["cost", "quantity", *problem.times], found.tolist(), strict=True))
