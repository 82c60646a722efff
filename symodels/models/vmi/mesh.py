"""Functions of the stock as piecewise polynomials, and a day's demand as a matrix on them.

The expected future loss is analytic in the stock except at 0, whatever the deliveries. So one
mesh, in the logarithm of the stock, serves every plan of a retailer. Where stock spoils, it takes
ever more of it to reach a later day, and the mesh goes only as far as the plans do.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from symodels.models.vmi.laws import Extent, Law, reach
from symodels.numeric.runtime import Array

#: By level: a panel's width in local standard deviations, its most in logarithms, and its nodes.
LEVELS = {-1: (6.0, 5.0, 9), 0: (4.5, 4.5, 15), 1: (4.0, 4.0, 18), 2: (2.6, 2.6, 19), 3: (2, 2, 22)}
_DENSE_NODES = 600
_CHUNK_PIECES = 6_000
#: So small a share of any stock is lost in rounding beside a day's demand.
_NOTHING = 1e-60


class Mesh:
    """Chebyshev nodes on panels from no stock up to `most`, or to more than the week can sell.

    Attributes
    ----------
    complete : bool
        Whether more stock than `top` is never used up.
    """

    def __init__(self, laws: list[Law], kept: Array | None, level: int, most: float) -> None:
        width, ratio, self.order = LEVELS[level]
        runs = _runs(laws, kept)
        needed = max(reach(run, 40) for run in runs)
        self.offset, self.top = min(law.detail for law in laws), min(needed, most)
        self.complete = needed <= most
        logs = np.linspace(0, self._log(self.top), 2000 if kept is None else 6000)
        z = self._stock(logs)
        finest = np.min([_narrowest(run, z, kept is not None) for run in runs], axis=0)
        density = (z + self.offset) / (width * finest.clip(min=self.offset)) + 1 / ratio
        count = np.append(0, np.cumsum(density[1:] + density[:-1])) * logs[1] / 2
        self.edges = np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1), count, logs)
        self._widths = np.diff(self.edges)
        self._unit = (1 - np.cos(np.linspace(0, np.pi, self.order))) / 2
        self._signs = (-1.0) ** np.arange(self.order)
        self._signs[[0, -1]] /= 2
        inner = self.edges[:-1, None] + self._widths[:, None] * self._unit[:-1]
        self.nodes = self._stock(np.append(inner, self.edges[-1]))

    def _log(self, z: Any) -> Array:
        return np.log1p(z / self.offset)

    def _stock(self, logs: Array) -> Array:
        return self.offset * np.expm1(logs)

    def _panel(self, logs: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], logs)

    def _basis(self, logs: Array, panel: Array) -> Array:
        """The barycentric weights of each panel's nodes, along a new last axis."""
        gaps = ((logs - self.edges[panel]) / self._widths[panel])[..., None] - self._unit
        gaps += 1e-200  # a point on a node takes all of that node
        np.divide(self._signs, gaps, out=gaps)
        gaps *= (1 / (gaps @ np.ones(self.order)))[..., None]
        return gaps

    def _columns(self, starts: Array) -> Array:
        return (starts.astype(np.int32)[..., None] + np.arange(self.order, dtype=np.int32)).ravel()

    def reader(self, points: Array) -> Any:
        """The sparse matrix that reads a stack of functions, each at its own row of points."""
        logs = self._log(np.minimum(points, self.top))
        panel, size = self._panel(logs), len(self.nodes)
        starts = panel * (self.order - 1) + size * np.arange(len(points))[:, None]
        rows = self.order * np.arange(points.size + 1, dtype=np.int32)
        entries = self._basis(logs, panel).ravel(), self._columns(starts), rows
        return sparse.csr_array(entries, shape=(points.size, len(points) * size))

    def convolutions(self, laws: list[Law]) -> list[Any]:
        """For each law, the matrix from g to the mean of g(z - D) where demand D is at most z."""
        size = len(self.nodes)
        dense = size <= _DENSE_NODES
        totals: list[Any] = [(np.zeros if dense else sparse.csr_array)((size, size)) for _ in laws]
        for rows, demand, left, weights in self._pieces(laws):
            logs = self._log(left)
            panel = self._panel(logs[:, self.order // 2])
            masses = np.stack([law.density(demand) * weights for law in laws], axis=1)
            blocks = masses @ self._basis(logs, panel[:, None])
            for i in range(len(laws)):
                kept = slice(None) if dense else masses[:, i].max(axis=1) > 1e-20
                where = rows[kept].repeat(self.order), self._columns(panel[kept] * (self.order - 1))
                part = sparse.coo_array((blocks[kept, i].ravel(), where), shape=(size, size))
                totals[i] += part.toarray() if dense else part.tocsr()
        # The chance that the density leaves over is that of no demand at all.
        diagonal = np.diag if dense else sparse.diags_array
        return [
            total + diagonal(1 - law.losses(self.nodes)[1] - total.sum(axis=1))
            for law, total in zip(laws, totals, strict=True)
        ]

    def _pieces(self, laws: list[Law]) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Gauss rules on the pieces of each node's integral: its row, demand, stock left, weight.

        The integrand is rough at both ends, so each half is measured from its own end.
        """
        unit, shares = np.polynomial.legendre.leggauss(self.order - 2)
        edges, step = self._stock(self.edges), max(1, _CHUNK_PIECES // len(self.edges))
        least, most = np.array([law.support for law in laws]).T
        for start in range(0, len(self.nodes), step):
            z = self.nodes[start : start + step, None]
            cuts = np.sort(np.hstack([np.minimum(edges, z - edges).clip(min=0), z / 2]), axis=1)
            rows, columns = np.nonzero(np.diff(cuts, axis=1) > 0)
            lo, hi, z = cuts[rows, columns][:, None], cuts[rows, columns + 1][:, None], z[rows]
            length = np.log1p((hi - lo) / (lo + self.offset))
            near = lo + (lo + self.offset) * np.expm1(length * (unit + 1) / 2)
            weights = (near + self.offset) * length * shares / 2
            for demand, left, a, b in ((near, z - near, lo, hi), (z - near, near, z - hi, z - lo)):
                kept = ((b > least) & (a < most)).any(axis=1)
                yield start + rows[kept], demand[kept], left[kept], weights[kept]


def _runs(laws: list[Law], kept: Array | None) -> list[list[Extent]]:
    """From each day on, the demands in that day's units. If all is kept, the first has them all."""
    if kept is None:
        return [[Extent.of(law) for law in laws]]
    runs = []
    for p in range(len(laws)):
        shares = np.cumprod([1, *kept[p:-1]]).tolist()
        runs.append(
            [Extent.of(d, k) for d, k in zip(laws[p:], shares, strict=True) if k > _NOTHING]
        )
    return runs


def _narrowest(laws: list[Extent], z: Array, spoiling: bool) -> Array:
    """About the least standard deviation of any sum of the days' demands that can reach z."""
    ordered = sorted(laws, key=lambda law: law.dispersion)
    ends = np.array([0, *(reach(ordered[: i + 1], 18) for i in range(len(laws)))])
    variances = np.append(0, np.cumsum(np.diff(ends) * [law.dispersion for law in ordered]))
    beyond = (z - ends[-1]).clip(min=0)
    sd = np.sqrt(np.interp(z, ends, variances) + beyond * ordered[-1].dispersion)
    if not spoiling:
        return sd
    # The days' scales may lie far apart. Between them the panels widen, but only by degrees.
    return np.minimum.accumulate(sd + beyond - z / 4) + z / 4
