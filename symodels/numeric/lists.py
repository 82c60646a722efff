"""An ascending list of points for each item of a batch, searched for all items at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from symodels.numeric.runtime import Array, Rule

#: The name, among a kernel's values, of the number of the list that belongs to each item.
OWNER = "list number"


class Lists:
    """`count` lists, from the number of each point's list and its value.

    Attributes
    ----------
    points : array
        One list after another, each closed by infinity.
    """

    def __init__(self, owners: Array, points: Array, count: int) -> None:
        self.count = count
        if count == 1:
            self.points = np.array(sorted({*points.tolist(), np.inf}))
            self.is_empty = len(self.points) == 1
            return
        owners = np.append(owners, np.arange(count))
        points = np.append(points, np.full(count, np.inf))
        order = np.lexsort((points, owners))
        owners, points = owners[order], points[order]
        new = np.append(True, (owners[1:] != owners[:-1]) | (points[1:] != points[:-1]))
        self.points, lengths = points[new], np.bincount(owners[new])
        self.is_empty = len(self.points) == count
        self._last = np.cumsum(lengths) - 1
        self._first = self._last + 1 - lengths
        self._rounds = int(lengths.max() - 1).bit_length()

    @classmethod
    def of(cls, lists: Sequence[Array]) -> Lists:
        owners = np.arange(len(lists)).repeat([len(points) for points in lists])
        return cls(owners, np.concatenate(lists), len(lists))

    def search(self, owner: Any, x: Any, side: Literal["left", "right"]) -> Array:
        """As `numpy.searchsorted`, each `x` in its owner's list, by bisecting all at once."""
        if self.count == 1:
            return self.points.searchsorted(x, side)
        place, last = self._first[owner], self._last[owner]
        passed = np.less if side == "left" else np.less_equal
        for k in reversed(range(self._rounds)):
            seen = self.points.take(np.minimum(place + (2**k - 1), last))
            place = place + passed(seen, x) * 2**k
        return np.minimum(place, last)

    def after(self, owner: Any, x: Array) -> Array:
        """The first point beyond each finite `x`; infinite if there is none."""
        return self.points.take(self.search(owner, x, "right"), mode="clip")

    def rule(self, level: int) -> Rule:
        """The rule that splits each item's integrals at the points of its own list."""
        if self.count == 1 or self.is_empty:
            return Rule(level, self.points[: -self.count])
        return _ItemRule(level, self.points, lists=self)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ItemRule(Rule):
    needs: ClassVar[tuple[str, ...]] = (OWNER,)
    lists: Lists
    owner: Any = 0

    def finer(self) -> Rule:
        return self.lists.rule(self.level + 1)

    def given(self, *values: Any) -> Rule:
        return _ItemRule(self.level, self.mesh, lists=self.lists, owner=np.intp(values[0]))

    def _search(self, x: Any, side: Literal["left", "right"]) -> Array:
        return self.lists.search(self.owner, x, side)
