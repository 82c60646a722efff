"""Conditions on an integration variable, kept where SymPy cannot move them.

SymPy folds every `sympy.Piecewise` outwards when it simplifies, or when it builds another one's
condition. That lifts a condition such as ``x < 1`` out of the integral over `x`.
"""

from __future__ import annotations

from typing import Any

import sympy as sp

from symodels.symbolic.nodes import rewrite


class Piecewise(sp.Expr):
    """A `sympy.Piecewise` that is no instance of it. Printers go by the name, so they know it."""

    is_commutative = True

    def __new__(cls, *pairs: Any) -> sp.Expr:
        chosen = sp.Piecewise(*pairs)
        return super().__new__(cls, *chosen.args) if chosen.is_Piecewise else chosen

    def _eval_derivative(self, x: sp.Symbol) -> sp.Expr:
        return Piecewise(*((value.diff(x), condition) for value, condition in self.args))


def seal(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The integrand with each Piecewise that switches on `x` sealed."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        switches = node.is_Piecewise and any(condition.has(x) for _, condition in node.args)
        return Piecewise(*node.args) if switches else None

    return rewrite(f, rule) if f.has(sp.Piecewise) else f


def unseal(expr: sp.Expr) -> sp.Expr:
    """The expression with SymPy's own Piecewise, except within its integrals."""
    if isinstance(expr, sp.Integral) or not expr.has(Piecewise):
        return expr
    return (sp.Piecewise if isinstance(expr, Piecewise) else expr.func)(*map(unseal, expr.args))
