"""Many descents at once: Newton's method on arrays, along paths that stay feasible.

Each point has its own regime, integers and numbers, and never looks at another. A descent that
does not settle here is left for SLSQP.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from symodels.numeric.checks import LIMITS
from symodels.numeric.kernel import Kernel
from symodels.numeric.point import measures, violations
from symodels.numeric.program import Piece
from symodels.numeric.runtime import Array

_STEPS = 60
#: The multiples of Newton's step that are tried. Long ones cross the flat slopes of 1/x.
_STRIDES = np.array([1 / 16, 1 / 3, 1, 2.5, 10])
#: More of them save steps, which pays where a value costs next to nothing.
_FINE_STRIDES = np.array([1 / 16, 1 / 4, 1 / 2, 3 / 4, 1, 1.4, 2, 3, 5, 10])
#: The entries of the rows' gradients, or of the Hessians, that are held at a time.
_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Ends:
    """Where the descents ended, along a first axis.

    Attributes
    ----------
    size, unit : arrays
        As a `Point` has them.
    doubt : array
        How far quadrature and rounding may have put the value off.
    error : array
        The relative change of the value and the active rows under the next finer rule.
    active : array
        Which of the rows are 0.
    feasible, settled, flat : arrays
        Whether the constraints hold, it is a local minimum too, and some direction is level.
    """

    x: Array
    value: Array
    size: Array
    unit: Array
    doubt: Array
    error: Array
    active: Array
    feasible: Array
    settled: Array
    flat: Array

    def __getitem__(self, index: slice) -> Ends:
        return Ends(*(getattr(self, field.name)[index] for field in fields(self)))


def restore(
    piece: Piece,
    x: Array,
    rows: int | None = None,
    steps: int = 24,
    held: Array | None = None,
    scale: Array | None = None,
    enough: float = 1e-10,
) -> tuple[Array, Array]:
    """Move points onto the first `rows` rows that they violate; also how far off each still is.

    The rows that are `held` count as equations. Moves are least in units of `scale`, and end
    once a point is near `enough`.
    """
    x, distance, live = x.copy("K"), np.zeros(len(x)), np.arange(len(x))
    if not len(piece.program.rows[:rows]):
        return x, distance
    here, kept = x, np.zeros((len(x), 1), dtype=bool)
    moved = np.ones(len(x), dtype=bool)
    for remaining in range(steps, -1, -1):
        gaps, slopes = piece.limits(here)
        gaps, slopes, equal = gaps[:, :rows], slopes[:, :rows], piece.equations[..., :rows]
        equal = equal if held is None else equal | held[live]
        if not equal.any() and gaps.max(initial=0.0) <= 0:
            distance[live] = 0.0
            break
        small = np.minimum(piece.hi - piece.lo, 1) if scale is None else scale[live]
        unit = np.maximum(np.abs(here), 1e-3 * small)
        off = violations(gaps, slopes, unit, equal)
        distance[live] = far = np.where(np.isnan(off), 1.0, off).max(axis=1, initial=0.0)
        going = np.flatnonzero((far >= enough) & moved)
        if not (remaining and x.shape[1] and len(going)):
            break
        # The rows that were just mended stay in, or two of them would undo each other.
        used, kept = ((off > 0) | (kept & (off > -1e-6)))[going], off[going] > -1e-6
        if held is not None:
            used |= held[live[going]]
        piece, live, here = piece.take(going), live[going], here[going]
        metric = unit[going] if scale is None else small[going]
        order, used = _gathered(used)
        gaps, slopes = gaps[going[:, None], order], slopes[going[:, None], order] * used[..., None]
        step = _shortest(gaps, slopes, metric)
        stuck = ((here <= piece.lo) & (step < 0)) | ((here >= piece.hi) & (step > 0))
        if stuck.any():
            step = _shortest(gaps, slopes, np.where(stuck, 0.0, metric))
        before, here = here, np.minimum(np.maximum(here + step, piece.lo), piece.hi)
        x[live], moved = here, (here != before).any(axis=1)
    return x, distance


def placed(piece: Piece, x: Array) -> tuple[Piece, Array, Array]:
    """Points moved onto the stated constraints: their regimes, places and distances left."""
    x, stated = np.minimum(np.maximum(x, piece.lo), piece.hi), len(piece.program.equations)
    piece = piece.located(x)
    x, distance = restore(piece, x, stated, enough=1e-7)
    if stated and piece.program.guards:
        piece = piece.located(x)
        distance = restore(piece, x, stated, steps=0)[1]
    return piece, x, distance


def _gathered(chosen: Array) -> tuple[Array, Array]:
    """For each point the indices of its chosen rows, padded with others; and which are chosen."""
    order = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(axis=1).max(initial=0)]
    return order, chosen[np.arange(len(chosen))[:, None], order]


def _inverse(normals: Array) -> Array:
    """The transposed pseudoinverse of rows that are at most 1 long, and may be 0 or dependent."""
    square = normals @ normals.swapaxes(1, 2) + 1e-13 * np.eye(normals.shape[1])
    return normals / square if normals.shape[1] == 1 else np.linalg.solve(square, normals)


def _unit_rows(gaps: Array, slopes: Array, scale: Array) -> tuple[Array, Array, Array]:
    """The rows and their gradients in scaled variables, over the gradients' lengths; and those."""
    normals = slopes * scale[:, None]
    norms = np.sqrt(np.einsum("pij,pij->pi", normals, normals))
    norms = np.where((norms > 1e-300) & (norms < np.inf), norms, np.inf)
    normals /= norms[..., None]
    return gaps / norms, np.where(np.isnan(normals), 0.0, normals), norms


