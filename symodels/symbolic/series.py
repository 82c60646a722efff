"""The series that papers cut after integrating. `truncation` cuts them before."""

from __future__ import annotations

from collections.abc import Collection
from itertools import combinations

import sympy as sp

from symodels.symbolic.calculus import diff
from symodels.symbolic.closed import Closer
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.facts import Facts
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import free, rewrite, substitute
from symodels.symbolic.truncation import series

_MOST_RATES = 3


def small_rates(model: Declaration, among: Collection[sp.Symbol]) -> tuple[sp.Symbol, ...]:
    """The fewest of these symbols without which nothing decays, each a factor of its terms."""
    rates = [lower(phase.coefficient) for phase in model.phases.values()]
    present = sorted(free(sp.Tuple(*rates)) & {*among}, key=str)
    linear = [x for x in present if all(x not in free(diff(rate, x)) for rate in rates)]
    for count in range(1, _MOST_RATES + 1):
        for chosen in combinations(linear, count):
            if all(substitute(rate, dict.fromkeys(chosen, sp.S.Zero)) == 0 for rate in rates):
                return chosen
    return ()


def to_power(model: Declaration, rates: Collection[sp.Symbol], order: int) -> Declaration:
    """The declaration without the powers of the `rates` above `order`, in the working form."""
    scale = sp.Dummy(real=True)

    def cut(expr: sp.Expr) -> sp.Expr:
        term, total = substitute(expr, {x: scale * x for x in rates}), sp.S.Zero
        for n in range(order + 1):
            term = diff(term, scale) / n if n else term
            total += substitute(term, {scale: sp.S.Zero})
        return total

    return model.transformed(cut)


def in_closed_form(model: Declaration) -> Declaration:
    """The declaration with the integrals closed that papers close, in the working form."""
    close = Closer()
    return model.transformed(lambda expr: close(expr, Facts()).expr)


def with_exp_cut(closed: Declaration, rates: Collection[sp.Symbol], order: int) -> Declaration:
    """Each exponential of a phase's time as a series: those in the `rates`, or with none, all."""
    ends = sp.Tuple(*(end for p in closed.phases.values() for end in (p.start, p.end)))
    times = ends.free_symbols

    def rule(node: sp.Basic) -> sp.Expr | None:
        if not isinstance(node, sp.exp) or free(node).isdisjoint(times):
            return None
        return None if rates and free(node).isdisjoint(rates) else series(node.args[0], order)

    return closed.transformed(lambda expr: rewrite(expr, rule))
