"""The leader's problem along one kind of reply, as an ordinary declaration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symodels.models.own.compiled import Compiled, kernel
from symodels.models.own.reading import Range
from symodels.numeric.point import Point
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import substitute

#: A regime of the follower, and the rows that hold its reply in place.
Key = tuple[tuple[int, ...], tuple[int, ...]]


class Reply(NamedTuple):
    """A local optimum of the follower."""

    point: Point

    @property
    def value(self) -> float:
        return self.point.value

    @property
    def key(self) -> Key:
        sides, held = self.point.piece.sides.astype(int), np.flatnonzero(self.point.working)
        return tuple(sides.tolist()), tuple(held.tolist())

    @property
    def place(self) -> tuple[str, ...]:
        """Its numbers, rounded so that two searches for one reply agree."""
        named = self.point.piece.named(self.point.x).items()
        return tuple(
            f"{round(float(v), 7) + 0.0:.4g}" for name, v in named if not name.endswith(" ")
        )

    @np.errstate(all="ignore")
    def named(self) -> dict[str, float]:
        """Its decisions and multipliers, and the follower's other numbers."""
        point = self.point
        weights = {multiplier(k).name: point.multipliers[k] for k in self.key[1]}
        return {**point.piece.named(point.x), **weights}


def multiplier(row: int) -> sp.Symbol:
    return sp.Symbol(f"the follower's multiplier {row} ", real=True)


class Conditions(NamedTuple):
    """What makes a reply of one kind a local optimum.

    Attributes
    ----------
    equations, unknowns : lists
        The Lagrangian's gradient and the rows that hold; the decisions and the multipliers.
    limits : list of expressions
        Each is at most 0 for as long as the reply stays of this kind.
    merit : expression
        What the follower minimises.
    """

    equations: list[sp.Expr]
    unknowns: list[sp.Symbol]
    limits: list[sp.Expr]
    merit: sp.Expr


def within(follow: Compiled, key: Key, exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    """The formulas that hold in a regime of the follower."""
    sides = dict(zip(follow.program.flags, map(sp.Integer, key[0]), strict=True))
    return [substitute(sp.S(expr), sides) for expr in follow.program.flagged(exprs)]


@lru_cache(256)
def conditions(follow: Compiled, key: Key) -> Conditions:
    program, (sides, held) = follow.program, key
    y, stated = program.model.decisions, len(program.equations)
    signs = [1] * stated + [-1 if side > 0 else 1 for side in sides]
    rows = [sign * row for sign, row in zip(signs, program.rows, strict=True)]
    slopes = [[sign * e for e in row] for sign, row in zip(signs, program.slopes, strict=True)]
    for end, sign in enumerate((-1, 1)):
        rows += [sign * (x - lower(follow.box[x].signed(x)[end])) for x in y]
        slopes += [[sign * int(x == other) for other in y] for x in y]
    exact = [*program.equations, *(side == 0 for side in sides), *[False] * 2 * len(y)]
    stationary = [
        program.sign * entry + sp.Add(*(multiplier(k) * slopes[k][i] for k in held))
        for i, entry in enumerate(program.model.gradient)
    ]
    limits = [row for k, row in enumerate(rows) if k not in held and not row.has(-sp.oo, sp.oo)]
    limits += [-multiplier(k) for k in held if not exact[k]]
    return Conditions(
        within(follow, key, [*stationary, *(rows[k] for k in held)]),
        [*y, *map(multiplier, held)],
        within(follow, key, limits),
        within(follow, key, [program.sign * program.model.value])[0],
    )


def _rival(symbol: sp.Symbol, number: int) -> sp.Symbol:
    return sp.Symbol(f"{symbol.name} of reply {number} ", real=True) if number else symbol


class ReplyBranch:
    """The leader decides the reply too, subject to the conditions that make it the follower's.

    With several keys, the other replies are solved for as well, and must not be better.

    Attributes
    ----------
    compiled : Compiled
        Its last output is the follower's objective.
    pins : dict
        For each integer decision, the parameter that holds it.
    """

    def __init__(self, lead: Compiled, follow: Compiled, keys: tuple[Key, ...]) -> None:
        leader, self.own = lead.program.model, conditions(follow, keys[0])
        value, *gaps = within(follow, keys[0], [leader.value, *leader.gaps])
        kinds = (sp.Eq if exact else sp.Le for exact in lead.program.equations)
        constraints = [kind(g, 0, evaluate=False) for kind, g in zip(kinds, gaps, strict=True)]
        box, whole = dict(lead.box), [x for x, span in follow.box.items() if span.step]
        self.unknowns = []
        total, length = follow.program.model.ratio
        self._terms = within(follow, keys[0], [term / length for term in sp.Add.make_args(total)])
        for number, key in enumerate(keys):
            equations, unknowns, limits, merit = conditions(follow, key)
            self.unknowns.append([*unknowns, *whole])
            names = {x: _rival(x, number) for x in self.unknowns[-1]}
            for kind, rows in ((sp.Eq, equations), (sp.Le, limits)):
                constraints += [
                    kind(substitute(e, names), 0, evaluate=False) for e in rows if e != 0
                ]
            if number:
                behind = self.own.merit - substitute(merit, names)
                constraints.append(sp.Le(behind, 0, evaluate=False))
            box |= {names[x]: Range(-sp.oo, sp.oo, 1 if x in whole else None) for x in names}
        self.pins = {x: sp.Symbol(f"{x.name} held ") for x, span in box.items() if span.step}
        box |= {x: Range(pin, pin, 1) for x, pin in self.pins.items()}
        outputs = within(follow, keys[0], [*map(lower, lead.declaration.outputs.values())])
        outputs.append(follow.program.sign * self.own.merit)
        declaration = Declaration(
            phases={},
            objective=value,
            decisions=tuple(x for x in box if x not in self.pins),
            constraints=tuple(constraints),
            outputs=dict(zip([*lead.declaration.outputs, "follower_value"], outputs, strict=True)),
            maximize=leader.maximize,
        )
        self.compiled = Compiled(declaration, box, {}, truncated=lead.truncated)

    @staticmethod
    def of(lead: Compiled, follow: Compiled, replies: Sequence[Reply]) -> ReplyBranch:
        return _branch(lead, follow, tuple(reply.key for reply in replies))

    def start(self, plan: Mapping[str, float], replies: Sequence[Reply]) -> dict[str, float]:
        """The value of each decision at a plan and its replies."""
        found = dict(plan)
        for number, (unknowns, reply) in enumerate(zip(self.unknowns, replies, strict=True)):
            named = reply.named()
            found |= {_rival(x, number).name: float(named[x.name]) for x in unknowns}
        return found

    def is_best(self, point: Point, best: Reply) -> bool:
        """Whether the reply at a point is as good for the follower as its best one."""
        named, rule = point.piece.named(point.x), point.piece.rule.finer()
        [merit] = kernel(self.own.merit)(named, rule)
        # A follower that only just takes part earns 0, as the difference of large terms.
        terms = np.abs(kernel(*self._terms)(named, rule)).sum()
        return bool(merit <= best.value + 1e-8 * best.point.size + 1e-10 * terms)


_branch = lru_cache(128)(ReplyBranch)
