"""The end of a search, worded as a verdict."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import mpmath as mp
import sympy as sp

from symodels.errors import InputError
from symodels.proofs.region import Region
from symodels.proofs.search import DIGITS, PATIENCE, POINTS, SEED, Refuter, Test
from symodels.proofs.verdict import Step, Verdict
from symodels.symbolic.lowering import plain
from symodels.symbolic.nodes import Node, free
from symodels.symbolic.printing import text

_FEWEST_POINTS = 10


def shown(expr: sp.Expr) -> sp.Expr:
    """An expression in plain SymPy, whichever form it is in."""
    return plain(expr) if expr.has(Node) else expr


def equation(left: sp.Expr, right: sp.Expr | int) -> sp.Eq:
    return sp.Eq(shown(left), shown(sp.S(right)), evaluate=False)


def figure(value: Any, digits: int = 7) -> str:
    return f"{float(value) + 0.0:.{digits}g}"


def searched(
    region: Region,
    exprs: Sequence[sp.Expr],
    test: Test,
    describe: Callable[[list[Any], Any], str],
    steps: Sequence[Step] = (),
    thorough: bool = False,
    limit: int = POINTS,
) -> Verdict:
    """The verdict on what has no proof. `describe` words the values that fail the test."""
    try:
        found = Refuter(region, exprs).run(test, thorough, limit)
    except InputError as error:
        return Verdict("undecided", f"No proof was found, and no search can run: {error}", steps)
    used = {call: body for call, body in region.families.items() if _calls(region, exprs, call)}
    families = ", ".join(f"{text(call)} = {text(body)}" for call, body in used.items())
    kind = "solutions of the conditions from random starts" if region.equations else "points"
    if found.point is None:
        unbounded = {*region.unknowns} - region.ranges.keys()
        spans = ((x, span) for x, span in found.ranges.items() if x not in unbounded)
        where = ", ".join(f"{x} in [{lo:g}, {hi:g}]" for x, (lo, hi) in spans)
        where = f"with {', '.join(filter(None, [families, where]))}" if where else "of constants"
        details = {"points": found.tried}
        if found.tried < _FEWEST_POINTS:
            summary = (
                f"No proof was found, and the search met only {found.tried} {kind} at which the "
                f"hypotheses hold and the formulas are defined, {where}."
            )
            return Verdict("undecided", summary, steps, details=details)
        count = str(found.tried)
        if region.equations:
            # Whether a start converges can hang on rounding, so the exact count is not stable.
            count = f"at least {count[0].ljust(len(count), '0')}"
        summary = (
            f"No proof was found, and no counterexample among {count} {kind} "
            f"(seed {SEED}), {where}."
        )
        return Verdict("supported", summary, steps, details=details)
    where = ", ".join(f"{x} = {figure(value, 10)}" for x, value in found.point.items())
    where = f"With {families} and {where}" if families else f"At {where}" if where else "Here"
    if found.values is None:
        summary = (
            f"{where} the claim fails in double precision, but that could not be confirmed at "
            f"{DIGITS} digits within {PATIENCE} seconds."
        )
        return Verdict("undecided", summary, steps)
    summary = (
        f"{where}, {describe(found.values, found.figure)}. The point meets the hypotheses, and "
        f"is confirmed at {DIGITS} digits."
    )
    point = {x.name: float(value) for x, value in found.point.items()}
    digits = [mp.nstr(value, DIGITS) for value in found.values]
    return Verdict("refuted", summary, steps, point, details={"precise": digits})


def _calls(region: Region, exprs: Sequence[sp.Expr], call: sp.Expr) -> bool:
    return bool(sp.Tuple(*exprs, *region.equations, *region.relations).has(call.func))


def _chained(relations: Sequence[sp.Rel]) -> list[str]:
    """Inequalities as text, with ``a <= b`` and ``b <= c`` as ``a <= b <= c``."""
    parts: list[str] = []
    for before, relation in zip([None, *relations], relations, strict=False):
        if before is not None and before.rhs == relation.lhs and before.rel_op == relation.rel_op:
            parts[-1] += f" {relation.rel_op} {text(relation.rhs)}"
        else:
            parts.append(text(relation))
    return parts


def assumptions(region: Region, *exprs: sp.Expr) -> Step:
    """What a sign argument about the expressions may have used."""
    words = {2: "positive", 1: "not negative", -1: "not positive", -2: "negative"}
    parts = _chained(region.relations)
    everything = sp.Tuple(*exprs)
    parts += [
        f"{text(left)} = {text(right)}"
        for left, right in region.known.items()
        if everything.has(left.func)
    ]
    parts += [
        f"{function}{chr(39) * order} is {words[sign]}"
        for (function, order), sign in region.functions.items()
        if everything.has(function)
    ]
    symbols = sorted(free(everything), key=lambda symbol: symbol.name)
    if positive := [x.name for x in symbols if x.is_positive]:
        parts.append(f"{', '.join(positive)} > 0")
    return Step(f"Assumed: {'; '.join(parts)}." if parts else "")
