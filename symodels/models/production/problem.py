"""The base of the production models' problems."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from symodels.core.many import Many
from symodels.core.notation import Notation
from symodels.core.ode import OdeProblem, exact_twin
from symodels.core.result import Result
from symodels.core.schedules import read_schedule
from symodels.core.structure import jacobian_of
from symodels.errors import AccuracyWarning, InputError
from symodels.models.production.season import Season
from symodels.models.production.seasons import seasons_of
from symodels.numeric import precise
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.cases import Case
from symodels.symbolic.formula import finite_value

#: A plan of the user's own may miss a balance by these shares of its quantity: silently, as
#: rounded times do, or with a warning.
_ROUNDING, _MISMATCH = 1e-4, 1e-2


class ProductionProblem(OdeProblem):
    """One season of production, whose plan is a single row of times."""

    @cached_property
    def season(self) -> Season:
        if isinstance(found := next(seasons_of(Many.one(self))), InputError):
            raise found
        return found

    def _season_with(self, rule: Rule) -> Season:
        return replace(self.season, rule=rule)

    def mesh_of(self, times: Mapping[str, Array]) -> Array:
        return self.season.rule.mesh

    @staticmethod
    def _case(notation: Notation, label: str, places: Mapping[sp.Expr, int]) -> Case | None:
        """The case with the times in the given pieces, between 0 and the horizon."""
        first, last = 0, notation.piece_count - 1
        given = notation.given
        if given and {"demand", "horizon"} <= given.numbers.keys():
            points = [finite_value(tree, given.parameters) for tree in notation.breakpoints]
            first = sum(point <= 0 for point in points)
            last = sum(point < given.numbers["horizon"]["horizon"] for point in points)
        if not all(first <= place <= last for place in places.values()):
            raise InputError(f"case {label} needs a phase of demand that is outside the season.")
        return notation.case(label, {sp.S.Zero: first, **places, notation.inputs.horizon: last})

    def _row(self, schedule: Any, optional: Sequence[str] = ()) -> dict[str, float]:
        """The times in a schedule of one row. An empty optional cell is NaN."""
        columns = read_schedule(schedule, ["production_stop"], optional, blank=optional)
        if len(columns["production_stop"]) > 1:
            raise InputError(f"a schedule of {self.model} has one row.")
        horizon = self.season.horizon
        for name, (time,) in columns.items():
            if time < 0 or time > horizon * (1 + 1e-9):
                raise InputError(
                    f"{name} must be from 0 to the horizon, {horizon:g}, not {time:g}."
                )
        return {name: float(np.minimum(column[0], horizon)) for name, column in columns.items()}

    @staticmethod
    def _require_balance(miss: float, quantity: float, fault: str, mend: str) -> None:
        """Refuse times that are no plan, since the level jumps by `miss` units."""
        message = f"{fault} by {abs(miss):.6g} units. {mend}"
        if not abs(miss) <= _MISMATCH * quantity:
            raise InputError(f"the schedule is no feasible plan: {message}")
        if abs(miss) > _ROUNDING * quantity:
            warning = f"This is the cost formula at times that do not quite balance: {message}"
            warnings.warn(warning, AccuracyWarning, stacklevel=4)

    def _refined_times(
        self, result: Result, values: dict[str, Any]
    ) -> tuple[list[dict[str, Any]] | None, Sequence[float]]:
        equations, unknowns, point = self._equations(result)
        season, mesh = self.season, self.season.rule.mesh
        row = {name: exact_twin(value, values) for name, value in point.items()}
        if not unknowns:
            return [row], mesh.tolist()
        slopes = self.system.structure.kernel(jacobian_of, equations, tuple(unknowns))
        matrix = slopes({**season.values, **point}, Rule(2, mesh)).reshape(len(equations), -1)

        def residual(x: list[Any]) -> list[Any]:
            at = values | row | dict(zip(unknowns, x, strict=True))
            return [precise.evaluate(equation, at, mesh.tolist()) for equation in equations]

        start = [point[name] for name in unknowns]
        scale = max(season.horizon, *map(abs, start))
        x = precise.refine(residual, np.linalg.pinv(matrix).dot, start, scale)
        return None if x is None else [row | dict(zip(unknowns, x, strict=True))], mesh.tolist()
