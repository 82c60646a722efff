"""What the provers accept: a list of constructs, each with its side conditions.

Anything else may occur only as a constant, which no rule integrates or differentiates.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symodels.proofs.boxes import enclosed
from symodels.proofs.normal import TooLarge, rational
from symodels.proofs.region import Region
from symodels.proofs.signs import NEGATIVE, POSITIVE, Signs
from symodels.symbolic import sealed
from symodels.symbolic.lowering import lower, plain
from symodels.symbolic.nodes import (
    CACHE_SIZE,
    Comb,
    Computed,
    Curve,
    Growth,
    Held,
    Int,
    Node,
    Prime,
    Primitive,
    Switch,
    free,
    measure,
    slope,
    walk,
)
from symodels.symbolic.rates import brief

#: Finite and continuous for all real arguments. The last three have corners, which cases split.
_CONTINUOUS = (
    *(sp.exp, sp.sin, sp.cos, sp.sinc, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.erf, sp.erfc),
    *(AppliedUndef, Prime, Growth, sp.Min, sp.Max, sp.Abs),
)
_PIECEWISE = (sp.Piecewise, sealed.Piecewise)
_SECONDS = 1.0
_STEPS = (sp.Heaviside, sp.sign)
_INSPECTED = (sp.Integral, sp.Sum, Int, Computed, sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)


class Declined(Exception):
    """A construct that is not on the list, or a side condition that could not be shown."""


class _Pole(Declined):
    """An integrand's pole that may lie within the limits, and is too strong to be integrated."""


@dataclass(frozen=True, eq=False)
class _Scope:
    """A place in a formula: the `sizes` are positive there, and may be 0 at its ends."""

    region: Region
    outer: Signs
    moving: frozenset[sp.Symbol]
    sizes: tuple[sp.Expr, ...] = ()
    bound: frozenset[sp.Symbol] = frozenset()

    @cached_property
    def opened(self) -> Signs:
        return self.outer.given(*(sp.Lt(0, size, evaluate=False) for size in self.sizes))

    @cached_property
    def closed(self) -> Signs:
        return self.outer.given(*(sp.Le(0, size, evaluate=False) for size in self.sizes))

    def encloses(self, size: sp.Expr) -> bool:
        """Whether interval arithmetic shows that something is positive here, ends included."""
        region = self.region.assuming(*(sp.Le(0, s, evaluate=False) for s in self.sizes))
        return enclosed([[size]], region, "", True, _SECONDS).proof is not None

    def within(self, *sizes: sp.Expr) -> _Scope:
        return replace(self, sizes=(*self.sizes, *sizes))

    def varies(self, expr: sp.Basic) -> bool:
        return not (self.moving | self.bound).isdisjoint(expr.free_symbols)


def obstacle(region: Region, *exprs: sp.Expr, smooth_in: Iterable[sp.Symbol] = ()) -> str | None:
    """Why no prover may take these formulas, or those that the region has as stated.

    With none, every integral converges, and apart from its branches each formula is smooth in
    the given symbols, inside the region.
    """
    moving = frozenset(smooth_in)
    try:
        scope = _Scope(region, (region.interior(moving) if moving else region).signs, moving)
        for expr in (*region.stated, *exprs):
            _visit(sp.S(expr), scope, {})
    except Declined as error:
        return str(error)
    except TooLarge:
        return "the formulas are too large to look for poles in"
    return None


def divergence(region: Region, point: Mapping[str, Any]) -> str | None:
    """Why a stated formula may have no value at a point, though its closed form has one.

    Primed names make a second point.
    """
    nowhere = replace(region, relations=(), equations=())
    primed = {name[:-1]: value for name, value in point.items() if name.endswith("'")}
    points = [point, *[{**point, **primed}] * bool(primed)]
    for expr, at in product(filter(_has_pole, region.stated), points):
        given = {x: at[x.name] for x in expr.free_symbols if x.name in at}
        try:
            there = _unranked(expr).xreplace({x: rational(value) for x, value in given.items()})
            _visit(there, _Scope(nowhere, nowhere.signs, frozenset()), {})
        except _Pole as error:
            return str(error)
        except (Declined, TooLarge, ValueError, TypeError):  # the last two are SymPy's, at 0/0
            continue
    return None


