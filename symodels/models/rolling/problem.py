"""`RollingEOQ`: the keys, and the way from a search to a checked result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from symodels.core.keys import Choice, Count, Function, Number
from symodels.core.notation import Notation
from symodels.core.ode import OdeProblem, exact_twin, unusable_demand, with_refinement
from symodels.core.result import Result
from symodels.core.schedules import read_schedule, require_ascending
from symodels.core.structure import derivatives
from symodels.errors import InputError, located
from symodels.models.rolling import formulation
from symodels.models.rolling.checks import optimality
from symodels.models.rolling.cycle import Cycles
from symodels.models.rolling.outlook import Outlook, look_ahead
from symodels.models.rolling.plan import Limits, Rows, plan
from symodels.numeric import precise
from symodels.numeric.checks import Checks, relative, worst
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.derivation import Derivation

MAX_CYCLES = 10_000
_WINDOWS = 15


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
        if self._read["cycles"] is None and self._read["until"] is None:
            raise InputError(
                "rolling-eoq needs cycles (how many to plan), until (a time), or both."
            )
        start, until = (self._numbers.get(name, {}).get(name) for name in ("start", "until"))
        if start is not None and until is not None and until <= start:
            raise InputError(
                f"until: it must come after start, which is {start:g}, not be {until:g}."
            )

    @classmethod
    def _derive(cls, notation: Notation, case: str | None) -> Derivation:
        k = notation.inputs
        declaration = cls.declare(k)
        if case is None:
            return notation.derivation(declaration)
        shortages = k.shortage_cost is not None
        places = formulation.case_places(case, notation.piece_count, shortages)
        times = dict(zip((k.start, k.stockout, k.end), places, strict=True))
        if not shortages:
            del times[k.stockout]
        general = notation.problem is None and case == "1"
        return notation.derivation(declaration, None if general else notation.case(case, times))

    def _solve(self, method: str) -> Result:
        values = self._values
        start, until = values["start"], values.get("until", math.inf)
        self._require_range("decay", t=start + 1e-9, age=np.array(1e-9))
        length, cycles = self._typical_length(), self._read["cycles"]
        if cycles is None and self._too_many_cycles(length):
            raise _too_many()
        reach = min(until - start, 3 * length * (cycles or math.inf))
        # The horizon is unknown. Most plans fit the first window; the rest widen it 4 times each.
        for windows in (1, _WINDOWS):
            ends = [start, *(start + reach * 4.0**k for k in range(windows))]
            if reach == until - start or (windows > 1 and until < math.inf):
                ends = [*(end for end in ends[:-1] if end < until), until]
            outlook = look_ahead(self._survey, ends, self._breakpoints())
            result = with_refinement(partial(self._plan, outlook, length, method), outlook.mesh)
            if result.status == "optimal" or outlook.fault or outlook.known == until:
                break
        return result

    def _typical_length(self) -> float:
        """Roughly how long the first cycle's stock lasts, whatever the unit of time."""
        values = self._values
        lengths = np.geomspace(1e-15, 1e15, 101)
        cycles = self._cycles(Rule(), np.empty(0))
        pressure, _ = cycles.pressure(values["start"] + lengths, np.zeros(len(lengths), int))
        if np.any(pressure >= 1):
            return float(lengths[np.argmax(pressure >= 1)])
        usable = np.isfinite(pressure) & (pressure > 0)
        return float(lengths[np.argmax(np.where(usable, pressure, 0))]) if usable.any() else 1.0

    def _too_many_cycles(self, length: float) -> bool:
        """Whether the plan is far past the limit, by the cycle lengths at a sample of starts."""
        values = self._values
        span = values["until"] - values["start"]
        if span < length * MAX_CYCLES / 100:
            return False
        survey = self._survey(values["start"], values["until"])
        last = min(values["until"], survey.usable_until)
        starts = np.linspace(values["start"], last, 65)[:-1]
        sample = Cycles(self._structure, {**values, "start": starts}, Rule(), np.empty((64, 0)))
        _, ends = sample.first_minimum(np.full(64, last), np.full(64, length), "roots")
        return bool(np.nansum((last - starts[0]) / 64 / (ends - starts)) > 1.1 * MAX_CYCLES)

    def _cycles(self, rule: Rule, corners: Array) -> Cycles:
        values = self._values
        return Cycles(
            self._structure, {**values, "start": np.array([values["start"]])}, rule, corners[None]
        )

    def _plan(self, outlook: Outlook, length: float, method: str, rule: Rule) -> Result:
        values, (known, fault, corners, _, marks) = self._values, outlook
        until, cycles = values.get("until", math.inf), self._read["cycles"]
        cuts = self._breakpoints() if self._read["policy"] == "aligned" else np.empty(0)
        limits = Limits(*(np.array([v]) for v in (cycles or MAX_CYCLES, until, known, cuts)))
        first = replace(self._cycles(rule, corners), marks=marks)
        rows, stuck = plan(first, limits, np.array([length / 3]), method)
        count = len(rows.end)
        reached = float(rows.end[-1]) if count else values["start"]
        if not stuck[0] and cycles is None and reached < until:
            raise _too_many()
        if stuck[0] and fault and (until < math.inf or not count):
            raise unusable_demand(known, fault)
        result = self._result(rows, corners, rule)
        if not stuck[0] or result.status != "optimal":
            return result
        reason = (
            ": it keeps falling as the cycle grows. Give until to close the plan at a set time."
        )
        if fault:
            reason = (
                f" before demand becomes {fault} at t = {known:.6g}. "
                f"Give until = {known:.6g} to close the plan there."
            )
        message = (
            f"Found {count} of {cycles} cycles. From t = {reached:.6g} the cost per unit time "
            f"has no local minimum{reason}"
        )
        return replace(result, status="partial", message=message)

    def _result(self, rows: Rows, corners: Array, rule: Rule) -> Result:
        times = {"start": rows.start, "stockout": rows.stockout, "end": rows.end}
        values = {**self._values, **times}
        self._require_decay(rows.start, rows.stockout)
        parts, outputs, error = self._figures(values, rule)
        on_corner = np.isin(rows.end, corners) & ~rows.fixed
        residual, curvature = optimality(
            self._structure, values, rows.fixed, on_corner, rule.finer()
        )
        disorder = np.maximum(rows.start - rows.stockout, rows.stockout - rows.end).clip(0)
        least = float(np.min(curvature, initial=np.inf))
        checks = Checks(
            residual=worst(residual),
            curvature=None if least == math.inf else least,
            feasibility=worst(relative(disorder, rows.end - rows.start)),
            stock_balance=worst(
                relative(outputs["quantity"] - outputs["used"], outputs["quantity"])
            ),
            quadrature_error=worst(error),
        )
        points = self._breakpoints()
        places = np.searchsorted(points, [rows.start, rows.stockout, rows.end])
        places[0] = np.searchsorted(points, rows.start, side="right")
        cases = [
            formulation.case_label(p, len(points) + 1) for p in np.maximum(places, places[0]).T
        ]
        costs = np.sum(list(parts.values()), axis=0)
        return Result(
            self.model,
            "optimal",
            float(costs.sum()),
            {**times, "quantity": outputs["quantity"], "cost": costs, "case": cases},
            {name: float(part.sum()) for name, part in parts.items()},
            checks,
            self._jump_warnings(float(np.max(rows.end, initial=-np.inf))),
        )

    def _times_of(self, result: Result) -> dict[str, Array]:
        return read_schedule(result, list(self.times))

    def evaluate(self, schedule: Any) -> float:
        """The total cost of your own cycles.

        Parameters
        ----------
        schedule : table
            With the columns `end` and `stockout`, which defaults to the end. `start` defaults
            to the end before it.
        """
        given = read_schedule(schedule, ["end"], ["start", "stockout"])
        with located(self._source):
            values, end = self._values, given["end"]
        start = given.get("start", np.append(values["start"], end[:-1]))
        times = {"start": start, "stockout": given.get("stockout", end), "end": end}
        require_ascending(times)
        slack = 1e-9 * (end[-1] - start[0])
        for i in np.flatnonzero(np.abs(start[1:] - end[:-1]) > slack):
            raise InputError(
                f"row {i + 2} of the schedule must start at {end[i]:g}, where row {i + 1} ends."
            )
        if end[-1] == start[0]:
            raise InputError("the schedule covers no time: it ends where it starts.")
        if "shortage_cost" not in values and np.any(end - times["stockout"] > slack):
            raise InputError("the schedule has shortages, but the problem has no shortage_cost.")
        with located(self._source):
            self._require_decay(start, times["stockout"])
            return self._cost_of(times, self._usable_survey(start[0], end[-1]).mesh)

    def _refined_times(
        self, result: Result, values: dict[str, Any]
    ) -> tuple[list[dict[str, Any]] | None, Sequence[float]]:
        times, declaration = self._times_of(result), self._structure.declaration
        survey = self._survey(times["start"][0], times["end"][-1])
        mesh, size = survey.mesh.tolist(), len(declaration.decisions)
        found = self._structure.kernel(derivatives)({**self._values, **times}, Rule(2, survey.mesh))
        hessians = found[1 + size :].T.reshape(-1, size, size)
        held = np.isin(times["end"], [self._values.get("until", math.inf), *self._breakpoints()])
        rows: list[dict[str, Any]] = []
        for i, hessian in enumerate(hessians):
            start = rows[-1]["end"] if rows else values["start"]
            row = {"start": start, "end": exact_twin(times["end"][i], values)}
            free = [x.name for x in declaration.decisions[: size - held[i]]]

            def residual(
                x: list[Any], row: dict[str, Any] = row, free: list[str] = free
            ) -> list[Any]:
                point = values | row | dict(zip(free, x, strict=True))
                return [precise.evaluate(g, point, mesh) for g in declaration.gradient[: len(free)]]

            inverse = np.linalg.pinv(hessian[: len(free), : len(free)])
            scale = times["end"][i] - times["start"][i]
            x = precise.refine(residual, inverse.dot, [times[name][i] for name in free], scale)
            if x is None:
                return None, mesh
            row |= dict(zip(free, x, strict=True))
            rows.append({"stockout": row["end"], **row})
        return rows, mesh


def _too_many() -> InputError:
    return InputError(
        f"until: it takes more than the limit of {MAX_CYCLES:,} cycles. Plan a shorter time."
    )
