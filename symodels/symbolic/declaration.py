"""A model as it is written once, and the calculus that follows from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy as sp

from symodels.symbolic.calculus import diff
from symodels.symbolic.gather import gather, vanishing_part
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import depth, free
from symodels.symbolic.phase import Phase


@dataclass(frozen=True, eq=False)
class Declaration:
    """Phases, an objective and its decisions.

    The fields are as the model states them. The properties are derived from the fields, in
    the working form, and serve the solvers and the printed formulas alike.

    Attributes
    ----------
    phases : mapping of str to Phase
    objective : expression
    decisions : tuple of symbols
    constraints : tuple of relations
    parts : mapping of str to expression
        The cost by kind: ordering, holding and so on.
    outputs : mapping of str to expression
        Other quantities to report, such as the order quantity.
    maximize : bool
        Whether the objective is a profit.
    """

    phases: Mapping[str, Phase]
    objective: sp.Expr
    decisions: tuple[sp.Symbol, ...]
    constraints: tuple[sp.Rel, ...] = ()
    parts: Mapping[str, sp.Expr] = field(default_factory=dict)
    outputs: Mapping[str, sp.Expr] = field(default_factory=dict)
    maximize: bool = False

    def transformed(self, change: Callable[[sp.Expr], sp.Expr]) -> Declaration:
        """The declaration with `change` applied to the working form of all but its phases."""
        return replace(
            self,
            objective=change(lower(self.objective)),
            constraints=tuple(
                c.func(change(lower(c.lhs)), change(lower(c.rhs)), evaluate=False)
                for c in self.constraints
            ),
            parts={name: change(lower(part)) for name, part in self.parts.items()},
            outputs={name: change(lower(value)) for name, value in self.outputs.items()},
        )

    @cached_property
    def ratio(self) -> tuple[sp.Expr, sp.Expr]:
        """The objective as a total and the length of time that divides it, or else 1."""
        objective = lower(self.objective)
        length = sp.Mul(
            *(
                f.base
                for f in sp.Mul.make_args(objective)
                if f.is_Pow and f.exp == -1 and not depth(f) and free(f) & {*self.decisions}
            )
        )
        return gather(objective * length), length

    @cached_property
    def value(self) -> sp.Expr:
        """The objective."""
        return self.ratio[0] / self.ratio[1]

    @cached_property
    def _marginals(self) -> list[sp.Expr]:
        return [gather(diff(self.ratio[0], x)) for x in self.decisions]

    @cached_property
    def gradient(self) -> list[sp.Expr]:
        return self.gradient_with(self.value)

    @cached_property
    def conditions(self) -> list[sp.Expr]:
        """Expressions that are all zero at an optimum."""
        return self.conditions_with(self.value)

    @cached_property
    def hessian(self) -> list[list[sp.Expr]]:
        return self.hessian_with(self.value, self.gradient)

    @cached_property
    def gaps(self) -> list[sp.Expr]:
        """For each constraint, what is 0 (for an equation) or at most 0 where it holds."""
        pairs = ((c.lhs, c.rhs) if c.rel_op == "==" else (c.lts, c.gts) for c in self.constraints)
        return [gather(lower(less) - lower(more)) for less, more in pairs]

    @cached_property
    def jacobian(self) -> list[list[sp.Expr]]:
        """The gradient of each of the `gaps`."""
        return [[gather(diff(gap, x)) for x in self.decisions] for gap in self.gaps]

    @cached_property
    def multipliers(self) -> list[sp.Symbol]:
        """One for each constraint; an inequality's is never negative.

        The Lagrangian is a cost plus these times the `gaps`, or a profit less them.
        """
        taken, stem = {s.name for s in free(sp.Tuple(self.value, *self.gaps))}, "lambda"
        while any(name.startswith(f"{stem}_") for name in taken):
            stem += "L"
        return [sp.Symbol(f"{stem}_{i + 1}", real=True) for i in range(len(self.gaps))]

    def gradient_with(self, value: sp.Expr) -> list[sp.Expr]:
        """The gradient, by the quotient rule, with `value` standing for the objective."""
        length = self.ratio[1]
        pairs = zip(self.decisions, self._marginals, strict=True)
        return [(marginal - diff(length, x) * value) / length for x, marginal in pairs]

    def conditions_with(self, value: sp.Expr) -> list[sp.Expr]:
        """The first-order conditions, with `value` standing for the objective.

        With constraints they are the Lagrangian's gradient, then each equation's gap and each
        inequality's gap times its multiplier.
        """
        gradient = self.gradient_with(value)
        if not self.constraints:
            return [vanishing_part(g, frozenset(self.decisions)) for g in gradient]
        for multiplier, row in zip(self.multipliers, self.jacobian, strict=True):
            weight = -multiplier if self.maximize else multiplier
            gradient = [g + weight * entry for g, entry in zip(gradient, row, strict=True)]
        rows = zip(self.constraints, self.multipliers, self.gaps, strict=True)
        return gradient + [gap if c.rel_op == "==" else m * gap for c, m, gap in rows]

    def hessian_with(self, value: sp.Expr, gradient: Sequence[sp.Expr]) -> list[list[sp.Expr]]:
        """The Hessian in terms of stand-ins. With zeros for `gradient`, at a stationary point."""
        length, x = self.ratio[1], self.decisions

        def entry(i: int, j: int) -> sp.Expr:
            di, dj = diff(length, x[i]), diff(length, x[j])
            known = di * gradient[j] + dj * gradient[i] + diff(di, x[j]) * value
            return (self._second[min(i, j), max(i, j)] - known) / length

        return [[entry(i, j) for j in range(len(x))] for i in range(len(x))]

    @cached_property
    def _second(self) -> dict[tuple[int, int], sp.Expr]:
        def mixed(i: int, j: int) -> sp.Expr:
            # Either order is right; the marginal with fewer integrals gives the shorter formula.
            i, j = sorted((i, j), key=lambda k: depth(self._marginals[k]))
            return gather(diff(self._marginals[i], self.decisions[j]))

        size = len(self.decisions)
        return {(i, j): mixed(i, j) for i in range(size) for j in range(i, size)}
