"""Many problems at once, where the paper's conditions make the optimum unique.

Any other problem needs the search on a grid, and is left to be solved alone.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from symodels.core.many import Many, failing, passing
from symodels.core.ode import OdeProblem
from symodels.core.solved import Solved
from symodels.models.finite.conditions import Backlog, backlog_with, shortage_conditions
from symodels.models.finite.outcome import cost_notes
from symodels.models.finite.search import clock, short_share, stage
from symodels.numeric.chain import Chain, ChainPoint, Face
from symodels.numeric.chains import Chains, minimise
from symodels.numeric.checks import relative
from symodels.numeric.kernel import select
from symodels.numeric.lists import OWNER, Lists
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.survey import is_log_concave

#: A plan with more orders is arrays enough by itself.
_MOST_ORDERS = 400
_TICKS = np.linspace(0, 1, 65)


def solve_arrays(problem: OdeProblem, changes: Mapping[str, Array], size: int) -> Solved | None:
    items = Many.varied(problem, changes, size)
    if items is None or not items.problem.inputs.read["decay"].is_constant:
        return None
    orders = items.values.get("orders", items.problem.inputs.read["orders"] or 0)
    usable, short = _shortages(items)
    usable &= ((orders > 0) | (items.values["order_cost"] > 0)) & (orders <= _MOST_ORDERS)
    items = replace(items, values={**items.values, "orders": orders, "short": short}).only(usable)
    if not len(items):
        return None
    demands, like = items.distinct("demand", "horizon")
    ticks, meshes = np.full((len(demands), len(_TICKS)), np.nan), []
    for i, survey in enumerate(demands.surveys("demand")):
        meshes.append(survey.mesh)
        if not survey.fault and is_log_concave(survey):
            ticks[i] = np.interp(
                _TICKS, *clock(survey, 0.0, select(demands.values, i)["horizon"], 250)
            )
    items = replace(items, values={**items.values, OWNER: like}).only(np.isfinite(ticks[like, 0]))
    mesh = Lists.of(meshes)

    def attempt(live: Array, level: int) -> Solved | None:
        return _Search(items.only(live), ticks, mesh.rule(level)).solved()

    return passing(attempt, items.places)


def _shortages(items: Many) -> tuple[Array, Array]:
    """Which items meet the conditions on shortages, and the share of a cycle to start short."""
    formula, structure = items.problem.inputs.read["backlog"], items.problem.system.structure
    if "shortage_cost" not in items.values:
        return np.ones(len(items), bool), np.zeros(len(items))
    kinds, like = items.distinct("backlog", "horizon")
    backlog = backlog_with(structure, kinds.numbers("backlog"), kinds.column("horizon"))
    backlog = Backlog(*(column[like] for column in backlog))
    usable: Array = backlog.in_range & (not formula.switches)
    for holds in shortage_conditions(items.problem, backlog, items.values).values():
        usable &= holds
    return usable, short_share(items.values, backlog.first_slope)


class _Search:
    """The best plans of some items. `ticks` has the times of even shares of the cycles."""

    def __init__(self, items: Many, ticks: Array, rule: Rule) -> None:
        self.items, self.ticks, self.rule = items, ticks, rule
        self.structure = items.problem.system.structure
        self.names = [x.name for x in self.structure.declaration.decisions]
        self.plans: dict[tuple[int, int], tuple[float, Array]] = {}

    def chains(self, index: Array, orders: Array, rule: Rule | None = None) -> Chains:
        def evaluate(columns: list[Array], item: Array) -> Array:
            values = select(self.items.values, item) | dict(zip(self.names, columns, strict=True))
            return self.structure.kernel(stage)(values, rule or self.rule)

        return Chains(evaluate, len(self.names) - 1, index, orders)

    def spaced(self, chains: Chains) -> Array:
        """As `OrderSearch.spaced`."""
        item, values = chains.items[chains.owner], self.items.values
        cycle, leg = np.divmod(np.arange(len(item)) - chains.starts[chains.owner], chains.legs)
        at = (cycle + leg * values["short"][item]) / chains.stages[chains.owner] * (len(_TICKS) - 1)
        tick = at.astype(int).clip(max=len(_TICKS) - 2)
        early, late = (self.ticks[values[OWNER][item], tick + k] for k in (0, 1))
        return (1 - (at - tick)) * early + (at - tick) * late

    def costs(self, index: Array, orders: Array) -> Array:
        """The least cost of each item with so many orders; NaN if it was not found."""
        keys = list(zip(index.tolist(), orders.tolist(), strict=True))
        if new := [key for key in dict.fromkeys(keys) if key not in self.plans]:
            chains = self.chains(*np.array(new).T)
            x, cost = minimise(chains, self.spaced(chains))
            plans = (x[a : b + 1] for a, b in zip(chains.starts, chains.ends, strict=True))
            self.plans.update(zip(new, zip(cost.tolist(), plans, strict=True), strict=True))
        return np.array([self.plans[key][0] for key in keys])

    @np.errstate(all="ignore")
    def best_orders(self) -> Array:
        """For each item the number that neither neighbour improves on; 0 if it is in doubt."""
        live, fee = np.arange(len(self.items)), self.items.column("order_cost")
        if (given := self.items.column("orders").astype(int)).all():
            return given * np.isfinite(self.costs(live, given))
        # The avoidable cost falls about as 1/orders.
        few, more = (self.chains(live, np.full(len(live), n)) for n in (4, 8))
        saved = np.subtract(*(c.totals(c.at(self.spaced(c)).costs) for c in (few, more))) + 4 * fee
        guess, best = np.sqrt(8 * saved / fee), np.zeros(len(live), int)
        low, high = np.ones(len(live)), np.full(len(live), _MOST_ORDERS)
        while len(live):
            n = np.nan_to_num(guess).clip(low[live], high[live]).round().astype(int)
            near = np.maximum(n + np.array([[-1], [0], [1]]), 1)
            fewer, cost, extra = self.costs(np.tile(live, 3), near.ravel()).reshape(3, -1)
            fewer, margin = np.where(n > 1, fewer, np.inf), 1e-11 * np.abs(cost)
            found = (fewer > cost + margin) & (extra > cost + margin)
            best[live[found]] = n[found]
            down, up = fewer < cost - margin, extra < cost - margin
            high[live[down]], low[live[up]] = n[down] - 1, n[up] + 1
            kept = (down | up) & (low[live] <= high[live])
            guess = np.sqrt(n * (n + 1) * (1 + (cost - extra) / fee[live]))[kept]
            live = live[kept]
        return best

    @np.errstate(all="ignore")
    def solved(self) -> Solved | None:
        """As `outcome.checked_result`."""
        orders = self.best_orders()
        if not len(index := np.flatnonzero(orders)):
            return None
        items, problem, orders = self.items.only(index), self.items.problem, orders[index]
        x = np.concatenate(
            [self.plans[key][1] for key in zip(index.tolist(), orders.tolist(), strict=True)]
        )
        chains, offsets = (
            self.chains(index, orders, self.rule.finer()),
            np.append(0, orders.cumsum()),
        )
        times = dict(zip(self.names, chains.columns(x), strict=True))
        values = select(items.values, chains.stage_owner) | times
        parts, outputs, error = problem.system.figures(values, self.rule)
        quantity, horizon = outputs["quantity"], items.column("horizon")
        disorder = np.append(x[:-1] - x[1:], 0)
        disorder[chains.ends] = np.maximum(
            np.abs(x[chains.starts]), np.abs(x[chains.ends] - horizon)
        )
        residual, curvature = np.transpose(list(_optimality(chains, x, offsets)))
        balance = relative(quantity - outputs["used"], quantity)
        checks = {
            "residual": residual,
            "curvature": curvature,
            "feasibility": chains.most(disorder) / horizon,
            "stock_balance": np.maximum.reduceat(balance, offsets[:-1]),
            "quadrature_error": np.maximum.reduceat(error, offsets[:-1]),
        }
        checks = failing(checks)
        checks["curvature"][orders * chains.legs == 1] = np.nan
        totals = {name: chains.totals(part) for name, part in parts.items()}
        cost, details = np.sum(list(totals.values()), axis=0), {"orders": orders}
        if "price" in items.values:
            details["profit"] = items.values["price"] * chains.totals(outputs["demanded"]) - cost
        details["uniqueness"] = np.array([{"holds": True, "unmet": []} for _ in orders])
        notes = items.jump_warnings(horizon)
        for note, applies in cost_notes(items.values).items():
            for i in np.flatnonzero(np.broadcast_to(applies, len(items))).tolist():
                notes.setdefault(i, []).append(note)
        columns = {name: times[name] for name in ("order_time", "stockout")} | {
            "quantity": quantity
        }
        return Solved(
            problem.model,
            problem.methods[0],
            index,
            cost,
            offsets,
            columns,
            totals,
            checks,
            details,
            notes,
        )


def _optimality(chains: Chains, x: Array, offsets: Array) -> Iterator[tuple[float, float]]:
    """Each plan's residual and curvature, as they are measured for it alone."""
    costs, gradient, diagonal, band = chains.at(x)
    spans = zip(chains.starts.tolist(), (chains.ends + 1).tolist(), strict=True)
    for i, (a, b) in enumerate(spans):
        own = costs[offsets[i] : offsets[i + 1]], gradient[a:b], diagonal[a:b], band[a : b - 1]
        chain = Chain(partial(_alone, chains, i), chains.legs, x[[a, b - 1]], x[:0])
        face = Face(chain, x[a:b], ChainPoint(*own))
        yield face.residual(), face.curvature() or 0.0


def _alone(chains: Chains, i: int, columns: Sequence[Array]) -> Array:
    return chains.stage(list(columns), np.full(len(columns[0]), chains.items[i]))
