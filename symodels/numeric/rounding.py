"""How far rounding can put an expression's value off, to first order."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.runtime import growth
from symodels.symbolic.nodes import Curve, Growth, Held, Switch

#: A value, and a bound on its error in units of `_EPSILON`.
Pair = tuple[float, float]

_EPSILON = 2.3e-16


def _sum(*terms: Pair) -> Pair:
    total = error = 0.0
    for value, own in terms:
        total += value
        error += own + len(terms) * abs(value)
    return total, error


def _product(*factors: Pair) -> Pair:
    total, error = 1.0, 0.0
    for value, own in factors:
        error = error * abs(value) + own * (abs(total) + _EPSILON * error)
        total *= value
    return total, error + len(factors) * abs(total)


def _power(base: Pair, power: Pair) -> Pair:
    value = math.pow(base[0], power[0])
    if base == (0, 0):
        return value, 0.0
    moved = abs(power[0] * base[1] / base[0]) + abs(math.log(abs(base[0]))) * power[1]
    return value, abs(value) * (2 + moved) if moved * _EPSILON < 1e-3 else math.inf


def _growth(n: Pair, k: Pair, z: Pair) -> Pair:
    value = float(growth(int(n[0]), k[0], z[0]))
    if not z[0]:
        return value, z[1]
    return value, abs(value) * (
        50 + abs(z[0]) * k[1] + (n[0] / abs(z[0]) + abs(k[0])) * z[1] + abs(k[0] * z[0])
    )


def _switch(guard: Pair, below: Pair, above: Pair) -> Pair:
    unsure = abs(guard[0]) < _EPSILON * guard[1]
    value, error = below if guard[0] < 0 else above
    return value, math.inf if unsure else error


_RULES: dict[Any, Callable[..., Pair]] = {
    sp.Add: _sum,
    sp.Mul: _product,
    sp.Pow: _power,
    sp.exp: lambda x: (math.exp(x[0]), math.exp(x[0]) * (2 + x[1])),
    sp.log: lambda x: (math.log(x[0]), 2 * abs(math.log(x[0])) + x[1] / x[0]),
    sp.sin: lambda x: (math.sin(x[0]), 2 + x[1]),
    sp.cos: lambda x: (math.cos(x[0]), 2 + x[1]),
    Growth: _growth,
    Switch: _switch,
    Held: lambda x: x,
    Curve: lambda x: x,
}


class Rounding:
    """Bounds on the rounding errors of expressions without integrals, for single numbers.

    A bound is infinite for a function that has no rule here. It costs a hundredth of computing
    with many digits, which is then needed only where the bound is large.
    """

    def __init__(self, expressions: Sequence[sp.Expr]) -> None:
        self._places: dict[sp.Basic, int] = {}
        self._start: list[Pair] = []
        self._steps: list[tuple[int, Callable[..., Pair], list[int]]] = []
        self._results = [self._place(expr) for expr in expressions]
        self._symbols = {x: place for x, place in self._places.items() if x.is_Symbol}

    def _place(self, node: sp.Expr) -> int:
        if node not in self._places:
            args = [self._place(arg) for arg in node.args] if node.func in _RULES else []
            self._places[node] = len(self._start)
            value = float(node) if node.is_Number or node.is_NumberSymbol else math.nan
            self._start.append((value, 0.0 if node.is_Integer else abs(value)))
            if args:
                self._steps.append((self._places[node], _RULES[node.func], args))
        return self._places[node]

    def __call__(self, values: Mapping[Any, float]) -> Any:
        """The values and the bounds, given the symbols' values by name, or a dummy's by itself."""
        known = self._start.copy()
        for x, place in self._symbols.items():
            known[place] = float(values[x if x.is_Dummy else x.name]), 0.0
        for place, rule, args in self._steps:
            try:
                known[place] = rule(*[known[i] for i in args])
            except (ArithmeticError, ValueError):
                continue
        found, errors = np.reshape([known[place] for place in self._results], (-1, 2)).T
        return found, np.where(np.isnan(errors + found), np.inf, _EPSILON * errors)
