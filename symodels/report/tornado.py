"""The tornado chart of a sensitivity study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from symodels.errors import InputError, excerpt, suggestion
from symodels.report.canvas import BLUE, ORANGE, axes, bars_height

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symodels.analysis.study import Study

_MAX_LEGEND = 10


def plot_tornado(study: Study, figure: str | None = None, ax: Axes | None = None) -> Axes:
    """Bars for the change in a figure, with the input of the widest swing on top.

    Each input's decreases are on its upper bar and its increases on its lower one. Variations
    that are not optimal have no bar, and are named beside the axes.
    """
    from matplotlib.colors import to_rgb

    if not study.base.figures:
        raise InputError(f"there is no plan to compare with. {study.base.message}")
    figure = figure or study.figures[0]
    if figure not in study.figures:
        raise InputError(
            f"{excerpt(figure)} is no figure here. {suggestion(figure, study.figures)}"
        )
    column, solved = f"{figure}_change", ("optimal", study.base.status)
    bars: dict[str, dict[float, float]] = {name: {} for name in study.names}
    missing: dict[str, dict[str, list[str]]] = {}
    for row in study.rows:
        if row["status"] in solved and row[column] is not None:
            bars[row["parameter"]][row["change"]] = row[column]
        else:
            reason = "no value" if row["status"] in solved else row["status"]
            missing.setdefault(row["parameter"], {}).setdefault(reason, []).append(
                _step(row["change"])
            )
    names = sorted(bars, key=lambda n: max([0, *bars[n].values()]) - min([0, *bars[n].values()]))
    ax = axes(ax, bars_height(len(names)))
    widest = max(map(abs, study.steps)) or 1
    for step in sorted(study.steps):
        places = [i for i, name in enumerate(names) if step in bars[name]]
        pale = 0.9 * (1 - abs(step) / widest)
        colour: Any = tuple(c + (1 - c) * pale for c in to_rgb(BLUE if step < 0 else ORANGE))
        drawn = ax.barh(
            [i + (0.19 if step < 0 else -0.19) for i in places],
            [bars[names[i]][step] for i in places],
            height=0.36,
            color=colour,
            label=_step(step) if places else None,
        )
        for bar in drawn:
            bar.set_zorder(2 + 1 / (1 + abs(bar.get_width())))  # a short bar is never hidden
    for name, reasons in missing.items():
        words = "\n".join(
            f"{reason} at {', '.join(steps) if len(steps) < 4 else f'{len(steps)} changes'}"
            for reason, steps in reasons.items()
        )
        ax.text(
            1.01, names.index(name), words, transform=ax.get_yaxis_transform(), va="center", size=8
        )
    ax.use_sticky_edges = False
    ax.axvline(0, color="black", linewidth=0.8, zorder=4)
    ax.grid(axis="x", linewidth=0.4, alpha=0.6)
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set_xlabel(f"change in {figure.replace('_', ' ')} (%)", parse_math=False)
    title = f"{study.problem.model}: sensitivity" + ", over the plan's own span" * bool(study.note)
    ax.set(ylim=(-0.6, len(names) - 0.4), title=title)
    if any(bars.values()) and len(study.steps) <= _MAX_LEGEND:
        ax.legend(title="change in input", loc="best")
    return ax


def _step(step: float) -> str:
    return f"{step:+g}%".replace("-", "\N{MINUS SIGN}")
