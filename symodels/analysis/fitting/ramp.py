"""The least-squares ramp through rates that were each observed over an interval."""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, Context
from itertools import product
from typing import NamedTuple

import numpy as np

from symodels.files.tables import Array

LINEAR, EXPONENTIAL = "linear", "exponential"

#: The depths tried for a flank: the share of the plateau that a linear one loses by its far
#: end, or the logarithm of the factor by which an exponential one falls.
_DEPTHS = {LINEAR: np.linspace(0, 1, 11), EXPONENTIAL: np.geomspace(0.15, 25, 15)}
_BREAKPOINTS = 73
_GRID_ROWS = 400
_STARTS = 5


class Rates(NamedTuple):
    """Mean rates over the intervals from `lo` to `hi`, which ascend."""

    lo: Array
    hi: Array
    rate: Array
    weight: Array


@dataclass(frozen=True)
class Ramp:
    """A plateau at `level` from `mu` to `gamma`. A flank's steepness is relative to the level."""

    level: float
    mu: float
    gamma: float
    rise: str
    fall: str
    up: float
    down: float

    def __call__(self, t: Array) -> Array:
        before, after = np.maximum(self.mu - t, 0), np.maximum(t - self.gamma, 0)
        return (
            self.level * _flank(self.rise, self.up * before) * _flank(self.fall, self.down * after)
        )

    def mean(self, lo: Array, hi: Array) -> Array:
        """The exact mean over each interval."""
        rise = _area(self.rise, self.up, self.mu - hi, self.mu - lo)
        fall = _area(self.fall, self.down, lo - self.gamma, hi - self.gamma)
        plateau = np.clip(hi, self.mu, self.gamma) - np.clip(lo, self.mu, self.gamma)
        return self.level * (rise + plateau + fall) / (hi - lo)

    def rounded(self, horizon: float) -> Ramp:
        """With the six digits that `formula` shows, and still nowhere negative up to `horizon`."""
        level, mu = _short(self.level), _short(self.mu)
        gamma = horizon if self.gamma >= horizon else min(_short(self.gamma), horizon)

        def steepness(kind: str, value: float, length: float) -> float:
            if kind == EXPONENTIAL or not value:
                return _short(value)
            limit = _short(level / length * (1 - 1e-9), ROUND_DOWN)
            return min(_short(value * level), limit) / level

        mu = horizon if self.mu >= horizon else min(mu, gamma)
        up = steepness(self.rise, self.up * (mu > 0), mu)
        down = steepness(self.fall, self.down * (gamma < horizon), horizon - gamma)
        return Ramp(level, mu, gamma, self.rise, self.fall, up, down)

    @property
    def formula(self) -> str:
        """Both flanks are written from the plateau, so that rounding leaves no jump."""

        def flank(kind: str, steepness: float, sign: str, corner: float) -> str:
            level, time = f"{self.level:.12g}", f"(t - {corner:.12g})" if corner else "t"
            if not steepness:
                return level
            if kind == LINEAR:
                return f"{level} {sign} {steepness * self.level:.12g}*{time}"
            return f"{level}*exp({sign.strip('+')}{steepness:.12g}*{time})"

        rise = flank(self.rise, self.up, "+", self.mu)
        fall = flank(self.fall, self.down, "-", self.gamma)
        return f"ramp({rise}, {self.mu:.12g}, {self.gamma:.12g}, {fall})"


def _short(value: float, rounding: str = ROUND_HALF_EVEN) -> float:
    return float(Context(6, rounding).create_decimal_from_float(float(value)))


def _flank(kind: str, fallen: Array) -> Array:
    return 1 - fallen if kind == LINEAR else np.exp(-fallen)


def _area(kind: str, steepness: float, near: Array, far: Array) -> Array:
    """The integral of a flank between two distances from the plateau."""
    from scipy.special import exprel

    near, far = np.maximum(near, 0), np.maximum(far, 0)
    if kind == LINEAR:
        return (far - near) * (1 - steepness * (near + far) / 2)
    return (far - near) * np.exp(-steepness * near) * exprel(-steepness * (far - near))


