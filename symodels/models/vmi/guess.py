"""Deliveries from which Newton's method starts."""

import numpy as np
from scipy.special import ndtri

from symodels.models.vmi.retailers import Retailers
from symodels.numeric.runtime import Array


def guess(r: Retailers, items: Array, means: Array, allowed: Array, first: int) -> Array:
    """Each visit brings the demand until the next, and tops up a newsvendor's safety stock."""
    span = items, slice(first, first + allowed.shape[1])
    mean, kept = means[span], r.kept[items]
    variance, stock = np.minimum(r.sd[span], mean) ** 2, r.stock[items] * (first == 0)
    h, s = r.unit[items], r.stockout[items]
    # Free stock-outs make nothing best, though what is sure to sell costs next to nothing.
    allowed = allowed & (s > 0)[:, None]
    plans = _lasting(mean, variance, allowed, stock[:, None], h[:, None], s[:, None])
    if (kept == 1).all():
        return plans
    spoiling = _spoiling(mean, variance, allowed, stock, h, s, kept)
    return np.where(kept[:, None] == 1, plans, spoiling)


def _safety(variance: Array, over: Array, under: Array) -> Array:
    return 0.7 * ndtri((under / (under + over)).clip(0.05, 1 - 1e-9)) * np.sqrt(variance)


def _lasting(
    mean: Array, variance: Array, allowed: Array, stock: Array, h: Array, s: Array
) -> Array:
    cycle = np.stack([mean, variance, np.ones_like(mean)])
    for day in reversed(range(mean.shape[1] - 1)):
        cycle[..., day] += cycle[..., day + 1] * ~allowed[:, day + 1]
    before = np.cumsum(mean, axis=1) - mean
    # Demand that the initial stock cannot meet before the first visit is lost, not owed.
    missed = np.take_along_axis(before, allowed.argmax(axis=1)[:, None], axis=1)
    total = before + cycle[0] + _safety(cycle[1], h * cycle[2], s) - np.maximum(missed, stock)
    return np.diff(np.maximum.accumulate(total.clip(min=0) * allowed, axis=1), prepend=0)


def _spoiling(
    mean: Array, variance: Array, allowed: Array, stock: Array, h: Array, s: Array, kept: Array
) -> Array:
    """A visit serves a later day only if what lasts of a unit saves more than its keeping costs."""
    (size, days), plans = mean.shape, np.zeros_like(mean)
    for day in range(days):
        served, share = allowed[:, day].copy(), np.ones(size)
        amount, spread, over, last = np.zeros((4, size))
        for later in range(day, days):
            if later > day:
                share = share * kept
                served &= ~allowed[:, later] & (s * share > over)
            if not served.any():
                break
            needed = served / share.clip(min=1e-30)
            amount, spread = (
                amount + mean[:, later] * needed,
                spread + variance[:, later] * needed**2,
            )
            over, last = over + h * share * served, np.where(served, s * share, last)
        target = amount + _safety(spread, over + 1e-300, last)
        plans[:, day] = (target - stock).clip(min=0) * allowed[:, day]
        stock = kept * (stock + plans[:, day] - mean[:, day]).clip(min=0)
    return plans
