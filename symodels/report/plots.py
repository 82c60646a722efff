"""The plots of a result, by kind. Each returns Matplotlib axes and accepts ``ax=``."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from symodels.errors import InputError, excerpt, suggestion
from symodels.report.choices import plot_orders, plot_strategies
from symodels.report.deliveries import plot_deliveries
from symodels.report.stock import plot_stock
from symodels.report.surface import plot_cost
from symodels.report.tornado import plot_tornado

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symodels.core.result import Result

#: The plots of each model, the default first.
KINDS = {
    "rolling-eoq": ("stock", "cost", "strategies", "tornado"),
    "finite-horizon": ("stock", "cost", "orders", "tornado"),
    "seasonal-epq": ("stock", "cost", "tornado"),
    "discounted-epq": ("stock", "cost", "strategies", "tornado"),
    "vmi": ("deliveries", "orders", "strategies", "tornado"),
}


def _tornado(result: Result, ax: Axes | None) -> Axes:
    if "truncation" in result.details:
        raise InputError("a tornado shows the exact model. Solve without truncate.")
    return plot_tornado(result.problem.sensitivity()._study, ax=ax)


_PLOTS: dict[str, Callable[[Result, Axes | None], Axes]] = {
    "stock": plot_stock,
    "cost": plot_cost,
    "orders": plot_orders,
    "strategies": plot_strategies,
    "deliveries": plot_deliveries,
    "tornado": _tornado,
}


def read_kind(model: str, kind: object) -> str:
    """One of the model's kinds of plot; for None, the default."""
    kinds = KINDS[model]
    if kind is None:
        return kinds[0]
    if not isinstance(kind, str):
        raise InputError(f"kind is a word, such as '{kinds[0]}', not {excerpt(kind)}. Write ax=.")
    if kind in _PLOTS and kind not in kinds:
        raise InputError(f"{model} has no plot of {kind}. Choose from: {', '.join(kinds)}.")
    if kind not in kinds:
        raise InputError(f"{excerpt(kind)} is no kind of plot. {suggestion(kind, kinds)}")
    return kind


def plot_result(
    result: Result, kind: str | None = None, ax: Axes | None = None, cycle: int | None = None
) -> Axes:
    """`Result.plot`."""
    kind = read_kind(result.model, kind)
    if not result.rows:
        raise InputError(f"there is no plan to plot. {result.message}")
    if cycle is not None and kind != "cost":
        raise InputError("cycle chooses the cycle of the plot 'cost'; leave it out here.")
    ax = _PLOTS[kind](result, ax) if cycle is None else plot_cost(result, ax, cycle)
    if result.status != "optimal":
        ax.set_title(f"{ax.get_title()} ({result.status})")
    return ax
