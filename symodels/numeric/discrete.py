"""What generated code calls for sums, and for the points at which a curved guard changes sign.

As in `Rule.integrate`, points run along a new first axis, in front of the caller's `ndim` axes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from symodels.errors import InputError
from symodels.numeric.runtime import Array, Rule

MAX_TERMS = 10_000
_BLOCK = 32

Functions = Callable[[Array], Sequence[Array]]


def series(terms: Functions, lo: Any, hi: Any, ndim: int) -> list[Array]:
    """Sum several functions over `lo`, `lo` + 1 and so on, below `hi`."""
    count = np.nan_to_num(np.rint(hi - lo))
    if (most := int(np.max(count))) > MAX_TERMS:
        raise InputError(f"a Sum may have {MAX_TERMS} terms, not {most}. Narrow its range.")
    totals: Any = None
    for first in range(0, max(most, 1), _BLOCK):
        steps = np.arange(first, min(first + _BLOCK, max(most, 1))).reshape(-1, *[1] * ndim)
        inside = steps < count
        block = [np.where(inside, v, 0.0).sum(axis=0) for v in terms(lo + steps * inside * 1.0)]
        totals = block if totals is None else list(map(np.add, totals, block))
    return totals


def crossings(guard: Functions, lo: Any, hi: Any, ndim: int, rule: Rule) -> Array:
    """Where the guard changes sign between the limits, padded with NaN.

    A finer rule looks at more points, so the quadrature check notices a pair that was missed.
    """
    shares = np.linspace(0, 1, 6 * 2**rule.level + 1).reshape(-1, *[1] * ndim)
    grid = np.where(shares == 1, hi, lo + (hi - lo) * shares)
    grid, values = np.broadcast_arrays(grid, guard(grid)[0])
    changes = ((values[1:] < 0) != (values[:-1] < 0)) & ~np.isnan(values[1:] + values[:-1])
    cells = np.argsort(~changes, axis=0, kind="stable")[: changes.sum(axis=0).max()]
    found = np.take_along_axis(changes, cells, 0)
    a, b, at_a, at_b = (
        np.take_along_axis(part, cells + k, 0) for part in (grid, values) for k in (0, 1)
    )
    # The Illinois method, with a halving now and then for guards as steep as an exponential.
    for step in range(120):
        done = ~found | (at_b == 0) | (np.abs(b - a) <= 1e-15 * np.abs(b))
        if done.all():
            break
        x = b - at_b * (b - a) / (at_b - at_a)
        x = np.where(np.isfinite(x) & (step % 4 != 3), x, (a + b) / 2)
        x = np.where(done, b, x)
        at_x = guard(x)[0]
        across = (at_x < 0) != (at_b < 0)
        a, at_a = np.where(across, b, a), np.where(across, at_b, at_a / 2)
        a = np.where((x == b) & (step > 8), x, a)
        b, at_b = x, at_x
    return np.where(found, b, np.nan)


def impulses(terms: Functions, points: Array, lo: Any, hi: Any) -> list[Array]:
    """Sum several functions over `crossings`, with the sign of an integral from `lo` to `hi`."""
    if not len(points):
        points = np.full((1, *points.shape[1:]), np.nan)
    missing = np.isnan(points)
    values = terms(np.where(missing, (lo + hi) / 2, points))
    return [np.sign(hi - lo) * np.where(missing, 0.0, v).sum(axis=0) for v in values]
