"""Roots of many functions of one variable at once, using their exact slopes.

A function is called with points and the ascending `index` of the items that they belong to.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symodels.numeric.runtime import Array
from symodels.numeric.scalar import SCALARS

Function = Callable[[Array, Array], tuple[Array, Array]]
#: The points reached, the values and slopes there, and whether each is its item's last point.
Probe = tuple[Array, Array, Array, Array]

_MAX_STEPS = 20_000


@np.errstate(all="ignore")
def rising_root(f: Function, lo: Array, hi: Array, start: Array) -> Array:
    """Roots inside brackets with ``f(lo) <= 0 <= f(hi)``. NaN counts as positive.

    ``f(x, index)`` gives the values and the slopes. One root is SciPy's to find. Several are
    found together by Newton's method, which is quicker than `scipy.optimize.elementwise`.
    """
    lo, hi, x = lo.copy(), hi.copy(), start.copy()
    origin, last = lo.copy(), 2 * (hi - lo)
    live = np.flatnonzero(hi - lo > 2 * np.spacing(np.abs(hi)))
    if len(live) == 1:
        bracket = (column[live].item() for column in (lo, hi, x))
        x[live] = one_root(lambda at: [v.item(0) for v in f(np.array([at]), live)], *bracket)
        return x
    for _ in range(300):
        if not len(live):
            break
        here = x[live]
        y, slope = f(here, live)
        below = y < 0
        a, b = np.where(below, here, lo[live]), np.where(below, hi[live], here)
        step = np.where(y == 0, 0.0, -y / slope)
        there = here + step
        newton = (a <= there) & (there <= b) & (np.abs(step) <= last[live] / 2)
        there = np.where(newton, there, (a + b) / 2)
        lo[live], hi[live], x[live], last[live] = a, b, there, np.abs(there - here)
        # Newton's method squares the error, so a step of 1e-8 is the last one needed.
        enough = np.where(newton, 1e-8 * (there - origin[live]), 0) + 2 * np.spacing(np.abs(there))
        live = live[last[live] > enough]
    return x


def one_root(f: Callable[[float], Sequence[float]], lo: float, hi: float, start: float) -> float:
    """Brent's method, in a bracket that Newton's step from `start` narrows first."""
    from scipy.optimize import brentq

    if not hi - lo > 2 * math.ulp(hi):
        return start
    seen: dict[float, float] = {}

    def look(x: float) -> tuple[float, float]:
        y, slope = map(float, f(x))
        seen[x] = max(y, -1e300) if y < 1e300 else 1e300
        return y, slope

    tolerance, x = max(1e-14 * (hi - lo), 5e-324), float(start)
    for reach in (1.0, 2.0, 0.0):  # twice the second step passes the root, and closely
        y, slope = look(x)
        if y == 0:
            return x
        lo, hi = (x, hi) if y < 0 else (lo, x)
        if not (slope > 0 and lo < (x := x - reach * y / slope) < hi):
            break
    if not lo < hi:
        return lo
    # An end may be singular, so only its sign is taken for granted.
    size = max(map(abs, seen.values()))
    seen = {lo: -size, hi: size} | seen

    def value(x: float) -> float:
        if x not in seen:
            look(x)
        return seen[x]

    return brentq(value, lo, hi, xtol=tolerance, maxiter=300, disp=False)


@np.errstate(all="ignore")
def first_crossing(
    probe: Callable[[Array, Array, Array], Probe], origin: Array, step: Array, live: Array
) -> tuple[Array, Array, Array]:
    """Bracket the first point at which a function that starts from 0 reaches 1.

    The march slows down as the function nears 1, and looks inside any hump whose tangents reach 1.

    Parameters
    ----------
    probe : callable
        ``probe(a, b, index)`` steps from `a` to `b`, or to an earlier point that must be seen.
    origin, step : arrays
        Where each item starts, and the first step to try.
    live : array
        The items to search.

    Returns
    -------
    lo, hi, guess : arrays
        The brackets, and an estimate inside each. `hi` is NaN where there is no crossing;
        `lo` is then the last point at which the function was finite.
    """
    lo, step = origin.copy(), step.copy()
    hi, guess = np.full_like(lo, np.nan), np.full_like(lo, np.nan)
    value, slope = np.zeros_like(lo), np.zeros_like(lo)
    for _ in range(_MAX_STEPS):
        if not len(live):
            break
        a, start = lo[live], origin[live]
        b, y, dy, last = probe(a, np.maximum(a + step[live], np.nextafter(a, np.inf)), live)
        step[live], estimate, found, onward, back = _judge(
            np, start, a, value[live], slope[live], b, y, dy
        )
        hi[live[found]], guess[live[found]] = b[found], estimate[found]
        moved = live[onward]
        lo[moved], value[moved], slope[moved] = b[onward], y[onward], dy[onward]
        live = live[back | (onward & ~last)]
    return lo, hi, guess


@np.errstate(all="ignore")
def one_crossing(
    probe: Callable[[float, float], tuple[float, float, float, bool]], origin: float, step: float
) -> tuple[float, float, float] | None:
    """`first_crossing` for one item; None if there is none."""
    start = np.float64(origin)
    before = start, np.float64(0), np.float64(0)
    for _ in range(_MAX_STEPS):
        a = float(before[0])
        b, y, dy, last = probe(a, max(a + float(step), math.nextafter(a, math.inf)))
        here = np.float64(b), np.float64(y), np.float64(dy)
        step, estimate, found, onward, back = _judge(SCALARS, start, *before, *here)
        if found:
            return a, b, float(estimate)
        if not (back or (onward and not last)):
            break
        before = here if onward else before
    return None


def _judge(
    xp: Any, start: Any, a: Any, value: Any, slope: Any, b: Any, y: Any, dy: Any
) -> tuple[Any, Any, Any, Any, Any]:
    """After a step from `a` to `b`: the next step, an estimate of the crossing, and whether it is
    found, the march goes on, or it goes back. `xp` is NumPy, or its like for scalars.
    """
    width, length = b - a, b - start
    narrow = width <= 1e-10 * length + 4 * xp.spacing(abs(b))
    finite = abs(y) < math.inf
    crossed = finite & (y >= 1)
    tangent = xp.maximum(value + slope * width, y - dy * width)
    hump = (dy < 0) & (((slope > 0) & (tangent >= 1)) | (a == start))
    back = ~narrow & (~finite | xp.where(crossed, width > 0.4 * length, hump))
    # Locally the function is a power of the length, which says where it will be 1.
    power = xp.fmax(dy * length / y, 1.0)
    # A power of a negative number is NaN anyway, and slow to compute.
    size = xp.where(y > 0, y, 1.0)
    shrink = size ** (-1 / power)
    early = xp.minimum((0.4 / size) ** (1 / xp.maximum(power, 2)), 8)
    factor = xp.where(y < 0.15, early, xp.minimum(1.02 * shrink, 1.5))
    step = xp.where(back, width / 2, length * (xp.where(y > 0, factor, 2) - 1))
    estimate = xp.where(narrow, b, xp.minimum(xp.maximum(start + length * shrink, a), b))
    return step, estimate, crossed & ~back, finite & ~(back | crossed), back
