"""Enclosures of integrals and sums, with the error of quadrature included.

On a panel where the integrand is analytic, Gauss's rule is off by no more than a multiple of the
integrand's range on a disc around the panel (Trefethen, Approximation Theory and Approximation
Practice, Theorem 19.3). Any other panel takes its width times the integrand's range on it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import sympy as sp

from symodels.numeric.discrete import MAX_TERMS
from symodels.numeric.rigorous.discs import Disc, Discs
from symodels.numeric.rigorous.intervals import (
    EMPTY,
    HUGE,
    JUMP,
    ULP,
    UNKNOWN,
    ZERO,
    Interval,
    exact,
    marked,
    outward,
    spread,
    totals,
    where,
)
from symodels.numeric.rigorous.scope import Scope, Setting
from symodels.numeric.runtime import Array
from symodels.symbolic.nodes import Comb, Int, corners, free, measure

#: The radius of a disc in half-widths of its panel, and the Bernstein ellipse that fits in it.
_REACH, _ELLIPSE = 2.5, 4.79
#: Items integrated at a time, and points evaluated at a time. They bound the memory.
_ITEMS, _POINTS = 2048, 16_384
_MOST_HALVINGS, _MOST_PANELS, _MOST_REMEMBERED = 60, 64, 200_000


@cache
def gauss_rule(count: int) -> tuple[Interval, Interval, float]:
    """Nodes and weights on [0, 1], and the error for a unit width and a unit radius."""
    x, w = np.polynomial.legendre.leggauss(count)
    nodes, weights = (outward(v - 2e-15, v + 2e-15) for v in ((x + 1) / 2, w / 2))
    return nodes, weights, 32 / 15 * _ELLIPSE ** (2 - 2 * count) / (_ELLIPSE**2 - 1)


def integrate(node: Int, scope: Scope) -> Interval:
    """An integral or a sum in a scope."""
    setting = scope.setting
    given = {x: scope(x) for x in sorted(free(node) - setting.fixed, key=str)}
    parts = [part for x in given.values() for part in (x.lo, x.hi, x.flaws)]
    shape = np.broadcast_shapes(*map(np.shape, parts))
    table = np.empty((math.prod(shape), len(parts) + 1))
    table[:, -1] = scope.tolerance
    for i, part in enumerate(parts):
        column = np.broadcast_to(part, shape).ravel()
        table[:, i] = column.astype(np.int64).view(float) if i % 3 == 2 else column

    def enclosed(rows: Array) -> Array:
        found = np.empty((len(rows), 3))
        for first in range(0, len(rows), _ITEMS):
            columns = rows[first : first + _ITEMS].T.copy()
            flaws = [c.view(np.int64) if c.view(np.int64).any() else 0 for c in columns[2::3]]
            spans = map(Interval, columns[::3], columns[1::3], flaws)
            values = dict(zip(given, spans, strict=True))
            base = Scope(setting, values, scope.tolerance, None, scope.bound)
            one = spread(_enclose(node, base, columns.shape[1]), columns.shape[1])
            bits = one.flaws.astype(np.int64).view(float)
            found[first : first + _ITEMS] = np.column_stack([one.lo, one.hi, bits])
        return found

    found = enclosed(table) if scope.bound else _remembered(setting, node, table, enclosed)
    lo, hi, bits = (column.copy().reshape(shape)[()] for column in found.T)
    return Interval(lo, hi, bits.view(np.int64) if bits.view(np.int64).any() else 0)


def _remembered(
    setting: Setting, node: Int, table: Array, enclosed: Callable[[Array], Array]
) -> Array:
    """Boxes share the ranges of the few decisions that one integral depends on."""
    if sum(map(len, setting.integrals.values())) > _MOST_REMEMBERED:
        setting.integrals.clear()
    known = setting.integrals.setdefault(node, {})
    keys = table.view(f"V{8 * table.shape[1]}").ravel().tolist()
    if new := {key: i for i, key in enumerate(keys) if key not in known}:
        found = enclosed(table[list(new.values())])
        known.update(zip(new, found.view("V24").ravel().tolist(), strict=True))
    return np.frombuffer(b"".join([known[key] for key in keys])).reshape(-1, 3)


def _enclose(node: Int, base: Scope, size: int) -> Interval:
    f, x = node.args[:2]
    lo, hi = (spread(base(end), size) for end in node.args[2:])
    weight, term = measure(f)
    if weight is not None:
        summed = isinstance(weight, Comb)
        return _series(term, x, base, lo, base(node.args[3] - node.args[2])) if summed else UNKNOWN
    backward = (hi.hi <= lo.lo) & (hi.lo < lo.hi)
    first, last = where(backward, hi, lo), where(backward, lo, hi)
    apart = first.hi < last.lo
    # Between the limits' ranges lies a core that every point's integral covers. Where they
    # overlap, the mean value theorem takes the whole.
    whole = first.hull(last)
    length = base(node.args[3] - node.args[2])
    length = where(backward, -length, length)
    total = _core(f, x, base, np.where(apart, first.hi, 0.0), np.where(apart, last.lo, 0.0))
    for end, used in ((first, ~apart | (first.lo < first.hi)), (last, apart & (last.lo < last.hi))):
        if len(items := np.flatnonzero(used)):
            width = where(apart, Interval(0.0, (end.hi - end.lo) * (1 + 2 * ULP)), length)[items]
            heights = base.inner(x, _plain(where(apart, end, whole)[items]), items)(f)
            # Only the core is certain to be read.
            heights = Interval(heights.lo, heights.hi, heights.flaws & (2 * JUMP - 1 - EMPTY))
            total += totals(heights * width, items, size)
    return where(backward, -total, total).flawed(lo.flaws | hi.flaws)


def _plain(x: Interval) -> Interval:
    return Interval(x.lo, x.hi)


def _series(term: sp.Expr, i: sp.Symbol, base: Scope, lo: Interval, count: Interval) -> Interval:
    """The sum of `count` terms from `lo` on. Kernels round the count, so that is done here too."""
    size = len(lo.lo)
    least, most = (np.broadcast_to(np.rint(end), size).clip(0) for end in (count.lo, count.hi))
    long = most > np.where(least == most, MAX_TERMS, 64)
    terms = np.where(long, 1, most).astype(int)
    ends, total = np.cumsum(terms), spread(ZERO, size)
    for first in range(0, int(ends[-1]), _POINTS):
        base.setting.check_time()
        numbers = np.arange(first, min(first + _POINTS, ends[-1]))
        owners = np.searchsorted(ends, numbers, "right")
        steps = (numbers - (ends - terms)[owners]) * 1.0
        if long.any() or np.any(lo.lo < lo.hi):
            at = _plain(lo[owners]) + Interval(steps, np.where(long, most, 0)[owners] + steps)
        else:
            at = exact(lo.lo[owners]) + exact(steps)
        found = base.inner(i, at, owners, bound=False)(term)
        certain = ~long[owners] & (steps < least[owners])
        times = Interval(np.where(long, least, 0)[owners], np.where(long, most, 1)[owners])
        doubtful = found * times
        doubtful.flaws = doubtful.flaws & (2 * JUMP - 1 - EMPTY)
        total += totals(where(certain, found, doubtful), owners, size)
    return total.flawed(lo.flaws | count.flaws | marked(least < most, JUMP))


def _panels(f: sp.Expr, x: sp.Symbol, base: Scope, a: Array, b: Array) -> tuple[Array, ...]:
    """The owner and the ends of each first panel. Every corner gets a thin one of its own."""
    cuts = [a, b]
    for corner in base.setting.fact(_corners, f, x):
        span = base(corner)
        margin = 1e-14 * np.maximum(span.magnitude, b - a)
        cuts += [np.fmin(np.fmax(cut, a), b) for cut in (span.lo - margin, span.hi + margin)]
    edges = np.sort(cuts, axis=0)
    used = edges[:-1] < edges[1:]
    return np.nonzero(used)[1], edges[:-1][used], edges[1:][used]


def _corners(_: Setting, f: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    return corners(f, x)


def _core(f: sp.Expr, x: sp.Symbol, base: Scope, start: Array, end: Array) -> Interval:
    """The integral between exact limits. Panels are halved until their error is small."""
    size, tolerance = len(start), base.tolerance
    count = 3 if tolerance >= 1e-3 else 5 if tolerance >= 1e-6 else 8
    owners, a, b = _panels(f, x, base, start, end)
    total, settled, smooth = spread(ZERO, size), np.zeros(size), []
    # No halving narrows what the ranges of the other symbols leave open.
    coarse = np.full(size, tolerance)
    for symbol in free(f) - base.setting.fixed - {x}:
        span = base(symbol)
        coarse = np.fmax(coarse, 0.05 * np.minimum((span.hi - span.lo) / span.magnitude, 1))
    for halving in range(_MOST_HALVINGS + 1):
        if not len(owners):
            break
        centre, error, flaws = _discs(f, x, base, owners, a, b)
        error = error * gauss_rule(count)[2] * (b - a)
        mass = np.where(np.isfinite(error), np.abs(centre) * (b - a), 0.0)
        scale = (settled + np.bincount(owners, mass, size))[owners]
        done = error <= tolerance * scale + 1e-200
        chosen = done.copy()
        if len(rest := np.flatnonzero(~done)):
            whose, width = owners[rest], exact(b[rest]) - exact(a[rest])
            rough = base.inner(x, Interval(a[rest], b[rest]), whose)(f) * width
            rough = spread(rough, len(rest))
            doubt = rough.hi - rough.lo
            mass[rest] = np.maximum(mass[rest], np.maximum(rough.lo, -rough.hi))
            scale = (settled + np.bincount(owners, mass, size))[whose]
            hopeless = np.bincount(whose, ~(np.fmin(doubt, error[rest]) < HUGE), size)[whose]
            stop = (np.bincount(whose, minlength=size)[whose] > _MOST_PANELS) | (hopeless > 4)
            stop |= (width.hi <= 1e-13 * np.abs(a[rest])) | (halving == _MOST_HALVINGS)
            stop |= (hopeless > 0) & (halving > 8 + 4 * (coarse[whose] < 1e-6))
            stop |= np.fmin(doubt, error[rest]) <= coarse[whose] * scale
            stop |= rough.flaws & EMPTY > 0
            done[rest], chosen[rest] = stop, stop & (error[rest] < doubt)
            taken = stop & ~chosen[rest]
            if taken.any():
                total += totals(rough[taken], whose[taken], size)
        smooth.append([part[chosen] for part in (owners, a, b, error, flaws)])
        settled += np.bincount(owners[done], mass[done], size)
        owners, a, b = owners[~done], a[~done], b[~done]
        middle = a / 2 + b / 2
        owners, a, b = np.tile(owners, 2), np.append(a, middle), np.append(middle, b)
    if smooth:
        owners, a, b, error, flaws = map(np.concatenate, zip(*smooth, strict=True))
        total += totals(Interval(-error, error, flaws), owners, size)
        for first in range(0, len(owners), _POINTS // count):
            part = slice(first, first + _POINTS // count)
            total += _gauss(f, x, base, owners[part], (a[part], b[part]), count, size)
    return total


def _discs(
    f: sp.Expr, x: sp.Symbol, base: Scope, owners: Array, a: Array, b: Array
) -> tuple[Array, Array, Array]:
    """The integrand's centre, radius and flaws on the disc around each panel."""
    found = np.empty(len(a)), np.empty(len(a)), np.empty(len(a), np.int64)
    for first in range(0, len(a), _POINTS):
        base.setting.check_time()
        part = slice(first, first + _POINTS)
        panel = Interval(a[part], b[part])
        centre, radius = panel.ball()
        disc = Disc(centre, _REACH * radius + 4 * ULP * np.abs(centre))
        values = Discs(base.inner(x, panel, owners[part]), {x: disc})(f)
        for column, value in zip(found, values, strict=True):
            column[part] = value
    found[1][~np.isfinite(found[0] + found[1])] = np.inf
    return found


def _gauss(
    f: sp.Expr,
    x: sp.Symbol,
    base: Scope,
    owners: Array,
    ends: tuple[Array, Array],
    count: int,
    size: int,
) -> Interval:
    base.setting.check_time()
    nodes, weights, _ = gauss_rule(count)
    panel, node = np.divmod(np.arange(len(owners) * count), count)
    a, b = ends
    width = (exact(b) - exact(a))[panel]
    at = (exact(a[panel]) + width * nodes[node]).clipped(a[panel], b[panel])
    heights = base.inner(x, at, owners[panel])(f)
    return totals(heights * (width * weights[node]), owners[panel], size)
