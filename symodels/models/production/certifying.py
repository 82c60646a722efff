"""The certificate of a season's plan, over all times that balance."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from symodels.core.result import Result
from symodels.core.structure import symbol
from symodels.models.production.problem import ProductionProblem
from symodels.numeric.rigorous.certificate import Certificate
from symodels.numeric.rigorous.minimum import Best, BoxCase, Point, certify
from symodels.numeric.rigorous.proving import Domain, prove_nonnegative
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import free
from symodels.symbolic.phase import t


def values_of(problem: ProductionProblem, **others: float) -> dict[sp.Symbol, float]:
    """The problem's numbers by symbol."""
    return {symbol(name): float(v) for name, v in {**problem.season.values, **others}.items()}


def wrong_side(problem: ProductionProblem, phase: str, time: float, sign: int) -> float | None:
    """A time just past (1) or short of (-1) this one, when a phase's level surely has the sign
    that it may not: below 0 for a stock (1), above it for a backlog (-1).
    """
    level = lower(problem.system.structure.declaration.phases[phase].at(t))
    values = {x: v for x, v in values_of(problem).items() if x in free(level)}
    for step in (1e-9, 1e-7, 1e-5, 1e-3):
        beyond = time + sign * step * problem.season.horizon
        domain = Domain({t: (beyond, beyond)}, values)
        if prove_nonnegative(-sign * level, domain, strict=True, seconds=0.5).proved:
            return beyond
    return None


def certified(
    problem: ProductionProblem,
    result: Result,
    cases: Callable[[ProductionProblem], Sequence[BoxCase]],
    seconds: float,
    again: Callable[[Mapping[str, float]], Result] | None = None,
) -> Result:
    """The result with a certificate.

    The first of the `cases` has the plans without a restart, and the second any with one.
    `again` solves with a closer look around some times.
    """
    if not result.objective:
        return result.certified(Certificate.refused(f"the search ended as {result.status}"))

    def best() -> Best:
        times = {name: float(time[0]) for name, time in problem.times_of(result).items()}
        point, cost = {symbol(name): time for name, time in times.items()}, float(result.cost)
        return Best(cost, abs(cost) or 1.0, int(times.get("restarts", 0)), point)

    def improve(_: int, point: Point, value: float | None) -> Best:
        nonlocal result
        found = again({x.name: time for x, time in point.items()}) if again else result
        if found.status == "optimal" and found.cost < result.cost - 1e-7 * abs(result.cost):
            result = found
        return best()

    certificate = certify(cases(problem.truncated(result.truncate)), best(), improve, seconds)
    return result.certified(certificate)


def one_run(problem: ProductionProblem) -> list[BoxCase]:
    """A season whose one decision is the stop, at which the level must not jump."""
    model = problem.system.structure.declaration
    box = {model.decisions[0]: (0.0, problem.season.horizon)}
    domain = Domain(box, values_of(problem), equations=[lower(model.outputs["jump"])])
    return [BoxCase(model.value, domain)]
