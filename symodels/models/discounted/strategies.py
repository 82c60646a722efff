"""The table of cases: each one's optimum, or why it has none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from symodels.models.discounted.balances import Balances
from symodels.models.discounted.family import Arc, Family
from symodels.models.discounted.formulation import SINGLE, TIMES, case_label, listed_places
from symodels.models.discounted.search import ArcMinimum
from symodels.models.production.season import made_and_needed
from symodels.numeric.runtime import Array

Places = tuple[int, ...]
_WORDS = ("stop", "stock-out", "restart")


@dataclass(frozen=True, eq=False)
class Strategies:
    """The cases of one problem.

    Attributes
    ----------
    arcs : list of arcs
    breakpoints : ascending array
        Those of demand, which divide the cases.
    """

    family: Family
    arcs: list[Arc]
    breakpoints: Array

    def places(self, arc: Arc) -> Places:
        return self._places[id(arc)]

    @cached_property
    def _places(self) -> dict[int, Places]:
        middles = np.array([arc.first + arc.last for arc in self.arcs]) / 2
        found = self.breakpoints.searchsorted(middles)
        found = np.maximum(found, self.breakpoints.searchsorted(0.0, "right")).tolist()
        return {id(arc): tuple(places) for arc, places in zip(self.arcs, found, strict=True)}

    def label(self, places: Places) -> str:
        return case_label(places, len(self.breakpoints) + 1)

    @cached_property
    def listed(self) -> list[Places]:
        """The orderings of the three times that have a row."""
        usual = listed_places(len(self.breakpoints) + 1)
        return list(dict.fromkeys([*usual, *sorted(self._places.values())]))

    @cached_property
    def edges(self) -> list[float]:
        horizon = self.family.season.horizon
        return np.array([0.0, *self.breakpoints, horizon]).clip(0, horizon).tolist()

    def rows(
        self, found: list[ArcMinimum], plans: list[Array], costs: Array, ratios: list[float | None]
    ) -> list[dict[str, Any]]:
        """A row for each ordering, then the single run's, whose plan follows those `found`."""
        best: dict[Places, int] = {}
        for i in np.argsort(costs[: len(found)], kind="stable").tolist():
            best.setdefault(self.places(found[i].arc), i)
        rows = []
        for places, ratio in zip(self.listed, ratios, strict=False):
            if places in best:
                plan, cost = found[best[places]], costs[best[places]]
                note = None if plan.inside else self._boundary(plan.x)
                rows.append(_row(self.label(places), ratio, note, cost, plan.x, not plan.inside))
            else:
                rows.append(_row(self.label(places), ratio, self._obstacle(places, ratio)))
        if len(plans) > len(found):
            row = _row(SINGLE, ratios[-1], None, costs[-1], plans[-1], False)
            return [*rows, row | {"production_restart": None}]
        note = "With the series cut, no stop balances the stock."
        if (dry := self.family.season.runs_dry) is not None:
            note = f"Stock runs out at t = {dry:.6g} even if production goes on."
        return [*rows, _row(SINGLE, ratios[-1], note)]

    def _boundary(self, x: Array) -> str:
        edges = self.edges
        held = [f"the {w} at t = {v:.6g}" for w, v in zip(_WORDS, x, strict=True) if v in edges]
        tied = f"the stock-out at t = {x[1]:.6g}, a limit that production sets"
        return f"Its optimum lies on its boundary, with {' and '.join(held) or tied}."

    def _obstacle(self, places: Places, ratio: float | None) -> str:
        spans = [(self.edges[place], self.edges[place + 1]) for place in places]
        for word, (lo, hi) in zip(_WORDS, spans, strict=True):
            if lo == hi:
                return (
                    f"The phase of demand that would hold the {word} takes no time in the season."
                )
        if ratio is not None and ratio < 1 - 1e-9:
            return (
                f"It fails the bound of Eq. (48): production until t = {spans[0][1]:.6g} covers "
                f"only {100 * ratio:.4g}% of the demand and decay until t = {spans[1][0]:.6g}."
            )
        arcs, given = self.arcs, "Every plan that balances"
        if not arcs:
            return "Production is too slow to clear any backlog by the horizon."
        for i in (1, 0, 2):
            matching = [arc for arc in arcs if self.places(arc)[i] == places[i]]
            if not matching:
                break
            arcs, given = matching, "With the stock-out in its phase, a plan that balances"
        times = [end[i] for arc in arcs for end in arc[:2]]
        first, last = f"{min(times):.6g}", f"{max(times):.6g}"
        where = f"at t = {first}" if first == last else f"from t = {first} to {last}"
        return (
            f"{given} has its {_WORDS[i]} {where}, not from {spans[i][0]:.6g} to {spans[i][1]:.6g}."
        )


def supply_ratios(tables: list[Strategies], every: Balances) -> list[list[float | None]]:
    """Eq. (48) for each row: the most that can be made, over the least that is needed."""
    spans = []
    for i, table in enumerate(tables):
        edges = table.edges
        spans += [(i, edges[places[0] + 1], edges[places[1]]) for places in table.listed]
        spans.append((i, edges[-1], edges[-1]))
    item, stop, until = map(np.array, zip(*spans, strict=True))
    made, needed = every.only(item).at(made_and_needed, (stop, 0.0, 0.0), until=until).tolist()
    ratios = (m / n if n > 0 else None for m, n in zip(made, needed, strict=True))
    return [list(islice(ratios, len(table.listed) + 1)) for table in tables]


def _row(
    case: str,
    ratio: float | None,
    message: str | None,
    cost: float | None = None,
    x: Array | None = None,
    on_boundary: bool | None = None,
) -> dict[str, Any]:
    return {
        "case": case,
        "status": "infeasible"
        if cost is None
        else "optimal"
        if np.isfinite(cost)
        else "inaccurate",
        "cost": None if cost is None else float(cost),
        **dict(zip(TIMES, [None] * 3 if x is None else x.tolist(), strict=True)),
        "on_boundary": on_boundary,
        "supply_ratio": ratio,
        "message": message,
    }
