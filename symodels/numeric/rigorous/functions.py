"""Functions of intervals. Where one takes a `flaw`, that marks the items that leave its domain."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from symodels.numeric.rigorous.intervals import (
    EDGE,
    EMPTY,
    ONE,
    TINY,
    ULP,
    UNDEFINED,
    UNKNOWN,
    Interval,
    around,
    exact,
    marked,
    outward,
    where,
)

#: The relative error that is assumed of NumPy's exp, expm1, log and power and of `math.erfc`, and
#: the absolute error of sin and cos: 64 units in the last place, where libraries aim at 1 to 4.
LIBRARY_ERROR = 2.0**-46
#: A lower bound this large can still be multiplied without overflow.
_LARGE = 1e100

PI = outward(np.float64(math.pi), np.float64(math.pi))
_erfc = np.vectorize(math.erfc, otypes=[float])


def _positive(lo: Any, hi: Any, flaws: Any, error: float = LIBRARY_ERROR) -> Interval:
    """Computed values that are not negative, and may have underflowed."""
    lo = np.minimum(np.maximum(lo * (1 - error) - TINY, 0.0), _LARGE)
    return Interval(lo, hi * (1 + error) + TINY, flaws)


def exp(x: Interval) -> Interval:
    return _positive(np.exp(x.lo), np.exp(x.hi), x.flaws)


def log(x: Interval, flaw: int = UNDEFINED) -> Interval:
    flaws = x.flaws | marked(x.lo <= 0, flaw) | marked(x.hi <= 0, EMPTY | UNDEFINED)
    lo, hi = np.log(np.maximum(x.lo, 0.0)), np.log(np.maximum(x.hi, TINY))
    return outward(lo, hi, flaws, LIBRARY_ERROR)


def inverse(x: Interval, flaw: int = UNDEFINED) -> Interval:
    # 1/HUGE is far from underflow, and 1/inf is a true bound.
    lo, hi = np.divide(1.0, x.hi), np.divide(1.0, x.lo)
    pole = (x.lo <= 0) & (x.hi >= 0)
    if not np.any(pole):
        return outward(lo, hi, x.flaws, 8 * ULP)
    lo = np.where(pole & ((x.lo < 0) | (x.hi == 0)), -np.inf, lo)
    hi = np.where(pole & ((x.hi > 0) | (x.lo == 0)), np.inf, hi)
    empty = marked((x.lo == 0) & (x.hi == 0), EMPTY | UNDEFINED)
    return outward(lo, hi, x.flaws | pole * flaw | empty, 8 * ULP)


def _raised(lo: Any, hi: Any, n: Any, flaws: Any) -> Interval:
    """A positive power of numbers that are not negative."""
    found = _positive(np.power(lo, n), np.power(hi, n), flaws)
    return Interval(found.lo, np.where(hi == 0, 0.0, found.hi), flaws)


def whole_power(x: Interval, n: int, flaw: int = UNDEFINED) -> Interval:
    if n < 0:
        return whole_power(inverse(x, flaw), -n)
    if n < 2:
        return x if n else ONE.flawed(x.flaws)
    if n % 2 and np.any(x.lo < 0):
        left, right = (_raised(np.abs(end), np.abs(end), float(n), 0) for end in (x.lo, x.hi))
        lo, hi = np.where(x.lo < 0, -left.hi, left.lo), np.where(x.hi < 0, -right.lo, right.hi)
        return Interval(lo, hi, x.flaws)
    return _raised(np.maximum(np.maximum(x.lo, -x.hi), 0.0), x.magnitude, float(n), x.flaws)


def power(x: Interval, p: Interval, flaw: int = UNDEFINED) -> Interval:
    """Any real power. That of a negative number is defined only if `p` is whole."""
    if p.lo is p.hi and np.ndim(p.lo) == 0 and p.lo == np.round(p.lo):
        return whole_power(x, int(p.lo), UNDEFINED if flaw == EDGE else flaw).flawed(p.flaws)
    base = x.clipped(0.0)
    ends = [
        np.power(np.abs(u), v) for u in (base.lo, base.hi) for v in (p.lo, p.hi)[p.lo is p.hi :]
    ]
    found = _positive(reduce(np.minimum, ends), reduce(np.maximum, ends), x.flaws | p.flaws)
    if np.all(x.lo > 0):
        return found
    found.hi = np.where((x.hi <= 0) & (p.lo > 0), 0.0, found.hi)
    some_whole = np.floor(p.hi) >= p.lo
    outside = (x.lo < 0) | ((x.lo == 0) & (p.lo <= 0))
    empty = (x.hi < 0) | ((x.hi == 0) & (p.hi < 0))
    found = found.flawed(marked(outside, flaw) | marked(empty, EMPTY | UNDEFINED))
    found = where(some_whole & (x.lo < 0), UNKNOWN, found)
    whole = some_whole & (p.lo == p.hi) & (x.lo <= 0)
    for n in np.unique(np.broadcast_to(p.lo, np.shape(whole))[whole])[:8]:
        found = where(whole & (p.lo == n), whole_power(x, int(n)).flawed(p.flaws), found)
    return found


def cos(x: Interval) -> Interval:
    return _wave(x, np.cos, 0.0)


def sin(x: Interval) -> Interval:
    return _wave(x, np.sin, 0.25)


def _wave(x: Interval, function: Any, crest: float) -> Interval:
    """A function of period 2 pi that is 1 after the share `crest` of it."""
    first, last = x.lo / (2 * math.pi), x.hi / (2 * math.pi)
    slack = 1e-14 * (1 + x.magnitude)

    def passes(share: float) -> Any:
        return ~(np.floor(last - share + slack) < first - share - slack)

    a, b = function(x.lo), function(x.hi)
    lo = np.where(passes(crest + 0.5), -1.0, np.fmax(np.minimum(a, b) - LIBRARY_ERROR, -1.0))
    hi = np.where(passes(crest), 1.0, np.fmin(np.maximum(a, b) + LIBRARY_ERROR, 1.0))
    return Interval(lo, hi, x.flaws)


def erfc(x: Interval) -> Interval:
    return _positive(_erfc(x.hi), _erfc(x.lo), x.flaws)


def erf(x: Interval) -> Interval:
    return ONE - erfc(x)


def floor(x: Interval) -> Interval:
    return Interval(np.floor(x.lo), np.floor(x.hi), x.flaws)


def growth(n: int, k: Interval, z: Interval) -> Interval:
    """``exp(k*z)`` integrated `n` times from 0. For positive `z` it rises with both."""
    if np.all(z.lo >= 0):
        return _growth(n, k, z)
    left = _growth(n, -k, (-z).clipped(0.0))
    left = -left if n % 2 else left
    right = _growth(n, k, z.clipped(0.0))
    return where(z.lo >= 0, right, where(z.hi <= 0, left, left.hull(right)))


def _growth(n: int, k: Interval, z: Interval) -> Interval:
    least, most = (exact(k.lo) * exact(z.lo)).lo, (exact(k.hi) * exact(z.hi)).hi
    low, high = ratio(n, least)[0], ratio(n, most)[1]
    size = whole_power(z, n)
    found = _positive(np.fmax(size.lo * low, 0.0), size.hi * high, k.flaws | z.flaws, 2 * ULP)
    found.hi = np.where(z.hi == 0, 0.0, found.hi)
    if np.any(z.hi > _LARGE):
        # Without end, a fading exponential still has a finite integral.
        ceiling = whole_power(z, n - 1) * inverse(-k) * around(Fraction(1, math.factorial(n - 1)))
        found.hi = np.where(k.hi < 0, np.minimum(found.hi, ceiling.hi), found.hi)
    return found


def ratio(n: int, x: Any) -> tuple[Any, Any]:
    """Bounds on the sum of ``x**j/(j + n)!``, which is positive and rises with `x`."""
    y = np.minimum(np.maximum(x, -_LARGE), 200.0)
    small = np.abs(y) < (1 if n > 1 else 1e-17)
    value = error = np.zeros_like(y)
    if not np.all(small):
        value = np.expm1(y) / y
        error = value * (2 * LIBRARY_ERROR)
        for j in range(1, n):
            term = 1 / math.factorial(j)
            error = (error + 4 * ULP * (np.abs(value) + term)) / np.abs(y)
            value = (value - term) / y
    if np.any(small):
        series: Any = 0.0
        for j in range(n + 17 * (n > 1), n - 1, -1):
            series = series * y + 1 / math.factorial(j)
        # The terms add up to less than 2/n! in size, and each is rounded at most 37 times.
        value = np.where(small, series, value)
        error = np.where(small, 64 * ULP / math.factorial(n), error)
    lo = np.where(x < y, 0.0, np.maximum(value - 2 * error, 0.0))
    return lo, np.where(x > y, np.inf, value + 2 * error)
