"""The ``[parameters]`` of a model file: numbers, fuzzy numbers and distributions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from symodels.errors import InputError, located
from symodels.inputs.checked import frozen
from symodels.models.own.file import values
from symodels.models.own.file.paper import PLAIN_KEYS, TABLES, refuse_strays
from symodels.models.own.uncertain import Fuzzy, Random, read_uncertain
from symodels.symbolic.formula import finite_value, read_formula, subtrees


def read_parameters(parameters: Any) -> dict[str, Any]:
    """Each value as a float, a `Fuzzy` or a `Random`. One with formulas in it stays a table."""
    refuse_strays(parameters, "parameters")
    found = {}
    for name, value in values.named(parameters, "parameters", "h = 2").items():
        with located(f"parameters.{name}"):
            if name in (*PLAIN_KEYS, *TABLES):
                raise InputError("that name is taken, since it is a key of the file.")
            found[name] = _value(value)
    return found


def _value(value: Any) -> Any:
    if isinstance(value, Fuzzy) or (isinstance(value, Random) and value.is_numeric):
        return value
    if isinstance(value, Mapping):
        if _has_formulas(value):
            return frozen(dict(value))
        return read_uncertain({k: [*map(_number, values.listed(v))] for k, v in value.items()})
    if isinstance(value, list | tuple):
        raise InputError(
            "a parameter is one number, with a decimal point. For a range write "
            "{ uniform = [a, b] } or { fuzzy = [a, b, c] }, or move it to [decisions]."
        )
    return _number(value)


def _number(value: Any) -> float:
    if _is_formula(value):
        raise InputError("this must be a number. A formula of other names goes under [define].")
    return finite_value(read_formula(value).tree, {})


def _is_formula(value: Any) -> bool:
    if not isinstance(value, str) or value.strip().lower() in ("nan", "inf", "infinity"):
        return False
    return any(node[0] == "name" for node in subtrees(values.formula(value, "").tree))


def _has_formulas(value: Any) -> bool:
    if not isinstance(value, Mapping) or len(value) != 1:
        return False
    [(kind, numbers)] = value.items()
    return kind in Random.KINDS and any(map(_is_formula, values.listed(numbers)))


def sorted_out(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys with the parameters read.

    A distribution with formulas in it is part of the structure, so it moves to a table ``random``.
    """
    with located("random"):
        laws = values.table(keys.get("random"), "x = { normal = [0, 1] }")
    with located("parameters"):
        given = values.table(keys.get("parameters"), "h = 2")
    read = read_parameters({**laws, **given})
    laws = {name: value for name, value in read.items() if isinstance(value, Mapping)}
    numbers = {name: value for name, value in read.items() if name not in laws}
    return {**keys, "random": laws or None, "parameters": numbers}


def sign(value: float | Fuzzy | Random) -> str:
    """What SymPy may assume of a parameter's symbol."""
    if isinstance(value, Random):
        return "real"
    least, most = value.support if isinstance(value, Fuzzy) else (value, value)
    if least >= 0:
        return "positive" if least > 0 else "nonnegative"
    return "negative" if most < 0 else "real"
