"""A parsed formula, split into its shape and its numbers.

Every part of a formula that no variable enters is a *slot*. Formulas that differ only in
their slots have one shape, and so share one derivation and one compilation.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import mpmath
import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.symbolic.grammar import MAX_EXPONENT, NAME, Tree, parse
from symodels.symbolic.nodes import Switch, larger, smaller, substitute

#: Each level of `abs`, `min` and `max` multiplies the work of deriving, `abs` by more.
MAX_ABS, MAX_EXTREMES = 7, 10
MAX_CORNERS = MAX_ABS * MAX_EXTREMES
TOO_MANY_CORNERS = (
    f"it nests abs, min and max past the limit: {MAX_ABS} deep for abs, {MAX_EXTREMES} for min and "
    "max. Write the pieces with piecewise."
)

Algebra = Mapping[str, Callable[..., Any]]


def algebra(library: Any, number: Callable[[float], Any], **special: Callable[..., Any]) -> Algebra:
    """The operations of a tree, as `math`, NumPy, mpmath or SymPy carry them out."""
    return {
        "number": number,
        "pi": lambda: library.pi * 1,
        "add": lambda *terms: reduce(operator.add, terms),
        "mul": lambda *factors: reduce(operator.mul, factors),
        "neg": operator.neg,
        "inv": lambda x: 1 / x,
        "pow": operator.pow,
        "abs": abs,
        "min": min,
        "max": max,
        **{name: getattr(library, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
        **special,
    }


FLOATS = algebra(math, float, pow=math.pow)
#: Numbers count as the decimals that were typed, not as their nearest floats.
DECIMALS = algebra(mpmath, lambda value: mpmath.mpf(repr(value)))
SYMPY = algebra(
    sp, lambda value: sp.Rational(repr(value)), add=sp.Add, mul=sp.Mul, min=sp.Min, max=sp.Max
)
_WORKING = {
    **SYMPY,
    "abs": lambda x: Switch(x, -x, x),
    "min": lambda *args: paired(smaller, args),
    "max": lambda *args: paired(larger, args),
}


def paired(choose: Callable[[Any, Any], Any], args: Sequence[Any]) -> Any:
    """In a balanced tree, since each level of a chain would double the size."""
    if len(args) == 1:
        return args[0]
    middle = (len(args) + 1) // 2
    return choose(paired(choose, args[:middle]), paired(choose, args[middle:]))


def evaluate(tree: Tree, names: Mapping[Any, Any], operations: Algebra = FLOATS) -> Any:
    """The value of a tree, given the value of each name in it."""
    kind, *args = tree
    if kind in ("name", "slot"):
        return names[args[0]]
    if kind == "number":
        return operations[kind](args[0])
    values = [evaluate(arg, names, operations) for arg in args]
    if kind == "mul" and args[-1][0] == "inv" and len(args) == 2:
        return values[0] / evaluate(args[1][1], names, operations)  # one rounding, not two
    return operations[kind](*values)


def finite_value(tree: Tree, names: Mapping[str, float]) -> float:
    """The value of a constant, which must be a finite real number."""
    try:
        value = float(evaluate(tree, names))
    except (OverflowError, ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            "a constant in the formula is too large or undefined, as 9^999, 1/0 and log(0) are."
        )
    return value


def subtrees(tree: Tree) -> Iterator[Tree]:
    yield tree
    for arg in tree[1:]:
        if isinstance(arg, tuple):
            yield from subtrees(arg)


def _names(tree: Tree) -> set[str]:
    return {node[1] for node in subtrees(tree) if node[0] == "name"}


def _breakpoints(tree: Tree) -> Sequence[Tree]:
    return {"ramp": tree[2:4], "piecewise": tree[2::2]}.get(tree[0], ())


@dataclass(frozen=True, eq=False)
class Formula:
    """A number or a formula, as read from a problem.

    Attributes
    ----------
    tree : tuple
    variables : tuple of str
        The names that are not parameters. `ramp` and `piecewise` switch on the first.
    """

    tree: Tree
    variables: tuple[str, ...] = ()

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(_names(self.tree))

    @cached_property
    def parameters(self) -> frozenset[str]:
        return self.names - {*self.variables}

    @cached_property
    def is_constant(self) -> bool:
        return not self.varies(self.tree)

    @property
    def shape(self) -> Tree:
        """The tree with ``("slot", i)`` for each constant part."""
        return self._lifted[0]

    @property
    def slots(self) -> list[Tree]:
        return self._lifted[1]

    @cached_property
    def switches(self) -> list[tuple[str, list[int]]]:
        """Each `ramp` or `piecewise` in the formula, with the slots of its breakpoints."""
        found = (node for node in subtrees(self.shape) if _breakpoints(node))
        return [(node[0], [slot[1] for slot in _breakpoints(node)]) for node in found]

    def template(self, slots: Sequence[sp.Expr], variables: Mapping[str, sp.Expr]) -> sp.Expr:
        """The shape in the working form, with the given symbols for its slots."""
        axis = sp.Dummy()

        def switch(*args: sp.Expr) -> sp.Expr:
            if len(args) == 1:
                return args[0]
            middle = 2 * (len(args) // 4) + 1  # a balanced tree keeps many pieces shallow
            return Switch(axis - args[middle], switch(*args[:middle]), switch(*args[middle + 1 :]))

        def ramp(rise: sp.Expr, mu: sp.Expr, gamma: sp.Expr, fall: sp.Expr) -> sp.Expr:
            return switch(rise, mu, substitute(rise, {axis: mu}), gamma, fall)

        names = {**dict(enumerate(slots)), **variables, **dict.fromkeys(self.variables[:1], axis)}
        shape = evaluate(self.shape, names, {**_WORKING, "piecewise": switch, "ramp": ramp})
        return substitute(shape, {axis: variables[self.variables[0]]})

    def expression(self, variables: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
        """The formula in plain SymPy, with its parameters as symbols."""
        return self._plain(variables or {}, None)

    def piece(
        self, index: int, variables: Mapping[str, sp.Expr], at: Mapping[Tree, int]
    ) -> sp.Expr:
        """The formula after `index` breakpoints, where `at` gives each breakpoint's rank."""
        return self._plain(variables, lambda point: at[point] < index)

    def _plain(
        self, variables: Mapping[str, sp.Expr], passed: Callable[[Tree], bool] | None
    ) -> Any:
        names = {**{name: parameter(name) for name in self.parameters}, **variables}

        def visit(tree: Tree, names: Mapping[str, sp.Expr]) -> sp.Expr:
            if tree[0] in ("name", "number"):
                return evaluate(tree, names, SYMPY)
            if tree[0] not in ("ramp", "piecewise"):
                return SYMPY[tree[0]](*(visit(arg, names) for arg in tree[1:]))
            axis, points = self.variables[0], [visit(p, names) for p in _breakpoints(tree)]
            if tree[0] == "ramp":
                plateau = visit(tree[1], {**names, axis: points[0]})
                pieces = [visit(tree[1], names), plateau, visit(tree[4], names)]
            else:
                pieces = [visit(arg, names) for arg in tree[1::2]]
            if passed is not None:
                return pieces[sum(map(passed, _breakpoints(tree)))]
            conditions = [*(names[axis] < point for point in points), True]
            return sp.Piecewise(*zip(pieces, conditions, strict=True))

        return visit(self.tree, names)

    def varies(self, tree: Tree) -> bool:
        return any(
            node[0] in ("ramp", "piecewise") or (node[0] == "name" and node[1] in self.variables)
            for node in subtrees(tree)
        )

    @cached_property
    def _lifted(self) -> tuple[Tree, list[Tree]]:
        slots: list[Tree] = []

        def lift(tree: Tree) -> Tree:
            if not self.varies(tree):
                slots.append(tree)
                return ("slot", len(slots) - 1)
            kind, *args = tree
            if kind == "name":
                return tree
            if kind == "pow" and args[1][0] == "number" and args[1][1].is_integer():
                return (kind, lift(args[0]), args[1])  # a polynomial's degree is part of its shape
            if kind in ("add", "mul"):
                constants = [arg for arg in args if not self.varies(arg)]
                args = [(kind, *constants)] * bool(constants) + list(filter(self.varies, args))
            return (kind, *map(lift, args))

        return lift(self.tree), slots


