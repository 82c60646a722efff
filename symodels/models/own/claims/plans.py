"""A printed plan: completed, tried against the constraints, and compared with the optimum."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import sympy as sp

from symodels.errors import InputError
from symodels.models.own import Model
from symodels.models.own.compiled import value_of
from symodels.models.own.phases import usage
from symodels.models.own.result import ModelResult
from symodels.models.own.statement import Statement
from symodels.proofs.cells import last_digit
from symodels.proofs.findings import figure
from symodels.symbolic.phase import brief

Plan = dict[str, float]

#: How closely a solver's decisions meet a constraint.
_SOLVED = 1e-7
_HALVINGS = 36


def completed(model: Model, best: ModelResult, printed: Mapping[str, str]) -> Plan | None:
    """The best plan that has the printed decisions or, if there are none, the printed outputs."""
    stated = model.declaration
    held = {x: float(printed[x.name]) for x in model.box if x.name in printed}
    wanted = [] if held else [(e, printed[n]) for n, e in stated.outputs.items() if n in printed]
    if not (held or wanted):
        return None
    over = {x: span.as_given(x) for x, span in model.box.items() if x not in held}
    constraints = [c for c in stated.constraints if c.has(*over)]
    constraints += [sp.Eq(e, float(text), evaluate=False) for e, text in wanted[: len(over)]]
    goal = {"maximize" if stated.maximize else "minimize": stated.objective}
    try:
        rest = Model(over=over, subject_to=constraints, **goal)
        found = rest.solve({**best.parameters, **held})
    except InputError:
        return None
    if found.status not in ("optimal", "at_bound"):
        return None
    return {x.name: float(value) for x, value in (held | found.decisions).items()}


def jumps(cost: Callable[[Plan], float], first: Plan, last: Plan) -> bool:
    """Whether the cost jumps on the way between two plans. Halving keeps the steeper half."""

    def at(share: float) -> float:
        return cost({x: value + share * (last[x] - value) for x, value in first.items()})

    (a, left), (b, right) = (0.0, cost(first)), (1.0, cost(last))
    least = 1e-8 * max(abs(left), abs(right))
    for _ in range(_HALVINGS):
        if not abs(right - left) > least:
            return False
        middle = at((a + b) / 2)
        if abs(middle - left) > abs(right - middle):
            b, right = (a + b) / 2, middle
        else:
            a, left = (a + b) / 2, middle
    return True


def violations(model: Statement, printed: Mapping[str, str], point: dict[str, float]) -> list[str]:
    """The bounds and constraints that the point misses by more than its rounding explains."""
    stated, found = model.declaration, []
    units = {x.name: last_digit(printed.get(x.name, "")) or 0.0 for x in stated.decisions}
    used = sp.Tuple(stated.objective, *stated.constraints)
    typed = {**dict(enumerate(model.stated.constraints)), **model.origins}
    gaps = [
        (model.names.text(typed[k]), c.lhs - c.rhs if c.rel_op == "==" else c.lts - c.gts, c.rel_op)
        for k, c in enumerate(stated.constraints)
    ]
    for phase in stated.phases.values():
        if all(x.name in point for x in sp.Tuple(phase.start, phase.end).free_symbols):
            order = usage(used, phase) * (phase.start - phase.end)
            gaps.append((f"{brief(phase.start)} <= {brief(phase.end)}", order, "<="))
    numbers, missed = {x: point[x.name] for x in model.parameters}, dict[str, str]()
    for x, span in model.box.items():
        (lo, hi), value, unit = span.ends(x, numbers), point[x.name], units.get(x.name, 0.0)
        if not lo - unit / 2 <= value <= hi + unit / 2:
            found.append(f"{x} is outside its range, from {lo:g} to {hi:g}")
        elif span.step and not (value.is_integer() and int(value) in span.integers(x, numbers)):
            found.append(f"{x} is not one of the whole numbers that it may take")
    for words, gap, kind in gaps:
        miss = value_of(gap, point)
        miss = abs(miss) if kind == "==" else miss
        if not miss <= 0:
            moved = (value_of(gap, point | {x: point[x] + unit}) for x, unit in units.items())
            play = sum(abs(value - value_of(gap, point)) for value in moved)
            if not miss <= play + _SOLVED * (not printed.keys() >= units.keys()) + 1e-12:
                missed.setdefault(words, f"it misses {words} by {figure(miss, 4)}")
    return [*found, *missed.values()]
