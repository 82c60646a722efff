"""What a night leaves of a stock whose units each spoil by chance."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from symodels.numeric.runtime import Array

_TILE = 128
#: Smaller chances are dropped. They are the rounding of a Fourier transform.
_NEGLIGIBLE = 1e-16


class Thinning:
    """The binomial distributions of the survivors, as a band of tiles that are made on demand."""

    def __init__(self, kept: float) -> None:
        self.kept, self._tile = kept, lru_cache(64)(self._new_tile)

    def __call__(self, least: int, chances: Array) -> tuple[int, Array]:
        """Rows of chances of `least` units, one more and so on; and the same for the morning."""
        if self.kept == 0:
            return 0, chances.sum(axis=1, keepdims=True)
        pieces = []
        for tile in np.unique((least + _likely(chances)) // _TILE).tolist():
            skipped = max(least - tile * _TILE, 0)
            block = chances[:, tile * _TILE + skipped - least : (tile + 1) * _TILE - least]
            start, matrix = self._tile(tile)
            pieces.append((start, block @ matrix[skipped : skipped + block.shape[1]]))
        least = min(start for start, _ in pieces)
        after = np.zeros((len(chances), max(i + p.shape[1] for i, p in pieces) - least))
        for start, piece in pieces:
            after[:, start - least : start - least + piece.shape[1]] += piece
        low, high = _likely(after)[[0, -1]].tolist()
        return least + low, after[:, low : high + 1]

    def _new_tile(self, tile: int) -> tuple[int, Array]:
        """The fewest survivors that matter, and for each stock the chances from there on."""
        n, k = tile * _TILE, self.kept
        mode, spread = min(n, math.floor((n + 1) * k)), math.ceil(10 * math.sqrt(n * k * (1 - k)))
        low, high = max(0, mode - spread - 30), min(n, mode + spread + 30)
        # From the likeliest number outwards, so that nothing overflows.
        up, down = np.arange(mode, high), np.arange(mode, low, -1)
        row = np.concatenate(
            [
                np.cumprod(down * (1 - k) / ((n - down + 1) * k))[::-1],
                [1.0],
                np.cumprod((n - up) * k / ((up + 1) * (1 - k))),
            ]
        )
        matrix = np.zeros((_TILE, len(row) + _TILE - 1))
        matrix[0, : len(row)] = row / row.sum()
        for i in range(1, _TILE):
            matrix[i] = (1 - k) * matrix[i - 1]
            matrix[i, 1:] += k * matrix[i - 1, :-1]
        # Numbers near underflow would slow every product.
        return low, np.where(matrix > 1e-30, matrix, 0)


def _likely(chances: Array) -> Array:
    return np.flatnonzero(chances.max(axis=0) > _NEGLIGIBLE)
