"""The follower's best replies to the leader's plans, each from a search of its whole box."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.errors import InputError
from symodels.models.own.branches import Reply
from symodels.models.own.compiled import Compiled
from symodels.models.own.statement import Statement
from symodels.numeric.found import run_together
from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Array, Rule
from symodels.numeric.sampling import FAR
from symodels.numeric.search import Search

Plan = Mapping[str, float]

#: Replies whose objectives are this close, relative to their size, are tied.
TIE = 1e-9
_MOST_TIES = 8


class Move(NamedTuple):
    """A plan with a best reply. The leader minimises `merit`; `miss` is 0 if it may so plan."""

    plan: Plan
    reply: Reply
    merit: float
    miss: float


def search_of(compiled: Compiled, given: Mapping[sp.Symbol, float]) -> Search:
    spans, values = compiled.box.items(), {x.name: value for x, value in given.items()}
    integers = {x.name: span.integers(x, given) for x, span in spans if span.step}
    lo, hi = np.reshape([span.ends(x, given) for x, span in spans if not span.step], (-1, 2)).T
    return Search(compiled.program, values, (lo, hi), integers, Rule(1))


@lru_cache(64)
def _leaders_view(lead: Compiled, follow: Compiled) -> Kernel:
    """The leader's objective and gaps, on the side of each jump that the follower is on."""
    model = lead.program.model
    return Kernel(follow.program.flagged([lead.program.sign * model.value, *model.gaps]))


class Players:
    """A model that has a follower, with its numbers.

    Attributes
    ----------
    lead, follow : Compiled
    moves : list of Move
        Every one that a thorough search has found.
    """

    def __init__(
        self,
        model: Statement,
        given: Mapping[sp.Symbol, Any],
        truncate: int | None = None,
        exact: bool = False,
    ) -> None:
        self.lead, self.follow = (p.compiled(truncate, exact=exact) for p in model.players)
        self.given = {x: float(value) for x, value in given.items() if x not in model.choices}
        self.moves: list[Move] = []
        if self.lead.program.moments or self.follow.program.moments:
            raise InputError(
                "in a game, a constraint at all times must only rise or only fall with t. State "
                "it at the times that matter."
            )

    @cached_property
    def box(self) -> Array:
        """The leader's lower bounds, then its upper ones."""
        ends = [span.ends(x, self.given) for x, span in self.lead.box.items()]
        return np.clip(ends, -FAR, FAR).T

    def plan_at(self, x: Array) -> Plan:
        """The allowed plan that is nearest to a point."""
        plan = {}
        for (symbol, span), value in zip(self.lead.box.items(), x.clip(*self.box), strict=True):
            if span.step:
                allowed = span.integers(symbol, self.given)
                place = round((value - allowed[0]) / span.step)
                value = allowed[min(max(place, 0), len(allowed) - 1)]
            plan[symbol.name] = float(value)
        return plan

    def numbers(self, plan: Plan) -> dict[sp.Symbol, float]:
        """The follower's parameters under a plan."""
        return self.given | {x: plan[x.name] for x in self.lead.box}

    @np.errstate(all="ignore")
    def answers(self, plans: Sequence[Plan], rough: bool = False) -> list[list[Move]]:
        """For each plan the best replies, the leader's favourite first; none without an optimum."""
        searches = {}
        for i, plan in enumerate(plans):
            try:
                searches[i] = search_of(self.follow, self.numbers(plan))
            except InputError:  # this plan leaves the follower an empty range
                continue
        run_together([s.opening() if rough else s.steps() for s in searches.values()])
        found = [self._best(p, searches[i]) if i in searches else [] for i, p in enumerate(plans)]
        self.moves += [move for moves in found for move in moves if not rough]
        return found

    def _best(self, plan: Plan, search: Search) -> list[Move]:
        if not search.found:
            return []
        best, moves, equations = search.found[0], [], self.lead.program.equations
        steep = not best.settled and best.value < -1e7 * search.typical
        if steep or np.abs(best.x).max(initial=0) >= 0.999 * FAR:
            return []
        for found in search.found[:_MOST_TIES]:
            if found.value <= best.value + TIE * best.size:
                reply, rule = Reply(found.point), found.point.piece.rule.finer()
                named = found.point.piece.named(found.x)
                merit, *gaps = _leaders_view(self.lead, self.follow)(named, rule)
                miss = float(np.where(equations, np.abs(gaps), gaps).max(initial=0.0))
                if np.isfinite(merit + miss):
                    moves.append(Move(plan, reply, float(merit), miss))
        return sorted(moves, key=lambda move: (move.miss > 0, move.merit))
