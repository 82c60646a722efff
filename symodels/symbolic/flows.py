"""Levels under a rate that is neither linear nor Bernoulli's.

If the rate is free of `t`, the time that a change of level takes is an integral over the level,
and all derivatives follow from that. Otherwise they follow from the sensitivity equations.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache, lru_cache

import sympy as sp

from symodels.errors import InputError
from symodels.symbolic.calculus import diff
from symodels.symbolic.computed import Equations, Implied
from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import (
    Computed,
    Node,
    Switch,
    free,
    guards,
    on_side,
    rewrite,
    root,
    slope,
    substitute,
    walk,
)
from symodels.symbolic.printing import Label, latex, name_latex
from symodels.symbolic.rates import brief, level, t

#: A level is `KNOWN` at the time `SINCE`. No name of a user's symbol ends in a space.
SINCE, KNOWN = sp.Symbol("t_0 ", real=True), sp.Symbol("I_0 ", real=True)
TOTAL = -1


class Flow(Implied):
    """A level: the numbers are its time, `SINCE`, `KNOWN` and the rate's parameters.

    `which` lists the positions in `variables` of those that it is differentiated in. After
    `TOTAL`, it is not the level but the integral since `SINCE` of the equations' second formula.
    """

    def __new__(cls, system: Equations, which: sp.Tuple, *numbers: sp.Expr) -> sp.Expr:
        if tuple(which) in ((), (TOTAL,)) and numbers[0] == numbers[1]:
            return sp.S.Zero if which else numbers[2]
        return super().__new__(cls, system, which, *numbers)

    @property
    def rate(self) -> sp.Expr:
        return self.equations.formulas[0]

    @property
    def values(self) -> dict[sp.Symbol, sp.Expr]:
        """The argument for `t` and for each of the `variables`."""
        return dict(zip((t, *variables(self.equations)), self.args[2:], strict=True))

    @property
    def powers(self) -> list[sp.Expr]:
        """Exponents that make it singular where it is 0, unless they are whole numbers."""
        found = (p.exp for p in walk(self.rate) if p.is_Pow and free(p.base) & {level, t})
        return [substitute(p, self.values) for p in found if not p.is_Integer]

    def reversed(self, target: sp.Expr) -> sp.Expr:
        """The known level that would have led to `target` instead."""
        system, which, time, since, _, *rest = self.args
        return self.func(system, which, since, time, target, *rest)

    def _shown(self) -> sp.Expr:
        name = self.equations.name + "_total" * (TOTAL in self.args[1])
        call = sp.Function(name)(self.args[2])
        by = [variables(self.equations)[i] for i in self.args[1] if i != TOTAL]
        if not by:
            return call
        order, names = str(len(by)) * (len(by) > 1), [x.name.strip() for x in by]
        bottom = r" \, ".join(rf"\partial {name_latex(name)}" for name in names)
        return Label(
            f"(d{order}{call}/{' '.join(f'd{name}' for name in names)})",
            rf"\frac{{\partial{'^' * bool(order)}{order} {latex(call)}}}{{{bottom}}}",
        )


def variables(system: Equations) -> tuple[sp.Symbol, ...]:
    """What a level depends on besides its time."""
    return (SINCE, KNOWN, *system.others)


def duration(rate: sp.Expr, first: sp.Expr, last: sp.Expr) -> sp.Expr:
    """How long a rate that is free of `t` takes from one level to another."""
    x = sp.Dummy(real=True)
    return lower(unevaluated(1 / substitute(rate, {level: x}), x, first, last))


class Level(Flow):
    """The level whose `duration` from the known one is the time that has passed."""

    method = "level"

    def fdiff(self, position: int) -> sp.Expr:
        x = (t, *variables(self.equations))[position - 3]
        passed = diff(t - SINCE - duration(self.rate, KNOWN, level), x)
        return substitute(self.rate * passed, {**self.values, level: self})


class Path(Flow):
    """The level or one of its derivatives, found by integrating their ODEs together."""

    method = "path"

    def fdiff(self, position: int) -> sp.Expr:
        system, which, *numbers = self.args
        if position > 3:
            return Path(system, sp.Tuple(*sorted((*which, position - 4))), *numbers)
        own = (t, *variables(system))
        total = TOTAL in which
        change = substitute(system.formulas[total], {level: Path(system, sp.Tuple(), *own)})
        for i in which[total:]:
            change = diff(change, own[i + 1])
        return substitute(change, self.values)


class Course(Computed):
    """``Course(change, u)``: the slope in `u` of a level's change since its known time.

    A phase states its level as the integral of this, whose variable leads back to the phase.
    """

    def between(self, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
        return substitute(self.args[0], {x: hi})

    def _shown(self) -> sp.Expr:
        name = next(n.equations.name for n in walk(self) if isinstance(n, Flow))
        return sp.Function(f"{name}'")(self.args[1])

    _sympystr, _latex = Implied._sympystr, Implied._latex  # noqa: SLF001


def emptied(rate: sp.Expr) -> sp.Expr:
    """The rate with each root of the level taken as 0 once the stock has run out."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        rough = node.is_Pow and node.base == level and not node.exp.is_Integer
        return Switch(-level, node, 0) if rough else None

    return rate if -level in guards(rate, level) else rewrite(rate, rule)


