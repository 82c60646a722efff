"""A user's declaration with its compiled functions."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from symodels.errors import AccuracyWarning
from symodels.models.own.always import as_span
from symodels.models.own.naming import Names
from symodels.models.own.reading import Range, require_computable
from symodels.numeric.checks import holds, relative, worst
from symodels.numeric.kernel import Kernel, Values
from symodels.numeric.moments import Moments
from symodels.numeric.point import Point
from symodels.numeric.precise import Careful
from symodels.numeric.program import Program
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.gather import gather
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Switch, depth, free, walk
from symodels.symbolic.phase import Phase, as_run_out, brief, t

_NO_MESH = np.empty(0)


@lru_cache(512)
def kernel(*exprs: sp.Expr) -> Kernel:
    """Plain SymPy expressions as a function over arrays."""
    return Kernel([lower(expr) for expr in exprs])


class Compiled:
    """What solving needs of a declaration, whatever the numbers.

    Attributes
    ----------
    declaration : Declaration
    usage : mapping
        For each phase, what is positive in the regimes that read it.
    orders : list of Phase
        The phases that the search must keep from running backwards. Their constraints follow
        the declaration's own in `program`.
    labels : list of relations
        For each of the program's rows before those, the constraint as it was typed.
    """

    def __init__(
        self,
        declaration: Declaration,
        box: Mapping[sp.Symbol, Range],
        usage: Mapping[str, sp.Expr],
        *,
        truncated: bool,
        origins: Mapping[int, sp.Rel] | None = None,
    ) -> None:
        self.declaration, self.box, self.usage, self.truncated = declaration, box, usage, truncated
        self.names = Names(declaration, {})
        sides = (side for c in declaration.constraints for side in c.args)
        self.stated = sp.Tuple(declaration.objective, *sides)
        require_computable(self.stated, declaration.decisions)
        gaps = implied_orders(declaration, box, usage)
        self.orders = list(gaps.values())
        added = tuple(sp.Le(gap, 0, evaluate=False) for gap in gaps)
        own, moments, x = list[sp.Rel](), list[Moments](), declaration.decisions
        self.labels: list[sp.Rel] = []
        self._peaks: dict[int, tuple[Moments, int]] = {}
        for k, constraint in enumerate(declaration.constraints):
            if span := as_span(constraint):
                gap, start, end = map(lower, span)
                moments.append(found := Moments(gap, t, (start, end), x, str(k)))
                self._peaks |= {len(own) + j: (found, j) for j in range(len(found.rows))}
                own += [sp.Le(row, 0, evaluate=False) for row in found.rows]
            else:
                own.append(_closed(as_run_out(constraint), x))
            self.labels += [(origins or {}).get(k, constraint)] * (len(own) - len(self.labels))
        self.program = Program(replace(declaration, constraints=(*own, *added)), Kernel, moments)

    @cached_property
    def careful(self) -> Program:
        """The program in many digits, for formulas that cancel."""
        return Program(self.program.model, Careful, self.program.moments)

    def cancels(self, point: Point) -> bool:
        """Whether rounding spoils the objective, its gradient or a constraint at a point."""
        if self._rounds_well(point):
            return False
        exact = replace(point.piece, program=self.careful)
        (value, gradient), (rows, slopes) = exact.first(point.x), exact.limits(point.x)
        size = abs(float(value)) + (point.size - abs(point.value))
        errors = [
            10 * relative(value - point.value, size),
            *relative((gradient - point.gradient) * point.scale, size),
            *10 * relative(rows - point.rows[0][: len(rows)], abs(rows) + abs(slopes) @ point.unit),
        ]
        return bool(np.nanmax([0, *errors]) > 1e-9)

    def _rounds_well(self, point: Point) -> bool:
        """Whether bounds on the rounding errors already show that nothing `cancels`."""
        values, rule, count = (
            point.piece.named(point.x, timed=True),
            point.piece.rule,
            len(self.program.rows),
        )
        first, limits = self.careful.first, self.careful.limits[0]
        assert isinstance(first, Careful) and isinstance(limits, Careful)
        errors = first.in_floats(values, rule)[1] * np.append(10, point.scale) / point.size
        sizes = np.abs(point.rows[0][:count]) + np.abs(point.rows[1][:count]) @ point.unit
        gaps = 10 * relative(limits.in_floats(values, rule)[1][:count], sizes)
        return worst(np.append(errors, gaps)) <= 1e-9

    def phases_at(self, values: Values) -> dict[str, Phase]:
        """The phases that apply to a plan and can be computed from its values."""
        return {
            name: phase
            for name, phase in self.declaration.phases.items()
            if all(s.name in values for s in phase.free_symbols)
            and _has_formula(phase)
            and (self.usage[name].is_number or kernel(self.usage[name])(values)[0] > 0)
        }

    @cached_property
    def _sums(self) -> list[sp.Tuple]:
        limits = (node.limits for node in walk(self.stated) if isinstance(node, sp.Sum))
        return list(dict.fromkeys(limit for group in limits for limit in group))

    def terms(self, values: Values) -> Iterator[dict[str, float]]:
        """The values within each term of the model's sums, whose phases repeat."""
        for i, lo, hi in self._sums:
            if all(symbol.name in values for symbol in lo.free_symbols | hi.free_symbols):
                first, last = kernel(lo, hi)(values)
                yield from ({**values, i.name: k} for k in np.arange(first, last + 0.5))

    def stock_balance(self, values: Values, rule: Rule, finest: int) -> float | None:
        """How far each phase's change of level is from the integral of its rate."""
        if self.truncated:
            return None
        errors = []
        for phase in self.phases_at(values).values():
            flows = kernel(*_balance(phase))
            for finer in range(rule.level + 1, finest + 2):
                first, last, middle, change = flows(values, Rule(finer, rule.mesh))
                error = relative(last - first - change, abs(first) + abs(last) + abs(middle))
                if error < 1e-9:
                    break
            errors.append(error)
        return worst(np.array(errors)) if errors else None

    def conditions(self, point: Point) -> tuple[list[sp.Expr], list[sp.Symbol], dict[str, float]]:
        """The equations that hold an optimum in place, their unknowns, and every value there."""
        program, x = self.program, self.declaration.decisions
        lows, highs = ([self.box[s].signed(s)[side] for s in x] for side in (0, 1))
        rows = [*program.rows, *(lower(e) - s for s, e in zip(x, lows, strict=True))]
        rows += [s - lower(e) for s, e in zip(x, highs, strict=True)]
        slopes: list[Sequence[sp.Expr]] = [*program.slopes]
        slopes += [[sp.S(sign * (s == other)) for other in x] for sign in (-1, 1) for s in x]
        signs = np.append(point.piece.signs, np.ones(2 * len(x)))
        held = [int(k) for k in np.flatnonzero(point.working)]
        weights = {k: sp.Symbol(f"multiplier {k} ") for k in held}
        stationary = [
            program.sign * entry + sp.Add(*(weight * slopes[k][i] for k, weight in weights.items()))
            for i, entry in enumerate(program.model.gradient)
        ]
        values = {
            name: float(value) for name, value in point.piece.named(point.x, timed=True).items()
        }
        values |= {w.name: float(signs[k] * point.multipliers[k]) for k, w in weights.items()}
        peaks = [self._peaks[k] for k in held if k in self._peaks]
        times = {moments.offsets[j]: moments.equation(j, values) for moments, j in peaks}
        equations = program.flagged([*stationary, *(rows[k] for k in held), *times.values()])
        return equations, [*x, *weights.values(), *times], values


