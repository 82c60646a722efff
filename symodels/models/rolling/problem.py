"""`RollingEOQ`: the keys and the public methods."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from symodels.contract import Plot
from symodels.core.notation import Notation
from symodels.core.ode import OdeProblem
from symodels.core.result import Result
from symodels.core.solved import Solved
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError
from symodels.inputs.keys import Choice, Count, Function, Number
from symodels.models.rolling import formulation
from symodels.models.rolling.items import MAX_CYCLES
from symodels.models.rolling.plots import PLOTS
from symodels.models.rolling.pricing import price
from symodels.models.rolling.refine import refined_times
from symodels.models.rolling.search import solve_arrays, solve_one
from symodels.models.rolling.slopes import slopes
from symodels.numeric.runtime import Array, unraised


class RollingEOQ(OdeProblem):
    """Orders of a perishable item, each cycle at the first minimum of its cost per unit time.

    Parameters
    ----------
    demand : formula in `t`
    order_cost, holding_cost : float
        Per order, and per unit and unit of time.
    cycles : int, optional
    until : float, optional
        The plan stops after `cycles` or at `until`, whichever comes first. Give one or both.
    decay : formula in `t` and `age`, default 0
    decay_cost : float, default 0
        Per decayed unit.
    shortage_cost : float, optional
        Per unit owed and unit of time. Without it there are no shortages.
    start : float, default 0
    policy : {"optimal", "aligned"}
        An aligned plan never lets a cycle cross a breakpoint of demand.
    parameters : mapping, optional
        Named numbers for use in the formulas.

    Examples
    --------
    >>> from symodels import RollingEOQ
    >>> result = RollingEOQ(demand=1300, order_cost=8, holding_cost=0.225, cycles=1).solve()
    >>> round(result.rows[0]["quantity"], 4)
    304.0468
    """

    model = "rolling-eoq"
    methods = ("roots", "trust-region")
    keys = (
        Function("demand", "f", varies=True),
        Number("order_cost", "S", positive=True),
        Number("holding_cost", "H"),
        Count("cycles", default=None, most=MAX_CYCLES),
        Number("until", default=None, least=-math.inf),
        Function("decay", "theta", default=0, variables=("t", "age")),
        Number("decay_cost", "P", default=0),
        Number("shortage_cost", "G", default=None),
        Number("start", default=0, least=-math.inf),
        Choice("policy", default="optimal", options=("optimal", "aligned")),
    )
    times = {"start": "t_{i-1}", "stockout": "s_i", "end": "t_i"}  # noqa: RUF012
    declare = staticmethod(formulation.declare)

    def _validate(self) -> None:
        if self.inputs.read["cycles"] is None and self.inputs.read["until"] is None:
            raise InputError(
                "rolling-eoq needs cycles (how many to plan), until (a time), or both."
            )
        start, until = (self.inputs.numbers.get(name, {}).get(name) for name in ("start", "until"))
        if start is not None and until is not None and until <= start:
            raise InputError(
                f"until: it must come after start, which is {start:g}, not be {until:g}."
            )

    @classmethod
    def derivation(cls, notation: Notation, case: str | None) -> Derivation:
        k = notation.inputs
        declaration = cls.declare(k)
        if case is None:
            return notation.derivation(declaration)
        shortages = k.shortage_cost is not None
        places = formulation.case_places(case, notation.piece_count, shortages)
        times = dict(zip((k.start, k.stockout, k.end), places, strict=True))
        if not shortages:
            del times[k.stockout]
        general = notation.given is None and case == "1"
        return notation.derivation(declaration, None if general else notation.case(case, times))

    def _solve(self, method: str) -> Result:
        return solve_one(self, method)

    @property
    def batch_rows(self) -> int:
        return 5000

    def solve_arrays(self, changes: Mapping[str, Array], size: int) -> Solved | None:
        return solve_arrays(self, changes, size)

    def figures(self, result: Result) -> dict[str, float]:
        found = super().figures(result)
        times = {f"first_{name}": found[name] for name in ("stockout", "end")}
        last = float(result.columns["end"][-1])
        return {"cost": found["cost"], "quantity": found["quantity"], **times, "last_end": last}

    def comparable(self, result: Result) -> tuple[Self, str | None]:
        if self.inputs.read["cycles"] is None or not result.objective:
            return self, None
        until = float(result.columns["end"][-1])
        note = (
            f"Every plan is made until t = {until:.6g}, where the base plan ends, with as many "
            "cycles as that takes. Costs over other spans would not compare."
        )
        return self.replace(until=until, cycles=None), note

    def slopes(self, result: Result, speeds: Mapping[str, Any]) -> Mapping[str, float]:
        return slopes(self, result, speeds)

    def plots(self) -> dict[str, Plot]:
        return super().plots() | PLOTS

    @unraised()
    def evaluate(self, schedule: Any) -> float:
        """The total cost of your own cycles.

        Parameters
        ----------
        schedule : table
            With the columns `end` and `stockout`, which defaults to the end. `start` defaults
            to the end before it.
        """
        return price(self, schedule)

    def _refine(self, result: Result, digits: int) -> Result:
        refined = super()._refine(result, digits)
        start, end, cost = (refined.columns[name] for name in ("start", "end", "cost"))
        rates = [c / (b - a) for a, b, c in zip(start, end, cost, strict=True)]
        details = {**refined.details, "cost_rate": refined.cost / (end[-1] - start[0])}
        return replace(refined, columns={**refined.columns, "cost_rate": rates}, details=details)

    def _refined_times(
        self, result: Result, values: dict[str, Any]
    ) -> tuple[list[dict[str, Any]] | None, Sequence[float]]:
        return refined_times(self, result, values)
