"""Check a printed solution of a model of your own."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

import sympy as sp

from symodels.errors import AccuracyWarning, InputError, excerpt, number, suggestion
from symodels.models.own import Model, reading
from symodels.models.own.claims.setting import require_model
from symodels.models.own.compiled import value_of
from symodels.models.own.phases import usage
from symodels.proofs.cells import Cell, last_digit
from symodels.proofs.findings import figure
from symodels.proofs.verdict import Verdict
from symodels.symbolic.phase import brief

#: A number cannot show its trailing zeros, so it counts as having at least so many digits.
_LEAST_DIGITS = 4


def _as_printed(value: Any, role: str) -> str:
    if isinstance(value, str):
        printed = value.strip()
        if last_digit(printed) is None or not math.isfinite(float(printed)):
            raise InputError(f"{role} must be a number such as '0.2290', not {excerpt(value)}.")
        return printed
    found = number(value, role)
    typed = Decimal(str(int(value)) if isinstance(value, numbers.Integral) else f"{found:.12g}")
    decimals = max(-int(typed.as_tuple().exponent), _LEAST_DIGITS - 1 - typed.adjusted(), 0)
    return f"{typed:.{decimals}f}"


def _read(model: Model, solution: Any) -> dict[sp.Symbol, str]:
    if not isinstance(solution, Mapping):
        raise InputError(
            f"the solution must map decisions to numbers, as in {{T: 0.229}}, not "
            f"{excerpt(solution)}."
        )
    decisions, printed = {x.name: x for x in model.box}, {}
    for key, value in solution.items():
        name = str(key)
        if name not in decisions:
            raise InputError(
                f"'{name}' is no decision; parameters go in values. {suggestion(name, decisions)}"
            )
        printed[decisions[name]] = _as_printed(value, f"the solution's {name}")
    if missing := [x for x in model.box if x not in printed]:
        raise InputError(f"the solution has no value for {reading.listed(missing)}.")
    return {x: printed[x] for x in model.box}


def _violations(
    model: Model, printed: Mapping[sp.Symbol, str], point: dict[str, float]
) -> list[str]:
    """The bounds and constraints that the point misses by more than its rounding explains."""
    stated, found = model.declaration, []
    units = {x.name: last_digit(printed[x]) or 0.0 for x in stated.decisions}
    used = sp.Tuple(stated.objective, *stated.constraints)
    gaps = {
        brief(c): (c.lhs - c.rhs if c.rel_op == "==" else c.lts - c.gts, c.rel_op)
        for c in stated.constraints
    }
    for phase in stated.phases.values():
        if all(x.name in point for x in sp.Tuple(phase.start, phase.end).free_symbols):
            order = usage(used, phase) * (phase.start - phase.end)
            gaps.setdefault(f"{brief(phase.start)} <= {brief(phase.end)}", (order, "<="))
    numbers = {x: point[x.name] for x in model.parameters}
    for x, span in model.box.items():
        (lo, hi), value, unit = span.ends(x, numbers), point[x.name], units.get(x.name, 0.0)
        if not lo - unit / 2 <= value <= hi + unit / 2:
            found.append(f"{x} is outside its range, from {lo:g} to {hi:g}")
        elif span.step and not (value.is_integer() and int(value) in span.integers(x, numbers)):
            found.append(f"{x} is not one of the whole numbers that it may take")
    for words, (gap, kind) in gaps.items():
        miss = value_of(gap, point)
        miss = abs(miss) if kind == "==" else miss
        if not miss <= 0:
            moved = (value_of(gap, point | {x: point[x] + unit}) for x, unit in units.items())
            play = sum(abs(value - value_of(gap, point)) for value in moved)
            if not miss <= play + 1e-12:
                found.append(f"it misses {words} by {figure(miss, 4)}")
    return found


def check_solution(
    model: Model,
    solution: Mapping[Any, Any],
    values: Mapping[Any, Any] | None = None,
    *,
    value: float | str | None = None,
) -> Verdict:
    """Is a printed solution feasible and optimal, and what does it really cost?

    Parameters
    ----------
    model : Model
    solution : dict
        Each decision as printed. The tolerance is a unit in the last digit. A string such as
        ``"0.20"`` keeps its digits; a number counts as having at least four.
    values : dict, optional
        The number of each parameter, as for `Model.solve`.
    value : float or str, optional
        The printed cost or profit.

    Returns
    -------
    Verdict
        ``reproduced`` or ``differs``; ``undecided`` if the model has no reliable optimum. It also
        has `feasible`, `optimal`, the solution's real `value`, the `best_value`, the
        `best_decisions`, and the `loss` against them.

    Examples
    --------
    >>> import sympy as sp
    >>> from symodels import Model, check_solution
    >>> T = sp.Symbol("T", positive=True)
    >>> found = check_solution(Model(minimize=200/T + 200*T, over={T: (0, 10)}), {T: 1.25})
    >>> found.verdict, found.feasible, found.optimal, round(found.value, 6)
    ('differs', True, False, 410.0)
    """
    printed = _read(require_model(model), solution)
    claimed = None if value is None else _as_printed(value, "value")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the verdict says so itself
        best = model.solve(values)
    point = {x.name: float(v) for x, v in (*best.parameters.items(), *printed.items())}
    real = value_of(model.declaration.objective, point)
    faults = _violations(model, printed, point)
    faults += ["the objective is undefined there"] * (not math.isfinite(real))
    word = "profit" if model.declaration.maximize else "cost"
    details: dict[str, Any] = {"feasible": not faults, "optimal": False, "value": real}
    details |= dict.fromkeys(("best_value", "best_decisions", "loss"))
    summary = f"It is feasible, and its {word} is {figure(real, 9)}."
    if faults:
        summary = f"It is not feasible: {'; '.join(faults)}."
        summary += f" The {word} formula gives {figure(real, 9)} there." * math.isfinite(real)
    given = ", ".join(f"{x} = {text}" for x, text in printed.items())
    statement = f"{given} is the optimum" + (f", with the {word} {claimed}." if claimed else ".")
    if best.status not in ("optimal", "at_bound"):
        settled = bool(faults) or best.status == "unbounded"
        details["optimal"] = False if settled else None
        summary += f" Solving the model ends as {best.status}: {best.message}"
        return Verdict(
            "differs" if settled else "undecided", summary, details=details, statement=statement
        )

    cells = [Cell("", x.name, text, float(best.decisions[x])) for x, text in printed.items()]
    whole = all(float(printed[x]) == best.decisions[x] for x, s in model.box.items() if s.step)
    optimum = float(best.value or 0.0)
    loss = (optimum - real) if model.declaration.maximize else (real - optimum)
    same = whole and all(cell.matches for cell in cells)
    # Only a tie with a plan that is far away makes a second optimum; near one, all costs are close.
    far = any(
        abs(float(c.printed) - float(c.computed or 0)) > 0.01 * abs(float(c.printed)) for c in cells
    )
    tied = not same and far and loss <= 1e-9 * abs(optimum)
    details |= {
        "optimal": not faults and (same or tied),
        "best_value": optimum,
        "best_decisions": {x.name: best.decisions[x] for x in model.box},
        "loss": None if faults else loss,
    }
    where = ", ".join(f"{x} = {figure(best.decisions[x], 9)}" for x in model.box)
    if same and not faults:
        summary += " It is the optimum, to its printed digits."
    elif details["optimal"]:
        summary += f" It is as good as the optimum that was found, at {where}."
        cells = []
    else:
        summary += f" The optimum is at {where}, with the {word} {figure(optimum, 9)}"
        summary += "." if faults else f", which is better by {figure(loss, 4)}."
    summary += f" {best.message}" * (best.status == "at_bound")
    matches = True
    if claimed:
        cell = Cell("", word, claimed, real)
        # The printed figure may come from the decisions before they were rounded.
        cells.append(replace(cell, computed=optimum) if same and not cell.matches else cell)
        matches = cells[-1].matches
        summary += f" The printed {word}, {claimed}, {'matches' if matches else 'does not match'}."
    verdict = "reproduced" if details["optimal"] and matches else "differs"
    return Verdict(verdict, summary, cells=cells, details=details, statement=statement)
