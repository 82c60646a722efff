"""A local minimum of a chain, by Newton's method on the points that are free to move."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from symodels.numeric.chain import Chain, ChainPoint, Face
from symodels.numeric.runtime import Array


def minimise(chain: Chain, x: Array) -> tuple[Array, float]:
    """A local minimum from the ascending points `x`, and its cost."""
    point, stalls = chain.at(x), 0
    if len(chain.walls) == 2 and not len(chain.notches) and len(x) > 3:
        x, point, least = _full_steps(chain, x, point)
        if least is not None:
            return x, least
    for _ in range(200 + len(x)):
        cost = point.costs.sum()
        face = Face(chain, x, point)
        if not math.isfinite(cost) or not math.isfinite(face.reduced()[0].sum()):
            break
        step, shifted = face.newton()
        size = np.max(np.abs(step) / face.length)
        if size < 1e-10 or (shifted and face.residual() < 1e-10):
            break
        # Each point stays between the walls on either side of it.
        cell = np.where(
            step < 0, np.searchsorted(chain.walls, x), np.searchsorted(chain.walls, x, "right")
        )
        cell = np.clip(cell, 1, len(chain.walls) - 1)
        low, high = chain.walls[cell - 1], chain.walls[cell]
        if size < 1e-7 and not shifted and face.is_open:
            # Newton's method squares the error, so this step needs no evaluation to confirm it.
            return _project(x + step, low, high, chain.span), float(cost)
        for share in _shares(x, step, low, high, size):
            trial = _project(_stop_at_notches(chain, x, share * step), low, high, chain.span)
            there = chain.at(trial)
            promised = np.dot(face.point.gradient[1:-1][trial[1:-1] != x[1:-1]], _moves(trial, x))
            if there.costs.sum() <= cost + 1e-4 * min(promised, 0) + 1e-14 * abs(cost):
                break
        else:
            break
        # Near the end the cost stops showing progress a few steps before the gradient does.
        stalls = 0 if there.costs.sum() < cost - 1e-14 * abs(cost) else stalls + 1
        if stalls > 8 or np.array_equal(trial, x):
            break
        x, point = trial, there
    cost = float(point.costs.sum())
    return x, cost if math.isfinite(cost) else math.inf


def _full_steps(
    chain: Chain, x: Array, point: ChainPoint
) -> tuple[Array, ChainPoint, float | None]:
    """Plain Newton steps for as long as they work, and the least cost if they reach it.

    This is all that most problems need, and it saves the bookkeeping of ties and walls.
    """
    cost, before, tiny = point.costs.sum(), 0.0, 1e-14 * chain.span
    for _ in range(20 if (x[1:] - x[:-1]).min() > tiny and math.isfinite(cost) else 0):
        gradient = point.gradient[1:-1]
        *_, ascent, failed = lapack.dptsv(point.diagonal[1:-1], point.band[1:-1], gradient)
        trial = x.copy()
        trial[1:-1] -= ascent
        if failed or not (trial[1:] - trial[:-1]).min() > tiny:
            break
        size, gain = (np.abs(ascent) / (x[2:] - x[:-2])).max(), gradient.dot(ascent) / 2
        # The error is squared at each step, and the last two say by what factor.
        if size < 1e-7 or (size < 1e-5 and size**3 < 1e-14 * before**2):
            return trial, point, float(cost - gain)
        there = chain.at(trial)
        total = there.costs.sum()
        if not -math.inf < total <= cost - 2e-4 * gain + 1e-14 * abs(cost):
            break
        x, point, cost, before = trial, there, total, size
    return x, point, None


def _stop_at_notches(chain: Chain, x: Array, step: Array) -> Array:
    """The points after a step, with each first leg halted at a notch that it would pass."""
    trial, first = x + step, np.arange(0, len(x) - 1, chain.legs)
    before = x[first + 1] - x[first]
    for notch in chain.notches:
        excess = trial[first + 1] - trial[first] - notch
        passes = (excess * (before - notch) < 0) & (np.abs(before - notch) >= 1e-12 * chain.span)
        at_end = step[first] == 0
        trial[(first + at_end)[passes]] += np.where(at_end, -excess, excess)[passes]
    return trial


def _moves(trial: Array, x: Array) -> Array:
    change = (trial - x)[1:-1]
    return change[change != 0]


def _shares(x: Array, step: Array, low: Array, high: Array, size: float) -> list[float]:
    """Step lengths to try, among them the one that just reaches the first obstacle."""
    room = np.concatenate([np.diff(x), np.where(step < 0, x - low, high - x)])
    speed = np.concatenate([-np.diff(step), np.abs(step)])
    blocked = speed > room
    first = min(1.0, 8 / size)
    obstacle = [float((room[blocked] / speed[blocked]).min())] if blocked.any() else []
    return sorted([first * 0.5**k for k in range(30)] + obstacle, reverse=True)


def _project(x: Array, low: Array, high: Array, span: float) -> Array:
    """The nearest ascending points within their cells; gaps of rounding size are closed."""
    x = np.clip(x, low, high)
    tiny = 1e-14 * span
    x = np.where(x - low < tiny, low, np.where(high - x < tiny, high, x))
    if np.all(x[1:] - x[:-1] > tiny):
        return x
    ends = x[0], x[-1]
    if np.any(x[1:] < x[:-1]):
        from scipy.optimize import isotonic_regression

        x[1:-1] = isotonic_regression(x[1:-1]).x.clip(*ends)
    apart = np.concatenate([[True], x[1:] - x[:-1] > tiny])
    x = x[np.maximum.accumulate(np.where(apart, np.arange(len(x)), 0))]
    return np.where(x == x[-1], ends[1], x)
