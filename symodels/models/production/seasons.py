"""The seasons of many problems of one structure."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from symodels.core.many import Many
from symodels.core.system import System, unusable_demand
from symodels.errors import InputError
from symodels.models.production.season import Season
from symodels.numeric.kernel import Values, select
from symodels.numeric.runtime import Rule
from symodels.numeric.survey import Survey


def seasons_of(items: Many) -> Iterator[Season | InputError]:
    """Each item's season, or what is wrong with its rates."""
    formula = items.problem.inputs.read["production"]
    follows = formula.is_constant or formula.shape == ("mul", ("slot", 0), ("name", "demand"))
    own = repeat(None) if follows else items.surveys("production", "demand")
    for i, pair in enumerate(zip(items.surveys("demand"), own, strict=False)):
        try:
            yield _season(items.problem.system, select(items.values, i), *pair)
        except InputError as error:
            yield error


def _season(system: System, values: Values, survey: Survey, own: Survey | None) -> Season:
    """From the surveys of demand and, unless that tells all, of production."""
    end = values["horizon"] * (1 - 1e-10)
    if survey.usable_until < end:
        raise unusable_demand(survey.usable_until, survey.fault)
    points, demand, corners, mesh = survey.points, survey.samples, survey.corners, survey.mesh
    if not demand.any():
        raise InputError("demand: it is 0 for the whole season, so there is nothing to plan.")
    if own:
        if own.usable_until < end:
            raise InputError(
                f"production: it is {own.fault} from t = {own.usable_until:.6g}. "
                "Mend the formula, or write max(0, ...)."
            )
        points, corners = own.points, np.union1d(corners, own.corners)
        demand, mesh = system.formula("demand", values, t=points), np.union1d(mesh, own.mesh)
    system.require_range("production", values, t=points, demand=demand)
    system.require_range("decay", values, t=points, age=points)
    production = system.formula("production", values, t=points, demand=demand)
    return Season(system.structure, values, Rule(0, mesh), corners, points, demand, production)
