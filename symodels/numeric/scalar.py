"""A kernel's code on plain floats. At a single point, NumPy's calls cost more than their work."""

from __future__ import annotations

import ast
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from symodels.numeric.kernel import Kernel, Values
from symodels.numeric.runtime import Rule, growth, primitive, unit_rule

#: With more nodes in one integral, arrays are the quicker.
_MOST_NODES = 130
_MATH = {name: getattr(math, name) for name in ("exp", "expm1", "log", "sqrt", "sin", "cos", "pow")}

#: NumPy's choices for scalars, so that one formula serves arrays and a single number.
SCALARS = SimpleNamespace(
    where=lambda test, a, b: a if test else b,
    maximum=lambda a, b: a if a > b or a != a else b,
    minimum=lambda a, b: a if a < b or a != a else b,
    fmax=lambda a, b: a if a > b or b != b else b,
    fmin=lambda a, b: a if a < b or b != b else b,
    spacing=math.ulp,
)


class _TooLongError(ArithmeticError):
    pass


def on_floats(
    kernel: Kernel, free: tuple[str, ...], values: Values, rule: Rule
) -> Callable[..., Sequence[float]]:
    """The kernel as a function of a float for each of the `free` names.

    Where floats raise an error, as on overflow, the kernel itself answers.
    """

    def by_arrays(*point: float) -> Sequence[float]:
        return kernel({**values, **dict(zip(free, point, strict=True))}, rule).ravel().tolist()

    if rule.needs or not (compiled := _compiled(kernel, free)):
        return by_arrays
    numbers = (float(values[name]) for name in kernel.names if name not in free)
    function = partial(compiled, _Quadrature(rule), *numbers)

    def call(*point: float) -> Sequence[float]:
        try:
            return function(*point)
        except (ArithmeticError, ValueError):
            return by_arrays(*point)

    return call


@lru_cache(512)
def _compiled(kernel: Kernel, free: tuple[str, ...]) -> Callable[..., Sequence[float]] | None:
    """A function of the rule, the other names and the `free` ones; None unless it is simple."""
    tree = ast.parse(kernel.source)
    (function,) = tree.body
    assert isinstance(function, ast.FunctionDef)
    inner = [node for node in ast.walk(function) if isinstance(node, ast.FunctionDef)][1:]
    if kernel.depth > 1 or not all(node.name.startswith("integrands") for node in inner):
        return None
    named = dict(zip(kernel.names, function.args.args, strict=False))
    points = [named.pop(name, ast.arg(f"_unused{i}")) for i, name in enumerate(free)]
    function.args.args, function.args.defaults = [ast.arg("rule"), *named.values(), *points], []
    for integrands in inner:
        _sum_over_nodes(integrands)
    source = ast.unparse(ast.fix_missing_locations(_Floats().visit(tree)))
    namespace = {f"_{name}": f for name, f in _MATH.items()}
    namespace |= {"numpy": np, "ndim": 0, "growth": _growth, "primitive": _primitive}
    # The source is the kernel's, which holds no text of a user's.
    exec(compile(source, f"<symodels {function.name} on floats>", "exec"), namespace)
    return namespace[function.name]


def _sum_over_nodes(integrands: ast.FunctionDef) -> None:
    """Turn the integrands at a point into their weighted sums over panels."""
    *steps, last = integrands.body
    assert isinstance(last, ast.Return) and isinstance(last.value, ast.List)
    sums = {f"_sum{i}": ast.unparse(value) for i, value in enumerate(last.value.elts)}
    lines = [
        f"{integrands.args.args[0].arg} = _left + _width * _node",
        *map(ast.unparse, steps),
        *(f"{name} += _width * _weight * ({value})" for name, value in sums.items()),
    ]
    integrands.args.args = [ast.arg("_panels")]
    integrands.body = ast.parse(
        f"{' = '.join(sums)} = 0.0\n"
        "for _left, _width, _nodes in _panels:\n"
        f"    for _node, _weight in _nodes: {'; '.join(lines)}\n"
        f"return [{', '.join(sums)}]"
    ).body


class _Floats(ast.NodeTransformer):
    """Choices become conditions, and NumPy's functions those of `math`."""

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        name = ast.unparse(node.func)
        if name in ("choose", "numpy.where"):
            return ast.IfExp(*(a.body if isinstance(a, ast.Lambda) else a for a in node.args))
        if name.startswith("numpy.") and name[6:] in _MATH:
            node.func = ast.Name(f"_{name[6:]}")
        if (
            name == "growth"
            and ast.unparse(node.args[0]) == "1"
            and isinstance(node.args[1], ast.Name)
        ):
            k, z = map(ast.unparse, node.args[1:])
            inline = f"_expm1({k} * ({z})) / {k} if {k} > 1e-150 else {ast.unparse(node)}"
            return ast.parse(inline, mode="eval").body
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        # A power of a negative float would be complex.
        is_power = isinstance(node.op, ast.Pow)
        return ast.Call(ast.Name("_pow"), [node.left, node.right], []) if is_power else node


def _growth(n: int, k: float, z: float) -> float:
    if n > 1:
        return float(growth(n, np.float64(k), np.float64(z)))
    return math.expm1(k * z) / k if abs(k) > 1e-150 else z


def _primitive(q: float, z: float) -> float:
    return math.pow(z, q) / q if q else float(primitive(q, z))


@cache
def _nodes(level: int, graded: bool) -> list[tuple[float, float]]:
    return list(zip(*(column.tolist() for column in unit_rule(level, graded)), strict=True))


class _Quadrature:
    """`Rule.integrate` for one interval, on the same panels and nodes."""

    def __init__(self, rule: Rule) -> None:
        self.level, self.mesh = rule.level, rule.mesh.tolist()

    def integrate(
        self,
        sums: Callable[[Any], list[float]],
        lo: float,
        hi: float,
        ndim: int,
        cuts: Sequence[float] = (),
        powers: Sequence[float] = (),
    ) -> list[float]:
        graded = bool(powers) and any(p < 0 or p % 1 for p in powers)
        nodes, edges = _nodes(self.level, graded), [cut for cut in cuts if lo < cut < hi]
        if self.mesh:
            edges += self.mesh[bisect_right(self.mesh, lo) : bisect_left(self.mesh, hi)]
        if not lo <= hi or (len(edges) + 1) * len(nodes) > _MOST_NODES:
            raise _TooLongError
        panels = []
        for right in (*sorted(edges), hi):
            if width := right - lo:
                own = nodes
                if graded or self.level > 2:  # a node that rounds onto a singular end is left out
                    own = [pair for pair in nodes if lo != lo + width * pair[0] != lo + width]
                panels.append((lo, width, own))
            lo = right
        return sums(panels)
