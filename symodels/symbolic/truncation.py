"""Cut the integrating factors of a model to a series, as papers do to get closed forms."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import unevaluated
from symodels.symbolic.phase import Phase, t
from symodels.symbolic.sealed import unseal

MAX_ORDER = 20

Change = Callable[[sp.Expr], sp.Expr]


def read_order(value: Any) -> int:
    """The degree of a series' last term."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and 1 <= value <= MAX_ORDER):
        raise InputError(
            f"truncate is the degree of the series' last term, a whole number from 1 to "
            f"{MAX_ORDER}, not {excerpt(value)}."
        )
    return int(value)


def note(order: int) -> str:
    """What was cut, in a sentence."""
    terms = ["1", "z", *(f"z^{n}/{n}!" for n in range(2, order + 1))]
    shown = terms if order < 4 else [*terms[:2], "...", terms[-1]]
    return f"Truncated: in the integrating factors, exp(z) is cut to {' + '.join(shown)}."


def series(z: sp.Expr, order: int) -> sp.Expr:
    """``exp(z)`` up to the term of degree `order`."""
    return sp.Add(*(z**n / sp.factorial(n) for n in range(order + 1)))


def truncated(declaration: Declaration, order: int) -> Declaration:
    """The declaration with each integrating factor cut after the term of degree `order`.

    With a constant rate the factor ``exp(theta*(x - t))`` is cut whole. Otherwise, with `A` the
    decay accumulated since stock first arrived, ``exp(A(x))`` and ``exp(-A(t))`` are each cut.
    Other exponentials, as in demand and discounting, stay exact.
    """
    cut = _cutter(_origins(declaration.phases.values()), read_order(order))
    return replace(
        declaration,
        phases={name: _CutPhase(phase, cut) for name, phase in declaration.phases.items()},
        objective=cut(sp.S(declaration.objective)),
        constraints=tuple(map(cut, declaration.constraints)),
        parts={name: cut(sp.S(part)) for name, part in declaration.parts.items()},
        outputs={name: cut(sp.S(value)) for name, value in declaration.outputs.items()},
    )


class _CutPhase(Phase):
    """A phase with the exact ODE and the truncated solution."""

    def __init__(self, phase: Phase, cut: Change) -> None:
        vars(self).update(vars(phase), known_level=cut(phase.known_level))
        self._exact, self._cut = phase, cut

    def at(self, time: Any) -> sp.Expr:
        return self._cut(self._exact.at(time))


def _origins(phases: Iterable[Phase]) -> dict[sp.Expr, sp.Expr]:
    """Each rate of decay, with the time from which it acts."""
    found: dict[sp.Expr, list[Phase]] = {}
    for phase in phases:
        if phase.coefficient != 0:
            found.setdefault(-(phase.coefficient * (1 - phase.power)), []).append(phase)
    return {
        rate: next((p for p in group if all(p.start != q.end for q in group)), group[0]).start
        for rate, group in found.items()
    }


def _cutter(origins: dict[sp.Expr, sp.Expr], order: int) -> Change:
    def factor(exponent: sp.Expr) -> sp.Expr | None:
        scale, inner = exponent.as_coeff_Mul()
        if isinstance(inner, sp.Integral) and len(inner.limits) == 1:
            rate, (v, target, source) = inner.function, inner.limits[0]
            origin = origins.get(unseal(rate).xreplace({v: t})) if origins else sp.S.Zero
            if origin is None:
                return None
            gained, lost = (scale * unevaluated(rate, v, origin, end) for end in (source, target))
            return series(gained, order) * series(-lost, order)
        if not origins:
            return series(exponent, order) if exponent.atoms(sp.Dummy) else None
        constant = (rate for rate in origins if not rate.has(t))
        return (
            series(exponent, order) if any(_is_span(exponent, rate) for rate in constant) else None
        )

    @cache
    def cut(node: sp.Expr) -> sp.Expr:
        if not node.has(sp.exp):
            return node
        if isinstance(node, sp.exp) and (found := factor(node.args[0])) is not None:
            return found
        args = [cut(arg) for arg in node.args]
        if type(node) is sp.Integral and len(node.limits) == 1:
            return unevaluated(args[0], *args[1])
        return node.func(*args, evaluate=False) if node.is_Relational else node.func(*args)

    return cut


def _is_span(exponent: sp.Expr, rate: sp.Expr) -> bool:
    """Whether an exponent is the rate times a difference of times."""
    span = sp.expand_mul(exponent / rate)
    if span.free_symbols & rate.free_symbols:
        return False
    terms = (term.as_coeff_Mul() for term in sp.Add.make_args(span))
    unit = any(time.is_Symbol and abs(abs(size) - 1) < 1e-12 for size, time in terms)
    return unit or bool(span.is_number and rate.free_symbols)
