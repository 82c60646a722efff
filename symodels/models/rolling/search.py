"""From numbers to checked plans: the same steps for one problem and for a batch."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from symodels.core.ode import OdeProblem, with_refinement
from symodels.core.result import Result
from symodels.core.solved import Solved, join
from symodels.core.system import unusable_demand
from symodels.core.variations import vary
from symodels.errors import InputError
from symodels.models.rolling.cycle import Cycles
from symodels.models.rolling.finished import FinishedPlans
from symodels.models.rolling.items import MAX_CYCLES, RollingItems
from symodels.models.rolling.outlook import Outlook, look_ahead
from symodels.models.rolling.plan import Limits, Rows, plan
from symodels.numeric.checks import holds
from symodels.numeric.lists import OWNER
from symodels.numeric.runtime import FINEST_LEVEL, Array, Rule

#: Items planned at a time: enough to hide Python's overhead, and few enough to bound memory.
_CHUNK = 5000
_CHUNK_CYCLES = 400_000


def solve_one(problem: OdeProblem, method: str) -> Result:
    """Plan one problem, or say what is wrong with it."""
    items = RollingItems.of(problem, problem.inputs.values, 1)
    problem.system.require_range("decay", t=items.values["start"] + 1e-9, age=np.array(1e-9))
    length = items.typical_length()
    if problem.inputs.read["cycles"] is None and _far_too_many(problem, length[0]):
        raise _too_many()
    # The horizon is unknown. Most plans fit the near window; the rest look far ahead.
    near = _plan(items, look_ahead(items, length, far=False), length, method, 0)
    if near.seen_all[0] or not near.stuck[0]:
        result = _settled(near, length)
        if near.seen_all[0] or result.status == "optimal":
            return result
    problem.system.require_decay(near.rows.start, near.rows.stockout)
    found = near.rows if near.stuck[0] else None
    outlook = look_ahead(items, length, far=True)
    return _settled(_plan(items, outlook, length, method, 0, found), length)


def _settled(first: FinishedPlans, length: Array) -> Result:
    def attempt(rule: Rule) -> Result:
        plans = first
        if rule.level:
            plans = _plan(first.items, first.outlook, length, first.method, rule.level)
        if plans.too_many[0]:
            raise _too_many()
        if plans.unusable[0]:
            raise unusable_demand(plans.outlook.known[0], plans.outlook.fault[0])
        plans.items.problem.system.require_decay(plans.rows.start, plans.rows.stockout)
        return plans.solved().result(0)

    return with_refinement(attempt, first.rule.mesh)


def solve_arrays(problem: OdeProblem, changes: Mapping[str, Array], size: int) -> Solved | None:
    """Plan many variations. Whatever `solve_one` would refuse or doubt is left out."""
    variations = vary(problem, changes, size)
    if variations is None:
        return None
    everyone = RollingItems.of(variations.problem, variations.values, size)
    valid = np.flatnonzero(variations.valid & (everyone.values["until"] > everyone.values["start"]))
    groups: list[Solved] = []
    for chunk in np.array_split(valid, -(-len(valid) // _CHUNK)) if len(valid) else ():
        items = everyone.only(chunk)
        start, until, cycles = (items.values[name] for name in ("start", "until", "cycles"))
        length = items.typical_length()
        expected = np.minimum(cycles, (until - start) / length)
        usable = (cycles < np.inf) | (expected < MAX_CYCLES / 10)
        usable &= items.decay_is_usable(start[None] + 1e-9, np.array(1e-9))
        shares = 1 + int(expected[usable].sum() // _CHUNK_CYCLES)
        for part in np.array_split(np.flatnonzero(usable), shares):
            groups += _solve_part(items.only(part), chunk[part], length[part])
    return join(groups) if groups else None


def _solve_part(
    items: RollingItems, places: Array, length: Array, found: Rows | None = None
) -> Iterator[Solved]:
    """The results that pass their checks, numbered by their `places` in the batch.

    Given the cycles that were `found` in the near window, it looks far ahead for the others.
    """
    if not len(items):
        return
    far, method = found is not None, items.problem.methods[0]
    outlook, live = look_ahead(items, length, far), np.arange(len(items))
    for level in range(FINEST_LEVEL):
        these = items.only(live), outlook.only(live), length[live]
        plans = _plan(*these, method, level, None if level else found)
        kept = ~(plans.too_many | plans.unusable) & plans.decay_is_usable()
        again = kept & plans.stuck & ~plans.seen_all & (not far)
        if again.any():
            stuck = plans.only(again)
            yield from _solve_part(
                stuck.items, places[live[again]], length[live[again]], stuck.rows
            )
            kept &= ~again
        live, solved = live[kept], plans.only(kept).solved()
        # A check that does not apply is NaN, and one that could not be computed is infinite.
        held = {name: holds(name, v) | np.isnan(v) for name, v in solved.checks.items()}
        passed = np.all(list(held.values()), axis=0)
        solved = replace(solved, items=places[live])
        yield solved if passed.all() else solved.only(np.flatnonzero(passed))
        live = live[~held["quadrature_error"] if level else ~passed]
        if not len(live):
            break


def _plan(
    items: RollingItems,
    outlook: Outlook,
    length: Array,
    method: str,
    level: int,
    found: Rows | None = None,
) -> FinishedPlans:
    values, rule = {**items.values, OWNER: outlook.owner}, outlook.mesh.rule(level)
    aligned = items.problem.inputs.read["policy"] == "aligned"
    cuts = items.breakpoints if aligned else np.empty((len(items), 0))
    limits = Limits(np.minimum(values["cycles"], MAX_CYCLES), values["until"], outlook.known, cuts)
    first = Cycles(items.problem.system.structure, values, rule, outlook.landmarks)
    return FinishedPlans(
        items, outlook, rule, method, *plan(first, limits, length / 3, method, found)
    )


def _far_too_many(problem: OdeProblem, length: float) -> bool:
    """Whether the plan is far past the limit, by the cycle lengths at a sample of starts."""
    values = problem.inputs.values
    start, until = values["start"], values["until"]
    if until - start < length * MAX_CYCLES / 100:
        return False
    last = min(until, problem.system.survey(start, until).usable_until)
    starts = np.linspace(start, last, 65)[:-1]
    sample = Cycles(problem.system.structure, {**values, "start": starts}, Rule())
    _, ends = sample.first_minimum(np.full(64, last), np.full(64, length), "roots")
    return bool(np.nansum((last - start) / 64 / (ends - starts)) > 1.1 * MAX_CYCLES)


def _too_many() -> InputError:
    return InputError(
        f"until: it takes more than the limit of {MAX_CYCLES:,} cycles. Plan a shorter time."
    )
