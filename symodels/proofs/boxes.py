"""Proofs by interval enclosures, where the hypotheses confine every symbol to a box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.proofs.cases import exact
from symodels.proofs.region import Range, Region
from symodels.proofs.signs import gap
from symodels.proofs.verdict import Step, Verdict
from symodels.symbolic.nodes import Node, free, root, slope

#: What one proof may take.
SECONDS = 10.0
_MOST_SYMBOLS = 10

_Ends = dict[sp.Symbol, list[sp.Expr]]


class Enclosed(NamedTuple):
    """A proof, or else perhaps a point at which the statement fails."""

    proof: Verdict | None = None
    witness: dict[sp.Symbol, float] | None = None


def _span(expr: sp.Expr, ends: _Ends) -> tuple[sp.Expr, sp.Expr]:
    """Exact bounds of a rational function of bounded symbols."""
    finite = all(end.is_finite for x in free(expr) for end in ends[x])
    if finite and not expr.has(Node) and expr.is_rational_function():
        found = expr.xreplace({x: sp.AccumBounds(*ends[x]) for x in free(expr)})
        lo, hi = (found.min, found.max) if isinstance(found, sp.AccumBounds) else (found, found)
        if lo.is_comparable and hi.is_comparable:
            return lo, hi
    return -sp.oo, sp.oo


def box_of(region: Region, exprs: Sequence[sp.Expr]) -> dict[sp.Symbol, Range] | None:
    """A box that holds the region; None if more than one end of it is infinite."""
    gaps = [exact(gap(relation)) for relation in region.relations]
    everything = sp.Tuple(*exprs, *region.equations)
    symbols = sorted(free(sp.Tuple(everything, *gaps)), key=str)
    if len(symbols) > 3 * _MOST_SYMBOLS or everything.has(AppliedUndef):
        return None
    ends = {
        x: [sp.S.Zero if x.is_nonnegative else -sp.oo, sp.S.Zero if x.is_nonpositive else sp.oo]
        for x in symbols
    }
    for size in gaps * 3:
        for x in sorted(free(size), key=str):
            if (k := slope(size, x)) and k.is_number:
                lo, hi = _span(root(size, x), ends)
                old = ends[x]
                ends[x] = [max(old[0], lo), old[1]] if k > 0 else [old[0], min(old[1], hi)]
                if ends[x][0] > ends[x][1]:
                    return None
    # A constraint on symbols without bounds is dropped, which only makes the region larger.
    kept = [x for x in symbols if x in free(everything) or all(e.is_finite for e in ends[x])]
    if len(kept) > _MOST_SYMBOLS or sum(not e.is_finite for x in kept for e in ends[x]) > 1:
        return None
    return {x: (_outward(ends[x][0], -1), _outward(ends[x][1], 1)) for x in kept}


def _outward(end: sp.Expr, side: int) -> float:
    near = float(end)
    inside = math.isfinite(near) and side * (sp.Rational(near) - end) < 0
    return math.nextafter(near, side * math.inf) if inside else near


def enclosed(
    matrix: Sequence[Sequence[sp.Expr]],
    region: Region,
    what: str,
    strict: bool = False,
    seconds: float = SECONDS,
) -> Enclosed:
    """Try to prove that a symmetric matrix is positive semidefinite. It may have one entry."""
    rows = [[exact(sp.S(entry)) for entry in row] for row in matrix]
    box = box_of(region, [entry for row in rows for entry in row]) if seconds else None
    if box is None or (strict and len(rows) > 1):
        return Enclosed()
    from symodels.numeric.rigorous import proving

    gaps = (exact(gap(relation)) for relation in region.relations)
    domain = proving.Domain(
        box,
        gaps=[-g for g in gaps if free(g) <= box.keys() and not _is_bound(g)],
        equations=[exact(zero) for zero in region.equations],
        integers={x for x in box if x.is_integer},
    )
    if len(rows) == 1:
        found = proving.prove_nonnegative(rows[0][0], domain, strict=strict, seconds=seconds)
    else:
        found = proving.prove_semidefinite(rows, domain, seconds=seconds)
    if not found.proved:
        return Enclosed(witness=found.witness)
    where = ", ".join(f"{x} in [{lo:g}, {hi:g}]" for x, (lo, hi) in box.items())
    where = f" on the box {where}" * bool(box)
    cut = ", wherever the hypotheses hold" * bool(domain.gaps or domain.equations)
    step = Step("The box was halved until outward-rounded enclosures settled each part.")
    summary = f"Interval arithmetic shows that {what}{where}{cut}."
    details = {"box": {x.name: list(ends) for x, ends in box.items()}}
    return Enclosed(Verdict("proved", summary, [step], details=details))


def _is_bound(size: sp.Expr) -> bool:
    slopes = [slope(size, x) for x in free(size)]
    return len(slopes) == 1 and slopes[0] is not None and bool(slopes[0].is_number)
