"""Proofs that an expression is zero throughout a region."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import islice

import sympy as sp

from symodels.proofs.algebra import cleared, logarithms_apart, reduced
from symodels.proofs.cases import exact, solutions, throughout
from symodels.proofs.normal import ANCHOR, TooLarge, expanded, normal
from symodels.proofs.region import Region
from symodels.proofs.signs import POSITIVE, gap, is_strict
from symodels.symbolic.closed import closed
from symodels.symbolic.facts import Facts
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Comb, Int, Switch, free, substitute

_SUBSTITUTED_TERMS = 30


def is_zero(expr: sp.Expr, region: Region) -> bool:
    """Whether an expression provably vanishes in a region, wherever it is defined."""
    with suppress(TooLarge):
        if _cancels(expr, region):
            return True
    branched = lower(expr).has(Switch, Comb) or region.wholes
    return bool(branched) and throughout([expr], region, lambda p: _cancels(p.exprs[0], p.region))


def _cancels(expr: sp.Expr, region: Region) -> bool:
    def numerator(part: sp.Expr) -> sp.Expr:
        return cleared(expanded(normal(part).xreplace(region.known)))[0]

    rest = numerator(expr)
    if rest != 0 and rest.has(sp.log):
        rest = rest if cleared(logarithms_apart(rest))[0] != 0 else sp.S.Zero
    if rest == 0 or not region.equations:
        return bool(rest == 0)
    zeros = [numerator(zero) for zero in region.equations]
    if reduced(rest, zeros, region.signs.nonzero)[0] == 0:
        return True
    if rest.has(ANCHOR) or len(sp.Add.make_args(rest)) > _SUBSTITUTED_TERMS:
        return False
    # Roots cancel only once an equation has been solved for what stands under them.
    for x, value in islice(solutions(zeros[0], region), 2 if len(zeros) > 1 else 4):
        part = replace(region, equations=region.equations[1:]).where(x, value)
        there = substitute(lower(expr), {x: value})
        if part and not there.has(sp.nan, sp.zoo) and _cancels(there, part):
            return True
    return False


def _closes(expr: sp.Expr, region: Region) -> bool:
    """Whether an expression vanishes in the closed forms that derivations print."""
    if not lower(expr).has(Int):
        return False
    sizes = [(exact(gap(r)), is_strict(r)) for r in region.relations]
    facts = Facts(*(tuple(g for g, strict in sizes if strict == kind) for kind in (True, False)))
    found = closed(expr, facts)
    if not all(region.signs.of(size) == POSITIVE for size in found.positive):
        return False
    # What closing divides by may vanish only where the claim has no value, or by continuity.
    poles = {p.base for p in lower(expr).atoms(sp.Pow) if p.exp.is_negative}
    steady = not (region.equations or lower(expr).has(Switch, Comb))
    for size in found.nonzero:
        limit = steady and size.is_polynomial() and not any(x.is_integer for x in free(size))
        if not (limit or poles & {size, -size} or region.signs.nonzero(size)):
            return False
    return is_zero(found.expr, region)


def has_root(expr: sp.Expr) -> bool:
    return any(p.exp.is_Rational and p.exp.q == 2 for p in expr.atoms(sp.Pow))


def are_equal(a: sp.Expr, b: sp.Expr, region: Region) -> bool:
    """Whether two expressions provably agree: as they stand, or in their squares and signs."""
    if is_zero(a - b, region) or _closes(a - b, region):
        return True
    if not has_root(a - b):
        return False
    signs = [region.signs.of(lower(side)) or 0 for side in (a, b)]
    return signs[0] * signs[1] > 0 and is_zero(a**2 - b**2, region)
