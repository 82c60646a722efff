"""The times that a claim about levels speaks of: those of the phases that it reads."""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from symodels.models.own import Model
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import split, walk
from symodels.symbolic.phase import Clock, Phase, t

#: A time, between the start and the end of its phase.
Reading = tuple[sp.Expr, sp.Expr, sp.Expr]


def readings(claim: sp.Basic, model: Model) -> list[Reading]:
    """Each time of the claim's own at which it reads a level, with the ends that confine it.

    A time at which branches read different phases, or `t` if no level shows, spans them all.
    """
    own = claim.free_symbols - {*model.symbols.values()} | claim.free_symbols & {t}
    phases: dict[sp.Expr, list[Phase]] = {}
    branched = set()
    for time, phase, inside in _levels(claim, frozenset(own), False):
        phases.setdefault(time, []).append(phase)
        branched |= {time} if inside else set()
    known = list(model.declaration.phases.values())
    if t in own and not any(time.has(t) for time in phases) and known:
        # A phase with no inflow has a level without an integral, and so without a clock.
        working = lower(claim)
        shapes = ((phase, split(lower(phase.at(t)), t)[1]) for phase in known)
        phases[t] = [phase for phase, shape in shapes if shape != 1 and working.has(shape)] or known
        branched.add(t)
    found = []
    for time, read in phases.items():
        spans = list(dict.fromkeys((phase.start, phase.end) for phase in read))
        if time in branched:
            starts, ends = ({span[i] for span in spans} for i in (0, 1))
            spans = [(sp.Min(*(starts - ends or starts)), sp.Max(*(ends - starts or ends)))]
        found += [(start, time, end) for start, end in spans]
    return found


def _levels(
    node: sp.Basic, own: frozenset[sp.Symbol], inside: bool
) -> Iterator[tuple[sp.Expr, Phase, bool]]:
    """The times at which phases are read, and whether that is within a branch."""
    if own.isdisjoint(node.free_symbols):
        return
    if isinstance(node, sp.Integral) and isinstance(clock := node.limits[0][0], Clock):
        times = [end for end in node.limits[0][1:] if own & end.free_symbols]
        yield from ((time, clock.phase, inside) for time in times)
        if times:
            return
    # A Bernoulli level is itself a branch, on its own integral.
    chosen = node.is_Piecewise and not any(
        isinstance(part, Clock) for _, test in node.args for part in walk(test)
    )
    for arg in node.args:
        yield from _levels(arg, own, inside or chosen)
