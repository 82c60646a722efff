"""A problem's numbers on its compiled structure: its formulas, its demand and its costs."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from symodels.core.structure import Declare, Structure, figures, formula_value, phase_level
from symodels.errors import AccuracyWarning, InputError
from symodels.inputs.checked import Inputs
from symodels.inputs.keys import Number
from symodels.numeric.checks import holds, relative, worst
from symodels.numeric.kernel import Values
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule
from symodels.numeric.survey import Survey
from symodels.symbolic.phase import Phase

_STRUCTURES: dict[Any, Structure] = {}
_MAX_STRUCTURES = 256


class System:
    """What the searches of the ODE models compute with.

    Attributes
    ----------
    inputs : Inputs
    structure : Structure
        Shared by all problems whose formulas have the same shapes.
    """

    def __init__(self, kind: type, declare: Declare, names: Sequence[str], inputs: Inputs) -> None:
        read = (inputs.read[key.name] for key in inputs.keys if isinstance(key, Number))
        shapes = (kind, declare, *(f and (f.is_constant or f.shape) for f in read))
        if shapes not in _STRUCTURES:
            if len(_STRUCTURES) >= _MAX_STRUCTURES:
                del _STRUCTURES[next(iter(_STRUCTURES))]
            _STRUCTURES[shapes] = Structure(declare, inputs.keys, inputs.read, names)
        self.inputs, self.structure = inputs, _STRUCTURES[shapes]

    def formula(self, name: str, numbers: Values | None = None, /, **at: Any) -> Array:
        """A key's formula at the given values of its variables, by default with its own numbers."""
        kernel = self.structure.kernel(formula_value, name, self.inputs.key(name).variables)
        return kernel.over(at, numbers or self.inputs.numbers[name])[0]

    def breakpoints(
        self, name: str = "demand", kinds: Sequence[str] = ("ramp", "piecewise")
    ) -> Array:
        """The times given to `ramp` and `piecewise` in a formula, ascending."""
        key, numbers = self.inputs.key(name), self.inputs.numbers[name]
        slots = (
            i for kind, found in self.inputs.read[name].switches if kind in kinds for i in found
        )
        return np.array(sorted(numbers[key.slot(i)] for i in slots))

    def jumps(self, points: Array) -> list[tuple[float, float, float]]:
        """Those of the points at which demand jumps, each with the values before and after."""
        if not len(points):
            return []
        before, after = self.formula("demand", t=np.array([np.nextafter(points, -np.inf), points]))
        rows = zip(points.tolist(), before.tolist(), after.tolist(), strict=True)
        return [row for row in rows if not math.isclose(row[1], row[2], rel_tol=1e-9)]

    def survey(self, lo: float, hi: float) -> Survey:
        """A survey of demand, remembered so that new costs do not repeat it."""
        return self.structure.survey("demand", tuple(self.inputs.numbers["demand"].items()), lo, hi)

    def usable_survey(self, lo: float, hi: float) -> Survey:
        survey = self.survey(lo, hi)
        if survey.usable_until < hi - 1e-10 * (hi - lo):
            raise unusable_demand(survey.usable_until, survey.fault)
        return survey

    def require_range(self, name: str, numbers: Values | None = None, /, **at: Array) -> None:
        """Refuse a formula that leaves its key's range at any of the given points."""
        formula, key = self.inputs.read[name], self.inputs.key(name)
        if formula.is_constant:
            return
        values = self.formula(name, numbers, **at)
        if key.least <= values.min(initial=np.inf) and values.max(initial=0) < key.most:
            return
        bad = ~((key.least - 1e-12 <= values) & (values <= key.most + 1e-12) & np.isfinite(values))
        if bad.any():
            i = np.unravel_index(bad.argmax(), bad.shape)
            used = (v for v in at if v in formula.names or len(formula.names & {*at}) == 0)
            where = ", ".join(f"{v} = {np.broadcast_to(at[v], bad.shape)[i]:.6g}" for v in used)
            found = f"{values[i]:.6g}" if np.isfinite(values[i]) else "undefined"
            raise InputError(f"{name}: it must be {key.range}, but is {found} at {where}.")

    def require_decay(self, delivery: Array, stockout: Array) -> None:
        """Refuse a decay rate that is negative or undefined while there is stock."""
        if not self.inputs.read["decay"].is_constant:
            stocked = stockout > delivery
            age = (stockout - delivery)[stocked, None] * np.linspace(1e-6, 1, 32)
            self.require_range("decay", t=delivery[stocked, None] + age, age=age)

    @np.errstate(all="ignore")
    def figures(
        self, values: Values, rule: Rule
    ) -> tuple[dict[str, Array], dict[str, Array], Array]:
        """The cost's parts and the outputs by the finer rule, and each row's quadrature error."""
        model, kernel = self.structure.declaration, self.structure.kernel(figures)
        coarse, fine = kernel(values, rule), kernel(values, rule.finer())
        size = len(model.parts)
        parts = dict(zip(model.parts, fine[:size], strict=True))
        outputs = dict(zip(model.outputs, fine[size:], strict=True))
        both = np.abs([fine - coarse, fine])
        errors = relative(*both[:, :size].sum(axis=1)), relative(*both[:, size:].max(axis=1))
        return parts, outputs, np.maximum(*errors)

    def cost_of(self, times: Values, mesh: Array) -> float:
        """The total cost of the given rows, with the rule refined until it settles."""
        for level in range(FINEST_LEVEL):
            parts, _, error = self.figures({**self.inputs.values, **times}, Rule(level, mesh))
            if holds("quadrature_error", worst(error)):
                break
        else:
            message = f"The cost's integrals did not settle; their error is {worst(error):.2g}."
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        return float(np.sum(list(parts.values())))

    def total(self, times: Values, mesh: Array) -> Array:
        """The sum of the cost's parts at every point of a grid, a few hundred at a time."""
        arrays = np.broadcast_arrays(*times.values())
        points, totals = np.array(arrays, float).reshape(len(times), -1), []
        for chunk in np.array_split(points, 1 + points.shape[1] // 250, axis=1):
            values = {**self.inputs.values, **dict(zip(times, chunk, strict=True))}
            totals.append(np.sum(list(self.figures(values, Rule(0, mesh))[0].values()), axis=0))
        return np.concatenate(totals).reshape(arrays[0].shape)

    def levels(
        self, times: Values, mesh: Array, points: int
    ) -> Iterator[tuple[Phase, Array, Array]]:
        """Each phase, with times across it and its levels then, for each row of a plan."""
        values = {**self.inputs.values, **{name: column[:, None] for name, column in times.items()}}
        rows = np.zeros((len(next(iter(times.values()))), 1))
        for name, phase in self.structure.declaration.phases.items():
            kernel = self.structure.kernel(phase_level, name)
            start, end, _ = kernel({**values, "t": rows})
            at = start + (end - start) * np.linspace(0, 1, points)
            yield phase, at, kernel.over({"t": at}, values, Rule(1, mesh))[2]

    def demand(self, lo: float, hi: float) -> tuple[Array, Array]:
        """Demand at points that show its jumps and its narrow peaks."""
        marks = np.concatenate([self.breakpoints(), self.survey(lo, hi).mesh])
        marks = marks[(lo < marks) & (marks < hi)]
        middles = (
            lo + (hi - lo) * (np.arange(600) + 0.5) / 600
        )  # demand may have no value at an end
        at = np.unique(np.concatenate([middles, marks, np.nextafter(marks, -np.inf)]))
        demand = self.formula("demand", t=at)
        return at[np.isfinite(demand)], demand[np.isfinite(demand)]


def unusable_demand(time: float, fault: str) -> InputError:
    mend = (
        "End the plan there, or write max(0, ...)." if fault == "negative" else "Mend the formula."
    )
    return InputError(f"demand: it is {fault} from t = {time:.6g}, where the plan needs it. {mend}")
