"""Numbers as the judge of a claim: a search where there is no proof, and a check of each proof."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import mpmath as mp
import sympy as sp

from symodels.errors import InputError
from symodels.numeric import precise
from symodels.proofs.cases import Part, breaks, edges, exact, ties, unrolled
from symodels.proofs.domain import divergence
from symodels.proofs.normal import TooLarge
from symodels.proofs.patience import attempt
from symodels.proofs.points import default_range
from symodels.proofs.region import Region
from symodels.proofs.search import DIGITS, FEW_POINTS, POINTS, SEED, Refuter, SearchEnd, Test
from symodels.proofs.verdict import Step, Verdict
from symodels.symbolic.lowering import lower, plain
from symodels.symbolic.nodes import Node, Switch, free, walk
from symodels.symbolic.printing import text

CHECKED = "Numbers at points of the region agree."
_FEWEST_POINTS = 10
MOST_EDGES = 24
_BESIDE = sp.Rational(1, 10**6)
#: By what factor the last search strays from a typical number, and the time that it may take.
_FAR, _FAR_SECONDS = 100.0, 5.0


def shown(expr: sp.Expr) -> sp.Expr:
    """An expression in plain SymPy, whichever form it is in."""
    return plain(expr) if expr.has(Node) else expr


def equation(left: sp.Expr, right: sp.Expr | int) -> sp.Eq:
    return sp.Eq(shown(left), shown(sp.S(right)), evaluate=False)


def figure(value: Any, digits: int = 7) -> str:
    return f"{float(value) + 0.0:.{digits}g}"


@dataclass(frozen=True, eq=False)
class NumericClaim:
    """A claim as a test of numbers. `describe` words the values that fail it.

    Besides the formulas' breaks, the zeros of the `extra` expressions are tried. The first so
    many values are `reported`.
    """

    region: Region
    exprs: Sequence[sp.Expr]
    test: Test
    describe: Callable[[list[Any], Any], str]
    extra: Sequence[sp.Expr] = ()
    reported: int | None = None

    def search(
        self,
        steps: Sequence[Step] = (),
        thorough: bool = False,
        limit: int = POINTS,
        solved: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> Verdict:
        """The verdict on what has no proof. A counterexample also gives the `solved` symbols."""
        try:
            found = self._run(thorough, limit, False)
            if solved and found.point is not None:
                found = replace(found, point=completed(found.point, solved))
            return _worded(self, found, steps)
        except InputError as error:
            return Verdict(
                "undecided", f"No proof was found, and no search can run: {error}", steps
            )

    def at(self, point: Mapping[sp.Symbol, float] | None) -> Verdict | None:
        """The refutation at a point that is suspected, if it is confirmed."""
        if point is None:
            return None
        ranges = {**self.region.ranges, **{x: (value, value) for x, value in point.items()}}
        there = replace(self, region=replace(self.region, ranges=ranges, typical={}))
        found = there.search(thorough=True, limit=FEW_POINTS)
        return found if found.verdict == "refuted" else None

    def check(self, proof: Verdict, searched: Verdict | None = None) -> Verdict:
        """A proof stands only if some point meets its hypotheses, and the numbers agree.

        A whole search that has already been run need not be run again.
        """
        if searched and searched.verdict == "supported":
            return replace(proof, summary=f"{proof.summary} {CHECKED}")
        try:
            found = self._run(False, POINTS, True)
        except InputError as error:
            summary = f"An argument was found, but it cannot be checked numerically: {error}"
            return Verdict("undecided", summary, proof.steps)
        if found.point is not None:
            summary = "An argument was found, but the numbers disagree with it."
            return Verdict("undecided", f"{summary} {_worded(self, found, ()).summary}")
        if not found.tried:
            summary = (
                "The claim follows from the hypotheses, but no point was found that meets them and "
                "at which the formulas are defined. They may contradict each other."
            )
            return Verdict("undecided", summary, proof.steps)
        return replace(proof, summary=f"{proof.summary} {CHECKED}")

    def _run(self, thorough: bool, limit: int, proved: bool) -> SearchEnd:
        region = self.region
        found = Refuter(region, self.exprs, self.test).run(thorough, limit, proved)
        if found.point is not None:
            return found
        exprs = unrolled(exact(sp.Tuple(*map(region.concrete, self.exprs))))
        there = self._on(edges(exprs, region, self.extra), proved)
        if there is None and limit == POINTS and not proved:
            # A branch may hold in a sliver only, between its break and a bound.
            beside = [guard + step for guard in breaks(exprs) for step in (_BESIDE, -_BESIDE)]
            there = self._on(ties(beside, exprs, region), proved)
            there = there or attempt(self._far_off, _FAR_SECONDS)
        return there or found

    def _on(self, parts: Iterable[Part], proved: bool) -> SearchEnd | None:
        with suppress(TooLarge):
            for part in islice(parts, MOST_EDGES):
                if part.exprs.has(sp.nan, sp.zoo):
                    continue
                there = Refuter(part.region, part.exprs, self.test).run(False, FEW_POINTS, proved)
                if there.point is not None:
                    return replace(there, point=completed(there.point, part.solved))
        return None

    def _far_off(self) -> SearchEnd | None:
        """A counterexample far from the typical numbers. Floats fail there, so no doubt counts."""
        region = self.region
        far = {
            x: (min(v / _FAR, v * _FAR), max(v / _FAR, v * _FAR)) for x, v in region.typical.items()
        }
        if not far:
            return None
        wide = replace(region, ranges={**region.ranges, **far}, typical={})
        found = Refuter(wide, self.exprs, self.test).run()
        return found if found.values is not None else None


def completed(
    point: Mapping[sp.Symbol, Any], solved: Mapping[sp.Symbol, sp.Expr]
) -> dict[sp.Symbol, Any]:
    """A point with the symbols that were solved for. Those that cancelled take any value."""
    spare = {x: sum(default_range(x)) // 2 for x in free(sp.Tuple(*solved.values()))}
    named = {x.name: value for x, value in {**spare, **point}.items()}
    found = {**spare, **point, **{x: precise.evaluate(e, named) for x, e in solved.items()}}
    return dict(sorted(found.items(), key=lambda pair: pair[0].name))


def declined(found: Verdict, reason: str | None) -> Verdict:
    """A search's verdict, with the reason why no prover took the claim."""
    if reason is None or found.verdict == "refuted":
        return found
    return replace(found, summary=f"{found.summary} No prover takes the claim, since {reason}.")


