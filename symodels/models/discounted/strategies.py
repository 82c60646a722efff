"""The table of cases: each one's optimum, or why it has none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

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
        found = np.searchsorted(self.breakpoints, (arc.first + arc.last) / 2)
        return tuple(np.maximum(found, np.searchsorted(self.breakpoints, 0.0, "right")).tolist())

    def label(self, places: Places) -> str:
        return case_label(places, len(self.breakpoints) + 1)

    def rows(self, found: Sequence[ArcMinimum], costs: Array) -> list[dict[str, Any]]:
        """A row for each ordering of the three times."""
        best: dict[Places, int] = {}
        for i in np.argsort(costs, kind="stable"):
            best.setdefault(self.places(found[i].arc), int(i))
        listed = list(dict.fromkeys([*listed_places(len(self.breakpoints) + 1), *sorted(best)]))
        if not listed:
            return []
        horizon = self.family.season.horizon
        edges = np.array([0.0, *self.breakpoints, horizon]).clip(0, horizon)
        stops, stockouts = edges[[p[0] + 1 for p in listed]], edges[[p[1] for p in listed]]
        rows = []
        for places, ratio in zip(listed, self._supply(stops, stockouts), strict=True):
            if places in best:
                plan, cost = found[best[places]], costs[best[places]]
                note = None if plan.inside else self._boundary(plan.x, edges)
                rows.append(_row(self.label(places), ratio, note, cost, plan.x, not plan.inside))
            else:
                rows.append(_row(self.label(places), ratio, self._obstacle(places, edges, ratio)))
        return rows

    def single(self, x: Array | None, cost: float | None) -> dict[str, Any]:
        """The row of the single run."""
        ends = np.array([self.family.season.horizon])
        (ratio,) = self._supply(ends, ends)
        if x is None:
            if (dry := self.family.season.runs_dry) is None:
                return _row(SINGLE, ratio, "With the series cut, no stop balances the stock.")
            return _row(
                SINGLE, ratio, f"Stock runs out at t = {dry:.6g} even if production goes on."
            )
        return _row(SINGLE, ratio, None, cost, x, False) | {"production_restart": None}

    def _supply(self, stops: Array, stockouts: Array) -> list[float | None]:
        """Eq. (48): the most that can be made, over the least that demand and decay take."""
        made, needed = self.family.season.at(
            made_and_needed, production_stop=stops, until=stockouts
        )
        return [float(m / n) if n > 0 else None for m, n in zip(made, needed, strict=True)]

    def _boundary(self, x: Array, edges: Array) -> str:
        held = [f"the {w} at t = {v:.6g}" for w, v in zip(_WORDS, x, strict=True) if v in edges]
        tied = f"the stock-out at t = {x[1]:.6g}, a limit that production sets"
        return f"Its optimum lies on its boundary, with {' and '.join(held) or tied}."

    def _obstacle(self, places: Places, edges: Array, ratio: float | None) -> str:
        spans = [(edges[place], edges[place + 1]) for place in places]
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
        lo, hi = f"{min(times):.6g}", f"{max(times):.6g}"
        where = f"at t = {lo}" if lo == hi else f"from t = {lo} to {hi}"
        return (
            f"{given} has its {_WORDS[i]} {where}, not from {spans[i][0]:.6g} to {spans[i][1]:.6g}."
        )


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
