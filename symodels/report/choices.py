"""The discrete choices compared: how many orders to place, and which strategy to follow."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symodels.contract import Solution
from symodels.errors import AccuracyWarning, InputError
from symodels.report.canvas import BLUE, ORANGE, axes, bars_height, mark_best

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    pass

_MOST_BARS = 12
COUNTS = "The least cost for each number of orders."
STRATEGIES = "The best plan of each strategy, against the cheapest."


def plot_counts(result: Solution, noun: str, costs: dict[int, float], ax: Axes | None) -> Axes:
    """The least cost for each number of something, which is among the result's amounts."""
    assert result.objective
    count = result.amounts()[noun]
    costs[count] = result.objective[1]
    ax, counts = axes(ax), sorted(costs)
    ax.plot(counts, [costs[n] for n in counts], "o-", color=BLUE, label="best plan for each number")
    mark_best(ax, count, costs[count], f"the plan: {costs[count]:.7g}")
    title = f"{result.heading}: cost against the number of {noun}"
    ax.set(xlabel=f"number of {noun}", ylabel="total cost", xticks=counts, title=title)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def plot_strategies(
    result: Solution, heading: str, costs: dict[str, float], ax: Axes | None
) -> Axes:
    """What each strategy costs beyond the cheapest, which is on top."""
    ranked = sorted((name for name in costs if math.isfinite(costs[name])), key=costs.__getitem__)
    if not ranked:
        raise InputError("no strategy has a checked plan to compare.")
    names, best = ranked[:_MOST_BARS], costs[ranked[0]]
    extra = np.array([costs[name] for name in names]) - best
    ax = axes(ax, bars_height(max(len(names), 3)))
    bars = ax.barh(range(len(names)), extra, height=0.6, color=BLUE)
    labels = [
        f"{costs[name]:.7g}" + f"  (+{more / abs(best):.2%})" * bool(i) if best else f"{more:.7g}"
        for i, (name, more) in enumerate(zip(names, extra, strict=True))
    ]
    ax.bar_label(bars, labels, padding=4, fontsize="small")[0].set(color=ORANGE, weight="bold")
    ax.set_yticks(range(len(names)), names)
    label = "cost beyond the cheapest"
    if left_out := [name for name in costs if name not in ranked]:
        label += f"\n(no plan: {', '.join(left_out)})"
    shown = f"the {len(names)} cheapest of {len(ranked):,}" if ranked != names else "the"
    ax.set(xlabel=label, ylabel=heading, title=f"{result.heading}: {shown} strategies compared")
    ax.set(xlim=(0, 1.45 * extra.max() or 1), ylim=(len(names) - 0.4, -0.6))
    return ax


def cost_with(result: Solution, accepted: Sequence[str] = ("optimal",), **changes: Any) -> float:
    """The least cost of the result's problem with some keys changed; NaN if it has none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the status is read
        try:
            found = result.problem.replace(**changes).solve(truncate=result.truncate)
        except InputError:
            return math.nan
    return found.objective[1] if found.status in accepted else math.nan
