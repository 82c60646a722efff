"""The lines that state a model: its names, ODEs and levels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from symodels.models.own.derived.cases import Regime
from symodels.models.own.derived.typeset import Verbatim
from symodels.symbolic.chance import Mean
from symodels.symbolic.compact import compact, shortest
from symodels.symbolic.document import Line, Section
from symodels.symbolic.flows import (
    KNOWN,
    SINCE,
    Level,
    Path,
    sensitivity_equations,
    state,
    variables,
)
from symodels.symbolic.folding import replaced
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Computed, Int, Switch, free, substitute, walk
from symodels.symbolic.phase import level, t
from symodels.symbolic.printing import Equalities, Listing, Ranked, latex, text
from symodels.symbolic.products import exact, size


def value_line(regime: Regime, name: sp.Symbol) -> Line:
    """A name, its formula as written, and its closed form if that says more."""
    sheet = regime.sheet
    stated, value = regime.stated(sheet.stated[name]), regime.value(name)
    if stated == value or not (
        stated.has(sp.Integral, sp.Sum, Mean) or sheet.opened(stated) != stated
    ):
        return Line(Equalities(name, verbatim(stated) if _is_same(stated, value) else value))
    if isinstance(value, Computed):
        return Line(Equalities(name, stated) if name not in sheet.calls else None)
    if name in sheet.calls:
        return Line(Equalities(name, value))
    if value.has(Path) and name not in sheet.goals:
        return Line(Equalities(name, verbatim(stated)))
    unchanged = sheet.opened(stated) == stated and not lower(stated).has(Mean, Switch)
    if value.has(Int) and unchanged and size(value) >= size(stated) - 4:
        return Line(Equalities(name, verbatim(stated)))
    if name == sheet.goal and size(value) < 40 and free(value).isdisjoint(sheet.stated):
        value = min(value, shortest(value), key=size)
    return Line(Equalities(name, verbatim(stated), value))


def _is_same(stated: sp.Expr, value: sp.Expr) -> bool:
    return value == lower(stated) or not lower(stated).has(Switch, Int)


def verbatim(stated: sp.Basic) -> sp.Basic:
    """A formula that is kept as it was written, unless it is long enough to need abbreviations."""
    return Verbatim(stated) if size(stated) < 70 else stated


def ode_lines(regime: Regime) -> list[Line]:
    lines = []
    for name, (start, end, rate, known, forward) in regime.sheet.phases.items():
        stock = sp.Function(name)
        rate = replaced(regime.stated(rate), {level: stock(t)})
        boundary = Equalities(stock(start if forward else end), regime.stated(known))
        lines.append(
            Line(
                Listing(Equalities(sp.Derivative(stock(t), t), Verbatim(rate)), boundary),
                (start, t, end),
            )
        )
    return lines


def level_lines(regime: Regime, rule: Mapping[sp.Symbol, sp.Expr] | None = None) -> list[Line]:
    lines = []
    for name in regime.sheet.phases:
        for lo, hi, facts in regime.stretches(name):
            call = sp.Function(name)(t)
            found = regime.limit(call, rule, facts) if rule else compact(regime.closed(call, facts))
            if isinstance(found, Level):
                lines.append(Line(_implicit(regime, found, call), (lo, t, hi)))
            elif not isinstance(found, Computed):
                lines.append(Line(Equalities(call, found), (lo, t, hi)))
    return lines


def _implicit(regime: Regime, stock: Level, call: sp.Expr) -> Equalities:
    """The time that passes between the known level and another, which fixes the latter."""
    rate, known = substitute(stock.rate, stock.values), stock.values[KNOWN]
    rate, passed, x = exact(rate), t - stock.values[SINCE], sp.Dummy(real=True)
    if rate.could_extract_minus_sign():
        rate, passed = -rate, -passed
    integrand = regime.closed(1 / substitute(rate, {level: x}), regime.facts.given(x))
    return Equalities(Int(integrand, x, known, call), passed)


def sensitivities(lines: Sequence[Line]) -> Iterator[Section]:
    """The ODEs of the derivatives of levels that are integrated in time, as far as they occur."""
    wanted: dict[sp.Basic, dict[tuple[int, ...], None]] = {}
    for node in walk(sp.Tuple(*(line.relation for line in lines if line.relation is not None))):
        if isinstance(node, Path) and node.args[1]:
            wanted.setdefault(node.equations, {})[tuple(map(int, node.args[1]))] = None
    found = []
    for system, orders in wanted.items():
        by = variables(system)
        changes = sensitivity_equations(exact(system.formulas[0]), by, orders)
        shown = {state(which): Path(system, sp.Tuple(*which), t, *by) for which in changes}
        for which, change in list(changes.items())[1:]:
            node = shown[state(which)]
            slope = Ranked(f"d{text(node)}/dt", rf"\frac{{d}}{{dt}} {latex(node)}")
            found.append(Line(Equalities(slope, Verbatim(substitute(compact(change), shown)))))
    note = (
        "A level is a function of time, of its known value I_0 at the time t_0, and of the "
        "parameters of its rate. Its derivatives follow these ODEs. At t_0, that in I_0 is 1, "
        "that in t_0 is minus the rate, and that in a parameter is 0."
    )
    yield Section("Sensitivity equations", found, note)
