"""What is known of whether an optimum is global."""

from __future__ import annotations

import numbers
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from symodels.errors import InputError, excerpt

#: The relative gap that counts as closed, and the seconds that an attempt may take by default.
GAP, BUDGET = 1e-6, 30.0


class Certificate(dict[str, Any]):
    """A dictionary whose entries are also attributes.

    Attributes
    ----------
    proved : bool
        Whether the gap is 1e-6 or less.
    bound : float or None
        No feasible point is better.
    gap : float or None
        The bound's distance from the optimum's value, relative to that value unless it is 0.
    boxes : int
        How many were examined.
    reason : str or None
        Why the optimum is not proved.
    within : dict
        Only if an unbounded range was not closed: the finite ranges on which the gap is.
    """

    @classmethod
    def refused(cls, reason: str, boxes: int = 0) -> Certificate:
        """A certificate that claims nothing."""
        return cls(proved=False, bound=None, gap=None, boxes=boxes, reason=reason)

    def __getattr__(self, name: str) -> Any:
        if name in self:
            return self[name]
        raise AttributeError(f"a certificate has no attribute {name!r}")

    def sentence(self, goal: str) -> str:
        """One line, about a ``cost`` or a ``profit``."""
        if self.bound is None:
            return f"the best found, not proved global: {self.reason}"
        side, outward = ("above", ROUND_CEILING) if goal == "profit" else ("below", ROUND_FLOOR)
        bound = float(Context(9, outward).create_decimal(self.bound))
        known = f"no feasible {goal} is {side} {bound:.9g} (gap {self.gap:.2g}"
        if self.proved:
            return f"proved global: {known}, {self.boxes:,} box{'es' * (self.boxes != 1)})"
        return f"the best found, not proved global: {self.reason}; {known})"


def read_budget(certify: Any) -> float:
    """The seconds that the argument `certify` allows; 0 if it asks for no certificate."""
    if certify is None or isinstance(certify, bool | np.bool_):
        return BUDGET if certify else 0.0
    if not (isinstance(certify, numbers.Real) and float(certify) > 0):
        raise InputError(
            f"certify must be True, False or a positive number of seconds, not {excerpt(certify)}."
        )
    return float(certify)
