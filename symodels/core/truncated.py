"""Solve a model with truncated series, and say what the truncation cost."""

from __future__ import annotations

import warnings
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from symodels.core.problem import Problem
from symodels.core.result import Result
from symodels.errors import AccuracyWarning, InputError
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.truncation import note, truncated

_KINDS: dict[tuple[type, int], Any] = {}


def truncated_kind(kind: Any, order: int) -> Any:
    """The model with its declaration truncated. Its search and its checks are unchanged."""

    def declare(k: SimpleNamespace) -> Declaration:
        model = truncated(kind.declare(k), order)
        # A truncated level does not solve its ODE, so units are not conserved and not checked.
        return replace(model, outputs={**model.outputs, "used": model.outputs["quantity"]})

    if (kind, order) not in _KINDS:
        members = {"declare": staticmethod(declare), "_order": order}
        _KINDS[kind, order] = type(kind.__name__, (kind,), members)
    return _KINDS[kind, order]


def compared(problem: Problem[Result], rough: Result, exact: Result, order: int) -> Result:
    """A truncated result with its differences from the exact one."""
    report: dict[str, Any] = {
        "order": order,
        "exact_status": exact.status,
        "exact_cost": exact.cost,
    }
    notes = [note(order)]
    if rough.rows and exact.rows:
        ours, theirs = problem.figures(rough), problem.figures(exact)
        difference = ours["cost"] - theirs["cost"]
        report |= {
            "cost_difference": difference,
            "cost_change": 100 * difference / abs(theirs["cost"]) if theirs["cost"] else None,
            "plan_cost": _plan_cost(problem, rough, notes),
            "figures": [
                {
                    "figure": name,
                    "truncated": a,
                    "exact": theirs[name],
                    "difference": a - theirs[name],
                }
                for name, a in ours.items()
                if name in theirs
            ],
        }
    if exact.status != rough.status:
        notes.append(f"The exact model's status is {exact.status}.")
    return replace(
        rough,
        checks=replace(rough.checks, stock_balance=None),
        warnings=[*rough.warnings, *notes],
        details={**rough.details, "truncation": report},
    )


def _plan_cost(problem: Problem[Result], rough: Result, notes: list[str]) -> float | None:
    """What the truncated plan costs in the exact model, if it is a plan there."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", AccuracyWarning)
            return problem.evaluate(rough)
    except (InputError, AccuracyWarning):
        notes.append("In the exact model these times do not balance, so they are no feasible plan.")
        return None
