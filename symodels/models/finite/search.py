"""The search for the number of orders and their times."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from symodels.core.ode import OdeProblem
from symodels.core.structure import Structure
from symodels.errors import InputError
from symodels.models.finite.conditions import backlog_of
from symodels.models.finite.opening import opening
from symodels.numeric.chain import Chain
from symodels.numeric.chain_grid import ChainGrid, global_minimum
from symodels.numeric.chain_newton import minimise
from symodels.numeric.chain_shooting import shoot
from symodels.numeric.kernel import Values
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.survey import Survey
from symodels.symbolic.nodes import substitute

MAX_ORDERS = 5000

Plan = tuple[Array, float]


def stage(structure: Structure) -> list[sp.Expr]:
    """A cycle's cost and its derivatives, in the rows that `Chain` takes."""
    model = structure.declaration
    hessian, size = model.hessian, len(model.decisions)
    diagonal = [hessian[i][i] for i in range(size)]
    return [model.value, *model.gradient, *diagonal, *(hessian[i][i + 1] for i in range(size - 1))]


def marginal(structure: Structure, stocked: bool) -> list[sp.Expr]:
    """What it costs to lengthen the stocked or the short part of a cycle, away from its order."""
    gradient, k = structure.declaration.gradient, structure.inputs
    if stocked:
        return [substitute(gradient[-1], {k.start: k.order_time})]
    return [-substitute(gradient[0], {k.stockout: k.order_time})]


@dataclass(frozen=True, eq=False)
class OrderSearch:
    """One problem's numbers on a compiled structure.

    A plan is the ascending array of its `opening`, then each order time and stock-out. Without
    shortages an order time is the stock-out before it, and is left out.
    The gradient may jump where a time
    passes one of the `walls`, or where a shortage outlasts one of the `waits`. The search starts
    with the share `short` of each cycle in shortage.
    """

    structure: Structure
    values: Values
    survey: Survey
    walls: Array
    waits: Array
    rule: Rule
    unique: bool = False
    short: float = 0.25
    descend: Callable[[Chain, Array], Plan] = field(default_factory=lambda: minimise)

    @cached_property
    def names(self) -> list[str]:
        return [x.name for x in self.structure.declaration.decisions]

    @cached_property
    def chain(self) -> Chain:
        evaluate = self.structure.kernel(stage).along(self.names, self.values, self.rule)
        return Chain(evaluate, len(self.names) - 1, self.walls, self.waits)

    def _paced(self, shares: Array) -> Array:
        """The times by which these shares of all cycles are expected to have passed."""
        return np.interp(shares, *_clock(self.survey, self.walls[0], self.walls[-1]))

    def spaced(self, orders: int) -> Array:
        """A plan that is spaced as demand suggests."""

        def plan(short: float) -> Array:
            shares = np.arange(orders * self.chain.legs + 1) / (orders * self.chain.legs)
            if self.chain.legs > 1:
                shares[1::2] = shares[:-1:2] + short / orders
            return self._paced(shares)

        if self.unique or self.chain.legs == 1:
            return plan(self.short)
        # Newton's method opens many shortages in one step, but closes them one by one.
        return min(plan(self.short), plan(0.0), key=lambda x: self.chain.at(x).costs.sum())

    def local(self, orders: int) -> Plan:
        return self.descend(self.chain, self.spaced(orders))

    def estimate(self) -> int:
        """A number of orders near the best, since the avoidable cost falls about as 1/orders."""
        orders, fee = 8, self.values["order_cost"]
        for _ in range(4):
            costs = [self.local(n)[1] - n * fee for n in (orders, 2 * orders)]
            saved = costs[0] - costs[1]
            best = (
                math.sqrt(max(saved, 0) * 2 * orders / fee) if math.isfinite(saved) else 8 * orders
            )
            if best > 1.5 * MAX_ORDERS and orders > 500:
                raise too_many()
            if best < 4 * orders:
                break
            orders = round(min(best, 16 * orders, MAX_ORDERS / 2) / 1.5)
        return min(max(1, round(best)), MAX_ORDERS)

    def grid(self, orders: int) -> ChainGrid:
        def density(stocked: bool, order_time: Array, time: Array) -> Array:
            values = {**self.values, "order_time": order_time, "stockout": time, "start": time}
            return self.structure.kernel(marginal, stocked)(values)[0]

        nested = self.structure.kernel(marginal, True).depth
        size = min(max((360, 240, 100)[min(nested, 2)], 16 * orders), 40_000)
        paced = self._paced(np.linspace(0, 1, size))
        even = np.linspace(self.walls[0], self.walls[-1], 61 if nested < 2 else 21)
        nodes = np.concatenate([paced, even, self.walls, self.survey.corners, self.rule.mesh])
        nodes = np.unique(nodes.clip(min=self.walls[0]))
        legs = [(partial(density, stocked), stocked) for stocked in (False, True)]
        return ChainGrid(nodes, legs[-self.chain.legs :], orders)

    def newton(self, orders: int | None) -> Plan:
        """The best plan. Unless the local minimum is known to be unique, search the grid too."""
        if self.unique:
            return self.local(orders) if orders else walk(self.local, self.estimate(), 1)
        guess = orders or self.estimate()
        grid = self.grid(guess)

        def best(n: int) -> Plan:
            return global_minimum(self.chain, grid, self.spaced(n), self.descend)

        if orders:
            return best(orders)
        # With many orders the grid is too coarse to count them as well as the estimate does.
        start = grid.best_count(self.values["order_cost"]) if guess < 60 else guess
        return walk(best, min(start, MAX_ORDERS), 2)

    def shooting(self, orders: int | None, start: int) -> Plan | None:
        """The paper's algorithm, from its start value; None if its equations have no solution."""

        def solve(n: int) -> Plan:
            x = shoot(self.chain, n)
            return (np.empty(0), math.inf) if x is None else (x, self.chain.at(x).costs.sum())

        plan = solve(orders) if orders else walk(solve, start, 1)
        return plan if math.isfinite(plan[1]) else None


