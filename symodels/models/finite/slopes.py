"""The derivatives of a finite-horizon plan, with its number of orders held."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from symodels.core.anchors import anchored, totals
from symodels.core.ode import OdeProblem
from symodels.core.result import Result
from symodels.models.finite.opening import opening_formula
from symodels.models.finite.search import search_of
from symodels.numeric.chain import Face
from symodels.numeric.implicit import rates
from symodels.numeric.runtime import Array, Rule


def slopes(problem: OdeProblem, result: Result, speeds: Mapping[str, float]) -> dict[str, float]:
    model, times = problem.system.structure.declaration, problem.times_of(result)
    names = [x.name for x in model.decisions]
    survey = problem.system.survey(0.0, problem.inputs.values["horizon"])
    rule = Rule(2, survey.mesh)
    chain = search_of(problem, survey, rule).chain
    x = np.append(chain.walls[0], np.column_stack([times[name] for name in names[1:]]).ravel())
    face, values = Face(chain, x, chain.at(x)), {**problem.inputs.values, **times}
    # On a breakpoint of backlog, rounding must not put some terms on each side of it.
    on_notch = (face.tied & (np.diff(x) > 0))[:: chain.legs]
    values["start"] = times["start"] + 1e-11 * chain.span * on_notch

    def changes(moves: Array) -> Array:
        moving = {**speeds, **dict(zip(names, chain.columns(moves), strict=True))}
        return rates((*model.gradient, *totals(problem.system.structure)), moving, values, rule)

    moves = _forced(problem, face, speeds)
    pull = np.zeros(len(x))
    for column, row in zip(chain.columns(pull), changes(moves), strict=False):
        column += row
    free = np.bincount(face.groups, face.pinned) == 0
    step, shifted = face.solve(-np.bincount(face.groups, np.where(face.pinned, 0, pull))[free])
    flat = shifted and free.any()
    moves = moves + (0.0 if flat else face.spread(step))
    cost, quantity = changes(moves)[-2:].sum(axis=1)
    if flat:
        return {"cost": cost}
    first = {name: column[0] for name, column in zip(names, chain.columns(moves), strict=True)}
    return {
        "cost": cost,
        "quantity": quantity,
        "first_order_time": first["order_time"],
        "first_stockout": first["stockout"],
    }


def _forced(problem: OdeProblem, face: Face, speeds: Mapping[str, float]) -> Array:
    """The moves that keep points on their walls, and waits on the breakpoints of backlog."""
    x, groups = face.x, face.groups
    waits = (
        anchored(problem.inputs, np.diff(x), speeds, ["backlog"])[1] * face.tied * (np.diff(x) > 0)
    )
    moves = np.append(0.0, np.cumsum(waits))
    corner, values = opening_formula(problem, x[0]), problem.inputs.values
    first = np.nan if corner is None else rates([corner], speeds, values, Rule())[0]
    walls = np.where(x == x[0], first, anchored(problem.inputs, x, speeds)[1])
    shifts = np.zeros(groups[-1] + 1)
    shifts[groups[face.pinned]] = (walls - moves)[face.pinned]
    return moves + shifts[groups]
