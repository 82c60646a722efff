"""Taylor forms of a task's functions, where their enclosures show that they are smooth enough."""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from symodels.numeric.rigorous.forms import ROUNDING, Form
from symodels.numeric.rigorous.intervals import (
    DOMAIN,
    JUMP,
    UNDEFINED,
    Interval,
    exact,
    where,
)
from symodels.numeric.rigorous.task import Boxes, Task, enclose
from symodels.numeric.runtime import Array


class Expansion:
    """A task's functions over boxes. Functions run along the first axis and boxes the second.

    Attributes
    ----------
    centre : array
        The point that each box is expanded at; a finite end, if the other is infinite.
    at_centre, values, slopes : Interval
        The functions at the centre and over the box, and their gradients over it.
    held : array
        The variables that are not expanded in. Their `slopes` are 0, and mean nothing.
    form : Form
    formed : array
        Where `form` is more than the function's range.
    """

    def __init__(self, task: Task, boxes: Boxes, tolerance: float) -> None:
        lo, hi, count = boxes.lo, boxes.hi, len(boxes.lo)
        centre = np.where(np.isinf(hi), lo, np.where(np.isinf(lo), hi, lo / 2 + hi / 2))
        centre = np.where(np.isinf(centre), 0.0, centre)
        self.centre = centre = np.where(task.whole, np.floor(centre), centre).clip(lo, hi)
        offsets = Interval(lo, hi) - exact(centre)
        moves = lo < hi
        self.scope = wide = task.scope(boxes, 1e-3)
        values = enclose(wide, task.functions, count)
        slopes = _only(moves, enclose(wide, task.gradients, count))
        # A variable with no bound on its slope, as sqrt(x) has at 0, keeps its range at the centre.
        read = np.vstack([np.ones((task.targets, count), bool), np.any(task.limits(boxes)[:2], 0)])
        steep = np.isinf(slopes.magnitude) & (read & np.isfinite(values.magnitude))[..., None]
        self.held = held = steep.any(axis=0) & np.isfinite(hi - lo).all(axis=1, keepdims=True)
        moves, slopes = moves & ~held, _only(~held, slopes)
        offsets = _only(moves, offsets)
        reach = offsets.magnitude
        middle = Boxes(np.where(held, lo, centre), np.where(held, hi, centre), boxes.sides)
        thin = task.scope(middle, tolerance)
        self.at_centre = enclose(thin, task.functions, count)
        g = _only(moves, enclose(thin, task.gradients, count))
        i, j = np.triu_indices(lo.shape[1])
        place = np.empty((lo.shape[1],) * 2, int)
        place[i, j] = place[j, i] = np.arange(len(i))
        upper = _only(moves[:, i] & moves[:, j], enclose(wide, task.hessians, count))
        h = upper[..., place]

        first = (values.flaws & (UNDEFINED | JUMP) == 0) & (self.at_centre.flaws == 0)
        first &= _clean(slopes, UNDEFINED)
        second = first & _clean(slopes, JUMP) & _clean(upper, UNDEFINED) & _clean(g, -1)
        # A pole at an edge is no place to expand across.
        tame = (values.flaws | np.bitwise_or.reduce(slopes.flaws, axis=2)) & DOMAIN == 0
        bounded = np.isfinite(slopes.magnitude).all(axis=2) & np.isfinite(values.magnitude)
        first, second = first & (tame | bounded), second & (tame | bounded)
        steps = h * offsets[:, None]
        near = reduce(add, (steps[..., k] for k in range(lo.shape[1])), g)
        self.slopes = where(second[..., None], slopes.clipped(near.lo, near.hi), slopes)
        #: Where a function is defined and continuous, so that its slopes say which way it falls.
        self.regular = first & tame

        f, none = _ball(self.at_centre, 1.0), np.zeros(h.lo.shape)
        linear = Form(*f, *_ball(self.slopes, reach), none, none)
        square = Form(*f, *_ball(g, reach), *_ball(h, reach[:, None] * reach[..., None]))
        flat = Form(*_ball(values, 1.0), none[..., 0], none[..., 0], none, none)
        first &= linear.radius < 1e250
        second &= square.radius < 1e250
        lo, hi = values.lo, values.hi
        for form, valid in ((linear, first), (square, second)):
            lo = np.where(valid, np.maximum(lo, form.f - form.radius), lo)
            hi = np.where(valid, np.minimum(hi, form.f + form.radius), hi)
        self.values = Interval(lo, hi, values.flaws)
        second &= ~first | (square.doubts.sum(axis=2) <= linear.doubts.sum(axis=2))
        self.formed = first | second
        self.form = Form(
            *(
                np.where(_along(second, a), a, np.where(_along(first, b), b, np.nan_to_num(c)))
                for a, b, c in zip(square, linear, flat, strict=True)
            )
        )
        #: Where `form` holds at all.
        self.finite = self.formed | (flat.radius < 1e250)


def _only(used: Array, x: Interval) -> Interval:
    """Derivatives, with 0 for those in a variable that does not move."""
    return x if used.all() else where(used, x, exact(0.0))


def _clean(x: Interval, flaws: int) -> Array:
    return ~(x.flaws & flaws).any(axis=2)


def _ball(x: Interval, scale: Any) -> tuple[Array, Array]:
    """Scaled centres, and radii with room for the rounding of sums of multiples of them."""
    centre, radius = x.ball()
    return centre * scale, (radius + ROUNDING * x.magnitude) * scale + 1e-290 * (x.magnitude > 0)


def _along(mask: Array, like: Array) -> Array:
    return mask.reshape(mask.shape + (1,) * (like.ndim - mask.ndim))