def clock(survey: Survey, start: float, end: float, samples: int = 1500) -> tuple[Array, Array]:
    """Shares of all cycles, and the time by which each is expected to have passed.

    As in the classical EOQ, orders per unit time go with the square root of demand.
    """
    thin = slice(None, None, 1 + len(survey.points) // samples)
    times = np.concatenate([[start], survey.points[thin].clip(min=start), [end]])
    pace = np.sqrt(np.maximum(survey.samples[thin], 0))
    pace = np.minimum(pace, 100 * pace.mean()) + 1e-4 * (pace.mean() or 1)
    pace = np.concatenate([pace[1:2], pace[1:2], pace[1:], pace[-1:]])
    passed = np.concatenate([[0], np.cumsum((pace[1:] + pace[:-1]) * np.diff(times))])
    return passed / passed[-1], times


_clock = lru_cache(64)(clock)


def walk(solve: Callable[[int], Plan], start: int, patience: int) -> Plan:
    """The plan that no number of orders within `patience` of its own improves on."""
    solve = cache(solve)
    best, stride = start, 1
    while True:
        near = [best + step for k in {*range(1, patience + 1), stride} for step in (-k, k)]
        options = [best, *(n for n in near if 1 <= n <= MAX_ORDERS + 1)]
        better = min(options, key=lambda n: solve(n)[1])
        if better > MAX_ORDERS:
            raise too_many()
        if better == best and stride == 1:
            return solve(best)
        stride = 2 * stride if abs(better - best) >= stride and best > 30 else max(1, stride // 2)
        best = better


def too_many() -> InputError:
    return InputError(
        f"order_cost: the best plan has more than the limit of {MAX_ORDERS:,} orders. "
        "Check the units of order_cost and holding_cost, or fix the number with orders."
    )


def search_of(problem: OdeProblem, survey: Survey, rule: Rule, unique: bool = False) -> OrderSearch:
    values = problem.inputs.values
    horizon = values["horizon"]
    jumps = [
        *(at for at, *_ in problem.system.jumps(survey.corners)),
        *problem.system.breakpoints("decay"),
    ]
    first = opening(problem, survey)
    walls = np.array(sorted({first, *(at for at in jumps if first < at < horizon), horizon}))
    waits = problem.system.breakpoints("backlog") if "shortage_cost" in values else np.empty(0)
    short = 0.25
    if unique and "shortage_cost" in values:
        short = short_share(values, backlog_of(problem, horizon).first_slope)
    return OrderSearch(
        problem.system.structure, values, survey, walls, waits[waits > 0], rule, unique, short
    )


def short_share(v: Values, backlog_slope: Any) -> Any:
    """A first guess at the share of a cycle that is short, as in the classical EOQ."""
    holding = v["holding_cost"] + v["decay"] * v["unit_cost"]
    losing = np.fmax(-backlog_slope * (v["lost_sale_cost"] - v["unit_cost"]), 0)
    return np.clip(holding / (holding + v["shortage_cost"] + losing + 1e-300), 0.001, 0.999)
