"""The certificate of a user's model: its optimum is proved global, or a better one is found."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symodels.errors import InputError
from symodels.models.own.always import as_span
from symodels.models.own.compiled import Compiled, kernel
from symodels.models.own.reading import decimal, read_values
from symodels.models.own.result import BySymbol, ModelResult
from symodels.numeric.checks import Checks
from symodels.numeric.kernel import Kernel
from symodels.numeric.rigorous.certificate import Certificate
from symodels.numeric.rigorous.minimum import Best, BoxCase, Point, certify
from symodels.numeric.rigorous.proving import find_point
from symodels.numeric.rigorous.task import Domain
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Switch, free, substitute
from symodels.symbolic.phase import t
from symodels.symbolic.truncation import note

#: The decisions, by name, of each point to descend from.
Starts = Sequence[Mapping[str, float]]

#: How the warnings begin that a search may have missed a better plan.
_DOUBTS = ("There are too many regimes", "New valleys were still turning up")
_UNSETTLED = (
    "Branch and bound found this plan where no descent settles, as at the edge of where the "
    "objective is defined. Its decisions are only as accurate as the certificate's gap."
)


def certified(
    result: ModelResult,
    parameters: Mapping[str, Any],
    again: Callable[[Starts], ModelResult],
    seconds: float,
) -> ModelResult:
    """The result with a certificate. `again` solves from given points, should one be better."""
    if result.value is None and result.status != "infeasible":
        return result.certified(Certificate.refused(f"the search ended as {result.status}"))
    began = time.monotonic()
    model = result.model
    compiled: Compiled = model.compiled(result.truncate, exact=True)
    values = {x: decimal(v) for x, v in read_values(parameters, model.symbols)[0].items()}
    case, variables = _case(compiled, values, result)
    sign = compiled.program.sign

    def named(point: Point) -> dict[str, float]:
        return {x.name: a + b * point[y] for x, (y, a, b) in variables.items()}

    def accept(point: Point) -> bool:
        nonlocal result
        with suppress(InputError):  # the objective is undefined there
            found = again([named(point)])
            result = result if found.value is None else found
        return result.value is not None

    if result.value is None:
        empty, boxes, reason, inside = find_point(case.domain, accept, seconds)
        if result.value is None and not (inside and accept(inside)):
            reason = "the constraints can hold, but no descent ends there" if inside else reason
            reason = "branch and bound proves that no point is feasible" if empty else reason
            return result.certified(Certificate.refused(str(reason), boxes))
        case, variables = _case(compiled, values, result)

    def best() -> Best:
        value = sign * float(result.value)
        typical = result.point.piece.typical if result.point else 0.0
        scale = abs(value) if abs(value) > 1e-9 * typical else min(typical, 1.0) or 1.0
        point = {y: (float(result.decisions[x]) - a) / b for x, (y, a, b) in variables.items()}
        return Best(value, scale, 0, point)

    def improve(_: int, point: Point, value: float | None) -> Best:
        nonlocal result
        start = named(point)
        if value is not None:
            # The boxes know a constraint at all times only at some, so their point may break it.
            if value < best().value and not any(map(as_span, compiled.declaration.constraints)):
                result = _at(result, start, sign * value)
            return best()
        known: list[Any] = [result, *result.regimes, *result.local_optima[:20]]
        found = again([start, *({x.name: float(v) for x, v in o.decisions.items()} for o in known)])
        old = best()
        if found.status == "unbounded":
            result = found
            raise _Unbounded
        usable = found.value is not None and "feasibility" not in found.checks.failed
        if usable and sign * float(found.value) < old.value - 1e-7 * old.scale:
            result = found
        return best()

    try:
        certificate = certify([case], best(), improve, seconds, began)
    except _Unbounded:
        return result.certified(Certificate.refused("the search ended as unbounded"))
    if certificate.bound is not None:
        certificate["bound"] *= sign
    if _UNSETTLED in result.warnings and not certificate.proved:
        result = result.doubted("A better plan than the search's was found, but no optimum.")
    if certificate.proved:
        result = replace(result, warnings=[w for w in result.warnings if not w.startswith(_DOUBTS)])
    return result.certified(certificate)


def _at(old: ModelResult, plan: Mapping[str, float], value: float) -> ModelResult:
    """The result for a feasible plan that only boxes led to."""
    whole = {x for x, span in old.model.box.items() if span.step}
    decisions = BySymbol({x: (int if x in whole else float)(plan[x.name]) for x in old.decisions})
    new = ModelResult(
        "optimal",
        value,
        decisions,
        old.parameters,
        checks=Checks(feasibility=0.0),
        warnings=[_UNSETTLED, *([note(old.truncate)] if old.truncate else [])],
        model=old.model,
        truncate=old.truncate,
        problem=old.problem,
    )
    outputs = old.model.compiled(old.truncate).declaration.outputs
    return replace(new, outputs={name: new.evaluate(e) for name, e in outputs.items()})


class _Unbounded(Exception):
    """A descent from a better point found that there is no optimum."""


def _case(
    compiled: Compiled, values: Mapping[sp.Symbol, sp.Expr], result: ModelResult
) -> tuple[BoxCase, dict[sp.Symbol, tuple[sp.Symbol, int, int]]]:
    """The model to minimise, and each decision as its variable, an origin and a step.

    The variable is the decision itself, unless that is an integer with longer steps than 1.
    """
    program, numbers = compiled.program, {x: float(v) for x, v in values.items()}
    box: dict[sp.Symbol, tuple[Any, Any]] = {}
    variables = {x: (x, 0, 1) for x in compiled.box}
    for x, span in compiled.box.items():
        if not span.step:
            exact = {n: decimal(n) for end in (span.lo, span.hi) for n in end.atoms(sp.Float)}
            lo, hi = (end.xreplace({**values, **exact}) for end in span.signed(x))
            box[x] = lo, hi
        elif (whole := span.integers(x, numbers)).step == 1:
            box[x] = whole[0], whole[-1]
        else:
            count = sp.Dummy(f"the steps of {x.name}")
            box[count], variables[x] = (0, len(whole) - 1), (count, whole.start, whole.step)
    counted = {x: start + step * y for x, (y, start, step) in variables.items() if x != y}
    # Rows with symbols of their own follow the worst moments of a constraint at all times.
    rows = zip(program.model.gaps, program.equations, strict=True)
    stated = [(gap, equal) for gap, equal in rows if free(gap) <= {*compiled.box, *values}]
    stated += [(gap, False) for gap in _moments(compiled, result)]
    gaps, equations = (
        [substitute(gap, counted) for gap, equal in stated if equal == kind] for kind in (0, 1)
    )
    integers = [variables[x][0] for x, span in compiled.box.items() if span.step]
    objective = substitute(program.sign * program.model.value, counted)
    return BoxCase(objective, Domain(box, values, gaps, equations, integers)), variables


def _moments(compiled: Compiled, result: ModelResult) -> Iterator[sp.Expr]:
    """Each constraint at all times, at a few of them: where the optimum comes nearest to it."""
    for gap, start, end in filter(None, map(as_span, compiled.declaration.constraints)):
        share = sp.Symbol("share of the span ")
        along = kernel(gap.xreplace({t: start + share * (end - start)}))

        def heights(shares: Array, along: Kernel = along, name: str = share.name) -> Array:
            return along.over({name: shares}, result.named(), Rule(2))[0]

        grid = np.linspace(0, 1, 257)
        found = heights(grid) if result.value is not None else 0 * grid
        peaks = 1 + np.flatnonzero((found[1:-1] > found[:-2]) & (found[1:-1] >= found[2:]))
        shares = [k / 8 for k in range(1, 8)]
        for peak in peaks[np.argsort(-found[peaks])][:4]:
            centre = grid[peak]
            for reach in 2.0**-8, 2.0**-14, 2.0**-20, 2.0**-26:
                near = (centre + reach * np.linspace(-1, 1, 129)).clip(0, 1)
                centre = near[np.argmax(np.nan_to_num(heights(near), nan=-np.inf))]
            shares.append(centre)
        first, last = lower(start), lower(end)
        for at in map(sp.Rational, shares):
            yield Switch(last - first, -1, substitute(lower(gap), {t: first + at * (last - first)}))
