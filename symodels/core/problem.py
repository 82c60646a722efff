"""The base of every built-in model's problem: immutable, validated input."""

from __future__ import annotations

import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Self

from symodels.core.keys import REQUIRED, Key, needs, read_parameters
from symodels.core.result import Result
from symodels.errors import AccuracyWarning, InputError, excerpt, located, suggestion
from symodels.numeric.precise import MAX_DIGITS
from symodels.symbolic.grammar import normalise

if TYPE_CHECKING:
    import pandas as pd

    from symodels.analysis.sensitivity.frame import Sensitivity
    from symodels.core.solved import Solved
    from symodels.numeric.runtime import Array
    from symodels.symbolic.derivation import Derivation

_HINTS = {
    "e": " For Euler's number write exp(1).",
    "age": " Only decay may depend on age.",
    "wait": " Only backlog may depend on wait.",
    "demand": " Only production may depend on demand.",
}


class Problem:
    """A model with its input. Each key is an attribute; `replace` gives a changed copy.

    A model sets `model`, `keys` and `methods`, and implements `_solve`, `evaluate` and `derive`.
    """

    #: The value of ``model`` in a problem file.
    model: ClassVar[str]
    keys: ClassVar[tuple[Key, ...]]
    #: The solution procedures, the default first.
    methods: ClassVar[tuple[str, ...]]

    #: The named numbers that formulas use.
    parameters: Mapping[str, float]
    _given: dict[str, Any]
    #: Each key as `Key.read` left it, with defaults filled in.
    _read: dict[str, Any]
    #: Each key's numbers, for the keys whose parameters all have values.
    _numbers: dict[str, dict[str, Any]]
    #: The file that messages name.
    _source: str | None

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "keys"):
            only, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
            defaults = {k.name: empty if k.default is REQUIRED else k.default for k in cls.keys}
            names = (defaults | {"parameters": None}).items()
            signature = inspect.Signature([inspect.Parameter(n, only, default=d) for n, d in names])
            cls.__signature__ = signature  # type: ignore[attr-defined]

    def __init__(self, /, *, parameters: Mapping[str, Any] | None = None, **keys: Any) -> None:
        self._assign(keys, read_parameters(parameters), None, None)

    def _assign(
        self,
        keys: dict[str, Any],
        parameters: dict[str, float],
        source: str | None,
        old: Self | None,
    ) -> None:
        """Read and check the keys, reusing what has not changed since the problem `old`."""
        for name in keys.keys() - {key.name for key in self.keys}:
            choices = [*(key.name for key in self.keys), *(parameters if old else ["parameters"])]
            raise InputError(
                f"{excerpt(name)} is no key of {self.model}. {suggestion(name, choices)}"
            )
        given = {k.name: _frozen(keys[k.name]) for k in self.keys if keys.get(k.name) is not None}
        missing = [k.name for k in self.keys if k.default is REQUIRED and k.name not in given]
        if missing:
            hint = " Keys go above the line [parameters]." * any(m in parameters for m in missing)
            raise InputError(f"{self.model} needs a value for {' and '.join(missing)}.{hint}")
        read, values = {}, {}
        reuse = old is not None and old.parameters == parameters
        for key in self.keys:
            name, value = key.name, given.get(key.name, key.default)
            if old and reuse and old._given.get(name) is given.get(name):
                read[name] = old._read[name]
                if name in old._numbers:
                    values[name] = old._numbers[name]
                continue
            with located(name):
                read[name] = None if value is None else key.read(value)
                if not needs(read[name]).difference(parameters):
                    values[name] = {} if value is None else key.numbers(read[name], parameters)
        vars(self).update(
            parameters=MappingProxyType(parameters),
            _given=given,
            _read=read,
            _numbers=values,
            _source=source,
        )
        for name in parameters.keys() & read.keys():
            if name not in needs(tuple(read.values())):
                raise InputError(
                    f"{name}: no formula uses it under [parameters]. Move it above that line."
                )
        self._validate()

    def _validate(self) -> None:
        """Check what involves several keys. Numbers that wait for a parameter are absent."""

    def replace(self, /, *, parameters: Mapping[str, Any] | None = None, **changes: Any) -> Self:
        """A copy with some keys or parameters changed. None removes an optional key.

        New numbers, even inside a formula, are solved without deriving or compiling again.
        """
        named = dict(parameters or {})
        others = changes.keys() - self._read.keys()
        if others:
            known = {*self.parameters, *self._unknown(changes)}
            named |= {name: changes.pop(name) for name in others if normalise(name) in known}
        copy = object.__new__(type(self))
        merged = {**self.parameters, **read_parameters(named)}
        with located(self._source):
            copy._assign({**self._given, **changes}, merged, self._source, self)
        return copy

    def _unknown(self, changes: Mapping[str, Any]) -> set[str]:
        """The names that the formulas use once the changes are made."""
        names: set[str] = set()
        for key in self.keys:
            with located(self._source), located(key.name):
                value = changes.get(key.name)
                names |= needs(self._read[key.name] if value is None else key.read(value))
        return names

    @property
    def _values(self) -> dict[str, Any]:
        """Every number that the solver needs, by the name of its symbol."""
        for name in self._read:
            if name not in self._numbers:
                unnamed = min(needs(self._read[name]).difference(self.parameters))
                raise InputError(
                    f"{name}: the parameter '{unnamed}' has no value. Give it one "
                    f"under [parameters].{_HINTS.get(unnamed, '')}"
                )
        return {name: value for group in self._numbers.values() for name, value in group.items()}

    def solve(
        self, method: str | None = None, *, digits: int | None = None, truncate: int | None = None
    ) -> Result:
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
        """
        chosen = (method or self.methods[0]).lower().replace("_", "-")
        if chosen not in self.methods:
            hint = suggestion(chosen, self.methods)
            raise InputError(f"{excerpt(method)} is no method of {self.model}. {hint}")
        if digits is not None and not (
            isinstance(digits, numbers.Integral) and 0 < digits <= MAX_DIGITS
        ):
            raise InputError(f"digits must be from 1 to {MAX_DIGITS}, not {excerpt(digits)}.")
        with located(self._source):
            if truncate is None:
                result = self._solve_to(chosen, digits)
            else:
                result = self._solve_truncated(chosen, digits, truncate)
        if result.status == "inaccurate":
            warnings.warn(str(result.message), AccuracyWarning, stacklevel=2)
        return replace(result, problem=self, method=chosen)

    def _solve(self, method: str) -> Result:
        raise NotImplementedError

    def _solve_to(self, method: str, digits: int | None) -> Result:
        result = self._solve(method)
        if digits and result.status in ("optimal", "partial") and result.rows:
            return self._refine(result, digits)
        return result

    def _solve_truncated(self, method: str, digits: int | None, order: int) -> Result:
        raise InputError(f"{self.model} has no series to truncate.")

    def _solve_arrays(self, changes: Mapping[str, Array], size: int) -> Solved | None:
        """Solve many variations of this problem at once, if the model has a way to.

        `changes` gives keys and parameters one number per item (one row, for a list). Items that
        are invalid or in any way unusual are left out, for the caller to solve one by one.
        """
        return None

    def _refine(self, result: Result, digits: int) -> Result:
        raise InputError(f"{self.model} cannot be refined to more digits.")

    def _key_figures(self, result: Result) -> dict[str, float]:
        """The few numbers by which two plans are compared."""
        columns = result.columns
        amounts = columns["quantity" if "quantity" in columns else "delivery"]
        counts = {n: result.details[n] for n in ("orders", "visits") if n in result.details}
        return {"cost": float(result.cost), "quantity": math.fsum(amounts), **counts}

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
        from symodels.analysis.sensitivity import tabulate
        from symodels.analysis.sensitivity.problems import subject_of

        with located(self._source):
            return tabulate(subject_of(self), vary, by)

    def elasticities(self, vary: str | Iterable[str] | None = None) -> pd.DataFrame:
        """The percent that each figure of the optimum moves per percent of each input.

        They are exact derivatives, from one solution. `vary` is as in `sensitivity`.
        """
        from symodels.analysis.sensitivity import Study
        from symodels.analysis.sensitivity.frame import elasticity_table
        from symodels.analysis.sensitivity.problems import subject_of

        with located(self._source):
            study = Study(subject_of(self), vary)
            if not study.elasticities and study.names:
                raise InputError(f"there is no optimum to differentiate. {study.base.message}")
        return elasticity_table(study)

    def evaluate(self, schedule: Any) -> float:
        """The cost of a plan of your own, as a table with the columns of `Result.schedule`."""
        raise NotImplementedError

    def derive(self, case: str | int | None = None) -> Derivation:
        """The model's formulas in the paper's symbols, in general or for one case."""
        raise NotImplementedError

    @classmethod
    def derive_general(cls, case: str | int | None = None) -> Derivation:
        """The paper's own model, with arbitrary functions and no numbers."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The input as a problem file holds it."""
        named = {"parameters": dict(self.parameters)} if self.parameters else {}
        return {"model": self.model, **self._given, **named}

    def __getattr__(self, name: str) -> Any:
        for key in self.keys:
            if key.name == name:
                return self._given.get(name, key.default)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a problem is immutable; use problem.replace({name}=...)")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._read]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.model, *self._given.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return build, (
            type(self),
            {**self._given, "parameters": dict(self.parameters)},
            self._source,
        )

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in self.to_dict().items() if name != "model"]
        return f"{type(self).__name__}({', '.join(given)})"

    def __str__(self) -> str:
        from symodels.report.inputs import problem_text

        return problem_text(self)

    def _repr_markdown_(self) -> str:
        from symodels.report.inputs import problem_markdown

        return problem_markdown(self)


def build(kind: type[Problem], keys: Mapping[str, Any], source: str | None) -> Problem:
    """A problem whose messages name the file that it came from."""
    with located(source):
        problem = kind(**keys)
    vars(problem)["_source"] = source
    return problem


def _frozen(value: Any) -> Any:
    """Lists as tuples and NumPy's numbers as Python's, so that a problem cannot change."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(value) if isinstance(value, list) else value
