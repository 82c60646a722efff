"""From a compiled model and its numbers to a result."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from symodels.errors import InputError
from symodels.models.own.compiled import Compiled
from symodels.models.own.judging import Judge
from symodels.models.own.mesh import peaks
from symodels.models.own.reading import Range, decimal
from symodels.models.own.result import BySymbol, ModelResult
from symodels.models.own.signs import wrong_signs
from symodels.numeric import precise
from symodels.numeric.checks import holds
from symodels.numeric.found import Request, Steps, run_together
from symodels.numeric.kernel import Kernel
from symodels.numeric.point import Point
from symodels.numeric.program import Program
from symodels.numeric.rounding import Rounding
from symodels.numeric.runtime import Rule
from symodels.numeric.search import Search
from symodels.progress import progress
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower

Starts = Sequence[Mapping[str, float]] | None

_AHEAD = ContextVar[dict[Any, ModelResult | InputError] | None]("searched ahead", default=None)


def solve(compiled: Compiled, given: Mapping[sp.Symbol, Any], starts: Starts = None) -> ModelResult:
    """Search the box, and again with more digits or finer quadrature if the first was misled.

    With `starts`, each a number for every decision by name, only descend from those.
    """
    result = None if starts else (_AHEAD.get() or {}).pop((compiled, *given.items()), None)
    if result is None:
        with progress("searching"):
            [result] = solve_all(compiled, [given], starts)
    if isinstance(result, InputError):
        raise result
    return result


@contextmanager
def searched_ahead(groups: Mapping[Compiled, Sequence[Mapping[sp.Symbol, Any]]]) -> Iterator[None]:
    """Search these rows of numbers together, and let `solve` hand out the results inside."""
    results = {
        (compiled, *given.items()): result
        for compiled, rows in groups.items()
        for given, result in zip(rows, solve_all(compiled, rows), strict=True)
    }
    token = _AHEAD.set(results)
    try:
        yield
    finally:
        _AHEAD.reset(token)


def solve_all(
    compiled: Compiled, rows: Sequence[Mapping[sp.Symbol, Any]], starts: Starts = None
) -> list[ModelResult | InputError]:
    """What `solve` returns or raises for each row of numbers. Their searches share arrays."""
    results: dict[int, ModelResult | InputError] = {}

    def steps(i: int) -> Steps:
        try:
            judge = yield from _searched(compiled, rows[i], starts)
            results[i] = _result(judge)
        except InputError as error:
            results[i] = error

    with np.errstate(all="ignore"):
        run_together([steps(i) for i in range(len(rows))])
    return [results[i] for i in range(len(rows))]


def _searched(
    compiled: Compiled, given: Mapping[sp.Symbol, Any], starts: Starts
) -> Generator[Request, Any, Judge]:
    numbers = {symbol: float(value) for symbol, value in given.items()}
    values = {symbol.name: value for symbol, value in numbers.items()}
    spans = compiled.box.items()
    integers = {s.name: span.integers(s, numbers) for s, span in spans if span.step}
    ends = [_ends(s, span, numbers) for s, span in spans if not span.step]
    lo, hi = np.reshape(ends, (-1, 2)).T
    means: tuple[Program, Rule] | None = compiled.program, Rule(1, running=True)
    while means:
        search = Search(means[0], values, (lo, hi), integers, means[1])
        judge = Judge(compiled, search)
        if starts is None:
            yield from search.opening()
        else:
            choice, x = (
                np.array([[s[n] for n in names] for s in starts], float)
                for names in (integers, means[0].names)
            )
            yield from search.only_from(choice, x)
        if not search.found:
            break
        first = judge.best()
        if not (means := _better_means(judge, first.point)) and starts is None:
            yield from search.closing()
            if (best := judge.best()) is not first:
                means = _better_means(judge, best.point)
    return judge


def _ends(
    symbol: sp.Symbol, span: Range, numbers: Mapping[sp.Symbol, float]
) -> tuple[float, float]:
    """`Range.ends`, without SymPy's slow arithmetic where floats can do it."""
    named, in_floats = _bounds(span)
    if not named:
        return _fixed_ends(symbol, span)
    ends = in_floats({x if x.is_Dummy else x.name: numbers[x] for x in named})[0]
    if np.isnan(ends).any():
        return span.ends(symbol, numbers)
    return Range(*map(sp.Float, ends.tolist())).ends(symbol, {})


