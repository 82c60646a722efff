"""The plots of a result, by kind. Each returns Matplotlib axes and accepts ``ax=``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from symodels.analysis.study import Study
from symodels.contract import Solution
from symodels.errors import InputError, excerpt, suggestion
from symodels.report.tornado import plot_tornado

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    pass


def _tornado(result: Solution, ax: Axes | None) -> Axes:
    if result.truncate:
        raise InputError("a tornado shows the exact model. Solve without truncate.")
    return plot_tornado(Study(result.problem), ax=ax)


_KINDS = ("stock", "cost", "orders", "strategies", "deliveries", "membership", "reply")


def _read_kind(model: str, kinds: Sequence[str], kind: object) -> str:
    """One of the model's kinds of plot; for None, the default."""
    if kind is None:
        return kinds[0]
    if not isinstance(kind, str):
        raise InputError(f"kind is a word, such as '{kinds[0]}', not {excerpt(kind)}. Write ax=.")
    if kind in _KINDS and kind not in kinds:
        raise InputError(f"{model} has no plot of {kind}. Choose from: {', '.join(kinds)}.")
    if kind not in kinds:
        raise InputError(f"{excerpt(kind)} is no kind of plot. {suggestion(kind, kinds)}")
    return kind


def plot_result(
    result: Solution, kind: str | None = None, ax: Axes | None = None, cycle: int | None = None
) -> Axes:
    """`Answer.plot`."""
    if not result.objective:
        raise InputError(f"there is no plan to plot. {result.message}")
    plots = {name: plot.draw for name, plot in result.problem.plots().items()}
    plots["tornado"] = _tornado
    kind = _read_kind(result.heading, list(plots), kind)
    if cycle is not None and kind != "cost":
        raise InputError("cycle chooses the cycle of the plot 'cost'; leave it out here.")
    ax = plots[kind](result, ax) if cycle is None else plots[kind](result, ax, cycle)
    if result.status != "optimal":
        ax.set_title(f"{ax.get_title()} ({result.status})")
    return ax
