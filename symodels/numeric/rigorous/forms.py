"""Taylor forms of functions over boxes, and the lower bounds that follow from them.

Multipliers, factors and trial points are found in plain floats. Any values of them give a true
bound, so only the last sums need care, and `ROUNDING` covers those.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symodels.numeric.runtime import Array

#: More than the relative error of a sum of 4,000 products.
ROUNDING = 1e-12


class Form(NamedTuple):
    """``f + g z + z h z/2`` for `z` from -1 to 1, with a radius for each coefficient.

    Boxes run along one axis, in front of those of `z`. Functions may run along one before that.
    """

    f: Array
    f_radius: Array
    g: Array
    g_radius: Array
    h: Array
    h_radius: Array

    def at(self, index: object) -> Form:
        return Form(*(part[index] for part in self))  # type: ignore[call-overload]

    @property
    def bends(self) -> Array:
        """How much of the distance from a plane is due to each variable."""
        return self.g_radius + (np.abs(self.h) + self.h_radius).sum(axis=-1) / 2

    @property
    def doubts(self) -> Array:
        """The same, with less weight on the curvature that is known."""
        return self.g_radius + (np.abs(self.h) / 2 + self.h_radius).sum(axis=-1) / 2

    @property
    def radius(self) -> Array:
        """How far the function can be from `f`."""
        return self.f_radius + (np.abs(self.g) + self.bends).sum(axis=-1) * (1 + ROUNDING)

    def combined(self, weights: Array) -> Form:
        """The sum of the functions, each times its weight in each box."""
        pairs = zip(self, [weights, np.abs(weights)] * 3, strict=True)
        return Form(*(np.einsum("kn...,kn->n...", part, w) for part, w in pairs))


def least(form: Form) -> Array:
    """A lower bound on each box. It is of the third order where the function is convex."""
    # Doubt about the curvature is charged to the diagonal, as 2 z_i z_j <= z_i^2 + z_j^2.
    q, eye = form.h.copy(), np.arange(form.g.shape[1])
    q[:, eye, eye] -= form.h_radius.sum(axis=2)
    base = form.f - form.f_radius - form.g_radius.sum(axis=1)
    size = np.abs(form.f) + form.radius
    slope, bend = np.abs(form.g), _dominance(q)
    apart = np.where(slope < bend, -slope * (slope / bend) / 2, bend / 2 - slope).sum(axis=1)
    floor = base + apart - ROUNDING * size
    if len(eye) > 1 and len(i := np.flatnonzero((floor < 0) & (base > 0) & (size < 1e100))):
        floor[i] = np.fmax(floor[i], base[i] + _convex(form.g[i], q[i]) - ROUNDING * size[i])
    return np.fmax(floor, -np.inf)


def _dominance(q: Array) -> Array:
    """By how much each diagonal entry exceeds the rest of its row."""
    diagonal = np.einsum("nii->ni", q)
    return diagonal + np.abs(diagonal) - (np.abs(q).sum(axis=2) + np.abs(q).sum(axis=1)) / 2


def _convex(g: Array, q: Array) -> Array:
    """A lower bound on ``g z + z q z/2``, by a convex quadratic that meets it at the corners."""
    unit = np.sqrt(np.abs(q).sum(axis=2)) + 1e-100
    values, vectors = np.linalg.eigh(q / unit[:, :, None] / unit[:, None])
    values -= np.minimum(values[:, :1], 0)
    factor = unit[:, :, None] * vectors * np.sqrt(values)[:, None]
    convex = factor @ factor.swapaxes(1, 2)
    along = np.einsum("nij,ni->nj", vectors, g / unit) / (values + 1e-9)
    z = (-np.einsum("nij,nj->ni", vectors, along) / unit).clip(-1, 1)
    for i in [*range(g.shape[1])] * 6:
        slope = g[:, i] + np.einsum("nj,nj->n", convex[:, i], z)
        z[:, i] = (z[:, i] - slope / (convex[:, i, i] + 1e-200)).clip(-1, 1)
    # For any y, |R'z|^2 >= 2 y R'z - |y|^2, which is linear in z.
    y = np.einsum("nij,ni->nj", factor, z)
    plane = (y**2).sum(axis=1) / 2 + np.abs(g + np.einsum("nij,nj->ni", factor, y)).sum(axis=1)
    rest = np.minimum(_dominance(q - convex), 0).sum(axis=1) / 2
    return rest - plane - ROUNDING * (np.abs(factor).sum(axis=1) ** 2).sum(axis=1)


def multipliers(target: Form, rows: Form, rising: Array, falling: Array) -> Array:
    """Weights of the rows that raise the target's bound, by reweighted least squares.

    A row's weight is positive only where it is `rising` (at most 0), and negative only where it
    is `falling` (at least 0). So the weighted rows never add to the target at a feasible point.
    """
    scale = (np.abs(target.g) + target.bends).sum(axis=1)[:, None] + 1e-100
    norms = (np.abs(rows.g) + rows.bends).sum(axis=2).T + rows.f_radius.T + 1e-100
    g, soft = target.g / scale, 2 * target.bends / scale + 1e-6
    a, c = rows.g.swapaxes(0, 1) / norms[..., None], rows.f.T / norms
    doubt = (rows.f_radius + rows.doubts.sum(axis=2)).T / norms
    rising, falling, eye = rising.T, falling.T, np.eye(c.shape[1])
    active, c = rising | falling, np.where(rising | falling, c, 0.0)
    weights, best = np.ones(c.shape), np.zeros(c.shape)
    slope, height = g, -np.abs(g).sum(axis=1)
    for step in range(10):
        give = 1 / np.maximum(np.abs(slope), soft)
        used = a * active[..., None]
        matrix = (used * give[:, None]) @ used.swapaxes(1, 2)
        ridge = doubt / np.maximum(np.abs(weights), 1e-2) + 1e-10 * (
            1 + np.einsum("nkk->nk", matrix)
        )
        side = active * c - np.einsum("nki,ni->nk", used, give * g)
        weights = np.linalg.solve(matrix + ridge[..., None] * eye, side[..., None])[..., 0]
        weights = np.where(np.where(weights > 0, rising, falling), weights, 0.0).clip(-1e9, 1e9)
        slope = g + np.einsum("nki,nk->ni", a, weights)
        found = (weights * c - np.abs(weights) * doubt).sum(axis=1)
        found -= np.where(np.abs(slope) < soft, (slope**2 / soft + soft) / 2, np.abs(slope)).sum(1)
        found += soft.sum(axis=1) / 2
        better = (found > height) | (step == 0)
        best, height = np.where(better[:, None], weights, best), np.where(better, found, height)
        miss = c - np.einsum("nki,ni->nk", a, (give * slope).clip(-1, 1))
        active = (weights != 0) | np.where(miss > 0, rising, falling)
    return np.nan_to_num(best * scale / norms, posinf=0.0, neginf=0.0).T


def definiteness(entries: Form, size: int) -> tuple[Array, Array]:
    """Where a symmetric matrix is surely positive definite, and its least scaled eigenvalue.

    `entries` has the upper triangle by rows. Gershgorin's test is made in the eigenvectors at the
    box's centre; if it passes, they are a basis.
    """
    i, j = np.triu_indices(size)
    place = np.empty((size, size), int)
    place[i, j] = place[j, i] = np.arange(len(i))
    rest = entries.f_radius + entries.bends.sum(axis=2)
    centre, rest = (part.T[:, place] for part in (entries.f, rest))
    slopes = entries.g.transpose(2, 1, 0)[:, :, place]
    unit = 1 / (np.sqrt(np.abs(np.einsum("nii->ni", centre))) + 1e-50)
    scaled = np.nan_to_num(centre * unit[:, :, None] * unit[:, None]).clip(-1e6, 1e6)
    values, vectors = np.linalg.eigh(scaled)
    basis = unit[:, :, None] * vectors / np.sqrt(np.abs(values) + 1e-14)[:, None]
    turned, sizes = basis.swapaxes(1, 2), np.abs(basis)
    rest = rest + ROUNDING * (np.abs(centre) + np.abs(slopes).sum(axis=0) + rest)
    radius = np.abs(turned @ slopes @ basis).sum(axis=0) + sizes.swapaxes(1, 2) @ rest @ sizes
    margin = _dominance(turned @ centre @ basis) - radius.sum(axis=2) * (1 + ROUNDING)
    return (margin > 1e-9).all(axis=1), values[:, 0]
