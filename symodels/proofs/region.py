"""The hypotheses of a claim: what a proof may assume, and where a search draws its points."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import sympy as sp

from symodels.proofs.algebra import vanishes
from symodels.proofs.signs import Signs, gap, is_strict
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Held, Prime, free, rewrite, substitute

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Region:
    """Hypotheses. No proof reads `ranges`, `families`, `typical` or `elastic`.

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
    typical : mapping of symbol to float
        Numbers that half of a search's points take.
    elastic : symbols
        Those whose ranges are a guess, which a search may leave if it finds no point there.
    wholes : mapping of symbol to range
        The values of the integers that have finitely many.
    stated : expressions
        What the claim is about, as it was written. Closing an integral can hide a pole, so side
        conditions are read off these too.
    differentiated : symbols
        The claim is about derivatives in these, so it says nothing at their breakpoints.
    """

    ranges: Mapping[sp.Symbol, Range] = field(default_factory=dict)
    relations: tuple[sp.Rel, ...] = ()
    functions: Mapping[tuple[Any, int], int] = field(default_factory=dict)
    known: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    families: Mapping[sp.Expr, sp.Expr] = field(default_factory=dict)
    equations: tuple[sp.Expr, ...] = ()
    unknowns: tuple[sp.Symbol, ...] = ()
    typical: Mapping[sp.Symbol, float] = field(default_factory=dict)
    elastic: frozenset[sp.Symbol] = frozenset()
    wholes: Mapping[sp.Symbol, range] = field(default_factory=dict)
    stated: tuple[sp.Expr, ...] = ()
    differentiated: frozenset[sp.Symbol] = frozenset()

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

    def interior(self, moving: Iterable[sp.Symbol]) -> Region:
        """Without the faces that the `moving` symbols can reach."""
        xs = {*moving}
        opened = (
            sp.Lt(r.lts, r.gts, evaluate=False) if xs & free(gap(r)) else r for r in self.relations
        )
        signs = (sp.Lt(0, x, evaluate=False) for x in sp.ordered(xs) if x.is_nonnegative)
        return replace(self, relations=(*signs, *opened))

    def where(self, x: sp.Symbol, value: sp.Expr) -> Region | None:
        """The part in which a symbol equals an expression in the others; None if plainly empty."""
        allowed = self.wholes.get(x)
        whole = value.is_Integer and (allowed is None or int(value) in allowed)
        if x.is_integer and value.is_number and not whole:
            return None
        own = [sp.Lt(0, x, evaluate=False)] * bool(x.is_positive)
        own += [sp.Le(0, x, evaluate=False)] * bool(x.is_nonnegative and not x.is_positive)
        own += [sp.Lt(x, 0, evaluate=False)] * bool(x.is_negative)
        own += [sp.Le(x, 0, evaluate=False)] * bool(x.is_nonpositive and not x.is_negative)
        relations = []
        for relation in (*self.relations, *own):
            if x not in free(gap(relation)):
                relations.append(relation)
                continue
            sides = [substitute(lower(side), {x: value}) for side in relation.args]
            if sp.Tuple(*sides).has(sp.nan, sp.zoo, sp.I):
                return None
            moved = relation.func(*sides, evaluate=False)
            size = sp.S.Zero if vanishes(gap(moved)) else gap(moved)
            if not size.is_comparable:
                relations.append(moved)
            elif size < 0 or (size == 0 and is_strict(moved)):
                return None
        equations = (substitute(lower(zero), {x: value}) for zero in self.equations)
        return replace(
            self,
            relations=tuple(relations),
            equations=tuple(equations),
            unknowns=tuple(y for y in self.unknowns if y != x),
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
