"""Arrays of intervals whose arithmetic rounds outwards. Call it with NumPy's warnings off."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

#: At least a unit in the last place of any double, relative to it.
ULP = 2.0**-52
#: What is smaller than `TINY` may have underflowed, and what is beyond `HUGE` may have overflowed.
TINY, HUGE = 1e-280, 1e280

#: The flaws of an enclosure, as bits. Its ends hold wherever the expression is defined.
#: `UNDEFINED`: somewhere it may not be. `EDGE`: likewise, but only beyond a plane, so that it is
#: defined between any two points where it is. `OPEN`: likewise, but only where a positive symbol
#: is 0. `EMPTY`: it is defined nowhere. `JUMP`: it may not be continuous.
UNDEFINED, EDGE, OPEN, EMPTY, JUMP = 1, 2, 4, 8, 16
DOMAIN = UNDEFINED | EDGE | OPEN | EMPTY


class Interval:
    """Ends that broadcast together, and their flaws.

    No end is NaN, `lo` is never +inf and `hi` never -inf. Exact numbers have ``lo is hi``.
    """

    __slots__ = ("flaws", "hi", "lo")

    def __init__(self, lo: Any, hi: Any, flaws: Any = 0) -> None:
        self.lo, self.hi, self.flaws = lo, hi, flaws

    def __repr__(self) -> str:
        return f"Interval({self.lo}, {self.hi}, {self.flaws})"

    def __getitem__(self, index: Any) -> Interval:
        """Some of the items. Scalars hold for every item."""
        lo, hi, flaws = self.lo, self.hi, self.flaws
        first = lo[index] if getattr(lo, "ndim", 0) else lo
        last = first if hi is lo else hi[index] if getattr(hi, "ndim", 0) else hi
        return Interval(first, last, flaws[index] if getattr(flaws, "ndim", 0) else flaws)

    def __neg__(self) -> Interval:
        lo = -self.hi
        return Interval(lo, lo if self.lo is self.hi else -self.lo, self.flaws)

    def __add__(self, other: Interval) -> Interval:
        lo, flaws = self.lo + other.lo, self.flaws | other.flaws
        if self.lo is not self.hi or other.lo is not other.hi:
            return outward(lo, self.hi + other.hi, flaws)
        # Knuth's two-sum. An exponent such as b - 1 has to stay a whole number if it is one.
        part = lo - self.lo
        error = (self.lo - (lo - part)) + (other.lo - part)
        return outward(lo, lo, flaws) if np.any(error) else Interval(lo, lo, flaws)

    def __sub__(self, other: Interval) -> Interval:
        return self + -other

    def __mul__(self, other: Interval) -> Interval:
        a, b = (other, self) if isinstance(other.lo, float) else (self, other)
        if isinstance(a.lo, float) and isinstance(a.hi, float) and (a.lo > 0 or a.hi < 0):
            a, b = (a, b) if a.lo > 0 else (-a, -b)
            lo, hi = a.lo * b.lo, a.hi * b.hi
            if a.lo is not a.hi:
                lo, hi = np.fmin(lo, a.hi * b.lo), np.fmax(hi, a.lo * b.hi)
        else:
            # 0 times an infinite end is NaN, and another of the products then stands for it.
            p, q, r, s = a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi
            lo, hi = np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))
        below, above = np.abs(lo), np.abs(hi)
        if not np.minimum(below, above).min(initial=1.0) >= TINY:
            zero = ((a.lo == 0) & (a.hi == 0)) | ((b.lo == 0) & (b.hi == 0))
            plus = zero | ((a.lo >= 0) & (b.lo >= 0)) | ((a.hi <= 0) & (b.hi <= 0))
            minus = zero | ((a.lo >= 0) & (b.hi <= 0)) | ((a.hi <= 0) & (b.lo >= 0))
            lo = np.where(below >= TINY, lo, np.where(plus, 0.0, -2 * TINY))
            hi = np.where(above >= TINY, hi, np.where(minus, 0.0, 2 * TINY))
            return outward(lo, hi, a.flaws | b.flaws)
        lo, hi = np.fmin(lo - below * ULP, HUGE), np.fmax(hi + above * ULP, -HUGE)
        return Interval(lo, hi, a.flaws | b.flaws)

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.lo, self.hi)

    def ball(self) -> tuple[Any, Any]:
        """A centre and a radius that cover it; the radius is not finite if an end is not."""
        centre = self.lo / 2 + self.hi / 2
        return centre, np.maximum(self.hi - centre, centre - self.lo) * (1 + 2 * ULP)

    def hull(self, other: Interval) -> Interval:
        flaws = self.flaws | other.flaws
        return Interval(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi), flaws)

    def clipped(self, lo: Any = -np.inf, hi: Any = np.inf) -> Interval:
        """The part between two numbers, or the nearer of them if there is none."""
        ends = (np.minimum(np.maximum(end, lo), hi) for end in (self.lo, self.hi))
        return Interval(next(ends), next(ends), self.flaws)

    def flawed(self, flaws: Any) -> Interval:
        return Interval(self.lo, self.hi, self.flaws | flaws)


def exact(value: Any) -> Interval:
    """Doubles, as they are."""
    return Interval(value, value)


ZERO, ONE = exact(np.float64(0)), exact(np.float64(1))
UNKNOWN = Interval(np.float64(-np.inf), np.float64(np.inf), UNDEFINED)


def around(value: Fraction) -> Interval:
    """The doubles on either side of a fraction."""
    if abs(value) > HUGE:
        beyond = Interval(np.float64(HUGE), np.float64(np.inf))
        return beyond if value > 0 else -beyond
    near = float(value)
    if near == value:
        return exact(np.float64(near))
    other = math.nextafter(near, math.inf if near < value else -math.inf)
    return Interval(np.float64(min(near, other)), np.float64(max(near, other)))


def outward(lo: Any, hi: Any, flaws: Any = 0, error: float = ULP) -> Interval:
    """Ends that were computed with a relative error, moved apart by it. 0 stays where it is."""
    return Interval(
        np.fmin(lo - np.abs(lo) * error, HUGE), np.fmax(hi + np.abs(hi) * error, -HUGE), flaws
    )


def where(test: Any, chosen: Interval, otherwise: Interval) -> Interval:
    flaws = chosen.flaws
    if not (isinstance(flaws, int) and flaws is otherwise.flaws):
        flaws = np.where(test, flaws, otherwise.flaws)
    lo, hi = np.where(test, chosen.lo, otherwise.lo), np.where(test, chosen.hi, otherwise.hi)
    return Interval(lo, hi, flaws)


def marked(test: Any, flaw: Any) -> Any:
    """A flaw for the items that pass a test."""
    return test * flaw if np.any(test) else 0


def spread(x: Interval, shape: Any) -> Interval:
    """The interval with arrays of a shape for its ends and its flaws."""
    lo, hi, flaws = (np.broadcast_to(part, shape) for part in (x.lo, x.hi, x.flaws))
    return Interval(lo, hi, flaws)


def totals(terms: Interval, owners: Any, size: int) -> Interval:
    """The sum of the terms that belong to each of `size` owners."""
    error = np.bincount(owners, minlength=size) * ULP

    def least(ends: Any) -> Any:
        ends = np.broadcast_to(np.minimum(ends, HUGE), owners.shape)
        return np.bincount(owners, ends, size) - error * np.bincount(owners, np.abs(ends), size)

    lo, hi = least(terms.lo), -least(-terms.hi)
    flaws: Any = 0
    if np.any(terms.flaws):
        flaws = np.zeros(size, np.int64)
        np.bitwise_or.at(flaws, owners, terms.flaws)
    return outward(np.fmax(lo, -np.inf), np.fmin(hi, np.inf), flaws)
