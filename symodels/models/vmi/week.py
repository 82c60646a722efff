"""The expected cost of deliveries, and the best deliveries on given days.

A day's end stock is all that has arrived, less the demand so far, plus the sales lost so far.
So the cost is linear in the deliveries and in the lost sales, which `Demand` supplies. Where stock
spoils, each of these counts by the share of it that has lasted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from symodels.models.vmi.demand import Demand
from symodels.models.vmi.descent import descend
from symodels.models.vmi.exponential import Exponential
from symodels.models.vmi.guess import guess
from symodels.models.vmi.lattice import search
from symodels.models.vmi.newton import minimise
from symodels.models.vmi.retailers import Retailers
from symodels.numeric.runtime import Array

#: Slopes, in holding costs, at which Newton stops: to start a search in whole units, to compare
#: costs, and to report a plan.
GUIDING, ROUGH, FINE = 1e-2, 1e-6, 1e-10


class Assessment(NamedTuple):
    """For each plan: its cost without visits, its figures by day, and the cost's derivatives."""

    cost: Array
    stock: Array
    lost: Array
    chance: Array
    gradient: Array
    hessian: Array


class Week:
    """Retailers that are open on the same days. Unless demand is exponential, just one.

    A plan covers the days from `first` on, for as many days as it has columns. Only a plan
    from day 0 has the initial stock. `items` says which retailer each plan is for.

    Attributes
    ----------
    unsettled : array of bool
        The retailers for which some minimisation did not converge.
    """

    def __init__(self, retailers: Retailers, level: int = 0, **precision: Any) -> None:
        self.retailers, self.open = retailers, retailers.open[0]
        ones = np.ones_like(retailers.mean)
        per_left, per_lost, kept = retailers.slopes
        self._per_left, self._per_lost = per_left * ones, per_lost * ones
        self._kept = kept if (kept != 1).any() else None
        #: The days that `demand` has. Whole units may spoil on a closed day, so it has those too.
        self._chained = self.open | (retailers.thinned and self.open.any())
        self.demand = _demand(retailers, self._chained, self._kept, level, precision)
        self.mean = np.zeros_like(retailers.mean)
        self.mean[:, self._chained] = self.demand.mean
        self.whole = retailers.distribution == "poisson"
        self.unsettled = np.zeros(len(retailers), bool)
        self._rough = ROUGH if level >= 0 else GUIDING

    def assess(
        self, items: Array, plans: Array, first: int = 0, slopes: bool = False
    ) -> Assessment:
        """What the plans lead to. The derivatives are empty unless `slopes` asks for them."""
        if len(plans) > (batch := self.demand.batch):
            cuts = [slice(i, i + batch) for i in range(0, len(plans), batch)]
            parts = [self.assess(items[cut], plans[cut], first, slopes) for cut in cuts]
            return Assessment(*map(np.concatenate, zip(*parts, strict=True)))
        size, days = plans.shape
        span = items, slice(first, first + days)
        mean, kept = self.mean[span], None if self._kept is None else self._kept[items]
        supply = plans + 0 * mean
        if first == 0:
            supply[:, 0] += self.retailers.stock[items]
        # What one more unit costs on this day and on all that follow, if it is never sold.
        held = _running(self._per_left[span][:, ::-1], kept)[:, ::-1]
        lost, chance = np.zeros((2, size, days), plans.dtype)
        gradient = held if slopes else held[:, :0]
        hessian = np.zeros((size, days * slopes, days * slopes), plans.dtype)
        selling = np.flatnonzero(self._chained[first : first + days])
        if len(selling):
            # What comes on a closed day waits for the next open one.
            waits = np.searchsorted(selling, np.arange(days))[:, None] == np.arange(len(selling))
            route = waits.astype(supply.dtype)
            lasts = 1 if kept is None else kept ** (waits @ selling - np.arange(days)).clip(min=0)
            weights = (held + self._per_lost[span])[:, selling] if slopes else None
            skipped = self._chained[:first].sum()
            losses = self.demand.losses(items, skipped, supply * lasts @ route, weights)
            lost[:, selling], chance[:, selling] = losses.lost, losses.chance
            if losses.gradient is not None and losses.hessian is not None:
                gradient, hessian = held + losses.gradient @ route.T * lasts, losses.hessian
                if len(selling) < days:
                    hessian = route @ hessian @ route.T
                    if isinstance(lasts, np.ndarray):
                        hessian = hessian * lasts[:, None] * lasts[..., None]
        stock = _running(supply + (lost - mean), kept)
        cost = reduce(np.add, self.retailers.costs(items, stock, lost, mean).values()).sum(axis=1)
        return Assessment(cost, stock, lost, chance, gradient, hessian)

    def best(
        self, items: Array, visits: Array, first: int = 0, start: Array | None = None
    ) -> tuple[Array, Array]:
        """The best deliveries on the days of each row of `visits`, and their cost without visits.

        Given a `start` near the optimum, they are found to the precision of a reported plan.
        """
        allowed, h = self.useful(visits, first), self.retailers.unit[items]
        if self.whole:
            return self._best_whole(items, allowed, first, start)

        def assess(rows: Array, plans: Array) -> tuple[Array, Array, Array]:
            outcome = self.assess(items[rows], plans, first, slopes=True)
            return outcome.cost, outcome.gradient, outcome.hessian

        tolerance = h * (self._rough if start is None else FINE)
        if start is None:
            start = guess(self.retailers, items, self.mean, allowed, first)
        start = start * allowed
        radius = 4 * (self.retailers.sd[items] * self.open).max(axis=1)
        plans, cost, slope = minimise(assess, start, allowed, radius, tolerance)
        self.unsettled[items[~(slope <= 10 * ROUGH * h)]] = True
        return plans, cost

    def useful(self, visits: Array, first: int = 0) -> Array:
        """The visits, less those on closed days whose load could come later or is never sold."""
        useful, served = visits.copy(), np.ones(len(visits), bool)
        for day in reversed(range(visits.shape[1])):
            if self.open[first + day]:
                served = visits[:, day]
            else:
                useful[:, day] &= ~served
                served = served | visits[:, day]
        return useful

    def descend(
        self, plan: Array, allowed: Array, first: int = 0, fine: bool = True
    ) -> tuple[Array, float, float]:
        """`descent.descend` for the one retailer, or `lattice.search` if some units spoil."""
        price, unit = partial(self._price, first), float(self.retailers.unit[0])
        if 0 < self.retailers.kept[0] < 1:
            return search(price, plan, allowed, unit, fine)
        return descend(price, plan, allowed, unit)

    def _price(self, first: int, plans: Array) -> Array:
        return self.assess(np.zeros(len(plans), int), plans, first).cost

    @cached_property
    def _guide(self) -> Week:
        """Normal demand like the Poisson, whose optimum is within a unit or two."""
        r = self.retailers
        return Week(replace(r, distribution="normal", sd=np.sqrt(r.mean + 0.1)), -1)

    def _best_whole(
        self, items: Array, allowed: Array, first: int, start: Array | None
    ) -> tuple[Array, Array]:
        near = self._guide.best(items, allowed, first)[0] if start is None else start * allowed
        plans, cost = np.diff(np.cumsum(near, axis=1).round(), prepend=0), np.empty(len(items))
        for i in range(len(items)):
            plans[i], cost[i], gap = self.descend(plans[i], allowed[i], first, start is not None)
            self.unsettled |= not gap <= 1e-7
        return plans, cost


def _running(daily: Array, kept: Array | None) -> Array:
    """Running totals, of which the share `kept` goes from each day to the next."""
    if kept is None:
        return np.cumsum(daily, axis=1)
    totals = daily.copy()
    for day in range(1, daily.shape[1]):
        totals[:, day] += kept[:, 0] * totals[:, day - 1]
    return totals


def _demand(
    r: Retailers, days: Array, kept: Array | None, level: int, precision: Mapping[str, Any]
) -> Demand:
    mean, sd = (r.mean * r.open)[:, days], r.sd[:, days]
    shares = None if kept is None else kept ** np.diff(np.flatnonzero(days), append=r.days)
    if r.distribution == "exponential" or not days.any():
        lost, rates = r.step.chain.plain({"mu": mean})
        return Exponential(lost, rates, shares, **precision)
    if r.distribution == "poisson":
        from symodels.models.vmi.poisson import Poisson

        return Poisson(r.step, mean[0], None if kept is None else kept.item())
    from symodels.models.vmi.smooth import Smooth

    return Smooth(
        r.step, r.distribution, mean[0], sd[0], shares if shares is None else shares[0], level
    )
