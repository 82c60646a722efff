"""Demand and production over a season, and where the one falls behind the other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy as sp

from symodels.core.structure import Structure, symbol
from symodels.numeric.kernel import Values
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.scan import rising_root
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower
from symodels.symbolic.phase import Phase, level, t

#: Units that count as none, relative to the season's demand.
NEGLIGIBLE = 1e-12


def level_and_slope(structure: Structure, name: str) -> list[sp.Expr]:
    height = lower(structure.declaration.phases[name].at(t))
    return [height, diff(height, t)]


def surviving(k: SimpleNamespace, inflow: sp.Expr, time: sp.Expr) -> sp.Expr:
    """What is left at a time of all that has flowed in since 0."""
    return Phase(0, time, rate=inflow - k.decay(t, t) * level, start_level=0).at(time)


def made_and_needed(structure: Structure) -> list[sp.Expr]:
    """Production until the stop and demand until `until`, both as units in stock at that time."""
    k, until = structure.inputs, symbol("until")
    made = surviving(k, k.production(t, k.demand(t)), k.production_stop)
    idle = Phase(k.production_stop, until, rate=-k.decay(t, t) * level, start_level=made)
    return [idle.at(until), surviving(k, k.demand(t), until)]


@dataclass(frozen=True, eq=False)
class Season:
    """A problem's numbers, with its rates sampled from 0 to the horizon.

    Attributes
    ----------
    corners : ascending array
        The times inside the season at which demand or production switches formula.
    points, demand, production : arrays
        A fine ascending grid, and the two rates on it.
    """

    structure: Structure
    values: Values
    rule: Rule
    corners: Array
    points: Array
    demand: Array
    production: Array

    @property
    def horizon(self) -> float:
        return float(self.values["horizon"])

    @cached_property
    def demanded(self) -> float:
        """Roughly the season's demand, as a scale for units."""
        return float(np.median(self.demand[self.demand > 0])) * self.horizon

    @cached_property
    def surplus(self) -> Array:
        """Production less demand at the points, with rounding error taken for 0."""
        surplus = self.production - self.demand
        return np.where(np.abs(surplus) <= 1e-13 * self.demand, 0.0, surplus)

    def at(self, recipe: Callable[..., list[sp.Expr]], *args: object, **times: Any) -> Array:
        """A recipe's expressions at the given times, also at those that they do not depend on."""
        return self.structure.kernel(recipe, *args).over(times, self.values, self.rule)

    @cached_property
    def runs_dry(self) -> float | None:
        """When the stock first goes below zero although production has never stopped."""

        def stock(x: Array) -> Array:
            return self.at(level_and_slope, "production", t=x)

        return self.first_deficit(stock, self.points, self.surplus, (0.0, self.horizon))

    def first_deficit(
        self, store: Callable[[Array], Array], x: Array, inflow: Array, ends: tuple[float, float]
    ) -> float | None:
        """Where a store that starts empty first goes below zero, if it does.

        `store` gives its level and slope. It can only do so while the `inflow` is negative, and
        then it stays below zero until the inflow turns.
        """
        short = inflow < 0
        if not short.any():
            return None
        firsts = np.flatnonzero(short & ~np.append(False, short[:-1]))
        lasts = np.flatnonzero(short & ~np.append(short[1:], False))
        inner = lasts[lasts < len(x) - 1]
        share = inflow[inner] / (inflow[inner] - inflow[inner + 1])
        turns = np.append(x[inner] + share * (x[inner + 1] - x[inner]), ends[1])[: len(lasts)]
        below = store(turns)[0] < -NEGLIGIBLE * self.demanded
        if not below.any():
            return None
        i = int(below.argmax())
        if firsts[i] == 0:
            return ends[0]

        def deficit(at: Array, _: Array) -> tuple[Array, Array]:
            height, slope = store(at)
            return -height, -slope

        lo, hi = x[[firsts[i] - 1]], turns[[i]]
        return float(rising_root(deficit, lo, hi, (lo + hi) / 2)[0])
