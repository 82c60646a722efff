"""The cost around an optimal plan, computed from the expressions that the solver used."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from symodels.contract import Solution
from symodels.derivation.functions import Functions
from symodels.errors import AccuracyWarning, InputError
from symodels.numeric.runtime import Array

_SIDE, POINTS = 61, 200


@dataclass(frozen=True, eq=False)
class Landscape:
    """The cost on a grid of one time or of two. It is NaN where the times are no plan.

    Attributes
    ----------
    times : dict of str to array
        Each time's name, and its value at every point.
    best : tuple of float
        The plan's times, then its cost.
    boundaries : tuple of arrays
        For each time, the values at which the case changes.
    cases : array of str, optional
        The case of every point.
    rivals : dict of str to float
        The cost of each plan that is not on the grid.
    maximize : bool
        Whether the `cost` is a profit.
    labels : dict
        What the axes call each time, if not by its name.
    """

    title: str
    measure: str
    times: dict[str, Array]
    cost: Array
    best: tuple[float, ...]
    boundaries: tuple[Array, ...]
    cases: Array | None = None
    rivals: dict[str, float] = field(default_factory=dict)
    maximize: bool = False
    labels: Mapping[str, str] = field(default_factory=dict)


def triangle(lo: float, hi: float) -> tuple[Array, Array]:
    """A grid of two ascending times between the limits."""
    late, share = np.meshgrid(np.linspace(lo, hi, _SIDE + 1)[1:], np.linspace(0, 1, _SIDE))
    return lo + share * (late - lo), late


def around(result: Solution, row: int | None = None) -> Landscape:
    """The derived objective over two of the decisions that the equations leave free."""
    derivation = result.problem.derive(truncate=result.truncate)
    names = derivation.names
    known = {name: v for name, v in result.named().items() if name in names and v is not None}
    labels = {names[name]: name for name in known}
    equations = sum(c.rel_op == "==" for c in derivation.general.constraints)
    x, size = derivation.decisions, min(2, len(derivation.decisions) - equations)
    if size < 1 or not result.objective:
        raise InputError("no continuous decision is free to move, so there is no cost to plot.")
    whole = derivation.lambdify({n: v for n, v in known.items() if names[n] not in x})
    shown, tied = _roles(whole, np.array([known[labels[symbol]] for symbol in x], float), size)
    moving = [x[i] for i in sorted([*shown, *tied])]
    f = derivation.lambdify({n: v for n, v in known.items() if names[n] not in moving})
    f.finest = 2
    shown, tied = ([moving.index(x[i]) for i in group] for group in (shown, tied))
    best = np.array([known[labels[symbol]] for symbol in moving], float)
    room = np.minimum(f.bounds.ub - f.bounds.lb, 10 * (np.abs(best).max() or 1))
    reach = np.where(best, 0.7 * np.abs(best), 0.1 * room)
    lo, hi = np.maximum(best - reach, f.bounds.lb), np.minimum(best + reach, f.bounds.ub)
    side = POINTS if size == 1 else _SIDE - (36 if equations else 20)
    grids = np.meshgrid(*np.linspace(lo, hi, side).T[shown])
    points = np.repeat(best[:, None], grids[0].size, axis=1)
    points[shown] = np.reshape(grids, (size, -1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # far finer than a plot shows
        feasible = _balanced(f, points, tied, 1e-7 * (1 + np.abs(best).max()))
        sign = -1 if derivation.general.maximize else 1
        cost = np.where(feasible, sign * f.fun(points), np.nan).reshape(grids[0].shape)
    if not np.isfinite(cost).any():
        raise InputError(
            "no plan near this one meets the constraints, so there is no cost to plot."
        )
    goal, value = result.objective
    times = {labels[moving[i]]: grid for i, grid in zip(shown, grids, strict=True)}
    title = "around the plan" + ", with the other decisions fixed" * (len(moving) < len(x))
    edges = (np.empty(0),) * 2
    return Landscape(title, goal, times, cost, (*best[shown], value), edges, maximize=sign < 0)


def _roles(f: Functions, best: Array, size: int) -> tuple[list[int], list[int]]:
    """The decisions to show, off their bounds if possible, and those that the equations set."""
    from scipy.linalg import qr

    inside = (f.bounds.lb < best) & (best < f.bounds.ub)
    tied = []
    if slopes := [c.jac(best) for c in f.constraints if c.lb == 0]:
        # Among decisions that would do about as well, the later ones are set.
        liking = np.where(inside, 1, 1e-6) * np.geomspace(1, 10, len(best))
        scaled = np.nan_to_num(np.vstack(slopes)) * np.where(best, np.abs(best), 1) * liking
        tied = qr(scaled, mode="r", pivoting=True)[1][: len(slopes)].tolist()
    others = sorted({*range(len(best))} - {*tied}, key=lambda i: (not inside[i], i))
    return sorted(others[:size]), tied


def _balanced(f: Functions, points: Array, tied: list[int], slack: float) -> Array:
    """Move the `tied` decisions onto the equations; say which points are plans."""
    equations = [c for c in f.constraints if c.lb == 0]
    live, (lo, hi) = np.arange(points.shape[1]), (b[tied, None] for b in (f.bounds.lb, f.bounds.ub))
    for _ in range(12 * bool(equations)):
        at = points[:, live]
        gaps = np.concatenate([c.fun(at) for c in equations]).T[..., None]
        slopes = np.concatenate([c.jac(at)[:, tied] for c in equations]).transpose(2, 0, 1)
        step = np.nan_to_num(np.linalg.pinv(np.nan_to_num(slopes)) @ gaps)[..., 0].T
        # Beyond its bounds a model may be undefined, where quadrature is slow to give up.
        moved = np.clip(at[tied] - step, lo, hi)
        points[np.array(tied)[:, None], live] = moved
        if not len(live := live[(np.abs(moved - at[tied]) > 1e-6 * np.abs(moved)).any(axis=0)]):
            break
    misses = [(np.abs if c.lb == 0 else np.asarray)(c.fun(points)[0]) for c in f.constraints]
    misses += [*(f.bounds.lb[:, None] - points), *(points - f.bounds.ub[:, None])]
    return np.all(np.array(misses) <= slack, axis=0)
