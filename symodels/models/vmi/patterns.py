"""The best days to visit: every pattern in turn, or a search that bounds prune exactly.

The bound: cut the week just before a visit. If the vendor could then see the stock and reset it
for free, the two parts would be separate problems and cost no more. So any pattern costs at
least its first part's best, plus the best week that starts empty at that visit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symodels.models.vmi.week import Week
from symodels.numeric.runtime import Array

#: Up to so many exponential patterns, one batch of them all is quicker than the search.
_FEW = 600
_CHUNK = 4096


class Priced(NamedTuple):
    """Patterns, each with its retailer, its best deliveries, and its cost with the visits."""

    items: Array
    visits: Array
    plans: Array
    cost: Array

    def take(self, rows: Array) -> Priced:
        return Priced(*(column[rows] for column in self))

    def cheapest(self) -> Priced:
        """The best row of each retailer. Of equals, the first."""
        order = np.lexsort((self.cost, self.items))
        return self.take(order[np.unique(self.items[order], return_index=True)[1]])


def _joined(parts: list[Priced]) -> Priced:
    return Priced(*map(np.concatenate, zip(*parts, strict=True)))


def _priced(week: Week, items: Array, visits: Array, first: int = 0) -> Priced:
    plans, cost = np.empty(visits.shape), np.empty(len(items))
    for start in range(0, len(items), _CHUNK):
        rows = slice(start, start + _CHUNK)
        plans[rows], cost[rows] = week.best(items[rows], visits[rows], first)
    fees = week.retailers.visit_cost[items, first : first + visits.shape[1]]
    return Priced(items, visits, plans, cost + (fees * visits).sum(axis=1))


def subsets(size: int) -> Array:
    """Every subset of so many things, as rows of booleans, the empty one first."""
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool)


def every_pattern(week: Week) -> Priced:
    """Each pattern with at least one visit, for each retailer."""
    size, patterns = len(week.retailers), subsets(week.retailers.days)[1:]
    return _priced(week, np.arange(size).repeat(len(patterns)), np.tile(patterns, (size, 1)))


def best_pattern(week: Week) -> Priced:
    """The best pattern of each retailer."""
    r = week.retailers
    if not r.visit_cost.any():
        return _priced(week, np.arange(len(r)), np.ones(r.mean.shape, bool))
    if r.distribution == "exponential" and len(r) << r.days <= _FEW:
        return every_pattern(week).cheapest()
    search = _Search(week)
    for first in reversed(range(r.days)):
        search.solve_from(first)
    return search.tails[0]


class _Search:
    """Solves the last day alone, then the last two, and so on, each bounding the next.

    Attributes
    ----------
    tails : dict
        By day, the best way from a visit on that day, with no stock, to the end.
    cycles : dict
        By first day and the day after the last, the least cost with a visit on the first only.
    """

    def __init__(self, week: Week) -> None:
        self.week, self.days = week, week.retailers.days
        self.everyone = np.arange(len(week.retailers))
        self.tails: dict[int, Priced] = {}
        self.cycles: dict[tuple[int, int], Array] = {}

    def solve_from(self, first: int) -> None:
        size, ends = len(self.everyone), range(first + 1, self.days + 1)
        roots = {end: self._roots(first, end) for end in ends}
        self.cycles |= {(first, end): root.cost[:size] for end, root in roots.items()}
        best = self._incumbent(first, roots)
        # By day, the patterns before it that may still win if that day has a visit.
        heads: dict[int, Priced] = {}
        for end in ends:
            rest = self.tails[end].cost if end < self.days else np.zeros(size)
            room, found = best.cost * (1 - 1e-11) - rest, roots[end]
            if heads:
                items, visits = self._extended(heads, first, end, room)
                new = (end < self.days) | (visits != best.visits[items, : end - first]).any(axis=1)
                found = _joined([found, _priced(self.week, items[new], visits[new], first)])
            heads[end] = found.take(found.cost < room[found.items])
        self.tails[first] = _joined([best, heads[self.days]]).cheapest()

    def _roots(self, first: int, end: int) -> Priced:
        """A visit on the first day alone. The week itself may also begin without one."""
        kinds = 1 + (first == 0 and end < self.days)
        visits = np.zeros((kinds * len(self.everyone), end - first), bool)
        visits[self.everyone, 0] = True
        return _priced(self.week, np.tile(self.everyone, kinds), visits, first)

    def _extended(
        self, heads: dict[int, Priced], first: int, end: int, room: Array
    ) -> tuple[Array, Array]:
        """The heads with one more visit that lasts until `end`, where the bound leaves room."""
        items, visits = [], []
        for day, head in heads.items():
            kept = head.take(head.cost + self.cycles[day, end][head.items] < room[head.items])
            items.append(kept.items)
            visits.append(np.pad(kept.visits, [(0, 0), (0, end - day)]))
            visits[-1][:, day - first] = True
        return np.concatenate(items), np.concatenate(visits)

    def _incumbent(self, first: int, roots: dict[int, Priced]) -> Priced:
        """A good pattern: one visit, or a promising root that goes on as a shorter week's best."""
        size, bounds, patterns = len(self.everyone), [], []
        if first == self.days - 1:
            return roots[self.days]
        for day in range(first + 1, self.days):
            root, tail = roots[day], self.tails[day].take(roots[day].items)
            bounds.append(root.cost + tail.cost)
            patterns.append(np.hstack([root.visits, tail.visits]))
        ranked = np.concatenate(bounds).reshape(-1, size).argsort(axis=0)
        rows = (ranked[: max(1, (self.days - first) // 3)] * size + self.everyone).ravel()
        tried = _priced(self.week, rows % size, np.concatenate(patterns)[rows], first)
        return _joined([roots[self.days], tried]).cheapest()
