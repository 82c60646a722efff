"""Enclosures of integrals and sums whose limits and other symbols lie in intervals."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from symodels.numeric.discrete import MAX_TERMS
from symodels.numeric.rigorous.intervals import (
    EMPTY,
    JUMP,
    ULP,
    UNKNOWN,
    ZERO,
    Interval,
    exact,
    marked,
    spread,
    totals,
    where,
)
from symodels.numeric.rigorous.quadrature import POINTS, between
from symodels.numeric.rigorous.rough import rough
from symodels.numeric.rigorous.scope import Enclosing, Scope
from symodels.numeric.runtime import Array
from symodels.symbolic.nodes import Comb, Int, free, measure

_MOST_REMEMBERED = 200_000


def integrate(node: Int, scope: Scope) -> Interval:
    """An integral or a sum in a scope."""
    setting = scope.setting
    given = {part: scope(part) for part in setting.fact(_inputs, node)}
    parts = [part for x in given.values() for part in (x.lo, x.hi, x.flaws)]
    shape = np.broadcast_shapes(*map(np.shape, parts))
    table = np.empty((math.prod(shape), len(parts) + 1))
    table[:, -1] = scope.tolerance
    for i, part in enumerate(parts):
        column = np.broadcast_to(part, shape).ravel()
        table[:, i] = column.astype(np.int64).view(float) if i % 3 == 2 else column

    def enclosed(rows: Array) -> Array:
        found = np.empty((len(rows), 3))
        for first in range(0, len(rows), POINTS):
            columns = rows[first : first + POINTS].T.copy()
            flaws = [c.view(np.int64) if c.view(np.int64).any() else 0 for c in columns[2::3]]
            spans = map(Interval, columns[::3], columns[1::3], flaws)
            values = dict(zip(given, spans, strict=True))
            base = Scope(setting, values, scope.tolerance, None, scope.bound)
            one = spread(_enclose(node, base, columns.shape[1]), columns.shape[1])
            bits = one.flaws.astype(np.int64).view(float)
            found[first : first + POINTS] = np.column_stack([one.lo, one.hi, bits])
        return found

    found = enclosed(table) if scope.bound else _remembered(setting, node, table, enclosed)
    lo, hi, bits = (column.copy().reshape(shape)[()] for column in found.T)
    return Interval(lo, hi, bits.view(np.int64) if bits.view(np.int64).any() else 0)


def _inputs(setting: Enclosing, node: Int) -> list[sp.Expr]:
    """All that varies and that an integral reads: its integrand's symbols, and its limits."""
    f, x, lo, hi = node.args
    parts = dict.fromkeys([*sorted(free(f) - {x}, key=str), lo, hi, hi - lo])
    return [part for part in parts if not free(part) <= setting.fixed]


def _remembered(
    setting: Enclosing, node: Int, table: Array, enclosed: Callable[[Array], Array]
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
    total = between(f, x, base, np.where(apart, first.hi, 0.0), np.where(apart, last.lo, 0.0))
    for end, used in ((first, ~apart | (first.lo < first.hi)), (last, apart & (last.lo < last.hi))):
        if len(items := np.flatnonzero(used)):
            width = where(apart, Interval(0.0, (end.hi - end.lo) * (1 + 2 * ULP)), length)[items]
            span = _plain(where(apart, end, whole)[items])
            edge = rough(f, x, base, items, span, width, whole=False)
            # Only the core is certain to be read.
            edge.flaws = edge.flaws & (2 * JUMP - 1 - EMPTY)
            total += totals(edge, items, size)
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
    for first in range(0, int(ends[-1]), POINTS):
        base.setting.check_time()
        numbers = np.arange(first, min(first + POINTS, ends[-1]))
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