def parameter(name: str) -> sp.Symbol:
    """The symbol that shows a user's parameter."""
    return sp.Symbol(name, real=True)


def read_formula(value: Any, variables: tuple[str, ...] = ()) -> Formula:
    """Read a number, a string or a SymPy expression."""
    if isinstance(value, str):
        return _read_text(value, variables)
    if isinstance(value, float | numbers.Real) and not isinstance(value, bool):
        size: Any = abs(value)
        if not size <= 1e308:
            raise InputError(f"{excerpt(value)} is not a finite number.")
        formula = Formula(("number", float(value)), variables)
        # Finding these out would be most of what it costs to replace a number.
        vars(formula).update(names=frozenset(), parameters=frozenset(), is_constant=True)
        return formula
    if isinstance(value, sp.Expr):
        return _read_text(as_text(value, variables), variables)
    raise InputError(f"expected a number or a formula, not {excerpt(value)}.")


@lru_cache(1024)
def _read_text(text: str, variables: tuple[str, ...]) -> Formula:
    formula = Formula(parse(text), variables)
    if formula.tree[0] == "name" and formula.tree[1].lower() in ("nan", "inf", "infinity"):
        raise InputError(f"{excerpt(text)} is not a finite number.")
    if "t" in formula.parameters or not (variables or formula.is_constant):
        raise InputError(f"{excerpt(text)} varies with time, but this key takes a constant.")
    for node in subtrees(formula.tree):
        if any(map(formula.varies, _breakpoints(node))):
            raise InputError(f"the breakpoints of {node[0]} must be constants in {excerpt(text)}.")
    _check_size(formula, formula.tree, 1.0)
    if _corners(formula.shape) > MAX_CORNERS:
        raise InputError(TOO_MANY_CORNERS)
    return formula


