"""A user's model with its numbers, as a problem that every tool takes."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, ClassVar

from symodels.contract import Entry, Plot, Solutions
from symodels.core.problem import Problem
from symodels.derivation.formulas import Derivation
from symodels.errors import InputError, excerpt
from symodels.inputs.keys import Key, read_parameters
from symodels.models.own import certifying, rows, treating
from symodels.models.own.display import range_latex
from symodels.models.own.explaining import explained
from symodels.models.own.plots import leaders_landscape, plot_levels, plot_membership, plot_reply
from symodels.models.own.result import ModelResult
from symodels.models.own.solving import Starts
from symodels.models.own.statement import Statement
from symodels.models.own.uncertain import read_uncertain
from symodels.numeric.rigorous.certificate import Certificate
from symodels.numeric.runtime import Array
from symodels.report.inputs import typed_text
from symodels.report.surface import cost_plot
from symodels.symbolic.phase import brief


class ModelKey(Key):
    """A key whose value is a `Model`."""

    def read(self, value: Any) -> Any:
        if not isinstance(value, Statement):
            raise InputError(f"it must be a symodels.Model, not {excerpt(value)}.")
        return SimpleNamespace(parameters=frozenset(x.name for x in value.parameters))

    def speeds(self, read: Any, parameters: Mapping[str, float], name: str) -> dict[str, Any]:
        return {name: parameters[name]}


class ModelProblem(Problem[ModelResult]):
    """What `Model.bind` returns. Its `parameters` are the model's."""

    model = "own"
    methods = ("search",)
    keys: ClassVar[tuple[Key, ...]] = (ModelKey("statement"),)
    figure_names: ClassVar[tuple[str, ...]] = ("value",)

    def as_model(self) -> Statement:
        """The `Model`, without the numbers."""
        return self.inputs.given["statement"]

    @classmethod
    def read_parameters(cls, parameters: Any) -> dict[str, Any]:
        # Any name that SymPy takes will do, and a fraction stays exact for `digits`.
        def read(value: Any) -> Any:
            if isinstance(value, Mapping):
                return read_uncertain(value)
            return read_parameters({"value": value})["value"] if isinstance(value, str) else value

        return {str(name): read(value) for name, value in (parameters or {}).items()}

    @classmethod
    def invalid(cls, message: str) -> ModelResult:
        return ModelResult("invalid", message=message)

    def _validate(self) -> None:
        for name in self.parameters.keys() & {x.name for x in self.as_model().choices}:
            raise InputError(
                f"{name} is a decision, so it takes no value. To fix it, give it a range of one "
                "number in over; to price a plan, use evaluate."
            )

    @property
    def uncovered(self) -> str | None:
        """What the problem has that proofs and certificates know nothing of, if anything."""
        return treating.settled(self.as_model(), self.parameters).model.uncovered

    def _solve_as(self, method: str, digits: int | None, truncate: int | None) -> ModelResult:
        return treating.solve(self.as_model(), self.parameters, digits, truncate).of(self)

    def _certify(self, result: ModelResult, seconds: float, digits: int | None) -> ModelResult:
        if uncovered := self.uncovered:
            return result.certified(Certificate.refused(f"certificates do not cover {uncovered}"))

        def again(starts: Starts) -> ModelResult:
            model = self.as_model()
            return treating.solve(model, self.parameters, digits, result.truncate, starts).of(self)

        numbers = treating.settled(self.as_model(), self.parameters).given
        return certifying.certified(result, {x.name: v for x, v in numbers.items()}, again, seconds)

    @property
    def batch_rows(self) -> int:
        return 0 if self.uncovered else rows.AT_A_TIME

    def solve_arrays(self, changes: Mapping[str, Array], size: int) -> Solutions | None:
        return rows.solve_rows(self, changes, size)

    def evaluate(self, schedule: Any) -> float:
        """The objective at decisions of your own, given by symbol or by name, or as a result."""
        decisions = getattr(schedule, "decisions", schedule)
        return self.as_model().evaluate({**self.parameters, **decisions})

    def derive(self, case: str | int | None = None, *, truncate: int | None = None) -> Derivation:
        return explained(self.as_model(), case, truncate, self.parameters)

    def entries(self) -> list[Entry]:
        spans = self.as_model().choices.items()
        return [
            *(
                Entry(x.name, f"{brief(s.lo)} to {brief(s.hi)}", "", range_latex(x, s))
                for x, s in spans
            ),
            *(Entry(name, typed_text(value)) for name, value in self.parameters.items()),
        ]

    def plots(self) -> dict[str, Plot]:
        model = treating.settled(self.as_model(), self.parameters).model
        found = {"stock": Plot(plot_levels, "The level of each phase over time.")}
        found |= super().plots()
        if model.follower:
            found["cost"] = cost_plot(leaders_landscape)
            found["reply"] = Plot(plot_reply, "The follower's best reply to plans near this one.")
        if model.treatment.fuzzy:
            found["membership"] = Plot(plot_membership, "The objective as a fuzzy number.")
        if not any(player.stated.phases for player in model.players):
            stock = found.pop("stock")
            # Last, so that it is not the default, and asking for it says what is missing.
            found |= {} if model.uncovered else {"stock": stock}
        return found

    def figures(self, result: ModelResult) -> dict[str, float]:
        return result.amounts()

    def case_of(self, result: ModelResult) -> str | None:
        return result.regime

    def slopes(self, result: ModelResult, speeds: Mapping[str, Any]) -> Mapping[str, float]:
        return treating.slopes(result, speeds)
