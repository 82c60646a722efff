"""The cost around an optimal plan, computed from the expressions that the solver used."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from symodels.core.result import Result
from symodels.errors import InputError, excerpt
from symodels.models.discounted.family import Family
from symodels.models.discounted.formulation import TIMES
from symodels.models.discounted.strategies import Strategies
from symodels.models.rolling.formulation import case_label as rolling_case
from symodels.models.seasonal.formulation import case_label as seasonal_case
from symodels.numeric.runtime import Array, Rule

_SIDE, _POINTS = 61, 200


@dataclass(frozen=True, eq=False)
class Landscape:
    """The cost on a grid of one time or of two. It is NaN where the times are no plan.

    Attributes
    ----------
    times : dict of str to array
        Each time's name, and its value at every point.
    best : tuple of float
        The plan's times, then its cost.
    boundaries : tuple of arrays
        For each time, the values at which the case changes.
    cases : array of str, optional
        The case of every point.
    rivals : dict of str to float
        The cost of each plan that is not on the grid.
    """

    title: str
    measure: str
    times: dict[str, Array]
    cost: Array
    best: tuple[float, ...]
    boundaries: tuple[Array, ...]
    cases: Array | None = None
    rivals: dict[str, float] = field(default_factory=dict)


def landscape(result: Result, cycle: int | None = None) -> Landscape:
    """The cost around a result's plan. `cycle` counts from 1."""
    problem, rows = result.problem, len(result.rows)
    if "truncation" in result.details:
        problem = problem._truncated(result.details["truncation"]["order"])
    if cycle is not None and not (isinstance(cycle, numbers.Integral) and 1 <= cycle <= rows):
        raise InputError(f"cycle must be a whole number from 1 to {rows}, not {excerpt(cycle)}.")
    with np.errstate(all="ignore"):
        return _MODELS[result.model](problem, result, cycle and cycle - 1)


