"""The problem that a batch starts from, and what each column of its table changes."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from symodels.contract import Solvable
from symodels.errors import InputError, excerpt, located, suggestion
from symodels.files.grids import folded
from symodels.inputs.keys import REQUIRED, Daily, Interwoven, Key, needs
from symodels.symbolic.grammar import normalise


class Target(NamedTuple):
    """A key, one entry of a key's list (from 1), or a parameter."""

    name: str
    entry: int = 0
    is_parameter: bool = False


@dataclass(frozen=True)
class Base:
    """A problem that may still lack what the table supplies."""

    kind: type[Solvable]
    given: Mapping[str, Any]
    parameters: Mapping[str, Any]
    source: str | None = None

    @property
    def keys(self) -> dict[str, Key]:
        return {key.name: key for key in self.kind.keys}

    @property
    def _whole(self) -> dict[str, Any]:
        return {**self.given, "parameters": self.parameters}

    def default(self, target: Target) -> Any:
        """What an empty cell stands for; None if nothing."""
        if target.is_parameter:
            return self.parameters.get(target.name)
        value = self.given.get(target.name, self.keys[target.name].default)
        return None if value is REQUIRED else value

    def names(self, cells: Iterable[tuple[str, Any]] = ()) -> set[str]:
        """The parameters: those with values, and those in the formulas here or in the cells."""
        names, keys = set(self.parameters), self.keys
        if isinstance(self.kind, Interwoven):
            with located(self.source):
                return names | self.kind.needed(self._whole, None)
        for name, value in (*self.given.items(), *cells):
            with suppress(InputError, KeyError):  # reported with the file, or with the row
                names |= needs(keys[name].read(value))
        return names

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """With keys and parameters changed, as by `Problem.replace`."""
        if isinstance(self.kind, Interwoven):
            with located(self.source):
                keys = self.kind.changed(self._whole, changes)
                parameters = self.kind.read_parameters(keys.pop("parameters"))
            return replace(self, given=keys, parameters=parameters)
        given, named = dict(self.given), dict(changes.get("parameters", {}))
        known = self.names(changes.items()) - self.keys.keys()
        for name in changes.keys() - {"parameters"}:
            (named if normalise(name) in known else given)[name] = changes[name]
        given = {name: v for name, v in given.items() if v is not None or name not in self.keys}
        return replace(
            self, given=given, parameters={**self.parameters, **self.kind.read_parameters(named)}
        )

    def key_target(self, column: str) -> Target | None:
        name = folded(column)
        if name in self.keys:
            return Target(name)
        found = re.fullmatch(r"(.+?)_?0*([1-9]\d{0,3})", name)
        if found and found[1] in self.keys and isinstance(self.keys[found[1]], Daily):
            return Target(found[1], int(found[2]))
        return None

    def target(self, column: str, parameters: Collection[str]) -> Target:
        """What a column changes. Letter case matters only where it tells two names apart."""
        name = normalise(re.sub(r"(?i)^parameters\.", "", column))
        key = self.key_target(column)
        if key and (name in self.keys or name not in parameters):
            return key
        alike = (
            [name] if name in parameters else [p for p in parameters if folded(p) == folded(name)]
        )
        if len(alike) == 1:
            return Target(alike[0], is_parameter=True)
        entry = re.search(r"_\d+$", name)
        lists = [f"{n}{entry[0]}" for n, k in self.keys.items() if entry and isinstance(k, Daily)]
        raise InputError(
            f"the column {excerpt(column)} is no key of {self.kind.model} and no parameter. "
            f"{suggestion(name, ['id', *self.keys, *lists, *sorted(parameters)])} "
            "To leave a column out, give --ignore."
        )

    def check(self, targets: Collection[Target]) -> None:
        """Refuse what is wrong in the problem itself, whatever the rows hold."""
        keys = {target.name for target in targets if not target.is_parameter}
        named = {target.name for target in targets if target.is_parameter}
        with located(self.source):
            if isinstance(self.kind, Interwoven):
                self.kind.needed(self._whole, named)
                return
            for name in self.given.keys() - self.keys.keys():
                hint = suggestion(name, [*self.keys, "parameters"])
                raise InputError(f"{excerpt(name)} is no key of {self.kind.model}. {hint}")
            required = [name for name, key in self.keys.items() if key.default is REQUIRED]
            if missing := [name for name in required if name not in {*self.given, *keys}]:
                raise InputError(
                    f"{self.kind.model} needs a value for {' and '.join(missing)}, "
                    "in the problem or in a column of the table."
                )
            for name in (name for name in self.given if name not in keys):
                with located(name):
                    read = self.keys[name].read(self.given[name])
                    for unknown in sorted(needs(read) - {*self.parameters, *named}):
                        raise InputError(
                            f"the parameter '{unknown}' has no value. Give it one under "
                            "[parameters], or a column in the table."
                        )
                    if not needs(read) & named:
                        self.keys[name].numbers(read, self.parameters)

    def problem(self, keys: Mapping[str, Any], parameters: Mapping[str, Any]) -> Solvable:
        named = {**self.parameters, **parameters}
        return self.kind(**{**self.given, **keys, "parameters": named})
