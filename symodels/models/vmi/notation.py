"""Choose the case of a derivation, and give it the paper's symbols and a problem's numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt, suggestion
from symodels.models.vmi.derivation import (
    MAX_CLOSED_DAYS,
    USUAL_CLOSED_DAYS,
    ClosedForms,
    WeekDerivation,
    deliveries,
    skeleton,
)
from symodels.models.vmi.formulation import mu, sigma, t
from symodels.models.vmi.recursion import Recursion
from symodels.models.vmi.step import DayStep

CASES = ("equal", "distinct", "recursion")


def derive(
    step: DayStep,
    case: str | int | None,
    days: int,
    distribution: str | None,
    values: Mapping[str, Any],
) -> WeekDerivation:
    """The derivation, with the `values` that are known. The general model has no distribution."""
    word = None if case is None else str(case).strip().lower()
    if word not in (None, *CASES):
        raise InputError(f"{excerpt(case)} is no case of vmi. {suggestion(str(word), CASES)}")
    means = values.get("mean_demand") or [None] * days
    known = {symbol: values[name] for name, symbol in step.symbols.items() if name in values}
    limit = MAX_CLOSED_DAYS if word else USUAL_CLOSED_DAYS
    closes = distribution in (None, "exponential") and days <= limit
    singular = None not in means and _coincide(means, step.kept.xreplace(known))
    if word == "recursion" or not (word or (closes and not singular)):
        return _recursion(step, distribution, means, values.get("sd_demand"), known)
    if not closes:
        raise InputError(
            f"the case {word} needs exponential demand and at most {MAX_CLOSED_DAYS} days. "
            "Derive without a case."
        )
    forms = _closed_forms(step, word, means, known)
    if word is None and distribution is None and days > 1:
        return replace(forms, companion=_closed_forms(step, "equal", means, known))
    return forms


def _closed_forms(
    step: DayStep, case: str | None, means: Sequence[Any], known: dict[Any, float]
) -> ClosedForms:
    """By default, the days with the same mean share a rate."""
    kinds = [p if mean is None else means.index(mean) for p, mean in enumerate(means)]
    selling = {kind for kind in kinds if means[kind] != 0}
    equal = case == "equal" or (case is None and len(selling) == 1)
    names = ["a" if equal else f"a_{p if case else kind}" for p, kind in enumerate(kinds)]
    rates = [sp.Symbol(name, positive=True) for name in names]
    days = [p for p, mean in enumerate(means) if mean != 0]
    # A case that the numbers do not fit is left in symbols.
    fits = None not in means and len({rates[p] for p in days}) == len(selling)
    if fits and not _coincide(means, step.kept.xreplace(known)):
        known = known | {rates[p]: 1 / means[p] for p in days}
    return ClosedForms(
        skeleton(len(means)),
        title=f"vmi, {case} rates" if case else "vmi",
        definitions={
            sp.Function(f"f_{p}")(t): step.day.densities["exponential"].xreplace({mu: 1 / rates[p]})
            for p in days
        },
        symbols=step.symbols,
        bounds=dict.fromkeys(deliveries(len(means)), (sp.S.Zero, sp.oo)),
        values=known,
        step=step,
        distribution="exponential",
        demands=tuple((1 / a if p in days else sp.S.Zero,) * 2 for p, a in enumerate(rates)),
        rates=tuple(rate if p in days else None for p, rate in enumerate(rates)),
    )


def _coincide(means: Sequence[float], kept: sp.Expr) -> bool:
    """Whether a later day's rate, less what spoils on the way, is that of an earlier day."""
    pairs = combinations([(p, mean) for p, mean in enumerate(means) if mean], 2)
    return (kept.is_number and float(kept) != 1) and any(
        math.isclose(early * float(kept) ** (q - p), late) for (p, early), (q, late) in pairs
    )


def _recursion(
    step: DayStep, distribution: str | None, means: Sequence[Any], sd: Any, known: dict[Any, float]
) -> Recursion:
    definitions, values, demands = {}, dict(known), [(sp.S.Zero, sp.S.Zero)] * len(means)
    for p, mean in enumerate(means):
        if mean == 0 or distribution is None:
            continue
        own = dict(zip((mu, sigma), sp.symbols(f"mu_{p} sigma_{p}", positive=True), strict=True))
        definitions[sp.Function(f"f_{p}")(t)] = f = step.day.densities[distribution].xreplace(own)
        demands[p] = own[mu], own[sigma if f.has(own[sigma]) else mu]
        numbers = {own[mu]: mean, own[sigma]: sd[p] if isinstance(sd, tuple) else sd}
        values |= {x: number for x, number in numbers.items() if number is not None and f.has(x)}
    return Recursion(
        skeleton(len(means)),
        title=f"vmi, {distribution or 'any'} demand",
        definitions=definitions,
        symbols=step.symbols,
        bounds=dict.fromkeys(deliveries(len(means)), (sp.S.Zero, sp.oo)),
        values=values,
        step=step,
        demands=tuple(demands),
        distribution=distribution or "",
        closed=frozenset(p for p, mean in enumerate(means) if mean == 0),
    )
