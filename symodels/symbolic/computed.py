"""Nodes whose values a numerical method finds, while their derivatives are derived."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any

import sympy as sp

from symodels.symbolic.calculus import diff
from symodels.symbolic.nodes import Computed, free, substitute

#: Generated code names its equations by their key.
KNOWN: dict[str, Equations] = {}


class Equations(sp.AtomicExpr):
    """Formulas in symbols of their own, which no substitution outside can reach.

    Attributes
    ----------
    name : str
        What their solution is called.
    formulas : tuple of expressions
        In the working form.
    unknowns, others : tuples of symbols
        What is solved for, and what else the formulas hold.
    """

    __slots__ = ("formulas", "key", "name", "others", "unknowns")
    is_commutative = True
    is_number = False

    def __new__(
        cls, name: str, formulas: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]
    ) -> Equations:
        text = sp.srepr((name, tuple(formulas), tuple(unknowns)))
        key = hashlib.sha256(text.encode()).hexdigest()[:24]
        if key not in KNOWN:
            new: Equations = super().__new__(cls)
            new.name, new.key = name, key
            new.formulas, new.unknowns = tuple(formulas), tuple(unknowns)
            new.others = tuple(sorted(free(sp.Tuple(*formulas)) - {*unknowns}, key=str))
            KNOWN[key] = new
        return KNOWN[key]

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Equations, (self.name, self.formulas, self.unknowns)

    def _hashable_content(self) -> tuple[str]:
        return (self.key,)

    def _sympystr(self, printer: Any) -> str:
        return self.key

    _sympyrepr = _sympystr


class Implied(Computed):
    """``Implied(equations, which, *numbers)``: a part of what solves some `Equations`."""

    #: The function of `symodels.numeric.computed` that finds it.
    method = ""

    @property
    def equations(self) -> Equations:
        found: Equations = self.args[0]
        return found

    def _pythoncode(self, printer: Any) -> str:
        function = printer._module_format(f"symodels.numeric.computed.{self.method}")  # noqa: SLF001
        which = tuple(map(int, self.args[1]))
        numbers = ", ".join(map(printer._print, self.args[2:]))  # noqa: SLF001
        return f"{function}({self.equations.key!r}, {which}, rule, {numbers})"

    _numpycode = _scipycode = _pythoncode

    def _shown(self) -> sp.Expr:
        """What is printed in its place."""
        raise NotImplementedError

    def _sympystr(self, printer: Any) -> str:
        return str(printer.doprint(self._shown()))

    def _latex(self, printer: Any) -> str:
        return str(printer._print(self._shown()))  # noqa: SLF001


class Root(Implied):
    """One unknown at a root of the formulas, or NaN if Newton's method finds none.

    A single unknown whose root is beyond a limit gets some value on that side.

    The numbers are the equations' `others`, then each unknown's start, lower and upper limit.
    """

    method = "root"

    def fdiff(self, position: int) -> sp.Expr:
        """By the implicit function theorem."""
        system, (which,), numbers = self.equations, self.args[1], self.args[2:]
        if position - 3 >= len(system.others):
            return sp.S.Zero
        size, other = len(system.unknowns), system.others[position - 3]
        entries = sp.Matrix(size, size, lambda i, j: sp.Dummy())
        slopes = (diff(f, x) for f in system.formulas for x in system.unknowns)
        row = (entries.adjugate() / entries.det())[int(which), :]
        row = row.xreplace(dict(zip(entries, slopes, strict=True)))
        move = -sp.Add(*(w * diff(f, other) for w, f in zip(row, system.formulas, strict=True)))
        values = dict(zip(system.others, numbers, strict=False))
        values |= {x: Root(system, sp.Tuple(i), *numbers) for i, x in enumerate(system.unknowns)}
        return substitute(move, values)

    def _shown(self) -> sp.Expr:
        return sp.Symbol(f"{self.equations.unknowns[self.args[1][0]].name}_star")
