"""What the search needs to know of a distribution of demand."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from symodels.numeric.runtime import Array


class Losses(NamedTuple):
    """For each plan and day, the expected lost sales and the chance of losing any.

    `gradient` and `hessian` are those of a weighted sum of the lost sales, in the supplies.
    """

    lost: Array
    chance: Array
    gradient: Array | None = None
    hessian: Array | None = None


class Demand(Protocol):
    """The demand of some retailers on their open days.

    Each kind takes `kept`: for each of those days, the share of its leftover that the next has.
    """

    @property
    def mean(self) -> Array:
        """The expected demand, by retailer and day."""

    @property
    def batch(self) -> int:
        """How many plans to take at a time, which bounds memory."""

    def losses(self, items: Array, first: int, supply: Array, weights: Array | None) -> Losses:
        """What is lost from day `first` on, starting empty, when `supply` arrives day by day.

        Each row of `supply` is a plan for the retailer in `items`. Derivatives need `weights`.
        """
