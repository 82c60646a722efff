"""First-order conditions that can be solved for a decision."""

from __future__ import annotations

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.models.own.derived.cases import Regime
from symodels.models.own.derived.sheet import Player
from symodels.symbolic.calculus import diff
from symodels.symbolic.compact import collected, merged, shortest
from symodels.symbolic.facts import Facts
from symodels.symbolic.folding import fold
from symodels.symbolic.nodes import (
    Computed,
    Int,
    Switch,
    free,
    root,
    slope,
    substitute,
    walk,
)
from symodels.symbolic.primitives import Unknown, degree, shapes
from symodels.symbolic.products import TooLong, multiplied_out, product, size, total

_LONGEST = 250
_MOST_TERMS = 40


def stationary(objective: sp.Expr, x: sp.Symbol, facts: Facts) -> sp.Expr | None:
    """The one zero of the derivative, if that has two kinds of terms in `x`.

    Their ratio must be an exponential or a power of something linear.
    """
    opaque = (Int, Switch, Computed, AppliedUndef)
    if any(isinstance(node, opaque) and x in free(node) for node in walk(objective)):
        return None
    kinds: dict[sp.Expr, sp.Expr] = {}
    try:
        for shape, polynomial in shapes(diff(objective, x), x).items():
            for i in range(int(degree(polynomial, x)) + 1):
                kind = merged(x**i * shape.expr)
                weight = substitute(polynomial, {x: sp.S.Zero}) / sp.factorial(i)
                kinds[kind] = kinds.get(kind, 0) + weight
                polynomial = diff(polynomial, x)
    except Unknown:
        return None
    if len(kinds) > 6:
        return None
    terms = [(kind, w) for kind, weight in kinds.items() if (w := shortest(weight)) != 0]
    if len(terms) != 2:
        return None
    (u, a), (v, b) = terms
    ratio, target = merged(u / v), -b / a
    base, power = ratio.as_base_exp()
    if power.could_extract_minus_sign() and base is not sp.E:
        power, target = -power, 1 / target
    if base is sp.E and (k := slope(power, x)):
        if k.could_extract_minus_sign():
            k, target = -k, 1 / target
        return sp.log(shortest(target)) / k
    if x in free(power) or not slope(base, x):
        return None
    if power == 1:
        return _apart(root(base - target, x))
    if facts.shows(-target) or not facts.shows(base, strict=False):
        return None
    return root(base - Radical(_upright(shortest(target)), power), x)


def _apart(fraction: sp.Expr) -> sp.Expr:
    """A fraction whose numerator is a sum, as a sum of fractions if that is no longer."""
    whole = shortest(fraction)
    try:
        terms = total(multiplied_out(whole, lambda _: True, 4))
    except TooLong:
        return whole
    return terms if size(terms) <= size(whole) + 4 else whole


def _upright(expr: sp.Expr) -> sp.Expr:
    """A product with its numbers in front, and its minus sign inside a bracket."""
    number, factors = (expr := product(expr).expr).as_coeff_mul()
    sums = [f for f in factors if f.is_Add]
    if number < 0 and sums:
        return sp.Mul(-number, -sums[0], *(f for f in factors if f != sums[0]))
    return expr


class Radical(sp.Function):
    """``Radical(a, n)``: the root ``a**(1/n)``, which SymPy would take apart."""


def written_out(expr: sp.Expr) -> sp.Expr:
    return expr.replace(Radical, lambda a, n: a ** (1 / n))


def each(regime: Regime, player: Player) -> dict[sp.Symbol, sp.Expr]:
    """Each decision at which the objective is stationary in it, given the other decisions."""
    found = {}
    for x in player.decisions:
        try:
            objective, parts = _in_terms_of(regime, player.goal, x)
        except Unknown:
            continue
        if (best := stationary(objective, x, regime.facts)) is None:
            continue
        weights = {w: part for w, part in parts.items() if w in free(best)}
        whole = substitute(best, weights)
        if size(whole) < 45:
            best = (
                _inside(whole)
                if best.has(Radical, sp.log)
                else sp.Add(*map(merged, sp.Add.make_args(whole)))
            )
            best = shortest(best) if size(shortest(best)) + 3 < size(best) < 25 else best
        elif size(whole) < _LONGEST:
            names = {
                w: p if size(p) < 12 else regime.sheet.name(p, "v") for w, p in weights.items()
            }
            best = substitute(best, names)
        else:
            continue
        found[x] = best
    return found


def _inside(expr: sp.Expr) -> sp.Expr:
    """The expression with what is under its root or logarithm shortened."""
    return expr.replace(
        lambda node: isinstance(node, Radical | sp.log),
        lambda node: node.func(_upright(shortest(node.args[0])), *node.args[1:]),
    )


