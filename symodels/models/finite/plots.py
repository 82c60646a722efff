"""The total cost around one cycle's times, and against the number of orders."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from symodels.analysis.landscape import POINTS, Landscape, triangle
from symodels.contract import Plot
from symodels.core.result import Result
from symodels.errors import InputError
from symodels.numeric.runtime import Array
from symodels.report.choices import COUNTS, cost_with, plot_counts
from symodels.report.surface import cost_plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def landscape(result: Result, row: int | None) -> Landscape:
    problem = result.problem.truncated(result.truncate)
    plan, i = problem.times_of(result), row or 0
    start, order, stockout = (float(plan[name][i]) for name in problem.times)
    shortages, last = "shortage_cost" in problem.inputs.values, i + 1 == len(plan["start"])
    if last and not shortages:
        raise InputError(
            "the last cycle has no time to choose, since it has no shortage and ends at the "
            "horizon. " + ("Choose an earlier cycle." if i else "Plot 'orders' instead.")
        )
    mesh = problem.mesh_of(plan)

    def cost(x: Any, y: Any) -> Array:
        """Of the two cycles that the order time `x` and the stock-out `y` enter."""
        found = problem.system.total({"start": start, "order_time": x, "stockout": y}, mesh)
        if last:
            return found
        following = plan["order_time"][i + 1] if shortages else y
        after = {"start": y, "order_time": following, "stockout": plan["stockout"][i + 1]}
        return found + problem.system.total(after, mesh)

    x: Any
    y: Any
    if last:
        x, y = np.linspace(start, stockout, POINTS), stockout
        times, best = {"order_time": x}, [order]
    elif shortages:
        x, y = triangle(start, plan["order_time"][i + 1])
        times, best = {"stockout": y, "order_time": x}, [stockout, order]
    else:
        x, y = order, np.linspace(order, plan["stockout"][i + 1], POINTS)
        times, best = {"stockout": y}, [stockout]
    total, points = float(result.cost), problem.system.breakpoints()
    others = total - cost(order, stockout)
    title = f"cycle {i + 1}, with the other times fixed"
    return Landscape(
        title,
        "total cost",
        times,
        others + cost(x, y),
        (*best, total),
        (points, points),
        labels={"order_time": "order time", "stockout": "stock-out time"},
    )


def _orders(result: Result, ax: Axes | None) -> Axes:
    count = result.orders
    step = max(1, count // 12)
    near = (count + step * k for k in (range(-5, 7) if count < 200 else (-4, -2, 2, 4)))
    costs = {n: cost_with(result, orders=n) for n in near if n >= 1 and n != count}
    return plot_counts(result, "orders", {n: c for n, c in costs.items() if math.isfinite(c)}, ax)


PLOTS = {"cost": cost_plot(landscape), "orders": Plot(_orders, COUNTS, slow=True)}
