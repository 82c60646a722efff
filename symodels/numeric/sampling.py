"""Points that cover a box on every scale, and those of them that are worth descending from."""

from __future__ import annotations

import numpy as np

from symodels.numeric.runtime import Array

#: Where an infinite box is cut off.
FAR = 1e15


def cover(lo: Array, hi: Array, size: int) -> Array:
    """Evenly spread points, some of them by order of magnitude and some on the box's faces.

    A box is often far wider than the region of interest, which then lies in a corner of it.
    """
    golden = 2.0
    for _ in range(40):
        golden = (1 + golden) ** (1 / (len(lo) + 1))
    rng = np.random.default_rng(0)
    shares = (0.5 + np.arange(1, size + 1)[:, None] / golden ** np.arange(1, len(lo) + 1)) % 1
    if len(lo) > 6:
        shares = rng.random(shares.shape)
    turn = np.arange(size)[:, None] / size
    by_magnitude = (turn > 0.75) | ((turn > 0.5) & (rng.random(shares.shape) < 0.5))
    origin = np.clip(0.0, lo, hi)
    upward = (origin == lo) | ((origin < hi) & (rng.random(shares.shape) < 0.5))
    room = np.where(upward, hi - origin, origin - lo).clip(min=1e-300)
    endless = hi - lo >= FAR / 2
    least = np.where(endless & ~by_magnitude, 1e-2, np.minimum(1e-5 * room, 1e-4))
    most = np.minimum(room, np.where(endless, np.where(by_magnitude, 1e9, 1e3), np.inf))
    graded = origin + np.where(upward, 1, -1) * least * (most / least) ** shares
    x = np.where(by_magnitude | endless, graded, lo + (hi - lo) * shares)
    chance = np.where(np.arange(size)[:, None] % 16 == 15, rng.random(shares.shape), 0.5)
    x = np.where((chance < 0.25) & (lo > -FAR), lo, np.where((chance > 0.75) & (hi < FAR), hi, x))
    return x.clip(lo, hi)


def valleys(x: Array, merit: Array, most: int) -> Array:
    """The indices of up to `most` points that beat their neighbours, best first."""
    from scipy.spatial import KDTree

    order = np.argsort(merit, kind="stable")
    if len(x) < 3 or most == 1 or not x.shape[1]:
        return order[:1]
    # Ranks make distances free of units and of how unevenly the points are spread.
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in x[order].T])
    near = KDTree(ranks).query(ranks, k=min(len(x), 3 + 3 * min(x.shape[1], 4)))[1]
    best = np.flatnonzero(near.min(axis=1) >= np.arange(len(x)))
    best = best[np.sort(np.unique(ranks[best], axis=0, return_index=True)[1])]
    # In many dimensions neighbours are far apart, and hide valleys.
    spare = np.setdiff1d(np.arange(0, len(x) // 4, max(1, len(x) // (8 * most))), best)
    return order[np.concatenate([best, spare[: max(2, 3 * x.shape[1] - len(best))]])[:most]]
