"""The derivation of a user's model, with the steps of its treatment."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import count

import sympy as sp

from symodels.derivation.formulas import Derivation
from symodels.models.own import reading, treating
from symodels.models.own.derived import uncertainty
from symodels.models.own.derived.sheet import Player
from symodels.models.own.deriving import ModelDerivation, derivation
from symodels.models.own.phases import recover, usage
from symodels.models.own.statement import Given, Statement
from symodels.models.own.written import Written
from symodels.symbolic.nodes import substitute


def explained(
    model: Statement, case: str | int | None, truncate: int | None, values: Given
) -> Derivation:
    model, given, _ = treating.settled(model, values)
    if model.treatment.fuzzy:
        model = treating.optimum(model, given, None, truncate).model
    numbers = {x: float(given[x]) for x in model.parameters if x in given}
    if not model.uncovered:
        return Statement.derive(model, case, truncate=truncate, values=numbers)
    found = _treated(model, case, truncate, numbers)
    taken, objective = {*found.user.taken, *found.user.written.names}, found.user.model.objective
    return replace(
        found,
        before=tuple(uncertainty.parameters(model.treatment, taken)),
        after=tuple(
            uncertainty.defuzzified(model.treatment, objective, found.name, found.decisions, taken)
        ),
    )


def _treated(
    model: Statement,
    case: str | int | None,
    truncate: int | None,
    values: Mapping[sp.Symbol, float],
) -> ModelDerivation:
    general, stated = model.variant(truncate, printed=True), model.untreated(truncate)
    definitions, written, player, bounds = dict(model.definitions), model.written, None, {}
    everything = sp.Tuple(*(p.stated.objective for p in model.players), *stated.constraints)
    note = ""
    if other := model.follower:
        # The leader chooses the follower's decisions too, subject to the follower's conditions.
        reply, theirs = other.variant(truncate, printed=True), other.untreated(truncate)
        taken = {*model.symbols, *definitions, *other.definitions, *stated.outputs}
        stem = "TP" if reply.maximize else "TC"
        name = next(n for i in count(1) if (n := f"{stem}_{'F' * i}") not in taken)
        spare = (sp.Symbol(f"mu_{i}", real=True) for i in count(1) if f"mu_{i}" not in taken)
        weights = dict(zip(reply.multipliers, spare, strict=False))
        rows = [substitute(row, weights) for row in reply.conditions]
        rows = [row for row in rows if row not in reply.gaps]
        for weight, c in zip(weights.values(), reply.constraints, strict=True):
            bounds[weight] = (-sp.oo if c.rel_op == "==" else sp.S.Zero, sp.oo)
        phases = recover(sp.Tuple(), [*stated.phases.values(), *theirs.phases.values()])
        xs, first = stated.decisions + theirs.decisions, len(stated.constraints)
        optimal = (sp.Eq(row, 0, evaluate=False) for row in rows)
        general = replace(
            general,
            phases=phases,
            decisions=(*xs, *weights.values()),
            constraints=(*general.constraints, *reply.constraints, *optimal),
        )
        stated = replace(stated, decisions=xs, constraints=stated.constraints + theirs.constraints)
        definitions = {**other.definitions, **definitions, name: theirs.objective}
        written = _together(model, other, name)
        player = Player(
            sp.Symbol(name),
            theirs.decisions,
            reply.maximize,
            dict(enumerate(weights.values(), first)),
        )
        goal = "maximises" if reply.maximize else "minimises"
        note = (
            f"The leader chooses {reading.listed(model.box)}. The follower then {goal} its own "
            f"objective, the last below, over {reading.listed(other.box)}."
        )
    used = {n: model.treatment.typical(usage(everything, p)) for n, p in general.phases.items()}
    found = derivation(
        general,
        model.choices,
        used,
        definitions,
        case,
        truncate,
        written,
        values,
        stated,
        model.treatment,
        player,
    )
    return replace(found, bounds={**found.bounds, **bounds}, note=f"{note} {found.note}".strip())


def _together(leader: Statement, follower: Statement, name: str) -> Written | None:
    """Both players as they were written, with the follower's objective under a name."""
    ours, theirs = leader.written, follower.written
    if ours is None or theirs is None:
        return None
    aligned = len(ours.constraints) == len(leader.stated.constraints)
    return replace(
        ours,
        constraints=ours.constraints + theirs.constraints * aligned,
        names={**theirs.names, **ours.names, name: theirs.objective},
    )
