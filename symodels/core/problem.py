"""The base of every built-in model's problem: immutable, validated input."""

from __future__ import annotations

import inspect
import numbers
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from symodels.analysis.study import Study
from symodels.contract import Entry, Plot, Solutions
from symodels.core.answer import Answer
from symodels.core.result import Result
from symodels.derivation.formulas import Derivation
from symodels.errors import AccuracyWarning, InputError, excerpt, located, suggestion
from symodels.files.examples import example
from symodels.files.problems import parse_toml
from symodels.inputs.checked import Inputs
from symodels.inputs.keys import REQUIRED, Key, read_parameters
from symodels.numeric.precise import MAX_DIGITS
from symodels.numeric.rigorous.certificate import Certificate, read_budget
from symodels.numeric.runtime import Array, unraised
from symodels.report.inputs import entries_of, problem_markdown, problem_text
from symodels.report.surface import cost_plot
from symodels.symbolic.grammar import normalise

if TYPE_CHECKING:
    import pandas as pd

    from symodels.core.sensitivity import Sensitivity

Kind = TypeVar("Kind", bound="Problem[Any]")
Found = TypeVar("Found", bound=Answer)


class Problem(Generic[Found]):
    """A model with its input. Each key is an attribute; `replace` gives a changed copy.

    A model sets `model`, `keys` and `methods`, and implements `_solve`, `figures`, `evaluate`
    and `derive`. It then meets `contract.Solvable`, and so has every tool.
    """

    #: The value of ``model`` in a problem file.
    model: ClassVar[str]
    keys: ClassVar[tuple[Key, ...]]
    #: The solution procedures, the default first.
    methods: ClassVar[tuple[str, ...]]

    #: The `figures` that every row of a sensitivity table has a place for, the objective first.
    figure_names: ClassVar[tuple[str, ...]] = ("cost", "quantity")
    #: Past so many rows, a report leaves out what takes many more solutions.
    most_rows: ClassVar[int] = 200

    inputs: Inputs

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "keys"):
            only, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
            defaults = {k.name: empty if k.default is REQUIRED else k.default for k in cls.keys}
            names = (defaults | {"parameters": None}).items()
            signature = inspect.Signature([inspect.Parameter(n, only, default=d) for n, d in names])
            cls.__signature__ = signature  # type: ignore[attr-defined]

    def __init__(self, /, *, parameters: Mapping[str, Any] | None = None, **keys: Any) -> None:
        self._assign(Inputs.of(self.model, self.keys, keys, self.read_parameters(parameters)))

    def _assign(self, inputs: Inputs) -> None:
        vars(self)["inputs"] = inputs
        self._validate()

    @classmethod
    def with_inputs(cls, inputs: Inputs) -> Self:
        """The problem of inputs that have been read."""
        problem = object.__new__(cls)
        cls._assign(problem, inputs)
        return problem

    @classmethod
    def example(cls, name: str) -> Self:
        """A bundled example of this model."""
        keys = parse_toml(example(name))
        return build(cls, {key: value for key, value in keys.items() if key != "model"}, name)

    @classmethod
    def read_parameters(cls, parameters: Any) -> dict[str, Any]:
        return read_parameters(parameters)

    @classmethod
    def invalid(cls, message: str) -> Any:
        """The result of a row of a batch that is no problem."""
        return Result(cls.model, "invalid", None, message=message)

    @property
    def parameters(self) -> Mapping[str, float]:
        """The named numbers that formulas use."""
        return self.inputs.parameters

    def _validate(self) -> None:
        """Check what involves several keys. Numbers that wait for a parameter are absent."""

    def replace(self, /, *, parameters: Mapping[str, Any] | None = None, **changes: Any) -> Self:
        """A copy with some keys or parameters changed. None removes an optional key.

        New numbers, even inside a formula, are solved without deriving or compiling again.
        """
        named, old = dict(parameters or {}), self.inputs
        if others := changes.keys() - old.read.keys():
            known = {*old.parameters, *old.names(changes)}
            named |= {n: changes.pop(n) for n in others if n in known or normalise(n) in known}
        merged = {**old.parameters, **self.read_parameters(named)}
        with located(old.source):
            return self.with_inputs(
                Inputs.of(self.model, self.keys, old.given | changes, merged, old)
            )

    def solve(
        self,
        method: str | None = None,
        *,
        digits: int | None = None,
        truncate: int | None = None,
        certify: bool | float = False,
    ) -> Found:
        """Find the best plan and check it.

        Parameters
        ----------
        method : str, optional
            One of `methods`.
        digits : int, optional
            Refine the optimum with mpmath. The cost and the schedule then hold SymPy floats
            with this many digits.
        truncate : int, optional
            Cut the exponentials of decay to a series that ends at this degree, as papers do.
            ``result.truncation`` then gives the differences from the exact optimum.
        certify : bool or float, optional
            Prove the optimum global by interval branch and bound, within 30 s or within this many
            seconds. The result then has a `certificate`, and holds any better plan that was found.
        """
        chosen = (method or self.methods[0]).lower().replace("_", "-")
        if chosen not in self.methods:
            hint = suggestion(chosen, self.methods)
            raise InputError(f"{excerpt(method)} is no method of {self.model}. {hint}")
        if digits is not None and not (
            isinstance(digits, numbers.Integral) and 0 < digits <= MAX_DIGITS
        ):
            raise InputError(f"digits must be from 1 to {MAX_DIGITS}, not {excerpt(digits)}.")
        seconds = read_budget(certify)
        with located(self.inputs.source), unraised():
            result = self._solve_as(chosen, digits, truncate)
            if seconds:
                result = self._certify(result, seconds, digits)
        if result.status == "inaccurate":
            warnings.warn(str(result.message), AccuracyWarning, stacklevel=2)
        return result

    def _solve_as(self, method: str, digits: int | None, truncate: int | None) -> Found:
        self._refuse(truncate)
        result = self._solve(method)
        if digits and result.status in ("optimal", "partial") and result.objective:
            result = self._refine(result, digits)
        return replace(result, problem=self, method=method)  # type: ignore[type-var]

    @classmethod
    def _refuse(cls, truncate: int | None) -> None:
        if truncate is not None:
            raise InputError(f"{cls.model} has no series to truncate.")

    def _solve(self, method: str) -> Found:
        raise NotImplementedError

    def _certify(self, result: Found, seconds: float, digits: int | None) -> Found:
        """The result with a certificate, or a better one solved to as many `digits`."""
        return result.certified(Certificate.refused(f"certificates do not cover {self.model}"))

    def _refine(self, result: Found, digits: int) -> Found:
        raise InputError(f"{self.model} cannot be refined to more digits.")

    @property
    def batch_rows(self) -> int:
        """How many rows of a batch to give `solve_arrays` at a time; 0 if it solves none."""
        return 0

    def solve_arrays(self, changes: Mapping[str, Array], size: int) -> Solutions | None:
        """Solve many variations of this problem at once, if the model has a way to.

        `changes` gives keys and parameters one number per item (one row, for a list). Items that
        are invalid or in any way unusual are left out, for the caller to solve one by one.
        """
        return None

    def entries(self) -> list[Entry]:
        """The inputs as they are shown."""
        return entries_of(self.inputs)

    def plots(self) -> dict[str, Plot]:
        """The kinds of plot, the default first. Every model has ``tornado`` besides."""
        return {"cost": cost_plot()}

    def figures(self, result: Found) -> dict[str, float]:
        """The few numbers by which two plans are compared, the objective first."""
        raise NotImplementedError

    def case_of(self, result: Found) -> str | None:
        """What tells a plan apart from others, besides its figures."""
        return None

    def comparable(self, result: Found) -> tuple[Self, str | None]:
        """The problem whose variations compare fairly with a result, and what was changed."""
        return self, None

    def slopes(self, result: Found, speeds: Mapping[str, Any]) -> Mapping[str, float]:
        """How fast each of the `figures` changes while the numbers move at the given speeds."""
        return {}

    def sensitivity(
        self,
        vary: str | Iterable[str] | None = None,
        by: float | Iterable[float] = (-50, -25, 25, 50),
    ) -> Sensitivity:
        """Solve again with one input changed at a time.

        Parameters
        ----------
        vary : str or list of str, optional
            Keys and parameters; by default every one that is given as a number or a list.
            A list or a formula is scaled as a whole.
        by : float or list of float
            The changes, in percent.

        Returns
        -------
        pandas.DataFrame
            A row for each variation, also for one that is infeasible or invalid. The table has
            `elasticities` and `tornado()` too.
        """
        from symodels.core.sensitivity import Sensitivity  # pandas is slow to import

        with located(self.inputs.source):
            return Sensitivity.of(Study(self, vary, by))

    def elasticities(self, vary: str | Iterable[str] | None = None) -> pd.DataFrame:
        """The percent that each figure of the optimum moves per percent of each input.

        They are exact derivatives, from one solution. `vary` is as in `sensitivity`.
        """
        from symodels.core.sensitivity import elasticity_table

        with located(self.inputs.source):
            study = Study(self, vary)
            if not study.elasticities and study.names:
                raise InputError(f"there is no optimum to differentiate. {study.base.message}")
        return elasticity_table(study)

    def evaluate(self, schedule: Any) -> float:
        """The cost of a plan of your own, as a table with the columns of `Result.schedule`."""
        raise NotImplementedError

    def derive(self, case: str | int | None = None, *, truncate: int | None = None) -> Derivation:
        """The model's formulas in the paper's symbols, in general or for one case."""
        raise NotImplementedError

    @classmethod
    def derive_general(
        cls, case: str | int | None = None, *, truncate: int | None = None
    ) -> Derivation:
        """The paper's own model, with arbitrary functions and no numbers."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The input as a problem file holds it."""
        named = {"parameters": dict(self.parameters)} if self.parameters else {}
        return {"model": self.model, **self.inputs.given, **named}

    def __getattr__(self, name: str) -> Any:
        for key in self.keys:
            if key.name == name:
                return self.inputs.given.get(name, key.default)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a problem is immutable; use problem.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.inputs.read]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.model, *self.inputs.given.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return build, (
            type(self),
            {**self.inputs.given, "parameters": dict(self.parameters)},
            self.inputs.source,
        )

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in self.to_dict().items() if name != "model"]
        return f"{type(self).__name__}({', '.join(given)})"

    def __str__(self) -> str:
        return problem_text(self)

    def _repr_markdown_(self) -> str:
        return problem_markdown(self)


def build(kind: type[Kind], keys: Mapping[str, Any], source: str | None) -> Kind:
    """A problem whose messages name the file that it came from."""
    with located(source):
        problem = kind(**keys)
    vars(problem)["inputs"] = replace(problem.inputs, source=source)
    return problem
