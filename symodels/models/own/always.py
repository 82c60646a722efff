"""Constraints in `t` or `level`, which hold at all times of a phase, as ordinary constraints."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from symodels.errors import InputError
from symodels.models.own.phases import usage
from symodels.symbolic.flows import Level
from symodels.symbolic.lowering import lower, plain, unevaluated
from symodels.symbolic.nodes import Growth, free, slope, walk
from symodels.symbolic.phase import Clock, Phase, brief, level, t

#: What must be at most 0, and the times between which it must.
Span = tuple[sp.Expr, sp.Expr, sp.Expr]


def at_all_times(
    constraints: Sequence[sp.Rel], phases: Mapping[str, Phase], objective: sp.Expr
) -> tuple[list[sp.Rel], dict[int, sp.Rel]]:
    """The constraints without `t` and `level`, and by position the one that each new one is for.

    A constraint that reads a phase's level at `t` holds throughout that phase, and any other
    throughout every phase. It becomes itself at the two ends. Unless it is monotone in time, the
    integral of its violation must also be at most 0.
    """
    timed = [c for c in constraints if c.free_symbols & {t, level}]
    stated = sp.Tuple(objective, *(c for c in constraints if c not in timed))
    found: dict[sp.Rel, sp.Rel | None] = {}
    for constraint in constraints:
        if constraint not in timed:
            found[constraint] = None
            continue
        for span in _spans(constraint, list(phases.values()), stated):
            for relation in _relations(*span, constraint.rel_op in ("<", ">")):
                found.setdefault(relation, constraint)
    return list(found), {k: c for k, c in enumerate(found.values()) if c is not None}


def as_span(constraint: sp.Rel) -> Span | None:
    """The gap in `t` and its times, if the constraint bounds the integral of a violation by 0."""
    side = constraint.lhs
    if constraint.rel_op != "<=" or constraint.rhs != 0 or not isinstance(side, sp.Integral):
        return None
    f, (x, *ends) = side.function, side.limits[-1]
    if len(side.limits) > 1 or not isinstance(f, sp.Max) or sp.S.Zero not in f.args:
        return None
    gap = sp.Max(*(arg for arg in f.args if arg != 0), evaluate=False)
    return gap.xreplace({x: t}), ends[0], ends[1]


def _spans(constraint: sp.Rel, phases: list[Phase], stated: sp.Basic) -> list[Span]:
    role = f"the constraint {brief(constraint)}"
    if constraint.rel_op == "==":
        raise InputError(
            f"{role} is an equation at all times. State it at one time, with a phase's level "
            "then, or make it an inequality."
        )
    if not phases:
        raise InputError(f"{role} holds at all times of a phase, but the model has no phase.")
    gap, named = constraint.lts - constraint.gts, _read_at_t(constraint, phases)
    indices = {x[0] for node in walk(stated) if isinstance(node, sp.Sum) for x in node.limits}
    for phase in named or phases:
        if phase.free_symbols & indices:
            raise InputError(
                f"{role} cannot hold at all times of {phase.label}, which repeats in a sum. "
                "Write out each term's phase, or state the constraint at the times that matter."
            )
    if named:
        if any(a.end == b.start for a in named for b in named if a is not b):
            raise InputError(f"{role} reads phases that follow each other. State it for each.")
        if gap.has(level) and len(named) > 1:
            raise InputError(f"{role} reads several phases, so it must say whose level it means.")
        gap = gap.xreplace({level: named[0].at(t)})
        for phase in named:
            gap = _where_used(gap, phase, stated)
        return [(gap, sp.Max(*(p.start for p in named)), sp.Min(*(p.end for p in named)))]
    spans: list[Span] = []
    for phase in phases:
        own = _where_used(gap.xreplace({level: phase.at(t)}), phase, stated)
        if spans and spans[-1][0] == own and spans[-1][2] == phase.start:
            spans[-1] = (own, spans[-1][1], phase.end)
        else:
            spans.append((own, phase.start, phase.end))
    return spans


def _read_at_t(constraint: sp.Rel, phases: list[Phase]) -> list[Phase]:
    """The phases whose level at `t` the constraint holds."""
    limits = (x for n in walk(constraint) if isinstance(n, sp.Integral) for x in n.limits)
    serials = {x[0].phase.serial for x in limits if isinstance(x[0], Clock) and x.has(t)}

    def is_read(phase: Phase) -> bool:
        # A stock that only decays has no integral to know it by.
        curve = phase.at(t).as_coeff_Mul()[1]
        known = phase.known_level != 0 and phase.inflow == 0
        return phase.serial in serials or (known and curve.has(t) and constraint.has(curve))

    return list(filter(is_read, phases))


def _where_used(gap: sp.Expr, phase: Phase, stated: sp.Basic) -> sp.Expr:
    used = usage(stated, phase)
    if used.is_number:
        return gap
    return sp.Piecewise((gap, sp.Gt(plain(used), 0)), (-1, True), evaluate=False)


def _relations(gap: sp.Expr, start: sp.Expr, end: sp.Expr, strict: bool) -> Iterator[sp.Rel]:
    for time in (start, end):
        value = gap.xreplace({t: time})
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            continue
        if not (value.is_negative if strict else value.is_nonpositive):
            yield (sp.Lt if strict else sp.Le)(value, 0, evaluate=False)
    ends = sp.Tuple(*(gap.xreplace({t: time}) for time in (start, end)))
    if not is_monotone(lower(gap)) or ends.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
        u = sp.Dummy("u", real=True)
        violation = sp.Max(0, gap.xreplace({t: u}), evaluate=False)
        yield sp.Le(unevaluated(violation, u, start, end), 0, evaluate=False)


def is_monotone(expr: sp.Expr) -> bool:
    """Whether the form of an expression shows that it only rises or only falls with `t`."""
    if slope(expr, t) is not None:
        return True
    moving = [arg for arg in expr.args if t in free(arg)]
    if expr.is_Mul and all(isinstance(factor, sp.exp) for factor in moving):
        return is_monotone(sp.Add(*(factor.args[0] for factor in moving)))
    keeps = expr.is_Add or expr.is_Mul or isinstance(expr, sp.exp | sp.log)
    keeps |= isinstance(expr, Growth) and expr.args[0] == 1 and moving == [expr.args[2]]
    # A level whose rate is free of time never turns.
    keeps |= isinstance(expr, Level) and moving == [expr.args[2]]
    keeps |= expr.is_Pow and expr.exp.is_Rational and not expr.exp.is_Integer
    return keeps and len(moving) == 1 and is_monotone(moving[0])
