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

    def derivative(j: int, before: float, here: float, after: float) -> float:
        """The derivative in point j, which only its two neighbours enter."""
        if j % k:
            return float(chain.stage([np.array([p]) for p in (before, here, after)])[2, 0])
        points = [[before, here], *[[before, after]] * (k - 1), [here, after]]
        rows = chain.stage([np.array(p) for p in points])
        return float(rows[1 + k, 0] + rows[1, 1])

    def run(first: float) -> tuple[list[float], float]:
        """The points that follow, and a miss that is positive if they would pass the end."""
        x = [start, first]
        for j in range(1, last):
            at_end = derivative(j, x[-2], x[-1], end)
            at_start = derivative(j, x[-2], x[-1], x[-1])
            if j == last - 1 or at_end >= 0:
                return [*x, end], last - 1 - j + at_end / (abs(at_start) + abs(at_end) or 1.0)
            if not at_start > 0:
                break
            room = end
            while not math.isfinite(at_end) and room - x[-1] > tolerance:
                room = (x[-1] + room) / 2
                at_end = derivative(j, x[-2], x[-1], room)
            if not at_end < 0:
                break
            x.append(
                brentq(lambda y, j=j: derivative(j, x[-2], x[-1], y), x[-1], room, xtol=tolerance)
            )
        return x, -1.0

    tolerance = 1e-15 * chain.span
    low, high = start + 1e-9 * chain.span / last, end - 1e-9 * chain.span
    if not run(low)[1] < 0 < run(high)[1]:
        return None
    x, _ = run(
        brentq(lambda first: np.nan_to_num(run(first)[1]), low, high, xtol=tolerance, disp=False)
    )
    return np.array(x) if len(x) == last + 1 else None
