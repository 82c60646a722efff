"""A declaration compiled as a nonlinear program whose regimes are smooth.

Every switch on the decisions is compiled to read a flag, so one compilation serves all regimes,
and a regime's formula can be followed up to and along its boundary.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule
from symodels.symbolic.calculus import diff
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.nodes import Int, Switch, depth, free, is_removable, walk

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
    """

    def __init__(
        self, model: Declaration, compiler: Callable[[Sequence[sp.Expr]], Compiled] = Kernel
    ) -> None:
        self.model, self.compiler = model, compiler
        self.names = [x.name for x in model.decisions]
        self.sign = -1 if model.maximize else 1
        self.equations = np.array([c.rel_op == "==" for c in model.constraints], dtype=bool)
        slopes = [entry for row in model.jacobian for entry in row]
        everything = sp.Tuple(model.value, *model.gaps, *model.gradient, *slopes)
        self.depth = depth(everything)
        #: The finest rule that a search may use; its check needs one finer still.
        self.finest = FINEST_LEVEL - 1 if self.depth < 3 else 2
        found = _guards(everything, model.decisions)
        self.guards, self.owners = list(found), list(found.values())
        # No name of a user's symbol is like these, short of malice.
        self.flags = [sp.Symbol(f"side {i} ") for i in range(len(found))]
        self.rows = [*model.gaps, *self.guards]
        self.moments: Sequence[Any] = ()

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
        """The objective to minimise, and the size of the terms that may cancel in it."""
        total, length = self.model.ratio
        terms = [t for t in sp.Add.make_args(total) if depth(t) or self.compiler is Kernel]
        size = sp.Add(*(Switch(term, -term, term) for term in terms)) / length
        return self._compiled([self.sign * self.model.value, size])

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
    def limits(self) -> Compiled:
        """The rows, then their gradients."""
        return self._compiled([*self.rows, *(entry for row in self.slopes for entry in row)])

    @cached_property
    def second(self) -> Compiled:
        """The upper triangle of the objective's Hessian, then that of each row's."""
        x = self.model.decisions
        pairs = list(zip(*np.triu_indices(len(x)), strict=True))
        own = [self.sign * self.model.hessian[i][j] for i, j in pairs]
        return self._compiled(own + [diff(row[i], x[j]) for row in self.slopes for i, j in pairs])


def _guards(expr: sp.Basic, decisions: Sequence[sp.Symbol]) -> dict[sp.Expr, int]:
    bound = {node.args[1] for node in walk(expr) if isinstance(node, Int)}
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

    Attributes
    ----------
    values : mapping
        The parameters and the integer decisions.
    sides : array
        The regime, along the last axis.
    typical : float
        The objective's magnitude among good points, for when its value happens to be 0.
    """

    program: Program
    values: Mapping[str, Any]
    sides: Array
    lo: Array
    hi: Array
    rule: Rule
    typical: float

    def named(self, x: Array) -> dict[str, Any]:
        flags = {flag.name: self.sides[..., i] for i, flag in enumerate(self.program.flags)}
        point = {name: x[..., i] for i, name in enumerate(self.program.names)}
        return {**self.values, **flags, **point}

    def _call(self, function: Compiled, x: Array, rule: Rule | None = None) -> Array:
        found = function(self.named(x), rule or self.rule)
        if x.ndim == 1:
            return found
        return np.broadcast_to(found.T, (len(x), len(found)))

    def guards_at(self, x: Array) -> Array:
        return np.nan_to_num(self._call(self.program.sides, x), nan=1.0)

    def sides_at(self, x: Array) -> Array:
        """The regime that each point is in."""
        signs = np.sign(self.guards_at(x))
        return np.where(signs == 0, self.program.owners, signs)

    def value(self, x: Array, rule: Rule | None = None) -> Array:
        return self._call(self.program.value, x, rule)[..., 0]

    def doubtful_value(self, x: Array) -> tuple[Array, Array]:
        """The objective, and how far quadrature and rounding may have put it off."""
        found = self._call(self.program.value, x)
        value, doubt = found[..., 0], 1e-15 * np.abs(found[..., 1])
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
        stated = np.broadcast_to(stated, (*self.sides.shape[:-1], len(stated)))
        return np.concatenate([stated, self.sides == 0], axis=-1)

    def limits(self, x: Array, rule: Rule | None = None) -> tuple[Array, Array]:
        """The rows, each at most 0 where it holds, and their gradients."""
        size, stated = len(self.program.rows), len(self.program.equations)
        found = self._call(self.program.limits, x, rule)
        rows = found[..., :size] * self.signs
        slopes = found[..., size:].reshape(*x.shape[:-1], size, x.shape[-1]) * self.signs[..., None]
        if not np.isfinite(found).all():
            # A guard may be undefined in a regime that never reads it; a constraint may not.
            rows = np.where(np.isnan(rows), np.where(np.arange(size) < stated, np.inf, -1), rows)
            rows, slopes = rows.clip(-1e150, 1e150), np.where(np.isfinite(slopes), slopes, 0.0)
        return rows, slopes

    def second(self, x: Array) -> Array:
        """The Hessians of the objective and of each row, at one point. What is singular is 0."""
        size, (i, j) = len(x), np.triu_indices(len(x))
        found = self._call(self.program.second, x).reshape(1 + len(self.program.rows), len(i))
        hessians = np.empty((len(found), size, size))
        hessians[:, i, j] = hessians[:, j, i] = np.where(np.isfinite(found), found, 0.0)
        hessians[1:] *= self.signs[:, None, None]
        return hessians
