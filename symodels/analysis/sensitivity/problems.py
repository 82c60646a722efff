"""A built-in model's problem as the subject of a study."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from itertools import groupby
from typing import Any

import numpy as np
import sympy as sp

from symodels.analysis.sensitivity.study import Outcome, Subject
from symodels.core.keys import Count, Function
from symodels.core.problem import Problem
from symodels.core.result import Result
from symodels.errors import InputError
from symodels.symbolic.formula import Formula, as_text, finite_value, parameter
from symodels.symbolic.grammar import Tree

#: The module whose `slopes` differentiates each model's optimum.
_HOOKS = {
    "rolling-eoq": "analysis.sensitivity.rolling",
    "finite-horizon": "analysis.sensitivity.finite",
    "seasonal-epq": "analysis.sensitivity.production",
    "discounted-epq": "analysis.sensitivity.production",
    "vmi": "models.vmi.slopes",
}


def subject_of(problem: Problem) -> Subject:
    """The problem's numbers, lists and parameters, and on request its formulas and counts."""
    _ = problem._values  # a parameter without a value is the problem's fault, not a row's
    inputs: dict[str, float | None] = {}
    extra: dict[str, float | None] = {}
    for key in problem.keys:
        name, read = key.name, problem._read[key.name]
        if isinstance(read, Formula) and not read.is_constant:
            extra[name] = None
        elif isinstance(key, Count) and read is not None:
            extra[name] = read
        elif isinstance(read, Formula | tuple):
            value = _value(problem, name)
            group = inputs if name in problem._given else extra
            group[name] = None if isinstance(value, list) else value
    named = {f"parameters.{n}" if n in problem._read else n: n for n in problem.parameters}
    inputs |= {label: problem.parameters[name] for label, name in named.items()}

    @cache
    def handle(label: str | None) -> tuple[Problem, str | None]:
        """The problem to vary, and the parameter that does it unless a key does."""
        read = problem._read.get(label or "")
        if label is None or not isinstance(read, Formula) or (not read.names and read.is_constant):
            return problem, named.get(label or "")
        scale, given = "scale", problem._given[label]
        while scale in problem.parameters:
            scale += "_"
        text = given if isinstance(given, str) else as_text(given, read.variables)
        return problem.replace(**{label: f"{scale}*({text})"}, parameters={scale: 1}), scale

    solved = cache(Problem.solve)

    def solve(label: str | None, factor: float) -> Outcome:
        base, name = handle(label)
        if label is None:
            return _outcome(solved(base))
        try:
            if name is not None:
                changed = base.replace(parameters={name: base.parameters[name] * factor})
            else:
                changed = base.replace(**{label: _scaled(_value(base, label), factor)})
            return _outcome(changed.solve())
        except InputError as error:
            raise InputError(str(error).removeprefix(f"{problem._source}: ")) from None

    def slopes(label: str) -> Mapping[str, float]:
        base, name = handle(label)
        if isinstance(base._read.get(label), int):
            return {}
        speeds = base._numbers[label] if name is None else _parameter_speeds(base, name)
        hook = import_module(f"symodels.{_HOOKS[base.model]}")
        return {"orders": 0.0, "visits": 0.0, **hook.slopes(base, solved(base), speeds)}

    return Subject(problem.model, inputs, solve, slopes, extra, ("cost", "quantity"))


def _value(problem: Problem, name: str) -> Any:
    read = problem._read[name]
    if isinstance(read, tuple):
        return [finite_value(entry.tree, problem.parameters) for entry in read]
    return finite_value(read.tree, problem.parameters) if isinstance(read, Formula) else read


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [entry * factor for entry in value]
    return round(value * factor, 9) if isinstance(value, int) else value * factor


def _outcome(result: Result) -> Outcome:
    cases = [str(case) for case, _ in groupby(result.columns.get("case", ()))]
    if "visit" in result.columns:
        cases = ["days " + " ".join(str(row["day"]) for row in result.rows if row["visit"])]
    figures = result.problem._key_figures(result) if result.rows else {}
    return Outcome(result.status, figures, ",".join(cases) or None, result.message)


def _parameter_speeds(problem: Problem, name: str) -> dict[str, Any]:
    """The chain rule: each of the solver's numbers, differentiated in a parameter's logarithm."""
    point = {parameter(n): sp.Float(value) for n, value in problem.parameters.items()}

    def speed(tree: Tree) -> float:
        formula = Formula(tree)
        if name not in formula.parameters or problem.parameters[name] == 0:
            return 0.0
        slope = formula.expression().diff(parameter(name)).xreplace(point)
        return float(slope) * problem.parameters[name] if slope.is_real else np.nan

    speeds: dict[str, Any] = {}
    for key in problem.keys:
        read = problem._read[key.name]
        if isinstance(read, tuple):
            speeds[key.name] = np.array([speed(entry.tree) for entry in read])
        elif isinstance(key, Function) and read is not None and not read.is_constant:
            speeds |= {key.slot(i): speed(slot) for i, slot in enumerate(read.slots)}
        elif isinstance(read, Formula):
            speeds[key.name] = speed(read.tree)
    return speeds
