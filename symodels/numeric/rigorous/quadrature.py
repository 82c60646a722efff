"""Integrals between exact limits, with the error of quadrature enclosed.

On a panel where the integrand is analytic, Gauss's rule is off by no more than a multiple of the
integrand's range on a disc around the panel (Trefethen, Approximation Theory and Approximation
Practice, Theorem 19.3). Any other panel takes its width times the integrand's range on it.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import sympy as sp

from symodels.numeric.rigorous.discs import Disc, Discs
from symodels.numeric.rigorous.intervals import (
    EMPTY,
    HUGE,
    ULP,
    ZERO,
    Interval,
    exact,
    outward,
    spread,
    totals,
    where,
)
from symodels.numeric.rigorous.rough import rough
from symodels.numeric.rigorous.scope import Enclosing, Scope
from symodels.numeric.runtime import Array
from symodels.symbolic.nodes import corners, free

#: The radius of a disc in half-widths of its panel, and the Bernstein ellipse that fits in it.
_REACH, _ELLIPSE = 2.5, 4.79
#: The points that are evaluated at a time, which bounds the memory.
POINTS = 16_384
_MOST_ROUNDS, _MOST_PANELS = 50, 64
#: The shares at which a panel is cut towards an end where the integrand is not analytic.
_GRADES = np.array([0, *0.5 ** np.arange(6, -1, -1)])


@cache
def gauss_rule(count: int) -> tuple[Interval, Interval, float]:
    """Nodes and weights on [0, 1], and the error for a unit width and a unit radius."""
    x, w = np.polynomial.legendre.leggauss(count)
    nodes, weights = (outward(v - 2e-15, v + 2e-15) for v in ((x + 1) / 2, w / 2))
    return nodes, weights, 32 / 15 * _ELLIPSE ** (2 - 2 * count) / (_ELLIPSE**2 - 1)


def between(f: sp.Expr, x: sp.Symbol, base: Scope, start: Array, end: Array) -> Interval:
    """The integral from each `start` to its `end`, which is no earlier.

    Items with the same integrand share the work: it is integrated once from each of their limits
    to the next, and the pieces are added up.
    """
    size, used = len(start), np.flatnonzero(start < end)
    given = [base(s) for s in free(f) - base.setting.fixed - {x}]
    columns = [np.broadcast_to(part, size)[used] for s in given for part in (s.lo, s.hi, s.flaws)]
    keys = np.tile(np.array([np.zeros(len(used)), *columns], dtype=float), 2)
    keys[0] = np.append(start[used], end[used])
    order = np.lexsort(keys)
    fresh = np.append(True, (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0))[: len(order)]
    rank = np.empty(len(order), int)
    rank[order] = np.cumsum(fresh) - 1
    first, last, points = rank[: len(used)], rank[len(used) :], keys[0, order[fresh]]
    if not len(used) or (last - first).max() == 1 == np.bincount(first).max():
        return _adaptive(f, x, base, np.arange(size), start, end)
    covering = np.bincount(first, minlength=len(points)) - np.bincount(last, minlength=len(points))
    ends = np.where(np.cumsum(covering) > 0, np.roll(points, -1), points)
    pieces = _adaptive(f, x, base, np.tile(used, 2)[order[fresh]], points, ends)
    # Sums of 1, 2, 4, ... pieces make up any run of them, and unlike running sums do not cancel.
    total, count, step = ZERO, last - first, 1
    while step <= count.max():
        taken = count & step > 0
        total += where(taken, pieces[np.minimum(first, len(pieces.lo) - 1)], ZERO)
        first, pieces = first + step * taken, pieces[:-step] + pieces[step:]
        step *= 2
    return totals(total, used, size)


def _corners(_: Enclosing, f: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    return corners(f, x)


def _panels(
    f: sp.Expr, x: sp.Symbol, base: Scope, items: Array, a: Array, b: Array
) -> tuple[Array, Array, Array]:
    """The owner and the ends of each first panel. Every corner gets a thin one of its own."""
    cuts = [a, b]
    for corner in base.setting.fact(_corners, f, x):
        span = base(corner)[items]
        margin = 4 * ULP * span.magnitude + 1e-20 * (b - a)
        cuts += [np.fmin(np.fmax(cut, a), b) for cut in (span.lo - margin, span.hi + margin)]
    edges = np.sort(cuts, axis=0)
    used = edges[:-1] < edges[1:]
    return np.nonzero(used)[1], edges[:-1][used], edges[1:][used]


def _adaptive(
    f: sp.Expr, x: sp.Symbol, base: Scope, items: Array, start: Array, end: Array
) -> Interval:
    """The integrals of some items of a scope. Panels are cut until their error is small."""
    size, tolerance = len(start), base.tolerance
    count = 3 if tolerance >= 1e-3 else 5 if tolerance >= 1e-6 else 7 if tolerance >= 1e-8 else 9
    owners, a, b = _panels(f, x, base, items, start, end)
    total, settled, smooth = spread(ZERO, size), np.zeros(size), []
    lean, seen = np.zeros(len(a), int), 0
    # No cutting narrows what the ranges of the other symbols leave open.
    coarse = np.full(size, tolerance)
    for symbol in free(f) - base.setting.fixed - {x}:
        span = base(symbol)[items]
        coarse = np.fmax(coarse, 0.05 * np.minimum((span.hi - span.lo) / span.magnitude, 1))
    for turn in range(_MOST_ROUNDS + 1):
        if not len(owners):
            break
        centre, error, flaws = _discs(f, x, base, items[owners], a, b)
        error = error * gauss_rule(count)[2] * (b - a)
        mass = np.where(np.isfinite(error), np.abs(centre) * (b - a), 0.0)
        scale = (settled + np.bincount(owners, mass, size))[owners]
        last = (np.bincount(owners, minlength=size)[owners] > _MOST_PANELS) | (turn == _MOST_ROUNDS)
        seen += len(a)
        last |= (b - a <= 16 * ULP * np.abs(a)) | (seen > 30 * POINTS)
        chosen = (error <= tolerance * scale + 1e-200) | last & (error <= 1e-3 * scale)
        done, singular = chosen.copy(), np.zeros(len(a), bool)
        if len(rest := np.flatnonzero(~chosen & (last | ~(error <= scale)))):
            whose = owners[rest]
            found = _rough(f, x, base, items[whose], a[rest], b[rest])
            doubt = found.hi - found.lo
            mass[rest] = np.maximum(mass[rest], np.maximum(found.lo, -found.hi))
            scale = (settled + np.bincount(owners, mass, size))[whose]
            hopeless = np.bincount(whose, ~(doubt < HUGE), size)[whose]
            stop = last[rest] | (doubt <= coarse[whose] * scale) | (found.flaws & EMPTY > 0)
            stop |= (hopeless > 4) | (hopeless > 0) & (turn > 6 + 6 * (coarse[whose] < 1e-4))
            done[rest], singular[rest] = stop, np.isinf(error[rest]) & (doubt < HUGE)
            total += totals(found[stop], whose[stop], size)
        smooth.append([part[chosen] for part in (owners, a, b, error, flaws)])
        settled += np.bincount(owners[done], mass[done], size)
        owners, a, b, lean = _cut(*(part[~done] for part in (owners, a, b, lean * singular)))
    if smooth:
        owners, a, b, error, flaws = map(np.concatenate, zip(*smooth, strict=True))
        total += totals(Interval(-error, error, flaws), owners, size)
        order = np.argsort(owners, kind="stable")
        for first in range(0, len(owners), POINTS // count):
            part = order[first : first + POINTS // count]
            terms = _gauss(f, x, base, items[owners[part]], a[part], b[part], count)
            total += totals(terms, np.repeat(owners[part], count), size)
    return spread(total, size)


def _cut(owners: Array, a: Array, b: Array, lean: Array) -> tuple[Array, Array, Array, Array]:
    """Halve panels, but grade those that `lean` left (-1) or right (1) towards that end.

    The parts at the ends lean outwards, in case they prove not to be analytic either.
    """
    parts = []
    for side, shares in ((0, np.array([0, 0.5, 1])), (-1, _GRADES), (1, 1 - _GRADES[::-1])):
        i, leans = np.flatnonzero(lean == side), np.zeros(len(shares) - 1, int)
        leans[0], leans[-1] = -(side <= 0), side >= 0
        edges = np.minimum(a[i] + (b[i] - a[i]) * shares[:, None], b[i])
        edges[-1] = b[i]
        ends = edges[:-1].ravel(), edges[1:].ravel()
        parts.append((np.tile(owners[i], len(leans)), *ends, np.repeat(leans, len(i))))
    owners, a, b, lean = map(np.concatenate, zip(*parts, strict=True))
    return owners[a < b], a[a < b], b[a < b], lean[a < b]


def _rough(f: sp.Expr, x: sp.Symbol, base: Scope, items: Array, a: Array, b: Array) -> Interval:
    found = Interval(np.empty(len(a)), np.empty(len(a)), np.empty(len(a), np.int64))
    for first in range(0, len(a), POINTS):
        part = slice(first, first + POINTS)
        span, width = Interval(a[part], b[part]), exact(b[part]) - exact(a[part])
        one = rough(f, x, base, items[part], span, width, whole=True)
        found.lo[part], found.hi[part], found.flaws[part] = one.lo, one.hi, one.flaws
    return found


def _discs(
    f: sp.Expr, x: sp.Symbol, base: Scope, owners: Array, a: Array, b: Array
) -> tuple[Array, Array, Array]:
    """The integrand's centre, radius and flaws on the disc around each panel."""
    found = np.empty(len(a)), np.empty(len(a)), np.empty(len(a), np.int64)
    for first in range(0, len(a), POINTS):
        base.setting.check_time()
        part = slice(first, first + POINTS)
        panel = Interval(a[part], b[part])
        centre, radius = panel.ball()
        disc = Disc(centre, _REACH * radius + 4 * ULP * np.abs(centre))
        values = Discs(base.inner(x, panel, owners[part]), {x: disc})(f)
        for column, value in zip(found, values, strict=True):
            column[part] = value
    found[1][~np.isfinite(found[0] + found[1])] = np.inf
    return found


def _gauss(
    f: sp.Expr, x: sp.Symbol, base: Scope, items: Array, a: Array, b: Array, count: int
) -> Interval:
    """The terms of the rule, panel by panel."""
    base.setting.check_time()
    nodes, weights, _ = gauss_rule(count)
    panel, node = np.divmod(np.arange(len(items) * count), count)
    width = (exact(b) - exact(a))[panel]
    at = (exact(a[panel]) + width * nodes[node]).clipped(a[panel], b[panel])
    return base.inner(x, at, items[panel])(f) * (width * weights[node])
