"""Choose the case of a derivation, and give it the paper's symbols and a problem's numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from symodels.errors import InputError, excerpt, suggestion
from symodels.models.vmi.derivation import (
    MAX_CLOSED_DAYS,
    SYMBOLS,
    USUAL_CLOSED_DAYS,
    ClosedForms,
    Recursion,
    WeekDerivation,
    skeleton,
)
from symodels.models.vmi.formulation import density, t

CASES = ("equal", "distinct", "recursion")


def derive(
    case: str | int | None, days: int, distribution: str | None, values: Mapping[str, Any]
) -> WeekDerivation:
    """The derivation, with the `values` that are known. The general model has no distribution."""
    word = None if case is None else str(case).strip().lower()
    if word not in (None, *CASES):
        raise InputError(f"{excerpt(case)} is no case of vmi. {suggestion(str(word), CASES)}")
    means = values.get("mean_demand") or [None] * days
    known = {symbol: values[name] for name, symbol in SYMBOLS.items() if name in values}
    limit = MAX_CLOSED_DAYS if word else USUAL_CLOSED_DAYS
    closes = distribution in (None, "exponential") and days <= limit
    if word == "recursion" or not (word or closes):
        return _recursion(distribution, means, values.get("sd_demand"), known)
    if not closes:
        raise InputError(
            f"the case {word} needs exponential demand and at most {MAX_CLOSED_DAYS} days. "
            "Derive without a case."
        )
    forms = _closed_forms(word, means, known)
    if word is None and distribution is None and days > 1:
        return replace(forms, companion=_closed_forms("equal", means, known))
    return forms


def _closed_forms(case: str | None, means: Sequence[Any], known: dict[Any, float]) -> ClosedForms:
    """By default, the days with the same mean share a rate."""
    kinds = [p if mean is None else means.index(mean) for p, mean in enumerate(means)]
    selling = {kind for kind in kinds if means[kind] != 0}
    equal = case == "equal" or (case is None and len(selling) == 1)
    names = ["a" if equal else f"a_{p if case else kind}" for p, kind in enumerate(kinds)]
    rates = [sp.Symbol(name, positive=True) for name in names]
    days = [p for p, mean in enumerate(means) if mean != 0]
    # A case that the numbers do not fit is left in symbols.
    if None not in means and len({rates[p] for p in days}) == len(selling):
        known = known | {rates[p]: 1 / means[p] for p in days}
    return ClosedForms(
        skeleton(len(means)),
        title=f"vmi, {case} rates" if case else "vmi",
        definitions={sp.Function(f"f_{p}")(t): density(rates[p]) for p in days},
        symbols=SYMBOLS,
        values=known,
        rates=tuple(rate if p in days else None for p, rate in enumerate(rates)),
    )


def _recursion(
    distribution: str | None, means: Sequence[Any], sd: Any, known: dict[Any, float]
) -> Recursion:
    definitions, values = {}, dict(known)
    for p, mean in enumerate(means):
        if mean == 0 or distribution is None:
            continue
        mu, sigma = sp.symbols(f"mu_{p} sigma_{p}", positive=True)
        definitions[sp.Function(f"f_{p}")(t)] = f = _density(distribution, mu, sigma)
        numbers = {mu: mean, sigma: sd[p] if isinstance(sd, tuple) else sd}
        values |= {x: number for x, number in numbers.items() if number is not None and f.has(x)}
    return Recursion(
        skeleton(len(means)),
        title=f"vmi, {distribution or 'any'} demand",
        definitions=definitions,
        symbols=SYMBOLS,
        values=values,
        distribution=distribution or "",
        closed=frozenset(p for p, mean in enumerate(means) if mean == 0),
    )


def _density(distribution: str, mu: sp.Symbol, sigma: sp.Symbol) -> sp.Expr:
    if distribution == "gamma":
        shape, rate = mu**2 / sigma**2, mu / sigma**2
        return rate**shape * t ** (shape - 1) * sp.exp(-rate * t) / sp.gamma(shape)
    if distribution == "normal":
        return sp.exp(-((t - mu) ** 2) / (2 * sigma**2)) / (sigma * sp.sqrt(2 * sp.pi))
    return mu**t * sp.exp(-mu) / sp.factorial(t) if distribution == "poisson" else density(1 / mu)
