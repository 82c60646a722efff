"""Trials of a function's shape on pairs of points, which see what its Hessian cannot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from symodels.proofs.findings import NumericClaim, figure
from symodels.proofs.region import Region
from symodels.proofs.search import Test
from symodels.proofs.signs import gap
from symodels.symbolic.nodes import Int, Switch, free, substitute, walk


def _guards(value: sp.Expr) -> Iterator[sp.Expr]:
    """What is 0 where a branch changes, or where an integral's limit meets one of its corners."""
    for node in walk(value, into_integrals=False):
        if isinstance(node, Switch):
            yield node.args[0]
        elif isinstance(node, Int):
            f, x, *ends = node.args
            yield from (substitute(guard, {x: end}) for guard in _guards(f) for end in ends)


@dataclass(frozen=True, eq=False)
class Chords:
    """A function in the working form, on a region. `sign` is -1 to ask about concavity."""

    value: sp.Expr
    decisions: Sequence[sp.Symbol]
    region: Region
    sign: int

    def _pairs(self, first: Region) -> tuple[Region, dict[sp.Symbol, sp.Expr]]:
        """A point of `first`, and a primed one of the region, with their middle in the region."""
        region, xs = self.region, self.decisions
        other = {y: sp.Symbol(f"{y.name}'", **y.assumptions0) for y in xs}
        middle = {y: (y + twin) / 2 for y, twin in other.items()}
        ranges = {other[y]: region.ranges[y] for y in xs if y in region.ranges}
        both = replace(first, ranges={**first.ranges, **ranges}).assuming(
            *self._moved(other, middle)
        )
        tied = [substitute(e, other) for e in region.equations if free(e) & {*xs}]
        return both.solving(tied, [other[y] for y in region.unknowns if y in other]), other

    def midpoints(self) -> NumericClaim:
        """Two points at whose middle the function is worse than their average."""
        region, other = self._pairs(self.region)
        value, sign = self.sign * self.value, self.sign
        test = Test(
            lambda v: (v[0] - v[1]) / (np.abs(v[0]) + np.abs(v[1]) + 1e-300),
            lambda v: v[1] - v[0] + 1e-12 * abs(v[0]),
        )

        def describe(values: list[Any], _: Any) -> str:
            return (
                f"the objective is {figure(sign * values[0])} halfway between the plain and the "
                f"primed point, and averages {figure(sign * values[1])} at the two"
            )

        middle = substitute(value, {y: (y + twin) / 2 for y, twin in other.items()})
        return NumericClaim(
            region, [middle, (value + substitute(value, other)) / 2], test, describe
        )

    def kinks(self) -> NumericClaim:
        """Short chords across each break, since a long one hides a slight kink."""
        steps = {x: sp.Symbol(f"step in {x.name}", real=True) for x in self.decisions}
        ends = [{x: x + way * step for x, step in steps.items()} for way in (1, -1)]
        ranges = {**self.region.ranges, **dict.fromkeys(steps.values(), (-1e-5, 1e-5))}
        region = replace(self.region, ranges=ranges).assuming(*self._moved(*ends))
        value = self.sign * self.value
        test = Test(
            lambda v: 1e4 * (v[0] - v[1]) / (np.abs(v[0]) + 1e-300),
            lambda v: v[1] - v[0] + 1e-14 * abs(v[0]),
        )

        def describe(values: list[Any], _: Any) -> str:
            side = "above" if self.sign > 0 else "below"
            size = figure(values[0] - values[1], 3)
            return f"the objective is {size} {side} its average one step to either side"

        exprs = [value, sp.Add(*(substitute(value, end) for end in ends)) / 2]
        return NumericClaim(region, exprs, test, describe, list(_guards(value)))

    def _moved(self, *places: Mapping[sp.Symbol, sp.Expr]) -> Iterator[sp.Rel]:
        """The hypotheses at other values of the decisions."""
        for at, r in product(places, self.region.relations):
            if free(gap(r)) & {*self.decisions}:
                yield r.func(*(substitute(side, at) for side in r.args), evaluate=False)

    def descent(
        self, gradient: Sequence[sp.Expr], first: Region, level: bool = False
    ) -> NumericClaim:
        """A point, and a better one in a direction in which the function does not improve."""
        region, other = self._pairs(replace(first, differentiated=frozenset(self.decisions)))
        value, sign = self.sign * self.value, self.sign
        steps = [g * (other[x] - x) for x, g in zip(self.decisions, gradient, strict=True)]
        rise = sp.S.One if level else sign * sp.Add(*steps)

        def rough(v: Any) -> Any:
            size = np.abs(v[0]) + np.abs(v[1]) + 1e-300
            return np.minimum((v[0] - v[1]) / size, 1.0 if level else v[2] / size)

        def describe(values: list[Any], _: Any) -> str:
            start = "is level" if level else f"first {'rises' if sign > 0 else 'falls'}"
            return (
                f"the objective {start} on the way from the plain to the primed point, yet goes "
                f"from {figure(sign * values[0])} to {figure(sign * values[1])}"
            )

        test = Test(rough, lambda v: max(v[1] - v[0] + 1e-12 * abs(v[0]), -v[2]))
        return NumericClaim(
            region, [value, substitute(value, other), rise], test, describe, reported=2
        )
