"""What can go wrong with a level that has no formula: it settles, blows up or never runs out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from symodels.models.own.compiled import kernel
from symodels.models.own.scatter import scattered
from symodels.models.own.statement import Statement
from symodels.numeric.runtime import Array, Rule
from symodels.symbolic.phase import Phase, level, t


def _courses(
    model: Statement, given: Mapping[sp.Symbol, float]
) -> Iterator[tuple[Phase, Mapping[str, Array], Array]]:
    """Each such phase with plans all over the box, and its two levels and their rates in those."""
    values = {x.name: value for x, value in given.items()}
    stated = {p.serial: p for player in model.players for p in player.stated.phases.values()}
    for phase in stated.values():
        if phase.has_formula:
            continue
        phase, points = phase.changed(model.treatment.typical), scattered(model.choices, given, 64)
        if all(x.name in values or x.name in points for x in phase.free_symbols):
            far = phase.end if phase.forward else phase.start
            ends = kernel(phase.known_time, far, phase.known_level, phase.at(far))
            found = ends.over(points, values, Rule(1))
            speeds = kernel(phase.rate).over(
                {t.name: found[:2], level.name: found[2:]}, values | points
            )
            ordered = (found[1] > found[0]) == phase.forward
            yield (
                phase,
                points,
                np.vstack([found[2:], speeds[0]])[:, ordered & (found[1] != found[0])],
            )


def settles(model: Statement, given: Mapping[sp.Symbol, float]) -> bool:
    """Whether a level comes to rest in some plan, so that it no longer tells the time."""
    return any(
        (np.abs(last) <= 1e-5 * np.abs(first)).any()
        for phase, _, (_, _, first, last) in _courses(model, given)
        if not phase.rate.has(t)
    )


def never_empty(model: Statement, given: Mapping[sp.Symbol, float]) -> Iterator[str]:
    """A sentence for each phase that is to end empty, but whose stock only ever nears 0."""
    for phase, _, (known, far, first, _) in _courses(model, given):
        if len(known) and not (known.any() or first.any()) and (np.abs(far) < 1e-20).any():
            yield (
                f"The rate of {phase.label} is 0 at a level of 0, so that stock never runs out, "
                "and an empty one stays empty. Give it another level, or a demand that does not "
                "vanish with it."
            )


def troubles(model: Statement, given: Mapping[sp.Symbol, float]) -> Iterator[str]:
    """Sentences that may explain why no optimum was found."""
    for phase, points, (known, far, _, _) in _courses(model, given):
        lost = np.isfinite(known) & ~np.isfinite(far)
        if lost.any():
            back = "" if phase.forward else ", followed back from its end,"
            where = "every plan" if lost.all() else "some plans"
            yield (
                f"The level of {phase.label}{back} blows up or becomes undefined in {where} of "
                f"the box. Narrow the range of {', '.join(points)}, or check the rate's signs."
            )
        elif phase.forward and (known > 0).any() and (far[known > 0] > 0).all():
            yield f"The stock of {phase.label} never runs out in any plan that was tried."
