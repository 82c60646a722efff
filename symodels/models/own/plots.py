"""The plots of a user's model: its levels, its membership function and its follower's replies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symodels.analysis.landscape import Landscape
from symodels.errors import InputError
from symodels.models.own.replies import Move, Players
from symodels.models.own.result import ModelResult
from symodels.numeric.runtime import Array
from symodels.report.canvas import BLUE, GREEN, ORANGE, PALETTE, axes, literal, mark_best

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
    treatment = result.model.treatment
    where = ["the means"] * bool(treatment.laws) + ["the most plausible values"] * bool(
        treatment.fuzzy
    )
    title += f", with levels at {' and '.join(where)}" * bool(where)
    ax.set(xlabel="time", ylabel="units", title=title)
    ax.grid(alpha=0.25)
    if 1 < len(colours) <= 12:
        ax.legend()
    return ax


def plot_membership(result: ModelResult, ax: Axes | None = None) -> Axes:
    """The objective at the optimum as a fuzzy number, beside the straight sides of papers."""
    if "membership" not in result.details or not result.objective:
        raise InputError(
            "the objective holds no fuzzy parameter, so it has no membership function."
        )
    levels, lower, upper = map(np.array, result.details["membership"].values())
    x, y = np.append(lower, upper[::-1]), np.append(levels, levels[::-1])
    corners = [0, len(levels) - 1, len(levels), -1]
    (goal, value), ax = result.objective, axes(ax)
    ax.plot(x, y, color=BLUE, linewidth=2, label="exact cuts")
    ax.fill_betweenx(levels, lower, upper, color=BLUE, alpha=0.15, linewidth=0)
    ax.plot(x[corners], y[corners], "--", color=GREEN, label="linear cuts")
    method = result.model.treatment.method.replace("-", " ")
    ax.axvline(value, color=ORANGE, label=f"{method}: {value:.7g}")
    ax.set(xlabel=goal, ylabel="membership", ylim=(0, 1.05), title=f"the {goal} of the plan")
    ax.grid(alpha=0.25)
    ax.legend()
    return ax


def _replies(result: ModelResult) -> tuple[sp.Symbol, Array, list[Move | None]]:
    """The leader's first decision, values of it around the plan, and the best reply to each."""
    players = Players(result.model, result.parameters, result.truncate)
    spans = list(result.model.box.items())
    i = next((i for i, (_, span) in enumerate(spans) if not span.step), 0)
    plan = np.array([float(result.decisions[x]) for x, _ in spans])
    (symbol, span), (lo, hi) = spans[i], players.box[:, i]
    reach = max(0.7 * abs(plan[i]) or 0.1 * min(hi - lo, 10), 5 * (span.step or 0))
    grid = [*np.linspace(max(lo, plan[i] - reach), min(hi, plan[i] + reach), 60), plan[i]]
    plans = [players.plan_at(np.where(np.arange(len(plan)) == i, x, plan)) for x in sorted(grid)]
    moves = [found[0] if found else None for found in players.answers(plans, rough=True)]
    return symbol, np.array([p[symbol.name] for p in plans]), moves


def leaders_landscape(result: ModelResult, row: int | None = None) -> Landscape:
    """The leader's objective along its first decision, under the follower's best replies."""
    assert result.objective
    (goal, value), (symbol, x, moves) = result.objective, _replies(result)
    sign, slack = -1 if goal == "profit" else 1, 1e-9 * (1 + abs(value))
    cost = [sign * move.merit if move and move.miss <= slack else np.nan for move in moves]
    return Landscape(
        "the leader, under the follower's best reply",
        goal,
        {symbol.name: x},
        np.array(cost),
        (float(result.decisions[symbol]), value),
        (np.empty(0),) * 2,
        maximize=sign < 0,
    )


def plot_reply(result: ModelResult, ax: Axes | None = None) -> Axes:
    """Each of the follower's decisions as the leader's first one moves."""
    (symbol, x, moves), ax = _replies(result), axes(ax)
    decisions = {y.name: float(result.decisions[y]) for y in result.model.follower.box}
    # Several decisions share the axis as percentages, unless one of them is 0.
    relative = len(decisions) > 1 and all(decisions.values())
    for i, (name, best) in enumerate(decisions.items()):
        y = np.array([move.reply.named()[name] if move else np.nan for move in moves], float)
        style: dict[str, Any] = {
            "color": PALETTE[i % len(PALETTE)],
            "label": f"{literal(name)}: {best:.6g}",
        }
        ax.plot(x, 100 * y / best if relative else y, ".", **style)
        mark_best(ax, float(result.decisions[symbol]), 100 if relative else best, "")
    if relative:
        ax.set_ylim(top=min(ax.get_ylim()[1], 250), bottom=max(ax.get_ylim()[0], -50))
    measure = "percent of the reply to the plan" if relative else "reply"
    ax.set(xlabel=literal(symbol.name), ylabel=measure, title="the follower's best reply")
    ax.grid(alpha=0.25)
    ax.legend()
    return ax