def _closed(constraint: sp.Rel, continuous: Sequence[sp.Symbol]) -> sp.Rel:
    """A strict inequality among integers and parameters as one that may hold with equality."""
    if constraint.rel_op not in ("<", ">") or constraint.has(*continuous):
        return constraint
    return sp.Le(Switch(lower(constraint.lts - constraint.gts), -1, 1), 0, evaluate=False)


@lru_cache(256)
def _has_formula(phase: Phase) -> bool:
    return not phase.rate.atoms(sp.core.function.AppliedUndef)


@lru_cache(256)
def _careful(expr: sp.Expr) -> tuple[Careful, int]:
    require_computable(expr, ())
    return Careful([lower(expr)]), depth(lower(expr))


@lru_cache(256)
def _balance(phase: Phase) -> tuple[sp.Expr, ...]:
    times = (phase.start, phase.end, (phase.start + phase.end) / 2)
    return (*map(phase.at, times), phase.integral(phase.rate))


@lru_cache(256)
def level_of(phase: Phase) -> Kernel:
    """A phase's level as a function of `t`."""
    return kernel(phase.at(t))


def implied_orders(
    model: Declaration, box: Mapping[sp.Symbol, Range], usage: Mapping[str, sp.Expr]
) -> dict[sp.Expr, Phase]:
    """What must be at most 0 so that no phase runs backwards, where nothing else says so."""
    known = sp.Tuple(model.objective, *model.constraints).free_symbols | {*box}
    gaps: dict[sp.Expr, Phase] = {}
    for name, phase in model.phases.items():
        gap = gather(usage[name] * lower(phase.start - phase.end))
        implied = gap in model.gaps or (-gap in box and box[-gap].lo.is_nonnegative)
        if not (implied or (gap.is_number and gap <= 0)) and free(gap) <= known:
            gaps.setdefault(gap, phase)
    return gaps


def value_of(expr: sp.Expr, values: Mapping[str, float], mesh: Array = _NO_MESH) -> float:
    """An expression's value, with the quadrature refined until it settles."""
    function, nesting = _careful(expr)

    def at(level: int) -> float:
        (value,), (error,) = function.in_floats(values, Rule(level, mesh))
        return value if error < 1e-13 * abs(value) else function(values, Rule(level, mesh))[0]

    last = at(1)
    for level in range(2, FINEST_LEVEL + 1 if nesting < 3 else 4):
        value = at(level) if nesting else last
        if holds("quadrature_error", abs(value - last) / max(abs(value), 1e-3)):
            break
        last = value
    else:
        if np.isfinite(value):
            message = f"The integrals of {brief(expr)} did not settle."
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    return float(value)
