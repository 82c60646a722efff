"""The cost of one cycle around the plan, and the two policies compared."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from symodels.analysis.landscape import POINTS, Landscape, triangle
from symodels.contract import Plot
from symodels.core.result import Result
from symodels.models.rolling.formulation import case_label
from symodels.report.choices import STRATEGIES, cost_with, plot_strategies
from symodels.report.surface import cost_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def landscape(result: Result, row: int | None) -> Landscape:
    problem = result.problem.truncated(result.truncate)
    if row is None:  # the first cycle that meets a breakpoint has the most to show
        row = next((i for i, case in enumerate(result.columns["case"]) if case != "1"), 0)
    start, stockout, end = (float(column[row]) for column in problem.times_of(result).values())
    survey = problem.system.survey(start, start + 2.2 * (end - start))
    limit = max(end, min(survey.usable_until, start + 2.2 * (end - start)))
    rate, points = float(result.columns["cost"][row]) / (end - start), problem.system.breakpoints()
    if "shortage_cost" in problem.inputs.values:
        early, late = triangle(start, limit)
        times, best = {"end": late, "stockout": early}, [end, stockout]
    else:
        early = late = np.linspace(start + 0.3 * (end - start), limit, POINTS)
        times, best = {"end": late}, [end]
    cost = problem.system.total({"start": start, "stockout": early, "end": late}, survey.mesh)
    first = int(np.searchsorted(points, start, "right"))
    places = (np.searchsorted(points, x.ravel()).clip(first).tolist() for x in (early, late))
    cases = [case_label((first, s, e), len(points) + 1) for s, e in zip(*places, strict=True)]
    return Landscape(
        f"cycle {row + 1}, from t = {start:.5g}",
        "cost per unit time",
        times,
        cost / (late - start),
        (*best, rate),
        (points, points),
        np.reshape(cases, late.shape) if len(points) else None,
        labels={"end": "end of the cycle", "stockout": "stock-out time"},
    )


def _policies(result: Result, ax: Axes | None) -> Axes:
    """Both policies over the plan's own span, since costs of other spans do not compare."""
    until, own = float(result.columns["end"][-1]), result.problem.inputs.read["policy"]
    other, usable = "aligned" if own == "optimal" else "optimal", ("optimal", "partial")
    costs = {own: float(result.cost) if result.status in usable else math.nan}
    costs[other] = cost_with(result, usable, policy=other, until=until, cycles=None)
    return plot_strategies(result, f"policy, until t = {until:.5g}", costs, ax)


PLOTS = {"cost": cost_plot(landscape), "strategies": Plot(_policies, STRATEGIES, True, 2.2)}
