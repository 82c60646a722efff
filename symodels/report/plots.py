"""Plots. Each returns Matplotlib axes and accepts ``ax=``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from symodels.errors import InputError
from symodels.files.disk import replacing
from symodels.report.deliveries import plot_deliveries

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symodels.core.result import Result

#: From the Okabe-Ito palette, which stays distinct under colour blindness.
BLUE, ORANGE = "#0072B2", "#D55E00"


def plot_result(result: Result, ax: Axes | None = None) -> Axes:
    """Stock and backlog over time."""
    if not result.rows:
        raise InputError(f"there is no plan to plot. {result.message}")
    if result.model == "vmi":
        return plot_deliveries(result, ax)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(8, 4), layout="constrained")[1]
    times, levels = result.problem._levels(result)
    ax.plot(times, levels, color="black", linewidth=0.8)
    ax.fill_between(times, levels.clip(min=0), color=BLUE, alpha=0.5, linewidth=0, label="stock")
    if levels.min() < 0:
        ax.fill_between(
            times, levels.clip(max=0), color=ORANGE, alpha=0.6, linewidth=0, label="backlog"
        )
    ax.set(xlabel="time", ylabel="units", title=f"{result.model}: cost {float(result.cost):.6g}")
    ax.legend()
    return ax


def save(ax: Axes, path: str | os.PathLike[str]) -> None:
    """Write the figure that holds the axes, in the format that the file's ending names."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    if Path(path).suffix[1:].lower() not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise InputError(f"{path}: a plot's file must end in .png, .pdf, .svg or .jpg.")
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150)
