"""Solve a user's model, after giving it the `Treatment` that its values ask for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symodels.errors import InputError, located
from symodels.models.own import extremes, levels, playing, reading, solving
from symodels.models.own.compiled import kernel
from symodels.models.own.replies import Players
from symodels.models.own.result import BySymbol, ModelResult
from symodels.models.own.slopes import slopes as plain_slopes
from symodels.models.own.statement import Given, Statement
from symodels.models.own.treated import TreatedResult
from symodels.models.own.treatment import Treatment, figures, law_of
from symodels.models.own.uncertain import Fuzzy, Random
from symodels.numeric.runtime import Rule
from symodels.symbolic.chance import Distribution
from symodels.symbolic.nodes import Computed, depth
from symodels.symbolic.truncation import note

Numbers = Mapping[sp.Symbol, Any]

_TAILS = (
    "A mean takes in every value of its random parameters, and a normal one has negative values "
    "if its mean is within 8.5 standard deviations of 0."
)
_ROUNDS, _FURTHEST = 10, 9


class Crisp(NamedTuple):
    """A model in which each symbol has one number, those numbers, and the names it has not."""

    model: Statement
    given: dict[sp.Symbol, Any]
    unused: list[str]


def settled(model: Statement, values: Given) -> Crisp:
    """The model with a symbol for each number of a fuzzy or random value, as in ``D_low``."""
    given, unused = reading.read_values(values, model.symbols, uncertain=True)
    numbers = {x: v for x, v in given.items() if not isinstance(v, Fuzzy | Random)}
    if len(numbers) == len(given) and not model.random:
        return Crisp(model, given, unused)
    laws, fuzzy = dict[sp.Symbol, Distribution](), dict[sp.Symbol, tuple[sp.Symbol, ...]]()
    for x, value in sorted((model.random | given).items(), key=lambda pair: pair[0].name):  # type: ignore[operator]
        if isinstance(value, Random) and not value.is_numeric:
            laws[x] = _checked(x, value, numbers)
        elif isinstance(value, Fuzzy | Random) and value.is_certain:
            numbers[x] = _crisp(value)
        elif isinstance(value, Fuzzy | Random):
            parts = tuple(_part(model, f"{x.name}_{field}") for field in value.fields)
            numbers |= dict(zip(parts, value.numbers, strict=True))
            if isinstance(value, Fuzzy):
                # Where a side is upright, the cut's end must be seen not to move.
                fuzzy[x] = tuple(parts[value.numbers.index(n)] for n in value.numbers)
            else:
                laws[x] = law_of(value, parts)
    method, linear = model.treatment.method, model.treatment.linear
    treatment = Treatment(tuple(laws.items()), tuple(fuzzy.items()), method=method, linear=linear)
    return Crisp(model.under(treatment), numbers, unused)


def _crisp(value: Any) -> float:
    """The number of a value that has no spread."""
    if isinstance(value, Random):
        return float(law_of(value).mean)
    return float(value.numbers[0] if isinstance(value, Fuzzy) else value)


def _part(model: Statement, name: str) -> sp.Symbol:
    return _part(model, name + "_") if name in model.symbols else sp.Symbol(name, real=True)


def _checked(symbol: sp.Symbol, value: Random, numbers: Numbers) -> Distribution:
    """The law of a distribution with formulas in it, checked as far as their numbers are known."""
    law, known = law_of(value), {x: sp.Float(float(v)) for x, v in numbers.items()}
    with located(symbol.name):
        found = Random(value.kind, *(sp.S(arg.xreplace(known)) for arg in law.args))
    if found.is_certain:
        return Distribution("certain", (law.mean,))
    return law._replace(narrow=law_of(found).narrow)


def _lawless(result: ModelResult) -> str | None:
    """What is wrong at the optimum with a distribution that moves with the decisions."""
    numbers = {**result.parameters, **result.decisions}
    for symbol, value in result.model.random.items():
        try:
            _checked(symbol, value, numbers)
        except InputError as error:
            return f"At this plan there is no such distribution. {error} Narrow the ranges."
    return None


def _floats(given: Numbers) -> dict[sp.Symbol, float]:
    return {symbol: float(value) for symbol, value in given.items()}


def solve(
    model: Statement,
    values: Given,
    digits: int | None,
    truncate: int | None,
    starts: solving.Starts = None,
) -> ModelResult:
    """The optimum. An ordinary model may be given the only `starts` to descend from."""
    model, given, unused = settled(model, values)
    if not model.uncovered:
        model.compiled(truncate, exact=bool(digits))  # a fault of the model comes first
    reading.require_values(model.parameters, given, unused)
    if not model.uncovered:
        return _once(model, given, digits, truncate, starts)
    result = optimum(model, given, digits, truncate)
    if result.value is None:
        return result
    if fault := _lawless(result):
        return result.doubted(fault)
    result = replace(result, warnings=[*result.warnings, *_reversals(result)])
    return _with_cuts(result, given) if model.treatment.fuzzy else result


def _once(
    model: Statement,
    given: Numbers,
    digits: int | None,
    truncate: int | None,
    starts: solving.Starts = None,
) -> ModelResult:
    compiled = model.compiled(truncate, exact=bool(digits))
    if digits and any(p.compiled(truncate, exact=True).stated.has(Computed) for p in model.players):
        raise InputError(
            "a level or an extreme of this model is found numerically, so it cannot be refined "
            "to more digits. Leave digits out."
        )
    if model.follower:
        result, branch = playing.play(model, given, digits, truncate)
    else:
        result, branch = solving.solve(compiled, given, starts), None
    result = replace(
        result,
        model=model,
        truncate=truncate,
        parameters=BySymbol(_floats(given)),
        warnings=[*result.warnings, *([note(truncate)] if truncate else [])],
    )
    if result.value is not None and not model.follower:
        outputs = {name: result.evaluate(e) for name, e in compiled.declaration.outputs.items()}
        result = replace(result, outputs=outputs)
        if digits and result.status != "inaccurate":
            result = solving.refined(compiled, result, given, digits)
    return TreatedResult.made(result, branch) if model.uncovered or model.is_treated else result


@np.errstate(all="ignore")
def optimum(
    model: Statement, given: Numbers, digits: int | None = None, truncate: int | None = None
) -> ModelResult:
    """Solve, and again for as long as the optimum shows that the treatment fell short."""
    numbers = _floats(given)
    for reason in levels.never_empty(model, numbers):
        raise InputError(reason[0].lower() + reason[1:])
    treatment = replace(model.treatment, stepwise=levels.settles(model, numbers))
    starts = extremes.promising(model, numbers) if treatment.fuzzy else []
    # A game's start is no equilibrium, so what it needs is only a first guess.
    earlier = [] if model.follower else [*starts]
    for _ in range(_ROUNDS):
        fs = (
            extremes.fuzzy_figures(model.under(treatment), truncate, bool(digits)) if starts else []
        )
        if not all(treatment.patterns_of(f, 1) for f in filter(treatment.is_fuzzy, fs)):
            treatment = extremes.extended(treatment, fs, earlier or starts)[0]
        try:
            result = _once(model.under(treatment), given, digits, truncate)
        except InputError as error:
            if "undefined" not in str(error):
                raise
            reasons = [*levels.troubles(model, numbers), *[_TAILS] * bool(treatment.laws)]
            raise InputError(" ".join([str(error), *reasons])) from None
        found = [result.decisions, *(other.decisions for other in result.local_optima[:3])]
        plans: list[extremes.Values] = [
            {x.name: float(v) for x, v in (numbers | plan).items()} for plan in found if plan
        ]
        revised, resolved = extremes.extended(treatment, fs, plans, earlier)
        earlier += plans
        endless = result.value is not None and _is_cut_short(result, revised)
        if endless and treatment.reach < _FURTHEST:
            revised = replace(revised, reach=3 * treatment.reach)
        elif result.status == "inaccurate" and "closed form" in str(model.uncovered):
            revised = replace(revised, stepwise=True)
        if revised == treatment:
            break
        treatment = revised
    else:
        resolved = False
    if endless:
        return result.doubted(
            "A mean does not settle however far its tail is followed. It may be infinite."
        )
    if not resolved and result.value is not None:
        return result.doubted("The extremes over the cuts of the fuzzy parameters did not settle.")
    if result.status != "optimal" and (causes := " ".join(levels.troubles(model, numbers))):
        message = f"{result.message} {causes}"
        warnings = [message if w == result.message else w for w in result.warnings]
        return replace(result, message=message, warnings=warnings)
    return result


def _is_cut_short(result: ModelResult, treatment: Treatment) -> bool:
    """Whether a mean at the optimum changes when its tails are followed further."""
    further, plan = replace(treatment, reach=2 * treatment.reach), result.named()
    for player in result.model.players if treatment.laws else ():
        for figure in filter(treatment.touches, figures(player.untreated(result.truncate))):
            near, far = (way.cored(way.averaged(figure)) for way in (treatment, further))
            if near != far:
                rule = Rule(4 if depth(near) < 3 else 2)
                *terms, whole = kernel(*sp.Add.make_args(near), far)(plan, rule)
                if abs(whole - sum(terms)) > 1e-8 * max(np.abs(terms).sum(), 1e-3):
                    return True
    return False


def _reversals(result: ModelResult) -> Iterator[str]:
    """A warning for each phase that runs backwards for some of its uncertain values."""
    treatment, plan = result.model.treatment, result.named()
    supports = {
        x: law.support for x, law in treatment.laws if not sp.Tuple(*law.support).has(sp.oo)
    }
    supports |= {x: (parts[0], parts[-1]) for x, parts in treatment.fuzzy}
    for phase in result.model.stated.phases.values():
        moving = [x for x in supports if (phase.end - phase.start).has(x)][:6]
        for corner in product(*(supports[x] for x in moving)) if moving else ():
            place = dict(zip(moving, corner, strict=True))
            ends = [treatment.typical(end.xreplace(place)) for end in (phase.start, phase.end)]
            if all(x.name in plan for x in sp.Tuple(*ends).free_symbols):
                start, end = kernel(*ends)(plan)
                if start > end + 1e-9 * abs(start):
                    names = reading.listed(moving)
                    yield f"For some values of {names}, {phase.label} runs backwards."
                    break


def _with_cuts(result: ModelResult, given: Numbers) -> ModelResult:
    """The result with its objective's membership function, and what linear cuts would give."""
    model, details = result.model, dict(result.details)
    treatment = model.treatment
    f = treatment.averaged(model.untreated(result.truncate).objective)
    if treatment.is_fuzzy(f):
        details["membership"] = extremes.membership(f, treatment, result.named())
    if not treatment.linear:
        linear = model.under(replace(treatment, linear=True))
        short = optimum(linear, given, None, result.truncate)
        if short.status in ("optimal", "at_bound"):
            decisions = {x.name: value for x, value in short.decisions.items()}
            details["linear_shortcut"] = {"value": short.value, "decisions": decisions}
    return replace(result, details=details)


