"""The cost along the plans that balance, and the cases compared."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from symodels.analysis.landscape import POINTS, Landscape
from symodels.contract import Plot
from symodels.core.result import Result
from symodels.errors import InputError
from symodels.models.discounted.family import Family, arcs_of
from symodels.models.discounted.formulation import TIMES
from symodels.models.discounted.strategies import Strategies
from symodels.report.choices import STRATEGIES, plot_strategies
from symodels.report.surface import cost_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def landscape(result: Result, _: int | None) -> Landscape:
    problem = result.problem.truncated(result.truncate)
    family = Family(problem.season)
    arcs = arcs_of([family], family.balances)[0]
    table = Strategies(family, arcs, problem.system.breakpoints())
    stretches, cases = [np.empty((3, 0))], []
    for arc in arcs:
        size = 8 + int(POINTS * abs(arc.last[1] - arc.first[1]) / family.season.horizon)
        plans = family.balances.plans(np.linspace(arc.first[1], arc.last[1], size), arc.branch)
        stretches += [plans, np.full((3, 1), np.nan)]
        cases += [table.label(table.places(arc))] * (size + 1)
    x = np.hstack(stretches)
    known, cost = np.isfinite(x).all(axis=0), np.full(x.shape[1], np.nan)
    if not known.any():
        raise InputError("no plan with a shortage balances, so there is no cost curve to plot.")
    times = {**dict(zip(TIMES, x[:, known], strict=True)), "restarts": 1.0}
    cost[known] = problem.system.total(times, family.season.rule.mesh)
    edges = [b.first[1] for a, b in pairwise(arcs) if table.places(a) != table.places(b)]
    single = result.details["cases"][-1]["cost"]
    return Landscape(
        "the plans that balance",
        "present worth",
        {"stockout": x[1]},
        cost,
        (float(result.columns["stockout"][0]), float(result.cost)),
        (np.array(edges),),
        np.array(cases),
        {} if single is None else {"single run": single},
        labels={"stockout": "stock-out time"},
    )


def _cases(result: Result, ax: Axes | None) -> Axes:
    costs = {r["case"]: r["cost"] if r["status"] == "optimal" else math.nan for r in result.cases}
    return plot_strategies(result, "case", costs, ax)


PLOTS = {"cost": cost_plot(landscape), "strategies": Plot(_cases, STRATEGIES, slow=True)}
