"""An expression in fuzzy numbers as one number, through its extremes over their cuts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from symodels.symbolic.calculus import diff
from symodels.symbolic.computed import Equations, Root
from symodels.symbolic.gather import gather, vanishing_part
from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import (
    Curve,
    Seam,
    Switch,
    free,
    guards,
    on_side,
    rewrite,
    root,
    substitute,
)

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


def _seamed(f: sp.Expr, fuzzy: frozenset[sp.Symbol]) -> sp.Expr:
    """The expression with each min, max and abs of a fuzzy parameter marked as continuous."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if type(node) is not Switch or free(node.args[0]).isdisjoint(fuzzy):
            return None
        guard, below, above = node.args
        meets = below - above in (guard, -guard, -2 * guard)
        return Seam(*node.args) if meets else None

    return rewrite(f, rule)


def candidate(f: sp.Expr, pattern: Pattern, numbers: Numbers) -> sp.Expr:
    """The expression with its parameters so placed, at the level `ALPHA`.

    A turn or a kink that lies outside its cut gives way to the nearer end. So a candidate is always
    a value that the expression takes, and can never overstate an extreme.
    """
    f = _seamed(f, frozenset(numbers))
    jumps = any(guards(f, place.symbol, seams=False) for place in pattern if not place.is_end)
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
        kind = Switch if jumps else Seam
        value = kind(cuts[x][0] - at, kind(at - cuts[x][1], value, high), low)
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
        best = Seam(sign * ((1 if printed else _TIE) * best - value), value, best)
    return best


def _unseamed(expr: sp.Expr, everywhere: bool) -> sp.Expr:
    """Outside an integrand a seam is the boundary of a regime, like any other switch."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        plain = isinstance(node, Seam) and (everywhere or ALPHA not in free(node.args[0]))
        return Switch(*node.args) if plain else None

    return rewrite(expr, rule)


def _spread(
    lows: Sequence[sp.Expr], highs: Sequence[sp.Expr], integrand: bool
) -> tuple[sp.Expr, sp.Expr]:
    """The sum of the least and the greatest value, and their distance."""
    least, most = extreme(lows, -1, not integrand), extreme(highs, 1, not integrand)
    if len(lows) == 2 and {*lows} == {*highs}:
        least, most = lows  # which is which changes neither
    # Far from the plans that were looked at, the candidates may have changed places. A distance
    # that changed sign would give the centroid a pole.
    width = Seam((_TIE if integrand else 1) * most - least, least - most, most - least)
    return _unseamed(least + most, not integrand), _unseamed(width, not integrand)


def defuzzified(
    lows: Sequence[sp.Expr], highs: Sequence[sp.Expr], method: str, linear: bool, printed: bool
) -> sp.Expr:
    """One number for an expression, given the candidates for its least and its greatest value."""
    total, width = _spread(lows, highs, not (linear or printed))

    def integral(first: sp.Expr, second: sp.Expr = sp.S.One) -> sp.Expr:
        if not linear:
            return lower(unevaluated(first * second, ALPHA, sp.S.Zero, sp.S.One))
        (a, b), (c, d) = ([_at(e, level) for level in (0, 1)] for e in (first, second))
        return a * (2 * c + d) / 6 + b * (c + 2 * d) / 6

    if method == "graded-mean":
        return integral(total, ALPHA)
    middle = integral(total) / 2
    if method == "signed-distance" or (area := integral(width)) == 0:
        return middle
    # Without any width the centroid is 0/0, and its limit is the middle.
    return Switch(-(area**2), integral(total, width) / area / 2, middle)


def _at(expr: sp.Expr, level: int) -> sp.Expr:
    """An expression at a level, without the turns and kinks of cuts that are one point there."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not (isinstance(node, Switch) and isinstance(inner := node.args[1], Switch)):
            return None
        same = inner.args[0] + node.args[0] == 0 and inner.args[2] == node.args[2]
        return node.args[2] if same else None

    return rewrite(substitute(expr, {ALPHA: sp.S(level)}), rule)
