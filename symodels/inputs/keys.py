"""The kinds of key that a problem has, and how each one's value is read and checked."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, Protocol, runtime_checkable

import sympy as sp

from symodels.errors import InputError, excerpt, located, suggestion
from symodels.symbolic.formula import Formula, finite_value, parameter, read_formula
from symodels.symbolic.grammar import FUNCTIONS, NAME, Tree, normalise

REQUIRED: Any = object()


@dataclass(frozen=True)
class Key:
    """One key of a problem file, which is also a Python keyword and a column name.

    Attributes
    ----------
    name : str
    symbol : str
        What the paper calls it.
    default
        `REQUIRED`, None if the key may be absent, or a value.
    """

    name: str
    symbol: str = ""
    _: KW_ONLY
    default: Any = REQUIRED

    def read(self, value: Any) -> Any:
        """The value in the form that the model uses, as far as that needs no parameters."""
        raise NotImplementedError

    def numbers(self, read: Any, parameters: Mapping[str, float]) -> dict[str, Any]:
        """The checked numbers that the key gives the solver, by the names of their symbols."""
        return {}

    def speeds(self, read: Any, parameters: Mapping[str, float], name: str) -> dict[str, Any]:
        """The derivative of each of the `numbers` in the logarithm of one parameter."""
        return {}


@runtime_checkable
class Interwoven(Protocol):
    """A kind of problem whose keys name each other, so that they are read together."""

    def changed(self, keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """The keys, ``parameters`` among them, after the changes of `Problem.replace`."""

    def needed(self, keys: Mapping[str, Any], supplied: Collection[str] | None) -> set[str]:
        """The parameters that the keys use. Given those `supplied`, any mistake is refused."""


@dataclass(frozen=True, kw_only=True)
class Number(Key):
    """A constant: a number, or a formula in parameters."""

    least: float = 0.0
    most: float = math.inf
    positive: bool = False

    def read(self, value: Any) -> Formula:
        return read_formula(value)

    def numbers(self, read: Formula, parameters: Mapping[str, float]) -> dict[str, Any]:
        value = finite_value(read.tree, parameters)
        if self.positive and value <= 0:
            raise InputError(f"it must be more than 0, not {value:g}.")
        if not self.least <= value <= self.most:
            raise InputError(f"it must be {self.range}, not {value:g}.")
        return {self.name: value}

    def speeds(self, read: Formula, parameters: Mapping[str, float], name: str) -> dict[str, Any]:
        return {self.name: _speed(read.tree, parameters, name)}

    @property
    def range(self) -> str:
        if self.most < math.inf:
            return f"between {self.least:g} and {self.most:g}"
        return "positive or 0, never negative" if self.least == 0 else f"{self.least:g} or more"


@dataclass(frozen=True, kw_only=True)
class Function(Number):
    """A formula that may vary. Only a constant's range is known before the plan is."""

    variables: tuple[str, ...] = ("t",)
    #: Whether the paper leaves it an arbitrary function, rather than a constant.
    varies: bool = False

    def read(self, value: Any) -> Formula:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, list | tuple) and value:
            raise InputError(f"it must be a number or a formula, not a list. {_as_steps(value)}")
        return read_formula(value, self.variables)

    def slot(self, index: int) -> str:
        return f"{self.name}_{index}"

    def numbers(self, read: Formula, parameters: Mapping[str, float]) -> dict[str, Any]:
        if read.is_constant:
            return super().numbers(read, parameters)
        if shadowed := read.names.intersection(self.variables, parameters):
            raise InputError(f"'{min(shadowed)}' is a variable here; rename the parameter.")
        values = [finite_value(slot, parameters) for slot in read.slots]
        for kind, slots in read.switches:
            for a, b in pairwise(values[i] for i in slots):
                if kind == "ramp" and a > b:
                    raise InputError(f"ramp needs mu <= gamma, but mu = {a:g} and gamma = {b:g}.")
                if kind == "piecewise" and a >= b:
                    raise InputError(f"piecewise needs ascending times, but {b:g} follows {a:g}.")
        return {self.slot(i): value for i, value in enumerate(values)}

    def speeds(self, read: Formula, parameters: Mapping[str, float], name: str) -> dict[str, Any]:
        if read.is_constant:
            return super().speeds(read, parameters, name)
        return {self.slot(i): _speed(slot, parameters, name) for i, slot in enumerate(read.slots)}


