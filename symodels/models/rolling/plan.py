"""Chain cycles into plans, for many items at once: the paper's Algorithms 1 and 2."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from symodels.core.structure import figures
from symodels.models.rolling.cycle import Cycles
from symodels.models.rolling.lone import LoneCycle
from symodels.numeric.runtime import Array

#: A cycle that ends this near a limit, relative to its length, ends on the limit.
_SNAP = 1e-9


class Rows(NamedTuple):
    """Cycles of several items. `fixed` marks an end that was imposed rather than chosen."""

    item: Array
    start: Array
    stockout: Array
    end: Array
    fixed: Array

    def only(self, index: Array) -> Rows:
        return Rows(*(column[index] for column in self))


@dataclass(frozen=True, eq=False)
class Limits:
    """What bounds each item's plan. Every attribute has one entry, or row, per item.

    Attributes
    ----------
    cycles : the most cycles
    until : where the plan ends; infinite if nowhere
    known : how far demand is known to be usable
    cuts : the times that no cycle may cross, under the aligned policy
    """

    cycles: Array
    until: Array
    known: Array
    cuts: Array


def plan(
    first: Cycles, limits: Limits, step: Array, method: str, found: Rows | None = None
) -> tuple[Rows, Array]:
    """Every item's cycles, ordered by item and time, and which items found no next minimum.

    The plans go on from any cycles that were `found` before.
    """
    size = len(step)
    start, step = first.values["start"].copy(), step.copy()
    stuck, previous = np.zeros(size, bool), np.full(size, np.nan)
    live, batches, counts = np.arange(size), list[Rows](), np.zeros(size, int)
    if found is None and method == "roots" and (lone := first.lone) and first.can_turn:
        found, stuck[0] = _free_cycles(lone, start.item(), limits, step.item())
        if stuck[0] or len(found.item) == limits.cycles[0]:
            return found, stuck
    if found is not None and len(found.item):
        counts = np.bincount(found.item, minlength=size)
        newest = found.item != np.append(found.item[1:], -1)
        last = found.only(newest)
        batches = [found.only(~newest), last]
        previous[last.item], start[last.item] = last.start, last.end
        step[last.item] = 0.8 * (last.end - last.start)
    while len(live):
        now = _starting(first, start).only(live)
        begin, cuts, until = start[live], limits.cuts[live], limits.until[live]
        cut = np.minimum(until, np.min(cuts, axis=1, where=cuts > begin[:, None], initial=np.inf))
        cut = np.where(cut <= limits.known[live], cut, np.inf)
        stockout, end = now.first_minimum(np.minimum(cut, limits.known[live]), step[live], method)
        fixed = np.isfinite(cut) & ~(cut - end > _SNAP * (end - begin))
        step[live] = np.where(fixed, step[live], 0.8 * (stockout - begin))
        if fixed.any():
            end[fixed] = cut[fixed]
            stockout[fixed] = now.only(fixed).stockout_for(cut[fixed])
        rows = Rows(live, begin, stockout, end, fixed)
        crossed = np.any((previous[live, None] < cuts) & (cuts < until[:, None]), axis=1)
        closing = fixed & (end == until) & ~crossed & (counts[live] > 0)
        kept = np.isfinite(end)
        if closing.any():
            kept[closing] = ~_merge(first, batches[-1], rows.only(closing))
        batches.append(rows.only(kept))
        stuck[live] = np.isnan(end)
        previous[live], start[live] = begin, end
        counts[live] += 1
        live = live[(end < until) & (counts[live] < limits.cycles[live])]
    rows = Rows(*map(np.concatenate, zip(*batches, strict=True)))
    return rows.only(np.argsort(rows.item, kind="stable")), stuck


def _free_cycles(lone: LoneCycle, start: float, limits: Limits, step: float) -> tuple[Rows, bool]:
    """One item's cycles until a time would fix an end, and whether it found no next minimum."""
    cuts, known, most = limits.cuts[0], limits.known.item(), limits.cycles.item()
    cut, stuck = min([limits.until.item(), *cuts[cuts > start].tolist()]), False
    times: list[tuple[float, float, float]] = []
    while len(times) < most and start < known:
        stockout, end = lone.first_minimum(start, min(cut, known), step)
        if not cut - end > _SNAP * (end - start):
            stuck = cut > known and math.isnan(end)
            break
        times.append((start, stockout, end))
        start, step = end, 0.8 * (stockout - start)
    starts, stockouts, ends = np.reshape(times, (-1, 3)).T.copy()
    return Rows(
        np.zeros(len(times), int), starts, stockouts, ends, np.zeros(len(times), bool)
    ), stuck


def _starting(cycles: Cycles, start: Array) -> Cycles:
    return replace(cycles, values={**cycles.values, "start": start})


def _merge(everyone: Cycles, before: Rows, last: Rows) -> Array:
    """Stretch each cycle in `before` over its item's `last` one where that is cheaper."""
    at = np.searchsorted(before.item, last.item)
    joined = _starting(everyone.only(last.item), before.start[at])
    stockout = joined.stockout_for(last.end)
    times = {
        "start": np.array([before.start[at], before.start[at], last.start]),
        "stockout": np.array([stockout, before.stockout[at], last.stockout]),
        "end": np.array([last.end, before.end[at], last.end]),
    }
    parts = joined.structure.kernel(figures)({**joined.values, **times}, joined.rule)
    together, first, second = parts[: len(joined.structure.declaration.parts)].sum(axis=0)
    cheaper = together < first + second
    at = at[cheaper]
    before.stockout[at], before.end[at], before.fixed[at] = (
        stockout[cheaper],
        last.end[cheaper],
        True,
    )
    return cheaper
