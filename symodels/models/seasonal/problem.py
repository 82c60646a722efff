"""`SeasonalEPQ`: the keys, and the way from the stock's continuity to a checked result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from symodels.contract import Plot
from symodels.core.many import Many
from symodels.core.notation import Notation
from symodels.core.ode import with_refinement
from symodels.core.result import Result
from symodels.core.solved import Solved
from symodels.core.structure import Structure, symbol
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError, located
from symodels.inputs.keys import Function, Number
from symodels.models.production import certifying
from symodels.models.production.problem import ProductionProblem
from symodels.models.production.season import Season, made_and_needed
from symodels.models.seasonal import formulation
from symodels.models.seasonal.continuity import continuity
from symodels.models.seasonal.plots import landscape
from symodels.models.seasonal.search import plans, solve_arrays
from symodels.numeric.runtime import Array, Rule, unraised
from symodels.report.surface import cost_plot
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower


def with_leftover(structure: Structure) -> list[sp.Expr]:
    """The cost of a season that ends with stock in hand, the jump, and its slope in that stock."""
    leftover = symbol("leftover")
    model = formulation.declare(SimpleNamespace(**vars(structure.inputs), leftover=leftover))
    jump = lower(model.outputs["jump"])
    return [model.value, jump, diff(jump, leftover)]


class SeasonalEPQ(ProductionProblem):
    """When to stop the one production run that covers a season of a perishable item.

    Parameters
    ----------
    demand : formula in `t`
    production : formula in `t` and `demand`
        A number is the paper's Model A, and ``"1.5*demand"`` its Model B.
    horizon : float
    setup_cost, holding_cost : float
        Per season, and per unit and unit of time.
    decay : formula in `t`, default 0
        `age` is the same as `t`.
    decay_cost : float, default 0
        Per decayed unit.
    parameters : mapping, optional
        Named numbers for use in the formulas.

    Examples
    --------
    >>> from symodels import SeasonalEPQ
    >>> problem = SeasonalEPQ(demand=100, production=250, horizon=5, setup_cost=75, holding_cost=1)
    >>> result = problem.solve()
    >>> round(result.rows[0]["production_stop"], 6), round(result.cost, 6)
    (2.0, 165.0)
    """

    model = "seasonal-epq"
    methods = ("roots",)
    keys = (
        Function("demand", "f", varies=True),
        Function("production", "K", variables=("t", "demand")),
        Number("horizon", "T", positive=True),
        Number("setup_cost", "A_s"),
        Number("holding_cost", "C_h"),
        Function("decay", "theta", default=0, variables=("t", "age")),
        Number("decay_cost", "C_D", default=0),
    )
    times = {"production_stop": "t_1"}  # noqa: RUF012
    declare = staticmethod(formulation.declare)

    @classmethod
    def derivation(cls, notation: Notation, case: str | None) -> Derivation:
        k, pieces = notation.inputs, notation.piece_count
        if notation.given is None and case and case.upper() in ("A", "B"):
            if case.upper() == "B":
                k.production = lambda _, demand: sp.Symbol("beta", positive=True) * demand
                del notation.symbols["production"]
            case = "steady"
        declaration = cls.declare(k)
        if case is not None:
            place = formulation.case_place(case, pieces)
            label = formulation.case_label(place, pieces)
            chosen = cls._case(notation, label, {k.production_stop: place})
            return notation.derivation(declaration, chosen, remarks=continuity(k, chosen))
        try:
            steady = cls._case(notation, "steady", {k.production_stop: 1}) if pieces == 3 else None
        except InputError:
            steady = None
        return notation.derivation(declaration, remarks=continuity(k, steady))

    def _solve(self, method: str) -> Result:
        return with_refinement(self._plan, self.season.rule.mesh)

    def _plan(self, rule: Rule) -> Result:
        finer = self._season_with(rule.finer())
        if finer.runs_dry is not None:
            return self._infeasible(finer, finer.runs_dry)
        return plans(Many.one(self), rule).result(0)

    @property
    def batch_rows(self) -> int:
        return 2000

    def solve_arrays(self, changes: Mapping[str, Array], size: int) -> Solved | None:
        return solve_arrays(self, changes, size)

    def _infeasible(self, season: Season, time: float) -> Result:
        message = (
            f"Production cannot keep up: even if it never stops, the stock goes below zero at "
            f"t = {time:.6g}."
        )
        details: dict[str, Any] = {"runs_out": time}
        selling, finest = season.demand > 0, Rule(3, season.rule.mesh)
        shares = season.production[selling] / season.demand[selling]
        if self.system.formula("demand", t=1e-100 * season.horizon) > 2 * season.demand[0] > 0:
            message += " Demand has no bound near t = 0, so no constant rate would do."
        elif self.inputs.read["production"].is_constant:
            details["least_production"] = least = _least_rate(self._season_with(finest))
            message += f" The least constant rate that would do is {_rounded_up(least):.6g}."
        elif np.ptp(shares) <= 1e-12 * shares.max():
            details["least_production"] = "1*demand"
            message += " The least proportional rate that would do is 1*demand."
        else:
            message += " Raise production before then."
        empty: dict[str, Any] = {name: [] for name in ("production_stop", "quantity", "case")}
        notes = Many.one(self).jump_warnings(season.horizon).get(0, [])
        return Result(
            self.model, "infeasible", None, empty, warnings=notes, message=message, details=details
        )

    def _certify(self, result: Result, seconds: float, digits: int | None) -> Result:
        return certifying.certified(self, result, certifying.one_run, seconds)

    def plots(self) -> dict[str, Plot]:
        return super().plots() | {"cost": cost_plot(landscape)}

    def _equations(self, result: Result) -> tuple[tuple[sp.Expr, ...], list[str], dict[str, float]]:
        jump = lower(self.system.structure.declaration.outputs["jump"])
        return (jump,), ["production_stop"], self._row(result)

    @unraised()
    def evaluate(self, schedule: Any) -> float:
        """The cost per unit time of stopping production at a time of your own.

        Parameters
        ----------
        schedule : table
            One row with the column `production_stop`. After a late stop the surplus is held, and
            decays, until the horizon. An early stop leaves demand unmet, and is refused.
        """
        with located(self.inputs.source):
            season = self._season_with(Rule(3, self.season.rule.mesh))
        row = self._row(schedule)
        if season.runs_dry is not None:
            raise InputError(f"no schedule is feasible: stock runs out at t = {season.runs_dry:g}.")
        outputs = self.system.figures({**season.values, **row}, season.rule)[1]
        jump, quantity = float(outputs["jump"]), float(outputs["quantity"])
        if jump > 1e-12 * quantity:
            slope = season.at(with_leftover, leftover=0.0, **row)[2]
            return float(season.at(with_leftover, leftover=-jump / slope, **row)[0])
        fault = "the stock at the stop falls short of what the rest of the season needs"
        self._require_balance(jump, quantity, fault, "Stop production later.")
        return self.system.cost_of(row, season.rule.mesh)


def _least_rate(season: Season) -> float:
    """The greatest of the constant rates that just cover demand and decay until each time."""
    times, least = season.points[:: max(1, len(season.points) // 512)], 0.0
    times = np.union1d(times, [*season.corners, season.horizon])
    for _ in range(6):
        made, needed = season.at(
            made_and_needed, production=1.0, production_stop=times, until=times
        )
        i = int(np.nanargmax(needed / made))
        least = max(least, float(needed[i] / made[i]))
        times = np.linspace(times[max(i - 1, 0)], times[min(i + 1, len(times) - 1)], 33)
    return least


def _rounded_up(rate: float) -> float:
    """To six digits, so that the printed rate is itself enough."""
    unit = 10.0 ** (math.floor(math.log10(rate)) - 5)
    return math.ceil(rate / unit - 1e-7) * unit
