"""Derivatives of an optimum, from symbolic derivatives and the implicit function theorem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.kernel import Kernel, Values
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.calculus import diff
from symodels.symbolic.nodes import free


@lru_cache(2048)
def _partials(expressions: tuple[sp.Expr, ...], name: str) -> Kernel | None:
    symbol = next((s for s in free(sp.Tuple(*expressions)) if s.name == name), None)
    if symbol is None:
        return None
    return Kernel([diff(e, symbol) for e in expressions], "partials")


@np.errstate(invalid="ignore")
def rates(
    expressions: Sequence[sp.Expr], speeds: Mapping[str, Any], values: Values, rule: Rule
) -> Array:
    """How fast each expression changes while the named symbols move at the given speeds.

    The expressions run along a first axis, in front of the axes of the values.
    """
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    total = np.zeros((len(expressions), *shape))
    for name, speed in speeds.items():
        if np.any(speed) and (kernel := _partials(tuple(expressions), name)):
            for i, partial in enumerate(kernel(values, rule)):
                # A derivative may be infinite in a direction that is not taken.
                total[i] += np.where(speed == 0, 0.0, partial) * speed
    return total


def total_slopes(
    conditions: Sequence[sp.Expr],
    unknowns: Sequence[sp.Symbol],
    figures: Sequence[sp.Expr],
    speeds: Mapping[str, float],
    values: Values,
    rule: Rule,
) -> Array:
    """How fast each figure changes while the unknowns move to keep the conditions at zero.

    For the objective the unknowns' share cancels, which is the envelope theorem. The result is
    NaN where the conditions do not determine the unknowns.
    """
    both, size = (*conditions, *figures), len(conditions)
    direct = rates(both, speeds, values, rule)
    if not unknowns:
        return direct[size:]
    through = np.array([rates(both, {x.name: 1.0}, values, rule) for x in unknowns]).T
    try:
        moves = np.linalg.solve(through[:size], -direct[:size])
    except np.linalg.LinAlgError:
        return np.full(len(figures), np.nan)
    return direct[size:] + through[size:] @ moves
