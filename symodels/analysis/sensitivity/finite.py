"""The derivatives of a finite-horizon plan, with its number of orders held."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from symodels.analysis.sensitivity.anchors import anchored, totals
from symodels.analysis.sensitivity.implicit import rates
from symodels.core.result import Result
from symodels.models.finite import FiniteHorizon
from symodels.numeric.chain import Face
from symodels.numeric.runtime import Array, Rule


def slopes(problem: FiniteHorizon, result: Result, speeds: Mapping[str, float]) -> dict[str, float]:
    model, times = problem._structure.declaration, problem._times_of(result)
    names = [x.name for x in model.decisions]
    survey = problem._survey(0.0, problem._values["horizon"])
    rule = Rule(2, survey.mesh)
    chain = problem._search(survey, rule).chain
    x = np.append(0.0, np.column_stack([times[name] for name in names[1:]]).ravel())
    face, values = Face(chain, x, chain.at(x)), {**problem._values, **times}
    # On a breakpoint of backlog, rounding must not put some terms on each side of it.
    on_notch = (face.tied & (np.diff(x) > 0))[:: chain.legs]
    values["start"] = times["start"] + 1e-11 * chain.span * on_notch

    def changes(moves: Array) -> Array:
        moving = {**speeds, **dict(zip(names, chain.columns(moves), strict=True))}
        return rates((*model.gradient, *totals(problem)), moving, values, rule)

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


def _forced(problem: FiniteHorizon, face: Face, speeds: Mapping[str, float]) -> Array:
    """The moves that keep points on their walls, and waits on the breakpoints of backlog."""
    x, groups = face.x, face.groups
    waits = anchored(problem, np.diff(x), speeds, ["backlog"])[1] * face.tied * (np.diff(x) > 0)
    moves = np.append(0.0, np.cumsum(waits))
    walls = np.where(x == 0, 0.0, anchored(problem, x, speeds)[1])
    shifts = np.zeros(groups[-1] + 1)
    shifts[groups[face.pinned]] = (walls - moves)[face.pinned]
    return moves + shifts[groups]
