"""A declaration compiled as a nonlinear program whose regimes are smooth.

Every switch on the decisions is compiled to read a flag, so one compilation serves all regimes,
and a regime's formula can be followed up to and along its boundary.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.kernel import Kernel, Sparing, select
from symodels.numeric.moments import Moments
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule
from symodels.symbolic.calculus import diff
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.nodes import Computed, Int, Switch, depth, free, is_removable, walk

Compiled = Callable[[Mapping[str, Any], Rule], Array]


class Program:
    """The functions that a search calls, each compiled when first used.

    Attributes
    ----------
    guards : list of expressions
        A regime gives each a side: -1 for at most 0, 1 for at least 0, and 0 for exactly 0.
    owners : list of int
        For each guard, the side that has the boundary: 0 if it may differ from both.
    rows : list of expressions
        The constraints' gaps, then the guards.
    moments : list of Moments
        They give values to the hidden symbols of the constraints that hold at all times.
    """

    def __init__(
        self,
        model: Declaration,
        compiler: Callable[[Sequence[sp.Expr]], Compiled] = Kernel,
        moments: Sequence[Moments] = (),
    ) -> None:
        self.model, self.compiler, self.moments = model, compiler, moments
        self.names = [x.name for x in model.decisions]
        self.sign = -1 if model.maximize else 1
        self.equations = np.array([c.rel_op == "==" for c in model.constraints], dtype=bool)
        slopes = [entry for row in model.jacobian for entry in row]
        everything = sp.Tuple(model.value, *model.gaps, *model.gradient, *slopes)
        self.depth = depth(everything)
        #: The finest rule that a search may use; its check needs one finer still.
        self.finest = FINEST_LEVEL - 1 if self.depth < 3 else 2
        found = _guards(everything, model.decisions, {s for m in moments for s in m.offsets})
        self.guards, self.owners = list(found), list(found.values())
        # No name of a user's symbol is like these, short of malice.
        self.flags = [sp.Symbol(f"side {i} ") for i in range(len(found))]
        self.rows = [*model.gaps, *self.guards]

    @cached_property
    def ordered(self) -> tuple[tuple[int, int], ...]:
        """The pairs of decisions of which a constraint keeps the first at or below the second."""
        place = {x: i for i, x in enumerate(self.model.decisions)}
        gaps = (
            gap for gap, equal in zip(self.model.gaps, self.equations, strict=True) if not equal
        )
        pairs = (permutations(gap.args) for gap in gaps if gap.is_Add and len(gap.args) == 2)
        return tuple(
            (place[a], place[-b]) for both in pairs for a, b in both if a in place and -b in place
        )

    def flagged(self, exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The expressions with each guard replaced by its flag."""
        flags = dict(zip(self.guards, self.flags, strict=True))
        flags |= {-guard: -flag for guard, flag in flags.items()}

        def visit(node: sp.Basic) -> sp.Basic:
            if node not in done:
                args = list(node.args)
                chosen = [flags[args.pop(0)]] if node.func is Switch and args[0] in flags else []
                new = (*chosen, *map(visit, args))
                done[node] = node if new == node.args else node.func(*new)
            return done[node]

        done: dict[sp.Basic, sp.Basic] = {}
        return [visit(expr) for expr in exprs]

    def _compiled(self, exprs: Sequence[sp.Expr]) -> Compiled:
        return self.compiler(self.flagged(exprs))

    @cached_property
    def sides(self) -> Compiled:
        """The guards, as they are at a point."""
        return self.compiler(self.guards)

    @cached_property
    def value(self) -> Compiled:
        """The objective to minimise, the length that divides it, and the terms that may cancel."""
        total, length = self.model.ratio
        terms = [t for t in sp.Add.make_args(total) if depth(t) or self.compiler is Kernel]
        sparing = self.compiler is Kernel and depth(total) > 1 and not total.has(Computed)
        compiler = Sparing if sparing else self.compiler
        return compiler(self.flagged([self.sign * self.model.value, length, *terms]))

    @cached_property
    def first(self) -> Compiled:
        """The objective to minimise, then its gradient."""
        return self._compiled([self.sign * e for e in (self.model.value, *self.model.gradient)])

    @cached_property
    def slopes(self) -> list[list[sp.Expr]]:
        """The gradient of each row."""
        guards = [[diff(guard, x) for x in self.model.decisions] for guard in self.guards]
        return [*self.model.jacobian, *guards]

    @cached_property
    def limits(self) -> tuple[Compiled, Array]:
        """The rows, then their gradients' entries that are not 0; and those entries' places."""
        entries = [entry for row in self.slopes for entry in row]
        places = [k for k, entry in enumerate(entries) if entry != 0]
        return self._compiled([*self.rows, *(entries[k] for k in places)]), np.array(places, int)

    @cached_property
    def second(self) -> tuple[Compiled, Array]:
        """What `first` has, then the Hessians' upper triangles; and those entries' three indices.

        The objective's Hessian comes first, then each row's. Entries that are 0 are left out.
        """
        x = self.model.decisions
        pairs = [(i, j) for i in range(len(x)) for j in range(i, len(x))]
        entries = {(0, i, j): self.sign * self.model.hessian[i][j] for i, j in pairs}
        for k, row in enumerate(self.slopes, 1):
            entries |= {(k, i, j): diff(row[i], x[j]) for i, j in pairs if x[j] in free(row[i])}
        entries = {place: entry for place, entry in entries.items() if entry != 0}
        first = [self.sign * e for e in (self.model.value, *self.model.gradient)]
        return self._compiled([*first, *entries.values()]), np.array([*entries], int).reshape(
            -1, 3
        ).T


