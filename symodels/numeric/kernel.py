"""Expressions compiled into one function over arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symodels.numeric.codegen import IMPORTS, source
from symodels.numeric.runtime import Array, Rule, unit_rule
from symodels.symbolic.nodes import Computed, Int, depth, free, walk

Values = Mapping[str, Any]

#: Quadrature nodes evaluated at a time, which bounds memory and keeps the arrays in cache.
_CHUNK_NODES = 60_000
_DEFAULT_RULE = Rule()

# glibc hands large temporaries back to the system as they are freed, and the page faults then take
# a quarter of a batch's time. Once it has freed a block of this size it keeps the smaller ones.
np.empty(30_000_000, np.uint8)


class Kernel:
    """Expressions in the working form as a NumPy function of their symbols.

    Attributes
    ----------
    expressions : list of expressions
    names : list of str
        The symbols that a call needs values for.
    source : str
        The generated Python.
    """

    def __init__(self, expressions: Sequence[sp.Expr], name: str = "evaluate") -> None:
        self.expressions = list(expressions)
        together = sp.Tuple(*self.expressions)
        symbols = sorted(free(together), key=lambda symbol: symbol.name)
        self.names = [symbol.name for symbol in symbols]
        self.depth = depth(together)
        self.source = source(name, symbols, self.expressions)
        self._running = self.depth == 2 and "moving=" in self.source
        namespace: dict[str, Any] = {}
        # The source holds printed expressions and made-up identifiers, never a user's text.
        exec(compile(IMPORTS + self.source, f"<symodels {name}>", "exec"), namespace)
        self._function = namespace[name]

    @np.errstate(all="ignore")
    def __call__(self, values: Values, rule: Rule = _DEFAULT_RULE) -> Array:
        """The expressions along a first axis, over the values broadcast together.

        Where an expression is undefined or overflows the result is NaN or infinite, silently.
        """
        args: list[Any] = []
        shapes = set()
        for name in (*self.names, *rule.needs):
            value = values[name]
            if not isinstance(value, float) and (value := np.asarray(value, float)).ndim:
                args.append(value)
                shapes.add(value.shape)
            else:
                args.append(np.float64(value))
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())
        size, chunk = math.prod(shape), self._chunk(rule)
        result = np.empty((len(self.expressions), *shape))
        if 0 < size <= chunk:
            self._fill(result, args, rule)
        elif size:
            flat = [np.broadcast_to(arg, shape).ravel() if arg.ndim else arg for arg in args]
            rows = result.reshape(len(result), size)
            for start in range(0, size, chunk):
                part = slice(start, start + chunk)
                self._fill(rows[:, part], [a[part] if a.ndim else a for a in flat], rule)
        return result

    def plain(self, values: Values) -> list[Any]:
        """Expressions without integrals, on the values as they are: mpmath's numbers too."""
        return self._function(*(values[name] for name in self.names))

    def over(self, points: Values, values: Values, rule: Rule = _DEFAULT_RULE) -> Array:
        """As a call with both mappings, but with the axes of all `points`, used or not."""
        found = self({**values, **points}, rule)
        shape = np.broadcast_shapes(found.shape[1:], *map(np.shape, points.values()))
        if shape == found.shape[1:]:
            return found
        return np.array([np.broadcast_to(row, shape) for row in found])

    def along(
        self, names: Sequence[str], values: Values, rule: Rule
    ) -> Callable[[Sequence[Array]], Array]:
        """A function of vectors for the `names`, with scalars for the rest. It is quick to call."""
        args = [None if name in names else np.float64(values[name]) for name in self.names]
        places = [(self.names.index(n), i) for i, n in enumerate(names) if n in self.names]
        chunk = self._chunk(rule)

        @np.errstate(all="ignore")
        def call(vectors: Sequence[Array]) -> Array:
            if len(vectors[-1]) > chunk:
                return self({**values, **dict(zip(names, vectors, strict=True))}, rule)
            given: list[Any] = args.copy()
            for place, i in places:
                given[place] = vectors[i]
            result = np.empty((len(self.expressions), len(vectors[-1])))
            self._fill(result, given, rule)
            return result

        return call

    def _chunk(self, rule: Rule) -> int:
        if not self.depth:
            return _CHUNK_NODES
        nodes = len(unit_rule(rule.level, self.depth > 1)[0]) * (1 + min(len(rule.mesh), 3))
        cheap = rule.runs and self._running
        return max(1, _CHUNK_NODES // nodes**self.depth * (4 if cheap else 1))

    def _fill(self, result: Array, args: Sequence[Any], rule: Rule) -> None:
        if rule.needs:
            args, rule = args[: len(self.names)], rule.given(*args[len(self.names) :])
        for i, value in enumerate(self._function(*args, rule, result.ndim - 1)):
            result[i] = value


def set_apart(
    expressions: Sequence[sp.Expr], chosen: Callable[[sp.Expr], bool]
) -> tuple[dict[sp.Expr, sp.Dummy], list[sp.Expr]]:
    """A stand-in for each `chosen` outermost integral, and the expressions in terms of those."""
    nodes = walk(sp.Tuple(*expressions), into_integrals=False)
    found = (node for node in nodes if isinstance(node, Int | Computed) and chosen(node))
    stand_ins = {node: sp.Dummy(f"integral {i} ") for i, node in enumerate(found)}
    return stand_ins, [sp.S(e).xreplace(stand_ins) for e in expressions]


class Sparing:
    """A `Kernel` that computes each nested integral once for the points that share its values.

    Such an integral is most of the cost, and often depends on few of the decisions.
    """

    def __init__(self, expressions: Sequence[sp.Expr]) -> None:
        stand_ins, outer = set_apart(expressions, lambda node: depth(node) > 1)
        self._nested, self._outer = Kernel([*stand_ins]), Kernel(outer)
        self._names = [symbol.name for symbol in stand_ins.values()]

    def __call__(self, values: Values, rule: Rule) -> Array:
        moving = [name for name in self._nested.names if np.ndim(values[name])]
        if not moving:
            found = self._nested(values, rule)
        else:
            columns = np.column_stack([values[name] for name in moving])
            rows = np.ascontiguousarray(columns, float).view(f"V{8 * len(moving)}").ravel()
            _, first, back = np.unique(rows, return_index=True, return_inverse=True)
            distinct = dict(zip(moving, columns[first].T, strict=True))
            found = self._nested({**values, **distinct}, rule)[:, back]
        return self._outer({**values, **dict(zip(self._names, found, strict=True))}, rule)


def select(values: Values, index: Any) -> dict[str, Any]:
    """The values for some of a batch's items. Scalars hold for every item."""
    return {n: v[index] if isinstance(v, np.ndarray) and v.ndim else v for n, v in values.items()}
