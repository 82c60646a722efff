"""The base of the models that are declared as phases of an inventory ODE."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.contract import Plot
from symodels.core.anchors import anchored, totals
from symodels.core.notation import Notation
from symodels.core.problem import Problem
from symodels.core.result import Result
from symodels.core.schedules import read_schedule
from symodels.core.structure import figures, symbol
from symodels.core.system import System
from symodels.core.truncated import compared, truncated_kind
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError, located
from symodels.inputs.checked import Inputs
from symodels.numeric import precise
from symodels.numeric.implicit import total_slopes
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule, unraised
from symodels.report.stock import Stock, plot_stock
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.truncation import note, read_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class OdeProblem(Problem[Result]):
    """A problem whose formulas and numbers both come from one `declare`.

    The defaults suit a plan of one row. The keys include the formula ``demand``, and the
    declaration has `parts` and the output ``quantity``.
    """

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

    def times_of(self, result: Result) -> dict[str, Array]:
        """The values of the declaration's times in each row of a result."""
        return read_schedule(result, list(self.times))

    def derive(self, case: str | int | None = None, *, truncate: int | None = None) -> Derivation:
        """The model's formulas in the paper's symbols.

        Parameters
        ----------
        case : str or int, optional
            One ordering of the times among the breakpoints of demand.
        truncate : int, optional
            Cut the exponentials of decay to a series that ends at this degree.
        """
        with located(self.inputs.source):
            return self._derivation(self.notation(self.inputs), case, truncate)

    @classmethod
    def derive_general(
        cls, case: str | int | None = None, *, truncate: int | None = None
    ) -> Derivation:
        return cls._derivation(cls.notation(), case, truncate)

    @classmethod
    def _derivation(
        cls, notation: Notation, case: str | int | None, order: int | None
    ) -> Derivation:
        label = None if case is None else str(case).strip()
        if order is None:
            return cls.derivation(notation, label)
        found = truncated_kind(cls, read_order(order)).derivation(notation, label)
        title = f"{found.title}, truncated at order {order}"
        return replace(found, title=title, note=f"{note(order)} {found.note}".strip())

    @classmethod
    def notation(cls, inputs: Inputs | None = None) -> Notation:
        """The paper's symbols, for some inputs or for arbitrary functions."""
        return Notation(cls.model, cls.keys, cls.times, inputs)

    @classmethod
    def derivation(cls, notation: Notation, case: str | None) -> Derivation:
        """The derivation in a notation. A model with cases overrides it."""
        if case is not None:
            raise InputError(f"{cls.model} has no cases; derive it without one.")
        return notation.derivation(cls.declare(notation.inputs))

    @cached_property
    def system(self) -> System:
        return System(type(self), self.declare, [*self.times, *self.flags], self.inputs)

    def truncated(self, order: int | None) -> Self:
        """The same problem with its series cut at an order, if there is one."""
        return truncated_kind(type(self), order).with_inputs(self.inputs) if order else self

    def _solve_as(self, method: str, digits: int | None, truncate: int | None) -> Result:
        if truncate is None:
            return super()._solve_as(method, digits, None)
        twin = self.truncated(order := read_order(truncate))
        rough = super(OdeProblem, twin)._solve_as(method, digits, None)
        found = compared(self, rough, self._solve(method), order).of(self)
        if found.status in ("optimal", "partial") and found.objective:
            times = twin.times_of(found)
            for phase, _, levels in twin.system.levels(times, twin.mesh_of(times), 33):
                if phase.coefficient != 0 and levels.min() < -1e-9 * np.abs(levels).max():
                    return found.doubted(
                        "Decay is too fast for so short a series, which turns the stock negative. "
                        "Truncate at a higher order."
                    )
        return found

    def figures(self, result: Result) -> dict[str, float]:
        columns = result.columns
        times = {name: float(columns[name][0]) for name in self.times if name in columns}
        found = {name: time for name, time in times.items() if not math.isnan(time)}
        return {"cost": float(result.cost), "quantity": math.fsum(columns["quantity"]), **found}

    def case_of(self, result: Result) -> str | None:
        return ",".join(str(case) for case, _ in groupby(result.columns.get("case", ()))) or None

    @unraised()
    def evaluate(self, schedule: Any) -> float:
        times = self.times_of(schedule)
        return self.system.cost_of(times, self.mesh_of(times))

    def mesh_of(self, times: Mapping[str, Array]) -> Array:
        """Where the integrals of a plan with these times must be split."""
        first = min(map(np.min, times.values())) if "start" in times else 0.0
        return self.system.survey(first, max(map(np.max, times.values()))).mesh

    def plots(self) -> dict[str, Plot]:
        caption = "Stock and backlog over time. Demand is on the right-hand scale."
        return {"stock": Plot(self._plot_stock, caption), **super().plots()}

    def _plot_stock(self, result: Result, ax: Axes | None) -> Axes:
        problem, plan = self.truncated(result.truncate), self.times_of(result)
        count = min(max(2000 // len(result.rows), 3), 200)
        _, *curves = zip(*problem.system.levels(plan, self.mesh_of(plan), count), strict=True)
        times, levels = (np.hstack(curve).ravel() for curve in curves)
        points, demand = self.system.breakpoints(), self.system.demand(times.min(), times.max())
        is_ramp = len(points) == 2 == len(self.system.breakpoints(kinds=["ramp"]))
        return plot_stock(result, Stock(times, levels, *demand, points, is_ramp), ax)

    def _equations(self, result: Result) -> tuple[tuple[sp.Expr, ...], list[str], dict[str, float]]:
        """The equations that hold at the optimum of one row, their unknowns, and the point.

        The point's other entries are held, each at 0, at the horizon or at a breakpoint.
        """
        model = self.system.structure.declaration
        point = {name: float(column[0]) for name, column in self.times_of(result).items()}
        return tuple(model.gradient), [x.name for x in model.decisions], point

    def slopes(self, result: Result, speeds: Mapping[str, Any]) -> Mapping[str, float]:
        equations, unknowns, point = self._equations(result)
        held = [name for name in self.times if name not in unknowns]
        times = np.array([point[name] for name in held])
        carried = np.where(times == 0, 0.0, anchored(self.inputs, times, speeds)[1])
        found = total_slopes(
            equations,
            [symbol(name) for name in unknowns],
            [*totals(self.system.structure), *map(symbol, self.times)],
            {**speeds, **dict(zip(held, carried, strict=True))},
            {**self.inputs.values, **point},
            Rule(2, self.mesh_of(self.times_of(result))),
        )
        return dict(zip(["cost", "quantity", *self.times], found.tolist(), strict=True))

    def _refine(self, result: Result, digits: int) -> Result:
        with precise.working(digits + precise.GUARD_DIGITS):
            values = self.inputs.precise()
            rows, mesh = self._refined_times(result, values)
            if rows is None:
                return result.doubted(f"The optimum did not settle to {digits} digits.")
            model = self.system.structure.declaration
            names = [*model.parts, *model.outputs]
            expressions = dict(
                zip(names, self.system.structure.kernel(figures).expressions, strict=True)
            )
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
