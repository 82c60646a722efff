"""The cost against the time at which production stops."""

import numpy as np

from symodels.analysis.landscape import POINTS, Landscape
from symodels.core.result import Result
from symodels.models.seasonal.formulation import case_label, pieces_of


def landscape(result: Result, _: int | None) -> Landscape:
    problem = result.problem.truncated(result.truncate)
    stops, points = np.linspace(0, problem.season.horizon, POINTS), problem.system.breakpoints()
    cases = [case_label(place, len(points) + 1) for place in pieces_of(points, stops)]
    return Landscape(
        "the objective, though only its minimum balances the stock",
        "cost per unit time",
        {"production_stop": stops},
        problem.system.total({"production_stop": stops}, problem.season.rule.mesh),
        (float(result.columns["production_stop"][0]), float(result.cost)),
        (points,),
        np.array(cases) if len(points) else None,
        labels={"production_stop": "production stop"},
    )
