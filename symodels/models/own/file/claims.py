"""The ``[claims]`` of a model file, as they were typed."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from symodels.errors import InputError, excerpt, located, suggestion
from symodels.models.own.file import values
from symodels.models.own.file.values import Span, Typed
from symodels.proofs.cells import as_printed
from symodels.symbolic.grammar import normalise

SHAPES = ("convex", "concave", "pseudoconvex", "pseudoconcave")
_GENERAL = ("assume", "within", "stationary", "numbers")
_DIALECT = ("encoding", "decimal", "sheet")
#: Each kind of claim, with the keys that it takes besides ``set`` and ``statement``.
_KINDS = {
    "equal": _GENERAL,
    "holds": _GENERAL,
    "shape": (*_GENERAL, "in"),
    "printed": (),
    "table": _DIALECT,
}
_KEYS = (*_KINDS, *_GENERAL, *_DIALECT, "in", "set", "statement")


@dataclass(frozen=True)
class Stated:
    """One claim. What it `says` is formulas, a shape, printed figures or a table's file."""

    id: str
    kind: str
    says: Any
    statement: str
    changes: Mapping[str, Any]
    assume: tuple[Typed, ...]
    within: Mapping[str, Span]
    among: tuple[str, ...]
    stationary: bool
    numbers: bool
    dialect: Mapping[str, str]

    @property
    def where(self) -> str:
        return f"claims.{self.id}"

    def formulas(self) -> Iterator[Typed]:
        yield from self.says if self.kind in ("equal", "holds") else ()
        yield from self.assume
        yield from (end for span in self.within.values() for end in span[:2] if end)


def read_claims(given: Any) -> dict[str, Stated]:
    with located("claims"):
        entries = values.table(given, "[claims.ID]")
    ids = {values.text(name, "claims")[:100]: entry for name, entry in entries.items()}
    if len(ids) < len(entries) or "" in ids:
        raise InputError("claims: each claim needs an id of its own, as in [claims.table-2].")
    return {name: _read(name, entry) for name, entry in ids.items()}


def _read(name: str, given: Any) -> Stated:
    where = f"claims.{name}"
    with located(where):
        if not isinstance(given, Mapping):
            raise InputError("each claim is a table of its own; put a line [claims.ID] above it.")
        kinds = [kind for kind in _KINDS if kind in given]
        if not kinds:
            strange = [key for key in given if key not in _KEYS]
            hint = suggestion(strange[0] if strange else "", _KINDS)
            what = (
                f"{excerpt(strange[0])} is no known kind of claim" if strange else "it has no kind"
            )
            raise InputError(f"{what}. {hint}")
        if len(kinds) > 1:
            raise InputError(f"it has {kinds[0]} and {kinds[1]}. Make two claims of it.")
        [kind] = kinds
        for key in values.table(given, "", _KEYS).keys() - {kind, "set", "statement"}:
            if key not in _KINDS[kind]:
                raise InputError(f"{key} does not go with {kind}. Leave it out.")
        for flag in ("stationary", "numbers"):
            if not isinstance(given.get(flag, False), bool):
                raise InputError(f"{flag} is true or false, not {excerpt(given[flag])}.")
        among = given.get("in", ())
        among = (among,) if isinstance(among, str) else among
        named = isinstance(among, list | tuple) and all(isinstance(x, str) for x in among)
        if not named or ("in" in given and not among):
            raise InputError(f'in lists decisions, as in ["T", "p"], not {excerpt(among)}.')
    with located(f"{where}.within"):
        within = values.table(given.get("within"), "T = [0.1, 2]")
    return Stated(
        name,
        kind,
        _said(kind, given[kind], f"{where}.{kind}"),
        values.text(given.get("statement"), f"{where}.statement"),
        values.named(given.get("set"), f"{where}.set", "c = 6"),
        values.relations(given.get("assume"), f"{where}.assume"),
        {x: values.span(ends, f"{where}.within.{x[:60]}") for x, ends in within.items()},
        tuple(dict.fromkeys(normalise(x).strip() for x in among)),
        given.get("stationary", False),
        given.get("numbers", False),
        {key: values.text(given[key], f"{where}.{key}") for key in _DIALECT if key in given},
    )


def _said(kind: str, value: Any, where: str) -> Any:
    if kind == "holds" and (found := values.relations(value, where)):
        return found
    if kind == "equal" and isinstance(value, list | tuple) and len(value) == 2:
        return tuple(values.formula(side, where) for side in value)
    if kind == "shape" and (word := values.text(value, where).lower().replace("-", "")) in SHAPES:
        return word
    if kind == "printed" and isinstance(value, Mapping) and value:
        return {name: _figure(figure, f"{where}.{name[:60]}") for name, figure in value.items()}
    if kind == "table" and isinstance(value, str) and value.strip():
        return value.strip()
    mends = {
        "holds": 'Give a relation, as in "Q >= D*T".',
        "equal": 'Give two formulas, as in ["Q", "D*T"].',
        "shape": suggestion(str(value), SHAPES),
        "printed": 'Give the figures, as in { T = "1.7437", value = "245.15" }.',
        "table": 'Name a file, as in "table2.csv".',
    }
    raise InputError(f"{where}: {excerpt(value)} will not do. {mends[kind]}")


def _figure(value: Any, where: str) -> str:
    """Text keeps its trailing zeros, which a number cannot."""
    if isinstance(value, str) and re.fullmatch(
        r"\s*-?[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2,})", value
    ):
        value = value.replace(",", "")  # these commas can only separate thousands
    typed = values.formula(value, where)
    tree = typed.tree[1] if typed.tree[0] == "neg" else typed.tree
    if tree[0] != "number" or "(" in typed.text or re.search(r"[eE][+-]?\d{3}", typed.text):
        raise InputError(f'{where}: it must be a number such as "0.2290", not {excerpt(value)}.')
    return normalise(typed.text).replace(" ", "") if isinstance(value, str) else as_printed(value)