@dataclass(frozen=True, kw_only=True)
class Daily(Key):
    """A list of constants, one a day. A table spreads it over ``name_1``, ``name_2`` and so on."""

    longest: int
    most: float = math.inf
    #: Whether one number may stand for every day.
    single: bool = False

    def read(self, value: Any) -> Formula | tuple[Formula, ...]:
        value = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(value, list | tuple | range):
            if self.single and not (isinstance(value, str) and re.fullmatch(r"[\d\s.]+,.*", value)):
                return read_formula(value)
            raise InputError(
                f"it must be a list with a number for each day, as in [50, 60, 45], "
                f"{'or one number, ' * self.single}not {excerpt(value)}."
            )
        if not 1 <= len(value) <= self.longest:
            raise InputError(
                f"it must have from 1 to the limit of {self.longest} days, not {len(value):,}."
            )
        formulas = []
        for day, entry in enumerate(value, 1):
            with located(f"day {day}"):
                formulas.append(read_formula(entry))
        return tuple(formulas)

    def numbers(self, read: Any, parameters: Mapping[str, float]) -> dict[str, Any]:
        def number(formula: Formula) -> float:
            value = Number(self.name).numbers(formula, parameters)[self.name]
            if value > self.most:
                raise InputError(f"{value:g} is past the limit of {self.most:g}; use larger units.")
            return value

        if not isinstance(read, tuple):
            return {self.name: number(read)}
        values = []
        for day, formula in enumerate(read, 1):
            with located(f"day {day}"):
                values.append(number(formula))
        return {self.name: tuple(values)}

    def speeds(self, read: Any, parameters: Mapping[str, float], name: str) -> dict[str, Any]:
        days = read if isinstance(read, tuple) else [read]
        return {self.name: [_speed(day.tree, parameters, name) for day in days]}


@dataclass(frozen=True, kw_only=True)
class Count(Key):
    """A whole number from 1 to a limit."""

    most: int

    def read(self, value: Any) -> int:
        number: Any = value
        if isinstance(value, str) and not (formula := read_formula(value)).parameters:
            number = finite_value(formula.tree, {})
        is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
        if not is_number or number % 1 != 0:
            raise InputError(f"it must be a whole number, not {excerpt(value)}.")
        if not 1 <= int(number) <= self.most:
            raise InputError(
                f"it must be from 1 to the limit of {self.most:,}, not {excerpt(value)}."
            )
        return int(number)


@dataclass(frozen=True, kw_only=True)
class Choice(Key):
    """One of a few words."""

    options: tuple[str, ...]

    def read(self, value: Any) -> str:
        word = value.strip().lower() if isinstance(value, str) else ""
        if word not in self.options:
            raise InputError(f"{excerpt(value)} is not known. {suggestion(word, self.options)}")
        return word


def _as_steps(values: Sequence[Any]) -> str:
    """How a list with a value for each period is written as a formula."""
    shown = [v if isinstance(v, str) and len(v) < 30 else excerpt(v, 30) for v in values[:60]]
    steps = "".join(f"{value}, {end}, " for end, value in enumerate(shown[:-1], 1))
    formula = f"piecewise({steps}{shown[-1]}{', ...' * (len(values) > len(shown))})"
    return f'For one value in each unit of time, write "{formula}", which has the times between.'


def _speed(tree: Tree, parameters: Mapping[str, float], name: str) -> float:
    formula = Formula(tree)
    if name not in formula.parameters or parameters[name] == 0:
        return 0.0
    point = {parameter(n): sp.Float(value) for n, value in parameters.items()}
    slope = formula.expression().diff(parameter(name)).xreplace(point)
    return float(slope) * parameters[name] if slope.is_real else math.nan


def needs(read: Any) -> frozenset[str]:
    """The parameters in a key's value."""
    if isinstance(read, tuple):
        return frozenset().union(*map(needs, read))
    return frozenset(getattr(read, "parameters", ()))


def read_parameters(parameters: Any) -> dict[str, float]:
    """The table of named numbers that formulas may use."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a table of named numbers, not {excerpt(parameters)}.")
    values = {}
    for given, value in (parameters or {}).items():
        name = normalise(str(given))
        with located(f"parameters.{name[:60]}"):
            if not NAME.fullmatch(name) or name in (*FUNCTIONS, "t", "pi", "\u03c0"):
                raise InputError("that name cannot be a parameter in formulas; choose another.")
            formula = read_formula(value)
            if formula.parameters:
                raise InputError(f"a parameter is a number, not {excerpt(value)}.")
            values[name] = finite_value(formula.tree, {})
    return values
