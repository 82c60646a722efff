"""NumPy source from expressions in the working form.

This is `sympy.lambdify` with scopes. Each integrand becomes a nested function with common
subexpressions of its own, so that nothing is hoisted past the variable it depends on.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Sequence
from itertools import count

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.codeprinter import PrintMethodNotImplementedError
from sympy.printing.numpy import SciPyPrinter

from symodels.errors import InputError
from symodels.symbolic.calculus import diff
from symodels.symbolic.gather import separated
from symodels.symbolic.nodes import (
    Comb,
    Held,
    Int,
    Switch,
    corners,
    curves,
    free,
    measure,
    rewrite,
    rough_powers,
    walk,
)

_RESERVED = {
    "numpy",
    "scipy",
    "functools",
    "rule",
    "ndim",
    "choose",
    "growth",
    "primitive",
    "abs",
    "Rule",
    "discrete",
    "symodels",
}
IMPORTS = "import numpy\nfrom symodels.numeric.runtime import Rule, choose, growth, primitive\n"


class _Printer(SciPyPrinter):
    def __init__(self, names: dict[sp.Symbol, str]) -> None:
        super().__init__({"fully_qualified_modules": True, "order": "none", "strict": True})
        self.names = names
        #: The variable of the integrand that is being printed.
        self.variable: sp.Symbol | None = None

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self.names[expr]

    _print_Dummy = _print_Symbol

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Pi(self, expr: sp.Expr) -> str:
        return "numpy.pi"

    def _print_ComplexInfinity(self, expr: sp.Expr) -> str:
        return "numpy.inf"

    def _print_Curve(self, expr: sp.Expr) -> str:
        return f"({self._print(expr.args[0])})"

    def _print_Switch(self, expr: sp.Expr) -> str:
        guard, below, above = expr.args
        sides = guard, sp.S.Zero
        if guard.is_Add and len(guard.args) == 2:
            # `a < b` is the same test as `a - b < 0`, with one pass less over the arrays.
            left, right = sorted(guard.args, key=lambda term: term.could_extract_minus_sign())
            sides = left, -right
        form = "numpy.where({} < {}, {}, {})"
        # Only a test on the variable has the axis of the nodes, which a lone branch may lack.
        if self.variable is not None and guard.has(self.variable):
            form = "choose({} < {}, lambda: {}, lambda: {})"
        return form.format(*map(self._print, (*sides, below, above)))

    def _print_Growth(self, expr: sp.Expr) -> str:
        return "growth({}, {}, {})".format(*map(self._print, expr.args))

    def _print_UpperShare(self, expr: sp.Expr) -> str:
        function = self._module_format("scipy.special.gammaincc")
        return "{}({}, {})".format(function, *map(self._print, expr.args))

    def _print_Primitive(self, expr: sp.Expr) -> str:
        return "primitive({}, {})".format(*map(self._print, expr.args))


class _Writer:
    def __init__(self, arguments: Sequence[sp.Symbol], name: str) -> None:
        self.names: dict[sp.Symbol, str] = {}
        self.used = {*_RESERVED, name}
        self.printer = _Printer(self.names)
        self.counter, self.discrete = count(), False
        for symbol in arguments:
            self.names[symbol] = self.identifier(symbol.name)

    def identifier(self, wish: str) -> str:
        """An unused ASCII name. Nothing else of a user's text reaches the source."""
        name = re.sub(r"[^A-Za-z0-9_]", "", wish).lstrip("_")
        name = name if name[:1].isalpha() else f"p{name}"
        while name in self.used or keyword.iskeyword(name):
            name += "_"
        self.used.add(name)
        return name

    def temporary(self, prefix: str) -> sp.Dummy:
        # SymPy orders terms by name, and a bare Dummy's name depends on what ran before.
        number = next(self.counter)
        symbol = sp.Dummy(f"_{number:08}")
        self.names[symbol] = self.identifier(f"{prefix}{number}")
        return symbol

    def scope(
        self, exprs: Sequence[sp.Expr], nesting: int, variable: sp.Symbol | None = None
    ) -> tuple[list[str], list[str]]:
        """The statements that compute the expressions, and the code of each one's value."""
        groups: dict[tuple[sp.Expr, ...], list[Int]] = {}
        for node in walk(sp.Tuple(*exprs), into_integrals=False):
            if isinstance(node, Int):
                groups.setdefault((measure(node.args[0])[0], *node.args[1:]), []).append(node)
        lines: list[str] = []
        results = {node: self.temporary("integral") for group in groups.values() for node in group}
        for (weight, x, lo, hi), group in groups.items():
            if x not in self.names:
                self.names[x] = self.identifier(x.name)
            fs = [measure(node.args[0])[1] for node in group]
            if weight is None:
                call = self.integrals(fs, x, lo, hi, nesting, lines, variable)
            else:
                call = self.sums(fs, weight, x, lo, hi, nesting, lines)
            lines.append(f"[{', '.join(self.names[results[node]] for node in group)}] = {call}")
        temporaries = (self.temporary("v") for _ in count())
        shared, values = sp.cse([e.xreplace(results) for e in exprs], temporaries, order="none")
        self.printer.variable = variable
        lines += [f"{self.names[name]} = {self.printer.doprint(value)}" for name, value in shared]
        return lines, [self.printer.doprint(value) for value in values]

    def function(
        self, stem: str, fs: list[sp.Expr], x: sp.Symbol, nesting: int, lines: list[str]
    ) -> str:
        """Add to `lines` a nested function of `x`, and return its name."""
        body, values = self.scope(fs, nesting + 1, x)
        name = self.names[self.temporary(stem)]
        lines += [f"def {name}({self.names[x]}):", *_body(body, values)]
        return name

    def crossings(
        self, curve: sp.Expr, x: sp.Symbol, span: str, nesting: int, lines: list[str]
    ) -> str:
        self.discrete = True
        guard = self.function("guard", [curve], x, nesting, lines)
        return f"discrete.crossings({guard}, {span}, rule)"

    def integrals(
        self,
        fs: list[sp.Expr],
        x: sp.Symbol,
        lo: sp.Expr,
        hi: sp.Expr,
        nesting: int,
        lines: list[str],
        outer: sp.Symbol | None,
    ) -> str:
        """The call that integrates the functions. What it needs is added to `lines`."""
        together = sp.Tuple(*fs)
        known, powers = corners(together, x), rough_powers(together, x)
        before, (first, last, *rest) = self.scope([lo, hi, *known, *powers], nesting)
        lines += before
        span = f"{first}, {last}, {_axes(nesting)}"
        cuts = rest[: len(known)]
        cuts += [f"*{self.crossings(c, x, span, nesting, lines)}" for c in curves(together, x)]
        call = [self.function("integrands", fs, x, nesting, lines), span]
        for option, codes in (("cuts", cuts), ("powers", rest[len(known) :])):
            call += [f"{option}=[{', '.join(codes)}]"] * bool(codes)
        for end, moving, fixed in (("lo", lo, hi), ("hi", hi, lo)):
            alone = moving == outer and outer not in free(sp.Tuple(fixed, *known, *powers))
            if alone and powers and all(len(separated(f, x, moving) or ()) == 1 for f in fs):
                call.append(f'moving="{end}"')
        return f"rule.integrate({', '.join(call)})"

    def sums(
        self,
        fs: list[sp.Expr],
        weight: sp.Expr,
        x: sp.Symbol,
        lo: sp.Expr,
        hi: sp.Expr,
        nesting: int,
        lines: list[str],
    ) -> str:
        """Like `integrals`, for a weight that sits on separate points."""
        before, (first, last) = self.scope([lo, hi], nesting)
        lines += before
        span, self.discrete = f"{first}, {last}, {_axes(nesting)}", True
        if isinstance(weight, Comb):
            return f"discrete.series({self.function('terms', fs, x, nesting, lines)}, {span})"
        slope = diff(weight.args[0], x)
        jumps = self.function(
            "jumps", [f / Switch(slope, -slope, slope) for f in fs], x, nesting, lines
        )
        points = self.crossings(weight.args[0], x, span, nesting, lines)
        return f"discrete.impulses({jumps}, {points}, {first}, {last})"


