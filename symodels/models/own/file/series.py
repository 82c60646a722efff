"""Whether a paper's figures come from a cut series, in any of the ways that papers cut one."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from symodels.errors import AccuracyWarning, InputError
from symodels.models.own import Model, reading, treating, treatment
from symodels.models.own.file.printed import Cause, Row
from symodels.models.own.phases import usage
from symodels.models.own.result import ModelResult
from symodels.proofs.misprints import Figures, agrees
from symodels.symbolic import series
from symodels.symbolic.chance import Mean
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import plain

_ORDERS = (1, 2, 3)
#: The cuts after integrating: what the JSON calls each, and whether it needs rates of decay.
_LATER = (("closed-form", True), ("powers", True), ("closed-form", False))

_in_closed_form = lru_cache(8)(series.in_closed_form)


class _Fit(NamedTuple):
    """A cut model's figures, with those named in `uncut` from the exact formulas at its plan."""

    figures: Figures
    uncut: Sequence[str] = ()


def truncations(rows: Sequence[Row]) -> Iterator[Cause]:
    """Each order of the integrating factors that fits; failing those, the first later cut."""

    def seen() -> bool:
        """Whether the figures need a cut at all. A slight one leaves a local optimum as it is."""
        return not all(r.matches(r.figures(r.best)) or r.as_local_optimum for r in rows)

    explained = False
    for order in _ORDERS:
        if (found := _for_all(rows, partial(_with_factors_cut, order=order))) and seen():
            words = f"the series of exp is cut at order {order} (solve with --truncate {order})"
            yield _cause({"order": order}, words, found)
            explained = True
    for order, (how, in_rates) in () if explained else product(_ORDERS, _LATER):
        found = _for_all(rows, partial(_with_later_cut, how=how, in_rates=in_rates, order=order))
        if found and seen():
            rates = reading.listed(_rates(rows[0].problem.as_model())) if in_rates else ""
            words = {
                "closed-form": f"the closed forms' exponentials{f' in {rates}' * in_rates} are cut "
                f"to series of order {order}",
                "powers": f"the powers of {rates} above {order} are dropped",
            }[how]
            yield _cause({"order": order, "of": how}, words, found)
            return


def _cause(fields: dict[str, Any], words: str, fits: Sequence[_Fit]) -> Cause:
    names = dict.fromkeys(name for fit in fits for name in fit.uncut)
    if names:
        said = reading.listed("the objective" if name == "value" else name for name in names)
        words += f", with {said} from the uncut formulas at that plan"
    return Cause({"cause": "truncation", **fields}, words, [fit.figures for fit in fits])


def _for_all(rows: Sequence[Row], explain: Callable[[Row], _Fit | None]) -> list[_Fit]:
    fits = []
    for row in rows:
        if (fit := explain(row)) is None:
            return []
        fits.append(fit)
    return fits


def _fitting(row: Row, result: ModelResult) -> _Fit | None:
    """Papers often put the cut model's plan into the exact formulas, so that is tried too."""
    if (figures := row.figures(result)) is None:
        return None
    wrong = [x for x, text in row.printed.items() if not agrees({x: text}, figures)]
    if wrong and row.plan.keys().isdisjoint(wrong):
        exact = row.at(result.decisions)
        figures = {**figures, **{name: exact[name] for name in wrong}}
    return _Fit(figures, wrong) if row.matches(figures) else None


def _with_factors_cut(row: Row, order: int) -> _Fit | None:
    result = row.attempt({}, order)
    if fit := _fitting(row, result):
        return fit
    # A cut series often runs away far from the optimum, where no paper looks.
    figures, _ = row.among_optima(result) or (row.nearby(order), None)
    return _Fit(figures) if figures else None


def _with_later_cut(row: Row, how: str, in_rates: bool, order: int) -> _Fit | None:
    """From a descent that starts at the printed plan."""
    start = {str(x): float(value) for x, value in row.best.decisions.items()} | row.plan
    if start.keys() != row.problem.paper.decisions.keys():
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the status says so
        try:
            if (cut := _cut(row.problem.as_model(), how, in_rates, order)) is None:
                return None
            values = {x: v for x, v in row.problem.parameters.items() if x in cut.symbols}
            return _fitting(row, treating.solve(cut, values, None, None, [start]))
        except InputError:  # the cut left nothing of a decision, or divided by 0
            return None


def _rates(model: Model) -> tuple[sp.Symbol, ...]:
    return series.small_rates(model.stated, model.parameters)


@lru_cache(32)
def _cut(model: Model, how: str, in_rates: bool, order: int) -> Model | None:
    """The model with a series cut after integrating, if it has such a series."""
    rates = _rates(model) if in_rates else ()
    averaged = sp.Tuple(*treatment.figures(model.stated)).has(Mean)
    if model.uncovered or averaged or (in_rates and not rates):
        return None
    if how == "powers":
        return _restated(model, series.to_power(model.stated, rates, order))
    closed = _in_closed_form(model.stated)
    cut = series.with_exp_cut(closed, rates, order)
    tried = series.with_exp_cut(closed, _rates(model), order) if _rates(model) else closed
    same = (closed if in_rates else tried).objective == cut.objective
    return None if same else _restated(model, cut)


def _restated(model: Model, cut: Declaration) -> Model:
    """The cut formulas no longer lead back to the phases, so the order of times is stated."""
    stated = model.stated
    used, known = sp.Tuple(stated.objective, *stated.constraints), model.deciding
    gaps = (plain(usage(used, p) * (p.start - p.end)) for p in stated.phases.values())
    orders = [
        sp.Le(gap, 0, evaluate=False)
        for gap in gaps
        if gap.has(*model.box) and gap.free_symbols <= known and not gap.is_nonpositive
    ]
    constraints = [c.func(*map(plain, c.args), evaluate=False) for c in cut.constraints]
    return Model(
        **{"maximize" if stated.maximize else "minimize": plain(cut.objective)},
        over={x: span.as_given(x) for x, span in model.box.items()},
        subject_to=[*constraints, *orders],
        outputs={name: plain(output) for name, output in cut.outputs.items()},
        defuzzify=model.treatment.method,
        cuts="linear" if model.treatment.linear else "exact",
    )