def _unranked(expr: sp.Expr) -> sp.Expr:
    """Given numbers, Min and Max would compute their integrals, and drop all but one."""
    ranked = (node for node in expr.atoms(sp.Min, sp.Max) if node.has(sp.Integral))
    either = sp.Function("either")
    found = {node: either(*map(_unranked, node.args)) for node in ranked}
    return expr.xreplace(found)


@lru_cache(CACHE_SIZE)
def _has_pole(expr: sp.Expr) -> bool:
    return any(
        not power.exp.is_nonnegative and power.base.has(*integral.variables)
        for integral in expr.atoms(sp.Integral)
        for power in integral.function.atoms(sp.Pow)
    )


#: The bases of the powers that make an integrand unbounded, though it can be integrated.
_Spikes = frozenset[sp.Expr]
_NONE: _Spikes = frozenset()


def _visit(node: sp.Expr, scope: _Scope, seen: dict[sp.Expr, _Spikes]) -> _Spikes:
    if node not in seen:
        seen[node] = _spikes(node, scope, seen)
    return seen[node]


def _spikes(node: sp.Expr, scope: _Scope, seen: dict[sp.Expr, _Spikes]) -> _Spikes:
    if node in (sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I):
        raise Declined("a formula is infinite, or has a case without a value")
    if isinstance(node, Computed):
        raise Declined("a part of it is computed by a numerical method")
    if not node.args or not (scope.varies(node) or node.has(*_INSPECTED)):
        return _NONE
    if isinstance(node, sp.Integral | sp.Sum | Int):
        return _integral(node, scope, seen)
    if isinstance(node, (Switch, *_PIECEWISE)):
        return _branches(node, scope, seen)
    if isinstance(node, sp.Derivative | sp.Subs):
        _visit(node.expr, scope, seen)
        return _visit(lower(node), scope, seen)
    inner = [_visit(arg, scope, seen) for arg in node.args]
    if node.is_Add or isinstance(node, Held | Curve) or (node.is_Mul and sum(map(bool, inner)) < 2):
        return _NONE.union(*inner)
    if any(inner):
        raise Declined(f"an integral of {_named(node)} may diverge")
    if node.is_Pow:
        return _power(node, node.base, lower(node.exp), scope)
    if isinstance(node, Primitive):
        return _power(node, node.args[1], node.args[0], scope)
    if isinstance(node, sp.log):
        return _power(node, node.args[0], -sp.S.Half, scope)
    if isinstance(node, sp.exp) and _jumps(node.args[0], scope):
        raise Declined(f"the exponent of {_named(node)} may jump under its integral")
    if scope.varies(node) and not isinstance(node, (*_CONTINUOUS, *_STEPS)):
        raise Declined(f"the provers have no rules for {node.func.__name__}")
    return _NONE


def _named(node: sp.Expr) -> str:
    return brief(plain(node) if node.has(Node) else node)


def _jumps(expr: sp.Expr, scope: _Scope) -> bool:
    if isinstance(expr, sp.Integral | Int) or scope.bound.isdisjoint(expr.free_symbols):
        return False
    return isinstance(expr, (*_PIECEWISE, *_STEPS)) or any(_jumps(a, scope) for a in expr.args)


def _power(node: sp.Expr, base: sp.Expr, power: sp.Expr, scope: _Scope) -> _Spikes:
    """A base must keep off 0, unless it only reaches 0 where an integral can bear that."""
    whole = power.is_integer and not isinstance(node, Primitive)
    if (whole and power.is_nonnegative) or not scope.varies(base):
        return _NONE
    base = lower(base)
    sign = POSITIVE if scope.outer.of(base) == POSITIVE else scope.closed.of(base)
    if sign == POSITIVE or (sign == NEGATIVE and whole):
        return _NONE
    if variables := scope.bound & free(base):
        if scope.opened.of(base) == POSITIVE or (not scope.moving and (sign or 0) > 0):
            if (scope.closed.of(power) or 0) > 0:
                return _NONE
            slopes = (slope(base, x) for x in variables)
            simple = all(k is not None and scope.closed.nonzero(k) for k in slopes)
            if simple and scope.closed.of(power + 1) == POSITIVE:
                return frozenset([base])
    elif scope.moving.isdisjoint(free(base)):
        return _NONE
    if not _is_linear(base) and (scope.encloses(base) or (whole and scope.encloses(-base))):
        return _NONE
    if variables:
        strong = (power if isinstance(node, Primitive) else power + 1).is_nonpositive
        kind = _Pole if strong else Declined
        raise kind(f"an integral of {_named(node)} may diverge or be undefined")
    raise Declined(f"{_named(node)} may have a pole or be undefined in the region")


