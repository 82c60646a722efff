"""Evaluation of the working form with mpmath, apart from the generated NumPy code."""

from __future__ import annotations

import operator
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.errors import InputError
from symodels.numeric.kernel import Kernel, set_apart
from symodels.numeric.rounding import Rounding
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.calculus import diff
from symodels.symbolic.gather import separated
from symodels.symbolic.nodes import (
    CACHE_SIZE,
    Comb,
    Curve,
    Growth,
    Held,
    Int,
    Primitive,
    Switch,
    corners,
    curves,
    free,
    measure,
    rough_powers,
)

MAX_DIGITS = 200
GUARD_DIGITS = 10
CAREFUL_DIGITS = 100

_Scope = dict[Any, Any]
_MESH = object()
_PRECISION = threading.RLock()


@contextmanager
def working(digits: int) -> Iterator[None]:
    """Compute with so many digits. mpmath has one precision for all threads, so they take turns."""
    with _PRECISION, mp.workdps(digits):
        yield


def _growth(n: Any, k: Any, z: Any) -> Any:
    return z**n * mp.hyp1f1(1, n + 1, k * z) / mp.factorial(n)


def _primitive(q: Any, z: Any) -> Any:
    return z**q / q if q else mp.log(z)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *terms: mp.fsum(terms),
    sp.Mul: lambda *factors: mp.fprod(factors),
    sp.Pow: operator.pow,
    Held: operator.pos,
    Curve: operator.pos,
    Growth: _growth,
    Primitive: _primitive,
    sp.ceiling: mp.ceil,
    sp.Mod: operator.mod,
    sp.LambertW: mp.lambertw,
    sp.lowergamma: lambda s, z: mp.gammainc(s, 0, z),
    sp.uppergamma: mp.gammainc,
}


def evaluate(expr: sp.Expr, values: Mapping[str, Any], mesh: Sequence[float] = ()) -> Any:
    """An expression's value at mpmath's current precision, given its symbols' values by name."""
    scope: _Scope = {name: mp.mpmathify(value) for name, value in values.items()}
    return _function(expr)({**scope, _MESH: [mp.mpf(float(point)) for point in mesh]})


@lru_cache(CACHE_SIZE)
def _function(expr: sp.Expr) -> Callable[[_Scope], Any]:
    if expr.is_Symbol:
        key = expr if expr.is_Dummy else expr.name
        return lambda scope: scope[key]
    if expr is sp.zoo:
        return lambda scope: mp.inf
    if not expr.args:
        return lambda scope: expr._to_mpmath(mp.mp.prec, allow_ints=False)  # noqa: SLF001
    if isinstance(expr, Int):
        return _integral(expr) if measure(expr.args[0])[0] is None else _sum(expr)
    args = [_function(arg) for arg in expr.args]
    if isinstance(expr, Switch):
        return lambda scope: args[1](scope) if args[0](scope) < 0 else args[2](scope)
    function = _FUNCTIONS.get(expr.func) or getattr(mp, expr.func.__name__.lower(), None)
    if function is None:
        raise InputError(f"{expr.func.__name__} cannot be evaluated to many digits.")
    return lambda scope: function(*(arg(scope) for arg in args))


def _crossings(curve: sp.Expr, x: sp.Symbol, a: Any, b: Any, scope: _Scope) -> list[Any]:
    def guard(point: Any) -> Any:
        return _function(curve)({**scope, x: point})

    grid = [(point, guard(point) < 0) for point in mp.linspace(a, b, 49)]
    cells = ((p, q) for (p, left), (q, right) in pairwise(grid) if left != right)
    return [mp.findroot(guard, cell, solver="anderson", verify=False) for cell in cells]


def _sum(expr: Int) -> Callable[[_Scope], Any]:
    f, x, lo, hi = expr.args
    weight, term = measure(f)
    assert weight is not None

    def value(scope: _Scope) -> Any:
        a, b = _function(lo)(scope), _function(hi)(scope)
        if isinstance(weight, Comb):
            return mp.fsum(_function(term)({**scope, x: i}) for i in mp.arange(a, b))
        points = [{**scope, x: point} for point in _crossings(weight.args[0], x, a, b, scope)]
        slope = _function(diff(weight.args[0], x))
        return mp.sign(b - a) * mp.fsum(_function(term)(at) / abs(slope(at)) for at in points)

    return value


def _integral(expr: Int) -> Callable[[_Scope], Any]:
    f, x, lo, hi = expr.args
    for sign, fixed, moving in ((1, lo, hi), (-1, hi, lo)):
        if moving.is_Dummy and moving not in free(fixed) and (terms := separated(f, x, moving)):
            parts = [(_function(sign * c), _running(g, x, fixed, moving)) for c, g in terms]
            return lambda scope: mp.fsum(c(scope) * g(scope) for c, g in parts)
    quadrature = _quadrature(f, x)
    return lambda scope: quadrature(scope, _function(lo)(scope), _function(hi)(scope), 0)


