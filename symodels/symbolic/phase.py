"""One stretch of time over which a stock level follows a linear or a Bernoulli ODE."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from itertools import count
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.symbolic.lowering import unevaluated
from symodels.symbolic.nodes import CACHE_SIZE, walk

#: Calendar time.
t = sp.Symbol("t", real=True)
#: The stock level at time `t`; negative while demand is owed.
level = sp.Symbol("level", real=True)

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
        ``a + b*level``, or Bernoulli's ``a*level**n + b*level``. The coefficients may be any
        functions of `t`, undefined ones too, and may hold another phase's ``at(t)``.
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

    def _assign(self, start: sp.Expr, end: sp.Expr, rate: sp.Expr, known: sp.Expr) -> None:
        self.start, self.end, self.rate, self.known_level = start, end, rate, known
        self.known_time = start if self.forward else end
        self._inflow, self._coefficient, self._power = _coefficients(rate)
        if known == 0 and (self._power - 1).is_positive:
            raise InputError(f"with the rate {rate}, a level of 0 stays 0. Give another level.")

    @property
    def label(self) -> str:
        """The phase as messages call it."""
        name = f" '{self.name}'" if self.name else ""
        return f"the phase{name} from {brief(self.start)} to {brief(self.end)}"

    @cached_property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        """The symbols that the phase depends on, other than `t` and `level`."""
        parts = sp.Tuple(self.start, self.end, self.rate, self.known_level)
        return frozenset(parts.free_symbols - {t, level})

    def at(self, time: Any) -> sp.Expr:
        """The level at a time, by the integrating factor."""
        time, known = expression(time, "time"), self.known_level
        if self._power == 0:
            return self._linear(known, time)
        if time == self.known_time:
            return known
        # Bernoulli's substitution: level**(1 - n) follows a linear ODE.
        order = 1 - self._power
        if known == 0:
            return self._linear(known, time) ** (1 / order)
        inner = self._linear(known**order, time)
        if order.is_Integer:
            return known * (inner / known**order) ** (1 / order)
        if self.forward and not order.is_negative:
            # Such a stock runs out in a finite time, and then stays empty.
            return sp.Piecewise((inner ** (1 / order), inner > 0), (0, True))
        return inner ** (1 / order)

    def integral(self, integrand: Any, start: Any = None, end: Any = None) -> sp.Expr:
        """The integral of an expression in `t` and `level`, over the phase or a part of it."""
        u = Clock.of(self, "u")
        integrand = expression(integrand, "the integrand")
        self._require_ours(integrand)
        lo = self.start if start is None else expression(start, "start")
        hi = self.end if end is None else expression(end, "end")
        values = {t: u, level: self.at(u)} if integrand.has(level) else {t: u}
        if self._power != 0 and level in values and values[level].is_Pow:
            # One power of the base, where SymPy would keep a power of a power: 0 times infinity.
            base, exponent = values[level].args
            powers = (power for power in integrand.atoms(sp.Pow) if power.base == level)
            values |= {p: base ** (exponent * p.exp.xreplace({t: u})) for p in powers}
        return _integral(integrand.xreplace(values), u, lo, hi)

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
        copy._assign(*map(change, (self.start, self.end, self.rate, self.known_level)))
        return copy

    def __repr__(self) -> str:
        side = "start" if self.forward else "end"
        return f"Phase({self.start}, {self.end}, rate={self.rate}, {side}_level={self.known_level})"


def brief(expr: sp.Basic, width: int = 70) -> str:
    """An expression as a message quotes it."""
    text = sp.sstr(expr, full_prec=False)
    return text if len(text) <= width else text[: width - 3] + "..."


def _coefficients(rate: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """`a`, `b` and `n` such that the rate is ``a*level**n + b*level``."""
    if not rate.has(level):
        return rate, sp.S.Zero, sp.S.Zero
    refusal = f"the rate {brief(rate)} is not linear in level"
    if any(node.is_Relational and node.has(level) for node in walk(rate)):
        raise InputError(
            f"{refusal}, since it switches on the level. Write one phase for each side, and "
            "give that level as the boundary value where they meet."
        )
    slope = rate.diff(level)
    if not slope.has(level):
        return rate.xreplace({level: sp.S.Zero}), slope, sp.S.Zero
    powers = _by_power(rate) or {}
    linear = powers.pop(sp.S.One, sp.S.Zero)
    if len(powers) != 1 or any(power.has(t, level) for power in powers):
        raise InputError(
            f"{refusal}, nor is it a Bernoulli equation, a*level**n + b*level with a constant n "
            "and no other term. Such an ODE has no general solution in integrals."
        )
    [(power, factor)] = powers.items()
    return factor, linear, power


def _by_power(expr: sp.Expr) -> dict[sp.Expr, sp.Expr] | None:
    """The coefficient of each power of `level`, if the expression is a sum of such terms."""
    if not expr.has(level):
        return {sp.S.Zero: expr}
    if expr == level:
        return {sp.S.One: sp.S.One}
    if expr.is_Pow:
        base = _by_power(expr.base)
        if base is None or len(base) != 1:
            return None
        pairs = [(power * expr.exp, factor**expr.exp) for power, factor in base.items()]
    else:
        branches = isinstance(expr, sp.Piecewise)
        found = [_by_power(arg.expr if branches else arg) for arg in expr.args]
        parts = [part for part in found if part is not None]
        if len(parts) < len(found) or not (branches or expr.is_Add or expr.is_Mul):
            return None
        pairs = [pair for part in parts for pair in part.items()]
        if branches:
            rows = list(zip(parts, expr.args, strict=True))
            pairs = [
                (power, sp.Piecewise(*((part.get(power, 0), arg.cond) for part, arg in rows)))
                for power in dict(pairs)
            ]
        elif expr.is_Mul:
            pairs = [(sp.S.Zero, sp.S.One)]
            for part in parts:
                pairs = [(p + q, a * b) for p, a in pairs for q, b in part.items()]
    total: dict[sp.Expr, sp.Expr] = {}
    for power, factor in pairs:
        whole = power.is_Float and float(power).is_integer()
        power = sp.Integer(power) if whole else power
        total[power] = total.get(power, 0) + factor
    return {power: factor for power, factor in total.items() if factor != 0}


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
        result = sp.Expr.__new__(cls, sp.S(function), sp.Tuple(*limits[0]))
        result.is_commutative = True
        return result

    def doit(self, **hints: Any) -> sp.Expr:
        inner = self.function.doit(**hints) if hints.get("deep", True) else self.function
        return unevaluated(inner, *self.limits[0]).doit(**hints)

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr:
        x, lo, hi = self.limits[0]
        if old.has(x):
            return self
        ours = old.free_symbols & {t, level} and not old.atoms(sp.core.function.AppliedUndef)
        y = x if ours else _moved(x, ((old, new),), True)
        f = self.function.xreplace({x: y})._subs(old, new)
        return _integral(f, y, lo._subs(old, new), hi._subs(old, new))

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
