"""Poisson demand: the stock recursion on the whole numbers."""

from __future__ import annotations

import math

import numpy as np

from symodels.errors import InputError
from symodels.models.vmi.demand import Losses
from symodels.models.vmi.retailers import MAX_SPOILING_UNITS
from symodels.models.vmi.step import DayStep
from symodels.models.vmi.thinning import Thinning
from symodels.numeric.runtime import Array

_DENSE_UNITS = 400


class Poisson:
    """`Demand` for one retailer. The loss is piecewise linear, so there are no derivatives.

    With `kept`, each unit that is left has that chance of lasting the night.
    """

    def __init__(self, step: DayStep, mean: Array, kept: float | None = None) -> None:
        self._thinning = None if kept is None else Thinning(kept)
        total = float(mean.sum() if kept is None else mean.max())
        #: More stock than this is never used up: in the week, or where units spoil, in a day.
        self.top = math.ceil(total + 10 * math.sqrt(total) + 30)
        self.batch = max(1, 1_000_000 // self.top)
        units = np.arange(self.top + 1)
        # From the likeliest demand outwards, so that nothing overflows.
        ratios = step.next_mass({"mu": mean[:, None], "t": units[:-1]})[0]
        rising = np.cumprod(1 / np.maximum(ratios, 1)[:, ::-1], axis=1)[:, ::-1]
        falling = np.cumprod(np.minimum(ratios, 1), axis=1)
        ones = np.ones((len(mean), 1))
        self.masses = np.hstack([rising, ones]) * np.hstack([ones, falling])
        self.masses /= self.masses.sum(axis=1, keepdims=True)
        self.tails = np.hstack([np.cumsum(self.masses[:, :0:-1], axis=1)[:, ::-1], 0 * ones])
        self.mean = (self.masses @ units)[None]
        self.excesses = np.cumsum(self.tails[:, ::-1], axis=1)[:, ::-1]
        self._most = (self.tails > 1e-18).sum(axis=1).tolist()
        sold = np.subtract.outer(units[:_DENSE_UNITS], units[:_DENSE_UNITS])
        self.matrices = [np.tril(masses[np.abs(sold)]) for masses in self.masses]

    def losses(self, items: Array, first: int, supply: Array, weights: Array | None) -> Losses:
        if self._thinning and (most := supply.sum(axis=1).max()) > MAX_SPOILING_UNITS:
            raise InputError(
                f"a week's stock of {most:,.0f} is past the limit of {MAX_SPOILING_UNITS:,} units "
                "for Poisson demand with decay. Use normal demand."
            )
        if not (supply % 1).any():
            return self._whole(first, supply)
        # A plan in fractions is a mixture of the whole plans that round its running total.
        total = np.cumsum(supply if self._thinning else supply.clip(max=self.top), axis=1).round(9)
        fractions = (total % 1).round(9)
        cuts = np.sort(np.pad(fractions, [(0, 0), (1, 0)]), axis=1)
        shares = np.diff(cuts, axis=1, append=1)
        used = (shares > 0).any(axis=0)
        cuts, shares = cuts[:, used], shares[:, used]
        totals = np.floor(total)[:, None] + (fractions[:, None] > cuts[..., None])
        whole = self._whole(first, np.diff(totals, prepend=0).reshape(-1, supply.shape[1]))
        lost, chance = whole.lost.reshape(totals.shape), whole.chance.reshape(totals.shape)
        if self._thinning:
            return Losses((shares[:, None] @ lost)[:, 0], (shares[:, None] @ chance)[:, 0])
        own = (cuts[..., None] == fractions[:, None]).argmax(axis=1)[:, None]
        return Losses((shares[:, None] @ lost)[:, 0], np.take_along_axis(chance, own, 1)[:, 0])

    def _whole(self, first: int, supply: Array) -> Losses:
        if self._thinning:
            return self._spoiling(first, supply.astype(int), self._thinning)
        size, days = supply.shape
        units = supply.clip(max=self.top).astype(int)
        lost, chance = np.empty((2, size, days))
        left, rows = np.ones((size, 1)), np.arange(size)[:, None]
        for p in range(days):
            stock = np.zeros((size, left.shape[1] + units[:, p].max()))
            stock[rows, np.arange(left.shape[1]) + units[:, p, None]] = left
            if stock.shape[1] > self.top + 1:
                stock[:, self.top] = stock[:, self.top :].sum(axis=1)
                stock = stock[:, : self.top + 1]
            width = stock.shape[1]
            lost[:, p] = stock @ self.excesses[first + p, :width]
            chance[:, p] = stock @ self.tails[first + p, :width]
            if p < days - 1:
                left = self._after(first + p, stock)
                left[:, 0] += chance[:, p]
                left = left[:, : np.flatnonzero(left.max(axis=0) > 1e-16)[-1] + 1]
        return Losses(lost, chance)

    def _spoiling(self, first: int, units: Array, thinning: Thinning) -> Losses:
        """The stock has no bound here, so its distribution is held from its `least` value on."""
        size, days = units.shape
        if size > 1 and size * np.ptp(units, axis=0).sum() > 2_000_000:
            halves = [self._spoiling(first, part, thinning) for part in np.array_split(units, 2)]
            return Losses(*np.concatenate([(h.lost, h.chance) for h in halves], axis=1))
        lost, chance = np.empty((2, size, days))
        least, left, rows = 0, np.ones((size, 1)), np.arange(size)[:, None]
        for p, day in enumerate(range(first, first + days)):
            places = least + units[:, p, None]
            least = max(0, int(places.min()) - self._most[day])
            stock = np.zeros((size, left.shape[1] + places.max() - least))
            stock[rows, np.arange(left.shape[1]) + places - least] = left
            held = np.arange(least, least + stock.shape[1]).clip(max=self.top)
            lost[:, p], chance[:, p] = (
                stock @ self.excesses[day, held],
                stock @ self.tails[day, held],
            )
            if p < days - 1:
                left = self._after(day, stock)
                left[:, 0] += chance[:, p]
                least, left = thinning(least, left)
        return Losses(lost, chance)

    def _after(self, day: int, stock: Array) -> Array:
        """The distribution of what is left, where the day's demand was met."""
        width = stock.shape[1]
        if width <= len(self.matrices[day]):
            return stock @ self.matrices[day][:width, :width]
        from scipy.fft import irfft, next_fast_len, rfft

        n = next_fast_len(2 * width, real=True)
        return irfft(rfft(stock, n) * rfft(self.masses[day, :width], n).conj(), n)[:, :width]