def _shortest(gaps: Array, slopes: Array, scale: Array) -> Array:
    misses, normals, _ = _unit_rows(gaps, slopes, scale)
    return -scale * np.einsum("pi,pij->pj", misses.clip(-1e6, 1e6), _inverse(normals))


def descend_all(piece: Piece, starts: Array) -> Ends:
    """The local minimum below each start, which is first moved into its regime."""
    count, n = starts.shape
    most = max(1, _ENTRIES // max(1, n * max(n, len(piece.program.rows))) // len(_STRIDES))
    if count > most:
        slices = (slice(first, first + most) for first in range(0, count, most))
        parts = [descend_all(piece.take(part), starts[part]) for part in slices]
        return Ends(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Ends)))
    x, distance = restore(piece, starts)
    feasible, settled = distance < 1e-6, np.full(count, n == 0)
    size, scale, caution = np.zeros(count), np.ones_like(x), np.ones(count)
    live, flat = np.flatnonzero(feasible), np.zeros(count, dtype=bool)
    last, before = np.zeros(count), x.copy()
    for _ in range(_STEPS):
        if not (n and len(live)):
            break
        here = _Newton(piece.take(live), x[live], caution[live], last[live])
        size[live], scale[live], settled[live] = (
            here.size,
            here.scale,
            here.done & (here.least > -1e-9),
        )
        flat[live] = here.least < 1e-9
        moved, strides = here.advance()
        # Where the objective has no slope, as at the very edge of a root, one step back has.
        x[live], before[live] = np.where(here.finite[:, None], moved, before[live]), here.x
        last[live] = np.where(strides == 1, here.length, 0.0)
        failed = (strides == 0) & ~here.closing
        caution[live] = np.where(failed, 300 * caution[live], np.maximum(caution[live] / 4, 1))
        live = live[~here.done & here.finite & (caution[live] < 1e9)]
    value, doubt = piece.doubtful_value(x)
    size, unit = np.fmax(size, np.abs(value) + 1e-300), np.maximum(np.abs(x), 1e-3 * scale)
    error, off = np.zeros(count), np.empty((count, 0))
    if piece.program.rows:
        rows, slopes = piece.limits(x)
        off = violations(rows, slopes, unit, piece.equations)
        feasible, settled = off.max(axis=1) <= 1e-6, settled & (off <= 1e-11).all(axis=1)
    if piece.program.depth:
        error = doubt / 4 / size
        if piece.program.rows:
            change = piece.limits(x, piece.rule.finer())[0] - rows
            moves = violations(change, slopes, unit, np.array(True))
            error = np.maximum(error, np.where(off > -1e-9, moves, 0.0).max(axis=1))
    return Ends(x, value, size, unit, doubt, error, off > -1e-9, feasible, settled, flat)


