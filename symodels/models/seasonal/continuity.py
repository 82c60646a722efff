"""The seasonal model's condition, shown to be continuity of the stock."""

from __future__ import annotations

from types import SimpleNamespace

import sympy as sp

from symodels.core.notation import Remarks
from symodels.symbolic.calculus import diff
from symodels.symbolic.cases import Case
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.document import Line, Section
from symodels.symbolic.gather import gather
from symodels.symbolic.integrals import integral
from symodels.symbolic.lowering import lower, plain
from symodels.symbolic.nodes import Int, rewrite
from symodels.symbolic.phase import t
from symodels.symbolic.printing import Label


def continuity(k: SimpleNamespace, case: Case | None) -> Remarks:
    """Sections on the stock's jump at the stop: in general, and written out for a case."""

    def sections(model: Declaration) -> list[Section]:
        stop = k.production_stop
        making, using = model.phases.values()
        before, after = (lower(phase.at(t)) for phase in (making, using))
        # The levels do not depend on the stop, so only the limits of these integrals move.
        held = lower(sp.Integral(sp.Function("I_a")(t), (t, 0, stop))) + lower(
            sp.Integral(sp.Function("I_b")(t), (t, stop, k.horizon))
        )
        jump = diff(held, stop)
        weight = (k.holding_cost + k.decay_cost * k.decay(stop, stop)) / k.horizon
        slope = Label(f"dI_I/d{stop}", rf"\frac{{d I_I}}{{d {sp.latex(stop)}}}")
        gradient = Label(f"dTC/d{stop}", rf"\frac{{d TC}}{{d {sp.latex(stop)}}}")
        lines = [
            _line(sp.Function("I_a")(t), plain(gather(before))),
            _line(sp.Function("I_b")(t), plain(gather(after))),
            _line(slope, jump),
            _line(gradient, weight * jump),
        ]
        note = (
            "I_I is the stock held over the season, I_a the level before the stop and I_b the "
            "level after it. The first-order condition is continuity of the stock at the stop, "
            "so no cost affects the run time."
        )
        found = [Section("Continuity of the stock", lines, note)]
        if case:
            written = plain(gather(rewrite(case.resolve(lower(model.outputs["jump"])), _closed)))
            heading = "Eq. (A2)" if case.label == "steady" else f"The jump in case {case.label}"
            found.append(Section(heading, [_line(slope, written), Line(None, case.order)]))
        return found

    return sections


def _closed(node: sp.Expr) -> sp.Expr | None:
    """The integral of a bare exponential in closed form, as the paper has it."""
    if isinstance(node, Int) and isinstance(node.args[0], sp.exp):
        return integral(*node.args, inner=True)
    return None


def _line(left: sp.Expr, right: sp.Expr) -> Line:
    return Line(sp.Eq(left, right, evaluate=False))
