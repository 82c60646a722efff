"""A leader's best plan, when a follower answers each plan with its own global optimum.

Near one plan the reply is a smooth root of the follower's optimality conditions, so the leader's
problem there is an ordinary one: a `ReplyBranch`. The follower's whole box is searched again
wherever a descent ends. If that finds a better reply, the branch gains the constraint that it must
stay ahead.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symodels.models.own.branches import Reply, ReplyBranch
from symodels.models.own.judging import Judge
from symodels.models.own.replies import TIE, Move, Plan, Players, search_of
from symodels.models.own.result import ModelResult
from symodels.models.own.scatter import valleys
from symodels.numeric.local import descend
from symodels.numeric.point import Point
from symodels.numeric.sampling import FAR, cover

_MOST_DESCENTS, _MOST_RIVALS = 60, 2


class BranchOptimum(NamedTuple):
    """A local optimum of a branch. The `replies` that it started from have its own first."""

    result: ModelResult
    branch: ReplyBranch
    replies: Sequence[Reply]
    point: Point
    plan: Plan

    @property
    def merit(self) -> float:
        return self.point.value

    def is_beaten_by(self, move: Move) -> bool:
        return move.miss <= 0 and move.merit < self.merit - 1e-7 * self.point.size


class Game:
    """The search of the leader's box.

    Attributes
    ----------
    sampled : list of Move
    outcomes : list of Outcome
        Those at which the follower has no better reply.
    """

    def __init__(self, players: Players) -> None:
        self.players, self._descents = players, 0
        self.sampled: list[Move] = []
        self.outcomes: list[BranchOptimum] = []

    def run(self) -> None:
        players, box = self.players, self.players.box
        points = [
            *cover(box[0], box[1], min(24 + 24 * box.shape[1], 144)),
            *box[abs(box).max(axis=1) < FAR],
        ]
        plans = {tuple(plan.values()): plan for plan in map(players.plan_at, points)}
        self.sampled = [m for moves in players.answers([*plans.values()], True) for m in moves]
        for move in _starts(self.sampled):
            self._descend(move)
        explored = None
        while (best := self.best) is not explored and best and best.result.value is not None:
            explored = best
            whole = [x.name for x, span in players.lead.box.items() if span.step]
            for move in (m for moves in players.answers([*self._beside(best)]) for m in moves):
                other = move.reply.key != best.replies[0].key or len(best.replies) > 1
                if (
                    other
                    or best.is_beaten_by(move)
                    or any(move.plan[n] != best.plan[n] for n in whole)
                ):
                    self._descend(move)

    @property
    def best(self) -> BranchOptimum | None:
        """The best outcome. One that fails its checks must be clearly ahead to count."""
        best = None
        for outcome in sorted(self.outcomes, key=lambda o: o.result.status == "inaccurate"):
            margin = 1e-6 if outcome.result.status == "inaccurate" else 1e-11
            if best is None or outcome.merit < best.merit - margin * best.point.size:
                best = outcome
        return best

    def _beside(self, outcome: BranchOptimum) -> Iterator[Plan]:
        x, widths = np.array([*outcome.plan.values()]), np.ptp(self.players.box, axis=0)
        for i, span in enumerate(self.players.lead.box.values()):
            step = span.step or 1e-4 * max(abs(x[i]), 1e-2 * min(widths[i], 1))
            for sign in (-1, 1):
                plan = self.players.plan_at(x + sign * step * (np.arange(len(x)) == i))
                if plan != outcome.plan:
                    yield plan

    def whole_bounds(self, best: BranchOptimum) -> Iterator[str]:
        """A sentence for each integer of the leader that would do better beyond its range."""
        for x, span in self.players.lead.box.items():
            n = best.plan[x.name]
            for step in (-span.step, span.step) if span.step else ():
                allowed = span.integers(x, self.players.given)
                if len(allowed) == 1 or int(n) + step in allowed or (step < 0 and n in (0, 1)):
                    continue
                beyond = self._local({**best.plan, x.name: n + step}, best.replies)
                if beyond and beyond.merit < best.merit - 1e-9 * best.point.size:
                    yield f"{x} is at its bound {n:g}, and the leader does better beyond."

    def _descend(self, move: Move) -> None:
        """Follow a reply's branch down, as far as that reply stays the follower's best."""
        replies, plan, beyond = [move.reply], move.plan, list[Move]()
        while len(replies) <= 1 + _MOST_RIVALS and self._descents < _MOST_DESCENTS:
            self._descents += 1
            if (found := self._local(plan, replies)) is None:
                break
            [truth] = self.players.answers([found.plan])
            if (
                found.branch.is_best(found.point, truth[0].reply)
                if truth
                else self._runs_off(found)
            ):
                self.outcomes.append(found)
                beyond += filter(found.is_beaten_by, truth)
                break
            plan, replies[0], after = self._overtaken(plan, replies[0], found.plan, truth)
            if not after:
                break
            replies.append(after[0].reply)
            beyond.append(after[0])
        for other in filter(self._is_new, beyond):
            self._descend(other)

    def _runs_off(self, found: BranchOptimum) -> bool:
        """Whether a descent left for infinity, with a reply that is still the best far out."""
        x = np.array([*found.plan.values()]).clip(-1e9, 1e9)
        [far] = self.players.answers([self.players.plan_at(x)], rough=True)
        same = any(move.reply.key == found.replies[0].key for move in far)
        return found.result.status == "unbounded" and same

    def _is_new(self, move: Move) -> bool:
        """Whether a move is near the best in merit, and no descent like its own ended beside it."""
        best, place = self.best, [*move.plan.values()]
        if best and move.merit > best.merit + 0.05 * best.point.size:
            return False
        return not any(
            outcome.replies[0].key == move.reply.key
            and np.allclose([*outcome.plan.values()], place, rtol=0.02)
            and not outcome.is_beaten_by(move)
            for outcome in self.outcomes
        )

    def _overtaken(
        self, good: Plan, reply: Reply, bad: Plan, after: list[Move]
    ) -> tuple[Plan, Reply, list[Move]]:
        """The last plan on the way to `bad` that has this reply, and the replies just beyond."""
        for _ in range(7):
            middle = {name: (good[name] + bad[name]) / 2 for name in good}
            [truth] = self.players.answers([middle])
            piece = reply.point.piece
            lo, hi = (
                (truth[0].reply.point.piece.lo, truth[0].reply.point.piece.hi)
                if truth
                else (piece.lo, piece.hi)
            )
            piece = replace(piece, values={**piece.values, **middle}, lo=lo, hi=hi)
            kept = descend(piece, reply.point.x.clip(lo, hi))
            ahead = truth and kept.value <= truth[0].reply.value + TIE * kept.size
            if ahead and kept.feasibility < 1e-9 and Reply(kept).key == reply.key:
                good, reply = middle, Reply(kept)
            else:
                bad, after = middle, truth
        return good, reply, after

    def _local(self, plan: Plan, replies: Sequence[Reply]) -> BranchOptimum | None:
        """Descend within the branch of the first reply, keeping it ahead of the others."""
        branch = ReplyBranch.of(self.players.lead, self.players.follow, replies)
        start = branch.start(plan, replies)
        pinned = {pin: start[x.name] for x, pin in branch.pins.items()}
        search = search_of(branch.compiled, self.players.given | pinned)
        whole, x = (
            [[start[n] for n in names]] for names in (search.integers, search.program.names)
        )
        search.run((np.array(whole, float), np.array(x, float)))
        if not search.found:
            return None
        judge = Judge(branch.compiled, search)
        point = judge.best().point
        named = point.piece.named(point.x)
        plan = {name: float(named[name]) for name in plan}
        return BranchOptimum(judge.result(), branch, [*replies], point, plan)


def _starts(moves: list[Move]) -> list[Move]:
    """The valleys of the samples, and the best sample of each kind of reply."""
    moves = sorted(moves, key=lambda move: (move.miss, move.merit))
    if not moves:
        return []
    chosen = valleys(np.array([[*move.plan.values()] for move in moves]), 6)
    kinds = {move.reply.key: i for i, move in reversed(list(enumerate(moves)))}
    # The leader's constraints may cut off a valley that no allowed sample is near.
    tempting = min(range(len(moves)), key=lambda i: moves[i].merit)
    return [moves[i] for i in sorted({*chosen, *sorted(kinds.values())[:6], tempting})]