def _total(problem: Any, times: dict[str, Any], mesh: Array) -> Array:
    """The sum of the cost's parts at every point, a few hundred points at a time."""
    arrays = np.broadcast_arrays(*times.values())
    points, totals = np.array(arrays, float).reshape(len(times), -1), []
    for chunk in np.array_split(points, 1 + points.shape[1] // 250, axis=1):
        values = {**problem._values, **dict(zip(times, chunk, strict=True))}
        totals.append(np.sum(list(problem._figures(values, Rule(0, mesh))[0].values()), axis=0))
    return np.concatenate(totals).reshape(arrays[0].shape)


def _triangle(lo: float, hi: float) -> tuple[Array, Array]:
    """A grid of two ascending times between the limits."""
    late, share = np.meshgrid(np.linspace(lo, hi, _SIDE + 1)[1:], np.linspace(0, 1, _SIDE))
    return lo + share * (late - lo), late


def _rolling(problem: Any, result: Result, row: int | None) -> Landscape:
    if row is None:  # the first cycle that meets a breakpoint has the most to show
        row = next((i for i, case in enumerate(result.columns["case"]) if case != "1"), 0)
    start, stockout, end = (float(column[row]) for column in problem._times_of(result).values())
    survey = problem._survey(start, start + 2.2 * (end - start))
    limit = max(end, min(survey.usable_until, start + 2.2 * (end - start)))
    rate, points = float(result.columns["cost"][row]) / (end - start), problem._breakpoints()
    if "shortage_cost" in problem._values:
        early, late = _triangle(start, limit)
        times, best = {"end": late, "stockout": early}, [end, stockout]
    else:
        early = late = np.linspace(start + 0.3 * (end - start), limit, _POINTS)
        times, best = {"end": late}, [end]
    cost = _total(problem, {"start": start, "stockout": early, "end": late}, survey.mesh)
    first = int(np.searchsorted(points, start, "right"))
    places = (np.searchsorted(points, x.ravel()).clip(first).tolist() for x in (early, late))
    cases = [rolling_case((first, s, e), len(points) + 1) for s, e in zip(*places, strict=True)]
    return Landscape(
        f"cycle {row + 1}, from t = {start:.5g}",
        "cost per unit time",
        times,
        cost / (late - start),
        (*best, rate),
        (points, points),
        np.reshape(cases, late.shape) if len(points) else None,
    )


def _finite(problem: Any, result: Result, row: int | None) -> Landscape:
    plan, i = problem._times_of(result), row or 0
    start, order, stockout = (float(plan[name][i]) for name in problem.times)
    shortages, last = "shortage_cost" in problem._values, i + 1 == len(plan["start"])
    if last and not shortages:
        raise InputError(
            "the last cycle has no time to choose, since it has no shortage and ends at the "
            "horizon. " + ("Choose an earlier cycle." if i else "Plot 'orders' instead.")
        )
    mesh = problem._mesh_of(plan)

    def cost(x: Any, y: Any) -> Array:
        """Of the two cycles that the order time `x` and the stock-out `y` enter."""
        found = _total(problem, {"start": start, "order_time": x, "stockout": y}, mesh)
        if last:
            return found
        following = plan["order_time"][i + 1] if shortages else y
        after = {"start": y, "order_time": following, "stockout": plan["stockout"][i + 1]}
        return found + _total(problem, after, mesh)

    x: Any
    y: Any
    if last:
        x, y = np.linspace(start, stockout, _POINTS), stockout
        times, best = {"order_time": x}, [order]
    elif shortages:
        x, y = _triangle(start, plan["order_time"][i + 1])
        times, best = {"stockout": y, "order_time": x}, [stockout, order]
    else:
        x, y = order, np.linspace(order, plan["stockout"][i + 1], _POINTS)
        times, best = {"stockout": y}, [stockout]
    total, points = float(result.cost), problem._breakpoints()
    others = total - cost(order, stockout)
    title = f"cycle {i + 1}, with the other times fixed"
    return Landscape(
        title, "total cost", times, others + cost(x, y), (*best, total), (points, points)
    )


def _seasonal(problem: Any, result: Result, _: int | None) -> Landscape:
    stops, points = np.linspace(0, problem._season.horizon, _POINTS), problem._breakpoints()
    cases = [seasonal_case(place, len(points) + 1) for place in problem._places(stops)]
    return Landscape(
        "the objective, though only its minimum balances the stock",
        "cost per unit time",
        {"production_stop": stops},
        _total(problem, {"production_stop": stops}, problem._season.rule.mesh),
        (float(result.columns["production_stop"][0]), float(result.cost)),
        (points,),
        np.array(cases) if len(points) else None,
    )


def _discounted(problem: Any, result: Result, _: int | None) -> Landscape:
    family = Family(problem._season)
    arcs = family.arcs()
    table = Strategies(family, arcs, problem._breakpoints())
    stretches, cases = [np.empty((3, 0))], []
    for arc in arcs:
        size = 8 + int(_POINTS * abs(arc.last[1] - arc.first[1]) / family.season.horizon)
        plans = family.plans(np.linspace(arc.first[1], arc.last[1], size), arc.branch)
        stretches += [plans, np.full((3, 1), np.nan)]
        cases += [table.label(table.places(arc))] * (size + 1)
    x = np.hstack(stretches)
    known, cost = np.isfinite(x).all(axis=0), np.full(x.shape[1], np.nan)
    if not known.any():
        raise InputError("no plan with a shortage balances, so there is no cost curve to plot.")
    times = {**dict(zip(TIMES, x[:, known], strict=True)), "restarts": 1.0}
    cost[known] = _total(problem, times, family.season.rule.mesh)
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
    )


_MODELS = {
    "rolling-eoq": _rolling,
    "finite-horizon": _finite,
    "seasonal-epq": _seasonal,
    "discounted-epq": _discounted,
}
