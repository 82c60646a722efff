"""`DiscountedEPQ`: the keys, and the way from a search to a checked result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symodels.contract import Plot
from symodels.core.many import Many
from symodels.core.notation import Notation
from symodels.core.ode import with_refinement
from symodels.core.result import Result
from symodels.core.schedules import require_ascending
from symodels.core.solved import Solved
from symodels.core.structure import figures
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError, located
from symodels.inputs.keys import Function, Number
from symodels.models.discounted import certifying, formulation
from symodels.models.discounted.balances import balance
from symodels.models.discounted.family import Family
from symodels.models.discounted.formulation import SINGLE, TIMES
from symodels.models.discounted.outcome import results, solve_arrays
from symodels.models.discounted.plots import PLOTS
from symodels.models.discounted.procedures import PROCEDURES, multipliers
from symodels.models.production.problem import ProductionProblem
from symodels.numeric.runtime import Array, Rule, unraised

_NOTE = (
    "The conditions are Eq. (46), for the Lagrangian of Eq. (45): the cost plus lambda_i times "
    "the left side of constraint i."
)


class DiscountedEPQ(ProductionProblem):
    """The season's production plan of least present worth, with a shortage or without.

    Parameters
    ----------
    demand : formula in `t`
    production : formula in `t` and `demand`
    horizon : float
    setup_cost : float
        Per production run.
    holding_cost, shortage_cost : float
        Per unit and unit of time.
    decay : formula in `t`, default 0
        `age` is the same as `t`.
    unit_cost : float, default 0
    backlog : float, default 1
        The share of unmet demand that waits for the restart.
    lost_sale_cost : float, default 0
    discount : float, default 0
        The continuous rate net of inflation. It may be negative.
    parameters : mapping, optional
        Named numbers for use in the formulas.

    Examples
    --------
    >>> import symodels as sm
    >>> result = sm.load("discounted-example1").solve()
    >>> result.rows[0]["case"], round(result.cost, 2)
    ('V', 6601.28)
    """

    model = "discounted-epq"
    methods = tuple(PROCEDURES)
    keys = (
        Function("demand", "f", varies=True),
        Function("production", "K", variables=("t", "demand"), varies=True),
        Number("horizon", "T", positive=True),
        Number("setup_cost", "A_S"),
        Number("holding_cost", "C_H"),
        Number("shortage_cost", "C_SH"),
        Function("decay", "theta", default=0, variables=("t", "age"), varies=True),
        Number("unit_cost", "C_P", default=0),
        Number("backlog", "beta", default=1, most=1),
        Number("lost_sale_cost", "C_L", default=0),
        Number("discount", "R", default=0, least=-math.inf),
    )
    times = dict(zip(TIMES, ("t_1", "t_2", "t_3"), strict=True))  # noqa: RUF012
    flags = ("restarts",)
    declare = staticmethod(formulation.declare)

    @classmethod
    def derivation(cls, notation: Notation, case: str | None) -> Derivation:
        if case is not None and case.lower() == SINGLE:
            single = notation.derivation(formulation.single_run(cls.declare, notation.inputs))
            return replace(single, title=f"{single.title}, single run")
        declaration, chosen = cls.declare(notation.inputs), None
        if case is not None:
            places = formulation.case_places(case, notation.piece_count)
            label = formulation.case_label(places, notation.piece_count)
            chosen = cls._case(
                notation, label, dict(zip(declaration.decisions, places, strict=True))
            )
        return notation.derivation(declaration, chosen, _NOTE)

    def _solve(self, method: str) -> Result:
        def plan(rule: Rule) -> Result:
            cut = self._order is not None
            return results(Many.one(self), [self.season], rule.level, method, cut)[0]

        return with_refinement(plan, self.season.rule.mesh)

    @property
    def batch_rows(self) -> int:
        return 200

    def solve_arrays(self, changes: Mapping[str, Array], size: int) -> Solved | None:
        return solve_arrays(self, changes, size)

    def _certify(self, result: Result, seconds: float, digits: int | None) -> Result:
        return certifying.certified(self, result, seconds, digits)

    def plots(self) -> dict[str, Plot]:
        return super().plots() | PLOTS

    def _point(self, schedule: Any) -> dict[str, float]:
        """A schedule's times as the declaration takes them."""
        row, horizon = self._row(schedule, TIMES[1:]), self.season.horizon
        stockout, restart = (row.get(name, math.nan) for name in TIMES[1:])
        if math.isnan(restart):
            if stockout < horizon * (1 - 1e-9):
                raise InputError(
                    f"with no production_restart the stockout must be the horizon, {horizon:g}."
                )
            return row | {"stockout": horizon, "production_restart": horizon, "restarts": 0.0}
        if math.isnan(stockout):
            raise InputError("a schedule with a production_restart needs a stockout too.")
        return row | {"restarts": 1.0}

    def times_of(self, result: Result) -> dict[str, Array]:
        return {name: np.array([value]) for name, value in self._point(result).items()}

    def _equations(self, result: Result) -> tuple[tuple[sp.Expr, ...], list[str], dict[str, float]]:
        point, season, model = self._point(result), self.season, self.system.structure.declaration
        x = np.array([point[name] for name in TIMES])
        free = ~np.isin(x, [0.0, *season.corners, season.horizon])
        free[0] |= not point["restarts"]
        used = [free[0] or free[1], free[2] or (free[1] and season.values["backlog"] > 0)]
        equations = [gap for gap, use in zip(model.gaps, used, strict=True) if use]
        unknowns = [name for name, moves in zip(TIMES, free, strict=True) if moves]
        if len(unknowns) == len(equations):
            return tuple(equations), unknowns, point
        for i in np.flatnonzero((np.diff(x) <= 1e-9 * season.horizon) & free[1:] & free[:-1]):
            return (*equations, model.decisions[i + 1] - model.decisions[i]), unknowns, point
        names = [symbol.name for symbol in model.multipliers]
        weights = multipliers(Family(self._season_with(Rule(2, season.rule.mesh))).balances, x)
        equations += [c for c, moves in zip(model.conditions, free, strict=False) if moves]
        unknowns += [name for name, use in zip(names, used, strict=True) if use]
        return tuple(equations), unknowns, point | dict(zip(names, weights.tolist(), strict=True))

    def _refine(self, result: Result, digits: int) -> Result:
        refined = super()._refine(result, digits)
        if self._point(result)["restarts"]:
            return refined
        return replace(refined, columns={**refined.columns, "production_restart": [math.nan]})

    @unraised()
    def evaluate(self, schedule: Any) -> float:
        """The present worth of a plan of your own.

        Parameters
        ----------
        schedule : table
            One row with `production_stop`, `stockout` and `production_restart`. A single run has
            no restart. Times that miss a balance by more than 0.01% of the quantity give a
            warning, and by more than 1% an error.
        """
        with located(self.inputs.source):
            family = Family(self._season_with(Rule(3, self.season.rule.mesh)))
        point = self._point(schedule)
        x = [point[name] for name in TIMES]
        require_ascending({name: np.array([point[name]]) for name in TIMES})
        slack = 1e-4 * family.season.horizon
        if x[1] > family.last_stockout + slack:
            raise InputError(
                f"the schedule is no feasible plan: stock runs out at t = {family.last_stockout:g}."
            )
        if x[2] < family.first_restart - slack:
            raise InputError(
                f"the schedule is no feasible plan: a restart before t = {family.first_restart:g} "
                "cannot end the season with the backlog just cleared."
            )
        quantity = max(family.balances.at(figures, x)[-2], 1e-3 * family.season.demanded)
        faults = {
            "the stock at the stop differs from what lasts until the stockout": "production_stop",
            "the backlog at the restart differs from what the second run clears": TIMES[2],
        }
        for which, (fault, name) in enumerate(faults.items()):
            miss = float(family.balances.at(balance, x, which)[0])
            mend = f"Move {name} {'earlier' if miss > 0 else 'later'}."
            self._require_balance(miss, quantity, fault, mend)
        return self.system.cost_of(point, family.season.rule.mesh)