def corner_weight(tree: Tree) -> int:
    """How much of `MAX_CORNERS` the top of a tree uses."""
    if tree[0] in ("min", "max"):
        return MAX_ABS * math.ceil(math.log2(len(tree) - 1))
    return MAX_EXTREMES * (tree[0] == "abs")


def _corners(tree: Tree) -> int:
    inner = (_corners(arg) for arg in tree[1:] if isinstance(arg, tuple))
    return corner_weight(tree) + max(inner, default=0)


def _check_size(formula: Formula, tree: Tree, power: float) -> None:
    """Refuse what would make SymPy compute with enormous numbers."""

    def literal(tree: Tree) -> bool:
        return not _names(tree) and not formula.varies(tree)

    args = [arg for arg in tree[1:] if isinstance(arg, tuple)]
    if tree[0] == "pow" and literal(args[1]):
        _check_size(formula, args[1], 1.0)
        power *= max(1.0, abs(finite_value(args.pop(), {})))
        if power > MAX_EXPONENT:
            raise InputError(f"an exponent of {power:.6g} is past the limit of {MAX_EXPONENT}.")
    for arg in args:
        _check_size(formula, arg, power)
    if literal(tree):
        finite_value(tree, {})


_SYMPY_NAMES = {sp.Abs: "abs", sp.Min: "min", sp.Max: "max"} | {
    getattr(sp, name): name for name in ("exp", "log", "sin", "cos")
}


def as_text(expr: sp.Expr, variables: tuple[str, ...]) -> str:
    """A SymPy expression in the language of problem files."""

    def write(node: sp.Expr) -> str:
        if node.is_Symbol and NAME.fullmatch(node.name):
            return str(node.name)
        if node.is_Rational or node.is_Float or node in (sp.pi, sp.E):
            text = "exp(1)" if node == sp.E else repr(float(node)) if node.is_Float else str(node)
            return f"({text})" if node.is_negative or "/" in text else text
        if node.is_Add or node.is_Mul or node.is_Pow:
            sign = " + " if node.is_Add else "*" if node.is_Mul else "^"
            return f"({sign.join(map(write, node.args))})"
        if node.func in _SYMPY_NAMES:
            return f"{_SYMPY_NAMES[node.func]}({', '.join(map(write, node.args))})"
        if isinstance(node, sp.Piecewise) and node.args[-1][1] == sp.true:
            *pieces, (last, _) = node.args
            if all(str(getattr(condition, "lts", "")) in variables[:1] for _, condition in pieces):
                parts = [write(part) for value, until in pieces for part in (value, until.gts)]
                return f"piecewise({', '.join(parts)}, {write(last)})"
        raise InputError(
            f"{excerpt(node)} cannot be part of a formula. Formulas have + - * / ^, exp, log, "
            "sqrt, sin, cos, Abs, Min, Max, and Piecewise with conditions t < ... and a last True."
        )

    return write(expr)
