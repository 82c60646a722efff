"""The derivation of a user's model."""

from collections.abc import Iterable, Mapping

import sympy as sp

from symodels.derivation.formulas import Derivation
from symodels.errors import InputError
from symodels.models.own import reading
from symodels.models.own.compiled import implied_orders
from symodels.models.own.reading import Range
from symodels.models.own.written import Written
from symodels.symbolic import truncation
from symodels.symbolic.declaration import Declaration


def derivation(
    model: Declaration,
    box: Mapping[sp.Symbol, Range],
    usage: Mapping[str, sp.Expr],
    definitions: Mapping[str, sp.Expr],
    case: str | int | None,
    truncate: int | None,
    written: Written | None = None,
    values: Mapping[sp.Symbol, float] | None = None,
) -> Derivation:
    if case is not None:
        raise InputError("this model has no cases; derive it without one.")
    stated = sp.Tuple(model.objective, *model.constraints, *model.outputs.values())
    taken = {
        x.name for x in stated.free_symbols.union(*(p.free_symbols for p in model.phases.values()))
    }
    name = next(n for n in _names("TP" if model.maximize else "TC") if n not in taken)
    integers = [symbol for symbol, span in box.items() if span.step]
    notes = [f"Derivatives hold {reading.listed(integers)} fixed."] if integers else []
    notes += [truncation.note(truncate)] if truncate else []
    bounds = {x: box[x].signed(x) for x in model.decisions}
    implied = implied_orders(model, box, usage)
    return Derivation(
        model,
        name=name,
        note=" ".join(notes),
        values=values or {},
        bounds=bounds,
        implied=tuple(sp.Le(gap, 0, evaluate=False) for gap in implied),
    )


def _names(stem: str) -> Iterable[str]:
    return (stem + "U" * extra for extra in range(100))
