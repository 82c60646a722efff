"""One day's gamma or normal demand: its density, its tail and its expected excess."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from symodels.numeric.runtime import Array

#: The chance beyond either end of a law's `support`.
_TAIL = 1e-18


class Gamma:
    """Gamma demand, less a `shift` of 1e-13 of its mean and cut at zero.

    The shift keeps the density finite at 0, where it has a pole if the sd exceeds the mean.

    Attributes
    ----------
    dispersion : float
        About the variance that a unit of this demand brings with it.
    skew : float
        The scale of the exponential tail.
    detail : float
        The distance from 0 within which the law has no features that matter.
    hidden : float
        The chance of a demand that the shift turns into none.
    """

    def __init__(self, mean: float, sd: float) -> None:
        self.mean, self.sd, self.shift = mean, sd, 1e-13 * mean
        self.shape, self.scale = (mean / sd) ** 2, sd * (sd / mean)
        self.dispersion = self.skew = self.scale
        low = self.scale * special.gammaincinv(self.shape, [_TAIL, 1e-8])
        self.support = low[0] - self.shift, self.scale * special.gammainccinv(self.shape, _TAIL)
        self.detail = min(max(self.shift, low[1]), sd)
        self.hidden = special.gammainc(self.shape, self.shift / self.scale)

    def density(self, z: Array) -> Array:
        ratio, k = (z + self.shift) / self.mean, self.shape
        # Stirling's series, since the plain difference cancels for a large shape.
        if k > 100:
            front = math.log(k / math.tau) / 2 - 1 / (12 * k) + 1 / (360 * k**3) - 1 / (1260 * k**5)
        else:
            front = k * math.log(k) - k - math.lgamma(k)
        return np.exp(front + (k - 1) * np.log(ratio) - k * (ratio - 1)) / self.mean

    def tail(self, z: Array) -> Array:
        return special.gammaincc(self.shape, (z + self.shift) / self.scale)

    def excess(self, z: Array) -> Array:
        z = z + self.shift
        above = special.gammaincc(self.shape + 1, z / self.scale)
        return self.mean * above - z * special.gammaincc(self.shape, z / self.scale)


class Normal:
    """Normal demand, where a draw below zero is no demand. The attributes are `Gamma`'s."""

    skew = hidden = 0.0

    def __init__(self, centre: float, sd: float) -> None:
        self.centre, self.sd, self.detail = centre, sd, sd
        self.mean = float(self.excess(np.zeros(1))[0])
        self.dispersion = sd * sd / (centre + 3 * sd)
        self.support = centre - 9 * sd, centre + 9 * sd

    def density(self, z: Array) -> Array:
        return np.exp(-(((z - self.centre) / self.sd) ** 2) / 2) / (self.sd * math.sqrt(math.tau))

    def tail(self, z: Array) -> Array:
        return special.ndtr((self.centre - z) / self.sd)

    def excess(self, z: Array) -> Array:
        return self.sd**2 * self.density(z) + (self.centre - z) * self.tail(z)


Law = Gamma | Normal


def reach(laws: list[Law], nats: float) -> float:
    """A total of these demands that is passed with a chance below exp(-nats), by Bernstein."""
    spread = math.sqrt(2 * nats * sum(law.sd**2 for law in laws))
    return sum(law.mean for law in laws) + spread + nats * max(law.skew for law in laws)
