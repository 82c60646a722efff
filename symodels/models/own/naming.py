"""Find a user's names in expressions that have their formulas written in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

import sympy as sp

from symodels.models.own.written import Written, WrittenPhase
from symodels.symbolic import printing
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.facts import Facts
from symodels.symbolic.folding import fold, replaced, standard
from symodels.symbolic.gather import gather
from symodels.symbolic.lowering import lower, plain
from symodels.symbolic.nodes import free, walk
from symodels.symbolic.phase import Clock, Phase, brief, level, t
from symodels.symbolic.products import size


def in_time_order(phases: Mapping[str, Phase]) -> dict[str, Phase]:
    """The phases by their starts, and otherwise as they were given."""
    facts = Facts(tuple(p.end - p.start for p in phases.values() if p.end != p.start))

    def earlier(name: str) -> int:
        return sum(facts.shows(phases[name].start - other.start) for other in phases.values())

    return {name: phases[name] for name in sorted(phases, key=earlier)}


class Names:
    """What a user calls the parts of a model: definitions, outputs and the levels of phases.

    Parameters
    ----------
    model : Declaration
    definitions : mapping of str to expression
    written : Written, optional
        The model as it was typed. Without it, names are found by their formulas.
    """

    def __init__(
        self,
        model: Declaration,
        definitions: Mapping[str, sp.Expr],
        written: Written | None = None,
    ) -> None:
        self.model, self._given = model, written
        parts = [model.objective, *model.constraints, *model.outputs.values(), *model.decisions]
        parts += [x for phase in model.phases.values() for x in phase.free_symbols]
        #: The names of the model's own symbols.
        self.taken = {x.name for part in parts for x in part.free_symbols} | {"t", "level"}
        self._formulas = {
            name: formula
            for name, formula in {**model.outputs, **definitions}.items()
            if name not in self.taken and level not in formula.free_symbols
        }

    @cached_property
    def stocks(self) -> dict[str, str]:
        """What each phase's level is called, in time order."""
        found: dict[str, str] = {}
        for i, (key, phase) in enumerate(in_time_order(self.model.phases).items(), 1):
            name = key if phase.name else f"I_{i}"
            while name in {*self.taken, *self._formulas, *found.values()} and not self._given:
                name = f"I{name}" if name.startswith("I") else f"I_{name}"
            found[key] = name
        return found

    @cached_property
    def written(self) -> Written:
        """The model in its user's names."""
        model, given = self.model, self._given
        if given is not None and given.phases.keys() == model.phases.keys():
            typed = tuple(dict.fromkeys(given.constraints))
            if len(typed) > len(model.constraints) or any(t in c.free_symbols for c in typed):
                typed = ()
            others = tuple(map(self.folded, model.constraints[len(typed) :]))
            phases = {name: given.phases[name] for name in self.stocks}
            return Written(given.objective, typed + others, given.names, phases)
        phases = {}
        for key, name in self.stocks.items():
            phase = model.phases[key]
            parts = (phase.start, phase.end, phase.rate, phase.known_level)
            start, end, rate, known = (self.folded(part, key) for part in parts)
            phases[name] = WrittenPhase(start, end, rate, known, phase.forward)
        return Written(
            self.folded(model.objective),
            tuple(map(self.folded, model.constraints)),
            dict(self._patterns),
            phases,
        )

    @cached_property
    def _patterns(self) -> list[tuple[str, sp.Expr]]:
        """Each name's formula in the names before it. Short ones come first, as parts do."""
        found: list[tuple[str, sp.Expr]] = []
        for name, formula in sorted(self._formulas.items(), key=lambda pair: size(pair[1])):
            found.append((name, _named(self._levels(formula), found)))
        return found

    def folded(self, expr: sp.Basic, inside: str | None = None) -> sp.Basic:
        """The expression with names. The ODE of the phase that it is `inside` cannot use it."""
        patterns = self._patterns
        if inside is not None:
            circular = {self.stocks[inside]}
            for name, formula in patterns:
                circular |= {name} if circular & mentioned(formula) else set()
            patterns = [pair for pair in patterns if pair[0] not in circular]
        return _named(self._levels(expr, inside), patterns)

    def _levels(self, expr: sp.Basic, inside: str | None = None) -> sp.Basic:
        """The expression with the level of each phase as a call of its name."""
        calls: dict[sp.Expr, sp.Expr] = {}
        found = standard(expr)
        serials = {node.phase.serial for node in walk(expr) if isinstance(node, Clock)}
        newest = self.model.phases[inside].serial if inside else float("inf")
        times = [*_limits(found), *_variables(found)]
        # A later phase's level holds those that it starts from, so it is looked for first.
        for key, phase in sorted(self.model.phases.items(), key=lambda pair: -pair[1].serial):
            if phase.serial >= newest or (phase.serial not in serials and phase.inflow != 0):
                continue
            for time in dict.fromkeys([*times, phase.start, phase.end]):
                if time != phase.known_time:
                    calls[standard(phase.at(time))] = sp.Function(self.stocks[key])(time)
        for formula, call in calls.items():
            found = (
                fold(found, formula, call) if size(formula) > 4 or formula.has(sp.exp) else found
            )
        return found

    def text(self, expr: sp.Basic) -> str:
        """An expression or a relation as a message quotes it."""
        if self._given is not None and expr in self.model.constraints:
            return _quoted(self.written.constraints[self.model.constraints.index(expr)])
        named = self.folded(expr) if self._formulas or expr.has(sp.Integral) else expr
        return brief(expr) if named == expr else _quoted(named)

    def condition(self, guard: sp.Expr, side: int, strict: bool = False) -> str:
        """A side of a working form's guard, as an inequality with the decisions on its left."""
        named, moving = guard, set(self.model.decisions)
        for name, formula in self._candidates:
            if formula.free_symbols <= free(guard):
                for form in (lower(formula), gather(lower(formula))):
                    named = min(named, fold(named, form, name), key=size)
                moving |= {name} if formula.free_symbols & moving else set()
        quote = brief if named == guard and self._given is None else _quoted
        named = plain(named)
        terms = [term for term in sp.Add.make_args(named) if term.has(*moving)]
        rising = [term for term in terms if not term.could_extract_minus_sign()]
        if terms and not rising:
            named, side, rising = -named, -side, [-term for term in terms]
        left = sp.Add(*rising)
        sign = "=" if side == 0 else "<>"[side > 0] + "=" * (not strict)
        return f"{quote(left)} {sign} {quote(left - named)}"

    @cached_property
    def _candidates(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Each name, and the level at each phase's far end, with the longest formulas first."""
        pairs = [(sp.Symbol(n), f) for n, f in self._formulas.items() if t not in f.free_symbols]
        for key, phase in self.model.phases.items():
            time = phase.end if phase.forward else phase.start
            if size(lower(phase.at(time))) > 4:
                pairs.append((sp.Function(self.stocks[key])(time), phase.at(time)))
        return sorted(pairs, key=lambda pair: -size(pair[1]))


def _quoted(expr: sp.Basic, width: int = 70) -> str:
    typed = {n: sp.Float(n) for n in expr.atoms(sp.Rational) if n.q > 2 and 10**9 % n.q == 0}
    typed |= {x: t for x in _variables(expr)[:1] if t not in expr.free_symbols}
    words = printing.text(replaced(expr, typed))
    return words if len(words) <= width else words[: width - 3] + "..."


def mentioned(expr: sp.Basic) -> set[str]:
    """The names of an expression's symbols and undefined functions."""
    calls = expr.atoms(sp.core.function.AppliedUndef)
    return {x.name for x in free(expr) if not x.is_Dummy} | {call.func.__name__ for call in calls}


def _limits(expr: sp.Basic) -> Iterator[sp.Expr]:
    for node in walk(expr):
        if isinstance(node, sp.Integral):
            yield from node.limits[0][1:]


def _variables(expr: sp.Basic) -> list[sp.Symbol]:
    found = [node.limits[0][0] for node in walk(expr) if isinstance(node, sp.Integral)]
    return list(dict.fromkeys([*found, *[t] * (t in expr.free_symbols)]))


def _named(expr: sp.Basic, patterns: list[tuple[str, sp.Expr]]) -> sp.Basic:
    for name, formula in patterns:
        if t not in formula.free_symbols:
            expr = fold(expr, formula, sp.Symbol(name))
            continue
        inner = _variables(formula)[:-1]
        for time in _variables(expr):
            if time not in inner:
                expr = fold(expr, replaced(formula, {t: time}), sp.Function(name)(time))
    return expr
