"""The discrete choices compared: how many orders to place, and which strategy to follow."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from symodels.errors import AccuracyWarning, InputError
from symodels.report.canvas import BLUE, ORANGE, axes, bars_height, mark_best

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symodels.core.result import Result

_MOST_BARS = 12


def plot_orders(result: Result, ax: Axes | None = None) -> Axes:
    """The least cost for each number of orders, or in `vmi` of visits."""
    costs: dict[int, float] = {}
    if result.model == "vmi":
        noun, count = "visits", result.visits
        for row in _patterns(result):
            costs.setdefault(len(row["days"].split()), row["cost"])
    else:
        noun, count = "orders", result.orders
        step = max(1, count // 12)
        near = (count + step * k for k in (range(-5, 7) if count < 200 else (-4, -2, 2, 4)))
        others = {n: _solved(result, orders=n) for n in near if n >= 1 and n != count}
        costs = {n: float(r.cost) for n, r in others.items() if r and r.status == "optimal"}
    costs[count] = float(result.cost)
    ax, counts = axes(ax), sorted(costs)
    ax.plot(counts, [costs[n] for n in counts], "o-", color=BLUE, label="best plan for each number")
    mark_best(ax, count, costs[count], f"the plan: {costs[count]:.7g}")
    title = f"{result.model}: cost against the number of {noun}"
    ax.set(xlabel=f"number of {noun}", ylabel="total cost", xticks=counts, title=title)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def plot_strategies(result: Result, ax: Axes | None = None) -> Axes:
    """What each strategy costs beyond the cheapest, which is on top."""
    heading, costs = _STRATEGIES[result.model](result)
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
    ax.set(xlabel=label, ylabel=heading, title=f"{result.model}: {shown} strategies compared")
    ax.set(xlim=(0, 1.45 * extra.max() or 1), ylim=(len(names) - 0.4, -0.6))
    return ax


def _solved(result: Result, **changes: Any) -> Result | None:
    """The result's problem with some keys changed, unless that is past a limit."""
    order = result.details.get("truncation", {}).get("order")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # callers read the status
        try:
            return result.problem.replace(**changes).solve(truncate=order)
        except InputError:
            return None


def _patterns(result: Result) -> list[dict[str, Any]]:
    return result.details.get("patterns") or result.problem.solve("enumerate").patterns


def _policies(result: Result) -> tuple[str, dict[str, float]]:
    """Both policies over the plan's own span, since costs of other spans do not compare."""
    until, costs = float(result.columns["end"][-1]), {}
    for policy in ("optimal", "aligned"):
        same = policy == result.problem._read["policy"]
        found = result if same else _solved(result, policy=policy, until=until, cycles=None)
        usable = found and found.status in ("optimal", "partial")
        costs[policy] = float(found.cost) if found and usable else math.nan
    return f"policy, until t = {until:.5g}", costs


def _cases(result: Result) -> tuple[str, dict[str, float]]:
    rows = result.details["cases"]
    return "case", {r["case"]: r["cost"] if r["status"] == "optimal" else math.nan for r in rows}


def _visits(result: Result) -> tuple[str, dict[str, float]]:
    return "visit days", {row["days"]: row["cost"] for row in _patterns(result)}


_STRATEGIES = {"rolling-eoq": _policies, "discounted-epq": _cases, "vmi": _visits}