@lru_cache(CACHE_SIZE)
def _running(
    f: sp.Expr, x: sp.Symbol, fixed: sp.Expr, moving: sp.Symbol
) -> Callable[[_Scope], Any]:
    """An inner integral up to the outer variable, continued from the nearest point already done.

    That takes a few nodes for each outer node, where starting afresh takes hundreds.
    """
    quadrature, others = _quadrature(f, x), [*map(_function, free(f) - {x}), _function(fixed)]

    @lru_cache(4)
    def table(*key: Any) -> list[tuple[Any, Any]]:
        return [(key[-1], mp.mpf(0))]

    def value(scope: _Scope) -> Any:
        known = table(mp.mp.prec, *scope[_MESH], *(other(scope) for other in others))
        end = scope[moving]
        place = bisect_left(known, end, key=operator.itemgetter(0))
        if place < len(known) and known[place][0] == end:
            return known[place][1]
        start, total = known[place - 1 if end > others[-1](scope) else place]
        total += quadrature(scope, start, end, abs(total))
        known.insert(place, (end, total))
        return total

    return value


def _quadrature(f: sp.Expr, x: sp.Symbol) -> Callable[[_Scope, Any, Any, Any], Any]:
    """The integral from `a` to `b`, to the precision of a total that it will be added to."""
    integrand, cuts = _function(f), [_function(corner) for corner in corners(f, x)]
    curved, powers = curves(f, x), [_function(power) for power in rough_powers(f, x)]

    def value(scope: _Scope, a: Any, b: Any, total: Any) -> Any:
        if a == b:
            return mp.mpf(0)
        points = {*scope[_MESH], *(cut(scope) for cut in cuts)}
        points.update(*(_crossings(curve, x, a, b, scope) for curve in curved))
        inside = sorted((p for p in points if min(a, b) < p < max(a, b)), reverse=b < a)
        unit = [0, *((p - a) / (b - a) for p in inside), 1]

        def at(u: Any) -> Any:
            point = a + (b - a) * u
            return 0 if point in (a, b) else integrand({**scope, x: point})

        # mpmath's tolerance is absolute, so the integrand is brought to the order of 1.
        scale = max(total / abs(b - a), *(abs(at(mp.mpf(k) / 7)) for k in (1, 3, 6))) or 1

        def scaled(u: Any) -> Any:
            return at(u) / scale

        smooth = all(mp.isint(p) and p >= 0 for p in (power(scope) for power in powers))
        if smooth or total:
            found, error = mp.quad(
                scaled, unit, method="gauss-legendre", error=True, maxdegree=6 if smooth else 5
            )
            if error <= 100 * mp.eps:
                return scale * (b - a) * found
        return scale * (b - a) * mp.quad(scaled, unit)

    return value


class Careful:
    """A `Kernel` for closed forms that cancel, as ``(exp(x) - 1 - x)/x**2`` does at small `x`.

    Integrals are computed in floats as ever, and all that surrounds them in many digits.
    """

    def __init__(self, expressions: Sequence[sp.Expr]) -> None:
        self._stand_ins, self._outer = set_apart(expressions, lambda node: True)
        self._integrals = Kernel([*self._stand_ins])
        self._names = [symbol.name for symbol in free(sp.Tuple(*expressions))]

    @cached_property
    def _functions(self) -> list[Callable[[_Scope], Any]]:
        return [*map(_function, self._outer)]

    @cached_property
    def _rounding(self) -> Rounding:
        return Rounding(self._outer)

    @np.errstate(all="ignore")
    def in_floats(self, values: Mapping[str, Any], rule: Rule) -> tuple[Array, Array]:
        """The values at one point without the many digits, and bounds on what that loses."""
        integrals = self._integrals(values, rule) if self._stand_ins else ()
        return self._rounding(
            {**values, **dict(zip(self._stand_ins.values(), integrals, strict=True))}
        )

    def __call__(self, values: Mapping[str, Any], rule: Rule) -> Array:
        given = [*(values[name] for name in self._names), *self._integrals(values, rule)]
        columns, keys = np.broadcast_arrays(*given), [*self._names, *self._stand_ins.values()]
        result = np.empty((len(self._functions), *(columns[0].shape if given else ())))
        with working(CAREFUL_DIGITS):
            for index in np.ndindex(result.shape[1:]):
                scope = {k: mp.mpf(float(c[index])) for k, c in zip(keys, columns, strict=True)}
                result[:, *index] = [_real(function, scope) for function in self._functions]
        return result


def _real(function: Callable[[_Scope], Any], scope: _Scope) -> float:
    try:
        return float(function(scope))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def refine(
    residual: Callable[[list[Any]], Sequence[Any]],
    correction: Callable[[Array], Array],
    start: Sequence[Any],
    scale: float,
) -> list[Any] | None:
    """Sharpen a root to mpmath's precision less `GUARD_DIGITS`; None if it does not settle.

    `correction` solves with the Jacobian in floats. Each round then gains about ten digits
    for one precise evaluation of the residual.
    """
    x = [mp.mpf(value) for value in start]
    tolerance = scale * mp.mpf(10) ** (GUARD_DIGITS - 2 - mp.mp.dps)
    for _ in range(mp.mp.dps // 3 + 3):
        misses = residual(x)
        size = max(map(abs, misses), default=0)
        if size == 0:
            return x
        step = correction(np.array([float(miss / size) for miss in misses]))
        if not np.isfinite(step).all():
            return None
        x = [value - size * float(change) for value, change in zip(x, step, strict=True)]
        if size * float(np.abs(step).max()) < tolerance:
            return x
    return None
