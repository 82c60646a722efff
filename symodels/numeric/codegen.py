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
from symodels.symbolic.nodes import Held, Int, corners, rewrite, rough_powers, walk

_RESERVED = {"numpy", "scipy", "functools", "rule", "ndim", "growth", "primitive", "abs", "Rule"}
IMPORTS = "import numpy\nfrom symodels.numeric.runtime import Rule, growth, primitive\n"


class _Printer(SciPyPrinter):
    def __init__(self, names: dict[sp.Symbol, str]) -> None:
        super().__init__({"fully_qualified_modules": True, "order": "none", "strict": True})
        self.names = names

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self.names[expr]

    _print_Dummy = _print_Symbol

    def _print_Float(self, expr: sp.Float) -> str:
        return repr(float(expr))

    def _print_Pi(self, expr: sp.Expr) -> str:
        return "numpy.pi"

    def _print_Switch(self, expr: sp.Expr) -> str:
        return "numpy.where({} < 0, {}, {})".format(*map(self._print, expr.args))

    def _print_Growth(self, expr: sp.Expr) -> str:
        return "growth({}, {}, {})".format(*map(self._print, expr.args))

    def _print_Primitive(self, expr: sp.Expr) -> str:
        return "primitive({}, {})".format(*map(self._print, expr.args))


class _Writer:
    def __init__(self, arguments: Sequence[sp.Symbol], name: str) -> None:
        self.names: dict[sp.Symbol, str] = {}
        self.used = {*_RESERVED, name}
        self.printer = _Printer(self.names)
        self.counter = count()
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
        symbol = sp.Dummy()
        self.names[symbol] = self.identifier(f"{prefix}{next(self.counter)}")
        return symbol

    def scope(self, exprs: Sequence[sp.Expr], nesting: int) -> tuple[list[str], list[str]]:
        """The statements that compute the expressions, and the code of each one's value."""
        groups: dict[tuple[sp.Expr, ...], list[Int]] = {}
        for node in walk(sp.Tuple(*exprs), into_integrals=False):
            if isinstance(node, Int):
                groups.setdefault(node.args[1:], []).append(node)
        lines: list[str] = []
        results = {node: self.temporary("integral") for group in groups.values() for node in group}
        for (x, lo, hi), group in groups.items():
            targets = [self.names[results[node]] for node in group]
            lines += self.integrals([node.args[0] for node in group], x, lo, hi, targets, nesting)
        temporaries = (self.temporary("v") for _ in count())
        shared, values = sp.cse([e.xreplace(results) for e in exprs], temporaries, order="none")
        lines += [f"{self.names[name]} = {self.printer.doprint(value)}" for name, value in shared]
        return lines, [self.printer.doprint(value) for value in values]

    def integrals(
        self,
        fs: list[sp.Expr],
        x: sp.Symbol,
        lo: sp.Expr,
        hi: sp.Expr,
        names: list[str],
        nesting: int,
    ) -> list[str]:
        together = sp.Tuple(*fs)
        cuts, powers = corners(together, x), rough_powers(together, x)
        lines, (first, last, *rest) = self.scope([lo, hi, *cuts, *powers], nesting)
        if x not in self.names:
            self.names[x] = self.identifier(x.name)
        body, values = self.scope(fs, nesting + 1)
        function = self.names[self.temporary("integrands")]
        call = [function, first, last, f"ndim + {nesting}" if nesting else "ndim"]
        for option, codes in (("cuts", rest[: len(cuts)]), ("powers", rest[len(cuts) :])):
            call += [f"{option}=[{', '.join(codes)}]"] * bool(codes)
        return [
            *lines,
            f"def {function}({self.names[x]}):",
            *_body(body, values),
            f"[{', '.join(names)}] = rule.integrate({', '.join(call)})",
        ]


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
    return "\n".join([f"def {name}({signature}):", *_body(imports + lines, values)]) + "\n"