def _worded(trial: NumericClaim, found: SearchEnd, steps: Sequence[Step]) -> Verdict:
    region, exprs, describe = trial.region, trial.exprs, trial.describe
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
    point = {x.name: float(value) for x, value in found.point.items()}
    if reason := divergence(region, point):
        return Verdict("undecided", f"{where} the claim seems to fail, but {reason} there.", steps)
    if found.values is None:
        summary = (
            f"{where} the claim fails in double precision, but that could not be confirmed at "
            f"{DIGITS} digits."
        )
        return Verdict("undecided", summary, steps)
    summary = (
        f"{where}, {describe(found.values, found.figure)}. The point meets the hypotheses, and "
        f"is confirmed at {DIGITS} digits."
    )
    digits = [mp.nstr(value, DIGITS) for value in found.values[: trial.reported]]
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


def size_of(*exprs: sp.Expr) -> sp.Expr:
    """A small share of the sizes of the terms, against which a sum near 0 is judged."""

    def size(expr: sp.Expr) -> sp.Expr:
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(size, expr.args))
        return expr if expr.is_Atom and expr.is_nonnegative else Switch(expr, -expr, expr)

    return sp.Add(*(size(lower(sp.S(expr))) for expr in exprs)) / 10**5


def defined(region: Region, *exprs: sp.Expr) -> list[Step]:
    """The denominators that may be zero in the region, where the claim then says nothing."""
    nodes = walk(lower(sp.Tuple(*exprs)), into_integrals=False)
    bases = dict.fromkeys(n.base for n in nodes if n.is_Pow and n.exp.is_negative)
    loose = [text(shown(base)) for base in bases if not region.signs.of(base)]
    return [Step(f"This holds wherever {' and '.join(loose)} is not 0.")] if loose else []
