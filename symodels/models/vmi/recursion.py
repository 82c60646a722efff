"""The cost under any distribution of demand, as a recursion over the days."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import sympy as sp

from symodels.errors import InputError
from symodels.models.vmi.derivation import MAX_CLOSED_DAYS, MEAN, WeekDerivation, equation
from symodels.models.vmi.formulation import LEFT, t, u, z
from symodels.models.vmi.step import branches
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.document import Line, Section


@dataclass(frozen=True, eq=False, repr=False)
class Recursion(WeekDerivation):
    """The cost under any distribution, as a recursion over the days.

    Attributes
    ----------
    levels : tuple of equations
        The definitions of the functions in `cost`, `gradient` and `hessian`.
    closed : frozenset
        The days without demand.
    """

    closed: frozenset[int] = field(default_factory=frozenset)

    def _mean(self, day: int, met: sp.Expr, short: sp.Expr) -> sp.Expr:
        """The mean of what is `met` where demand t is at most z, and `short` where it is more."""
        if day in self.closed:
            return met.subs(t, 0)
        f = sp.Function(f"f_{day}")(t)
        if self.distribution == "poisson":
            last = sp.floor(z)
            return sp.Sum(met * f, (t, 0, last)) + sp.Sum(short * f, (t, last + 1, sp.oo))
        mean = sp.Integral(met * f, (t, 0, z)) + sp.Integral(short * f, (t, z, sp.oo))
        if self.distribution == "normal":
            mean += met.subs(t, 0) * sp.Integral(f, (t, -sp.oo, 0))
        return mean

    def _slope(self, p: int, q: int, x: sp.Expr) -> sp.Expr:
        """The slope in w_q of the cost from day p on, at the stock x."""
        if p == q:
            return _prime(sp.Function(f"V_{p}"), x)
        return sp.Function(f"G_{{{p},{q}}}")(x)

    def _expected(self, p: int, expr: sp.Expr) -> sp.Expr:
        return MEAN(expr) if p else expr

    def _on_hand(self, p: int) -> sp.Expr:
        return (self._starts[p] if p else u) + self.decisions[p]

    def _morning(self, later: Callable[[sp.Expr], sp.Expr], delivery: sp.Expr) -> list[sp.Expr]:
        """A function of the next day's stock, where the demand was met and where it was not."""
        full, empty = (later(x + delivery) for x in branches(self.step.day.carried))
        if self._thinned:
            n, j, k = branches(LEFT)[0], sp.Symbol("j", integer=True), self.step.kept
            chance = sp.binomial(n, j) * k**j * (1 - k) ** (n - j)
            full = sp.Sum(chance * later(j + delivery), (j, 0, n))
        return [full, empty]

    @cached_property
    def levels(self) -> sp.Tuple:
        w, values, slopes = self.decisions, [], []
        for p in range(len(w)):
            met, short = branches(sp.Add(*self.step.day.parts.values()))
            if p + 1 < len(w):
                full, empty = self._morning(sp.Function(f"V_{p + 1}"), w[p + 1])
                met, short = met + full, short + empty
            values.append(equation(sp.Function(f"V_{p}")(z), self._mean(p, met, short)))
            for q in range(p + 1, len(w)):
                met, short = self._morning(partial(self._slope, p + 1, q), w[p + 1])
                slopes.append(equation(self._slope(p, q, z), self._mean(p, met, short)))
        return sp.Tuple(*values, *slopes)

    @cached_property
    def cost(self) -> sp.Expr:
        return sp.Function("V_0")(self._on_hand(0))

    @cached_property
    def gradient(self) -> sp.ImmutableMatrix:
        days = range(len(self.decisions))
        return sp.ImmutableMatrix(
            [self._expected(p, self._slope(p, p, self._on_hand(p))) for p in days]
        )

    @cached_property
    def hessian(self) -> sp.ImmutableMatrix:
        def entry(i: int, j: int) -> sp.Expr:
            p, q = sorted((int(i), int(j)))
            function = sp.Function(f"V_{p}" if p == q else f"G_{{{p},{q}}}")
            return self._expected(p, _prime(function, self._on_hand(p), 1 + (p == q)))

        return sp.ImmutableMatrix(len(self.decisions), len(self.decisions), entry)

    def concrete(self) -> Declaration:
        raise InputError(
            f"Python needs the closed forms, which take exponential demand and at most "
            f"{MAX_CLOSED_DAYS} days. Ask for the case equal or distinct, or call evaluate."
        )

    def sections(self) -> list[Section]:
        days, lines = len(self.decisions), [Line(level) for level in self.levels]
        value = "V_p(z) is the expected cost from day p on, with z in stock after its delivery."
        slope = "G_{p,q}(z) is the slope of V_p(z) in w_q. E is the mean over the stock beta."
        if self.distribution == "poisson":
            slope += " The cost is piecewise linear: read derivatives as differences over a unit."
        return [
            *self._opening(),
            Section("Cost from each day on", lines[:days], value),
            Section("Slopes in later deliveries", lines[days:], slope),
            *self._calculus(),
        ]


def _prime(function: sp.FunctionClass, at: sp.Expr, order: int = 1) -> sp.Expr:
    x = sp.Dummy("x")
    return sp.Subs(sp.Derivative(function(x), (x, order)), x, at)