@lru_cache(256)
def _bounds(span: Range) -> tuple[set[sp.Symbol], Rounding]:
    return span.lo.free_symbols | span.hi.free_symbols, Rounding([span.lo, span.hi])


@lru_cache(256)
def _fixed_ends(symbol: sp.Symbol, span: Range) -> tuple[float, float]:
    return span.ends(symbol, {})


def _better_means(judge: Judge, point: Point) -> tuple[Program, Rule] | None:
    """The program and the rule to search again with, if its best point shows it was misled."""
    compiled, program, rule = judge.compiled, judge.program, judge.search.rule
    if program is compiled.program and compiled.cancels(point):
        return compiled.careful, rule
    if not 0 < program.depth < 3 or rule.level > 1:
        return None
    if not len(rule.mesh) and len(mesh := peaks(compiled, point.piece.named(point.x))):
        return program, replace(rule, mesh=mesh)
    missed = not holds("quadrature_error", judge.quadrature_error(point))
    if missed and point.piece.rule.level < program.finest:
        return program, Rule(3, rule.mesh)
    return None


def _result(judge: Judge) -> ModelResult:
    compiled, result = judge.compiled, judge.result()
    if result.point:
        piece = result.point.piece
        result.warnings.extend(wrong_signs(compiled, piece.named(result.point.x), piece.rule))
    if result.point and judge.program is not compiled.program and compiled.stated.has(sp.Float):
        rounding = replace(result.point.piece, program=compiled.program)
        if rounding.doubtful_value(result.point.x)[1] > 1e-6 * result.point.size:
            return result.doubted(
                "Large terms of the objective cancel, and SymPy has already rounded the "
                "decimals in them. Keep tiny rates as symbols and give their values to solve.",
            )
    return result


def refined(
    compiled: Compiled, result: ModelResult, given: Mapping[sp.Symbol, Any], digits: int
) -> ModelResult:
    """The result with its optimum sharpened by mpmath."""
    point = result.point
    assert point is not None
    with np.errstate(all="ignore"):
        equations, unknowns, floats = compiled.conditions(point)
    names, rule = [symbol.name for symbol in unknowns], point.piece.rule.finer()
    slopes = point.piece.program.compiler([diff(e, x) for e in equations for x in unknowns])
    jacobian = slopes(floats, rule).reshape(len(names), len(names))
    units = np.array([abs(floats[name]) or 1.0 for name in names])
    norms = np.abs(jacobian * units).max(axis=1, initial=1e-300)
    inverse = np.linalg.pinv(np.nan_to_num(jacobian * units / norms[:, None]), rcond=1e-13)
    spare = precise.CAREFUL_DIGITS * (point.piece.program.compiler is not Kernel)
    with precise.working(digits + precise.GUARD_DIGITS):

        def evaluate(exprs: Any, scaled: list[Any]) -> list[Any]:
            with mp.extradps(spare):
                values = floats | {
                    s.name: precise.evaluate(decimal(v), {}) for s, v in given.items()
                }
                values |= {n: z * float(u) for n, z, u in zip(names, scaled, units, strict=True)}
                return [precise.evaluate(expr, values, [*rule.mesh]) for expr in exprs]

        start = [floats[name] / unit for name, unit in zip(names, units, strict=True)]
        try:
            root = precise.refine(
                lambda z: evaluate(equations, z), lambda miss: inverse @ (miss / norms), start, 1.0
            )
        except (ZeroDivisionError, TypeError):
            root = None
        if root is None or any(abs(a - b) > 1e-5 for a, b in zip(root, start, strict=True)):
            return result.doubted(f"The optimum did not settle to {digits} digits.")
        # What rests on a bound of 0 is left with the last correction's noise.
        root = [z if abs(z) > mp.mpf(10) ** -digits else mp.mpf(0) for z in root]
        model = compiled.declaration
        figures = compiled.program.flagged(
            [model.value, *model.decisions, *map(lower, model.outputs.values())]
        )
        value, *rest = (sp.Float(found, digits) for found in evaluate(figures, root))
    decisions = BySymbol(result.decisions | dict(zip(model.decisions, rest, strict=False)))
    outputs = dict(zip(model.outputs, rest[len(model.decisions) :], strict=True))
    return replace(result, value=value, decisions=decisions, outputs=outputs)
