"""Gamma and normal demand: the stock recursion on a mesh."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from symodels.models.vmi.demand import Losses
from symodels.models.vmi.laws import Extent, Gamma, Law, Normal, reach
from symodels.models.vmi.mesh import Mesh
from symodels.models.vmi.step import DayStep
from symodels.numeric.runtime import Array


class Smooth:
    """`Demand` for one retailer.

    The distribution of the stock goes forward through the days as weights on the mesh's nodes,
    and the slopes of the loss go backward as values there.
    """

    def __init__(
        self,
        step: DayStep,
        distribution: str,
        mean: Array,
        sd: Array,
        kept: Array | None,
        level: int,
    ) -> None:
        kind = Gamma if distribution == "gamma" else Normal
        pairs = list(zip(mean.tolist(), sd.tolist(), strict=True))
        unique: dict[Any, Law] = {pair: kind(step, *pair) for pair in pairs}
        self.laws, self.kept, self._level = [unique[pair] for pair in pairs], kept, level
        self.mean = np.array([[law.mean for law in self.laws]])
        self._lay(math.inf if kept is None else 4 * reach([*map(Extent.of, self.laws)], 40))

    def _lay(self, most: float) -> None:
        self.mesh, unique = (
            Mesh(self.laws, self.kept, self._level, most),
            [*dict.fromkeys(self.laws)],
        )
        matrices = dict(zip(unique, self.mesh.convolutions(unique), strict=True))
        self.matrices = [matrices[law] for law in self.laws]
        z = self.mesh.nodes
        self.tables = [np.array([*d.losses(z), d.density(z)]) for d in self.laws]
        self.batch = max(1, 12_000 // len(z))

    def losses(self, items: Array, first: int, supply: Array, weights: Array | None) -> Losses:
        size, days = supply.shape
        kept = np.ones(days) if self.kept is None else self.kept[first:]
        if self.kept is not None and not self.mesh.complete:
            # No stock up to this, with any of the supplies, is more than this a day later.
            most = supply.max() / (1 - self.kept[:-1].max(initial=0))
            if most > self.mesh.top:
                self._lay(4 * most)
        nodes = self.mesh.nodes
        lost, chance = np.empty((2, size, days))
        readers, stocks = [], []
        left, empty = np.ones((size, 1)), np.ones(size)
        for p in range(days):
            share = kept[p - 1] if p else 0.0
            some = np.flatnonzero(supply[:, p] > 0) if share == 1 else np.arange(size)
            reader, stock = None, left if p else np.empty((size, len(nodes)))
            if len(some):
                reader = self.mesh.reader(share * nodes[: left.shape[1]] + supply[some, p, None])
                stock[some] = (reader.T @ left[some].ravel()).reshape(len(some), -1)
            readers.append((some, reader))
            stocks.append(stock)
            lost[:, p], out = self.tables[first + p][:2] @ stock.T
            bare = (supply[:, p] == 0) * (empty if share else 1)
            empty = chance[:, p] = out + self.laws[first + p].hidden * bare
            if p < days - 1:
                left = np.ascontiguousarray(stock @ self.matrices[first + p])
                left[:, 0] += out
        if weights is None:
            return Losses(lost, chance)

        # By the stock after day p's supply: the slope in it, then that slope's own slopes in
        # the supplies of days p, p + 1, ...
        gradient, hessian = np.empty((size, days)), np.empty((size, days, days))
        later = np.empty((size, len(nodes), 0))
        for p in reversed(range(days)):
            _, tail, density = self.tables[first + p]
            slopes = np.empty((size, len(nodes), days - p + 1))
            slopes[..., 0] = -weights[:, p, None] * tail
            slopes[..., 1] = weights[:, p, None] * density
            if p < days - 1:
                flat = self.matrices[first + p] @ later.transpose(1, 0, 2).reshape(len(nodes), -1)
                carried = flat.reshape(len(nodes), size, -1).transpose(1, 0, 2)
                slopes[..., 0] += carried[..., 0]
                slopes[..., 1] += kept[p] * carried[..., 1] + later[:, :1, 0] * density
                slopes[..., 2:] = carried[..., 1:]
            expected = (stocks[p][:, None] @ slopes)[:, 0]
            gradient[:, p] = expected[:, 0]
            hessian[:, p, p:] = hessian[:, p:, p] = expected[:, 1:]
            (some, reader), later = readers[p], slopes
            if p and len(some):
                read = reader @ slopes[some].reshape(-1, days - p + 1)
                later[some] = read.reshape(len(some), len(nodes), -1)
            if p and kept[p - 1] != 1:
                later *= kept[p - 1]
        return Losses(lost, chance, gradient, hessian)