def _axes(nesting: int) -> str:
    return f"ndim + {nesting}" if nesting else "ndim"


def _body(lines: list[str], values: list[str]) -> list[str]:
    return [f"    {line}" for line in (*lines, "return [", *(f"    {v}," for v in values), "]")]


def source(name: str, arguments: Sequence[sp.Symbol], exprs: Sequence[sp.Expr]) -> str:
    """The definition of ``name(*arguments, rule, ndim)``, which returns a list of values.

    `ndim` is the number of axes that the arguments have when broadcast together.
    """
    bare = rewrite(sp.Tuple(*exprs), lambda node: node.args[0] if isinstance(node, Held) else None)
    for node in walk(bare):
        if isinstance(node, AppliedUndef):
            raise InputError(f"the function {node.func} has no formula, so it has no value.")
    writer = _Writer(arguments, name)
    try:
        lines, values = writer.scope(list(bare), 0)
    except PrintMethodNotImplementedError as error:
        reason = str(error).splitlines()[0].rpartition(": ")[2]
        raise InputError(f"{reason} cannot be evaluated numerically.") from None
    modules = {*writer.printer.module_imports} - {"numpy"}
    signature = ", ".join([*(writer.names[a] for a in arguments), "rule=Rule()", "ndim=0"])
    imports = [f"import {module}" for module in sorted(modules)]
    imports += ["from symodels.numeric import discrete"] * writer.discrete
    return "\n".join([f"def {name}({signature}):", *_body(imports + lines, values)]) + "\n"