def flow(
    name: str, rate: sp.Expr, time: sp.Expr, since: sp.Expr, known: sp.Expr, forward: bool
) -> sp.Expr:
    """The level at a time after `since`, or before it unless `forward`."""
    working, hidden = _prepared(rate)
    working = working if known == 0 else emptied(working)
    found = _pieces(name, working, t, SINCE, KNOWN, 1 if forward else -1)
    return found.xreplace({**hidden, t: time, SINCE: since, KNOWN: known})


@lru_cache(256)
def _prepared(rate: sp.Expr) -> tuple[sp.Expr, Mapping[sp.Symbol, sp.Expr]]:
    """The rate in the working form, and the constants in it that must stay visible outside."""
    names: dict[sp.Expr, sp.Symbol] = {}

    def visit(node: sp.Basic) -> None:
        random = type(node).__module__.startswith("sympy.stats")
        opaque = random or isinstance(node, sp.Integral | sp.Sum | Node)
        if opaque and node.free_symbols <= rate.free_symbols - {t, level}:
            names.setdefault(node, sp.Symbol(f"k_{len(names) + 1} ", real=True))
            return
        for arg in node.args:
            visit(arg)

    visit(rate)
    return lower(rate.xreplace(names)), {symbol: node for node, symbol in names.items()}


def _pieces(
    name: str, rate: sp.Expr, time: sp.Expr, since: sp.Expr, known: sp.Expr, sign: int
) -> sp.Expr:
    """One flow for each stretch between the times at which the rate switches."""
    switches = [n.args[0] for n in walk(rate, into_integrals=False) if isinstance(n, Switch)]
    timed = [guard for guard in switches if t in free(guard)]
    if not timed:
        system = Equations(name, [rate], [level, t])
        if t in free(rate) and any(level in free(g) and g != -level for g in switches):
            raise InputError(
                f"the rate of {name} depends on t and switches on the level. Write one phase for "
                "each side, and give that level as the boundary value where they meet."
            )
        kind = Path if t in free(rate) else Level
        return kind(system, sp.Tuple(), time, since, known, *system.others)
    guard = timed[0]
    if level in free(guard) or (k := slope(guard, t)) is None:
        raise InputError(
            f"the rate of {name} is not linear in level, and switches where {brief(guard)} is 0, "
            "which is no plain time. Write one phase for each side."
        )
    corner, below, above = root(guard, t), on_side(rate, guard, -1), on_side(rate, guard, 1)
    first, second = Switch(sign * k, above, below), Switch(sign * k, below, above)
    met = _pieces(f"{name}_1", first, corner, since, known, sign)
    crossed = Switch(
        sign * (time - corner),
        _pieces(f"{name}_1", first, time, since, known, sign),
        _pieces(f"{name}_2", second, time, corner, met, sign),
    )
    return Switch(
        sign * (since - corner), crossed, _pieces(f"{name}_2", second, time, since, known, sign)
    )


def flows(expr: sp.Basic) -> list[Flow]:
    return [node for node in walk(expr) if isinstance(node, Flow)]


def stepwise(expr: sp.Expr) -> sp.Expr:
    """The working form with each `Level` integrated in time, which copes with an equilibrium."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        smooth = isinstance(node, Level) and set(guards(node.rate, level)) <= {-level}
        return Path(*node.args) if smooth else None

    return rewrite(expr, rule)


@cache
def state(which: tuple[int, ...]) -> sp.Symbol:
    """The symbol of the level's derivative in those `variables`."""
    return sp.Symbol(f"state {which} ", real=True) if which else level


def sensitivity_equations(
    change: sp.Expr,
    by: tuple[sp.Symbol, ...],
    wanted: Iterable[tuple[int, ...]],
    integrand: sp.Expr | None = None,
) -> dict[tuple[int, ...], sp.Expr]:
    """How fast each wanted `state` changes, and each that those need, if the level has `change`."""
    found: dict[tuple[int, ...], sp.Expr] = {(): change}
    if integrand is not None:
        found[TOTAL,] = integrand

    def derive(which: tuple[int, ...]) -> None:
        for i in range(len(which)):
            derive(which[:i] + which[i + 1 :])
        if which not in found:
            before, j = found[which[:-1]], which[-1]
            through = (diff(before, state(k)) * state(tuple(sorted((*k, j)))) for k in found)
            found[which] = diff(before, by[j]) + sp.Add(*through)

    for which in wanted:
        derive(which)
    return found
