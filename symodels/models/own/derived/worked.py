"""The calculus of one regime, line by line."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import sympy as sp

from symodels.models.own.derived import solutions
from symodels.models.own.derived.cases import Regime
from symodels.models.own.derived.chain import ChainRule, Slope
from symodels.models.own.derived.lines import level_lines, value_line
from symodels.models.own.derived.sheet import Player
from symodels.symbolic.document import Line, Section
from symodels.symbolic.nodes import free
from symodels.symbolic.printing import Equalities, Listing

CHAIN_RULE = "By the chain rule, through the names above, each as a function of the decisions."


class Worked:
    """What is derived within a regime.

    Attributes
    ----------
    levels, values : lists of Line
    sections : list of Section
        The derivatives and the conditions.
    inner : list of Line
        Those of their lines that differentiate a name other than an objective.
    slopes : dict of Slope to expression
    """

    def __init__(self, regime: Regime, *, conditions: bool = True) -> None:
        self.regime, self.sheet, self._chain = regime, regime.sheet, ChainRule(regime)
        leader, *followers = self.sheet.players
        for x in self.sheet.decisions:
            self._chain.of(leader.goal, x)
        last = self.sheet.players[-1]
        for x in last.decisions:
            for y in self.sheet.decisions:
                self._chain.of(last.goal, x, y)
        self._replies: list[Slope] = []
        found = self._game(leader, last) if followers else self._optimum(leader) * conditions
        used = [line.relation for section in found for line in section.lines]
        self.slopes = self._chain.pruned(used)
        self.levels = level_lines(regime)
        self.values = [value_line(regime, name) for name in regime.needed]
        goals = [player.goal for player in self.sheet.players]
        self.inner = self._derivatives(lambda slope: slope.name not in goals)
        first, second = (self._derivatives(lambda s, n=n: len(s.by) == n) for n in (1, 2))
        gradient = Section("Gradient", first, CHAIN_RULE * any(x in self.inner for x in first))
        if followers:
            found.insert(len(found) - 2, Section("Follower's second derivatives", second))
        self.sections = [gradient, *found, Section("Hessian", second * (not followers))]
        self.slopes |= dict.fromkeys(self._replies, sp.S.Zero)

    def _derivatives(self, chosen: Callable[..., bool]) -> list[Line]:
        names, xs = self.regime.needed, self.sheet.decisions
        found = sorted(
            filter(chosen, self.slopes),
            key=lambda s: (len(s.by), names.index(s.name), [xs.index(x) for x in s.by]),
        )
        return [Line(Equalities(slope.symbol, self.slopes[slope])) for slope in found]

    def _conditions(
        self, player: Player, along: Callable[[sp.Expr, sp.Symbol], sp.Expr]
    ) -> list[Line]:
        """The Karush-Kuhn-Tucker conditions, with derivatives taken `along` each decision."""
        constraints = [self.sheet.constraints[k] for k in player.multipliers]
        gaps = [self._chain.gaps[k] for k in player.multipliers]
        weights, sign = player.multipliers.values(), -1 if player.maximize else 1
        rows = [
            along(player.goal, x)
            + sp.Add(*(sign * w * along(gap, x) for w, gap in zip(weights, gaps, strict=True)))
            for x in player.decisions
        ]
        if rows and all(row.is_Symbol for row in rows) and not gaps:
            return [Line(Equalities(*rows, sp.S.Zero))]
        lines = [Line(Equalities(row, sp.S.Zero)) for row in rows]
        for c, weight, gap in zip(constraints, weights, gaps, strict=True):
            slack = Listing(Equalities(weight * gap, sp.S.Zero), sp.Ge(weight, 0, evaluate=False))
            lines.append(Line(Equalities(gap, sp.S.Zero) if c.rel_op == "==" else slack))
        return lines

    def _partial(self, expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
        return self._chain.tidy(self._chain.total(expr, x), self.sheet.goal)

    def _optimum(self, player: Player, whose: str = "") -> list[Section]:
        def section(words: str, pairs: Mapping[sp.Symbol, sp.Expr], note: str) -> Section:
            lines = [Line(Equalities(*pair)) for pair in pairs.items()]
            return Section((whose + words).capitalize(), lines, note)

        lines = self._conditions(player, self._partial)
        found = [Section(f"{whose}first-order conditions".capitalize(), lines)]
        if not self.sheet.is_free(player):
            return found
        together = solutions.together(self.regime, player)
        each = (
            {} if together and len(player.decisions) == 1 else solutions.each(self.regime, player)
        )
        used = free(sp.Tuple(*each.values())).difference(self.regime.needed)
        made = {name: formula for name, formula in self.sheet.stated.items() if name in used}
        roots = any(best.has(solutions.Radical) for best in each.values())
        slack = " while no constraint binds" * bool(player.multipliers)
        return [
            *found,
            section(
                "solved conditions",
                made | each,
                f"Each solves the condition in one decision for given values of the others{slack}. "
                "Its right side does not vary with that decision."
                + " If it is not real, there is no solution."
                * roots,
            ),
            section(
                "stationary point",
                together,
                f"This solves the conditions{slack}. It is a candidate only if it lies within "
                + ("the case." if self.regime.sides else "the decisions' ranges."),
            ),
        ]

    def _game(self, leader: Player, follower: Player) -> list[Section]:
        """The follower's conditions, how its reply moves, and the leader's conditions."""
        replies = {w: [Slope(y, (w,)) for y in follower.decisions] for w in leader.decisions}
        self._replies = [slope for slopes in replies.values() for slope in slopes]

        def along(expr: sp.Expr, w: sp.Symbol) -> sp.Expr:
            indirect = (self._partial(expr, s.name) * s.symbol for s in replies[w])
            return self._partial(expr, w) + sp.Add(*indirect)

        moves = [
            Line(Equalities(along(self._chain.of(follower.goal, y), w), sp.S.Zero))
            for w in leader.decisions
            for y in follower.decisions
        ]
        smooth = "while none of the follower's bounds and constraints binds"
        return [
            *self._optimum(follower, "follower's "),
            Section(
                "Slopes of the reply",
                moves,
                f"The follower's conditions hold at each of the leader's plans, so {smooth}:",
            ),
            Section(
                "Leader's first-order conditions",
                self._conditions(leader, along),
                f"The derivatives along the reply, {smooth}:",
            ),
        ]
