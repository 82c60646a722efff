"""One day's gamma or normal demand: the derived functions, and what the mesh must resolve."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from symodels.models.vmi.step import DayStep
from symodels.numeric import precise
from symodels.numeric.runtime import Array

#: The chance beyond either end of a law's `support`.
_TAIL = 1e-18


class Law:
    """A day's demand, less a `shift` and cut at zero: its derived functions, and its extent.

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

    skew = hidden = shift = 0.0
    dispersion: float
    detail: float
    support: tuple[float, float]

    def __init__(self, step: DayStep, distribution: str, centre: float, sd: float) -> None:
        self.sd, self._values = sd, {"mu": centre, "sigma": sd}
        self._tables, (peak, self._shape) = step.tables(distribution), step.density(distribution)
        with precise.working(25):
            self._peak = float(precise.evaluate(peak, self._values))
        self.mean = float(self.losses(np.zeros(1))[0, 0])

    def density(self, z: Array) -> Array:
        z, centre = z + self.shift, self._values["mu"]
        where = {"ratio": z / centre, "beyond": (z - centre) / centre}
        return self._peak * self._shape.plain(self._values | where)[0]

    def losses(self, z: Array) -> Array:
        """The expected lost sales at each stock, and the chance of losing any."""
        return self._tables(self._values | {"z": z + self.shift})


class Gamma(Law):
    """The shift keeps the density finite at 0, where it has a pole if the sd exceeds the mean."""

    def __init__(self, step: DayStep, mean: float, sd: float) -> None:
        super().__init__(step, "gamma", mean, sd)
        shape, scale, self.shift = (mean / sd) ** 2, sd * (sd / mean), 1e-13 * mean
        self.dispersion = self.skew = scale
        low = scale * special.gammaincinv(shape, [_TAIL, 1e-8])
        self.support = low[0] - self.shift, scale * special.gammainccinv(shape, _TAIL)
        self.detail = min(max(self.shift, low[1]), sd)
        self.hidden = 1 - self.losses(np.zeros(1))[1, 0]


class Normal(Law):
    def __init__(self, step: DayStep, centre: float, sd: float) -> None:
        super().__init__(step, "normal", centre, sd)
        self.detail, self.dispersion = sd, sd * sd / (centre + 3 * sd)
        self.support = centre - 9 * sd, centre + 9 * sd


class Extent(NamedTuple):
    """What a mesh must know of a day's demand, in the units of that day or of an earlier one."""

    mean: float
    sd: float
    skew: float
    dispersion: float

    @classmethod
    def of(cls, law: Law, share: float = 1.0) -> Extent:
        """In the units of which `share` lasts until the law's day."""
        return cls(*(getattr(law, name) / share for name in cls._fields))


def reach(laws: list[Extent], nats: float) -> float:
    """A total of these demands that is passed with a chance below exp(-nats), by Bernstein."""
    spread = math.sqrt(2 * nats * sum(law.sd**2 for law in laws))
    return sum(law.mean for law in laws) + spread + nats * max(law.skew for law in laws)
