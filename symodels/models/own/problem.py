"""A user's model with its numbers, as a problem that every tool takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, ClassVar

from symodels.contract import Entry, Plot
from symodels.core.problem import Problem
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError, excerpt
from symodels.inputs.keys import Key, read_parameters
from symodels.models.own import reading, solving
from symodels.models.own.display import range_latex
from symodels.models.own.plots import plot_levels
from symodels.models.own.result import BySymbol, ModelResult
from symodels.models.own.slopes import slopes
from symodels.models.own.statement import Statement
from symodels.report.inputs import typed_text
from symodels.symbolic.phase import brief
from symodels.symbolic.truncation import note


class Stated(Key):
    """A key whose value is a `Model`."""

    def read(self, value: Any) -> Any:
        if not isinstance(value, Statement):
            raise InputError(f"it must be a symodels.Model, not {excerpt(value)}.")
        return SimpleNamespace(parameters=frozenset(x.name for x in value.parameters))

    def speeds(self, read: Any, parameters: Mapping[str, float], name: str) -> dict[str, Any]:
        return {name: float(parameters[name])}


class ModelProblem(Problem[ModelResult]):
    """What `Model.bind` returns. Its `parameters` are the model's."""

    model = "own"
    methods = ("search",)
    keys: ClassVar[tuple[Key, ...]] = (Stated("statement"),)
    figure_names: ClassVar[tuple[str, ...]] = ("value",)

    def as_model(self) -> Statement:
        """The `Model`, without the numbers."""
        return self.inputs.given["statement"]

    @classmethod
    def read_parameters(cls, parameters: Any) -> dict[str, Any]:
        # Any name that SymPy takes will do, and a fraction stays exact for `digits`.
        return {
            str(name): read_parameters({"value": v})["value"] if isinstance(v, str) else v
            for name, v in (parameters or {}).items()
        }

    @classmethod
    def invalid(cls, message: str) -> ModelResult:
        return ModelResult("invalid", message=message)

    def _validate(self) -> None:
        for name in self.parameters.keys() & {x.name for x in self.as_model().box}:
            raise InputError(
                f"{name} is a decision, so it takes no value. To fix it, give it a range of one "
                "number in over; to price a plan, use evaluate."
            )

    def _solve_as(self, method: str, digits: int | None, truncate: int | None) -> ModelResult:
        model = self.as_model()
        given, unused = reading.read_values(self.parameters, model.symbols)
        compiled = model.compiled(truncate, exact=bool(digits))
        reading.require_values(model.parameters, given, unused)
        result = solving.solve(compiled, given)
        result = replace(
            result,
            model=model,
            problem=self,
            truncate=truncate,
            parameters=BySymbol({symbol: float(value) for symbol, value in given.items()}),
            warnings=[*result.warnings, *([note(truncate)] if truncate else [])],
        )
        if result.value is None:
            return result
        outputs = {name: result.evaluate(e) for name, e in compiled.declaration.outputs.items()}
        result = replace(result, outputs=outputs)
        if digits and result.status != "inaccurate":
            return solving.refined(compiled, result, given, digits)
        return result

    def evaluate(self, schedule: Any) -> float:
        """The objective at decisions of your own, given by symbol or by name, or as a result."""
        decisions = getattr(schedule, "decisions", schedule)
        return self.as_model().evaluate({**self.parameters, **decisions})

    def derive(self, case: str | int | None = None, *, truncate: int | None = None) -> Derivation:
        model = self.as_model()
        values = {
            x: float(self.parameters[x.name]) for x in model.parameters if x.name in self.parameters
        }
        return replace(model.derive(case, truncate=truncate), values=values)

    def entries(self) -> list[Entry]:
        spans = self.as_model().box.items()
        return [
            *(
                Entry(x.name, f"{brief(s.lo)} to {brief(s.hi)}", "", range_latex(x, s))
                for x, s in spans
            ),
            *(Entry(name, typed_text(value)) for name, value in self.parameters.items()),
        ]

    def plots(self) -> dict[str, Plot]:
        return {"stock": Plot(plot_levels, "The level of each phase over time."), **super().plots()}

    def figures(self, result: ModelResult) -> dict[str, float]:
        return result.amounts()

    def case_of(self, result: ModelResult) -> str | None:
        return result.regime

    def slopes(self, result: ModelResult, speeds: Mapping[str, Any]) -> Mapping[str, float]:
        return slopes(self.as_model(), result, speeds)
