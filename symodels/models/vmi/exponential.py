"""Exponential demand, as a pure-birth chain.

Count the units in the order in which they arrive. The day on which the x-th one sells is a
Markov chain in x: it leaves day p at that day's rate, and is pushed on to day p + 1 where x
passes the supply received by day p. The chance of that push is the chance of a stock-out.
Nothing is divided by a difference of rates, so equal and nearly equal rates need no care.
Where stock spoils, a unit meets a later day's demand only by the share that is left of it, so
that day's rate is less by that share.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symodels.models.vmi.demand import Losses
from symodels.numeric.runtime import Array


@dataclass(frozen=True, eq=False)
class Exponential:
    """`Demand` in floats, or in mpmath's numbers given their `exp` and more Taylor `terms`.

    `mean` is what a stock-out loses, and `rates` how fast demand ends, from `DayStep.chain`.
    Inside, the plans run along the last axis, where NumPy is quickest.
    """

    mean: Array
    rates: Array
    kept: Array | None = None
    exp: Callable[[Array], Array] = np.exp
    terms: int = 14

    @property
    def batch(self) -> int:
        return 400_000 // (self.mean.shape[1] + 1) ** 3 + 200

    def losses(self, items: Array, first: int, supply: Array, weights: Array | None) -> Losses:
        size, days = supply.shape
        mean = self.mean[items, first : first + days]
        rates = np.ascontiguousarray(self.rates[items, first : first + days].T)
        kept = None if self.kept is None else self.kept[items, first : first + days].T
        moves = []
        for p in range(days):
            felt = rates[p:]
            if kept is not None:
                felt = np.vstack([felt[:1], felt[1:] * np.cumprod(kept[p:-1], axis=0)])
            moves.append(self._transitions(felt, supply[:, p]))
        state = np.zeros_like(rates)
        state[0] = 1
        states = []
        for move in moves:
            states.append(np.einsum("ib,ijb->jb", state, move))
            state = states[-1][1:].copy()
            state[:1] += states[-1][0]
        chance = np.array([state[0] for state in states]).T
        # Demand has no memory, so a stock-out loses a whole day's mean.
        if weights is None:
            return Losses(chance * mean, chance)

        # By the state at the end of day p's supply: the slope in that supply, then its own
        # slopes in the supplies of days p, p + 1, ...
        gradient, hessian = np.empty_like(rates), np.empty((days, days, size), rates.dtype)
        later = np.zeros((0, 1, size), rates.dtype)
        for p in reversed(range(days)):
            slopes = np.zeros((days - p, days - p + 1, size), rates.dtype)
            slopes[0, 0], slopes[1:, 0] = -weights[:, p], later[:, 0]
            slopes[0, 1] = rates[p] * weights[:, p]
            if len(later):
                slopes[0, 1] += rates[p] * later[0, 0]
                slopes[1:, 1], slopes[1:, 2:] = later[:, 1], later[:, 1:]
                if kept is not None:
                    slopes[1:, 1] *= kept[p]
            expected = np.einsum("ib,ikb->kb", states[p], slopes)
            gradient[p], hessian[p, p:], hessian[p:, p] = expected[0], expected[1:], expected[1:]
            if p:
                later = _product(moves[p], slopes)
                if kept is not None:
                    later *= kept[p - 1]
        return Losses(chance * mean, chance, gradient.T, hessian.transpose(2, 0, 1))

    def _transitions(self, rates: Array, units: Array) -> Array:
        """The exponential of the bidiagonal generator over so many units, for each plan."""
        n = len(rates)
        result = np.zeros((n, n, len(units)), rates.dtype)
        result[range(n), range(n)] = 1
        some = np.flatnonzero(units > 0)
        if not len(some):
            return result
        lengths = rates.take(some, axis=1) * units[some]
        squarings = max(0, math.frexp(float(lengths.max()))[1] + 2) if n > 1 else 0
        lengths = lengths / 2.0**squarings
        power = result.take(some, axis=2)
        for k in range(self.terms * (n > 1), 0, -1):
            power[:-1] -= power[1:]
            power *= (lengths / -k)[:, None]
            power.reshape(n * n, -1)[:: n + 1] += 1
        for k in range(squarings + 1):
            power = _product(power, power) if k else power
            # Squaring a diagonal near 1 would lose a slow day's rate beside a fast one's.
            power[range(n), range(n)] = self.exp(-lengths * 2.0**k)
        result[:, :, some] = power
        return result


def _product(left: Array, right: Array) -> Array:
    """Matrix products, with the plans along the last axis."""
    if len(left) < 8:
        return np.einsum("ijb,jkb->ikb", left, right)
    a, b = (np.ascontiguousarray(matrix.transpose(2, 0, 1)) for matrix in (left, right))
    return (a @ b).transpose(1, 2, 0)
