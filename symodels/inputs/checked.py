"""A problem's input, read and checked."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from symodels.errors import InputError, excerpt, located, suggestion
from symodels.inputs.keys import REQUIRED, Function, Key, Number, needs
from symodels.symbolic.formula import DECIMALS, evaluate

_DEEPEST = 10
_HINTS = {
    "e": " For Euler's number write exp(1).",
    "age": " Only decay may depend on age.",
    "wait": " Only backlog may depend on wait.",
    "demand": " Only production may depend on demand.",
}


@dataclass(frozen=True, eq=False)
class Inputs:
    """The values of a model's keys.

    Attributes
    ----------
    given : dict
        Each key as it was given.
    read : dict
        Each key as `Key.read` left it, with defaults filled in.
    numbers : dict
        Each key's numbers, for the keys whose parameters all have values.
    source : str or None
        The file that messages name.
    """

    keys: Sequence[Key]
    given: dict[str, Any]
    parameters: Mapping[str, float]
    read: dict[str, Any]
    numbers: dict[str, dict[str, Any]]
    source: str | None

    @classmethod
    def of(
        cls,
        model: str,
        keys: Sequence[Key],
        values: Mapping[str, Any],
        parameters: dict[str, float],
        old: Inputs | None = None,
    ) -> Inputs:
        """Read and check the values, reusing what has not changed since `old`."""
        for name in values.keys() - {key.name for key in keys}:
            choices = [*(key.name for key in keys), *(parameters if old else ["parameters"])]
            raise InputError(f"{excerpt(name)} is no key of {model}. {suggestion(name, choices)}")
        given = {k.name: frozen(values[k.name]) for k in keys if values.get(k.name) is not None}
        missing = [k.name for k in keys if k.default is REQUIRED and k.name not in given]
        if missing:
            hint = " Keys go above the line [parameters]." * any(m in parameters for m in missing)
            raise InputError(f"{model} needs a value for {' and '.join(missing)}.{hint}")
        read, numbers = {}, {}
        reuse = old is not None and old.parameters == parameters
        for key in keys:
            name, value = key.name, given.get(key.name, key.default)
            if old and reuse and old.given.get(name) is given.get(name):
                read[name] = old.read[name]
                if name in old.numbers:
                    numbers[name] = old.numbers[name]
                continue
            with located(name):
                read[name] = None if value is None else key.read(value)
                if not needs(read[name]).difference(parameters):
                    numbers[name] = {} if value is None else key.numbers(read[name], parameters)
        for name in parameters.keys() & read.keys():
            if name not in needs(tuple(read.values())):
                raise InputError(
                    f"{name}: no formula uses it under [parameters]. Move it above that line."
                )
        source = old.source if old else None
        return cls(keys, given, MappingProxyType(parameters), read, numbers, source)

    def key(self, name: str) -> Function:
        """The key of a formula."""
        return next(key for key in self.keys if key.name == name and isinstance(key, Function))

    @property
    def values(self) -> dict[str, Any]:
        """Every number that the solver needs, by the name of its symbol."""
        for name in self.read:
            if name not in self.numbers:
                unnamed = min(needs(self.read[name]).difference(self.parameters))
                raise InputError(
                    f"{name}: the parameter '{unnamed}' has no value. Give it one "
                    f"under [parameters].{_HINTS.get(unnamed, '')}"
                )
        return {name: value for group in self.numbers.values() for name, value in group.items()}

    def names(self, changes: Mapping[str, Any]) -> set[str]:
        """The names that the formulas use once the changes are made."""
        names: set[str] = set()
        for key in self.keys:
            with located(self.source), located(key.name):
                value = changes.get(key.name)
                names |= needs(self.read[key.name] if value is None else key.read(value))
        return names

    def precise(self) -> dict[str, Any]:
        """The numbers at mpmath's precision, each taken as the decimal that was typed."""
        named = {name: DECIMALS["number"](value) for name, value in self.parameters.items()}
        values = {}
        for key in self.keys:
            formula = self.read[key.name]
            if isinstance(key, Function) and formula and not formula.is_constant:
                for i, slot in enumerate(formula.slots):
                    values[key.slot(i)] = evaluate(slot, named, DECIMALS)
            elif isinstance(key, Number) and formula:
                values[key.name] = evaluate(formula.tree, named, DECIMALS)
        return values


class Frozen(dict[str, Any]):
    """A table of a problem file, which has a hash and cannot change."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (dict(self),)

    def _refuse(self, *args: Any, **keywords: Any) -> Any:
        raise TypeError("a problem is immutable; use problem.replace(...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def frozen(value: Any, depth: int = 0) -> Any:
    """Lists as tuples and NumPy's numbers as Python's, so that a problem cannot change."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if type(value) not in (list, tuple, dict):
        return value
    if depth > _DEEPEST:
        raise InputError(f"lists and tables nest deeper than the limit of {_DEEPEST} levels.")
    if isinstance(value, dict):
        return Frozen({str(name): frozen(item, depth + 1) for name, item in value.items()})
    items = tuple(v if type(v) in (int, float) else frozen(v, depth + 1) for v in value)
    # `Inputs.of` knows an unchanged key by its identity.
    return value if type(value) is tuple and all(map(operator.is_, items, value)) else items
