"""The derivatives of a rolling plan, in which each cycle's end is the next one's start."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from symodels.core.anchors import anchored, totals
from symodels.core.ode import OdeProblem
from symodels.core.result import Result
from symodels.numeric.implicit import rates
from symodels.numeric.runtime import Rule


def slopes(problem: OdeProblem, result: Result, speeds: Mapping[str, float]) -> dict[str, float]:
    model, times = problem.system.structure.declaration, problem.times_of(result)
    values, rule = {**problem.inputs.values, **times}, Rule(2, problem.mesh_of(times))
    both, size = (*model.gradient, *totals(problem.system.structure)), len(model.decisions)
    direct = rates(both, {n: v for n, v in speeds.items() if n != "start"}, values, rule).T
    by_start = rates(both, {"start": 1.0}, values, rule).T
    if not speeds.get("start"):
        by_start[0] = 0.0  # it is infinite where decay is, but the first start does not move
    through = np.array([rates(both, {x.name: 1.0}, values, rule) for x in model.decisions]).T

    # Each row's decisions move by a part of their own, plus a multiple of the start's move.
    matrix, right = through[:, :size].copy(), -np.stack([direct, by_start], axis=-1)[:, :size]
    held, carried = anchored(problem.inputs, times["end"], speeds)
    matrix[held, -1], right[held, -1] = np.eye(size)[-1], 0.0
    right[held, -1, 0] = carried[held]
    try:
        own, passed_on = np.moveaxis(np.linalg.solve(matrix, right), -1, 0)
    except np.linalg.LinAlgError:
        return {}
    starts = [speeds.get("start", 0.0)]
    for offset, gain in zip(own[:-1, -1], passed_on[:-1, -1], strict=True):
        starts.append(offset + gain * starts[-1])
    start = np.array(starts)[:, None]
    moves = own + passed_on * start
    change = direct + by_start * start + np.einsum("red,rd->re", through, moves)
    cost, quantity = change[:, size:].sum(axis=0)
    return {
        "cost": cost,
        "quantity": quantity,
        "first_stockout": moves[0, 0],
        "first_end": moves[0, -1],
        "last_end": moves[-1, -1],
    }
