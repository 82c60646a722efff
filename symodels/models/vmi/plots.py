"""A week's deliveries with the stock that they lead to, and its patterns of visits compared."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from symodels.contract import Plot
from symodels.report.canvas import AMBER, BLUE, axes
from symodels.report.choices import COUNTS, STRATEGIES, plot_counts, plot_strategies

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symodels.core.result import Result


def _deliveries(result: Result, ax: Axes | None = None) -> Axes:
    """Each day's delivery, expected lost sales, and end stock with its simulated 5-95% band."""
    ax = axes(ax)
    plan = {name: np.array(column, float) for name, column in result.columns.items()}
    day, simulated = plan["day"], result.problem.simulate(plan, runs=20_000).columns
    bars = ax.bar(day, plan["delivery"], width=0.5, color=AMBER, label="delivery")
    labels = [f"{n:,.0f}" if v else "" for n, v in zip(plan["units"], plan["visit"], strict=True)]
    ax.bar_label(bars, labels, fontsize="small", padding=2, zorder=5)
    # The band runs a little past the first and last day, so that a single day has one.
    span = np.concatenate([[0.6], day, [day[-1] + 0.4]])
    low, high = (np.pad(simulated[name], 1, mode="edge") for name in ("stock_5", "stock_95"))
    band = ax.fill_between(
        span, low, high, color=BLUE, alpha=0.18, linewidth=0, zorder=1.5, label="end stock, 5-95%"
    )
    stock = ax.plot(day, plan["end_stock"], "o-", color=BLUE, label="expected end stock")
    lost = ax.plot(day, plan["lost_sales"], "x--", color="black", label="expected lost sales")
    title = f"vmi: cost {float(result.cost):.6g}, fill rate {result.fill_rate:.1%}"
    ax.set(xlabel="day", ylabel="units", xticks=day, title=title, xlim=(0.5, day[-1] + 0.5))
    ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
    ax.legend(handles=[bars, *lost, *stock, band], ncols=2, loc="upper left", frameon=False)
    return ax


@lru_cache(1)
def _patterns(problem: Any) -> list[dict[str, Any]]:
    return problem.solve("enumerate").patterns


def _counts(result: Result, ax: Axes | None) -> Axes:
    costs = {len(row["days"].split()): row["cost"] for row in _patterns(result.problem)[::-1]}
    return plot_counts(result, "visits", costs, ax)


def _days(result: Result, ax: Axes | None) -> Axes:
    costs = {row["days"]: row["cost"] for row in _patterns(result.problem)}
    return plot_strategies(result, "visit days", costs, ax)


PLOTS = {
    "deliveries": Plot(
        _deliveries, "Each day's delivery, and the stock that is left in 20,000 simulated weeks."
    ),
    "orders": Plot(_counts, COUNTS, slow=True),
    "strategies": Plot(_days, STRATEGIES, slow=True),
}
