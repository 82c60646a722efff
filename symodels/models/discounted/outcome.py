"""From seasons to checked results: the same steps for one problem and for a batch."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from symodels.core.many import Many, passing
from symodels.core.ode import OdeProblem
from symodels.core.result import Result
from symodels.core.solved import Solved, gathered, join
from symodels.models.discounted.balances import Balances, balance
from symodels.models.discounted.family import Family, arcs_of
from symodels.models.discounted.formulation import SINGLE, TIMES
from symodels.models.discounted.search import ArcMinimum, candidates, optimality
from symodels.models.discounted.strategies import Strategies, supply_ratios
from symodels.models.production.season import Season
from symodels.models.production.seasons import seasons_of
from symodels.numeric.checks import Checks, relative
from symodels.numeric.kernel import select
from symodels.numeric.lists import OWNER, Lists
from symodels.numeric.runtime import Array, Rule


def solve_arrays(problem: OdeProblem, changes: Mapping[str, Array], size: int) -> Solved | None:
    """Plan many variations. Those that are refused, infeasible or in doubt are left out."""
    if (everyone := Many.varied(problem, changes, size)) is None:
        return None
    waits = everyone.column("backlog") > 0
    groups = [_solve_group(everyone.only(kind)) for kind in (waits, ~waits) if kind.any()]
    return join(found) if (found := [group for group in groups if group]) else None


def _solve_group(items: Many) -> Solved | None:
    seasons = {i: s for i, s in enumerate(seasons_of(items)) if isinstance(s, Season)}
    usable = np.array([*seasons], int)

    def attempt(live: Array, level: int) -> Solved | None:
        found = results(items.only(usable[live]), [seasons[i] for i in usable[live]], level)
        kept = {i: r for i, r in enumerate(found) if r.status == "optimal" or r.checks.failed}
        return gathered(kept, items.problem.methods[0]) if kept else None

    return passing(attempt, items.places[usable])


def results(
    items: Many, seasons: list[Season], level: int, method: str = "lagrange", cut: bool = False
) -> list[Result]:
    """Each season's best plan. Either all have a backlog or none. `cut` says that series are."""
    families = [Family(replace(s, rule=Rule(level, s.rule.mesh))) for s in seasons]
    every = families[0].balances
    if len(items) > 1:
        scales = {name: np.array([f.scales[name] for f in families]) for name in families[0].scales}
        scales[OWNER] = np.arange(len(items))
        rule = Lists.of([s.rule.mesh for s in seasons]).rule(level)
        every = Balances(every.structure, items.values | scales, rule)
    arcs, horizon = arcs_of(families, every), items.column("horizon")
    found = candidates(families, every, arcs, method)
    tables = list(map(Strategies, families, arcs, items.breakpoints))
    singles = np.array([every.stop_for(horizon), horizon, horizon]).T
    # A cut series can leave the balance without a root. In the exact model that would be a failure
    # of the numbers, which the checks must see.
    if cut:
        found = [[plan for plan in own if np.isfinite(plan.x).all()] for own in found]
    lasts = [family.season.runs_dry is None for family in families]
    plans = [
        [plan.x for plan in own] + [x] * bool(enough and (not cut or np.isfinite(x[0])))
        for own, x, enough in zip(found, singles, lasts, strict=True)
    ]
    priced = _Priced(items, every, plans, found)
    ratios, notes = supply_ratios(tables, every), items.jump_warnings(horizon)

    def result(i: int, table: Strategies) -> Result:
        cases = table.rows(found[i], plans[i], priced.costs[priced.spans[i]], ratios[i])
        common: dict[str, Any] = {"warnings": notes.get(i, []), "details": {"cases": cases}}
        return priced.result(i, table, **common) if plans[i] else _infeasible(items, table, common)

    return [result(i, table) for i, table in enumerate(tables)]


