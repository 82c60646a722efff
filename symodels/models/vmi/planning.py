"""From retailers to checked plans, as arrays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symodels.models.vmi.newton import violation
from symodels.models.vmi.patterns import Priced, best_pattern, every_pattern
from symodels.models.vmi.retailers import WITH_SD, Retailers
from symodels.models.vmi.rounding import whole_units
from symodels.models.vmi.week import Assessment, Week
from symodels.numeric.checks import LIMITS, holds, least_curvature, relative
from symodels.numeric.runtime import Array

_LEVELS = range(3)


class WeekPlans(NamedTuple):
    """The fields of a result, each with a first axis over the retailers."""

    columns: dict[str, Array]
    parts: dict[str, Array]
    checks: dict[str, Array]
    details: dict[str, Array]
    #: Whether every minimisation of the search converged.
    settled: Array
    patterns: Priced | None

    @property
    def passed(self) -> Array:
        return np.all([self.settled, *(holds(n, v) for n, v in self.checks.items())], axis=0)


def groups(retailers: Retailers) -> Iterator[Array]:
    """The positions of retailers that can be planned together, few enough to bound memory."""
    if retailers.distribution != "exponential":
        yield from np.arange(len(retailers))[:, None]
        return
    kinds = 2 * (retailers.open @ 2 ** np.arange(retailers.days)) + retailers.visit_cost.any(axis=1)
    size = min(2048, max(1, 2**16 >> retailers.days))
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        yield from np.split(members, range(size, len(members), size))


@np.errstate(all="ignore")
def plan(retailers: Retailers, listing: bool = False, found: Priced | None = None) -> WeekPlans:
    """Plan one of the `groups`, or check what was `found`, on meshes as fine as the checks need."""
    week, meshed = Week(retailers), retailers.distribution in WITH_SD
    for level in _LEVELS:
        finer = Week(retailers, level + 1) if meshed else week
        patterns = every_pattern(week) if listing else None
        best = patterns.cheapest() if patterns else found or best_pattern(week)
        plans = _report(week, finer, best, polish=not found)._replace(patterns=patterns)
        if not meshed or plans.passed.all():
            break
        week = finer
    return plans


@np.errstate(all="ignore")
def price(retailer: Retailers, deliveries: Array) -> tuple[Assessment, Array, float]:
    """What one retailer's deliveries lead to, each day's cost, and the total's relative error."""
    items, plans = np.zeros(1, int), deliveries[None]
    week = Week(retailer)
    outcome, error = week.assess(items, plans), 0.0
    for level in _LEVELS if retailer.distribution in WITH_SD else ():
        rough, outcome = outcome, Week(retailer, level + 1).assess(items, plans)
        error = float(_mesh_error(retailer, rough.cost, outcome.cost)[0])
        if error <= LIMITS["quadrature_error"]:
            break
    daily = retailer.costs(items, outcome.stock.clip(min=0), outcome.lost.clip(min=0), week.mean)
    return outcome, np.sum(list(daily.values()), axis=0)[0], error


def _mesh_error(r: Retailers, rough: Array, fine: Array) -> Array:
    """The relative change of a cost, beyond the rounding of stock that is all sold."""
    rounding = 1e-14 * r.unit * (r.mean + r.sd).sum(axis=1)
    return relative((np.abs(rough - fine) - rounding).clip(min=0), fine)


def _report(week: Week, finer: Week, best: Priced, polish: bool) -> WeekPlans:
    r, items = week.retailers, best.items
    if polish:
        plans, rough_cost = week.best(items, best.visits, start=best.plans)
    else:
        plans, rough_cost = best.plans, week.assess(items, best.plans).cost
    outcome = finer.assess(items, plans, slopes=not week.whole)
    visit, stock, lost = r.visits(plans), outcome.stock.clip(min=0), outcome.lost.clip(min=0)
    daily = r.costs(items, stock, lost, finer.mean) | {"delivery": r.visit_cost * visit}
    parts = {name: part.sum(axis=1) for name, part in daily.items()}
    units, rounded = (
        (plans, sum(parts.values())) if week.whole else whole_units(finer, plans, outcome)
    )
    checks = _optimality(finer, plans, visit | (r.visit_cost == 0), outcome)
    checks["feasibility"] = relative(plans.min(axis=1).clip(max=0), plans.max(axis=1))
    if finer is not week:
        checks["quadrature_error"] = _mesh_error(r, rough_cost, outcome.cost)
    columns = {
        "day": np.broadcast_to(np.arange(1, r.days + 1), plans.shape).copy(),
        "delivery": plans + 0.0,
        "units": units.astype(np.int64),
        "visit": visit,
        "end_stock": stock,
        **r.spoiled(stock),
        "lost_sales": lost,
        "stockout_chance": outcome.chance.clip(0, 1),
    }
    details = {
        "rounded_cost": np.asarray(rounded),
        "fill_rate": (1 - relative(lost.sum(axis=1), week.mean.sum(axis=1))).clip(0, 1),
        "visits": visit.sum(axis=1),
    }
    return WeekPlans(columns, parts, checks, details, ~week.unsettled, None)


def _optimality(week: Week, plans: Array, allowed: Array, outcome: Assessment) -> dict[str, Array]:
    r = week.retailers
    if week.whole:
        _, least, gap = week.descend(plans[0], week.useful(allowed)[0])
        return {"residual": gap + relative(outcome.cost - least, outcome.cost)}
    free = plans > 0
    hessian = np.where(free[:, None] & free[..., None], outcome.hessian, np.eye(r.days))
    flat = 1e-3 * r.unit / (r.mean + r.sd).max(axis=1).clip(min=1e-100)
    return {
        "residual": violation(plans, outcome.gradient, allowed) / r.unit,
        "curvature": least_curvature(hessian, flat[:, None]),
    }
