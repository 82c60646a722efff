"""The base of the models that are declared as phases of an inventory ODE."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.core.keys import Function, Number
from symodels.core.notation import Notation
from symodels.core.problem import Problem
from symodels.core.result import Result
from symodels.core.structure import Structure, figures, formula_value, phase_level
from symodels.core.truncated import compared, truncated_kind
from symodels.errors import AccuracyWarning, InputError, located
from symodels.numeric import precise
from symodels.numeric.checks import holds, relative, worst
from symodels.numeric.kernel import Values
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule
from symodels.numeric.survey import Survey
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.derivation import Derivation
from symodels.symbolic.formula import DECIMALS, evaluate
from symodels.symbolic.truncation import note, read_order

_STRUCTURES: dict[Any, Structure] = {}
_MAX_STRUCTURES = 256


class OdeProblem(Problem):
    """A problem whose formulas and numbers both come from one `declare`."""

    #: The paper's symbol for each time that is no key, by its name in results.
    times: ClassVar[Mapping[str, str]]
    #: Numbers of a row, besides its times, that only compiled code has symbols for.
    flags: ClassVar[tuple[str, ...]] = ()
    #: Where the declaration's series are cut, if they are.
    _order: ClassVar[int | None] = None

    @staticmethod
    def declare(k: SimpleNamespace) -> Declaration:
        """The model, from a symbol for each number and time and a function for each formula."""
        raise NotImplementedError

    def _times_of(self, result: Result) -> dict[str, Array]:
        """The values of the declaration's times in each row of a result."""
        raise NotImplementedError

    def derive(self, case: str | int | None = None, *, truncate: int | None = None) -> Derivation:
        """The model's formulas in the paper's symbols.

        Parameters
        ----------
        case : str or int, optional
            One ordering of the times among the breakpoints of demand.
        truncate : int, optional
            Cut the exponentials of decay to a series that ends at this degree.
        """
        with located(self._source):
            return self._derivation(Notation(self), case, truncate)

    @classmethod
    def derive_general(
        cls, case: str | int | None = None, *, truncate: int | None = None
    ) -> Derivation:
        return cls._derivation(Notation(cls), case, truncate)

    @classmethod
    def _derivation(
        cls, notation: Notation, case: str | int | None, order: int | None
    ) -> Derivation:
        label = None if case is None else str(case).strip()
        if order is None:
            return cls._derive(notation, label)
        found = truncated_kind(cls, read_order(order))._derive(notation, label)
        title = f"{found.title}, truncated at order {order}"
        return replace(found, title=title, note=f"{note(order)} {found.note}".strip())

    def _truncated(self, order: int) -> Self:
        twin = object.__new__(truncated_kind(type(self), order))
        twin._assign(self._given, dict(self.parameters), self._source, self)
        return twin

    def _solve_truncated(self, method: str, digits: int | None, order: int) -> Result:
        order = read_order(order)
        exact = self._solve(method)
        return compared(self, self._truncated(order)._solve_to(method, digits), exact, order)

    def _key_figures(self, result: Result) -> dict[str, float]:
        figures, columns = super()._key_figures(result), result.columns
        figures |= {f"first_{n}": float(columns[n][0]) for n in self.times if n != "start"}
        return figures | ({"last_end": float(columns["end"][-1])} if "end" in columns else {})

    @classmethod
    def _derive(cls, notation: Notation, case: str | None) -> Derivation:
        raise NotImplementedError

    @cached_property
    def _structure(self) -> Structure:
        read = (self._read[key.name] for key in self.keys if isinstance(key, Number))
        shapes = (type(self), self.declare, *(f and (f.is_constant or f.shape) for f in read))
        if shapes not in _STRUCTURES:
            if len(_STRUCTURES) >= _MAX_STRUCTURES:
                del _STRUCTURES[next(iter(_STRUCTURES))]
            names = [*self.times, *self.flags]
            _STRUCTURES[shapes] = Structure(self.declare, self.keys, self._read, names)
        return _STRUCTURES[shapes]

    def _key(self, name: str) -> Function:
        return next(key for key in self.keys if key.name == name and isinstance(key, Function))

    def _formula(self, name: str, **at: Any) -> Array:
        """The values of a key's formula at the given values of its variables."""
        kernel = self._structure.kernel(formula_value, name, self._key(name).variables)
        return kernel.over(at, self._numbers[name])[0]

    def _breakpoints(
        self, name: str = "demand", kinds: Sequence[str] = ("ramp", "piecewise")
    ) -> Array:
        """The times given to `ramp` and `piecewise` in a formula, ascending."""
        key, numbers = self._key(name), self._numbers[name]
        slots = (i for kind, found in self._read[name].switches if kind in kinds for i in found)
        return np.array(sorted(numbers[key.slot(i)] for i in slots))

    def _jumps(self, points: Array) -> list[tuple[float, float, float]]:
        """Those of the points at which demand jumps, each with the values before and after."""
        if not len(points):
            return []
        before, after = self._formula("demand", t=np.array([np.nextafter(points, -np.inf), points]))
        rows = zip(points.tolist(), before.tolist(), after.tolist(), strict=True)
        return [row for row in rows if not math.isclose(row[1], row[2], rel_tol=1e-9)]

    def _jump_warnings(self, until: float) -> list[str]:
        gammas = self._breakpoints(kinds=["ramp"])[1:]
        return [
            f"Demand jumps at gamma = {at:g}, from {before:.10g} to {after:.10g}."
            for at, before, after in self._jumps(np.unique(gammas[gammas < until]))
        ]

    def _survey(self, lo: float, hi: float) -> Survey:
        """A survey of demand, remembered so that new costs do not repeat it."""
        return self._structure.survey("demand", tuple(self._numbers["demand"].items()), lo, hi)

    def _usable_survey(self, lo: float, hi: float) -> Survey:
        survey = self._survey(lo, hi)
        if survey.usable_until < hi - 1e-10 * (hi - lo):
            raise unusable_demand(survey.usable_until, survey.fault)
        return survey

    def _require_range(self, name: str, **at: Array) -> None:
        """Refuse a formula that leaves its key's range at any of the given points."""
        formula, key = self._read[name], self._key(name)
        if formula.is_constant:
            return
        values = self._formula(name, **at)
        bad = ~((key.least - 1e-12 <= values) & (values <= key.most + 1e-12) & np.isfinite(values))
        if bad.any():
            i = np.unravel_index(bad.argmax(), bad.shape)
            used = (v for v in at if v in formula.names or len(formula.names & {*at}) == 0)
            where = ", ".join(f"{v} = {np.broadcast_to(at[v], bad.shape)[i]:.6g}" for v in used)
            found = f"{values[i]:.6g}" if np.isfinite(values[i]) else "undefined"
            raise InputError(f"{name}: it must be {key.range}, but is {found} at {where}.")

    def _require_decay(self, delivery: Array, stockout: Array) -> None:
        """Refuse a decay rate that is negative or undefined while there is stock."""
        if not self._read["decay"].is_constant:
            stocked = stockout > delivery
            age = (stockout - delivery)[stocked, None] * np.linspace(1e-6, 1, 32)
            self._require_range("decay", t=delivery[stocked, None] + age, age=age)

    @np.errstate(all="ignore")
    def _figures(
        self, values: Values, rule: Rule
    ) -> tuple[dict[str, Array], dict[str, Array], Array]:
        """The cost's parts and the outputs by the finer rule, and each row's quadrature error."""
        model, kernel = self._structure.declaration, self._structure.kernel(figures)
        coarse, fine = kernel(values, rule), kernel(values, rule.finer())
        size = len(model.parts)
        parts = dict(zip(model.parts, fine[:size], strict=True))
        outputs = dict(zip(model.outputs, fine[size:], strict=True))
        both = np.abs([fine - coarse, fine])
        errors = relative(*both[:, :size].sum(axis=1)), relative(*both[:, size:].max(axis=1))
        return parts, outputs, np.maximum(*errors)

    def _cost_of(self, times: Values, mesh: Array) -> float:
        """The total cost of the given rows, with the rule refined until it settles."""
        for level in range(FINEST_LEVEL):
            parts, _, error = self._figures({**self._values, **times}, Rule(level, mesh))
            if holds("quadrature_error", worst(error)):
                break
        else:
            message = f"The cost's integrals did not settle; their error is {worst(error):.2g}."
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return float(np.sum(list(parts.values())))

    def _mesh_of(self, times: Mapping[str, Array]) -> Array:
        """Where the integrals of a plan with these times must be split."""
        return self._survey(min(map(np.min, times.values())), max(map(np.max, times.values()))).mesh

    def _levels(self, result: Result, points: int = 60) -> tuple[Array, Array]:
        """Times and stock levels along a plan, phase by phase and row by row."""
        if "truncation" in result.details and self._order is None:
            return self._truncated(result.details["truncation"]["order"])._levels(result, points)
        rows = {name: times[:, None] for name, times in self._times_of(result).items()}
        values, times, levels = {**self._values, **rows}, [], []
        rule = Rule(1, self._mesh_of(rows))
        for name in self._structure.declaration.phases:
            kernel = self._structure.kernel(phase_level, name)
            shape = (len(result.rows), 1)
            start, end, _ = kernel({**values, "t": np.zeros(shape)})
            times.append(start + (end - start) * np.linspace(0, 1, points))
            levels.append(kernel.over({"t": times[-1]}, values, rule)[2])
        return np.hstack(times).ravel(), np.hstack(levels).ravel()

    def _precise_values(self) -> dict[str, Any]:
        """The numbers at mpmath's precision, each taken as the decimal that was typed."""
        named = {name: DECIMALS["number"](value) for name, value in self.parameters.items()}
        values = {}
        for key in self.keys:
            formula = self._read[key.name]
            if isinstance(key, Function) and formula and not formula.is_constant:
                for i, slot in enumerate(formula.slots):
                    values[key.slot(i)] = evaluate(slot, named, DECIMALS)
            elif isinstance(key, Number) and formula:
                values[key.name] = evaluate(formula.tree, named, DECIMALS)
        return values

    def _refine(self, result: Result, digits: int) -> Result:
        with mp.workdps(digits + precise.GUARD_DIGITS):
            values = self._precise_values()
            rows, mesh = self._refined_times(result, values)
            if rows is None:
                return result.doubted(f"The optimum did not settle to {digits} digits.")
            model = self._structure.declaration
            names = [*model.parts, *model.outputs]
            expressions = dict(zip(names, self._structure.kernel(figures).expressions, strict=True))
            for row in rows:
                point = values | row
                for name in (*model.parts, "quantity"):
                    row[name] = precise.evaluate(expressions[name], point, mesh)
                row["cost"] = mp.fsum(row[name] for name in model.parts)

            def total(name: str) -> sp.Float:
                return sp.Float(mp.fsum(row[name] for row in rows), digits)

            columns = {
                name: [sp.Float(row[name], digits) for row in rows] if name in rows[0] else column
                for name, column in result.columns.items()
            }
            parts = {name: total(name) for name in model.parts}
            return replace(result, cost=total("cost"), columns=columns, parts=parts)

    def _refined_times(
        self, result: Result, values: dict[str, Any]
    ) -> tuple[list[dict[str, Any]] | None, Sequence[float]]:
        """Each row's times at mpmath's precision, None if they do not settle, and the mesh."""
        raise NotImplementedError


def exact_twin(time: float, values: Mapping[str, Any]) -> Any:
    """The typed decimal that a fixed time, such as a breakpoint, is the float of."""
    twins = (v for v in values.values() if math.isclose(float(v), time, rel_tol=1e-15))
    return next(twins, mp.mpf(time))


def with_refinement(solve: Callable[[Rule], Result], mesh: Array) -> Result:
    """Solve with ever finer quadrature until the checks hold or a finer rule cannot help."""
    for level in range(FINEST_LEVEL):
        result = solve(Rule(level, mesh))
        if result.checks.passed or (level and "quadrature_error" not in result.checks.failed):
            break
    return result


def unusable_demand(time: float, fault: str) -> InputError:
    mend = (
        "End the plan there, or write max(0, ...)." if fault == "negative" else "Mend the formula."
    )
    return InputError(f"demand: it is {fault} from t = {time:.6g}, where the plan needs it. {mend}")
