"""Stock and backlog over time, with demand and its phases."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symodels.contract import Solution
from symodels.numeric.runtime import Array
from symodels.report.canvas import BLUE, ORANGE, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    pass

_RAMP = ("growth", "steady", "decline")
#: The height above the data that the legend gets, as a share of the data's own.
_HEADROOM = 0.2


class Stock(NamedTuple):
    """Levels and demand, each at its own times, and the breakpoints of demand."""

    times: Array
    levels: Array
    at: Array
    demand: Array
    breakpoints: Array
    is_ramp: bool


def plot_stock(result: Solution, stock: Stock, ax: Axes | None = None) -> Axes:
    """The level on the axes that are returned, and demand on a twin at the right."""
    assert result.objective
    (times, levels, at, demand, *_), rows = stock, len(result.rows)
    ax, (lo, hi) = axes(ax), (times.min(), times.max())
    ax.plot(times, levels, color="0.2", linewidth=0.7 if rows <= 100 else 0)
    fill: dict[str, Any] = {"alpha": 0.5, "linewidth": 0}
    handles: list[Any] = [
        ax.fill_between(times, levels.clip(min=0), color=BLUE, label="stock", **fill)
    ]
    if levels.min() < -1e-9 * np.abs(levels).max():
        owed = levels.clip(max=0)
        handles.append(ax.fill_between(times, owed, color=ORANGE, label="backlog", **fill))
    bottom, top = 1.08 * min(levels.min(), 0), levels.max()
    top = max(top, -0.5 * bottom) or 1.0
    top += _HEADROOM * (top - bottom)
    title = f"{result.heading}: cost {result.objective[1]:.7g}"
    ax.set(xlabel="time", ylabel="inventory level (units)", xlim=(lo, hi), ylim=(bottom, top))
    ax.set_title(title)

    right = ax.twinx()
    handles += right.plot(at, demand, "--", color="black", linewidth=1.3, label="demand")
    peak = (demand.max() or 1.0) * (1 + _HEADROOM * (top - bottom) / top)
    right.set(ylabel="demand (units per unit time)", ylim=(peak * bottom / top, peak))
    right.set_yticks([tick for tick in right.get_yticks() if 0 <= tick <= peak])
    right.set_ylim(peak * bottom / top, peak)  # both scales have their zero at one height
    _mark_phases(ax, stock.breakpoints, stock.is_ramp, lo, hi)
    ax.legend(handles=handles, ncols=3, loc="upper center", frameon=False)
    _make_current(ax)
    return ax


def _mark_phases(ax: Axes, points: Array, is_ramp: bool, lo: float, hi: float) -> None:
    """Shade every other piece of demand, and name the pieces along the top."""
    if not len(points) or len(points) > 40:
        return
    names = {}
    for i, (a, b) in enumerate(pairwise(np.array([-np.inf, *points, np.inf]).clip(lo, hi))):
        if i % 2 and a < b:
            ax.axvspan(a, b, color="0.93", linewidth=0, zorder=0)
        if b - a > 0.07 * (hi - lo):
            names[(a + b) / 2] = _RAMP[i] if is_ramp else f"piece {i + 1}"
    label_top(ax, names)


def label_top(ax: Axes, names: dict[float, str]) -> None:
    top = ax.secondary_xaxis("top")
    top.set_xticks(list(names), list(names.values()))
    top.tick_params(length=0, labelsize="small", labelcolor="0.3")


def _make_current(ax: Axes) -> None:
    """Keep ``plt.ylabel`` and the like off the twin."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.sca(ax)
