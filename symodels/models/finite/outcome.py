"""A finished plan's costs, checks and notes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from symodels.core.many import Many
from symodels.core.ode import OdeProblem
from symodels.core.result import Result
from symodels.models.finite.search import OrderSearch
from symodels.numeric.chain import Face
from symodels.numeric.checks import Checks, relative, worst
from symodels.numeric.kernel import Values
from symodels.numeric.runtime import Array


def checked_result(problem: OdeProblem, search: OrderSearch, x: Array, unmet: list[str]) -> Result:
    """The result for the plan `x`, given the `unmet` conditions for a unique optimum."""
    times = dict(zip(search.names, search.chain.columns(x), strict=True))
    problem.system.require_decay(times["order_time"], times["stockout"])
    parts, outputs, error = problem.system.figures({**search.values, **times}, search.rule)
    finer = replace(search, rule=search.rule.finer()).chain
    face, quantity = Face(finer, x, finer.at(x)), outputs["quantity"]
    horizon = search.values["horizon"]
    disorder = np.concatenate([x[:-1] - x[1:], np.abs(x[[0, -1]] - search.walls[[0, -1]])])
    checks = Checks(
        residual=face.residual(),
        curvature=face.curvature(),
        feasibility=worst(disorder) / horizon,
        stock_balance=worst(relative(quantity - outputs["used"], quantity)),
        quadrature_error=worst(error),
    )
    totals = {name: float(part.sum()) for name, part in parts.items()}
    cost = sum(totals.values())
    details: dict[str, Any] = {"orders": len(quantity)}
    if "price" in search.values:
        # Eq. (13): the cost already counts the revenue of the lost sales.
        details["profit"] = search.values["price"] * float(outputs["demanded"].sum()) - cost
    details["uniqueness"] = {"holds": not unmet, "unmet": unmet}
    columns = {name: times[name] for name in ("order_time", "stockout")} | {"quantity": quantity}
    notes = _notes(problem, search, unmet)
    return Result(problem.model, "optimal", cost, columns, totals, checks, notes, details=details)


def _notes(problem: OdeProblem, search: OrderSearch, unmet: list[str]) -> list[str]:
    notes = Many.one(problem).jump_warnings(search.values["horizon"]).get(0, [])
    if unmet:
        notes.append(
            f"The paper's conditions for a unique optimum do not hold: {'; '.join(unmet)}. "
            "The optimum comes from a search over the whole horizon, on a grid."
        )
    return notes + [note for note, applies in cost_notes(search.values).items() if applies]


def cost_notes(values: Values) -> dict[str, Any]:
    """Remarks on the costs, each with whether it applies: to one problem, or to each of many."""
    partial_backlog = values.get("backlog", 0) != 1
    if "shortage_cost" not in values:
        note = "backlog and lost_sale_cost have no effect without shortage_cost."
        return {note: partial_backlog | (values["lost_sale_cost"] != 0)}
    note = "lost_sale_cost should include the lost price, but is less: profit is too high."
    return {note: partial_backlog & (values["lost_sale_cost"] < values.get("price", 0))}
