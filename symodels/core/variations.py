"""The numbers of many variations of one problem, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from symodels.core.problem import Problem
from symodels.errors import InputError
from symodels.inputs.keys import Count, Function, Number
from symodels.numeric.runtime import Array
from symodels.symbolic.formula import algebra, evaluate
from symodels.symbolic.grammar import Tree, normalise

_ARRAYS = algebra(
    np,
    np.float64,
    min=lambda *args: reduce(np.minimum, args),
    max=lambda *args: reduce(np.maximum, args),
)
_TRIES = 50


class Variations(NamedTuple):
    """A batch of problems with one structure.

    Attributes
    ----------
    problem : Problem
        One of them.
    values : dict
        As `Inputs.values`, with an array for each number or count that varies.
    valid : array
        Which items have every key in its range. What involves several keys is not checked.
    """

    problem: Any
    values: dict[str, Any]
    valid: Array


def vary(problem: Problem[Any], changes: Mapping[str, Array], size: int) -> Variations | None:
    """The problem with one number per item for some keys and parameters; None if that fails."""
    if not size or any(np.shape(column) != (size,) for column in changes.values()):
        return None
    columns = {normalise(name): np.asarray(column, float) for name, column in changes.items()}
    valid: Any = np.isfinite([np.zeros(size), *columns.values()]).all(axis=0)
    for i in np.flatnonzero(valid)[:: 1 + size // _TRIES]:
        with suppress(InputError):
            sample = problem.replace(**{name: column[i] for name, column in columns.items()})
            values = sample.inputs.values
            break
    else:
        return None
    keyed = {key.name: columns.pop(key.name) for key in problem.keys if key.name in columns}
    number = partial(_number, {**sample.parameters, **columns}, valid)
    for key in problem.keys:
        formula = sample.inputs.read[key.name]
        if key.name in keyed:
            values[key.name] = keyed[key.name]
        elif not isinstance(key, Number) or not formula or formula.parameters.isdisjoint(columns):
            continue
        elif isinstance(key, Function) and not formula.is_constant:
            slots = [number(slot) for slot in formula.slots]
            values |= {key.slot(i): slot for i, slot in enumerate(slots)}
            for kind, times in formula.switches:
                for a, b in pairwise(slots[i] for i in times):
                    valid &= a <= b if kind == "ramp" else a < b
            continue
        else:
            values[key.name] = number(formula.tree)
        value = values[key.name]
        if isinstance(key, Number):
            valid &= (key.least <= value) & (value <= key.most) & ((value > 0) | (not key.positive))
        elif isinstance(key, Count):
            valid &= (value == np.round(value)) & (value >= 1) & (value <= key.most)
        else:
            return None
    return Variations(sample, values, valid)


def _number(parameters: Mapping[str, Any], valid: Array, tree: Tree) -> Any:
    """The value of a constant. Items for which any step is not finite stop being `valid`."""

    def checked(operation: Callable[..., Any], *args: Any) -> Any:
        value = operation(*args)
        np.logical_and(valid, np.isfinite(value), out=valid)
        return value

    with np.errstate(all="ignore"):
        return evaluate(tree, parameters, {k: partial(checked, f) for k, f in _ARRAYS.items()})
