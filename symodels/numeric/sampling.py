"""Points that cover a box on every scale, and those of them that are worth descending from."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from symodels.numeric.runtime import Array

#: Where an infinite box is cut off.
FAR = 1e15
#: In more dimensions than this, a sample's nearest neighbours are not near.
_MOST_NEAR = 8

Pairs = tuple[tuple[int, int], ...]


def sample(lo: Array, hi: Array, size: int, ordered: Pairs = ()) -> tuple[Array, Array]:
    """Points that `cover` a box, and for each one a column of its nearest neighbours' indices.

    Boxes of like size share one pattern, so that new numbers need no new search for neighbours.
    """
    origin = np.clip(0.0, lo, hi)
    room = np.array([origin - lo, hi - origin])
    base = np.where(room.all(axis=0), 2.0, 100.0)
    rounded = np.where(
        room < FAR / 2, np.minimum(base ** np.ceil(np.log(room) / np.log(base)), FAR / 4), FAR
    )
    unit, near = _pattern(tuple(-rounded[0]), tuple(rounded[1]), size, alike(ordered, lo, hi))
    down, up = np.where((room > 0) & (room < FAR / 2), room / rounded, 1.0)
    x = unit * (np.where(unit < 0, down, up) if room[0].any() else up)
    x += origin
    return np.minimum(np.maximum(x, lo, out=x), hi, out=x), near


@lru_cache(32)
def _pattern(
    lo: tuple[float, ...], hi: tuple[float, ...], size: int, ordered: Pairs
) -> tuple[Array, Array]:
    x = np.asfortranarray(in_order(cover(np.array(lo), np.array(hi), size), ordered))
    if not 0 < len(lo) <= _MOST_NEAR:
        return x, np.empty((0, size), dtype=int)
    from scipy.spatial import KDTree

    # Ranks make distances free of units and of how unevenly the points are spread.
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in x.T])
    count = min(size, 3 + 3 * min(len(lo), 4))
    return x, KDTree(ranks).query(ranks, k=range(1, count + 1))[1].T.copy()


def alike(ordered: Pairs, lo: Array, hi: Array) -> Pairs:
    """The pairs whose two decisions have one range, so that they can change places."""
    slack = 1e-11 * np.maximum(np.abs(lo), np.abs(hi))
    return tuple(
        (i, j) for i, j in ordered if max(abs(lo[i] - lo[j]), abs(hi[i] - hi[j])) <= slack[i]
    )


def in_order(x: Array, ordered: Pairs) -> Array:
    """The points with each pair sorted. Unlike a projection, this keeps them evenly spread."""
    x = x.copy()
    for _ in ordered:
        for i, j in ordered:
            x[:, i], x[:, j] = np.minimum(x[:, i], x[:, j]), np.maximum(x[:, i], x[:, j])
    return x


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


def grouped(keys: list[Array], usable: Array, size: int) -> tuple[Array, list[Array]]:
    """Each usable sample's group by its keys, or else -1; and the groups, by their first member."""
    group = np.full(size, -1)
    group[usable] = 0
    if not keys:
        return group, [usable]
    for key in keys:
        ranks = np.unique(key[usable], return_inverse=True)[1]
        group[usable] = np.unique(group[usable] * size + ranks, return_inverse=True)[1]
    order = np.argsort(group[usable], kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(group[usable][order])) + 1)
    return group, [usable[m] for m in sorted(members, key=lambda m: m[0])]


def valleys(near: Array, merit: Array, group: Array) -> Array:
    """Whether each point beats all the neighbours that are in its own group."""
    found = np.flatnonzero(merit < np.inf)
    # The nearest few neighbours rule out most points, and the others then have few to look at.
    for others in (near[:2], near[2:4], near[4:]):
        rivals = others.take(found, axis=1)
        own, theirs = merit.take(found), merit.take(rivals)
        ahead = (theirs < own) | ((theirs == own) & (rivals < found))
        found = found.compress(~(ahead & (group.take(rivals) == group.take(found))).any(axis=0))
    chosen = np.zeros(len(merit), dtype=bool)
    chosen[found] = len(near) > 0
    return chosen


def promising(members: Array, is_valley: Array, most: int, dimensions: int) -> Array:
    """Up to `most` of a group's points, which come best first: its valleys, and some others."""
    if len(members) < 3 or most == 1 or not dimensions:
        return members[:1]
    best = is_valley[members]
    best[0] = True
    # In many dimensions neighbours are far apart, and hide valleys.
    spare = np.arange(0, len(members) // 4, max(1, len(members) // (8 * most)))
    spare = spare[~best[spare]][: max(2, 3 * dimensions - np.count_nonzero(best))]
    return np.concatenate([members[best], members[spare]])[:most]


def lines(x: Array, unit: Array, lo: Array, hi: Array) -> Array:
    """For each decision, ascending points along its axis through `x`, close by and far off."""
    count = max(12, 256 // len(x) ** 2)
    width = np.minimum(hi - lo, 1e3 * np.maximum(unit, 1))
    first = np.minimum(unit, width) * 0.3 / count
    offsets = first * (width / first) ** np.linspace(0, 1, count)[:, None]
    start = np.maximum(lo, np.minimum(x - width / 2, hi - width))
    even = start + width * np.linspace(0, 1, 2 * count)[:, None]
    along = np.sort(np.vstack([x - offsets, x, x + offsets, even]), axis=0).clip(lo, hi)
    return np.where(np.eye(len(x), dtype=bool)[:, None], along, x)


def around(
    elite: Array, parents: Array, lo: Array, hi: Array, samples: Array, rng: np.random.Generator
) -> Array:
    """A new point near each of the `parents`, which are indices of good points, the `elite`."""
    x, (count, n) = elite[parents], (len(parents), elite.shape[1])
    kind, axes = np.arange(count)[:, None] % 5, np.arange(n)
    few = rng.random((count, n)) < 1 / n
    few[np.arange(count), rng.integers(n, size=count)] = True
    cuts = np.sort(rng.integers(n + 1, size=(2, count, 1)), axis=0)
    block = (cuts[0] <= axes) & (axes < np.maximum(cuts[1], cuts[0] + 1))
    first, second = elite[rng.integers(len(elite), size=(2, count))]
    width = np.minimum(hi - lo, 10 * np.abs(elite).max(axis=0) + 1)
    jolt = (
        width * 10 ** rng.uniform(-3 if n < 3 else -2, -0.3, (count, 1)) * rng.normal(size=x.shape)
    )
    moves = [
        np.where(few, samples[rng.integers(len(samples), size=count)], x),
        np.where(few, x + jolt, x),
        np.where(block, first, x) + 1e-2 * jolt,
        x + (first - second) * (few | block) + 1e-2 * jolt,
        x + jolt * np.where(rng.random((count, 1)) < 0.5, block, 0.5),
    ]
    return np.choose(kind, moves).clip(lo, hi)
