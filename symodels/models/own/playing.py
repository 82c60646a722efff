"""From a game that has been searched to its result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from symodels.errors import InputError
from symodels.models.own import solving
from symodels.models.own.branches import Reply, ReplyBranch
from symodels.models.own.game import BranchOptimum, Game
from symodels.models.own.replies import Players
from symodels.models.own.result import BySymbol, ModelResult, Optimum
from symodels.models.own.statement import Statement
from symodels.numeric.implicit import total_slopes
from symodels.numeric.point import Point
from symodels.symbolic.lowering import lower

TIE_BREAK = "Among replies that are equally good for it, the follower takes the leader's favourite."


@np.errstate(all="ignore")
def play(
    model: Statement, given: Mapping[sp.Symbol, Any], digits: int | None, truncate: int | None
) -> tuple[ModelResult, ReplyBranch | None]:
    """The result, and the branch in whose decisions its `point` lies."""
    game = Game(players := Players(model, given, truncate, bool(digits)))
    game.run()
    best = game.best
    if best is None:
        return _nothing_found(game), None
    result, point = best.result, best.result.point
    if result.value is None or point is None:
        return replace(result, local_optima=[]), None
    reply = solving.solve(players.follow, players.numbers(best.plan))
    pinned = {pin: result.decisions[x] for x, pin in best.branch.pins.items()}
    result = replace(result, parameters=BySymbol(players.given | pinned))
    outputs = best.branch.compiled.declaration.outputs
    result = replace(result, outputs={name: result.evaluate(e) for name, e in outputs.items()})
    if digits and result.status != "inaccurate":
        result = solving.refined(best.branch.compiled, result, {**given, **pinned}, digits)
    for x, span in players.follow.box.items():  # rounding may have left it just outside
        lo, hi = span.ends(x, players.numbers(best.plan))
        result.decisions[x] = min(max(result.decisions[x], lo), hi)
    *reported, (_, theirs) = result.outputs.items()
    multipliers = dict.fromkeys(players.lead.labels, 0.0)
    for label, weight in zip(players.lead.labels, point.multipliers.tolist(), strict=False):
        multipliers[label] += weight
    others = _others(model, game, best)
    balances = (
        players.lead.stock_balance(result.named(), point.piece.rule, 4),
        reply.checks.stock_balance,
    )
    result = replace(
        result,
        decisions=BySymbol({x: result.decisions[x] for x in model.choices}),
        outputs=dict(reported),
        multipliers=multipliers,
        regime=" and ".join(filter(None, [result.regime, reply.regime])) or None,
        regimes=[],
        local_optima=others,
        checks=replace(
            result.checks, stock_balance=max(filter(None, balances), default=balances[1])
        ),
        warnings=[
            *(w for w in result.warnings if "local_optima" not in w),
            *_remarks(game, best, reply, others),
        ],
        details={
            "follower_value": theirs,
            "reply_slopes": _reply_slopes(game, best.branch, point),
            "tie_break": TIE_BREAK,
        },
    )
    return _judged(result, game, best, reply), best.branch


def _nothing_found(game: Game) -> ModelResult:
    if not game.sampled:
        middle = game.players.plan_at(
            np.clip(1.0, *game.players.box)
            if np.ptp(game.players.box) > 1e9
            else game.players.box.mean(axis=0)
        )
        reply = solving.solve(game.players.follow, game.players.numbers(middle))
        if reply.value is not None:
            raise InputError("the leader's objective is undefined at every reply that was tried.")
        message = f"The follower has no best reply to any plan that was tried. {reply.message}"
        return ModelResult(reply.status, message=message)
    if all(move.miss > 0 for move in game.sampled):
        message = (
            "No plan was found at which the leader's constraints hold for the follower's reply."
        )
        return ModelResult("infeasible", message=message)
    message = "No optimum was found, since the follower's reply has no slope near the best plans."
    return ModelResult("inaccurate", message=message, warnings=[message])


def _judged(
    result: ModelResult, game: Game, best: BranchOptimum, reply: ModelResult
) -> ModelResult:
    """The result with what the follower's own search, and the plans tried, say against it."""
    better = list(filter(best.is_beaten_by, game.players.moves))
    if better:
        place = ", ".join(
            f"{n} = {v:.6g}" for n, v in min(better, key=lambda m: m.merit).plan.items()
        )
        return result.doubted(f"The leader does better near {place}, where no optimum settled.")
    if reply.value is None or reply.status == "inaccurate":
        return result.doubted(f"The follower's reply is in doubt. {reply.message}")
    if reply.point and not best.branch.is_best(best.point, Reply(reply.point)):
        return result.doubted(f"The follower has a better reply, worth {reply.value:.7g}.")
    held = [*game.whole_bounds(best)]
    spans, known = game.players.follow.box, game.players.given
    # A bound that the leader sets is a rule of the game, and no mere end of a range.
    ends = {
        x: [e.xreplace(known) for e in (s.lo, s.hi) if e.free_symbols <= {*known}]
        for x, s in spans.items()
    }
    boxed = any(
        np.isclose(v, float(e)) for x, v in reply.decisions.items() for e in ends[x] if e != 0
    )
    if reply.status == "at_bound" and boxed and _agrees(reply, result):
        held.append(f"For the follower: {reply.message}")
    if held and result.status != "inaccurate":
        message = " ".join(filter(None, [result.message, *held]))
        warnings = [message, *(w for w in result.warnings if w != result.message)]
        return replace(result, status="at_bound", message=message, warnings=warnings)
    return result