def best_ramp(data: Rates, horizon: float) -> Ramp:
    """Search a grid of all breakpoints and flanks, and polish its best few local optima."""
    size = float(np.abs(data.rate).max())
    scaled = Rates(
        data.lo / horizon, data.hi / horizon, data.rate / size, data.weight / data.weight.sum()
    )
    coarse, least, best = _pooled(scaled), np.inf, None
    for rise, fall in product((LINEAR, EXPONENTIAL), repeat=2):
        for start in _starts(coarse, rise, fall):
            error, ramp = _polished(scaled, rise, fall, start)
            if error < least * (1 - 1e-7) - 1e-16:  # a tie goes to the linear flank
                least, best = error, ramp
    assert best
    # A flank too short or too flat to show in any row is none.
    width = float(np.min(scaled.hi - scaled.lo)) / 100
    has_rise = best.mu > width and best.up * best.mu > 1e-4
    has_fall = 1 - best.gamma > width and best.down * (1 - best.gamma) > 1e-4
    mu, gamma = (
        0.0 if corner < width else horizon if corner > 1 - width else corner * horizon
        for corner in (best.mu * has_rise, best.gamma if has_fall else 1)
    )
    up, down = best.up / horizon * has_rise, best.down / horizon * has_fall
    ramp = Ramp(1.0, mu, gamma, best.rise, best.fall, up, down)
    shape = ramp.mean(data.lo, data.hi)
    return replace(ramp, level=float((data.weight * shape) @ data.rate / (data.weight @ shape**2)))


def _pooled(data: Rates) -> Rates:
    """Neighbouring rows as one, so that the grid's work does not grow with the data."""
    firsts = np.arange(0, len(data.lo), -(-len(data.lo) // _GRID_ROWS))
    weight, total = (np.add.reduceat(v, firsts) for v in (data.weight, data.weight * data.rate))
    rate = total / np.where(weight > 0, weight, 1)
    return Rates(data.lo[firsts], np.maximum.reduceat(data.hi, firsts), rate, weight)


def _starts(data: Rates, rise: str, fall: str) -> list[Array]:
    """The grid's best local optima, each as mu, gamma and the two depths.

    For a shape s, the best level leaves the squared error sum(y y) - sum(s y)^2 / sum(s s).
    Each sum is its value for s = 1, plus one change for the rise and one for the fall.
    """
    from scipy.ndimage import maximum_filter

    t, corners = (data.lo + data.hi) / 2, np.linspace(0, 1, _BREAKPOINTS)

    def changes(kind: str, distance: Array, length: Array) -> tuple[Array, Array]:
        share = distance.clip(0) / np.maximum(length, 1e-12)[:, None]
        shape = _flank(kind, share[:, None, :] * _DEPTHS[kind][:, None])
        return (shape - 1) @ (data.weight * data.rate), (shape**2 - 1) @ data.weight

    left = changes(rise, corners[:, None] - t, corners)
    right = changes(fall, t - corners[:, None], 1 - corners)
    i, j = np.triu_indices(_BREAKPOINTS)
    cross, square = (
        (whole + a[i][:, :, None] + b[j][:, None, :]).reshape(len(i), -1)
        for whole, a, b in zip((data.weight @ data.rate, 1.0), left, right, strict=True)
    )
    gains = cross.clip(0) ** 2 / np.maximum(square, 1e-12)
    surface = np.full((_BREAKPOINTS, _BREAKPOINTS), -1.0)
    surface[i, j] = gain = gains.max(axis=1)
    peaks = np.flatnonzero(gain == maximum_filter(surface, 3)[i, j])
    starts = []
    for k in peaks[np.argsort(-gain[peaks], kind="stable")][:_STARTS]:
        up, down = divmod(int(gains[k].argmax()), len(_DEPTHS[fall]))
        starts.append(
            np.array([corners[i[k]], corners[j[k]], _DEPTHS[rise][up], _DEPTHS[fall][down]])
        )
    return starts


def _polished(data: Rates, rise: str, fall: str, start: Array) -> tuple[float, Ramp]:
    from scipy.optimize import least_squares

    root = np.sqrt(data.weight)

    def fitted(x: Array) -> tuple[Ramp, Array]:
        mu, gamma = sorted(x[:2])
        flanks = (rise, fall, x[2] / max(mu, 1e-12), x[3] / max(1 - gamma, 1e-12))
        shape = root * Ramp(1.0, mu, gamma, *flanks).mean(data.lo, data.hi)
        level = max(shape @ (root * data.rate), 0.0) / max(shape @ shape, 1e-300)
        return Ramp(level, mu, gamma, *flanks), level * shape - root * data.rate

    most = np.array([1, 1, _DEPTHS[rise][-1], _DEPTHS[fall][-1]])
    inside = np.clip(start + np.array([-1e-3, 1e-3, 0, 0]), 1e-3, most - 1e-3)
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda x: fitted(x)[1],
            inside,
            bounds=(0, most),
            xtol=1e-12,
            ftol=1e-10,
            gtol=1e-15,
            max_nfev=50,
        )
    return float(found.cost), fitted(found.x)[0]
