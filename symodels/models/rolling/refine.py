"""A plan's times to more digits than floats hold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from symodels.core.ode import OdeProblem, exact_twin
from symodels.core.result import Result
from symodels.core.structure import derivatives
from symodels.numeric import precise
from symodels.numeric.runtime import Rule


def refined_times(
    problem: OdeProblem, result: Result, values: dict[str, Any]
) -> tuple[list[dict[str, Any]] | None, Sequence[float]]:
    """Solve each cycle's conditions in mpmath, from the refined end of the cycle before."""
    times, declaration = problem.times_of(result), problem.system.structure.declaration
    survey = problem.system.survey(times["start"][0], times["end"][-1])
    mesh, size = survey.mesh.tolist(), len(declaration.decisions)
    found = problem.system.structure.kernel(derivatives)(
        {**problem.inputs.values, **times}, Rule(2, survey.mesh)
    )
    hessians = found[1 + size :].T.reshape(-1, size, size)
    held = np.isin(
        times["end"], [problem.inputs.values.get("until", math.inf), *problem.system.breakpoints()]
    )
    rows: list[dict[str, Any]] = []
    for i, hessian in enumerate(hessians):
        start = rows[-1]["end"] if rows else values["start"]
        row = {"start": start, "end": exact_twin(times["end"][i], values)}
        free = [x.name for x in declaration.decisions[: size - held[i]]]

        def residual(x: list[Any], row: dict[str, Any] = row, free: list[str] = free) -> list[Any]:
            point = values | row | dict(zip(free, x, strict=True))
            return [precise.evaluate(g, point, mesh) for g in declaration.gradient[: len(free)]]

        inverse = np.linalg.pinv(hessian[: len(free), : len(free)])
        scale = times["end"][i] - times["start"][i]
        x = precise.refine(residual, inverse.dot, [times[name][i] for name in free], scale)
        if x is None:
            return None, mesh
        row |= dict(zip(free, x, strict=True))
        rows.append({"stockout": row["end"], **row})
    return rows, mesh
