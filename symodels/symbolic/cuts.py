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


def candidate(
    f: sp.Expr, pattern: Pattern, numbers: Numbers, level: sp.Expr
) -> tuple[sp.Expr, list[sp.Expr]]:
    """The expression with the parameters so placed, and what is negative if all are in the cuts."""
    cuts = {place.symbol: cut(numbers[place.symbol], level) for place in pattern}
    ends = {p.symbol: cuts[p.symbol][p.kind == "high"] for p in pattern if p.is_end}
    inner = [place for place in pattern if not place.is_end]
    for place in inner:
        f = on_side(f, place.guard, place.side) if place.kind == "kink" else f
    places = {x: substitute(value, ends) for x, value in _solved(f, inner, numbers).items()}
    limits = [gap for x, at in places.items() for gap in (cuts[x][0] - at, at - cuts[x][1])]
    return substitute(f, ends | places), limits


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


def extreme(
    f: sp.Expr,
    patterns: Sequence[Pattern],
    sign: int,
    numbers: Numbers,
    level: sp.Expr = ALPHA,
    printed: bool = False,
) -> sp.Expr:
    """The least (`sign` -1) or the greatest (1) of the candidates. The first is at a corner."""
    best = candidate(f, patterns[0], numbers, level)[0]
    for pattern in patterns[1:]:
        value, limits = candidate(f, pattern, numbers, level)
        chosen = Switch(sign * ((1 if printed else _TIE) * best - value), value, best)
        for limit in limits:
            chosen = Switch(limit, chosen, best)
        best = chosen
    return best


def defuzzified(least: sp.Expr, most: sp.Expr, method: str, linear: bool) -> sp.Expr:
    """One number for the extremes, which are expressions in `ALPHA`."""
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