class _Newton:
    """One step for each point, in variables and an objective that are scaled as a `Point`'s are.

    Attributes
    ----------
    done, least : arrays
        Whether this step is the last, and the least curvature along the free directions.
    length, closing : arrays
        The step's relative length, and whether steps shrink so fast that it is taken as it is.
    """

    def __init__(self, piece: Piece, x: Array, caution: Array, last: Array) -> None:
        """`caution` shortens the step. `last` is the length of the one before, if taken whole."""
        self.piece, self.x, self.caution = piece, x, caution
        self.value, gradient, hessian, lagrangian = piece.second(x)
        self.size, self.scale = size, scale = measures(piece, x, self.value, gradient, hessian)
        self.slope = gradient * scale / size[:, None]
        self.finite = np.isfinite(self.slope).all(axis=1)
        self.slope[~self.finite] = 0.0
        self.unit = np.maximum(np.abs(x), 1e-3 * scale)
        rows, slopes = piece.limits(x)
        self.misses, self.normals, norms = _unit_rows(rows, slopes, scale)
        near = (violations(rows, slopes, self.unit, piece.equations) > -1e-9) & (norms < np.inf)
        low, high = x <= piece.lo, x >= piece.hi
        self.held, self.fixed, weights = self._holding(near, low, high)
        #: What putting the point exactly on its rows may cost.
        self.owed = 2 * np.abs(self.misses * self.held * (1 + np.abs(weights))).sum(axis=1)
        bends = lagrangian(weights * size[:, None] / norms) * scale[:, None] * scale[..., None]
        bends /= size[:, None, None]
        self.bends = np.where(np.abs(bends) < 1e100, bends, 0.0)
        self.step, self.least, residual = self._step(slice(None))
        for _ in range(3 * bool(near.any() or low.any() or high.any())):
            # A row that was let go, and that the step would break after all, holds again.
            rising = near & ~self.held & (np.einsum("pij,pj->pi", self.normals, self.step) > 1e-12)
            leaving = (low & (self.step < 0)) | (high & (self.step > 0))
            again = np.flatnonzero(rising.any(axis=1) | leaving.any(axis=1))
            if not len(again):
                break
            self.held, self.fixed = self.held | rising, self.fixed | leaving
            self.step[again] = self._step(again)[0]
        self.length = length = (np.abs(self.step) * scale / self.unit).max(axis=1)
        # Each error is a multiple of the square of the one before, so the next one can be told.
        quick = (length < 1e-5) & (length**3 < 1e-14 * last**2) & (last < 0.1) & (residual < 1e-4)
        self.done = self.finite & (quick | (length < 1e-8) & (residual < LIMITS["residual"]))
        self.closing = (length < last / 4) & (length < 0.1)
        # Rounding hides what so short a step gains.
        self.sure = (np.abs(self.step).max(axis=1) < 1e-6) & (length < 1e-3) & (caution == 1)

    def _holding(self, near: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
        """The rows and the bounds that hold each point, and the rows' multipliers."""
        held, fixed, weights = near, low | high, np.zeros(near.shape)
        points = np.arange(len(near))[:, None]
        for _ in range(12):
            pull = self.slope
            if held.any():
                order, used = _gathered(held)
                normals = self.normals[points, order] * used[..., None]
                found = -np.einsum("pij,pj->pi", _inverse(normals * ~fixed[:, None]), pull)
                weights = np.zeros(near.shape)
                weights[points, order] = found
                pull = pull + np.einsum("pi,pij->pj", found, normals)
            else:
                weights = np.zeros(near.shape)
                if not fixed.any():
                    break
            wrong = np.where(held & ~self.piece.equations, -weights, 0.0)
            loose = np.where(fixed & (low != high), np.where(low, -pull, pull), 0.0)
            worst = np.maximum(wrong.max(axis=1, initial=0.0), loose.max(axis=1))[:, None]
            if not worst.any():
                break
            # Bounds alone do not interact, so all that pull the wrong way can go at once.
            limit = np.maximum(np.where(held.any(axis=1, keepdims=True), worst / 2, 0.0), 1e-300)
            held, fixed = held & ~(wrong >= limit), fixed & ~(loose >= limit)
        return held, fixed, weights

    def _step(self, some: Any) -> tuple[Array, Array, Array]:
        """The step within what holds, and the least curvature and the greatest slope there."""
        free, held, bends = ~self.fixed[some], self.held[some], self.bends[some]
        slope, eye = self.slope[some], np.eye(free.shape[1])
        within, back = eye * free[:, None], np.zeros(free.shape)
        if held.any():
            order, used = _gathered(held)
            points = np.arange(len(self.x))[some][:, None]
            normals = self.normals[points, order] * used[..., None] * free[:, None]
            inverse = _inverse(normals)
            within -= normals.swapaxes(1, 2) @ inverse
            back = -np.einsum("pi,pij->pj", self.misses[points, order].clip(-1, 1), inverse)
            slope = slope + np.einsum("pij,pj->pi", bends, back)
        if held.any() or not free.all():
            slope = np.einsum("pij,pj->pi", within, slope)
            bends = within @ bends @ within + (eye - within)
        curvatures, axes = np.linalg.eigh(bends)
        along = np.einsum("pij,pi->pj", axes, slope)
        least = np.abs(along) * self.caution[some, None] / 2
        moves = along / np.maximum(np.abs(curvatures), least)
        moves[(np.abs(along) < 1e-14) & (np.abs(curvatures) < 1e-6) | np.isnan(moves)] = 0.0
        step = (back - (within @ (axes @ moves[..., None]))[..., 0]) * free
        return step, curvatures[:, 0], np.abs(slope).max(axis=1)

    def advance(self) -> tuple[Array, Array]:
        """The first low point along each step's path, and its stride: 0 if none is lower."""
        piece, x, move = self.piece, self.x, self.step * self.scale
        rise = np.einsum("pij,pj->pi", self.normals, self.step)
        to_row = np.where(~self.held & (rise > 0) & (self.misses < 0), -self.misses / rise, np.inf)
        edge = np.where(move > 0, piece.hi, piece.lo)
        to_bound = np.where(move != 0, (edge - x) / move, np.inf)
        # A little past the first obstacle, so that the point is put back exactly on it.
        blocked = np.minimum(to_row.min(axis=1, initial=np.inf), to_bound.min(axis=1)) * (1 + 1e-9)
        cheap = (
            not (piece.program.depth or piece.program.moments) and x.shape[1] + rise.shape[1] < 12
        )
        usual = _FINE_STRIDES if cheap and piece.program.compiler is Kernel else _STRIDES
        strides = np.empty((len(x), len(usual) + 1))
        strides[:, 1:], strides[:, 0] = usual, np.where(blocked < usual[-1], blocked, 1 / 256)
        strides.sort(axis=1)
        sure = self.sure | self.done
        whole = sure | self.closing
        strides[whole] = 1.0
        tried = np.ones(strides.shape, dtype=bool)
        tried[whole, 1:] = False
        owners = np.nonzero(tried)[0]
        wide = piece.take(owners)
        trials = x[owners] + strides[tried][:, None] * move[owners]
        trials = np.minimum(np.maximum(trials, wide.lo), wide.hi)
        trials, off = restore(wide, trials, None, 6, self.held[owners], self.scale[owners], 1e-13)
        values, found = np.full(strides.shape, np.inf), wide.value(trials)
        values[tried] = np.where((off < 1e-11) & np.isfinite(found), found, np.inf)
        gains = (self.value[:, None] - values) / self.size[:, None]
        # Past a rise lies another valley, which is for another start to find.
        risen = (gains[:, :-1] > 1e-13) & (gains[:, 1:] < gains[:, :-1] - 1e-13)
        gains[:, 1:][np.logical_or.accumulate(risen, axis=1)] = -np.inf
        best = (gains + 1e-15 * (strides == blocked[:, None])).argmax(axis=1)
        points = np.arange(len(x))
        slack = np.where(sure, 1e-11, np.where(strides[points, best] == blocked, 1e-14, 0.0))
        moved = self.finite & (gains[points, best] > -slack - self.owed)
        chosen = np.searchsorted(owners, points) + best
        return np.where(moved[:, None], trials[chosen], x), strides[points, best] * moved
