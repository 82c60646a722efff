"""The surveys of many items, sampled together."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from symodels.numeric.kernel import Values, select
from symodels.numeric.runtime import Array
from symodels.numeric.survey import (
    CELLS,
    FEW_ENDS,
    LEAST_CELLS,
    SAMPLES_PER_CELL,
    Survey,
    Surveyor,
    poles,
)

#: Items at a time. Their samples stay in the processor's cache.
_BLOCK = 12


def surveys(surveyor: Surveyor, values: Values, ends: Array) -> Iterator[Survey]:
    """Each item's survey from 0 to its end, on the grid that it would have alone."""
    for first in range(0, len(ends), _BLOCK):
        block = slice(first, first + _BLOCK)
        these, hi = select(values, block), ends[block]
        with np.errstate(all="ignore"):
            found = _plain(surveyor, these, hi)
            for i in range(len(hi)):
                if i not in found:
                    found[i] = surveyor(select(these, i), 0.0, float(hi[i]))
        yield from (found[i] for i in range(len(hi)))


def _plain(surveyor: Surveyor, values: Values, hi: Array) -> dict[int, Survey]:
    """The surveys that find no fault, and no corner that must be searched for."""
    columns, top = select(values, np.s_[:, None]), hi[:, None]

    def f(x: Array) -> Array:
        return surveyor.function.over({surveyor.x: x}, columns)[0]

    known = surveyor.corners(values).T
    if known.shape[-1] + 2 >= FEW_ENDS:
        return {}
    inside = (1e-12 * top < known) & (known < top - 1e-12 * top)
    ends = np.sort(np.hstack([0 * top, np.where(inside, known, top), top]), axis=1)
    widths = np.diff(ends, axis=1)
    cells = np.maximum(np.ceil(CELLS * (widths / top)), LEAST_CELLS).astype(int) * (widths > 0)
    # An end itself may be singular, so it is sampled from either side.
    nudge = np.maximum(1e-13 * top, 4 * np.spacing(ends))
    counts = (SAMPLES_PER_CELL * cells + 1) * (widths > 0)
    points, firsts = _grid(ends, SAMPLES_PER_CELL * cells, counts, (ends - nudge)[:, -1])
    item, piece = np.nonzero(widths)
    points[item, firsts[item, piece]] = (ends + nudge)[item, piece]
    points[item, firsts[item, piece + 1] - 1] = (ends - nudge)[item, piece + 1]

    samples = f(points)
    plain = (samples.min(axis=1) >= 0) & (samples.max(axis=1) < np.inf)
    plain &= ~poles(f, ends).any(axis=1)
    if len(surveyor.guards.expressions) > 1:
        signs = surveyor.guards({**columns, surveyor.x: np.hstack([0 * top, points, top])})[1:] < 0
        plain &= (signs == signs[..., :1]).all(axis=(0, 2))

    edges, marks = _grid(ends, cells, cells, hi)
    item, piece = item[plain[item]], piece[plain[item]]
    owners, cuts = surveyor.mesh(values, edges, item, marks[item, piece], marks[item, piece + 1])
    found = {}
    for i in np.flatnonzero(plain).tolist():
        corners, size = ends[i, :-1][widths[i] > 0][1:], firsts[i, -1]
        mesh = np.sort(cuts[owners == i])
        found[i] = Survey(corners, mesh, np.inf, "", points[i, :size], samples[i, :size])
    return found


def _grid(ends: Array, steps: Array, counts: Array, filler: Array) -> tuple[Array, Array]:
    """A row for each item, and where in it each piece starts.

    A piece is divided into `steps`, and gives `counts` points. The `filler` ends the row.
    """
    firsts = np.pad(np.cumsum(counts, axis=1), [(0, 0), (1, 0)])
    size = firsts.max() + 1
    counts = np.column_stack([counts, size - firsts[:, -1]]).ravel()
    left = np.column_stack([ends[:, :-1], filler])
    step = np.column_stack([np.diff(ends, axis=1) / np.maximum(steps, 1), 0 * filler])

    def spread(by_piece: Array) -> Array:
        return np.repeat(by_piece, counts).reshape(-1, size)

    return (np.arange(size, dtype=float) - spread(1.0 * firsts)) * spread(step) + spread(
        left
    ), firsts
