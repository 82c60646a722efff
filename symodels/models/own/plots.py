"""The levels of a user's model at its optimum."""

from __future__ import annotations

from typing import TYPE_CHECKING

from symodels.models.own.result import ModelResult
from symodels.report.canvas import PALETTE, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_levels(result: ModelResult, ax: Axes | None = None) -> Axes:
    """One curve for each phase, with the decisions that end a phase marked."""
    curves = list(result.curves())
    ax = axes(ax)
    colours: dict[str, str] = {}
    for name, times, levels in curves:
        label = None if name in colours else literal(name)
        colour = colours.setdefault(name, PALETTE[len(colours) % len(PALETTE)])
        ax.plot(times, levels, color=colour, label=label)
        ax.fill_between(times, levels, color=colour, alpha=0.2, linewidth=0)
    model = result.model.declaration
    ends = {end for phase in model.phases.values() for end in (phase.start, phase.end)}
    marks: dict[float, list[str]] = {}
    for symbol, value in (result.decisions | result.parameters).items():
        if symbol in ends:
            marks.setdefault(float(f"{float(value):.6g}"), []).append(literal(symbol.name))
    if marks:
        top = ax.secondary_xaxis("top")
        top.set_xticks(list(marks), [" = ".join(names) for names in marks.values()])
    title = f"{'profit' if model.maximize else 'cost'} {float(result.value):.6g}"
    ax.set(xlabel="time", ylabel="units", title=title)
    ax.grid(alpha=0.25)
    if 1 < len(colours) <= 12:
        ax.legend()
    return ax
