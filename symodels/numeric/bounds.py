"""Interval arithmetic: bounds on an expression over whole ranges of one variable."""

from __future__ import annotations

from functools import cache, reduce
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.kernel import Values
from symodels.symbolic.nodes import Held, Switch

Range = tuple[Any, Any]
_UNKNOWN = (np.nan, np.nan)


def bounds(expr: sp.Expr, values: Values, x: sp.Symbol, span: Range) -> Range:
    """Arrays that the expression stays between, up to rounding, while `x` is within `span`.

    They are NaN unless the expression is shown to be defined and smooth there.
    """

    @cache
    def visit(node: sp.Expr) -> Range:
        if node == x:
            return span
        if node.is_Symbol or node.is_Number or node.is_NumberSymbol:
            value = np.float64(values[node.name] if node.is_Symbol else float(node))
            return value, value
        args = [visit(arg) for arg in node.args]
        if node.is_Add:
            return sum(low for low, _ in args), sum(high for _, high in args)
        if node.is_Mul:
            return reduce(_product, args)
        if node.is_Pow:
            return _power(*args)
        if isinstance(node, sp.exp | sp.log):
            rising = np.exp if isinstance(node, sp.exp) else np.log
            return rising(args[0][0]), rising(args[0][1])
        if isinstance(node, Switch):
            return _switch(*args)
        return args[0] if isinstance(node, Held) else _UNKNOWN

    with np.errstate(all="ignore"):
        return visit(expr)


def _hull(*values: Any) -> Range:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _product(a: Range, b: Range) -> Range:
    return _hull(*(u * v for u in a for v in b))


def _power(base: Range, exponent: Range) -> Range:
    (left, right), (least, most) = base, exponent
    low, high = _hull(*(np.power(u, v) for u in base for v in exponent))
    whole = (least == most) & (least == np.round(least))
    through_zero = whole & (least > 0) & (left <= 0) & (right >= 0)
    smooth = ((left > 0) | (whole & (right < 0)) | through_zero) & ~np.isnan(least + most)
    low = np.where(through_zero, np.minimum(low, 0), low)
    return np.where(smooth, low, np.nan), np.where(smooth, high, np.nan)


def _switch(guard: Range, below: Range, above: Range) -> Range:
    low, high = (
        np.where(guard[1] < 0, one, np.where(guard[0] >= 0, other, np.nan))
        for one, other in zip(below, above, strict=True)
    )
    return low, high
