"""The phases behind a user's expressions."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import sympy as sp

from symodels.errors import InputError, excerpt
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import walk
from symodels.symbolic.phase import Clock, Phase


def _key(phase: Phase) -> tuple[object, ...]:
    """What two phases share if they are one, as after the same `subs` in two places."""
    parts = (phase.start, phase.end, phase.rate, phase.known_level)
    return (phase.serial, *map(lower, parts))


def recover(expr: sp.Basic, given: Iterable[Phase] | None) -> dict[str, Phase]:
    """The phases that were given and those whose integrals occur, in order of creation."""
    given = [given] if isinstance(given, Phase) else [] if given is None else given
    if not isinstance(given, list | tuple) or not all(isinstance(p, Phase) for p in given):
        raise InputError(f"phases must be a list of Phase objects, not {excerpt(given)}.")
    found = [node.phase for node in walk(expr) if isinstance(node, Clock)]
    distinct = {_key(phase): phase for phase in (*found, *given)}
    named: dict[str, Phase] = {}
    for i, phase in enumerate(sorted(distinct.values(), key=lambda p: p.serial), 1):
        name = str(phase.name or f"phase {i}")
        named[f"{name} ({i})" if name in named else name] = phase
    return named


def usage(expr: sp.Basic, phase: Phase) -> sp.Expr:
    """What is positive in the regimes whose formulas read the phase, and 0 in the others."""
    key = _key(phase)

    def switches(node: sp.Basic) -> bool:
        return isinstance(node, sp.Piecewise) and not any(
            symbol.is_Dummy for _, test in node.args for symbol in test.free_symbols
        )

    def total(parts: Iterable[sp.Expr]) -> sp.Expr:
        distinct = list(dict.fromkeys(parts))
        return sp.S.One if 1 in distinct else sp.Add(*distinct)

    def either(test: sp.Basic, yes: sp.Expr, no: sp.Expr) -> sp.Expr:
        return lower(sp.Piecewise((yes, test), (no, True), evaluate=False))

    @cache
    def visit(node: sp.Basic) -> sp.Expr:
        if isinstance(node, Clock):
            return sp.S(int(_key(node.phase) == key))
        if isinstance(node, sp.Max | sp.Min):
            # Max(0, ...) is a way to switch a phase off once it runs backwards.
            return sp.S.Zero
        if switches(node):
            used = sp.S.Zero
            for value, test in reversed(node.args):
                used = total([visit(test), either(test, visit(value), used)])
            return used
        used = total(map(visit, node.args))
        for factor in node.args if node.is_Mul and used != 0 else ():
            factor = factor.rewrite(sp.Piecewise) if isinstance(factor, sp.Heaviside) else factor
            if switches(factor):
                on = sp.S.Zero
                for value, test in reversed(factor.args):
                    on = either(test, sp.S(int(not value.is_zero)), on)
                used *= on
        return used

    if any(isinstance(node, Clock) and _key(node.phase) == key for node in walk(expr)):
        return visit(expr)
    return sp.S(int(not expr.has(sp.Piecewise, sp.Max, sp.Min, sp.Heaviside)))