class _Priced:
    """The figures of every item's plans, and the checks of its best."""

    def __init__(
        self, items: Many, every: Balances, plans: list[list[Array]], found: list[list[ArcMinimum]]
    ) -> None:
        self.model, counts = items.problem.model, list(map(len, plans))
        self.spans = [slice(*pair) for pair in pairwise([0, *accumulate(counts)])]
        self.x = np.reshape([x for own in plans for x in own], (-1, 3)).T
        #: For each plan its minimum on an arc, or None for a single run.
        self.minima = [m for own, n in zip(found, counts, strict=True) for m in [*own, None][:n]]
        restarts = np.array([m is not None for m in self.minima], float)
        owner = np.arange(len(items)).repeat(counts)
        # Every integral of a call gets as many panels as any needs, so like plans go together.
        order = np.lexsort((items.breakpoints[owner] < self.x[:2, :, None]).sum(axis=2))
        times = select(dict(zip(TIMES, self.x, strict=True), restarts=restarts), order)
        values, back = {**every.only(owner[order]).values, **times}, order.argsort()
        parts, outputs, error = items.problem.system.figures(values, every.rule)
        self.parts, outputs, error = select(parts, back), select(outputs, back), error[back]
        self.costs, self.quantity = np.sum(list(self.parts.values()), axis=0), outputs["quantity"]
        # The single run wins a tie.
        margins = np.array([1e-12 + 1e-9 * m.passed if m else 0.0 for m in self.minima])
        ranks = np.where(np.isnan(self.costs), np.inf, self.costs * (1 + margins))
        self.best = {
            i: s.start + int(ranks[s].argmin()) for i, s in enumerate(self.spans) if counts[i]
        }
        self.checks: dict[int, dict[str, float]] = {}
        if self.best:
            some, best = np.array(list(self.best.items())).T
            checks = self._balanced(every.only(some).finer(), best, outputs["used"][best])
            checks["quadrature_error"] = np.maximum.reduceat(
                error, [self.spans[i].start for i in some]
            )
            rows = np.transpose(list(checks.values())).tolist()
            self.checks = {
                i: dict(zip(checks, row, strict=True)) for i, row in zip(some, rows, strict=True)
            }

    def _balanced(self, finer: Balances, best: Array, used: Array) -> dict[str, Array]:
        x, quantity = self.x[:, best], self.quantity[best]
        residual, curvature = optimality(finer, [self.minima[j] for j in best], self.costs[best])
        gaps = np.array([finer.at(balance, x, which)[0] for which in (0, 1)])
        disorder = (
            -np.diff([0 * quantity, *x, finer.horizon + 0 * quantity], axis=0) / finer.horizon
        )
        units = np.maximum(quantity, 1e-3 * finer.values["demanded"])
        return {
            "residual": residual,
            "curvature": curvature,
            "feasibility": np.vstack([relative(gaps, units), disorder]).max(axis=0),
            "stock_balance": relative(quantity - used, units),
        }

    def result(self, i: int, table: Strategies, warnings: list[str], details: Any) -> Result:
        j, season = self.best[i], table.family.season
        best, x = self.minima[j], self.x[:, j]
        checks = Checks(**self.checks[i] | ({} if best and best.inside else {"curvature": None}))
        times = x if best else np.append(x[:2], np.nan)
        columns: dict[str, Any] = dict(zip(TIMES, times[:, None], strict=True))
        columns["quantity"] = self.quantity[j : j + 1]
        columns["case"] = [table.label(table.places(best.arc)) if best else SINGLE]
        totals = {name: float(part[j]) for name, part in self.parts.items()}
        empty = {"first": x[0] == 0, "second": x[2] == season.horizon}
        notes = warnings + [
            f"The {run} run makes nothing, but the model charges its set-up all the same."
            for run, holds in empty.items()
            if best and holds and season.values["setup_cost"]
        ]
        cost = float(self.costs[j])
        result = Result(
            self.model, "optimal", cost, columns, totals, checks, notes, details=details
        )
        if (
            season.values["backlog"] == 0
            and ((season.surplus == 0) & (season.demand > 0))[-2:].all()
        ):
            return result.doubted(
                "With no backlog, and production equal to demand at the end of the season, the "
                "restart is not tied to the stock-out. Only some restarts were compared."
            )
        return result


def _infeasible(items: Many, table: Strategies, common: dict[str, Any]) -> Result:
    message = (
        f"Production cannot keep up: even if it never stops, the stock goes below zero at "
        f"t = {table.family.last_stockout:.6g}, and no restart clears the backlog by the horizon. "
        "Raise production."
    )
    empty: dict[str, Any] = {name: [] for name in (*TIMES, "quantity", "case")}
    return Result(items.problem.model, "infeasible", None, empty, message=message, **common)