def _in_terms_of(
    regime: Regime, goal: sp.Symbol, x: sp.Symbol
) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """The objective as a sum of functions of `x` with weights, and the formula of each weight."""
    stated = regime.sheet.stated
    moving = {x} | {n for n in regime.needed if x in regime.leaves(n)}

    # What multiplies an integral, as demand does, stays in one piece.
    leaves = (regime.value(n) for n in moving if n in stated and regime.sheet.is_leaf(n))
    basic = {factor for value in leaves for factor in product(value).powers if size(factor) < 8}

    def opened(expr: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        if free(expr).isdisjoint(moving):
            return {sp.S.One: expr}
        if expr in stated:
            value = regime.value(expr)
            kind, fixed = product(value).split(lambda base: not free(base).isdisjoint(moving))
            if size(fixed.expr) > 5 and size(kind.expr) < 8 and regime.sheet.is_leaf(expr):
                return {kind.expr: expr / kind.expr}
            return {expr: sp.S.One} if expr in basic else opened(value)
        if not (expr.is_Add or expr.is_Mul) or expr in basic or -expr in basic:
            return {expr: sp.S.One}
        parts = [opened(arg) for arg in expr.args]
        pairs = [pair for part in parts for pair in part.items()]
        if expr.is_Mul:
            pairs = [(sp.S.One, sp.S.One)]
            for part in parts:
                pairs = [(u * v, a * b) for u, a in pairs for v, b in part.items()]
                if len(pairs) > _MOST_TERMS:
                    raise Unknown
        total: dict[sp.Expr, sp.Expr] = {}
        for kind, weight in pairs:
            total[kind] = total.get(kind, 0) + weight
        return total

    objective, weights = sp.S.Zero, {}
    heavy = frozenset(filter(regime.sheet.has_leaves, regime.needed))
    terms = {k: collected(w, heavy) for k, w in opened(regime.value(goal)).items() if k != 1}
    # A constant factor of the whole objective moves no zero of its derivative.
    below = [
        sp.Mul(
            *(
                f
                for f in sp.Mul.make_args(w)
                if f.is_Pow and f.exp == -1 and f.base in regime.sheet.choices
            )
        )
        for w in terms.values()
    ]
    scale = 1 / below[0] if len(set(below)) == 1 else 1
    for i, (kind, weight) in enumerate(terms.items()):
        for name in regime.reached([kind])[::-1]:
            kind = substitute(kind, {name: regime.value(name)}) if name in moving else kind
        if size(kind) > _LONGEST:
            raise Unknown
        if (weight := weight * scale).is_Number:
            objective += kind * weight
            continue
        weight = _with_names(weight, regime, moving)
        sign, symbol = -1 if _is_negative(weight) else 1, sp.Dummy(f"w{i}")
        weights[symbol] = sign * weight
        objective += sign * symbol * kind
    return objective, weights


def _is_negative(expr: sp.Expr) -> bool:
    if expr.is_Add:
        return 2 * sum(map(_is_negative, expr.args)) > len(expr.args)
    if expr.is_Mul:
        return sum(map(_is_negative, expr.args)) % 2 == 1
    return bool(expr.is_Number and expr < 0)


def _with_names(expr: sp.Expr, regime: Regime, moving: set[sp.Symbol]) -> sp.Expr:
    for name in regime.needed:
        if name in regime.sheet.goals:
            continue
        if name not in moving or regime.value(name).is_Add:
            expr = min(expr, fold(expr, regime.value(name), name), key=size)
    return expr


def together(regime: Regime, player: Player) -> dict[sp.Symbol, sp.Expr]:
    """The stationary point in the parameters alone, and the objective there, if all are known."""
    goal, left = player.goal, list(player.decisions)
    objective = regime.value(goal)
    for name in regime.reached([objective])[::-1]:
        if not regime.leaves(name).isdisjoint(left):
            objective = substitute(objective, {name: regime.value(name)})
            if size(objective) > 120:
                return {}
    found: dict[sp.Symbol, sp.Expr] = {}
    while left:
        steps = ((x, stationary(objective, x, regime.facts)) for x in left)
        solved = [(x, best) for x, best in steps if best is not None]
        if not solved:
            return {}
        x, best = min(solved, key=lambda pair: (pair[1].has(Radical, sp.log), size(pair[1])))
        left.remove(x)
        found[x] = best
        if best.has(Radical, sp.log) and not free(best).isdisjoint(left):
            return {}
        if isinstance(best, Radical) and best.args[1] == 2:
            objective = _at_square_root(objective, x, best, regime.facts)
        else:
            objective = shortest(substitute(objective, {x: best}))
    found = dict(reversed(found.items()))
    return found | ({goal: objective} if size(objective) < 60 else {})


def _at_square_root(objective: sp.Expr, x: sp.Symbol, best: sp.Expr, facts: Facts) -> sp.Expr:
    """``a/x + b*x + c`` at its stationary point, which is ``2*sqrt(a*b) + c``."""
    a, b, c = (sp.expand(objective).coeff(x, power) for power in (-1, 1, 0))
    rest = sp.expand(objective - a / x - b * x - c)
    sign = facts.sign(shortest(a)) or facts.sign(shortest(b))
    if rest != 0 or not sign or x in free(a + b + c):
        return substitute(objective, {x: best})
    return sign * Radical(_upright(shortest(4 * shortest(a) * shortest(b))), 2) + shortest(c)


def complete(best: sp.Expr, x: sp.Symbol, regime: Regime) -> sp.Expr:
    """A solution for `x` without names. Where `x` only cancels, any value of it will do."""
    whole = written_out(regime.complete(best))
    for value in (0, 1, 2):
        found = substitute(whole, {x: sp.S(value)})
        if not found.has(sp.nan, sp.zoo):
            break
    return found
