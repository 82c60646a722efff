"""An expression in fuzzy numbers as one number, through its extremes over their cuts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from symodels.symbolic.calculus import diff
from symodels.symbolic.computed import Equations, Root
from symodels.symbolic.gather import gather, vanishing_part
from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import Curve, Switch, free, guards, on_side, root, substitute

METHODS = ("signed-distance", "graded-mean", "centroid")
#: The level of membership. No name of a user's symbol ends in a space.
ALPHA = sp.Symbol("alpha ", real=True)
#: Two formulas may agree over a range of levels. This keeps rounding from choosing between them.
_TIE = 1 + sp.Rational(1, 2**42)

#: Each fuzzy symbol's three or four numbers.
Numbers = Mapping[sp.Symbol, tuple[sp.Expr, ...]]


class Place(NamedTuple):
    """Where within its cut a parameter makes an expression extreme.

    Attributes
    ----------
    symbol : symbol
    kind : str
        ``low`` or ``high``, a ``turn`` at which the slope is 0, or a ``kink``.
    guard, side : expression and int
        What is 0 at a kink, and its sign on the side whose formula is taken.
    start : float
        The share of the support at which the search for a turn or a kink starts.
    """

    symbol: sp.Symbol
    kind: str
    guard: sp.Expr = sp.S.Zero
    side: int = 0
    start: float = 0.5

    @property
    def is_end(self) -> bool:
        return self.kind in ("low", "high")


Pattern = tuple[Place, ...]


def cut(numbers: Sequence[sp.Expr], level: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    low, high = numbers[0], numbers[-1]
    return low + level * (numbers[1] - low), high - level * (high - numbers[-2])


def kinks(f: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The guards at whose zeros `f` may have a corner or a jump in `x`."""
    return [g for g in guards(f, x) if free(g) <= free(f)]


def candidate(f: sp.Expr, pattern: Pattern, numbers: Numbers) -> sp.Expr:
    """The expression with its parameters so placed, at the level `ALPHA`.

    A turn or a kink that lies outside its cut gives way to the nearer end. So a candidate is always
    a value that the expression takes, and can never overstate an extreme.
    """
    cuts = {place.symbol: cut(numbers[place.symbol], ALPHA) for place in pattern}
    ends = {p.symbol: cuts[p.symbol][p.kind == "high"] for p in pattern if p.is_end}
    inner, sided = [place for place in pattern if not place.is_end], f
    for place in inner:
        sided = on_side(sided, place.guard, place.side) if place.kind == "kink" else sided
    places = {x: substitute(at, ends) for x, at in _solved(sided, inner, numbers).items()}
    value = substitute(sided, ends | places)
    for x, at in places.items():
        low, high = (
            candidate(f, tuple(Place(x, end) if p.symbol == x else p for p in pattern), numbers)
            for end in ("low", "high")
        )
        value = Switch(cuts[x][0] - at, Switch(at - cuts[x][1], value, high), low)
    return value


def _solved(f: sp.Expr, inner: list[Place], numbers: Numbers) -> dict[sp.Symbol, sp.Expr]:
    unknowns = [place.symbol for place in inner]
    formulas = [
        p.guard.replace(Curve, lambda guard: guard)
        if p.kind == "kink"
        else vanishing_part(gather(diff(f, p.symbol)), frozenset(unknowns))
        for p in inner
    ]
    roots = [root(formula, x) for formula, x in zip(formulas, unknowns, strict=True)]
    if all(r is not None and free(r).isdisjoint(unknowns) for r in roots):
        return dict(zip(unknowns, roots, strict=True))
    system = Equations("turn", formulas, unknowns)
    lows, highs = ([numbers[x][end] for x in unknowns] for end in (0, -1))
    starts = [a + p.start * (b - a) for p, a, b in zip(inner, lows, highs, strict=True)]
    given = (*system.others, *starts, *lows, *highs)
    return {x: Root(system, sp.Tuple(i), *given) for i, x in enumerate(unknowns)}


def extreme(candidates: Sequence[sp.Expr], sign: int, printed: bool = False) -> sp.Expr:
    """The least (`sign` -1) or the greatest (1) of the candidates."""
    best = candidates[0]
    for value in candidates[1:]:
        best = Switch(sign * ((1 if printed else _TIE) * best - value), value, best)
    return best


def defuzzified(
    lows: Sequence[sp.Expr], highs: Sequence[sp.Expr], method: str, linear: bool, printed: bool
) -> sp.Expr:
    """One number for an expression, given the candidates for its least and its greatest value."""
    least, most = extreme(lows, -1, printed), extreme(highs, 1, printed)
    if len(lows) == 2 and {*lows} == {*highs} and method != "centroid":
        least, most = lows  # only their sum counts, whichever is which
    if linear:
        (l0, l1), (u0, u1) = (
            [substitute(e, {ALPHA: sp.S(level)}) for level in (0, 1)] for e in (least, most)
        )
        middle, width = (l0 + u0 + l1 + u1) / 4, (u0 - l0 + u1 - l1) / 2
        if method != "centroid":
            return middle if method == "signed-distance" else (l0 + u0 + 2 * l1 + 2 * u1) / 6
        weights = 2 * (u0 - l0) + (u1 - l1), (u0 - l0) + 2 * (u1 - l1)
        moment = (weights[0] * (l0 + u0) + weights[1] * (l1 + u1)) / 12
    else:

        def integral(f: sp.Expr) -> sp.Expr:
            return lower(unevaluated(f, ALPHA, sp.S.Zero, sp.S.One))

        if method == "graded-mean":
            return integral(ALPHA * (least + most))
        middle = integral(least + most) / 2
        if method == "signed-distance":
            return middle
        width, moment = integral(most - least), integral((most - least) * (most + least)) / 2
    # Without any width the centroid is 0/0, and its limit is the middle.
    return middle if width == 0 else Switch(-(width**2), moment / width, middle)
