"""Solve a chain's first-order conditions one after another from a guess of the first point."""

from __future__ import annotations

import math

import numpy as np

from symodels.numeric.chain import Chain
from symodels.numeric.runtime import Array


def shoot(chain: Chain, stages: int) -> Array | None:
    """The points at which every derivative is zero, or None if no first point leads there."""
    from scipy.optimize import brentq

    start, end, k = chain.walls[0], chain.walls[-1], chain.legs
    last = stages * k
    if last == 1:
        return np.array([start, end])

    def derivative(j: int, before: float, here: float, *after: float) -> tuple[Array, Array]:
        """The derivative in point j, which only its neighbours enter, and its slope in the next."""
        if j % k:
            rows = chain.stage([np.array([before]), np.array([here]), np.array(after)])
            return rows[2], rows[-1]
        count = len(after)
        points = [[before, *[here] * count], *[[before, *after]] * (k - 1), [here, *after]]
        rows = chain.stage([np.array(p) for p in points])
        return rows[1 + k, 0] + rows[1, 1:], rows[2 * k + 3, 1:]

    def following(j: int, x: list[float], y: float, value: float, slope: float) -> float | None:
        """The next point, by Newton's method from `y`. The derivative falls as that moves on."""
        low, high, bracketed, last = x[-1], end, True, 2 * (end - x[-1])
        while value != 0:
            low, high = (y, high) if value > 0 else (low, y)
            bracketed = bracketed if value > 0 else math.isfinite(value)
            step = -value / slope if slope else math.inf
            if not (low <= y + step <= high and abs(step) <= last / 2):
                step = (low + high) / 2 - y
            elif abs(step) <= 1e-8 * (y - x[-1]):
                return y + step
            y, last = y + step, abs(step)
            if last <= tolerance:
                return y if bracketed else None
            value, slope = (float(found[0]) for found in derivative(j, x[-2], x[-1], y))
        return y

    def run(first: float) -> tuple[list[float], float]:
        """The points that follow, and a miss that is positive if they would pass the end."""
        x = [start, first]
        for j in range(1, last):
            guess = min(x[-1] + (x[-k] - x[-k - 1] if j >= k else first - start), (x[-1] + end) / 2)
            values, slopes = derivative(j, x[-2], x[-1], end, x[-1], guess)
            at_end, at_start, at_guess = values.tolist()
            if j == last - 1 or at_end >= 0:
                return [*x, end], last - 1 - j + at_end / (abs(at_start) + abs(at_end) or 1.0)
            point = following(j, x, guess, at_guess, float(slopes[2])) if at_start > 0 else None
            if point is None:
                break
            x.append(point)
        return x, -1.0

    tolerance = 1e-15 * chain.span
    low, high = start + 1e-9 * chain.span / last, end - 1e-9 * chain.span
    if not run(low)[1] < 0 < run(high)[1]:
        return None
    x, _ = run(
        brentq(lambda first: np.nan_to_num(run(first)[1]), low, high, xtol=tolerance, disp=False)
    )
    return np.array(x) if len(x) == last + 1 else None
