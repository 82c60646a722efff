"""The derivatives of a user's optimum, with its integers and its regime held."""

from collections.abc import Mapping

import numpy as np

from symodels.models.own.result import ModelResult
from symodels.models.own.statement import Statement
from symodels.numeric.implicit import total_slopes
from symodels.symbolic.lowering import lower


def slopes(model: Statement, result: ModelResult, speeds: Mapping[str, float]) -> dict[str, float]:
    assert result.point is not None
    if any(model.symbols[name].is_integer for name in speeds):
        return {}
    compiled = model.compiled(result.truncate)
    outputs = map(lower, compiled.declaration.outputs.values())
    figures = compiled.program.flagged([compiled.declaration.value, *model.box, *outputs])
    with np.errstate(all="ignore"):
        equations, unknowns, values = compiled.conditions(result.point)
        found = total_slopes(equations, unknowns, figures, speeds, values, result.point.piece.rule)
    return dict(zip(result.amounts(), found.tolist(), strict=False))
