"""Warnings for stock that goes negative along a plan, and for a backlog that goes positive.

Nothing declares which of the two a phase is. The objective tells: stock costs more as its level
rises, and a backlog as its level falls. A level on the wrong side of 0 thus earns money.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
import sympy as sp

from symodels.models.own.compiled import Compiled, kernel
from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Switch, free, substitute, walk
from symodels.symbolic.phase import Clock, Phase, t

_SHARE = sp.Symbol("share of a phase ", real=True)
#: Closer together at the ends, where a level that is known to be 0 sets off.
_SHARES = (1 - np.cos(np.linspace(0, np.pi, 97))) / 2
_BACKLOG = re.compile("short|back|owed|deficit|stock.?out", re.IGNORECASE)
_MOST = 3


def wrong_signs(compiled: Compiled, values: Mapping[str, float], rule: Rule) -> list[str]:
    """A warning for each of the first few phases whose level leaves its side of 0."""
    paths, once = [], compiled.phases_at(values)
    for plan in (values, *compiled.terms(values)):
        phases = once if plan is values else compiled.phases_at(plan)
        for name in (name for name in phases if plan is values or name not in once):
            times, levels = _path(phases[name]).over({_SHARE.name: _SHARES}, plan, rule)
            if times[-1] - times[0] > 1e-9 * abs(times[-1]):
                paths.append((phases[name], plan, times, np.where(np.isnan(levels), 0.0, levels)))
    noise = 1e-9 + 1e-7 * max((np.abs(path[-1]).max() for path in paths), default=0.0)
    found: dict[Phase, str] = {}
    for phase, plan, times, levels in paths:
        for sign, wrong in _sides(compiled, phase, plan, times, levels, noise):
            if wrong.any():
                found.setdefault(phase, _warning(phase, sign, times, levels * wrong))
    return list(found.values())[:_MOST]


def _sides(
    compiled: Compiled,
    phase: Phase,
    plan: Mapping[str, float],
    times: Array,
    levels: Array,
    noise: float,
) -> Iterator[tuple[int, Array]]:
    """For each sign, the times at which the level has it and should not."""
    negative, positive = levels < -noise, levels > noise
    before = [p for p in compiled.declaration.phases.values() if p.end == phase.start]
    named = bool(_BACKLOG.search(phase.name or ""))
    follows = phase.forward and phase.known_level == 0 and any(not p.forward for p in before)
    # Stock on display may earn more than it costs, but then its rate depends on its level.
    suspect = named or follows or (phase.coefficient == 0 and bool(before or negative.any()))
    if not (negative.any() or (suspect and positive.any())):
        return
    price = _price(compiled, phase).over({t.name: times}, plan, Rule(1))[0]
    opens = not (before or phase.forward or named)
    unpriced = not price.any() and not named and (opens or positive[0])
    shown = opens and phase.coefficient != 0 and not positive.any()
    yield -1, negative & ((price > 0) | unpriced | shown)
    yield 1, positive & suspect & ((price < 0) | (named and not price.any()))


def _warning(phase: Phase, sign: int, times: Array, levels: Array) -> str:
    first, worst = max(np.flatnonzero(levels)[0] - 1, 0), np.abs(levels).argmax()
    fault = "The stock goes negative" if sign < 0 else "The backlog goes positive"
    return (
        f"{fault} in {phase.label}: from about t = {times[first]:.4g}, and it reaches "
        f"{levels[worst]:.6g} at t = {times[worst]:.4g}. If demand turns negative, add "
        f"demand >= 0 to subject_to; or keep the phase's level at t {'><'[sign > 0]}= 0 there. "
        "A constraint with t holds at all times."
    )


@lru_cache(256)
def _path(phase: Phase) -> Kernel:
    time = phase.start + _SHARE * (phase.end - phase.start)
    return kernel(time, phase.at(time))


@lru_cache(256)
def _price(compiled: Compiled, phase: Phase) -> Kernel:
    """What the cost gains for each unit that the phase's level is higher at the time `t`."""
    objective = compiled.declaration.objective
    while sums := {node: node.function for node in walk(objective) if isinstance(node, sp.Sum)}:
        objective = objective.xreplace(sums)
    total = sp.S.Zero
    for outer in _outermost(objective) if phase.power == 0 else ():
        u, lo, hi = outer.limits[0]
        inner = [node for node in _outermost(outer.function) if _is_level(node, u, phase)]
        if inner:
            price = sp.Add(*(_partial(outer.function, node) for node in inner))
            price = _partial(objective, outer) * substitute(price, {u: t})
            total += Switch(t - lower(lo), 0, Switch(lower(hi) - t, 0, price))
    known = {t, *compiled.stated.free_symbols, *phase.free_symbols}
    return Kernel([compiled.program.sign * total if free(total) <= known else sp.S.Zero])


def _outermost(expr: sp.Basic) -> list[sp.Integral]:
    if isinstance(expr, sp.Integral):
        return [expr] if len(expr.limits) == 1 else []
    return list(dict.fromkeys(found for arg in expr.args for found in _outermost(arg)))


def _is_level(node: sp.Integral, time: sp.Symbol, phase: Phase) -> bool:
    """Whether an integral is what has flowed into the phase's level by that time."""
    x, *ends = node.limits[0]
    return isinstance(x, Clock) and (x.phase.serial, x.name) == (phase.serial, "x") and time in ends


def _partial(expr: sp.Expr, integral: sp.Integral) -> sp.Expr:
    """The derivative of an expression in the value of one of its integrals."""
    stand_in = sp.Dummy(real=True)
    terms = sp.Add(*(term for term in sp.Add.make_args(expr) if term.has(integral)))
    slope = diff(lower(terms.xreplace({integral: stand_in})), stand_in)
    return substitute(slope, {stand_in: lower(integral)}) if stand_in in free(slope) else slope
