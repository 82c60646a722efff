"""Enclosures over discs of the complex plane, which bound the error of Gauss's rule.

A disc has a real centre. A finite radius proves that the expression is analytic on the disc,
with each switch kept on the branch that it takes along the real panel within.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.numeric.rigorous import functions
from symodels.numeric.rigorous.intervals import DOMAIN, EMPTY, TINY, Interval, exact
from symodels.numeric.rigorous.scope import Scope
from symodels.symbolic.nodes import Curve, Growth, Held, Int, Primitive, Switch, free, measure

#: More than the error of any one step below, relative to its centre and its radius.
_SLACK = 8 * functions.LIBRARY_ERROR
#: A power of 2, so that the shares of a path are exact.
_PATH_PANELS = 2


class Disc(NamedTuple):
    centre: Any
    radius: Any
    flaws: Any = 0


_FAILED = Disc(np.float64(0), np.float64(np.inf))


def _rounded(centre: Any, radius: Any, flaws: Any) -> Disc:
    return Disc(centre, radius + (radius + np.abs(centre)) * _SLACK + TINY, flaws)


def covering(x: Interval) -> Disc:
    return Disc(*x.ball(), x.flaws & (DOMAIN - EMPTY))


def _sum(a: Disc, b: Disc) -> Disc:
    return _rounded(a.centre + b.centre, a.radius + b.radius, a.flaws | b.flaws)


def _product(a: Disc, b: Disc) -> Disc:
    radius = (np.abs(a.centre) + a.radius) * b.radius + np.abs(b.centre) * a.radius
    return _rounded(a.centre * b.centre, radius, a.flaws | b.flaws)


def _hull(a: Disc, b: Disc) -> Disc:
    lo = np.minimum(a.centre - a.radius, b.centre - b.radius)
    hi = np.maximum(a.centre + a.radius, b.centre + b.radius)
    return _rounded(lo / 2 + hi / 2, hi / 2 - lo / 2, a.flaws | b.flaws)


def _where(test: Any, a: Disc, b: Disc) -> Disc:
    return Disc(*(np.where(test, u, v) for u, v in zip(a, b, strict=True)))


def _exp(z: Disc) -> Disc:
    # The series has no negative term, so the far end of the diameter moves furthest.
    far = np.exp(z.centre + z.radius + (np.abs(z.centre) + z.radius) * _SLACK)
    return _rounded(np.exp(z.centre), -far * np.expm1(-z.radius), z.flaws)


def _share(z: Disc) -> Any:
    """The radius over the distance from 0, or NaN if the disc comes near 0."""
    share = z.radius / np.abs(z.centre)
    return np.where(share < 0.98, share * (1 + _SLACK), np.nan)


def _inverse(z: Disc) -> Disc:
    share = _share(z)
    return _rounded(1 / z.centre, share / (1 - share) / np.abs(z.centre), z.flaws)


def _log(z: Disc) -> Disc:
    return _rounded(np.log(z.centre), -np.log(1 - _share(z)) + _SLACK, z.flaws)


def _power(z: Disc, p: Disc) -> Disc:
    if np.ndim(p.centre) or np.ndim(p.radius) or p.radius or p.centre % 1 or abs(p.centre) > 64:
        return _exp(_product(p, _log(z)))
    n = int(p.centre)
    # For n = 0 the base is read all the same, in case it has no value.
    one = _sum(_product(z, Disc(0.0, 0.0)), Disc(1.0, 0.0))
    return reduce(_product, [z if n > 0 else _inverse(z)] * abs(n)) if n else one


def _growth(n: int, k: Disc, z: Disc) -> Disc:
    # The ratio is a mixture of exponentials, so all its derivatives are positive.
    w = _product(k, z)
    far = w.centre + w.radius + (np.abs(w.centre) + w.radius) * _SLACK
    centre, most = functions.ratio(n, w.centre)[0], functions.ratio(n, far)[1]
    return reduce(_product, [z] * n, _rounded(centre, most - centre, w.flaws))


class Discs:
    """Discs for some symbols of a scope, around their intervals in it."""

    def __init__(self, real: Scope, values: Mapping[sp.Symbol, Disc]) -> None:
        self.real, self.values = real, values
        self._found: dict[sp.Expr, Disc] = dict(values)

    def __call__(self, node: sp.Expr) -> Disc:
        if node not in self._found:
            is_real = free(node).isdisjoint(self.values)
            self._found[node] = covering(self.real(node)) if is_real else self._compute(node)
        return self._found[node]

    def _compute(self, node: sp.Expr) -> Disc:
        if isinstance(node, Switch):
            return self._switch(*node.args)
        if isinstance(node, Int):
            return _FAILED if measure(node.args[0])[0] is not None else self._integral(*node.args)
        args = [self(arg) for arg in node.args]
        if node.is_Add or node.is_Mul:
            return reduce(_sum if node.is_Add else _product, args)
        if node.is_Pow:
            return _power(*args)
        if isinstance(node, Growth):
            return _growth(int(node.args[0]), *args[1:])
        if isinstance(node, Primitive):
            q, z = args
            raised = _product(_power(z, q), _inverse(q))
            return _where((q.centre == 0) & (q.radius == 0), _log(z), raised)
        if isinstance(node, Held | Curve):
            return args[0]
        if isinstance(node, sp.exp | sp.log):
            return (_exp if isinstance(node, sp.exp) else _log)(args[0])
        if isinstance(node, sp.sin | sp.cos):
            centre, radius, flaws = args[0]
            wave = np.sin if isinstance(node, sp.sin) else np.cos
            return _rounded(wave(centre), np.expm1(radius) + _SLACK, flaws)
        if isinstance(node, sp.erf | sp.erfc):
            centre, radius, flaws = args[0]
            middle = covering(getattr(functions, type(node).__name__)(exact(centre)))
            return _sum(middle, _rounded(0.0, 1.2 * radius * np.exp(radius**2), flaws))
        return _FAILED

    def _switch(self, test: sp.Expr, first: sp.Expr, second: sp.Expr) -> Disc:
        guard = self.real(test)
        below, above = guard.hi < 0, guard.lo >= 0
        if np.all(below) or np.all(above):
            found = self(first if np.all(below) else second)
        else:
            # A guard that the discs do not move picks one analytic branch or the other.
            still = free(test).isdisjoint(self.values)
            either = _hull(self(first), self(second)) if still else _FAILED
            found = _where(below, self(first), _where(above, self(second), either))
        return found._replace(flaws=found.flaws | guard.flaws & (DOMAIN - EMPTY))

    def _integral(self, f: sp.Expr, u: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> Disc:
        """Along the real axis between the limits' centres, and from there to each limit."""
        outer = {x: disc for x, disc in self.values.items() if x != u}
        ends, legs = [], []
        for limit in (lo, hi):
            span = self.real(limit)
            if not free(limit).isdisjoint(self.values):
                disc = self(limit)
                span = span.hull(exact(disc.centre))
                along = Discs(self.real.inner(u, span, ...), outer | {u: disc})(f)
                legs.append(_product(Disc(0.0, disc.radius), along))
                span = exact(disc.centre)
            ends.append(span)
        step = (ends[1] - ends[0]) * _fraction(1)
        for i in range(_PATH_PANELS):
            shares = _fraction(i).hull(_fraction(i + 1))
            span = ends[0] * (exact(np.float64(1)) - shares) + ends[1] * shares
            whole = ends[0].hull(ends[1])
            along = Discs(self.real.inner(u, span.clipped(whole.lo, whole.hi), ...), outer)(f)
            legs.append(_product(covering(step), along))
        return reduce(_sum, legs)


def _fraction(i: int) -> Interval:
    return exact(np.float64(i / _PATH_PANELS))
