"""A user's model as the subject of a study."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import numpy as np

from symodels.analysis.sensitivity.implicit import total_slopes
from symodels.analysis.sensitivity.study import Outcome, Subject
from symodels.errors import InputError
from symodels.models.own import Model, ModelResult
from symodels.symbolic.lowering import lower

_COLUMNS = ("parameter", "change", "setting", "status", "case", "message")


def subject(model: Model, base: ModelResult) -> Subject:
    """The study of a solved model, whose inputs are its parameters."""
    if not model.parameters:
        raise InputError(
            "the model has no parameters to vary. Write a symbol for each number of interest, "
            "and give the numbers as values."
        )
    inputs = {symbol.name: base.parameters[symbol] for symbol in model.parameters}
    compiled = model.compiled(base.truncate)
    declared = compiled.declaration

    def solve(name: str | None, factor: float) -> Outcome:
        changed = {} if name is None else {name: inputs[name] * factor}
        result = model._solve(inputs | changed, base.truncate) if changed else base
        figures = {"value": result.value, **result.decisions, **result.outputs}
        found = {} if result.value is None else {_column(k): v for k, v in figures.items()}
        return Outcome(result.status, found, result.regime, result.message)

    @cache
    def slopes(name: str) -> Mapping[str, float]:
        assert base.point is not None
        if name in (symbol.name for symbol in model.parameters if symbol.is_integer):
            return {}
        figures = {"value": declared.value, **{symbol: symbol for symbol in model.box}}
        figures |= {label: lower(expr) for label, expr in declared.outputs.items()}
        with np.errstate(all="ignore"):
            equations, unknowns, values = compiled.conditions(base.point)
            exprs, rule = compiled.program.flagged([*figures.values()]), base.point.piece.rule
            found = total_slopes(equations, unknowns, exprs, {name: inputs[name]}, values, rule)
        return dict(zip(map(_column, figures), found.tolist(), strict=True))

    return Subject("Model", inputs, solve, slopes, columns=("value",))


def _column(figure: object) -> str:
    return str(figure) + "_" * (str(figure) in _COLUMNS)
