"""From the stock's continuity to checked plans: the same steps for one problem and for a batch."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from symodels.core.many import Many, failing, passing
from symodels.core.ode import OdeProblem
from symodels.core.solved import Solved
from symodels.core.structure import Structure, derivatives
from symodels.models.production.season import Season
from symodels.models.production.seasons import seasons_of
from symodels.models.seasonal.formulation import case_label, pieces_of
from symodels.numeric.checks import least_curvature, relative
from symodels.numeric.kernel import select
from symodels.numeric.lists import OWNER, Lists
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.scan import rising_root
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower


def jump_and_slope(structure: Structure) -> list[sp.Expr]:
    jump = lower(structure.declaration.outputs["jump"])
    return [jump, diff(jump, structure.inputs.production_stop)]


def solve_arrays(problem: OdeProblem, changes: Mapping[str, Array], size: int) -> Solved | None:
    """Plan many variations. Those that are refused or infeasible are left out."""
    if (everyone := Many.varied(problem, changes, size)) is None:
        return None
    kinds, like = everyone.distinct("demand", "production", "decay", "horizon")
    meshes, feasible = [np.empty(0)] * len(kinds), np.zeros(len(kinds), bool)
    for i, season in enumerate(seasons_of(kinds)):
        if isinstance(season, Season):
            meshes[i] = season.rule.mesh
            feasible[i] = replace(season, rule=season.rule.finer()).runs_dry is None
    items = replace(everyone, values={**everyone.values, OWNER: like}).only(feasible[like])
    mesh = Lists.of(meshes)
    return passing(lambda live, level: plans(items.only(live), mesh.rule(level)), items.places)


@np.errstate(all="ignore")
def plans(items: Many, rule: Rule) -> Solved:
    """Every plan with its checks, whether or not they hold. Production must keep up."""
    problem, values, horizon = items.problem, items.values, items.column("horizon")
    structure = problem.system.structure

    def jump(stop: Array, index: Array) -> tuple[Array, Array]:
        times = {"production_stop": stop}
        height, slope = structure.kernel(jump_and_slope).over(times, select(values, index), rule)
        return height, slope

    stop = rising_root(jump, np.zeros(len(items)), horizon, horizon / 2)
    times = {"production_stop": stop}
    parts, outputs, error = problem.system.figures(values | times, rule)
    cost, slope, bend = structure.kernel(derivatives).over(times, values, rule.finer())
    quantity = outputs["quantity"]
    # With a free set-up and no stock the cost is rounding error, and no use as a scale.
    per_unit = values["holding_cost"] + values["decay_cost"] / horizon
    scale = np.maximum(cost, 1e-6 * per_unit * quantity)
    checks = {
        "residual": relative(slope * stop, np.where(scale, scale, np.inf)),
        "curvature": least_curvature(bend[:, None, None], (1e-7 * scale / horizon**2)[:, None]),
        "feasibility": relative(outputs["jump"], quantity),
        "stock_balance": relative(quantity - outputs["used"], quantity),
        "quadrature_error": error,
    }
    places, pieces = pieces_of(items.breakpoints, stop), items.breakpoints.shape[1] + 1
    labels = np.array([case_label(place, pieces) for place in range(pieces)], object)
    return Solved(
        problem.model,
        problem.methods[0],
        items=np.arange(len(items)),
        cost=np.sum(list(parts.values()), axis=0),
        offsets=np.arange(len(items) + 1),
        columns={**times, "quantity": quantity, "case": labels[places]},
        parts=parts,
        checks=failing(checks),
        warnings=items.jump_warnings(horizon),
    )