@np.errstate(all="ignore")
def evaluate(model: Statement, values: Given, truncate: int | None) -> float:
    """`Model.evaluate`."""
    return Statement.evaluate(*at_plan(model, values, truncate), truncate=truncate)


def at_plan(
    model: Statement, values: Given, truncate: int | None = None
) -> tuple[Statement, dict[sp.Symbol, Any]]:
    """The model as one plan needs it treated, and every number, a follower's reply among them."""
    model, given, unused = settled(model, values)
    if model.uncovered:
        reading.require_values([*model.parameters, *model.box], given, unused)
        numbers = _floats(given)
        if model.follower and not {*model.follower.box} <= {*given}:
            given = numbers = _answered(model, numbers, truncate)
        model = _fitted(model, numbers, truncate)
    return model, given


def _fitted(
    model: Statement, numbers: Mapping[sp.Symbol, float], truncate: int | None
) -> Statement:
    """The model with the treatment that one plan needs."""
    treatment = replace(model.treatment, stepwise=levels.settles(model, numbers))
    fs = extremes.fuzzy_figures(model.under(treatment), truncate, False)
    plan = {x.name: value for x, value in numbers.items()}
    return model.under(extremes.extended(treatment, fs, [plan])[0])


def _answered(
    model: Statement, numbers: Mapping[sp.Symbol, float], truncate: int | None
) -> dict[sp.Symbol, float]:
    """The numbers of a leader's plan, with those of the follower's best reply."""
    plan = {x.name: numbers[x] for x in model.box}
    found = dict(numbers)
    if model.treatment.fuzzy:
        guess = extremes.promising(model, numbers)[0]
        found = {x: guess[x.name] for x in model.choices} | found
    fitted = _fitted(model, found, truncate)
    for _ in range(_ROUNDS):
        [moves] = Players(model := fitted, numbers, truncate).answers([plan])
        if not moves:
            raise InputError("the follower has no best reply to this plan.")
        found |= {x: float(moves[0].reply.named()[x.name]) for x in model.choices}
        if (fitted := _fitted(model, found, truncate)) is model:
            break
    return found


def slopes(result: ModelResult, speeds: Mapping[str, Any]) -> dict[str, float]:
    """`Problem.slopes`. A fuzzy or random value among the `speeds` is scaled as a whole."""
    model, moving = result.model, dict[str, float]()
    parts = {x.name: law.args for x, law in model.treatment.laws}
    parts |= {x.name: numbers for x, numbers in model.treatment.fuzzy}
    for name, value in speeds.items():
        if name in parts:
            moving |= {x.name: v for x, v in zip(parts[name], value.speeds, strict=True)}
        else:
            moving[name] = _crisp(value)
    if isinstance(result, TreatedResult) and result.branch and result.point:
        if any(model.symbols[name].is_integer for name in moving):
            return {}
        found = playing.slopes(model, result.branch, result.point, moving)
        return dict(zip(result.amounts(), found, strict=False))
    return plain_slopes(model, result, moving)
