"""A model file with its numbers: all that solving needs of it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import sympy as sp

from symodels.core.problem import build
from symodels.errors import InputError, excerpt, located, suggestion
from symodels.inputs.checked import Frozen, Inputs, frozen
from symodels.inputs.keys import Key
from symodels.models.own import reading, treating
from symodels.models.own.compiled import value_of
from symodels.models.own.file import values
from symodels.models.own.file.building import Builder
from symodels.models.own.file.names import FileNames
from symodels.models.own.file.paper import PLAIN_KEYS, TABLES, Paper, read_paper
from symodels.models.own.file.parameters import read_parameters, sign, sorted_out
from symodels.models.own.model import Model
from symodels.models.own.problem import ModelProblem
from symodels.models.own.result import ModelResult
from symodels.models.own.uncertain import Fuzzy, Random
from symodels.symbolic.grammar import normalise

MAX_TERMS = 10_000


class FileKey(Key):
    """A key of a model file. It means something only together with the others."""

    def read(self, value: Any) -> Any:
        return value

    def speeds(self, read: Any, parameters: Mapping[str, float], name: str) -> dict[str, Any]:
        return {name: parameters[name]}


@lru_cache(64)
def _names(keys: Frozen, order: str) -> FileNames:
    """Equal tables may differ in their `order`, which results keep."""
    return FileNames(read_paper(keys))


def names_of(keys: Mapping[str, Any]) -> FileNames:
    given = frozen({k: v for k, v in keys.items() if k != "parameters" and v is not None})
    try:
        hash(given)
    except TypeError:
        raise InputError("a model file holds only text, numbers, lists and tables.") from None
    return _names(given, repr(given))


@lru_cache(64)
def _builder(names: FileNames, signs: Frozen) -> Builder:
    names.check(signs)
    return Builder(names, signs)


class FileBase(ModelProblem):
    """All of `FileProblem` that needs no prover."""

    keys: ClassVar[tuple[Key, ...]] = tuple(
        FileKey(n, default=None) for n in (*PLAIN_KEYS, *TABLES)
    )
    #: The file in SymPy. Files that differ only in the sizes of their parameters share one.
    builder: Builder

    def __init__(self, /, *, parameters: Mapping[str, Any] | None = None, **keys: Any) -> None:
        keys = sorted_out({**keys, "parameters": parameters})
        numbers = keys.pop("parameters")
        names_of(keys)
        self._assign(Inputs.of(self.model, self.keys, keys, numbers))

    @classmethod
    def read_parameters(cls, parameters: Any) -> dict[str, Any]:
        return read_parameters(parameters)

    @classmethod
    def needed(cls, keys: Mapping[str, Any], supplied: Collection[str] | None) -> set[str]:
        """`Interwoven.needed`."""
        keys = sorted_out(keys)
        names = names_of(keys)
        if supplied is not None:
            names.check([*keys["parameters"], *names.paper.laws, *supplied])
        return {*names.used, *names.claimed}

    @classmethod
    def changed(cls, keys: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """`Interwoven.changed`. A name may be a path into the tables, such as ``decisions.T``."""
        keys = dict(keys)
        with located("parameters"):
            keys["parameters"] = {
                normalise(str(name)): value
                for table in (
                    keys.pop("random", None),
                    keys.get("parameters"),
                    changes.get("parameters"),
                )
                for name, value in values.table(table, "h = 2").items()
            }
        named = {normalise(name): v for name, v in changes.items() if name != "parameters"}
        for name in [n for n in named if n.split(".")[0] in (*PLAIN_KEYS, *TABLES)]:
            if name not in keys["parameters"]:
                keys = _with(keys, name.split("."), named.pop(name))
        names = names_of(keys)
        known = {*keys["parameters"], *names.used, *names.claimed}
        for name, value in named.items():
            place = names.places.get(name, "parameters" if name in known else None)
            if place is None:
                hint = suggestion(name, [*sorted(known), *names.places])
                raise InputError(f"{excerpt(name)} is not in the model. {hint}")
            if place.endswith("decisions") and not isinstance(value, Mapping | None):
                value = value if isinstance(value, list | tuple) else [value, value]
                value = {"integer": value} if names.paper.decisions[name].integer else value
            keys = _with(keys, [*place.split("."), name], value)
        return keys

    def replace(self, /, *, parameters: Mapping[str, Any] | None = None, **changes: Any) -> Self:
        """A copy with some parameters, definitions, ranges or keys changed, each by its name.

        One number for a decision holds it there. New numbers compile nothing.
        """
        source, keys = self.inputs.source, {**self.inputs.given, "parameters": self.parameters}
        with located(source):
            keys = self.changed(keys, {**changes, "parameters": parameters})
        return build(type(self), keys, source)

    def unsourced(self) -> Self:
        """The same problem, with messages that do not name its file."""
        return self.with_inputs(replace(self.inputs, source=None))

    def builder_for(self, signs: Mapping[str, str]) -> Builder:
        """The file in SymPy, with other signs than their values have for some parameters."""
        names = names_of(self.inputs.given)
        own = dict.fromkeys(names.paper.laws, "real")
        own |= {name: sign(value) for name, value in self.parameters.items()}
        return _builder(names, Frozen({**own, **signs}))

    def _validate(self) -> None:
        names = names_of(self.inputs.given)
        vars(self)["builder"] = self.builder_for({})
        random = [name for name, value in self.parameters.items() if isinstance(value, Random)]
        if random := [*random, *names.paper.laws]:
            names.require_means(random)
        self.as_model()
        for name in self.builder.names.counts & self.parameters.keys():
            if not (isinstance(value := self.parameters[name], float) and value.is_integer()):
                raise InputError(
                    f"parameters.{name}: it ends a sum, so it must be a whole number, not {value}."
                )
        for first, last in dict.fromkeys(self.builder.names.limits):
            with located(first.where):
                self._check_sum(*map(self.builder.expression, (first, last)))

    def _check_sum(self, first: sp.Expr, last: sp.Expr) -> None:
        """Refuse ends that are not whole numbers, or that are too far apart."""
        symbols, decisions = self.builder.symbols, self.paper.decisions
        numbers = {symbols[n]: v for n, v in self.parameters.items() if isinstance(v, float)}
        ends = [sp.S(end.xreplace(numbers)) for end in (first, last)]
        for end in ends:
            for x in (x for x in end.free_symbols if x.name in decisions and not x.is_integer):
                raise InputError(
                    f"a sum ends at {x}, which is no whole number. Write {x} = "
                    "{ integer = [lower, upper] } under [decisions]."
                )
            if end.is_Number and abs(end - round(end)) > 1e-9:
                raise InputError(f"a sum ends at {float(end):.9g}, which is no whole number.")
        box = self.as_model().box
        for side in (0, 1):
            edge = {x: (s.lo, s.hi)[side].xreplace(numbers) for x, s in box.items() if s.step}
            if (terms := sp.S((ends[1] - ends[0]).xreplace(edge))).is_Number and terms >= MAX_TERMS:
                raise InputError(
                    f"a sum has {float(terms + 1):,.0f} terms; the limit is {MAX_TERMS:,}."
                )

    @property
    def paper(self) -> Paper:
        """The file's tables, with each formula parsed."""
        return self.builder.paper

    def as_model(self) -> Model:
        """The `Model`, without the numbers."""
        return self.builder.model

    def _solve_as(self, method: str, digits: int | None, truncate: int | None) -> ModelResult:
        result = super()._solve_as(method, digits, truncate)
        names = self.builder.names
        if idle := [x for x in self.parameters if x not in names.used and x not in names.claimed]:
            note = f"No formula uses {reading.listed(idle)}, under [parameters]."
            return replace(result, warnings=[*result.warnings, note])
        return result

    def slopes(self, result: ModelResult, speeds: Mapping[str, Any]) -> Mapping[str, float]:
        if speeds.keys().isdisjoint(self.builder.names.used):
            return dict.fromkeys(self.figures(result), 0.0)
        return super().slopes(result, speeds)

    def figure_at(self, name: str, plan: Mapping[str, Any], truncate: int | None) -> float:
        """An output, or the objective as ``value``, for any plan."""
        model, values = self.as_model(), {**self.parameters, **plan}
        if name == "value":
            return model.evaluate(values, truncate=truncate)
        treated, given = treating.at_plan(model, values, truncate)
        formula = treated.compiled(truncate).declaration.outputs.get(name)
        if formula is None:
            return math.nan
        return value_of(formula, {x.name: float(value) for x, value in given.items()})

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        parameters = {
            name: value.to_dict() if isinstance(value, Fuzzy | Random) else value
            for name, value in self.parameters.items()
        }
        parameters |= keys.pop("random", {})
        return keys | ({"parameters": parameters} if parameters else {})


def _with(table: Any, path: list[str], value: Any) -> dict[str, Any]:
    """A copy of nested tables with one entry changed. None removes it."""
    key, *rest = path
    if len(path) > 5 or not isinstance(table, Mapping | None):
        raise InputError(f"there is no table that could hold {excerpt('.'.join(path))}.")
    found = dict(table or {})
    found[key] = _with(found.get(key), rest, value) if rest else value
    return {name: entry for name, entry in found.items() if entry is not None}
