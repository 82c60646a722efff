"""A few plans all over a model's box, for what is too slow to do at the search's many samples."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import sympy as sp

from symodels.models.own.reading import Range
from symodels.numeric.runtime import Array
from symodels.numeric.sampling import FAR, cover


def scattered(
    box: Mapping[sp.Symbol, Range], given: Mapping[sp.Symbol, float], size: int
) -> dict[str, Array]:
    """The values of each decision, by name. A bound that waits for a decision counts as none."""
    bounds = []
    for x, span in box.items():
        ends = zip((span.lo, span.hi), (-sp.oo, sp.oo), strict=True)
        bounds.append(
            Range(*(e if e.free_symbols <= {*given} else far for e, far in ends)).ends(x, given)
        )
    lo, hi = np.clip(bounds, -FAR, FAR).T
    points = cover(lo, hi, size).T
    return {
        x.name: np.round(row) if span.step else row
        for (x, span), row in zip(box.items(), points, strict=True)
    }


def valleys(x: Array, most: int) -> list[int]:
    """Of some points in order of merit, the first `most` that are ahead of their neighbours."""
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in x.T])
    apart = np.linalg.norm(ranks[:, None] - ranks, axis=2)
    near = np.argsort(apart, axis=1, kind="stable")[:, : 1 + 2 * x.shape[1]]
    return list(np.flatnonzero(near.min(axis=1) == np.arange(len(x)))[:most])
