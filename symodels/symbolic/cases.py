"""Cases: the ways in which ordered times can fall among the breakpoints of a function."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, pairwise

import sympy as sp

from symodels.symbolic.nodes import Int, bind, substitute
from symodels.symbolic.phase import Phase, t


def orderings(times: int, breakpoints: int) -> Iterator[tuple[int, ...]]:
    """Every way to place ascending times: for each time, its piece, counted from 0."""
    return combinations_with_replacement(range(breakpoints + 1), times)


@dataclass(frozen=True, eq=False)
class Case:
    """One ordering, for a function that is defined piece by piece.

    Attributes
    ----------
    label : str
    function : undefined SymPy function
        The function as the declaration calls it, such as ``f``.
    pieces : expressions in `t`
        One more than there are breakpoints.
    breakpoints : expressions, ascending
    places : mapping of time to int
        The piece of every time that bounds a phase, in ascending order of time.
    """

    label: str
    function: sp.FunctionClass
    pieces: Sequence[sp.Expr]
    breakpoints: Sequence[sp.Expr]
    places: Mapping[sp.Expr, int]

    @property
    def order(self) -> list[sp.Expr]:
        """The times and breakpoints, ascending."""
        ranked = [(place, 0, time) for time, place in self.places.items()]
        ranked += [(place, 1, point) for place, point in enumerate(self.breakpoints)]
        return [point for *_, point in sorted(ranked, key=lambda entry: entry[:2])]

    def stretches(self, phase: Phase) -> list[tuple[sp.Expr, sp.Expr, Case]]:
        """A phase cut at the breakpoints: each stretch's ends, and the case with `t` inside it."""
        return [(lo, hi, self._with(t, k)) for lo, hi, k in self._cut(phase.start, phase.end)]

    def resolve(self, expr: sp.Expr) -> sp.Expr:
        """Split the integrals of the working form at the breakpoints and put in the pieces."""
        if not expr.has(self.function):
            return expr
        if expr.func == self.function:
            time = expr.args[0]
            return substitute(self.pieces[self.places[time]], {t: time})
        if not isinstance(expr, Int):
            return expr.func(*map(self.resolve, expr.args))
        f, x, lo, hi = expr.args
        return sp.Add(
            *(bind(self._with(x, k).resolve(f), x, a, b) for a, b, k in self._cut(lo, hi))
        )

    def _with(self, time: sp.Expr, place: int) -> Case:
        return replace(self, places={**self.places, time: place})

    def _cut(self, lo: sp.Expr, hi: sp.Expr) -> list[tuple[sp.Expr, sp.Expr, int]]:
        first, last = self.places[lo], self.places[hi]
        if first > last:
            return [(b, a, k) for a, b, k in self._cut(hi, lo)]
        ends = pairwise([lo, *self.breakpoints[first:last], hi])
        return [(a, b, k) for k, (a, b) in enumerate(ends, first)]
