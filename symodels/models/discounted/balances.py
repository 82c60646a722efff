"""The two balances among a plan's three times, closed for many plans at once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.core.structure import Structure
from symodels.models.discounted.formulation import TIMES
from symodels.models.production.season import NEGLIGIBLE
from symodels.numeric.kernel import Values, select
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.scan import rising_root


def balance(structure: Structure, which: int) -> list[sp.Expr]:
    """A balance's gap, and its gradient."""
    model = structure.declaration
    return [model.gaps[which], *model.jacobian[which]]


def balance_in(structure: Structure, which: int, moving: int) -> list[sp.Expr]:
    """A balance's gap, and its slope in one time."""
    model = structure.declaration
    return [model.gaps[which], model.jacobian[which][moving]]


def first_order(structure: Structure) -> list[sp.Expr]:
    """The cost's gradient, then that of each gap."""
    model = structure.declaration
    return [*model.gradient, *model.jacobian[0], *model.jacobian[1]]


class Branch(NamedTuple):
    """A range of restarts over which the backlog's gap rises (1), falls (-1) or is held (0).

    For plans of several branches, each entry is an array.
    """

    lo: Any
    hi: Any
    sign: Any


@dataclass(frozen=True, eq=False)
class Balances:
    """The numbers of some plans. Arrays of plans have the three times along a first axis.

    Each of the `values` is a scalar, or has an entry for each plan. They include `Family.scales`.
    """

    structure: Structure
    values: Values
    rule: Rule

    @property
    def horizon(self) -> Any:
        return self.values["horizon"]

    @property
    def size(self) -> int:
        """How many times move. With no backlog the restart is held, and its balance is void."""
        return 3 if np.all(self.values["backlog"] > 0) else 2

    def only(self, index: Any) -> Balances:
        return replace(self, values=select(self.values, index))

    def finer(self) -> Balances:
        return replace(self, rule=self.rule.finer())

    def at(self, recipe: Any, x: Any, *args: Any, **others: Any) -> Array:
        times = dict(zip(TIMES, x, strict=True), restarts=1.0, **others)
        return self.structure.kernel(recipe, *args).over(times, self.values, self.rule)

    def root(
        self, which: int, moving: int, x: Any, lo: Any, hi: Any, sign: Any = 1, near: Any = None
    ) -> Array:
        """The value of one time, from `lo` to `hi`, that closes a balance; NaN if none does.

        If it is known to lie `near` some value, the ends are not looked at.
        """
        arrays = np.broadcast_arrays(*x, lo, hi, sign)
        *times, lo, hi, sign = (np.array(a, float, ndmin=1) for a in arrays)

        def gap(value: Array, index: Any) -> tuple[Array, Array]:
            moved = [value if i == moving else row[index] for i, row in enumerate(times)]
            height, slope = sign[index] * self.only(index).at(balance_in, moved, which, moving)
            return height, slope

        if near is not None:
            return rising_root(gap, lo, hi, near.clip(lo, hi))
        slack = 10 * NEGLIGIBLE * self.values["demanded"]
        below, above = gap(np.array([lo, hi]), slice(None))[0]
        exists = (lo <= hi) & ~(below > slack) & ~(above < -slack)
        a = np.where(np.abs(above) <= slack / 1e3, hi, lo)
        b = np.where((np.abs(below) <= slack / 1e3) | (below > 0) | ~exists, a, hi)
        a = np.where(above < 0, b, a)
        with np.errstate(all="ignore"):
            share = np.nan_to_num(below / (below - above), nan=0.5).clip(0.1, 0.9)
        return np.where(exists, rising_root(gap, a, b, a + share * (b - a)), np.nan)

    def stop_for(self, stockout: Any, near: Any = None) -> Array:
        return self.root(0, 0, (0, stockout, 0), 0, stockout, near=near)

    def restart_for(self, stockout: Array, branch: Branch, near: Any = None) -> Array:
        lo, hi, sign = branch
        if self.size < 3:
            return np.where(stockout <= hi, hi, np.nan)
        return self.root(1, 2, (0, stockout, 0), np.maximum(lo, stockout), hi, sign, near)

    def plans(self, stockout: Array, branch: Branch, near: Any = (None,) * 3) -> Array:
        """The balanced plan for each stock-out time, with NaN if the branch has none."""
        stop, restart = (
            self.stop_for(stockout, near[0]),
            self.restart_for(stockout, branch, near[2]),
        )
        return np.array([stop, stockout, restart])

    def slopes(self, x: Array) -> Array:
        """The cost's slope in the stock-out time along the curve; 0 where it is rounding error."""
        cost, stock, backlog = self.at(first_order, x).reshape(3, 3, -1)
        with np.errstate(all="ignore"):
            tangent = [-stock[1] / stock[0], np.ones(x.shape[1]), -backlog[1] / backlog[2]]
            terms = cost * np.nan_to_num(tangent)
            slope = terms.sum(axis=0)
            return np.where(np.abs(slope) <= 1e-13 * np.abs(terms).sum(axis=0), 0.0, slope)
