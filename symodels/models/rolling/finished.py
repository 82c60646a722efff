"""Finished plans: their costs, checks, cases and messages."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symodels.core.solved import Solved
from symodels.models.rolling.checks import optimality
from symodels.models.rolling.formulation import case_label
from symodels.models.rolling.items import RollingItems
from symodels.models.rolling.outlook import Outlook
from symodels.models.rolling.plan import Rows
from symodels.numeric.checks import relative
from symodels.numeric.kernel import select
from symodels.numeric.lists import OWNER
from symodels.numeric.runtime import Array, Rule


@dataclass(frozen=True, eq=False)
class FinishedPlans:
    """The `rows` found for some items. One that is `stuck` found no next minimum."""

    items: RollingItems
    outlook: Outlook
    rule: Rule
    method: str
    rows: Rows
    stuck: Array

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.rows.item, minlength=len(self.items))

    @cached_property
    def reached(self) -> Array:
        """Where each plan ends."""
        return self._total(np.maximum, self.rows.end, self.items.values["start"])

    @property
    def seen_all(self) -> Array:
        """Where looking further ahead could show nothing more."""
        return (self.outlook.fault != "") | (self.outlook.known == self.items.values["until"])

    @property
    def too_many(self) -> Array:
        """Where only the limit on cycles stopped the plan."""
        values = self.items.values
        return ~self.stuck & (values["cycles"] == np.inf) & (self.reached < values["until"])

    @property
    def unusable(self) -> Array:
        """Where the plan needs demand that is negative or undefined."""
        needed = (self.items.values["until"] < np.inf) | (self.counts == 0)
        return self.stuck & (self.outlook.fault != "") & needed

    def decay_is_usable(self) -> Array:
        """Where decay is defined and not negative for as long as there is stock."""
        rows, usable = self.rows, np.ones(len(self.items), bool)
        if not self.items.problem.inputs.read["decay"].is_constant:
            stocked = np.flatnonzero(rows.stockout > rows.start)
            for part in np.array_split(stocked, 1 + len(stocked) // 10_000):
                item, start = rows.item[part], rows.start[part]
                age = (rows.stockout[part] - start) * np.linspace(1e-6, 1, 32)[:, None]
                usable[item[~self.items.only(item).decay_is_usable(start + age, age)]] = False
        return usable

    def only(self, kept: Array) -> FinishedPlans:
        """The plans of the items that a mask marks."""
        rows = self.rows.only(kept[self.rows.item])
        rows = rows._replace(item=np.cumsum(kept)[rows.item] - 1)
        items, outlook = self.items.only(kept), self.outlook.only(kept)
        return replace(self, items=items, outlook=outlook, rows=rows, stuck=self.stuck[kept])

    def solved(self) -> Solved:
        """Every plan with its checks, whether or not they hold."""
        rows, problem, owner = self.rows, self.items.problem, self.outlook.owner[self.rows.item]
        times = {"start": rows.start, "stockout": rows.stockout, "end": rows.end}
        values = {**select(self.items.values, rows.item), **times, OWNER: owner}
        parts, outputs, error = problem.system.figures(values, self.rule)
        corners = self.outlook.corners
        at_corner = corners.points[corners.search(owner, rows.end, "left")] == rows.end
        residual, curvature = optimality(
            problem.system.structure, values, rows.fixed, at_corner & ~rows.fixed, self.rule.finer()
        )
        disorder = np.maximum(rows.start - rows.stockout, rows.stockout - rows.end).clip(0)
        quantity, costs = outputs["quantity"], np.sum(list(parts.values()), axis=0)
        least = -self._worst(-curvature, -np.inf)
        checks = {
            "residual": self._worst(residual),
            "curvature": np.where(least == np.inf, np.nan, least),
            "feasibility": self._worst(relative(disorder, rows.end - rows.start)),
            "stock_balance": self._worst(relative(quantity - outputs["used"], quantity)),
            "quadrature_error": self._worst(error),
        }
        total, span = self._total(np.add, costs), self.reached - self.items.values["start"]
        with np.errstate(all="ignore"):
            rates, rate = costs / (rows.end - rows.start), total / span
        columns = {"quantity": quantity, "cost": costs, "case": self._cases(), "cost_rate": rates}
        return Solved(
            problem.model,
            self.method,
            items=np.arange(len(self.items)),
            cost=total,
            offsets=np.append(0, np.cumsum(self.counts)),
            columns=times | columns,
            parts={name: self._total(np.add, part) for name, part in parts.items()},
            checks=checks,
            details={"cost_rate": rate},
            warnings=self.items.jump_warnings(np.where(self.counts > 0, self.reached, -np.inf)),
            messages=self._messages(),
        )

    def _total(self, combine: np.ufunc, column: Array, initial: Array | float = 0.0) -> Array:
        totals = np.full(len(self.items), initial)
        combine.at(totals, self.rows.item, column)
        return totals

    def _worst(self, errors: Array, initial: float = 0.0) -> Array:
        return self._total(np.maximum, np.where(np.isnan(errors), np.inf, errors), initial)

    def _cases(self) -> Array:
        rows, pieces = self.rows, self.items.breakpoints.shape[1] + 1
        places = np.zeros((3, len(rows.item)), int)
        times = np.array([np.nextafter(rows.start, np.inf), rows.stockout, rows.end])
        for points in self.items.breakpoints.T:
            places += points[rows.item] < times
        places = np.maximum(places, places[0])
        codes = (places[0] * pieces + places[1]) * pieces + places[2]
        _, first, which = np.unique(codes, return_index=True, return_inverse=True)
        return np.array([case_label(p, pieces) for p in places.T[first].tolist()], object)[which]

    def _messages(self) -> dict[int, str]:
        outlook, stuck = self.outlook, np.flatnonzero(self.stuck)
        facts = self.counts, self.items.values["cycles"], self.reached, outlook.known, outlook.fault
        columns = (column[stuck].tolist() for column in facts)
        return dict(zip(stuck.tolist(), map(_why_partial, *columns), strict=True))


def _why_partial(count: int, cycles: float, reached: float, known: float, fault: str) -> str:
    reason = ": it keeps falling as the cycle grows. Give until to close the plan at a set time."
    if fault:
        reason = (
            f" before demand becomes {fault} at t = {known:.6g}. "
            f"Give until = {known:.6g} to close the plan there."
        )
    return (
        f"Found {count} of {cycles:.0f} cycles. From t = {reached:.6g} the cost per unit time "
        f"has no local minimum{reason}"
    )
