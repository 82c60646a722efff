"""A model's named quantities, each with its formula and with what that comes to."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import count
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.models.own.derived import means
from symodels.models.own.naming import Names, mentioned
from symodels.models.own.treatment import Treatment
from symodels.models.own.written import WrittenPhase
from symodels.symbolic import courses, flows, printing, sealed
from symodels.symbolic.chance import Mean
from symodels.symbolic.closed import Closed, Closer
from symodels.symbolic.compact import compact
from symodels.symbolic.facts import Facts
from symodels.symbolic.folding import fold, rebuilt, replaced, standard
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Computed, Int, Switch, free, rewrite, walk
from symodels.symbolic.phase import Phase, t
from symodels.symbolic.products import exact, size

#: A closed form up to this `size` is written where it is used, and gets no name.
_SHORT = 14
_BINDERS = (sp.Integral, sp.Sum, Int, Mean)


class Player(NamedTuple):
    """Who optimises what. `multipliers` has one for the position of each of their constraints."""

    goal: sp.Symbol
    decisions: tuple[sp.Symbol, ...]
    maximize: bool
    multipliers: Mapping[int, sp.Symbol]


class Sheet:
    """What the cases of a model share.

    Attributes
    ----------
    goal : symbol
        The name of the objective. `goals` has a follower's too.
    decisions, choices : tuples of symbols
        The continuous decisions, and those with the integers.
    stated : dict of symbol to expression
        The formula of each name that is free of time, as the user wrote it. Long integrals and
        levels within a formula have been given names of their own.
    timed : dict of str to expression
        The definitions that depend on `t`.
    phases : dict of str to WrittenPhase
    rates : list of symbols
        The names that were made up for the coefficients of the ODEs.
    calls : dict of symbol to expression
        The names that stand for a level at some time, such as ``stock(0)``.
    """

    def __init__(
        self,
        names: Names,
        players: Sequence[Player],
        choices: Iterable[sp.Symbol],
        facts: Facts,
        treatment: Treatment,
        *,
        truncated: bool,
    ) -> None:
        written, self.treatment = names.written, treatment
        self.closer, self.players, self.goal = Closer(longest_sum=45), players, players[0].goal
        self.goals = [player.goal for player in players]
        self.decisions, self.choices = names.model.decisions, tuple(choices)
        #: The symbols that have one number throughout.
        self.fixed = {*self.choices, *names.model.objective.free_symbols} - treatment.uncertain
        self.outputs = [sp.Symbol(name) for name in names.model.outputs if name in written.names]
        self.taken = {*names.taken, *written.names, *written.phases, self.goal.name}
        self.typed = sp.Tuple(
            written.objective,
            *written.constraints,
            *written.names.values(),
            *(part for phase in written.phases.values() for part in phase[:4]),
        ).atoms(sp.Number)
        bodies = {name: standard(exact(body)) for name, body in written.names.items()}
        self.timed = {name: body for name, body in bodies.items() if t in body.free_symbols}
        self.stated = {sp.Symbol(n): body for n, body in bodies.items() if n not in self.timed}
        self.own = list(self.stated)
        self.stated[self.goal] = standard(exact(written.objective))
        self.constraints = [
            rebuilt(c, [standard(exact(side)) for side in c.args]) for c in written.constraints
        ]
        self.phases = {
            name: WrittenPhase(start, end, rate, known, phase.forward)
            for name, phase in written.phases.items()
            for start, end, rate, known in [(standard(exact(part)) for part in phase[:4])]
        }
        self.times = free(
            sp.Tuple(t, *(end for phase in self.phases.values() for end in phase[:2]))
        )
        self.rates: list[sp.Symbol] = []
        self.calls: dict[sp.Symbol, sp.Expr] = {}
        self._made: dict[sp.Expr, sp.Symbol] = {}
        self._levels: dict[str, sp.Expr] = {}
        for key, name in names.stocks.items():
            phase = names.model.phases[key]
            if not phase.has_formula:
                self._levels[name] = phase.at(t)
            elif truncated:
                self._levels[name] = exact(names.folded(phase.at(t), key))
            else:
                self._name_rate(name)
        for name, body in self.stated.items():
            self.stated[name] = means.by_linearity(body, self.is_random)
        self.constraints = [means.by_linearity(c, self.is_random) for c in self.constraints]
        self.facts = self._with_aliases(facts)
        self._name_integrals()

    def is_free(self, player: Player) -> bool:
        """Whether an optimum can be a stationary point, which an equality constraint rules out."""
        kinds = {self.constraints[k].rel_op for k in player.multipliers}
        return bool(player.decisions) and "==" not in kinds

    def fresh(self, stem: str) -> sp.Symbol:
        """A numbered name that nothing else has."""
        name = next(
            f"{stem}_{i}" for i in count(1) if not {f"{stem}_{i}", f"{stem}{i}"} & self.taken
        )
        self.taken.add(name)
        return sp.Symbol(name)

    def name(self, formula: sp.Expr, stem: str) -> sp.Symbol:
        """A name for a formula, which is the same each time."""
        if formula not in self._made:
            self._made[formula] = self.fresh(stem)
            self.stated[self._made[formula]] = formula
        return self._made[formula]

    def _name_rate(self, name: str) -> None:
        """Name a long constant rate of decay, which a level would repeat many times."""
        phase = self.phases[name]
        rate = -self._ode(name).coefficient
        long = size(rate) > 4 or rate.has(sp.exp)
        if long and t not in rate.free_symbols and not rate.atoms(AppliedUndef):
            rate = -rate if rate.could_extract_minus_sign() else rate
            known = self._made.get(rate, sp.Dummy())
            if (shorter := fold(phase.rate, rate, known)) != phase.rate:
                symbol = self.name(rate, "k")
                self.rates += [symbol] * (symbol not in self.rates)
                self.phases[name] = phase._replace(rate=replaced(shorter, {known: symbol}))

    def _ode(self, name: str) -> Phase:
        start, end, rate, known, forward = self.phases[name]
        side = {"start_level" if forward else "end_level": self.opened(known)}
        return Phase(self.opened(start), self.opened(end), self.opened(rate), **side)

    def is_random(self, expr: sp.Basic) -> bool:
        """Whether an expression depends on a random parameter, other than through a mean."""
        if isinstance(expr, Mean) or not self.treatment.laws:
            return False
        if expr in self.stated:
            return self.is_random(self.stated[expr])
        if isinstance(expr, AppliedUndef) and (opened := self.opened(expr)) != expr:
            return self.is_random(opened)
        return expr in self.treatment.uncertain or any(map(self.is_random, expr.args))

    def close(self, expr: sp.Expr, facts: Facts) -> Closed:
        """The closed form of an expression that has been `opened`."""

        def mean(node: sp.Basic) -> sp.Expr | None:
            is_mean = isinstance(node, Mean)
            return means.written_out(node.args[0], self.treatment.laws) if is_mean else None

        found = lower(expr)
        found = courses.over_the_level(found) if found.has(flows.Flow) else found
        closed = self.closer(rewrite(found, mean) if found.has(Mean) else found, facts)
        if found.has(Mean) and closed.expr.has(sp.erf):
            return closed._replace(
                expr=means.standardised(closed.expr, lambda z: self.name(z, "z"))
            )
        return closed

    def opened(self, expr: sp.Basic) -> sp.Basic:
        """The expression with levels, definitions in `t` and a mean's random names written in."""

        @cache
        def visit(node: sp.Basic) -> sp.Basic:
            node = rebuilt(node, [visit(arg) for arg in node.args])
            if isinstance(node, AppliedUndef) and (name := node.func.__name__) in self.timed:
                fresh = {x: sp.Dummy(real=True) for x in self.timed[name].atoms(sp.Dummy)}
                return visit(replaced(self.timed[name], {**fresh, t: node.args[0]}))
            if self._is_level(node):
                return self._at(node.func.__name__, node.args[0])
            while isinstance(node, Mean) and (
                loose := [x for x in free(node) if x in self.stated and self.is_random(x)]
            ):
                node = replaced(node, {x: visit(self.stated[x]) for x in loose})
            return node

        return visit(expr)

    def _at(self, name: str, time: sp.Expr) -> sp.Expr:
        if name not in self._levels:
            return self._ode(name).at(time)
        formula = self.opened(self._levels[name])
        fresh = {x: sp.Dummy(real=True) for x in formula.atoms(sp.Dummy)}
        return replaced(formula, {**fresh, t: time})

    def _is_level(self, node: sp.Basic) -> bool:
        return isinstance(node, AppliedUndef) and node.func.__name__ in self.phases

    def _with_aliases(self, facts: Facts) -> Facts:
        """The facts, and the formulas of the names that times and conditions are written in."""
        formulas = [*self.stated.values(), *self.timed.values()]
        formulas += [phase.rate for phase in self.phases.values()]
        tests = [
            node
            for formula in formulas
            for node in walk(formula)
            if node.is_Relational or isinstance(node, sp.Min | sp.Max | sp.Abs | sp.Tuple)
        ]
        ends = [end for phase in self.phases.values() for end in phase[:2]]
        for name in self.reached(free(sp.Tuple(*tests, *ends))):
            body = self.stated[name]
            if not body.has(*_BINDERS, AppliedUndef, sp.Piecewise):
                facts = facts.given(name - body, body - name, strict=False)
        return facts.given(*(k for k in self.rates if facts.shows(self.stated[k])))

    def reached(self, symbols: Iterable[sp.Symbol]) -> list[sp.Symbol]:
        """Some names and those that their formulas use, each after the ones that it needs."""
        found: dict[sp.Symbol, None] = {}

        def visit(name: sp.Symbol) -> None:
            if name in self.stated and name not in found:
                for other in sorted(mentioned(self.stated[name]), key=self._place):
                    visit(sp.Symbol(other))
                found[name] = None

        for symbol in sorted(symbols, key=lambda x: self._place(x.name)):
            visit(symbol)
        return list(found)

    def _place(self, name: str) -> tuple[int, str]:
        """The user's names go in the user's order."""
        symbol = sp.Symbol(name)
        return self.own.index(symbol) if symbol in self.own else len(self.own), name

    def is_leaf(self, name: sp.Symbol) -> bool:
        """Whether a name's own formula holds an integral, a sum or a level."""
        return next(self.integrals(self.stated[name]), None) is not None

    def has_leaves(self, name: sp.Symbol) -> bool:
        """Whether a name rests on an integral, a sum or a level."""
        return any(map(self.is_leaf, self.reached([name])))

    def integrals(self, expr: sp.Basic) -> Iterator[sp.Expr]:
        """The outermost integrals, sums and levels, in the order in which they are printed."""
        if isinstance(expr, _BINDERS) or self._is_level(expr):
            yield expr
        else:
            for arg in printing.ordered_terms(expr) if expr.is_Add else expr.args:
                yield from self.integrals(arg)

    def _name_integrals(self) -> None:
        names: dict[sp.Basic, sp.Basic] = {}
        for name, body in self.stated.items():
            if name not in self.goals and list(self.integrals(body)) == [body.as_coeff_Mul()[1]]:
                number, leaf = body.as_coeff_Mul()
                names.setdefault(leaf, name / number)

        def shortened(body: sp.Basic, owner: sp.Symbol | None = None) -> sp.Basic:
            rule = {}
            for leaf in self.integrals(body):
                if leaf not in names and not self._is_short(leaf):
                    names[leaf] = self._name_leaf(leaf)
                if leaf in names and owner not in free(names[leaf]):
                    rule[leaf] = names[leaf]
            return outside(body, rule)

        for name, phase in self.phases.items():
            self.phases[name] = phase._replace(known=shortened(phase.known))
        for name in [*self.own, self.goal]:
            self.stated[name] = shortened(self.stated[name], name)
        self.constraints = [shortened(c) for c in self.constraints]

    def _name_leaf(self, leaf: sp.Expr) -> sp.Symbol:
        if not self._is_level(leaf):
            return self.name(
                leaf, "S" if isinstance(leaf, sp.Sum) else "M" if isinstance(leaf, Mean) else "J"
            )
        symbol = sp.Symbol(printing.text(leaf))
        self.stated[symbol] = self.calls[symbol] = leaf
        return symbol

    def _is_short(self, leaf: sp.Expr) -> bool:
        if (opened := self.opened(leaf)).has(
            sp.exp, sp.Min, sp.Max, sp.Piecewise, sealed.Piecewise
        ):
            return False
        found = self.close(opened, self.facts).expr
        return size(compact(found)) <= _SHORT + 4 and not found.has(
            Int, Switch, Computed, sp.Function
        )


def outside(expr: sp.Basic, rule: Mapping[sp.Basic, sp.Basic]) -> sp.Basic:
    """A replacement that does not look into integrals and sums."""
    if expr in rule or isinstance(expr, _BINDERS):
        return rule.get(expr, expr)
    return rebuilt(expr, [outside(arg, rule) for arg in expr.args])