def _is_linear(base: sp.Expr) -> bool:
    """Whether a base is linear, so that the signs have said all that intervals could."""
    return all((k := slope(base, x)) is not None and k.is_number for x in free(base))


def _branches(node: sp.Expr, scope: _Scope, seen: dict[sp.Expr, _Spikes]) -> _Spikes:
    values: dict[sp.Expr, sp.Expr] = {}
    if not isinstance(node, Switch):
        for test in (n for _, tests in node.args for n in walk(tests) if n.is_Relational):
            _visit(test.lhs - test.rhs, scope, seen)
        pairs = [(sp.Dummy(), value, test) for value, test in node.args]
        values = {name: value for name, value, _ in pairs}
        node = lower(sp.Piecewise(*((name, test) for name, _, test in pairs), evaluate=False))

    def descend(part: sp.Expr, here: _Scope) -> _Spikes:
        if not isinstance(part, Switch):
            return _visit(values.get(part, part), here, {})
        guard, below, above = part.args
        _visit(guard, here, {})
        sign = here.outer.of(guard) if here.bound.isdisjoint(free(guard)) else None
        size = guard.replace(Curve, lambda inner: inner)
        first = descend(below, here.within(-size)) if sign is None or sign < 0 else _NONE
        return first | (descend(above, here.within(size)) if sign != NEGATIVE else _NONE)

    return descend(node, scope)


def _integral(node: sp.Expr, scope: _Scope, seen: dict[sp.Expr, _Spikes]) -> _Spikes:
    if isinstance(node, Int):
        (weight, f), limits = measure(node.args[0]), [node.args[1:]]
        if weight is not None and not isinstance(weight, Comb):
            raise Declined("an integrand jumps at a point that has no formula")
        summed, last = weight is not None, -1 if weight is not None else 0
    else:
        f, limits, summed, last = node.function, node.limits, isinstance(node, sp.Sum), 0

    def nest(f: sp.Expr, rest: list[tuple[sp.Expr, ...]], here: _Scope) -> _Spikes:
        if not rest:
            return _visit(f, here, {})
        *inner, (variable, lo, hi) = rest
        if _visit(lo, here, {}) | _visit(hi, here, {}):
            raise Declined("a limit of an integral may be infinite")
        if summed and here.varies(sp.Tuple(lo, hi)):
            raise Declined("the number of a sum's terms varies")
        # A variable of its own, since the hypotheses may speak of a namesake.
        x = sp.Dummy(variable.name, real=True)
        f, lo, hi = f.xreplace({variable: x}), lower(lo), lower(hi) + last
        inner = [(y, a.xreplace({variable: x}), b.xreplace({variable: x})) for y, a, b in inner]
        if summed:
            outer = here.outer.given(sp.Le(lo, x, evaluate=False), sp.Le(x, hi, evaluate=False))
            return nest(f, inner, replace(here, outer=outer))
        here, found = replace(here, bound=here.bound | {x}), _NONE
        width = here.closed.of(hi - lo)
        for a, b in [(lo, hi)] * ((width or 1) > 0) + [(hi, lo)] * ((width or -1) < 0):
            found |= nest(f, inner, here.within(b - a, x - a, b - x))
        return frozenset(base for base in found if x not in free(base))

    if any(len(limit) != 3 for limit in limits):
        raise Declined("an integral has no limits")
    return nest(f, [tuple(limit) for limit in limits], scope)
