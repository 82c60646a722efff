"""A user's model, values and assumptions as the region on which a claim is checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import islice, pairwise, product
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.errors import InputError, excerpt, suggestion
from symodels.models.own import Model, reading
from symodels.models.own.claims.times import readings
from symodels.models.own.phases import usage
from symodels.proofs.normal import TooLarge, rational
from symodels.proofs.points import default_range
from symodels.proofs.region import Range, Region
from symodels.proofs.signs import POSITIVE
from symodels.proofs.verdict import Verdict
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import free, substitute, walk
from symodels.symbolic.phase import level

#: How far a search goes where a decision has no bound.
_FAR = 1000.0
#: By what factor a search strays from a typical number.
_AROUND = 5.0

Values = Mapping[Any, Any] | None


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

    def __init__(
        self, model: Any, values: Any, assume: Any, *claimed: sp.Expr, near: Any = None
    ) -> None:
        self.model = require_model(model)
        stated = self.model.declaration
        self.objective, self.name = stated.objective, "TP" if stated.maximize else "TC"
        assumed = reading.read_constraints(assume)
        everything = sp.Tuple(stated.objective, *stated.constraints, *claimed, *assumed)
        self.symbols = reading.by_name({*self.model.symbols.values(), *everything.free_symbols})
        if level in everything.free_symbols:
            raise InputError("a claim cannot hold level. Name the phase, as in stock.at(t).")
        spans = self._read(values)
        typical = {x: float(v) for x, v in reading.read_values(near, self.symbols)[0].items()}
        typical = {x: v for x, v in typical.items() if x not in self.model.box and x not in spans}
        spans |= {x: (0.0, 0.0) for x, value in typical.items() if value == 0}
        self.fixed = {x: rational(lo) for x, (lo, hi) in spans.items() if lo == hi}
        self.typical = {x: value for x, value in typical.items() if value}
        self.decisions = [x for x in stated.decisions if x not in self.fixed]
        # The provers and the search know an integer by its symbol.
        plain = (x for x, span in self.model.box.items() if span.step and not x.is_integer)
        self._changes = {x: _whole(x) for x in plain} | self.fixed

        used = sp.Tuple(stated.objective, *stated.constraints)
        phases = [phase for phase in stated.phases.values() if usage(used, phase) == 1]
        # A phase within a sum or an integral has ends that are no part of the region.
        known = {*self.model.parameters, *self.model.box}
        phases = [p for p in phases if sp.Tuple(p.start, p.end).free_symbols <= known]
        times = readings(sp.Tuple(*claimed, *assumed), self.model)
        ranges, bounds = self._bounds(spans)
        ranges = {x: self._drawn(x, lo, hi, ranges) for lo, x, hi in times if x.is_Symbol} | ranges
        orders = [sp.Le(phase.start, phase.end, evaluate=False) for phase in phases]
        orders += [sp.Le(*pair, evaluate=False) for span in times for pair in pairwise(span)]
        relations = [self._relation(r) for r in (*bounds, *orders, *stated.constraints, *assumed)]
        kept = [r for r in dict.fromkeys(relations) if r is not None]
        self.equalities = [r.lhs - r.rhs for r in kept if r.rel_op == "=="]
        calls = sorted({(c.func, len(c.args)) for c in everything.atoms(AppliedUndef)}, key=str)
        bent = any(d.derivative_count > 1 for d in sp.Tuple(*assumed).atoms(sp.Derivative))
        families = dict(_family(*call, bent) for call in calls)
        trends = {x for body in families.values() for x in free(body) if not x.is_positive}
        slopes = (x for d in sp.Tuple(*claimed).atoms(sp.Derivative) for x in d.variables)
        self.region = Region(
            ranges=dict.fromkeys(trends, (-0.2, 0.2)) | self._renamed(ranges),
            relations=tuple(r for r in kept if r.rel_op != "=="),
            functions={(function, 0): POSITIVE for function, _ in calls},
            families=families,
            typical=self.typical,
            elastic=frozenset(self._renamed(ranges)),
            wholes=self._renamed(self._wholes(spans)),
            stated=tuple(map(self._as_written, claimed or [stated.objective])),
            differentiated=frozenset(slopes),
        )

    def _renamed(self, given: Mapping[sp.Symbol, Any]) -> dict[sp.Symbol, Any]:
        return {self._changes.get(x, x): v for x, v in given.items() if x not in self.fixed}

    def _as_written(self, expr: sp.Expr) -> sp.Expr:
        """Plain SymPy with the fixed numbers put in, and without the signs of differentiation."""
        bare = expr.replace(sp.Derivative, lambda inner, *_: inner * sp.Dummy(real=True))
        return bare.xreplace(self._changes)

    def _wholes(self, spans: Mapping[sp.Symbol, Range]) -> dict[sp.Symbol, range]:
        found = {}
        for x in dict.fromkeys([*self.model.box, *spans]):
            span = self.model.box.get(x)
            step = span.step if span else 1 if x.is_integer else None
            ends: Any = spans.get(x) or [e.xreplace(self.fixed) for e in span.signed(x)]  # type: ignore[union-attr]
            if not step or not all(sp.S(end).is_finite and sp.S(end).is_number for end in ends):
                continue
            origin = int(span.lo) if span and step > 1 else 0
            first = origin + step * math.ceil(
                (max(ends[0], 1 if x.is_positive else ends[0]) - origin) / step
            )
            found[x] = range(first, math.floor(ends[1]) + 1, step)
            if not found[x]:
                raise InputError(f"{x} is a whole number, and can take none of the values given.")
        return found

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
                endless = isinstance(end, float) and math.isinf(end) and ends[0] != ends[1]
                given, unused = reading.read_values({key: 0 if endless else end}, self.symbols)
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
        for x, value in self.typical.items():
            ranges[x] = (
                min(value / _AROUND, value * _AROUND),
                max(value / _AROUND, value * _AROUND),
            )
            if not (x.is_positive or x.is_negative):
                lows.append(sp.Lt(*(0, x)[:: 1 if value > 0 else -1], evaluate=False))
        for x in dict.fromkeys([*self.model.box, *spans]):
            if x in self.fixed:
                continue
            if x in spans:
                lo, hi = (rational(end) if math.isfinite(end) else sp.S(end) for end in spans[x])
                ranges[x] = self._drawn(x, lo, hi, ranges)
            else:
                lo, hi = self.model.box[x].lo, self.model.box[x].hi
                ranges[x] = self._drawn(x, lo, hi, ranges)
            lows += [sp.Le(lo, x, evaluate=False)] * (lo != -sp.oo)
            highs += [sp.Le(x, hi, evaluate=False)] * (hi != sp.oo)
        return ranges, lows + highs

    def _drawn(
        self, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, spans: Mapping[sp.Symbol, Range]
    ) -> Range:
        def reach(end: sp.Expr) -> list[float]:
            ys = sorted(end.free_symbols, key=str)
            corners = product(*(spans.get(y) or default_range(y) for y in ys))
            found = (sp.S(end.xreplace(dict(zip(ys, c, strict=True)))) for c in islice(corners, 64))
            return [float(v) for v in found if v.is_extended_real and v.is_number] or [0.0, _FAR]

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
        return substitute(lower(self.tied(sp.S(expr))), self._changes)

    def printed(self, expr: sp.Expr) -> sp.Expr:
        """A user's formula, as it was written unless numbers must go into it."""
        changed = expr.free_symbols & self._changes.keys() or self.tied(expr) != expr
        return self.bound(expr) if changed else expr

    @staticmethod
    def tied(expr: sp.Expr) -> sp.Expr:
        """With the value that SymPy gives a step at 0, which the working form would round up."""

        def is_step(node: sp.Basic) -> bool:
            own = isinstance(node, sp.Heaviside | sp.sign)
            return own and not any(x.is_Dummy for x in node.free_symbols)

        def written(node: sp.Expr) -> sp.Expr:
            steps = [f for f in sp.Mul.make_args(node) if is_step(f)]
            rest = sp.Mul(*(f for f in sp.Mul.make_args(node) if f != steps[0]))
            z, at = steps[0].args[0], steps[0].args[1] if steps[0].args[1:] else 0
            rest = Setting.tied(rest)
            below = -rest if isinstance(steps[0], sp.sign) else 0
            return sp.Piecewise((below, z < 0), (rest, z > 0), (at * rest, True), evaluate=False)

        steps = [
            n for n in walk(expr) if any(map(is_step, sp.Mul.make_args(n) if n.is_Mul else [n]))
        ]
        return expr.xreplace({node: written(node) for node in steps}) if steps else expr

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
        others = sorted((x for x in free(sp.Tuple(*self.equalities)) if not x.is_integer), key=str)
        return self.region.solving(self.equalities, moving or others)

    def stationary(self) -> Region:
        """The points at which the first-order conditions hold, with no inequality binding."""
        model = self.declaration()
        return self.region.solving(model.conditions, [*self.decisions, *model.multipliers])

    def finished(self, found: Verdict, statement: str) -> Verdict:
        """A verdict with its statement, and with the fixed numbers in that and in its point."""
        point = found.counterexample
        if point is not None:
            point = {**point, **{x.name: float(value) for x, value in self.fixed.items()}}
        given = ", ".join(f"{x} = {float(value):.12g}" for x, value in self.fixed.items())
        statement += given and f", with {given}"
        return replace(found, statement=f"{statement}.", counterexample=point)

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


def guarded(model: Model, judge: Callable[[], Verdict]) -> Verdict:
    """The verdict, unless the model or the size of its formulas is beyond the provers."""
    if uncovered := model.uncovered:
        return Verdict("undecided", f"The provers and the search do not cover {uncovered}.")
    try:
        return judge()
    except (RecursionError, TooLarge):
        return Verdict("undecided", "The formulas are too large to be compared.")


def _whole(x: sp.Symbol) -> sp.Symbol:
    signs = ("positive", "nonnegative", "negative", "nonpositive")
    return sp.Symbol(x.name, integer=True, **{s: True for s in signs if x.assumptions0.get(s)})


def _family(function: sp.FunctionClass, arity: int, bent: bool) -> tuple[sp.Expr, sp.Expr]:
    """Positive functions that rise or fall in each argument, for a search to draw from."""
    variables = sp.symbols(f"x1:{arity + 1}", real=True) if arity > 1 else [sp.Symbol("x")]
    terms = [*variables, *(x**2 for x in variables if bent)]
    trends = (sp.Symbol(f"{function}_c{i}", real=True) * x for i, x in enumerate(terms, 1))
    return function(*variables), sp.Symbol(f"{function}_c0", positive=True) * sp.exp(
        sp.Add(*trends)
    )
