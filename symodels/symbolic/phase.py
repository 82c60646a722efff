"""One stretch of time over which a stock level follows an ODE."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from itertools import count
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.symbolic import sealed
from symodels.symbolic.flows import Course, Flow, Level, emptied, flow
from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import CACHE_SIZE, substitute
from symodels.symbolic.rates import brief, coefficients, level, t

__all__ = ["Clock", "Phase", "as_run_out", "brief", "expression", "level", "t"]

_SERIALS = count()


def expression(value: Any, role: str) -> sp.Expr:
    """A number or SymPy expression as an expression. Text is refused, since SymPy would run it."""
    if isinstance(value, sp.Expr) and not value.is_Matrix:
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
        Any expression in `level` and `t`. ``a + b*level`` and Bernoulli's
        ``a*level**n + b*level`` are solved in integrals. Their coefficients may be any functions
        of `t`, undefined ones too, and may hold another phase's ``at(t)``.
    start_level, end_level : number or expression
        The boundary value. Give exactly one.
    name : str, optional
        What plots and messages call the phase.

    Examples
    --------
    >>> import sympy as sp
    >>> from symodels import Phase, level
    >>> T = sp.Symbol("T", positive=True)
    >>> Phase(0, T, rate=-100, end_level=0).integral(level).doit()
    50*T**2
    """

    #: Whether the rate is linear or Bernoulli's. If not, `inflow` and `coefficient` are NaN.
    has_formula = True

    def __init__(
        self,
        start: Any,
        end: Any,
        rate: Any,
        *,
        start_level: Any = None,
        end_level: Any = None,
        name: str | None = None,
    ) -> None:
        if (start_level is None) == (end_level is None):
            found = "none" if start_level is None else "two"
            raise InputError(
                f"a phase takes one boundary value and has {found}: give start_level or end_level."
                + " State the other as a constraint, with sp.Eq and Phase.at." * (found == "two")
            )
        self.name, self.serial, self.forward = name, next(_SERIALS), end_level is None
        self._assign(
            expression(start, "start"),
            expression(end, "end"),
            expression(rate, "rate"),
            expression(start_level if self.forward else end_level, "the level"),
        )
        if sp.Tuple(self.start, self.end, self.known_level).free_symbols & {t, level}:
            raise InputError(
                "a phase's start, end and boundary value cannot depend on t or level, which vary "
                "within it. Use a symbol of your own, such as t1."
            )
        if (self.end - self.start).is_negative:
            raise InputError(f"{self.label} is out of order: it ends before it starts.")
        self._require_ours(self.rate)
        if not self.has_formula:
            self.at(t)  # refuses a rate that switches where no formula can say

    def _assign(self, start: sp.Expr, end: sp.Expr, rate: sp.Expr, known: sp.Expr) -> None:
        self.start, self.end, self.rate, self.known_level = start, end, rate, known
        self.known_time = start if self.forward else end
        found = coefficients(rate)
        self.has_formula = found is not None
        self._inflow, self._coefficient, self._power = found or (sp.nan, sp.nan, sp.S.Zero)
        if known == 0 and (self._power - 1).is_positive:
            raise InputError(f"with the rate {rate}, a level of 0 stays 0. Give another level.")

    @property
    def inflow(self) -> sp.Expr:
        """The ``a`` of a rate ``a*level**power + coefficient*level``."""
        return self._inflow

    @property
    def coefficient(self) -> sp.Expr:
        return self._coefficient

    @property
    def power(self) -> sp.Expr:
        return self._power

    @property
    def label(self) -> str:
        """The phase as messages call it."""
        name = f" '{self.name}'" if self.name else ""
        return f"the phase{name} from {brief(self.start)} to {brief(self.end)}"

    @property
    def parts(self) -> tuple[sp.Expr, ...]:
        """The start, the end, the rate and the boundary value."""
        return self.start, self.end, self.rate, self.known_level

    @cached_property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols that the phase depends on, other than `t` and `level`."""
        return frozenset(sp.Tuple(*self.parts).free_symbols - {t, level})

    def at(self, time: Any) -> sp.Expr:
        """The level at a time, by the integrating factor if the rate has one."""
        time, known = expression(time, "time"), self.known_level
        if not self.has_formula:
            u, since = Clock.of(self, "x"), self.known_time
            found = flow(str(self.name or "I"), self.rate, u, since, known, self.forward)
            return known + _integral(Course(found - known, u), u, since, time)
        if self._power == 0:
            return self._linear(known, time)
        return known if time == self.known_time else self._raised(time, sp.S.One)

    def integral(self, integrand: Any, start: Any = None, end: Any = None) -> sp.Expr:
        """The integral of an expression in `t` and `level`, over the phase or a part of it."""
        u = Clock.of(self, "u")
        integrand = expression(integrand, "the integrand")
        self._require_ours(integrand)
        if not self.has_formula and integrand == self.rate and self.known_level != 0:
            integrand = emptied(integrand)  # as the level itself was found
        lo = self.start if start is None else expression(start, "start")
        hi = self.end if end is None else expression(end, "end")
        values = {t: u, level: self.at(u)} if integrand.has(level) else {t: u}
        if self._power != 0:
            # One power of the base, where SymPy would keep a power of a power: 0 times infinity.
            powers = (power for power in integrand.atoms(sp.Pow) if power.base == level)
            values |= {power: self._raised(u, power.exp.xreplace({t: u})) for power in powers}
        return _integral(integrand.xreplace(values), u, lo, hi)

    def _raised(self, time: sp.Expr, power: sp.Expr) -> sp.Expr:
        """A power of a Bernoulli level, of which ``level**(1 - n)`` follows a linear ODE."""
        known, order = self.known_level, 1 - self._power
        if known == 0:
            return self._linear(known, time) ** (power / order)
        inner = self._linear(known**order, time)
        if order.is_Integer:
            return known**power * (inner / known**order) ** (power / order)
        if self.forward and not order.is_negative:
            # Such a stock runs out in a finite time, and then stays empty.
            return sp.Piecewise((inner ** (power / order), inner > 0), (0, True))
        return inner ** (power / order)

    def _linear(self, known: sp.Expr, time: sp.Expr) -> sp.Expr:
        x = Clock.of(self, "x")
        arriving = self._inflow.xreplace({t: x}) * self._carried(x, time)
        if self.forward:
            gained = _integral(arriving, x, self.start, time)
        else:
            gained = _integral(-arriving, x, time, self.end)
        if self._power != 0:
            gained *= 1 - self._power
        return gained if known == 0 else known * self._carried(self.known_time, time) + gained

    def _carried(self, source: sp.Expr, target: sp.Expr) -> sp.Expr:
        """What one unit at time `source` amounts to at time `target`."""
        coefficient = self._coefficient * (1 - self._power)
        if not coefficient.has(t):
            return sp.exp(-coefficient * (source - target))
        v = Clock.of(self, "v")
        return sp.exp(_integral(-coefficient.xreplace({t: v}), v, target, source))

    def _require_ours(self, expr: sp.Expr) -> None:
        """Refuse a look-alike of `t` or `level`, which would be taken for a constant."""
        ends = sp.Tuple(self.start, self.end, self.known_level).free_symbols
        for symbol in expr.free_symbols - ends - {t, level}:
            if symbol.name in ("t", "level") and not symbol.is_Dummy:
                raise InputError(
                    f"two different symbols are named {symbol}: yours, and the one that a phase "
                    f"varies. Use `from symodels import {symbol}`, or rename yours."
                )

    def changed(self, change: Callable[[sp.Expr], sp.Expr]) -> Phase:
        """The phase with `change` applied to its times, its rate and its boundary value."""
        copy = object.__new__(Phase)
        copy.name, copy.serial, copy.forward = self.name, self.serial, self.forward
        copy._assign(*map(change, self.parts))
        return copy

    def __repr__(self) -> str:
        side = "start" if self.forward else "end"
        return f"Phase({self.start}, {self.end}, rate={self.rate}, {side}_level={self.known_level})"


def as_run_out(constraint: sp.Rel) -> sp.Rel:
    """A comparison of a level with 0 in a smooth form: for Bernoulli's, of its linear power.

    The level itself meets 0 without a slope and stays there, so it cannot say when it ran out.
    """
    for side, other in (constraint.args, constraint.args[::-1]):
        if other.is_zero and side.has(Flow) and isinstance(stock := lower(side), Flow):
            # The known level is compared with the one that would run out just then.
            leaves = (
                isinstance(stock, Level) or substitute(emptied(stock.rate), {level: other}) != 0
            )
            if leaves and (known := stock.args[4]) != 0:
                needed = stock.reversed(other)
                sides = (known if arg == side else needed for arg in constraint.args)
                return constraint.func(*sides, evaluate=False)
        if other.is_zero and side.is_Piecewise and len(side.args) == 2:
            (power, test), (empty, _) = side.args
            stocked = isinstance(test, sp.Gt) and test.rhs == 0 and empty == 0
            if stocked and test.lhs.has(Clock) and power.as_base_exp()[0] == test.lhs:
                sides = (test.lhs if arg == side else arg for arg in constraint.args)
                return constraint.func(*sides, evaluate=False)
    return constraint


class Clock(sp.Dummy):
    """An integration variable that knows its phase, so that a cost leads back to its phases."""

    __slots__ = ("phase",)
    phase: Phase

    @classmethod
    def of(cls, phase: Phase, name: str) -> Clock:
        clock = cls(name, real=True)
        clock.phase = phase
        return clock

    def __getstate__(self) -> dict[str, Any]:
        return {"phase": self.phase}


class PhaseIntegral(sp.Integral):
    """An `Integral` that is not flattened when rebuilt, and whose phase follows substitutions."""

    def __new__(cls, function: Any, *limits: Any, **assumptions: Any) -> sp.Expr:
        if len(limits) != 1 or not isinstance(limits[0], tuple | sp.Tuple) or len(limits[0]) != 3:
            return sp.Integral(function, *limits, **assumptions)
        result = sp.Expr.__new__(
            cls, sealed.seal(sp.S(function), limits[0][0]), sp.Tuple(*limits[0])
        )
        result.is_commutative = True
        return result

    def doit(self, **hints: Any) -> sp.Expr:
        inner = self.function.doit(**hints) if hints.get("deep", True) else self.function
        if not self.function.has(sealed.Piecewise):
            return unevaluated(inner, *self.limits[0]).doit(**hints)
        # What SymPy cannot close of a piecewise integrand, it leaves with the conditions outside.
        if not inner.has(sp.Integral):
            closed = unevaluated(sealed.unseal(inner), *self.limits[0]).doit(**hints)
            if not closed.has(sp.Integral) and closed.free_symbols <= self.free_symbols:
                return closed
        return self

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        x, lo, hi = self.limits[0]
        if old.has(x):
            return self
        ours = old.free_symbols & {t, level} and not old.atoms(sp.core.function.AppliedUndef)
        y = x if ours else _moved(x, ((old, new),), True)
        f = self.function.xreplace({x: y})
        f, lo, hi = (part._subs(old, new) for part in (f, lo, hi))  # noqa: SLF001
        return _integral(f, y, lo, hi)

    def _xreplace(self, rule: Mapping[sp.Basic, Any]) -> tuple[sp.Expr, bool]:
        x = self.limits[0][0]
        if isinstance(x, Clock) and isinstance(rule, dict) and x not in rule:
            pairs = tuple(pair for pair in rule.items() if pair[0] in x.phase.free_symbols)
            if pairs:
                rule = {**rule, x: _moved(x, pairs, False)}
        return super()._xreplace(rule)


@lru_cache(CACHE_SIZE)
def _moved(x: sp.Symbol, pairs: tuple[tuple[sp.Basic, Any], ...], by_subs: bool) -> sp.Symbol:
    """The variable of the phase in which the same replacement has been made."""
    if not isinstance(x, Clock):
        return x
    old = x.phase
    if by_subs and not pairs[0][0].free_symbols <= {*old.free_symbols, t}:
        return x
    new = old.changed(lambda e: e.subs(pairs) if by_subs else sp.S(e.xreplace(dict(pairs))))
    return Clock.of(new, x.name)


def _integral(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    return sp.S.Zero if lo == hi or f == 0 else PhaseIntegral(f, (x, lo, hi))
