"""The numbers of one retailer or of many, as arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from symodels.models.vmi.formulation import SYMBOLS
from symodels.models.vmi.step import DayStep
from symodels.numeric.runtime import Array

MAX_DAYS = 16
MAX_NUMBER = 1e15
#: The mesh grows as a day's mean over its standard deviation, and Poisson's lattice as the mean.
MAX_MEAN_PER_SD = 200
MAX_SD_PER_MEAN = 1000
MAX_POISSON_MEAN = 10_000
#: Units that spoil by chance are counted one by one.
MAX_SPOILING_UNITS = 1_000_000
#: The distributions that take `sd_demand`.
WITH_SD = ("gamma", "normal")


@dataclass(frozen=True, eq=False)
class Retailers:
    """One entry for each retailer. `mean`, `sd` and `visit_cost` have a column for each day."""

    step: DayStep
    distribution: str
    mean: Array
    sd: Array
    visit_cost: Array
    holding: Array
    stockout: Array
    stock: Array
    decay: Array
    decay_cost: Array

    @classmethod
    def of(cls, step: DayStep, distribution: str, values: Mapping[str, Any]) -> Retailers:
        """From arrays by key, whose first axis runs over the retailers."""
        mean = np.asarray(values["mean_demand"], float)

        def daily(name: str) -> Array:
            return np.broadcast_to(np.reshape(values[name], (len(mean), -1)), mean.shape) * 1.0

        if distribution in WITH_SD:
            sd = daily("sd_demand")
        else:
            sd = mean if distribution == "exponential" else np.sqrt(np.abs(mean))
        arrays = [np.asarray(values[name], float) for name in SYMBOLS]
        return cls(step, distribution, mean, sd, daily("delivery_cost"), *arrays)

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, index: Any) -> Retailers:
        arrays = (getattr(self, field.name)[index] for field in fields(self)[2:])
        return Retailers(self.step, self.distribution, *arrays)

    @property
    def days(self) -> int:
        return self.mean.shape[1]

    def costs(self, items: Any, left: Array, lost: Array, demand: Array) -> dict[str, Array]:
        """Each day's expected cost by kind, without the visit."""
        values = {**self.values(items), "left": left, "lost": lost, "t": demand}
        return dict(zip(self.step.parts, self.step.costs.plain(values), strict=True))

    def values(self, items: Any = slice(None)) -> dict[str, Array]:
        """The numbers of the declared day's symbols, as columns."""
        numbers = {"h": self.holding, "s": self.stockout, "theta": self.decay, "c": self.decay_cost}
        return {name: column[items, None] for name, column in numbers.items()}

    @cached_property
    def slopes(self) -> list[Array]:
        """As columns: the cost of a unit left and of one lost, and the share that is kept."""
        ones = np.ones_like(self.mean[:, :1])
        return [slope * ones for slope in self.step.slopes.plain(self.values())]

    @property
    def kept(self) -> Array:
        return self.slopes[2][:, 0]

    @property
    def unit(self) -> Array:
        """The cost of a unit left overnight, against which slopes are measured."""
        return np.maximum(self.holding, self.slopes[0][:, 0])

    @property
    def thinned(self) -> bool:
        """Whether whole units spoil by chance."""
        return self.distribution == "poisson" and bool((self.kept != 1).any())

    def spoiled(self, left: Array) -> dict[str, Array]:
        """The column of what spoils, if the problem has decay."""
        return {"spoiled": left * (1 - self.kept[:, None])} if self.step.kept != 1 else {}

    @property
    def open(self) -> Array:
        """The days with demand. A mean that is lost in rounding beside the others is none."""
        return self.mean > 1e-16 * self.mean.max(axis=1, keepdims=True) + 1e-100

    @property
    def out_of_reach(self) -> Array:
        """The days whose distribution is past the limits."""
        if self.distribution == "poisson":
            return self.mean > MAX_POISSON_MEAN
        if self.distribution not in WITH_SD:
            return np.zeros(self.mean.shape, bool)
        narrow = self.sd * MAX_MEAN_PER_SD * (1 + 1e-9) < self.mean
        return self.open & (narrow | (self.sd > MAX_SD_PER_MEAN * self.mean))

    def notes(self, item: int, has_sd: bool) -> list[str]:
        """The warnings that one retailer's plan carries."""
        name, notes = self.distribution, []
        if has_sd and name not in WITH_SD:
            notes.append(f"sd_demand has no effect on {name} demand; gamma and normal use it.")
        if name == "poisson" and 0 < self.decay[item] < 1:
            notes.append(
                "With Poisson demand and decay the cost is exact, but the plan is the best that a "
                "search found, with no proof."
            )
        return notes

    def visits(self, deliveries: Array, items: Any = slice(None)) -> Array:
        """The days with a delivery, or else the cheapest day, since one visit is required."""
        visit = deliveries > 0
        cheapest = np.arange(self.days) == self.visit_cost[items].argmin(axis=1)[:, None]
        return np.where(visit.any(axis=1, keepdims=True), visit, cheapest)
