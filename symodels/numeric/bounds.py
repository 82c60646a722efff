"""Bounds on a smooth expression over whole ranges of one variable."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.kernel import Values
from symodels.numeric.rigorous.intervals import JUMP, Interval, exact, marked
from symodels.numeric.rigorous.scope import Enclosing, Scope
from symodels.symbolic.nodes import Switch, free

Range = tuple[Any, Any]


class _Smooth(Scope):
    """A scope in which a mere corner is a flaw too."""

    def _switch(self, node: Switch) -> Interval:
        guard = self(node.args[0])
        return super()._switch(node).flawed(marked((guard.lo < 0) & (guard.hi >= 0), JUMP))


@lru_cache(256)
def _setting(expr: sp.Expr) -> Enclosing:
    """What is known of an expression's form is kept, so that new numbers cost no SymPy work."""
    return Enclosing({})


@np.errstate(all="ignore")
def bounds(expr: sp.Expr, values: Values, x: sp.Symbol, span: Range) -> Range:
    """Arrays that the expression stays between while `x` is within `span`.

    They are NaN unless the expression is shown to be defined and smooth there.
    """
    given = {s: np.asarray(values[s.name], float)[()] for s in free(expr) - {x}}
    # Sums of infinite ends, or a NaN, would pass for an interval.
    usable = np.isfinite(sum(map(np.abs, (*given.values(), *span))))
    spans = {s: exact(value) for s, value in given.items()} | {x: Interval(*span)}
    found = _Smooth(_setting(expr), spans)(expr)
    usable = usable & (found.flaws == 0)
    return np.where(usable, found.lo, np.nan), np.where(usable, found.hi, np.nan)
