"""Solve a model with truncated series, and say what the truncation cost."""

from __future__ import annotations

import warnings
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from symodels.core.result import Result
from symodels.core.structure import phase_level
from symodels.errors import AccuracyWarning, InputError
from symodels.numeric.runtime import Rule
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.truncation import note, truncated

if TYPE_CHECKING:
    from symodels.core.ode import OdeProblem

Kind = TypeVar("Kind", bound="OdeProblem")


_KINDS: dict[tuple[type, int], Any] = {}


def truncated_kind(kind: type[Kind], order: int) -> type[Kind]:
    """The model with its declaration truncated. Its search and its checks are unchanged."""

    def declare(k: SimpleNamespace) -> Declaration:
        model = truncated(kind.declare(k), order)
        # A truncated level does not solve its ODE, so units are not conserved and not checked.
        return replace(model, outputs={**model.outputs, "used": model.outputs["quantity"]})

    if (kind, order) not in _KINDS:
        members = {"declare": staticmethod(declare), "_order": order}
        _KINDS[kind, order] = type(kind.__name__, (kind,), members)
    return _KINDS[kind, order]


def compared(problem: OdeProblem, rough: Result, exact: Result, order: int) -> Result:
    """A truncated result with its differences from the exact one."""
    report: dict[str, Any] = {
        "order": order,
        "exact_status": exact.status,
        "exact_cost": exact.cost,
    }
    notes = [note(order)]
    if rough.rows and exact.rows:
        ours, theirs = problem._key_figures(rough), problem._key_figures(exact)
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
    result = replace(
        rough,
        checks=replace(rough.checks, stock_balance=None),
        warnings=[*rough.warnings, *notes],
        details={**rough.details, "truncation": report},
    )
    if result.status in ("optimal", "partial") and _turns_negative(
        problem._truncated(order), rough
    ):
        return result.doubted(
            "Decay is too fast for so short a series, which turns the stock negative. "
            "Truncate at a higher order."
        )
    return result


def _plan_cost(problem: OdeProblem, rough: Result, notes: list[str]) -> float | None:
    """What the truncated plan costs in the exact model, if it is a plan there."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", AccuracyWarning)
            return problem.evaluate(rough)
    except (InputError, AccuracyWarning):
        notes.append("In the exact model these times do not balance, so they are no feasible plan.")
        return None


def _turns_negative(problem: OdeProblem, result: Result) -> bool:
    if not result.rows:
        return False
    rows = {name: times[:, None] for name, times in problem._times_of(result).items()}
    values, rule = {**problem._values, **rows}, Rule(1, problem._mesh_of(rows))
    for name, phase in problem._structure.declaration.phases.items():
        if phase._coefficient != 0:
            kernel = problem._structure.kernel(phase_level, name)
            start, end, _ = kernel({**values, "t": np.zeros((len(result.rows), 1))})
            levels = kernel({**values, "t": start + (end - start) * np.linspace(0, 1, 33)}, rule)[2]
            if levels.min() < -1e-9 * np.abs(levels).max():
                return True
    return False
