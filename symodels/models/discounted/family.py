"""The plans that balance, and a search over all of them.

Two balances among three times leave curves that the stock-out time traces. They are cut
wherever a time meets a corner of the rates, so that the cost is smooth along each *arc*, and
each arc lies within one case. The slope of the cost along an arc is cheap, since it has no
double integral, so it is scanned densely for the brackets of every local minimum.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from symodels.models.discounted.balances import Balances, Branch
from symodels.models.production.season import NEGLIGIBLE, Season, level_and_slope
from symodels.numeric.runtime import Array

_SCAN_POINTS = 160
#: How far inside an arc its ends are looked at, since the slope may jump on them.
INSIDE = 1e-9


class Arc(NamedTuple):
    """A smooth stretch of balanced plans. Each end holds the three times."""

    first: Array
    last: Array
    branch: Branch


@dataclass(frozen=True, eq=False)
class Family:
    """The balanced plans of a season."""

    season: Season

    @cached_property
    def balances(self) -> Balances:
        season = self.season
        return Balances(season.structure, {**season.values, **self.scales}, season.rule)

    @property
    def scales(self) -> dict[str, float]:
        """What `Balances` needs besides the problem's numbers."""
        return {"demanded": self.season.demanded, "last_stockout": self.last_stockout}

    @cached_property
    def last_stockout(self) -> float:
        """The latest stock-out that production can hold off."""
        return self.season.horizon if self.season.runs_dry is None else self.season.runs_dry

    @cached_property
    def first_restart(self) -> float:
        """The earliest restart after which the level never rises above zero."""
        season = self.season

        def owed(back: Array) -> Array:
            height, slope = season.at(level_and_slope, "recovery", t=-back)
            return np.array([-height, slope])

        mirrored = -season.points[::-1], season.surplus[::-1], (-season.horizon, 0.0)
        found = season.first_deficit(owed, *mirrored)
        return 0.0 if found is None else -found

    @cached_property
    def branches(self) -> list[Branch]:
        season, lo = self.season, self.first_restart
        if season.values["backlog"] == 0:
            times = np.unique([lo, *season.corners[season.corners > lo], season.horizon])
            owed = season.at(level_and_slope, "recovery", t=times)[0]
            return [Branch(x, x, 0) for x in times[np.abs(owed) <= NEGLIGIBLE * season.demanded]]
        slope = season.surplus + season.values["backlog"] * season.demand
        kept = (season.points > lo) & (slope != 0)
        x, slope = season.points[kept], slope[kept]
        turns = np.flatnonzero(np.diff(slope > 0))
        signs = np.sign(slope[[0, *(turns + 1)]]) if len(x) else [1]
        share = slope[turns] / (slope[turns] - slope[turns + 1])
        cuts = x[turns] + share * (x[turns + 1] - x[turns])
        ends = pairwise([lo, *cuts, season.horizon])
        return [Branch(a, b, int(sign)) for (a, b), sign in zip(ends, signs, strict=True)]


def arcs_of(families: list[Family], every: Balances) -> list[list[Arc]]:
    """Each family's arcs. `every` has the numbers of all the families."""
    curves = [(i, branch) for i, family in enumerate(families) for branch in family.branches]
    found: list[list[Arc]] = [[] for _ in families]
    if not curves:
        return found
    curve, knots = _knots(families, every, curves)
    for (i, branch), own in zip(curves, _split(knots.T, curve, len(curves)), strict=True):
        near = 1e-11 * families[i].season.horizon
        own = own[np.lexsort((own[:, 0], branch.sign * own[:, 2], np.round(own[:, 1] / near)))]
        own = own[np.abs(np.diff(own, axis=0, prepend=np.inf)).max(axis=1) > near]
        pairs = pairwise(own) if len(own) > 1 else zip(own, own, strict=True)
        found[i] += [Arc(first, last, branch) for first, last in pairs]
    return found


def _split(rows: Array, owners: Array, count: int) -> list[Array]:
    order = np.argsort(owners, kind="stable")
    return np.split(rows[order], np.bincount(owners, minlength=count).cumsum()[:-1])


def _knots(
    families: list[Family], every: Balances, curves: list[tuple[int, Branch]]
) -> tuple[Array, Array]:
    """The plans at which a curve ends or a time is on a corner, after the curve of each."""
    last = np.array([min(families[i].last_stockout, branch.hi) for i, branch in curves])
    pins: list[tuple[int, int, float]] = []
    for c, ((i, (lo, hi, sign)), end) in enumerate(zip(curves, last.tolist(), strict=True)):
        corners = families[i].season.corners.tolist()
        early = [at for at in corners if at < end]
        restarts = {lo, *(at for at in corners if lo < at < hi), hi} if sign else set()
        for time, values in enumerate([early, {0.0, *early, end}, restarts]):
            pins += [(c, time, at) for at in values]
    curve, pinned, at = map(np.array, zip(*pins, strict=True))
    item, branches = np.array([i for i, _ in curves]), np.array([b for _, b in curves])[curve].T
    x, every, last = np.tile(at, (3, 1)), every.only(item[curve]), last[curve]
    if (some := pinned == 0).any():
        x[1, some] = every.only(some).root(0, 1, (at[some], 0, 0), at[some], last[some], -1)
    if (some := pinned == 2).any():
        latest = np.minimum(at, last)[some]
        x[1, some] = every.only(some).root(1, 1, (0, 0, at[some]), 0, latest, -1)
    if (some := (pinned != 2) & np.isfinite(x[1])).any():
        x[2, some] = every.only(some).restart_for(x[1, some], Branch(*branches[:, some]))
    if (some := (pinned != 0) & np.isfinite(x).all(axis=0)).any():
        x[0, some] = every.only(some).stop_for(x[1, some])
    known = np.isfinite(x).all(axis=0)
    return curve[known], x[:, known]


def scans(
    families: list[Family], every: Balances, arcs: list[list[Arc]]
) -> list[tuple[Array, Array]]:
    """For each arc in turn, plans along it from just inside its ends, and the cost's slopes."""
    if not (flat := [arc for own in arcs for arc in own]):
        return []
    item = np.arange(len(arcs)).repeat(list(map(len, arcs)))
    first, last, branches = (np.array(column).T for column in zip(*flat, strict=True))
    density = [(_SCAN_POINTS + 16 * len(f.season.rule.mesh)) / f.season.horizon for f in families]
    counts = 9 + (np.take(density, item) * np.abs(last - first).max(axis=0)).astype(int)
    arc, ends = np.arange(len(flat)).repeat(counts), counts.cumsum()
    shares = (np.arange(len(arc)) - (ends - counts)[arc]) / (counts - 1)[arc]
    near = first[:, arc] + (last - first)[:, arc] * shares.clip(INSIDE, 1 - INSIDE)
    every = every.only(item[arc])
    x = every.plans(near[1], Branch(*branches[:, arc]), near)
    slopes, spans = every.slopes(x), pairwise([0, *ends.tolist()])
    return [(x[:, a:b], slopes[a:b]) for a, b in spans]
