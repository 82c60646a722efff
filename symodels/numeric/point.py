"""A point of one smooth piece, and the measures that say whether it is a local minimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from symodels.numeric.checks import holds, least_curvature, relative, worst
from symodels.numeric.program import Piece
from symodels.numeric.runtime import Array


def violations(rows: Array, slopes: Array, unit: Array, equations: Array) -> Array:
    """Each row over the size of its terms: positive where it is violated."""
    size = np.einsum("...ij,...j->...i", np.abs(slopes), unit)
    rows = np.where(equations, np.abs(rows), rows)
    return np.where(size > 0, rows / size, np.where(np.abs(rows) > 1e-12, np.sign(rows), 0.0))


def measures(
    piece: Piece, x: Array, value: Array, gradient: Array, hessian: Array
) -> tuple[Array, Array]:
    """`Point.size` and `Point.scale`, for one point or a batch."""
    bend, slope, length = np.abs(hessian.diagonal(0, -2, -1)), np.abs(gradient), np.abs(x)
    changes = np.fmax(slope * length, bend * length**2)
    felt = 1e-6 * np.where(changes < np.inf, changes, 0.0).max(axis=-1, initial=0.0)
    least = np.minimum(felt, piece.typical + (piece.typical == 0))
    size = np.maximum(np.maximum(np.abs(value), least), 1e-10 * piece.typical + 1e-300)
    reach, width = (
        np.fmin(np.sqrt(size[..., None] / bend), size[..., None] / slope),
        piece.hi - piece.lo,
    )
    most = np.maximum(np.where(reach < np.inf, 1e3 * length, length), 1)
    return size, np.maximum(np.fmin(reach, np.minimum(most, width + (width <= 0))), 1e-200)


@dataclass(frozen=True, eq=False)
class Point:
    """A point of a piece, with the optimality conditions there.

    Its rows are the piece's, then the lower bounds, then the upper bounds.

    Attributes
    ----------
    reach : float
        How near to 0 a row must be to count as active.
    ignored : tuple of int
        Rows to leave out, which shows whether the point needs them.
    """

    piece: Piece
    x: Array
    reach: float = 1e-9
    ignored: tuple[int, ...] = ()

    @cached_property
    def _derivatives(self) -> tuple[Array, Array, Array, Callable[[Array], Array]]:
        return self.piece.second(self.x)

    @property
    def value(self) -> float:
        return float(self._derivatives[0])

    @property
    def gradient(self) -> Array:
        return self._derivatives[1]

    @cached_property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())

    @cached_property
    def size(self) -> float:
        """The objective's magnitude, which is more than its value where that happens to be 0."""
        return float(self._measures[0])

    @property
    def scale(self) -> Array:
        """How far each variable must move to change the objective by about its size."""
        return self._measures[1]

    @cached_property
    def _measures(self) -> tuple[Array, Array]:
        return measures(self.piece, self.x, *self._derivatives[:3])

    @cached_property
    def unit(self) -> Array:
        """What an error in each variable is relative to."""
        return np.maximum(np.abs(self.x), 1e-3 * self.scale)

    @cached_property
    def rows(self) -> tuple[Array, Array, Array]:
        """The rows' values, their gradients, and which of them are equations."""
        piece, eye = self.piece, np.eye(len(self.x))
        rows, slopes = piece.limits(self.x)
        return (
            np.concatenate([rows, piece.lo - self.x, self.x - piece.hi]),
            np.vstack([slopes, -eye, eye]),
            np.concatenate([piece.equations, np.zeros(2 * len(eye), dtype=bool)]),
        )

    @cached_property
    def violations(self) -> Array:
        rows, slopes, equations = self.rows
        return violations(rows, slopes, self.unit, equations)

    @property
    def feasibility(self) -> float:
        return worst(self.violations)

    @cached_property
    def active(self) -> Array:
        active = (self.violations > -self.reach) & self.rows[1].any(axis=1)
        active[list(self.ignored)] = False
        return active

    @cached_property
    def norms(self) -> Array:
        """The length of each row's gradient, in the scaled variables."""
        norms = np.linalg.norm(self.rows[1] * self.scale, axis=1)
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def _normals(self) -> Array:
        return self.rows[1] * self.scale / self.norms[:, None]

    @cached_property
    def _weights(self) -> Array:
        """The multipliers of the scaled problem: those of the right sign that fit best."""
        weights, active = np.zeros(len(self.active)), np.flatnonzero(self.active)
        if len(active) and self.finite:
            from scipy.optimize import nnls

            both = active[self.rows[2][active]]
            columns = np.vstack([self._normals[active], -self._normals[both]]).T
            target = -self.gradient * self.scale / self.size
            if length := np.linalg.norm(target):
                found = length * nnls(columns, target / length, maxiter=100 * len(active))[0]
                weights[active] = found[: len(active)]
                weights[both] -= found[len(active) :]
        return weights

    @property
    def multipliers(self) -> Array:
        return self._weights * self.size / self.norms

    @cached_property
    def residual(self) -> float:
        slope = self.gradient * self.scale / self.size + self._weights @ self._normals
        return worst(np.abs(slope))

    @cached_property
    def working(self) -> Array:
        """The rows that hold the point where it is."""
        return self.active & (self.rows[2] | (self._weights > 0) | (self.violations > 1e-14))

    @cached_property
    def hessian(self) -> Array:
        """The Lagrangian's Hessian."""
        return self._derivatives[3](self.multipliers[: len(self.piece.program.rows)])

    @cached_property
    def _reduced(self) -> tuple[Array, Array]:
        """The scaled Hessian, and a basis of the directions that the working rows leave free."""
        scaled = np.nan_to_num(self.hessian * np.outer(self.scale, self.scale) / self.size)
        if not self.working.any():
            return scaled, np.eye(len(self.x))
        _, singular, vectors = np.linalg.svd(self._normals[self.working])
        return scaled, vectors[np.count_nonzero(singular > 1e-10) :].T

    @cached_property
    def curvature(self) -> float | None:
        hessian, basis = self._reduced
        return float(least_curvature(basis.T @ hessian @ basis, 1e-7)) if basis.size else None

    @cached_property
    def step(self) -> Array:
        """Newton's step on the working rows, turned downhill where the curvature is negative."""
        hessian, basis = self._reduced
        step: Array = np.zeros(len(self.x))
        if self.working.any():
            misses = (self.rows[0] / self.norms)[self.working]
            step = np.linalg.lstsq(self._normals[self.working], -misses, rcond=1e-10)[0]
        if basis.size:
            bends, axes = np.linalg.eigh(basis.T @ hessian @ basis)
            slope = axes.T @ basis.T @ (self.gradient * self.scale / self.size + hessian @ step)
            step = step - basis @ axes @ np.where(np.abs(bends) > 1e-12, slope / np.abs(bends), 0)
        return step * self.scale

    @property
    def settled(self) -> bool:
        """Whether the conditions for a local minimum hold."""
        measures = ("feasibility", "residual", "curvature")
        return self.finite and all(holds(name, getattr(self, name)) for name in measures)

    def quadrature_error(self, level: int) -> float:
        """How much the objective and the active rows change under the rule of that level."""
        piece = self.piece
        if not piece.program.depth:
            return 0.0
        rule = replace(piece.rule, level=level)
        rows, slopes = piece.limits(self.x, rule)
        moved = relative(rows - self.rows[0][: len(rows)], np.abs(slopes) @ self.unit)
        change = relative(piece.value(self.x, rule) - self.value, self.size)
        return worst(np.append(moved[self.active[: len(rows)]], change))
