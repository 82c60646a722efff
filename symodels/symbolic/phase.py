"""One stretch of time over which a stock level follows a linear ODE."""

from __future__ import annotations

import numbers
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.symbolic.lowering import unevaluated

#: Calendar time.
t = sp.Symbol("t", real=True)
#: The stock level at time `t`; negative while demand is owed.
level = sp.Symbol("level", real=True)


def expression(value: Any, role: str) -> sp.Expr:
    """A number or SymPy expression as an expression. Text is refused, since SymPy would run it."""
    if isinstance(value, sp.Expr):
        return value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return sp.S(value)
    raise InputError(f"{role} must be a number or a SymPy expression, not {excerpt(value)}.")


class Phase:
    """A stretch of time with ``d level / dt = rate`` and the level known at one end.

    Parameters
    ----------
    start, end : number or expression
        The times between which the ODE holds.
    rate : expression
        Linear in `level`. Its coefficients may be any functions of `t`, undefined ones too.
    start_level, end_level : number or expression
        The boundary value. Give exactly one.

    Examples
    --------
    >>> import sympy as sp
    >>> from symodels import Phase, level
    >>> T = sp.Symbol("T", positive=True)
    >>> Phase(0, T, rate=-100, end_level=0).integral(level).doit()
    50*T**2
    """

    def __init__(
        self, start: Any, end: Any, rate: Any, *, start_level: Any = None, end_level: Any = None
    ) -> None:
        if (start_level is None) == (end_level is None):
            found = "none" if start_level is None else "two"
            raise InputError(
                f"a phase takes one boundary value and has {found}: give start_level or end_level."
            )
        self.start, self.end = expression(start, "start"), expression(end, "end")
        self.rate = expression(rate, "rate")
        self.forward = end_level is None
        self.known_time = self.start if self.forward else self.end
        self.known_level = expression(start_level if self.forward else end_level, "the level")
        self._coefficient = self.rate.diff(level) if self.rate.has(level) else sp.S.Zero
        if self._coefficient.has(level):
            raise InputError(f"the rate {self.rate} is not linear in level.")
        self._inflow = self.rate.xreplace({level: sp.S.Zero})

    def at(self, time: Any) -> sp.Expr:
        """The level at a time, by the integrating factor."""
        time, x = expression(time, "time"), sp.Dummy("x", real=True)
        arriving = self._inflow.xreplace({t: x}) * self._carried(x, time)
        if self.forward:
            gained = unevaluated(arriving, x, self.start, time)
        else:
            gained = unevaluated(-arriving, x, time, self.end)
        if self.known_level == 0:
            return gained
        return self.known_level * self._carried(self.known_time, time) + gained

    def integral(self, integrand: Any) -> sp.Expr:
        """The integral over the phase of an expression in `t` and `level`."""
        u = sp.Dummy("u", real=True)
        integrand = expression(integrand, "the integrand")
        values = {t: u, level: self.at(u)} if integrand.has(level) else {t: u}
        return unevaluated(integrand.xreplace(values), u, self.start, self.end)

    def _carried(self, source: sp.Expr, target: sp.Expr) -> sp.Expr:
        """What one unit at time `source` amounts to at time `target`."""
        if not self._coefficient.has(t):
            return sp.exp(-self._coefficient * (source - target))
        v = sp.Dummy("v", real=True)
        return sp.exp(unevaluated(-self._coefficient.xreplace({t: v}), v, target, source))

    def __repr__(self) -> str:
        side = "start" if self.forward else "end"
        return f"Phase({self.start}, {self.end}, rate={self.rate}, {side}_level={self.known_level})"
