"""`VMI`: the keys, and the way from plans to checked results."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from symodels.contract import Plot
from symodels.core.problem import Problem
from symodels.core.result import Result
from symodels.core.solved import Solved
from symodels.errors import InputError, located
from symodels.inputs.keys import Choice, Count, Daily, Number
from symodels.models.vmi import planning
from symodels.models.vmi.derivation import WeekDerivation
from symodels.models.vmi.digits import precise_week, refined
from symodels.models.vmi.formulation import DAY
from symodels.models.vmi.functions import by_scipy
from symodels.models.vmi.notation import derive
from symodels.models.vmi.plans import outcome_of, pattern_rows, read_plan
from symodels.models.vmi.plots import PLOTS
from symodels.models.vmi.replay import Replay, read_sales, replay
from symodels.models.vmi.retailers import (
    MAX_DAYS,
    MAX_MEAN_PER_SD,
    MAX_NUMBER,
    MAX_POISSON_MEAN,
    MAX_SD_PER_MEAN,
    WITH_SD,
    Retailers,
)
from symodels.models.vmi.simulation import Simulation, simulate
from symodels.models.vmi.slopes import slopes
from symodels.models.vmi.step import DayStep
from symodels.numeric.checks import Checks
from symodels.numeric.precise import GUARD_DIGITS, working
from symodels.numeric.runtime import Array, unraised

if TYPE_CHECKING:
    import pandas as pd


class VMI(Problem[Result]):
    """The cheapest deliveries to a retailer, fixed in advance, when unmet demand is lost.

    Parameters
    ----------
    mean_demand : list of float
        One for each day, up to 16. A day with 0 has no demand.
    holding_cost : float
        Per unit in stock at the end of a day.
    stockout_cost : float
        Per lost sale.
    initial_stock : float, default 0
    delivery_cost : float or list of float, default 0
        Per visit. There is always at least one.
    distribution : {"exponential", "gamma", "normal", "poisson"}, default "exponential"
        A normal draw below zero counts as no demand.
    sd_demand : float or list of float, optional
        The standard deviation, for gamma and normal demand.
    decay : float, default 0
        The share of each night's leftover that spoils, from 0 to 1, after holding is paid on it.
        With Poisson demand it is each unit's chance of spoiling.
    decay_cost : float, default 0
        Per spoiled unit.
    parameters : mapping, optional
        Named numbers for use in place of numbers.

    Examples
    --------
    >>> from symodels import VMI
    >>> result = VMI(mean_demand=[48, 51, 50, 53, 47], holding_cost=1, stockout_cost=7,
    ...              initial_stock=25, delivery_cost=[60, 150, 35, 120, 90]).solve()
    >>> round(result.cost, 2), result.schedule.units.tolist()
    (796.12, [97, 0, 131, 0, 0])
    """

    model = "vmi"
    methods = ("branch-and-bound", "enumerate", "scipy")
    most_rows = 7
    step: ClassVar[DayStep] = DayStep(DAY)
    keys = (
        Daily("mean_demand", "1/a", longest=MAX_DAYS, most=MAX_NUMBER),
        Number("holding_cost", "h", positive=True, most=MAX_NUMBER),
        Number("stockout_cost", "s", most=MAX_NUMBER),
        Number("initial_stock", "u", default=0, most=MAX_NUMBER),
        Daily("delivery_cost", "z", default=0, longest=MAX_DAYS, most=MAX_NUMBER, single=True),
        Choice("distribution", default="exponential", options=("exponential", *WITH_SD, "poisson")),
        Daily("sd_demand", default=None, longest=MAX_DAYS, most=MAX_NUMBER, single=True),
        Number("decay", "theta", default=0, most=1),
        Number("decay_cost", "c", default=0, most=MAX_NUMBER),
    )

    @property
    def _step(self) -> DayStep:
        """The declared day. Unless decay is given, results and formulas do not mention it."""
        return self.step if "decay" in self.inputs.given else self.step.lasting

    @property
    def _days(self) -> int:
        return len(self.inputs.read["mean_demand"])

    @property
    def retailer(self) -> Retailers:
        with located(self.inputs.source):
            values = {name: [value] for name, value in self.inputs.values.items()}
        return Retailers.of(self._step, self.inputs.read["distribution"], values)

    def _validate(self) -> None:
        for name in ("delivery_cost", "sd_demand"):
            if isinstance(read := self.inputs.read[name], tuple) and len(read) != self._days:
                raise InputError(
                    f"{name}: its length is {len(read)}, but that of mean_demand is {self._days}. "
                    "Give a number for each day, or one number for all."
                )
        distribution = self.inputs.read["distribution"]
        if distribution in WITH_SD and self.inputs.read["sd_demand"] is None:
            raise InputError(
                f"sd_demand: {distribution} demand needs a standard deviation. Add sd_demand, "
                "as one number or a list with one for each day."
            )
        if distribution == "exponential" or self.inputs.numbers.keys() != self.inputs.read.keys():
            return
        r = self.retailer
        for day in np.flatnonzero(r.out_of_reach[0]):
            mean, sd = r.mean[0, day], r.sd[0, day]
            if distribution == "poisson":
                raise InputError(
                    f"mean_demand: day {day + 1}: {mean:g} is past the limit of "
                    f"{MAX_POISSON_MEAN:,} for Poisson demand. Use normal, with sd_demand {sd:.4g}."
                )
            raise InputError(
                f"sd_demand: day {day + 1}: with a mean of {mean:g} it must be from "
                f"{mean / MAX_MEAN_PER_SD:g} to {mean * MAX_SD_PER_MEAN:g}, not {sd:g}."
                + " For demand that is all but certain, use the least."
                * bool(sd < mean)
            )

    def _solve(self, method: str) -> Result:
        retailer = self.retailer
        found = by_scipy(self.derive().lambdify(), retailer) if method == "scipy" else None
        plans = planning.plan(retailer, method == "enumerate", found)
        parts = {name: float(part[0]) for name, part in plans.parts.items()}
        details = {name: value[0].item() for name, value in plans.details.items()}
        if plans.patterns:
            details["patterns"] = pattern_rows(plans.patterns, retailer)
        result = Result(
            self.model,
            "optimal",
            sum(parts.values()),
            {name: column[0] for name, column in plans.columns.items()},
            parts,
            Checks(**{name: float(value[0]) for name, value in plans.checks.items()}),
            retailer.notes(0, self.inputs.read["sd_demand"] is not None),
            details=details,
        )
        if result.status == "optimal" and not plans.settled[0]:
            return result.doubted(
                "The search did not settle for some visit days, which may be better."
            )
        return result

    def figures(self, result: Result) -> dict[str, float]:
        quantity = math.fsum(result.columns["delivery"])
        return {"cost": float(result.cost), "quantity": quantity, "visits": result.visits}

    def case_of(self, result: Result) -> str:
        return "days " + " ".join(str(row["day"]) for row in result.rows if row["visit"])

    def slopes(self, result: Result, speeds: Mapping[str, Any]) -> Mapping[str, float]:
        return {"visits": 0.0, **slopes(self.retailer, result, speeds)}

    def plots(self) -> dict[str, Plot]:
        return PLOTS

    @property
    def batch_rows(self) -> int:
        # Only exponential demand is solved across stores; small tasks spread the others evenly.
        return 5000 if self.inputs.read["distribution"] == "exponential" else 8

    def solve_arrays(self, changes: Mapping[str, Array], size: int) -> Solved | None:
        numeric = {key.name for key in self.keys} - {"distribution"}
        if changes.keys() - numeric or numeric - self.inputs.numbers.keys() - changes.keys():
            return None
        values = {
            name: np.broadcast_to(value, (size, *np.shape(value)))
            for group in self.inputs.numbers.values()
            for name, value in group.items()
        } | {name: np.asarray(value, float) for name, value in changes.items()}
        shape = values["mean_demand"].shape
        lists = {key.name for key in self.keys if isinstance(key, Daily)}
        if len(shape) != 2 or not (size and 1 <= shape[1] <= MAX_DAYS):
            return None
        valid = np.ones(size, bool)
        for name, value in values.items():
            if value.shape != (size,) and (name not in lists or value.shape != shape):
                return None
            valid = valid & ((value >= 0) & (value <= MAX_NUMBER)).reshape(size, -1).all(axis=1)
        valid &= (values["holding_cost"] > 0) & (values["decay"] <= 1)
        step = self.step if "decay" in changes else self._step
        everyone = Retailers.of(step, self.inputs.read["distribution"], values)
        items = np.flatnonzero(valid & ~everyone.out_of_reach.any(axis=1))
        return self._solved(everyone[items], items, "sd_demand" in values)

    def _solved(self, retailers: Retailers, items: Array, has_sd: bool) -> Solved | None:
        groups = list(planning.groups(retailers))
        if not groups:
            return None
        plans = [planning.plan(retailers[group]) for group in groups]
        positions = items[np.concatenate(groups)]
        order = np.argsort(positions)
        order = order[np.concatenate([part.passed for part in plans])[order]]

        def joined(field: str) -> dict[str, Array]:
            tables = [getattr(part, field) for part in plans]
            return {name: np.concatenate([t[name] for t in tables])[order] for name in tables[0]}

        parts, planned = joined("parts"), np.concatenate(groups)[order].tolist()
        return Solved(
            self.model,
            self.methods[0],
            positions[order],
            np.sum(list(parts.values()), axis=0),
            retailers.days * np.arange(len(order) + 1),
            {name: column.ravel() for name, column in joined("columns").items()},
            parts,
            joined("checks"),
            joined("details"),
            {
                i: notes
                for i, item in enumerate(planned)
                if (notes := retailers.notes(item, has_sd))
            },
        )

    def _refine(self, result: Result, digits: int) -> Result:
        if self.inputs.read["distribution"] != "exponential":
            raise InputError("only exponential demand can be refined to more digits; omit digits.")
        with working(digits + 2 * GUARD_DIGITS):
            week = precise_week(self._step, self.inputs)
            return refined(result, week, digits)

    @unraised()
    def evaluate(self, schedule: Any) -> float:
        """The expected cost of your own deliveries, visits included.

        Parameters
        ----------
        schedule : list or table
            A delivery for each day, or a table with the column `delivery`. A day is visited if
            it has a delivery or a true `visit`. A plan with neither pays for the cheapest visit.
        """
        return float(outcome_of(schedule, self.retailer)["cost"].sum())

    @unraised()
    def outcome(self, schedule: Any) -> pd.DataFrame:
        """`evaluate` day by day: the expected end stock, lost sales, stock-out chance and cost."""
        import pandas as pd

        return pd.DataFrame(outcome_of(schedule, self.retailer))

    def patterns(self) -> pd.DataFrame:
        """Every pattern of visits with its best deliveries and its cost, the cheapest first."""
        import pandas as pd

        return pd.DataFrame(self.solve("enumerate").patterns)

    @unraised()
    def simulate(
        self, schedule: Any = None, *, runs: int = 100_000, seed: int = 0, confidence: float = 0.95
    ) -> Simulation:
        """Play a plan against random demand, with none of the formulas of the exact cost.

        Parameters
        ----------
        schedule : list or table, optional
            As for `evaluate`. By default the optimal plan.
        runs : int
            How many weeks to play.
        seed : int
        confidence : float
            The level of the interval for the cost.
        """
        plan = read_plan(self.solve() if schedule is None else schedule, self.retailer)
        return simulate(self.retailer, *plan, runs=runs, seed=seed, confidence=confidence)

    @unraised()
    def replay(
        self, sales: Any, schedule: Any = None, *, carry: bool = False, replan: bool = False
    ) -> Replay:
        """Play a plan against the sales of real days, week after week.

        Parameters
        ----------
        sales : list, array or pandas.Series
            Each day's demand from the plan's first day on, or a row for each week. With dates
            as its index, day 1 is Monday.
        schedule : list or table, optional
            As for `evaluate`, or a delivery for every day of the sales. By default the optimum.
        carry : bool
            Start each week with what the last one left, and not with `initial_stock`.
        replan : bool
            Carry the stock, and solve again each week from what is on hand.
        """
        r = self.retailer
        played = read_sales(sales, r)
        if replan and schedule is not None:
            raise InputError("replan finds each week's deliveries itself. Leave out the schedule.")

        @cache
        def best(stock: float) -> tuple[Array, Array]:
            return read_plan(self.replace(initial_stock=stock).solve(), r)

        if replan:
            return replay(r, played, lambda _, stock: best(float(stock)), carry=True)
        given = read_plan(self.solve() if schedule is None else schedule, r, len(played["day"]))
        weeks = np.zeros((2, played["week"][-1], r.days))
        if len(given[0]) == r.days:
            weeks[:] = np.array(given)[:, None]
        else:
            weeks[:, played["week"] - 1, played["day"] - 1] = given
        return replay(r, played, lambda week, _: (weeks[0, week], weeks[1, week]), carry)

    def derive(
        self, case: str | int | None = None, *, truncate: int | None = None
    ) -> WeekDerivation:
        """Each day's expected cost, and the week's with its gradient and Hessian.

        Parameters
        ----------
        case : {"equal", "distinct", "recursion"}, optional
            By default, closed forms for exponential demand on up to 5 days, in which days with
            the same mean share a rate. Otherwise the recursion, which holds for any demand.
            The cases equal and distinct go up to 7 days.
        """
        self._refuse(truncate)
        known = {name: v for group in self.inputs.numbers.values() for name, v in group.items()}
        step = self._step if known.get("decay") != 0 else self.step.lasting
        return derive(step, case, self._days, self.inputs.read["distribution"], known)

    @classmethod
    def derive_general(
        cls, case: str | int | None = None, days: int = 5, *, truncate: int | None = None
    ) -> WeekDerivation:
        """The paper's model in symbols. By default for distinct rates, with equal ones after."""
        cls._refuse(truncate)
        with located("days"):
            days = Count("days", most=MAX_DAYS).read(days)
        return derive(cls.step.lasting, case, days, None, {})
