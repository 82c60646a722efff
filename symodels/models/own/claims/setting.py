"""A user's model, values and assumptions as the region on which a claim is checked."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.errors import InputError, excerpt, suggestion
from symodels.models.own import Model, reading
from symodels.models.own.phases import usage
from symodels.proofs.normal import rational
from symodels.proofs.region import Range, Region
from symodels.proofs.search import default_range
from symodels.proofs.signs import POSITIVE
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import free, substitute

#: How far a search goes where a decision has no bound.
_FAR = 1000.0


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"the first argument must be a symodels.Model, not {excerpt(model)}. The papers of the "
            "built-in models are checked by verify."
        )
    return model


class Setting:
    """The region that a model's bounds and constraints leave, narrowed by `values`.

    Attributes
    ----------
    fixed : dict
        The symbols that were given one number, as exact fractions.
    decisions : list of symbols
        The continuous decisions that are not fixed.
    region : Region
        Without the equality constraints, which are in `equalities`.
    """

    def __init__(self, model: Any, values: Any, assume: Any, *extra: sp.Basic) -> None:
        self.model = require_model(model)
        stated = self.model.declaration
        assumed = reading.read_constraints(assume)
        everything = sp.Tuple(stated.objective, *stated.constraints, *extra, *assumed)
        self.symbols = reading.by_name({*self.model.symbols.values(), *everything.free_symbols})
        spans = self._read(values)
        self.fixed = {x: rational(lo) for x, (lo, hi) in spans.items() if lo == hi}
        self.decisions = [x for x in stated.decisions if x not in self.fixed]

        ranges, bounds = self._bounds(spans)
        used = sp.Tuple(stated.objective, *stated.constraints)
        phases = [phase for phase in stated.phases.values() if usage(used, phase) == 1]
        orders = [sp.Le(phase.start, phase.end, evaluate=False) for phase in phases]
        relations = [self._relation(r) for r in (*bounds, *orders, *stated.constraints, *assumed)]
        kept = [r for r in dict.fromkeys(relations) if r is not None]
        self.equalities = [r.lhs - r.rhs for r in kept if r.rel_op == "=="]
        calls = {(c.func, len(c.args)) for c in everything.atoms(AppliedUndef)}
        families = dict(_family(*call) for call in sorted(calls, key=str))
        trends = {x for body in families.values() for x in free(body) if x.name[-1] != "0"}
        self.region = Region(
            ranges=dict.fromkeys(trends, (-0.2, 0.2)) | ranges,
            relations=tuple(r for r in kept if r.rel_op != "=="),
            functions={(function, 0): POSITIVE for function, _ in sorted(calls, key=str)},
            families=families,
        )

    def _read(self, values: Any) -> dict[sp.Symbol, Range]:
        if not isinstance(values, Mapping | None):
            raise InputError(
                "values must map symbols to numbers or ranges, as in {theta: 0.03, T: (0, 2)}, "
                f"not {excerpt(values)}."
            )
        spans = {}
        for key, value in (values or {}).items():
            ends = tuple(value) if isinstance(value, tuple | list) else (value, value)
            if len(ends) != 2:
                raise InputError(
                    f"the range of {key} must be (lower, upper), not {excerpt(value)}."
                )
            for end in ends:
                given, unused = reading.read_values({key: end}, self.symbols)
                for name in unused:
                    raise InputError(
                        f"'{name}' is not in the model. {suggestion(name, self.symbols)}"
                    )
            if float(ends[0]) > float(ends[1]):
                raise InputError(f"the range of {key} is empty. Give the lower bound first.")
            spans[next(iter(given))] = (float(ends[0]), float(ends[1]))
        return spans

    def _bounds(
        self, spans: Mapping[sp.Symbol, Range]
    ) -> tuple[dict[sp.Symbol, Range], list[sp.Rel]]:
        """Where to draw each symbol, and its bounds as inequalities."""
        ranges, lows, highs = dict(spans), [], []
        for x in dict.fromkeys([*self.model.box, *spans]):
            if x in self.fixed:
                continue
            if x in spans:
                lo, hi = map(rational, spans[x])
            else:
                lo, hi = self.model.box[x].lo, self.model.box[x].hi
                ranges[x] = self._drawn(x, lo, hi, spans)
            lows += [sp.Le(lo, x, evaluate=False)] * (lo != -sp.oo)
            highs += [sp.Le(x, hi, evaluate=False)] * (hi != sp.oo)
        return ranges, lows + highs

    def _drawn(
        self, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, spans: Mapping[sp.Symbol, Range]
    ) -> Range:
        def reach(end: sp.Expr) -> list[float]:
            sides = ({y: (spans.get(y) or default_range(y))[i] for y in free(end)} for i in (0, 1))
            return [float(end.xreplace(side)) for side in sides]

        low, high = min(reach(lo)), max(reach(hi))
        low = max(low, 0.0) if x.is_nonnegative else low
        high = min(high, 0.0) if x.is_nonpositive else high
        low = low if math.isfinite(low) else min(high, 0.0) - _FAR
        return low, high if math.isfinite(high) else max(low, 0.0) + _FAR

    def _relation(self, relation: sp.Rel) -> sp.Rel | None:
        """A relation with the numbers put in; None if that settles it."""
        left, right = map(self.bound, relation.args)
        if free(left - right) or (left - right).has(AppliedUndef) or not (left - right).is_number:
            return relation.func(left, right, evaluate=False)
        if relation.func(left, right) is sp.false:
            raise InputError(f"the values contradict {relation}, so the region is empty.")
        return None

    def bound(self, expr: sp.Expr) -> sp.Expr:
        """The working form, with the fixed numbers put in."""
        return substitute(lower(sp.S(expr)), self.fixed)

    def declaration(self) -> Declaration:
        """The model in the decisions that are free, with only its equality constraints."""
        return replace(
            self.model.declaration,
            objective=self.bound(self.model.declaration.objective),
            decisions=tuple(self.decisions),
            constraints=tuple(sp.Eq(gap, 0, evaluate=False) for gap in self.equalities),
        )

    def feasible(self) -> Region:
        """The region with its equality constraints."""
        moving = [x for x in self.decisions if any(x in free(e) for e in self.equalities)]
        others = sorted(free(sp.Tuple(*self.equalities)), key=str)
        return self.region.solving(self.equalities, moving or others)

    def stationary(self) -> Region:
        """The points at which the first-order conditions hold, with no inequality binding."""
        model = self.declaration()
        return self.region.solving(model.conditions, [*self.decisions, *model.multipliers])

    def numbers(self) -> str:
        """The fixed numbers, as the end of a statement."""
        given = ", ".join(f"{x} = {float(value):.12g}" for x, value in self.fixed.items())
        return given and f", with {given}"

    def named(self, given: Any) -> list[sp.Symbol]:
        """One or more symbols, each given as itself or by name."""
        many = isinstance(given, Iterable) and not isinstance(given, str)
        found = []
        for key in given if many else [given]:
            known, unused = reading.read_values({key: 0}, self.symbols)
            for name in unused:
                raise InputError(f"'{name}' is not in the model. {suggestion(name, self.symbols)}")
            found += list(known)
        return found


def _family(function: sp.FunctionClass, arity: int) -> tuple[sp.Expr, sp.Expr]:
    """Positive functions that rise or fall in each argument, for a search to draw from."""
    variables = sp.symbols(f"x1:{arity + 1}", real=True) if arity > 1 else [sp.Symbol("x")]
    size, *trends = (sp.Symbol(f"{function}_c{i}", real=True) for i in range(arity + 1))
    exponent = sp.Add(*(k * x for k, x in zip(trends, variables, strict=True)))
    return function(*variables), size * sp.exp(exponent)
