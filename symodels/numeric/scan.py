"""Roots of many functions of one variable at once, using their exact slopes.

Each function here takes ``f(x, index)``, which gives the values and slopes at `x` of the
items numbered `index`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from symodels.numeric.runtime import Array

Function = Callable[[Array, Array], tuple[Array, Array]]

_MAX_STEPS = 20_000


def rising_root(f: Function, lo: Array, hi: Array, start: Array) -> Array:
    """Newton's method inside brackets with ``f(lo) <= 0 <= f(hi)``. NaN counts as positive."""
    lo, hi, x = lo.copy(), hi.copy(), start.copy()
    origin, last = lo.copy(), 2 * (hi - lo)
    live = np.flatnonzero(hi - lo > 2 * np.spacing(np.abs(hi)))
    for _ in range(300):
        if not len(live):
            break
        here = x[live]
        y, slope = f(here, live)
        a, b = np.where(y < 0, here, lo[live]), np.where(y < 0, hi[live], here)
        with np.errstate(all="ignore"):
            step = np.where(y == 0, 0.0, -y / slope)
        newton = (a <= here + step) & (here + step <= b) & (np.abs(step) <= last[live] / 2)
        there = np.where(newton, here + step, (a + b) / 2)
        lo[live], hi[live], x[live], last[live] = a, b, there, np.abs(there - here)
        # Newton's method squares the error, so a step of 1e-8 is the last one needed.
        enough = np.where(newton, 1e-8 * (there - origin[live]), 0) + 2 * np.spacing(np.abs(there))
        live = live[last[live] > enough]
    return x


def first_crossing(
    f: Function, origin: Array, stop: Array, step: Array, next_mark: Callable[[Array, Array], Array]
) -> tuple[Array, Array, Array]:
    """Bracket the first point at which a function that starts from 0 reaches 1.

    The march never passes a mark without looking at it, slows down as the function nears 1,
    and looks inside any hump whose tangents reach 1.

    Parameters
    ----------
    origin, stop : arrays
        The range of each item.
    step : array
        The first step to try.
    next_mark : callable
        ``next_mark(x, index)`` is the first point after `x` that must be looked at.

    Returns
    -------
    lo, hi, guess : arrays
        The brackets, and an estimate inside each. `hi` is NaN where there is no crossing;
        `lo` is then the last point at which the function was finite.
    """
    lo, step = origin.copy(), step.copy()
    hi, guess = np.full_like(lo, np.nan), np.full_like(lo, np.nan)
    value, slope = np.zeros_like(lo), np.zeros_like(lo)
    live = np.flatnonzero(stop > origin)
    for _ in range(_MAX_STEPS):
        if not len(live):
            break
        a, start = lo[live], origin[live]
        b = np.maximum(a + step[live], np.nextafter(a, np.inf))
        b = np.minimum(np.minimum(b, stop[live]), next_mark(a, live))
        y, dy = f(b, live)
        width, length = b - a, b - start
        with np.errstate(all="ignore"):
            narrow = width <= 1e-10 * length + 4 * np.spacing(np.abs(b))
            broken, crossed = ~np.isfinite(y), np.isfinite(y) & (y >= 1)
            tangent = np.maximum(value[live] + slope[live] * width, y - dy * width)
            hump = (dy < 0) & (((slope[live] > 0) & (tangent >= 1)) | (a == start))
            back = ~narrow & (broken | np.where(crossed, width > 0.4 * length, hump))
            # Locally the function is a power of the length, which says where it will be 1.
            power = np.fmax(dy * length / y, 1.0)
            early = np.minimum((0.4 / y) ** (1 / np.maximum(power, 2)), 8)
            factor = np.where(y < 0.15, early, np.minimum(1.02 * y ** (-1 / power), 1.5))
            step[live] = np.where(back, width / 2, length * (np.where(y > 0, factor, 2) - 1))
            estimate = np.clip(start + length * y ** (-1 / power), a, b)
        found, onward = crossed & ~back, ~(back | crossed | broken)
        hi[live[found]], guess[live[found]] = b[found], np.where(narrow, b, estimate)[found]
        moved = live[onward]
        lo[moved], value[moved], slope[moved] = b[onward], y[onward], dy[onward]
        live = live[back | (onward & (b < stop[live]))]
    return lo, hi, guess
