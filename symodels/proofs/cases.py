"""A region split into parts in which formulas have no branches, their boundaries included."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from types import MappingProxyType
from typing import NamedTuple

import sympy as sp

from symodels.proofs.algebra import cleared, factored, vanishes
from symodels.proofs.normal import TooLarge, expanded, factors, rational
from symodels.proofs.region import Region
from symodels.proofs.signs import NEGATIVE, NONNEGATIVE, NONPOSITIVE, POSITIVE, Sign, Signs
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import (
    Comb,
    Curve,
    Int,
    Switch,
    bind,
    free,
    guards,
    measure,
    rewrite,
    root,
    slope,
    substitute,
    walk,
)

MAX_CASES = 80
_MAX_TERMS = 40
#: The signs that a case has given to guards.
Decided = Mapping[sp.Expr, int]
#: The symbols that ties have been solved for.
Solved = Mapping[sp.Symbol, sp.Expr]


class Open(Exception):
    """The hypotheses leave a guard's sign open. Its zeros are a case of their own if `tie`."""

    def __init__(self, guard: sp.Expr, sign: Sign, tie: bool) -> None:
        self.guard, self.sign, self.tie = guard, sign, tie


class Part(NamedTuple):
    """Formulas on a part of a region, where the symbols in `solved` are no longer free."""

    exprs: sp.Tuple
    region: Region
    solved: Solved
    decided: Decided = MappingProxyType({})


def joined(first: Solved, then: Solved) -> Solved:
    return {**{x: substitute(value, then) for x, value in first.items()}, **then}


def exact(expr: sp.Basic) -> sp.Basic:
    """The working form with fractions for floats, so that a tie is a tie."""
    expr = lower(expr)
    return expr.xreplace({number: rational(number) for number in expr.atoms(sp.Float)})


def is_seamless(switch: Switch) -> bool:
    """Whether the branches meet at the tie by their form, as those of Min, Max and Abs do."""
    guard, below, above = switch.args
    guard = guard.replace(Curve, lambda inner: inner)
    return any(below - above == k * guard for k in (1, -1, 2, -2))


def unrolled(expr: sp.Basic) -> sp.Basic:
    """With each short sum written out."""

    def rule(node: sp.Expr) -> sp.Expr | None:
        if not isinstance(node, Int):
            return None
        (weight, term), (i, lo, hi) = measure(node.args[0]), node.args[1:]
        if isinstance(weight, Comb) and (hi - lo).is_Integer and 0 <= hi - lo <= _MAX_TERMS:
            return sp.Add(*(unrolled(substitute(term, {i: lo + k})) for k in range(hi - lo)))
        return None

    return rewrite(expr, rule) if expr.has(Comb) else expr


def resolve(
    expr: sp.Basic, signs: Signs, decided: Decided, bound: frozenset[sp.Symbol] = frozenset()
) -> sp.Basic:
    """Without dead branches, and with integrals split at their corners. May raise `Open`.

    A branch stays where it hangs on one of the `bound` variables and cannot be split off.
    """

    def sign_of(guard: sp.Expr) -> Sign:
        if guard in decided or -guard in decided:
            return decided[guard] if guard in decided else -decided[-guard]
        return signs.of(guard)

    def ordered(size: sp.Expr) -> Sign:
        sign = sign_of(size)
        if sign is None and bound.isdisjoint(free(size)):
            raise Open(size, None, False)
        return sign

    def pieces(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr, cuts: list[sp.Expr]) -> sp.Expr:
        for i, cut in enumerate(cuts):
            after = ordered(cut - lo)
            if (after or 0) > 0 and (ordered(hi - cut) or 0) > 0:
                return pieces(f, x, lo, cut, cuts[i + 1 :]) + pieces(f, x, cut, hi, cuts[i + 1 :])
        inside = signs.given(sp.Lt(lo, x, evaluate=False), sp.Lt(x, hi, evaluate=False))
        return bind(resolve(f, inside, decided, bound | {x}), x, lo, hi)

    def integral(node: Int) -> sp.Expr:
        x = sp.Dummy("x", real=True)
        f, (lo, hi) = substitute(node.args[0], {node.args[1]: x}), map(visit, node.args[2:])
        plain = measure(f)[0] is None and f.has(Switch)
        if not plain or (width := ordered(hi - lo)) is None:
            return bind(resolve(f, signs, decided, bound | {x}), x, lo, hi)
        linear = (g for g in guards(f, x) if (k := slope(g, x)) and signs.nonzero(k))
        cuts = list(dict.fromkeys(visit(root(g, x)) for g in linear))
        return pieces(f, x, lo, hi, cuts) if width >= 0 else -pieces(f, x, hi, lo, cuts)

    @cache
    def visit(node: sp.Expr) -> sp.Expr:
        if not node.has(Switch):
            return node
        if isinstance(node, Int):
            return integral(node)
        if not isinstance(node, Switch):
            return node.func(*map(visit, node.args))
        guard, seamless = visit(node.args[0]), is_seamless(node)
        sign = sign_of(guard)
        if sign is not None and (sign != NONPOSITIVE or seamless):
            return visit(node.args[1 if sign < 0 else 2])
        if bound.isdisjoint(free(guard)):
            raise Open(guard, sign, not seamless)
        return Switch(guard, *map(visit, node.args[1:]))

    return visit(expr)


