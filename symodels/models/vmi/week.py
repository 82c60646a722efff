"""The expected cost of deliveries, and the best deliveries on given days.

A day's end stock is all that has arrived, less the demand so far, plus the sales lost so far.
So the cost is linear in the deliveries and in the lost sales, which `Demand` supplies. Where only
a share of the stock is kept overnight, this holds once later units count for more.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from symodels.errors import InputError
from symodels.models.vmi.demand import Demand
from symodels.models.vmi.descent import descend
from symodels.models.vmi.exponential import Exponential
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
        per_left, per_lost, kept = retailers.step.slopes.plain(retailers.values())
        self._per_left, self._per_lost = per_left * ones, per_lost * ones
        #: How many of the first day's units it takes to have one on each day.
        self._worth = (kept * ones) ** -np.arange(retailers.days)
        self.demand = _demand(retailers, self._worth, level, precision)
        self.mean = np.zeros_like(retailers.mean)
        self.mean[:, self.open] = self.demand.mean / self._worth[:, self.open]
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
        worth, mean = self._worth[span], self.mean[span]
        supply = plans * worth
        if first == 0:
            supply[:, 0] += self.retailers.stock[items]
        # What one more unit costs on this day and on all that follow, if it is never sold.
        held = np.cumsum((self._per_left[span] / worth)[:, ::-1], axis=1)[:, ::-1]
        lost, chance = np.zeros((2, size, days), plans.dtype)
        gradient = held if slopes else held[:, :0]
        hessian = np.zeros((size, days * slopes, days * slopes), plans.dtype)
        selling = np.flatnonzero(self.open[first : first + days])
        if len(selling):
            # What comes on a closed day waits for the next open one.
            waits = np.searchsorted(selling, np.arange(days))[:, None] == np.arange(len(selling))
            route = waits.astype(plans.dtype)
            weights = (held + self._per_lost[span] / worth)[:, selling] if slopes else None
            losses = self.demand.losses(items, self.open[:first].sum(), supply @ route, weights)
            lost[:, selling], chance[:, selling] = losses.lost, losses.chance
            if losses.gradient is not None and losses.hessian is not None:
                gradient, hessian = held + losses.gradient @ route.T, losses.hessian
                if len(selling) < days:
                    hessian = route @ hessian @ route.T
        stock, lost = np.cumsum(supply + (lost - mean * worth), axis=1) / worth, lost / worth
        cost = reduce(np.add, self.retailers.costs(items, stock, lost, mean).values()).sum(axis=1)
        if slopes and self.retailers.step.kept != 1:
            gradient, hessian = gradient * worth, hessian * worth[:, None] * worth[..., None]
        return Assessment(cost, stock, lost, chance, gradient, hessian)

    def best(
        self, items: Array, visits: Array, first: int = 0, start: Array | None = None
    ) -> tuple[Array, Array]:
        """The best deliveries on the days of each row of `visits`, and their cost without visits.

        Given a `start` near the optimum, they are found to the precision of a reported plan.
        """
        allowed, h = self.useful(visits, first), self.retailers.holding[items]
        if self.whole:
            return self._best_whole(items, allowed, first, start)

        def assess(rows: Array, plans: Array) -> tuple[Array, Array, Array]:
            outcome = self.assess(items[rows], plans, first, slopes=True)
            return outcome.cost, outcome.gradient, outcome.hessian

        tolerance = h * (self._rough if start is None else FINE)
        start = self._guess(items, allowed, first) if start is None else start * allowed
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

    def descend(self, plan: Array, allowed: Array, first: int = 0) -> tuple[Array, float, float]:
        """`descent.descend` for the one retailer."""
        price = partial(self._price, first)
        return descend(price, plan, allowed, float(self.retailers.holding[0]))

    def _price(self, first: int, plans: Array) -> Array:
        return self.assess(np.zeros(len(plans), int), plans, first).cost

    def _guess(self, items: Array, allowed: Array, first: int) -> Array:
        """Each visit brings the demand until the next, and tops up a newsvendor's safety stock."""
        r, days = self.retailers, allowed.shape[1]
        mean = self.mean[items, first : first + days]
        variance = np.minimum(r.sd[items, first : first + days], mean) ** 2
        cycle = np.stack([mean, variance, np.ones_like(mean)])
        for day in reversed(range(days - 1)):
            cycle[..., day] += cycle[..., day + 1] * ~allowed[:, day + 1]
        h, s = r.holding[items, None], r.stockout[items, None]
        safety = 0.7 * ndtri((s / (s + h * cycle[2])).clip(0.05, 1 - 1e-9)) * np.sqrt(cycle[1])
        before = np.cumsum(mean, axis=1) - mean
        # Demand that the initial stock cannot meet before the first visit is lost, not owed.
        missed = np.take_along_axis(before, allowed.argmax(axis=1)[:, None], axis=1)
        total = before + cycle[0] + safety - np.maximum(missed, r.stock[items, None] * (first == 0))
        # Free stock-outs make nothing best, though what is sure to sell costs next to nothing.
        total = total.clip(min=0) * (allowed & (s > 0))
        return np.diff(np.maximum.accumulate(total, axis=1), prepend=0)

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
            plans[i], cost[i], gap = self.descend(plans[i], allowed[i], first)
            self.unsettled |= not gap <= 1e-7
        return plans, cost


def _demand(r: Retailers, worth: Array, level: int, precision: Mapping[str, Any]) -> Demand:
    days = r.open[0]
    mean, sd = (r.mean * worth)[:, days], (r.sd * worth)[:, days]
    if r.distribution == "exponential" or not days.any():
        lost, rates = r.step.chain.plain({"mu": mean})
        return Exponential(lost, rates, **precision)
    if r.distribution == "poisson":
        from symodels.models.vmi.poisson import Poisson

        if (worth != 1).any():
            raise InputError("Poisson demand needs whole units, so all that is left must be kept.")
        return Poisson(r.step, mean[0])
    from symodels.models.vmi.smooth import Smooth

    return Smooth(r.step, r.distribution, mean[0], sd[0], level)
