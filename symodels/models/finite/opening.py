"""When a plan starts. Without shortages that is the first order, which waits for demand."""

from __future__ import annotations

import math

import sympy as sp

from symodels.core.ode import OdeProblem
from symodels.numeric import precise
from symodels.numeric.survey import Survey
from symodels.symbolic.nodes import corners
from symodels.symbolic.phase import t


def opening(problem: OdeProblem, survey: Survey) -> float:
    """The corner until which there is no demand, or else 0. With shortages it is always 0."""
    if "shortage_cost" in problem.inputs.values or survey.samples[0] > 0:
        return 0.0
    first = survey.points[(survey.samples > 0).argmax()]
    return float(survey.corners.max(where=survey.corners < first, initial=0.0))


def opening_formula(problem: OdeProblem, time: float) -> sp.Expr | None:
    """That corner in the numbers of demand; None if it has no formula."""
    for corner in corners(problem.system.structure.formula("demand", t), t) if time else [sp.S(0)]:
        if math.isclose(precise.evaluate(corner, problem.inputs.values), time, rel_tol=1e-12):
            return corner
    return None
