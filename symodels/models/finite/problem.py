"""`FiniteHorizon`: the keys and the public methods."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from symodels.contract import Plot
from symodels.core.notation import Notation
from symodels.core.ode import OdeProblem
from symodels.core.result import Result
from symodels.core.solved import Solved
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError
from symodels.inputs.keys import Count, Function, Number
from symodels.models.finite import formulation
from symodels.models.finite.batch import solve_arrays
from symodels.models.finite.methods import solve
from symodels.models.finite.plots import PLOTS
from symodels.models.finite.pricing import price, with_starts
from symodels.models.finite.refine import refined_times
from symodels.models.finite.search import MAX_ORDERS
from symodels.models.finite.slopes import slopes
from symodels.numeric.runtime import Array, unraised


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
    methods = ("newton", "shooting", "scipy")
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
        if (
            self.inputs.numbers.get("order_cost") == {"order_cost": 0}
            and self.inputs.read["orders"] is None
        ):
            raise InputError(
                "order_cost: at 0, more orders are always better. Raise it, or give orders."
            )

    @classmethod
    def derivation(cls, notation: Notation, case: str | None) -> Derivation:
        if case is not None:
            raise InputError("finite-horizon has no cases; derive it without one.")
        note = "Cycles i and i + 1: the terms of the total cost that the decisions below enter."
        return notation.derivation(formulation.two_cycles(cls.declare, notation.inputs), note=note)

    def _solve(self, method: str) -> Result:
        return solve(self, method)

    @property
    def batch_rows(self) -> int:
        return 1000

    def solve_arrays(self, changes: Mapping[str, Array], size: int) -> Solved | None:
        return solve_arrays(self, changes, size)

    def figures(self, result: Result) -> dict[str, float]:
        found = super().figures(result)
        times = {f"first_{name}": found[name] for name in ("order_time", "stockout")}
        return {
            "cost": found["cost"],
            "quantity": found["quantity"],
            "orders": result.orders,
            **times,
        }

    def slopes(self, result: Result, speeds: Mapping[str, Any]) -> Mapping[str, float]:
        return {"orders": 0.0, **slopes(self, result, speeds)}

    def plots(self) -> dict[str, Plot]:
        return super().plots() | PLOTS

    def times_of(self, result: Result) -> dict[str, Array]:
        return with_starts(result)

    @unraised()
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