def _guards(
    expr: sp.Basic, decisions: Sequence[sp.Symbol], hidden: set[sp.Symbol]
) -> dict[sp.Expr, int]:
    bound = hidden | {node.args[1] for node in walk(expr) if isinstance(node, Int)}
    found: dict[sp.Expr, int] = {}
    for node in walk(expr):
        if not isinstance(node, Switch):
            continue
        guard, below, above = node.args
        if free(guard).isdisjoint(decisions) or free(guard) & bound or is_removable(guard):
            continue
        flip = -guard in found or (guard not in found and guard.could_extract_minus_sign())
        key = -guard if flip else guard
        found.setdefault(key, -1 if flip else 1)
        if isinstance(above, Switch) and above.args[:2] == (-guard, below):
            found[key] = 0
    return found


@dataclass(frozen=True, eq=False)
class Piece:
    """A program with numbers, within one regime. Points lie along the last axis of `x`.

    For a batch of points, every field but `program` and `rule` may have an entry for each.

    Attributes
    ----------
    values : mapping
        The parameters and the integer decisions.
    sides : array
        The regime, along the last axis.
    typical : float
        The objective's magnitude among good points, for when its value happens to be 0.
    differenced : bool
        Whether the objective's Hessian comes from differences of its exact gradient.
    """

    program: Program
    values: Mapping[str, Any]
    sides: Array
    lo: Array
    hi: Array
    rule: Rule
    typical: Any
    differenced: bool = False

    def take(self, index: Any) -> Piece:
        """The piece for some of a batch's points."""
        sides, lo, hi = (a[index] if a.ndim > 1 else a for a in (self.sides, self.lo, self.hi))
        typical = self.typical[index] if isinstance(self.typical, np.ndarray) else self.typical
        return Piece(self.program, select(self.values, index), sides, lo, hi, self.rule, typical)

    def named(self, x: Array, *, timed: bool = False) -> dict[str, Any]:
        """Every symbol's value. Those of the program's `moments` come only if `timed`."""
        flags = {flag.name: self.sides[..., i] for i, flag in enumerate(self.program.flags)}
        point = {name: x[..., i] for i, name in enumerate(self.program.names)}
        values = {**self.values, **flags, **point}
        for moments in self.program.moments if timed else ():
            values |= moments.values(values, x, self.rule)
        return values

    def _call(
        self, function: Compiled, x: Array, rule: Rule | None = None, *, timed: bool = False
    ) -> Array:
        found = function(self.named(x, timed=timed), rule or self.rule).T
        return found if found.ndim == x.ndim else np.broadcast_to(found, (len(x), len(found)))

    def guards_at(self, x: Array) -> Array:
        return np.nan_to_num(self._call(self.program.sides, x), nan=1.0)

    def sides_at(self, x: Array) -> Array:
        """The regime that each point is in."""
        signs = np.sign(self.guards_at(x))
        return np.where(signs == 0, self.program.owners, signs)

    def located(self, x: Array) -> Piece:
        """The piece with each point in its own regime."""
        return replace(self, sides=self.sides_at(x)) if self.program.guards else self

    def value(self, x: Array, rule: Rule | None = None) -> Array:
        return self._call(self.program.value, x, rule)[..., 0]

    def doubtful_value(self, x: Array) -> tuple[Array, Array]:
        """The objective, and how far quadrature and rounding may have put it off."""
        found = self._call(self.program.value, x)
        value, doubt = (
            found[..., 0],
            1e-15 * np.abs(found[..., 2:]).sum(axis=-1) / np.abs(found[..., 1]),
        )
        if self.program.depth:
            doubt = doubt + 4 * np.abs(self.value(x, self.rule.finer()) - value)
        return value, doubt

    def first(self, x: Array) -> tuple[Array, Array]:
        found = self._call(self.program.first, x)
        return found[..., 0], found[..., 1:]

    @cached_property
    def signs(self) -> Array:
        """The factor that makes each row at most 0."""
        ones = np.ones((*self.sides.shape[:-1], len(self.program.equations)))
        return np.concatenate([ones, np.where(self.sides > 0, -1.0, 1.0)], axis=-1)

    @cached_property
    def equations(self) -> Array:
        """Which rows must be exactly 0."""
        stated = self.program.equations
        if not self.program.guards:
            return stated
        stated = np.broadcast_to(stated, (*self.sides.shape[:-1], len(stated)))
        return np.concatenate([stated, self.sides == 0], axis=-1)

    def limits(self, x: Array, rule: Rule | None = None) -> tuple[Array, Array]:
        """The rows, each at most 0 where it holds, and their gradients."""
        size, stated = len(self.program.rows), len(self.program.equations)
        function, places = self.program.limits
        found = self._call(function, x, rule, timed=True)
        slopes = np.zeros((*x.shape[:-1], size * x.shape[-1]))
        slopes[..., places] = found[..., size:]
        rows, slopes = found[..., :size], slopes.reshape(*x.shape[:-1], size, x.shape[-1])
        if self.program.guards:
            rows = rows * self.signs
            slopes *= self.signs[..., None]
        if not np.isfinite(found).all():
            # A guard may be undefined in a regime that never reads it; a constraint may not.
            rows = np.where(np.isnan(rows), np.where(np.arange(size) < stated, np.inf, -1), rows)
            rows, slopes = rows.clip(-1e150, 1e150), np.where(np.isfinite(slopes), slopes, 0.0)
        return rows, slopes

    def second(self, x: Array) -> tuple[Array, Array, Array, Callable[[Array], Array]]:
        """The value, gradient and Hessian, and the Lagrangian's Hessian for given multipliers.

        Leibniz's rule may split a finite Hessian into infinite terms, and differences of the
        gradient then stand in. What is still singular is 0.
        """
        function, (k, i, j) = self.program.second
        every = self._call(function, x, timed=True)
        found = every[..., 1 + x.shape[-1] :]
        found, own = np.where(np.isfinite(found), found, 0.0), np.count_nonzero(k == 0)
        hessian = np.zeros((*x.shape, x.shape[-1]))
        hessian[..., i[:own], j[:own]] = hessian[..., j[:own], i[:own]] = found[..., :own]
        if self.program.depth:
            finite = np.isfinite(every[..., : 1 + x.shape[-1] + own])
            lost = finite[..., : 1 + x.shape[-1]].all(axis=-1) & ~finite.all(axis=-1)
            if (lost := np.atleast_1d(lost | self.differenced)).any():
                some = np.flatnonzero(lost)
                each = hessian.reshape(-1, *hessian.shape[-2:])
                each[some] = _differences(self.take(some), np.atleast_2d(x)[some])

        def lagrangian(multipliers: Array) -> Array:
            if own == len(k) or not multipliers.any():
                return hessian
            bends, upper = (
                found[..., own:] * (multipliers * self.signs)[..., k[own:] - 1],
                0 * hessian,
            )
            places: Any = (..., i[own:], j[own:])
            np.add.at(upper, places, np.where(i == j, 0.5, 1.0)[own:] * bends)
            return hessian + upper + upper.swapaxes(-1, -2)

        return every[..., 0], every[..., 1 : 1 + x.shape[-1]], hessian, lagrangian


def _differences(piece: Piece, x: Array) -> Array:
    """The Hessians of a batch, by central differences of the gradient within the box."""
    count, n = x.shape
    step = 1e-5 * np.maximum(np.abs(x), 1e-3 * np.minimum(piece.hi - piece.lo, 1))
    ends = np.array([np.maximum(x - step, piece.lo), np.minimum(x + step, piece.hi)])
    points = np.where(np.eye(n, dtype=bool), ends[:, :, None], x[:, None])
    owners = np.tile(np.arange(count).repeat(n), 2)
    slopes = piece.take(owners).first(points.reshape(-1, n))[1].reshape(2, count, n, n)
    found = (slopes[1] - slopes[0]) / (ends[1] - ends[0])[..., None]
    found = (found + found.swapaxes(1, 2)) / 2
    return np.where(np.isfinite(found), found, 0.0)
