"""The conditions for the best next cycle.

The condition for the stock-out time is linear in the cycle's end. So the best pairs lie on a
curve that the stock-out time traces, and the first local minimum of the cost per unit time is
the first point on that curve at which the derivative in the end turns positive.
"""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp

from symodels.core.structure import Structure
from symodels.numeric.lists import Lists
from symodels.symbolic.calculus import diff
from symodels.symbolic.gather import gather
from symodels.symbolic.nodes import root


def curve(structure: Structure) -> list[sp.Expr]:
    """The end for which a stock-out time is the best one, and its slope in that time."""
    stockout, end = structure.declaration.decisions
    best = root(structure.declaration.conditions[0], end)
    if best is None:
        raise NotImplementedError("the condition for the stock-out time must be linear in the end")
    return [best, diff(best, stockout)]


def pressure(structure: Structure) -> list[sp.Expr]:
    """The derivative in the end, scaled to start at 0 and pass 1 where it changes sign.

    Then its slope in each decision.
    """
    model, k = structure.declaration, structure.inputs
    total, length = model.ratio
    scaled = 1 + gather(length * diff(total, k.end) - total) / k.order_cost
    return [scaled, *(gather(diff(scaled, x)) for x in model.decisions)]


class Landmarks(NamedTuple):
    """Times that the search must not step over, since demand turns or switches formula there.

    Those for the stock-out include those for the cycle's end.
    """

    for_stockout: Lists
    for_end: Lists
