"""The hypotheses of a claim: what a proof may assume, and where a search draws its points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import sympy as sp

from symodels.proofs.signs import Signs
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Held, Prime, rewrite, substitute

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Region:
    """Hypotheses. Only `ranges` and `families` are for the search alone; no proof reads them.

    Attributes
    ----------
    ranges : mapping of symbol to (low, high)
    relations : inequalities
    functions : mapping of (function, order of derivative) to sign
    known : mapping of expression to expression
        Values that the hypotheses fix, such as ``beta(0) = 1``.
    families : mapping of call to expression
        For each arbitrary function, formulas that meet the hypotheses.
    equations, unknowns
        Expressions that are zero, and the symbols that a search solves them for.
    """

    ranges: Mapping[sp.Symbol, Range] = field(default_factory=dict)
    relations: tuple[sp.Rel, ...] = ()
    functions: Mapping[tuple[Any, int], int] = field(default_factory=dict)
    known: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    families: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    equations: tuple[sp.Expr, ...] = ()
    unknowns: tuple[sp.Symbol, ...] = ()

    @cached_property
    def signs(self) -> Signs:
        return Signs([r.xreplace(self.known) for r in self.relations], self.functions)

    def assuming(self, *relations: sp.Rel) -> Region:
        undecided = (relation for relation in relations if relation is not sp.true)
        return replace(self, relations=(*self.relations, *undecided))

    def ordered(self, times: Sequence[sp.Expr], step: float = 0.5) -> Region:
        """With the times ascending from 0. Each new one is drawn from about its own `step`."""
        ranges = {x: (i * step, (i + 1.6) * step) for i, x in enumerate(times) if x.is_Symbol}
        pairs = ((a, b) for a, b in pairwise([sp.S.Zero, *times]) if a != b)
        region = replace(self, ranges={**ranges, **self.ranges})
        return region.assuming(*(sp.Le(a, b, evaluate=False) for a, b in pairs))

    def solving(self, equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> Region:
        return replace(
            self, equations=(*self.equations, *equations), unknowns=(*self.unknowns, *unknowns)
        )

    def concrete(self, expr: sp.Expr) -> sp.Expr:
        """The working form, with each arbitrary function replaced by its family."""
        bodies = {call.func: (call.args, lower(body)) for call, body in self.families.items()}

        def written(call: sp.Expr, slots: Sequence[int]) -> sp.Expr | None:
            if call.func not in bodies:
                return None
            variables, body = bodies[call.func]
            for slot in slots:
                body = diff(body, variables[slot])
            return Held(substitute(body, dict(zip(variables, call.args, strict=True))))

        def derivative(node: sp.Expr) -> sp.Expr | None:
            return written(node.args[0], node.args[1:]) if isinstance(node, Prime) else None

        return rewrite(rewrite(lower(expr), derivative), lambda node: written(node, ()))