def _agrees(reply: ModelResult, result: ModelResult) -> bool:
    pairs = [(float(value), float(result.decisions[x])) for x, value in reply.decisions.items()]
    return all(np.isclose(a, b, rtol=1e-4, atol=1e-9) for a, b in pairs)


def _remarks(
    game: Game, best: BranchOptimum, reply: ModelResult, others: list[Optimum]
) -> Iterator[str]:
    if others:
        yield f"The leader has other local optima; the best is worth {others[0].value:.7g}."
    if reply.point is None:
        return
    flat = reply.point.curvature is not None and abs(reply.point.curvature) < 1e-7
    tied = len({m.reply.place for m in game.players.answers([best.plan])[0]}) > 1
    if flat or tied or not _agrees(reply, best.result):
        yield (
            "The follower has several equally good replies to this plan, and is taken to choose "
            "the leader's favourite. With another of them the leader may do far worse."
        )


def _others(model: Statement, game: Game, best: BranchOptimum) -> list[Optimum]:
    """The ends of other descents, where no boundary between kinds of reply stopped them."""
    found: list[BranchOptimum] = [best]
    for outcome in sorted(game.outcomes, key=lambda o: o.merit):
        point, stated = outcome.result.point, len(game.players.lead.program.equations)
        if point is None or outcome.result.status == "inaccurate":
            continue
        rows = slice(stated, len(point.piece.program.equations))
        stopped = (point.active[rows] & ~point.piece.equations[rows]).any()
        flat = point.curvature is not None and point.curvature < 1e-7
        if not (stopped or flat) and all(
            abs(outcome.merit - o.merit) > 1e-8 * point.size for o in found
        ):
            found.append(outcome)
    return [
        Optimum(o.result.value, BySymbol({x: o.result.decisions[x] for x in model.choices}), None)
        for o in found[1:]
    ]


def _reply_slopes(game: Game, branch: ReplyBranch, point: Point) -> dict[str, dict[str, float]]:
    """How fast each of the follower's decisions moves with each of the leader's."""
    equations, unknowns = branch.own[:2]
    y, values = game.players.follow.declaration.decisions, point.piece.named(point.x)
    found = {
        x.name: total_slopes(equations, unknowns, y, {x.name: 1.0}, values, point.piece.rule)
        for x in game.players.lead.declaration.decisions
        if y
    }
    return {s.name: {x: float(row[i]) + 0.0 for x, row in found.items()} for i, s in enumerate(y)}


@np.errstate(all="ignore")
def slopes(
    model: Statement, branch: ReplyBranch, point: Point, speeds: Mapping[str, float]
) -> list[float]:
    """How fast the value, the decisions, the outputs and the follower's value change."""
    compiled = branch.compiled
    outputs = map(lower, compiled.declaration.outputs.values())
    figures = compiled.program.flagged([compiled.declaration.value, *model.choices, *outputs])
    equations, unknowns, values = compiled.conditions(point)
    return list(total_slopes(equations, unknowns, figures, speeds, values, point.piece.rule))
