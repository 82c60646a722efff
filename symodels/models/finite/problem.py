"""`FiniteHorizon`: the keys and the public methods."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from symodels.core.keys import Count, Function, Number
from symodels.core.notation import Notation
from symodels.core.ode import OdeProblem
from symodels.core.result import Result
from symodels.errors import InputError
from symodels.models.finite import formulation
from symodels.models.finite.conditions import backlog_of
from symodels.models.finite.methods import solve
from symodels.models.finite.pricing import price, with_starts
from symodels.models.finite.refine import refined_times
from symodels.models.finite.search import MAX_ORDERS, Search
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.survey import Survey
from symodels.symbolic.derivation import Derivation


class FiniteHorizon(OdeProblem):
    """The cheapest number and timing of orders of a perishable item over a fixed horizon.

    Parameters
    ----------
    demand : formula in `t`
    horizon : float
    order_cost, holding_cost : float
        Per order, and per unit and unit of time.
    decay : formula in `t` and `age`, default 0
    unit_cost : float, default 0
    shortage_cost : float, optional
        Per unit owed and unit of time. Without it there are no shortages.
    backlog : formula in `wait`, default 1
        The share of unmet demand that waits for the next delivery.
    lost_sale_cost : float, default 0
        The whole cost of one lost sale, lost revenue included.
    orders : int, optional
        By default the best number.
    price : float, optional
        Adds `profit` to the result.
    parameters : mapping, optional
        Named numbers for use in the formulas.

    Examples
    --------
    >>> from symodels import FiniteHorizon
    >>> result = FiniteHorizon(demand="900*t", horizon=1, order_cost=9, holding_cost=2).solve()
    >>> result.orders, round(result.cost, 2)
    (7, 125.26)
    """

    model = "finite-horizon"
    methods = ("newton", "shooting")
    keys = (
        Function("demand", "f", varies=True),
        Number("horizon", positive=True),
        Number("order_cost", "c_f"),
        Number("holding_cost", "c_h"),
        Function("decay", "theta", default=0, variables=("t", "age")),
        Number("unit_cost", "c_v", default=0),
        Number("shortage_cost", "c_s", default=None),
        Function("backlog", "beta", default=1, most=1, variables=("wait", "t"), varies=True),
        Number("lost_sale_cost", "c_l", default=0),
        Count("orders", default=None, most=MAX_ORDERS),
        Number("price", default=None),
    )
    times = {"start": "s_{i-1}", "order_time": "t_i", "stockout": "s_i"}  # noqa: RUF012
    declare = staticmethod(formulation.declare)

    def _validate(self) -> None:
        if self._numbers.get("order_cost") == {"order_cost": 0} and self._read["orders"] is None:
            raise InputError(
                "order_cost: at 0, more orders are always better. Raise it, or give orders."
            )

    @classmethod
    def _derive(cls, notation: Notation, case: str | None) -> Derivation:
        if case is not None:
            raise InputError("finite-horizon has no cases; derive it without one.")
        note = "Cycles i and i + 1: the terms of the total cost that the decisions below enter."
        return notation.derivation(formulation.two_cycles(cls.declare, notation.inputs), note=note)

    def _solve(self, method: str) -> Result:
        return solve(self, method)

    def _search(self, survey: Survey, rule: Rule, unique: bool = False) -> Search:
        values = self._values
        horizon = values["horizon"]
        jumps = [*(at for at, *_ in self._jumps(survey.corners)), *self._breakpoints("decay")]
        walls = np.array(sorted({0.0, *(at for at in jumps if 0 < at < horizon), horizon}))
        waits = self._breakpoints("backlog") if "shortage_cost" in values else np.empty(0)
        short = self._short_share() if unique and "shortage_cost" in values else 0.25
        return Search(self._structure, values, survey, walls, waits[waits > 0], rule, unique, short)

    def _short_share(self) -> float:
        """A first guess at the share of a cycle that is short, as in the classical EOQ."""
        v = self._values
        holding = v["holding_cost"] + v["decay"] * v["unit_cost"]
        losing = -backlog_of(self, v["horizon"]).first_slope * (
            v["lost_sale_cost"] - v["unit_cost"]
        )
        share = holding / (holding + v["shortage_cost"] + max(0.0, losing))
        return min(max(0.001, share), 0.999)

    def _times_of(self, result: Result) -> dict[str, Array]:
        return with_starts(result)

    def evaluate(self, schedule: Any) -> float:
        """The total cost of your own orders.

        Parameters
        ----------
        schedule : table
            With the columns `order_time` and `stockout`. The last stock-out is the horizon.
            Without shortages, `order_time` is enough.
        """
        return price(self, schedule)

    def _refined_times(
        self, result: Result, values: dict[str, Any]
    ) -> tuple[list[dict[str, Any]] | None, Sequence[float]]:
        return refined_times(self, result, values)
