"""A plan's times to more digits than floats hold."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from symodels.core.ode import OdeProblem, exact_twin
from symodels.core.result import Result
from symodels.models.finite.opening import opening_formula
from symodels.models.finite.search import search_of
from symodels.numeric import precise
from symodels.numeric.chain import Face
from symodels.numeric.runtime import Rule


def refined_times(
    problem: OdeProblem, result: Result, values: dict[str, Any]
) -> tuple[list[dict[str, Any]] | None, Sequence[float]]:
    """Solve the conditions of the times that are free to move, in mpmath."""
    survey = problem.system.survey(0.0, problem.inputs.values["horizon"])
    search, times = search_of(problem, survey, Rule(2, survey.mesh)), problem.times_of(result)
    chain, mesh = search.chain, survey.mesh.tolist()
    x = np.append(
        chain.walls[0], np.column_stack([times[name] for name in search.names[1:]]).ravel()
    )
    face, gradient = Face(chain, x, chain.at(x)), problem.system.structure.declaration.gradient
    movers = face.spread(np.arange(1.0, len(face.reduced()[0]) + 1)).astype(int) - 1

    corner = opening_formula(problem, x[0])
    first = exact_twin(x[0], values) if corner is None else precise.evaluate(corner, values)

    def rows(moved: Sequence[Any]) -> list[dict[str, Any]]:
        points = [
            exact_twin(p, values) if m < 0 else moved[m] for p, m in zip(x, movers, strict=True)
        ]
        points = [first if p == x[0] else point for p, point in zip(x, points, strict=True)]
        stages = zip(*chain.columns(np.array(points, dtype=object)), strict=True)
        return [dict(zip(search.names, stage, strict=True)) for stage in stages]

    def residual(moved: list[Any]) -> list[Any]:
        sums: list[Any] = [0] * len(moved)
        for i, row in enumerate(rows(moved)):
            for m, derivative in zip(movers[i * chain.legs :], gradient, strict=False):
                if m >= 0:
                    sums[m] += precise.evaluate(derivative, values | row, mesh)
        return sums

    start = [x[np.argmax(movers == m)] for m in range(movers.max() + 1)]
    moved = precise.refine(residual, lambda right: face.solve(right)[0], start, chain.span)
    return None if moved is None else rows(moved), mesh
