"""Fitted demand as plots and as HTML."""

from __future__ import annotations

from functools import partial
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from symodels.analysis.fitting.fitted import SeasonFit
from symodels.report.canvas import BLUE, ORANGE, axes, data_uri

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


_NAMED_STORES = 8


def plot_fit(fit: SeasonFit, ax: Axes | None = None) -> Axes:
    """The sales as points, hollow where rows are missing, and the ramp through them."""
    ax, points = axes(ax), fit.points
    whole, size = points.coverage > 0.9, 22 if len(points) < 120 else 8
    ax.scatter(points.t[whole], points.observed[whole], size, BLUE, label="sales")
    if not whole.all():
        part, label = points[~whole], f"part of a {fit.per}, scaled up"
        ax.scatter(part.t, part.observed, size, facecolors="none", edgecolors=BLUE, label=label)
    times = np.union1d(np.linspace(0, fit.horizon, 400), [fit.mu, fit.gamma])
    ax.plot(times, fit.ramp(times), color=ORANGE, linewidth=2, label="fitted ramp")
    if fit.gamma - fit.mu > fit.horizon / 500:
        ax.axvspan(fit.mu, fit.gamma, color="0.92", zorder=0, label="plateau")
    ax.set_title(f"{fit.column}: R\u00b2 = {fit.r_squared:.2f}", parse_math=False)
    ax.set(xlabel=f"{fit.per}s from {fit.start}", ylabel=f"demand per {fit.per}")
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    ax.legend()
    return ax


def plot_weekdays(stores: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Each store's mean demand through the week."""
    ax, means = axes(ax), stores.filter(like="mean_demand_").to_numpy()
    days = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"][: means.shape[1]]
    if len(stores) <= _NAMED_STORES:
        legend = ax.legend(ax.plot(days, means.T, marker="o"), list(map(str, stores["id"])))
        for text in legend.get_texts():
            text.set_parse_math(False)
    else:
        lines = ax.plot(days, means[:500].T, color=BLUE, alpha=0.35, linewidth=1)
        lines += ax.plot(
            days, np.ma.masked_invalid(means).mean(axis=0), color=ORANGE, linewidth=2.5
        )
        ax.legend([lines[0], lines[-1]], ["one store", f"mean of {len(stores):,}"])
    ax.set(ylabel="mean demand per day", title="Demand by weekday")
    return ax


def fit_html(fit: SeasonFit) -> str:
    """The figures and the plot, for a notebook."""
    facts = [*fit.facts().items(), *(("warning", warning) for warning in fit.warnings)]
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{n}</th><td {left}>{escape(text)}</td></tr>" for n, text in facts
    )
    source = data_uri(partial(plot_fit, fit), 3.4, dpi=90)
    return (
        f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'
        f'<img alt="The sales and the fitted ramp" src="{source}">'
    )