def side(region: Region, guard: sp.Expr, sign: int) -> Region:
    """The part of a region in which a guard has a sign."""
    size = guard if sign > 0 else -guard
    if abs(sign) == POSITIVE and not size.is_integer:
        return region.assuming(sp.Lt(0, size, evaluate=False))
    return region.assuming(sp.Le(abs(sign) - 1, size, evaluate=False))


def solutions(zero: sp.Expr, region: Region) -> Iterator[tuple[sp.Symbol, sp.Expr]]:
    """The ways to solve an equation for a symbol in which it is linear, integers last."""
    top = cleared(expanded(zero))[0]
    for x in sorted(free(top), key=lambda x: (bool(x.is_integer), x in region.unknowns, x.name)):
        if (k := slope(top, x)) and region.signs.nonzero(k):
            yield x, sp.factor_terms(root(top, x))


def on_tie(guard: sp.Expr, exprs: sp.Tuple, region: Region) -> Iterator[Part]:
    """The parts of a region in which a guard is zero."""

    def settled(node: sp.Expr) -> sp.Expr | None:
        if isinstance(node, Switch):
            own = node.args[0]
            if (own / guard).is_number or vanishes(own) or vanishes(own + guard):
                return node.args[2]
        return None

    exprs = rewrite(exprs, settled)
    top = guard if guard.is_Mul or guard.is_Pow else factored(cleared(expanded(guard))[0])
    for factor in factors(top):
        if factor.is_number or region.signs.nonzero(factor):
            continue
        zero = factor.base if factor.is_Pow else factor
        x, value = next(solutions(zero, region), (None, None))
        if x is None:
            spare = (y for y in sp.ordered(free(zero)) if y not in region.unknowns)
            unknowns = sorted(
                (y for y in spare if not y.is_integer), key=region.typical.__contains__
            )
            yield Part(exprs, region.solving([zero], unknowns[:1]), {})
        elif part := region.where(x, value):
            yield Part(rewrite(substitute(exprs, {x: value}), settled), part, {x: value})


def cases(exprs: sp.Tuple, region: Region) -> Iterator[Part]:
    """Parts that cover a region, each with its own formulas. May raise `TooLarge`."""
    todo = [Part(unrolled(exprs), region, {})]
    for _ in range(2 * MAX_CASES):
        if not todo:
            return
        exprs, region, solved, decided = todo.pop()
        try:
            found = resolve(exprs, region.signs, decided)
        except Open as split:
            guard = split.guard
            signs = (NEGATIVE, POSITIVE) if split.tie else (NONPOSITIVE, NONNEGATIVE)
            for sign in signs[: 1 if split.sign else 2]:
                todo.append(
                    Part(exprs, side(region, guard, sign), solved, {**decided, guard: sign})
                )
            if split.tie and region.differentiated.isdisjoint(free(guard)):
                for tie in on_tie(guard, exprs, region):
                    known = joined(solved, tie.solved)
                    todo.append(Part(unrolled(tie.exprs), tie.region, known, {**decided, guard: 0}))
        else:
            yield Part(found, region, solved, decided)
    raise TooLarge


def each_whole(exprs: sp.Tuple, region: Region) -> Iterator[Part]:
    """A part for each value of the integers; `TooLarge` if there are none, or too many."""
    wholes = {x: values for x, values in region.wholes.items() if x in free(exprs)}
    if not wholes or math.prod(map(len, wholes.values())) > MAX_CASES:
        raise TooLarge
    for numbers in product(*wholes.values()):
        solved = dict(zip(wholes, map(sp.Integer, numbers), strict=True))
        part: Region | None = region
        for x, value in solved.items():
            part = part and part.where(x, value)
        if part:
            yield Part(substitute(exprs, solved), part, solved)


def throughout(exprs: Sequence[sp.Expr], region: Region, holds: Callable[[Part], bool]) -> bool:
    """Whether something can be shown in every case, if need be for one integer at a time."""

    def shown(together: sp.Tuple, within: Region) -> bool:
        parts = cases(together, within)
        return all(not part.exprs.has(sp.nan, sp.zoo) and holds(part) for part in parts)

    stated = exact(sp.Tuple(*exprs))
    try:
        return shown(stated, region) or all(shown(*p[:2]) for p in each_whole(stated, region))
    except TooLarge:
        return False


def breaks(exprs: sp.Basic) -> list[sp.Expr]:
    """The guards, outside integrals, at whose zeros the formulas may jump."""
    nodes = walk(exprs, into_integrals=False)
    found = (node.args[0] for node in nodes if isinstance(node, Switch) and not is_seamless(node))
    return list(dict.fromkeys(-g if g.could_extract_minus_sign() else g for g in found))


def ties(guards: Sequence[sp.Expr], exprs: sp.Tuple, region: Region) -> Iterator[Part]:
    """The parts of the region in which each guard in turn is 0."""
    for guard in dict.fromkeys(guards):
        if free(guard) and region.differentiated.isdisjoint(free(guard)):
            for part in on_tie(guard, exprs, region):
                if all(value.is_number or not x.is_integer for x, value in part.solved.items()):
                    yield part


def edges(
    exprs: sp.Tuple, region: Region, extra: Sequence[sp.Expr] = (), depth: int = 2
) -> Iterator[Part]:
    """Where random points never fall: on the breaks, on `extra` zeros, and on both."""
    found = []
    for part in ties([*breaks(exprs), *extra], exprs, region):
        found.append(part)
        yield part
    for first in found if depth > 1 else ():
        for part in edges(first.exprs, first.region, (), depth - 1):
            yield part._replace(solved=joined(first.solved, part.solved))
