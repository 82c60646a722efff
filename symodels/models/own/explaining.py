"""The derivation of a user's model, with the steps of its treatment."""

from __future__ import annotations

from symodels.derivation.formulas import Derivation
from symodels.models.own import treating
from symodels.models.own.statement import Given, Statement


def explained(
    model: Statement, case: str | int | None, truncate: int | None, values: Given
) -> Derivation:
    model, given, _ = treating.settled(model, values)
    if model.treatment.fuzzy:
        model = treating.optimum(model, given, None, truncate).model
    numbers = {x: float(given[x]) for x in model.parameters if x in given}
    return Statement.derive(model, case, truncate=truncate, values=numbers)
