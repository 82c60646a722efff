"""`FiniteHorizon`: the keys, and the way from a search to a checked result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from symodels.core.keys import Count, Function, Number
from symodels.core.notation import Notation
from symodels.core.ode import OdeProblem, exact_twin, with_refinement
from symodels.core.result import Result
from symodels.core.schedules import read_schedule, require_ascending
from symodels.core.structure import Structure, symbol
from symodels.errors import InputError, located
from symodels.models.finite import formulation
from symodels.models.finite.search import MAX_ORDERS, Search
from symodels.numeric import precise
from symodels.numeric.chain import Face
from symodels.numeric.checks import Checks, relative, worst
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.survey import Survey, is_log_concave
from symodels.symbolic.calculus import diff
from symodels.symbolic.derivation import Derivation

_log_concave = lru_cache(64)(is_log_concave)
_SHARES = np.linspace(0, 1, 257)


def backlog_and_slope(structure: Structure) -> list[sp.Expr]:
    backlog = structure.formula("backlog", symbol("wait"), symbol("t"))
    return [backlog, diff(backlog, symbol("wait"))]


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
        horizon = self._values["horizon"]
        survey = self._usable_survey(0.0, horizon)
        self._require_range("decay", t=horizon * _SHARES[1:], age=np.array(1e-9 * horizon))
        unmet = self._unmet_conditions(survey)
        return with_refinement(partial(self._plan, method, survey, unmet), survey.mesh)

    def _search(self, survey: Survey, rule: Rule, unique: bool = False) -> Search:
        values = self._values
        horizon = values["horizon"]
        jumps = [*(at for at, *_ in self._jumps(survey.corners)), *self._breakpoints("decay")]
        walls = np.array(sorted({0.0, *(at for at in jumps if 0 < at < horizon), horizon}))
        waits = self._breakpoints("backlog") if "shortage_cost" in values else np.empty(0)
        return Search(self._structure, values, survey, walls, waits[waits > 0], rule, unique)

    def _plan(self, method: str, survey: Survey, unmet: list[str], rule: Rule) -> Result:
        search, orders = self._search(survey, rule, not unmet), self._read["orders"]
        if method == "newton":
            return self._result(search, search.newton(orders)[0], unmet)
        start = self._start_value(search)
        shot = search.shooting(orders, start)
        best = search.newton(orders) if unmet or shot is None else shot
        result = self._result(search, (shot or best)[0], unmet)
        result = replace(result, details={**result.details, "start_value": start})
        if shot is None:
            note = "Shooting found no solution of Eq. (14) and (15), so newton was used."
            return replace(result, warnings=[*result.warnings, note])
        if best[1] < shot[1] * (1 - 1e-9):
            return result.doubted(
                f"Shooting stopped at a stationary point that costs {shot[1]:.9g}, but the default "
                f"method finds a plan that costs {best[1]:.9g}."
            )
        return result

    def _start_value(self, search: Search) -> int:
        """The paper's estimate of the number of orders, Eq. (17)."""
        v, horizon = search.values, search.values["horizon"]
        decay = np.mean(self._formula("decay", t=horizon * _SHARES[1:], age=np.array(horizon / 10)))
        holding = v["holding_cost"] + np.nan_to_num(decay) * v["unit_cost"]
        if "shortage_cost" in v:
            share = np.nan_to_num(self._formula("backlog", wait=1.0, t=horizon / 2)).clip(0, 1)
            short = share * v["shortage_cost"] + (1 - share) * (
                v["lost_sale_cost"] - v["unit_cost"]
            )
            holding = holding * short / (holding + short) if short > 0 else 0.0
        demanded = np.trapezoid(search.survey.samples, search.survey.points)
        estimate = math.sqrt(holding * demanded * horizon / (2 * v["order_cost"] or math.inf))
        if estimate > 2 * MAX_ORDERS:
            return search.estimate()
        return min(max(1, round(estimate)), MAX_ORDERS)

    def _unmet_conditions(self, survey: Survey) -> list[str]:
        """The assumptions of the paper's Theorem 1 that this input breaks, by dense sampling."""
        values = self._values
        conditions = {
            "demand is not positive and log-concave": _log_concave(survey),
            "decay is not constant": self._read["decay"].is_constant,
        }
        if "shortage_cost" in values:
            horizon, kernel = values["horizon"], self._structure.kernel(backlog_and_slope)
            waits = horizon * _SHARES
            share, slope = kernel({**values, "wait": waits, "t": horizon}).reshape(2, -1)
            timed = "t" in self._read["backlog"].names
            if timed or not (share.min() >= 0 and share.max() <= 1):
                self._require_range("backlog", wait=waits[:, None], t=np.linspace(0, horizon, 17))
            falls = abs(share[0] - 1) < 1e-12 and np.all(np.diff(share) <= 0) and not timed
            conditions |= {
                "backlog does not fall from 1 as the wait grows": falls,
                "backlog + horizon * backlog' is negative": np.all(
                    share + horizon * slope >= -1e-12
                ),
                "lost_sale_cost does not exceed unit_cost": share.min() == 1
                or values["lost_sale_cost"] > values["unit_cost"],
                "shortage_cost is 0": values["shortage_cost"] > 0,
            }
        return [reason for reason, holds in conditions.items() if not holds]

    def _result(self, search: Search, x: Array, unmet: list[str]) -> Result:
        times = dict(zip(search.names, search.chain.columns(x), strict=True))
        self._require_decay(times["order_time"], times["stockout"])
        parts, outputs, error = self._figures({**search.values, **times}, search.rule)
        finer = replace(search, rule=search.rule.finer()).chain
        face, quantity = Face(finer, x, finer.at(x)), outputs["quantity"]
        horizon = search.values["horizon"]
        checks = Checks(
            residual=face.residual(),
            curvature=face.curvature(),
            feasibility=worst(np.append(-np.diff(x), [abs(x[0]), abs(x[-1] - horizon)])) / horizon,
            stock_balance=worst(relative(quantity - outputs["used"], quantity)),
            quadrature_error=worst(error),
        )
        totals = {name: float(part.sum()) for name, part in parts.items()}
        cost = sum(totals.values())
        details: dict[str, Any] = {"orders": len(quantity)}
        if "price" in search.values:
            # Eq. (13): the cost already counts the revenue of the lost sales.
            details["profit"] = search.values["price"] * float(outputs["demanded"].sum()) - cost
        details["uniqueness"] = {"holds": not unmet, "unmet": unmet}
        columns = {name: times[name] for name in ("order_time", "stockout")} | {
            "quantity": quantity
        }
        notes = self._notes(search, unmet)
        return Result(self.model, "optimal", cost, columns, totals, checks, notes, details=details)

    def _notes(self, search: Search, unmet: list[str]) -> list[str]:
        values, notes = search.values, self._jump_warnings(search.values["horizon"])
        if unmet:
            notes.append(
                f"The paper's conditions for a unique optimum do not hold: {'; '.join(unmet)}. "
                "The optimum comes from a search over the whole horizon, on a grid."
            )
        partial_backlog = values.get("backlog") != 1
        if "shortage_cost" not in values:
            if partial_backlog or values["lost_sale_cost"]:
                notes.append("backlog and lost_sale_cost have no effect without shortage_cost.")
        elif partial_backlog and values["lost_sale_cost"] < values.get("price", 0):
            notes.append(
                "lost_sale_cost should include the lost price, but is less: profit is too high."
            )
        return notes

    def _times_of(self, result: Any) -> dict[str, Array]:
        times = read_schedule(result, ["order_time", "stockout"])
        return {"start": np.append(0.0, times["stockout"][:-1]), **times}

    def evaluate(self, schedule: Any) -> float:
        """The total cost of your own orders.

        Parameters
        ----------
        schedule : table
            With the columns `order_time` and `stockout`. The last stock-out is the horizon.
            Without shortages, `order_time` is enough.
        """
        with located(self._source):
            values = self._values
        horizon, shortages = values["horizon"], "shortage_cost" in values
        given = read_schedule(schedule, ["order_time", *["stockout"] * shortages], ["stockout"])
        times = self._times_of({"stockout": np.append(given["order_time"][1:], horizon), **given})
        require_ascending({"the stock-out before": times["start"], **given}, 1e-9 * horizon)
        require_ascending(
            {name: times[name] for name in ("order_time", "stockout")}, 1e-9 * horizon
        )
        if not math.isclose(last := times["stockout"][-1], horizon, rel_tol=1e-9):
            raise InputError(f"the last stockout must be the horizon, {horizon:g}, not {last:g}.")
        if not shortages and np.any(times["order_time"] - times["start"] > 1e-9 * horizon):
            raise InputError("the schedule has shortages, but the problem has no shortage_cost.")
        with located(self._source):
            survey = self._usable_survey(0.0, horizon)
            self._unmet_conditions(survey)
            self._require_decay(times["order_time"], times["stockout"])
            return self._cost_of(times, survey.mesh)

    def _refined_times(
        self, result: Result, values: dict[str, Any]
    ) -> tuple[list[dict[str, Any]] | None, Sequence[float]]:
        survey = self._survey(0.0, self._values["horizon"])
        search, times = self._search(survey, Rule(2, survey.mesh)), self._times_of(result)
        chain, mesh = search.chain, survey.mesh.tolist()
        x = np.append(0.0, np.column_stack([times[name] for name in search.names[1:]]).ravel())
        face, gradient = Face(chain, x, chain.at(x)), self._structure.declaration.gradient
        movers = face.spread(np.arange(1.0, len(face.reduced()[0]) + 1)).astype(int) - 1

        def rows(moved: Sequence[Any]) -> list[dict[str, Any]]:
            points = [
                exact_twin(p, values) if m < 0 else moved[m] for p, m in zip(x, movers, strict=True)
            ]
            stages = zip(*chain.columns(np.array(points, dtype=object)), strict=True)
            return [dict(zip(search.names, stage, strict=True)) for stage in stages]

        def residual(moved: list[Any]) -> list[Any]:
            sums: list[Any] = [0] * len(moved)
            for i, row in enumerate(rows(moved)):
                for m, derivative in zip(movers[i * chain.legs :], gradient, strict=False):
                    if m >= 0:
                        sums[m] += precise.evaluate(derivative, values | row, mesh)
            return sums

        start = [x[np.argmax(movers == m)] for m in range(movers.max() + 1)]
        moved = precise.refine(residual, lambda right: face.solve(right)[0], start, chain.span)
        return None if moved is None else rows(moved), mesh
