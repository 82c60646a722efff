"""Play a delivery plan against random demand. It shares no formula with the exact cost."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from symodels.errors import InputError, excerpt
from symodels.numeric.runtime import Array

if TYPE_CHECKING:
    import pandas as pd

    from symodels.models.vmi.retailers import Retailers

MAX_RUNS = 100_000_000
_CHUNK = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The averages of many simulated weeks.

    Attributes
    ----------
    cost, standard_error : float
        The mean cost of a week, visits included, and the standard error of that mean.
    interval : pair of float
        The confidence interval for the expected cost, by the normal approximation.
    fill_rate : float
        The share of demand that was met.
    days : pandas.DataFrame
        For each day, the mean `end_stock` and `lost_sales` and the `stockout_chance`. `stock_5`,
        `stock_50` and `stock_95` are percentiles of the end stock, in the first 100,000 runs.
    """

    cost: float
    standard_error: float
    confidence: float
    fill_rate: float
    runs: int
    seed: int
    columns: dict[str, Array]

    @property
    def interval(self) -> tuple[float, float]:
        half = NormalDist().inv_cdf((1 + self.confidence) / 2) * self.standard_error
        return self.cost - half, self.cost + half

    @property
    def days(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.columns)

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"Simulation of {self.runs:,} weeks: cost {self.cost:.6g}, {100 * self.confidence:g}% "
            f"interval {low:.6g} to {high:.6g}, fill rate {self.fill_rate:.4f}"
        )


def simulate(
    retailer: Retailers, deliveries: Array, visit: Array, *, runs: int, seed: int, confidence: float
) -> Simulation:
    """Simulate one retailer. `VMI.simulate` describes the arguments."""
    if not (isinstance(runs, numbers.Real) and 2 <= float(runs) <= MAX_RUNS and runs % 1 == 0):
        raise InputError(
            f"runs must be a whole number from 2 to {MAX_RUNS:,}, not {excerpt(runs)}."
        )
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {excerpt(seed)}.")
    if not (isinstance(confidence, numbers.Real) and 0 < float(confidence) < 1):
        raise InputError(f"confidence must be between 0 and 1, not {excerpt(confidence)}.")
    random, days, count = np.random.default_rng(seed), retailer.days, int(runs)
    sums, percentiles = np.zeros((4, days)), np.empty((3, days))
    centre = total = squares = 0.0
    decay = retailer.decay[0]
    by_chance = decay > 0 and retailer.distribution == "poisson"
    for start in range(0, count, _CHUNK):
        size = min(_CHUNK, count - start)
        stock, cost = np.full(size, retailer.stock[0]), np.zeros(size)
        supply = np.broadcast_to(deliveries[:, None], (days, size))
        if by_chance:  # a fraction of a unit is the chance of a whole one
            totals = np.floor(retailer.stock[0] + np.cumsum(supply, axis=0) + random.random(size))
            stock, supply = np.zeros(size), np.diff(totals, axis=0, prepend=0)
        for day in range(days):
            demand = _draw(random, retailer, day, size)
            stock += supply[day]
            sold = np.minimum(stock, demand)
            stock -= sold
            lost = demand - sold
            cost += retailer.holding[0] * stock + retailer.stockout[0] * lost
            sums[:, day] += stock.sum(), lost.sum(), np.count_nonzero(lost), demand.sum()
            if not start:
                percentiles[:, day] = np.percentile(stock, [5, 50, 95])
            spoiled = random.binomial(stock.astype(int), decay) if by_chance else decay * stock
            cost += retailer.decay_cost[0] * spoiled
            stock -= spoiled
        centre = centre if start else float(cost.mean())
        total += float((cost - centre).sum())
        squares += float(((cost - centre) ** 2).sum())
    variance = max(squares - total**2 / count, 0) / (count - 1)
    columns = {
        "day": np.arange(1, days + 1),
        **dict(zip(("end_stock", "lost_sales", "stockout_chance"), sums / count, strict=False)),
        **dict(zip(("stock_5", "stock_50", "stock_95"), percentiles, strict=True)),
    }
    mean = centre + total / count + float(retailer.visit_cost[0] @ visit)
    fill_rate = float(1 - sums[1].sum() / (sums[3].sum() or 1))
    error = math.sqrt(variance / count)
    return Simulation(mean, error, float(confidence), fill_rate, count, int(seed), columns)


def _draw(random: np.random.Generator, retailer: Retailers, day: int, size: int) -> Any:
    mean, sd = retailer.mean[0, day], retailer.sd[0, day]
    if not retailer.open[0, day]:
        return np.zeros(size)
    if retailer.distribution == "gamma":
        return random.gamma((mean / sd) ** 2, sd**2 / mean, size)
    if retailer.distribution == "normal":
        return random.normal(mean, sd, size).clip(min=0)
    draw = random.poisson if retailer.distribution == "poisson" else random.exponential
    return draw(mean, size)
