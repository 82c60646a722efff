"""The cost around the optimum, as contours or as a curve, with the case boundaries."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from symodels.analysis.landscape import Landscape, around
from symodels.contract import Plot, Solution
from symodels.errors import InputError, excerpt
from symodels.report.canvas import BLUE, GREEN, axes, literal, mark_best
from symodels.report.stock import label_top

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    pass

_BOUNDARY: dict[str, Any] = {"linestyle": "--", "linewidth": 1}


def cost_plot(landscape: Callable[[Any, int | None], Landscape] = around) -> Plot:
    """The plot of a landscape, which is a function of a result and the number of a row."""
    return Plot(partial(_plot_cost, landscape), "The objective around the plan.")


def _plot_cost(
    landscape: Callable[..., Landscape], result: Solution, ax: Axes | None, cycle: Any = None
) -> Axes:
    rows = len(result.rows) or 1
    if cycle is not None and not (isinstance(cycle, numbers.Integral) and 1 <= int(cycle) <= rows):
        raise InputError(f"cycle must be a whole number from 1 to {rows}, not {excerpt(cycle)}.")
    with np.errstate(all="ignore"):
        found = landscape(result, None if cycle is None else int(cycle) - 1)
    ax = axes(ax)
    (_contours if len(found.times) == 2 else _curve)(ax, found)
    mark_best(ax, found.best[0], found.best[1], f"the plan: {found.best[-1]:.7g}")
    labels = [*(literal(found.labels.get(n, n)) for n in found.times), found.measure]
    ax.set(xlabel=labels[0], ylabel=labels[1], title=f"{result.heading}: {found.title}")
    ax.legend(loc="upper left" if len(found.times) == 2 else "best")
    return ax


def _inside(points: Any, values: Any) -> Any:
    return points[(np.nanmin(values) < points) & (points < np.nanmax(values))]


def _contours(ax: Axes, found: Landscape) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import FuncFormatter

    x, y = found.times.values()
    sign = -1 if found.maximize else 1
    cost = np.ma.masked_invalid(sign * found.cost)
    # Levels by rank show the valley, however steep the walls around it are.
    levels = np.quantile(cost.compressed(), np.linspace(0, 0.93, 12) ** 1.8)
    levels[0] = min(levels[0], sign * found.best[-1])
    if np.ptp(levels) <= 1e-12 * abs(levels[0]):  # flat, but for rounding
        levels = levels[0] + np.array([0, 1e-3 * abs(levels[0]) or 1.0])
    levels = np.unique(levels)
    colours = colormaps["Blues"](np.linspace(0.03, 0.8, len(levels)))
    filled = ax.contourf(x, y, cost.clip(min=levels[0]), levels, colors=colours, extend="max")
    digits = 3 + int(np.log10(1 + np.abs(levels).max() / np.ptp(levels)))
    ax.figure.colorbar(
        filled,
        ax=ax,
        label=found.measure,
        format=FuncFormatter(lambda v, _: f"{sign * v:.{digits + 1}g}"),
    )
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    across, up = _inside(found.boundaries[0], x), _inside(found.boundaries[1], y)
    if len(across):
        name = "breakpoint of demand" if found.cases is None else "case boundary"
        ax.vlines(across, y.min(), across, "black", label=name, **_BOUNDARY)
        ax.hlines(up, up, x.max(), "black", **_BOUNDARY)
    for case in np.unique(found.cases) if found.cases is not None else ():
        within = found.cases == case
        weights = x[within] - y.min()  # the grid is densest where the triangle is narrow
        if weights.sum() > 0.02 * (x - y.min()).sum():
            at = [np.average(z[within], weights=weights) for z in (x, y)]
            box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
            ax.text(at[0], at[1], f"case {case}", ha="center", va="center", size="small", bbox=box)


def _curve(ax: Axes, found: Landscape) -> None:
    (x,) = found.times.values()
    ax.plot(x, found.cost, color=BLUE, linewidth=2)
    for name, cost in found.rivals.items():
        ax.axhline(cost, color=GREEN, linestyle=":", linewidth=2, label=f"{name}: {cost:.7g}")
    name = "breakpoint of demand" if found.cases is None else "case boundary"
    for i, point in enumerate(_inside(found.boundaries[0], x)):
        ax.axvline(point, color="0.4", label=None if i else name, **_BOUNDARY)
    ax.ticklabel_format(axis="y", useOffset=False)
    if found.cases is not None:
        spans = {str(case): x[found.cases == case] for case in np.unique(found.cases)}
        ends = {case: (np.nanmin(at), np.nanmax(at)) for case, at in spans.items()}
        least = 0.04 * (np.nanmax(x) - np.nanmin(x))
        names = {(a + b) / 2: case for case, (a, b) in ends.items() if b - a > least}
        label_top(
            ax, {at: f"case {case}" if case.isdigit() else case for at, case in names.items()}
        )
