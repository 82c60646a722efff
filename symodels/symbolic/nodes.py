"""The engine's working form: a few expression nodes on which calculus is quick and safe.

Users only ever see plain SymPy. `lowering.lower` turns that into these nodes and
`lowering.plain` turns them back.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from itertools import count
from typing import Any

import sympy as sp

CACHE_SIZE = 50_000


class Node(sp.Expr):
    """A scalar that SymPy carries along without looking inside."""

    is_commutative = True
    is_number = False
    #: Whether its arguments will become integrands.
    integrates = False


class Int(Node):
    """``Int(f, x, lo, hi)``, a definite integral. Unlike `sympy.Integral` it never flattens."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(free(self))


class Switch(Node):
    """``Switch(guard, below, above)``: `below` where the guard is negative, else `above`."""

    def __new__(cls, guard: Any, below: Any, above: Any) -> sp.Expr:
        guard, below, above = sp.S(guard), sp.S(below), sp.S(above)
        if below == above:
            return below
        if guard.is_number and guard.is_comparable:
            return below if guard < 0 else above
        return super().__new__(cls, guard, below, above)


class Seam(Switch):
    """A `Switch` in an integrand whose two sides agree where they meet, so it adds no jump."""


class Growth(Node):
    """``Growth(n, k, z)``: ``exp(k*z)`` integrated `n` times from ``z = 0``.

    Written out, as ``(exp(k*z) - 1)/k`` and so on, it cancels for small `k`; as a node it
    is evaluated stably.
    """

    def __new__(cls, n: Any, k: sp.Expr, z: sp.Expr) -> sp.Expr:
        if n == 0:
            return sp.exp(k * z)
        if k == 0 or z == 0:
            return z**n / sp.factorial(n)
        return super().__new__(cls, sp.Integer(n), k, z)


class Primitive(Node):
    """``Primitive(q, z)``: ``z**q/q``, or ``log(z)`` should `q` turn out to be 0."""

    def __new__(cls, q: sp.Expr, z: sp.Expr) -> sp.Expr:
        if q.is_number:
            return sp.log(z) if q.is_zero else z**q / q
        return super().__new__(cls, q, z)


class Held(Node):
    """``Held(f)``: a formula kept in one piece, so that it is derived just as ``f(t)`` is."""

    def __new__(cls, inner: sp.Expr) -> sp.Expr:
        return inner if inner.is_Atom else super().__new__(cls, inner)


class Curve(Node):
    """``Curve(g)``: a guard `g` whose zeros have no formula, so they are found numerically."""

    def __new__(cls, guard: sp.Expr) -> sp.Expr:
        if guard.is_number or isinstance(guard, Curve):
            return guard
        return -cls(-guard) if guard.could_extract_minus_sign() else super().__new__(cls, guard)


class Impulse(Node):
    """``Impulse(g)``: Dirac's delta of a `Curve`, as a factor of an integrand."""


class Comb(Node):
    """``Comb(x)``: a factor that makes an integral the sum over `lo`, `lo` + 1, ... below `hi`."""


class Prime(Node):
    """``Prime(f(a, b), i, j, ...)``: an undefined function's derivative in arguments i, j, ..."""


class Computed(Node):
    """A function of its arguments that a numerical method evaluates, as finely as the rule says.

    A subclass has ``fdiff``, and prints its own code and its own name.
    """

    @property
    def powers(self) -> list[sp.Expr]:
        """The exponents that make it singular unless they are whole numbers."""
        return []

    def between(self, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr | None:
        """The integral over `x`, if the node knows it."""
        return None


@lru_cache(CACHE_SIZE)
def free(expr: sp.Basic) -> frozenset[sp.Symbol]:
    """The free symbols of an expression."""
    if expr.is_Symbol:
        return frozenset([expr])
    if isinstance(expr, Int):
        f, x, lo, hi = expr.args
        return (free(f) - {x}) | free(lo) | free(hi)
    return frozenset().union(*map(free, expr.args))


@lru_cache(CACHE_SIZE)
def depth(expr: sp.Basic) -> int:
    """How deeply the integrals of an expression nest."""
    if isinstance(expr, Int):
        return max(1 + depth(expr.args[0]), *map(depth, expr.args[2:]))
    if isinstance(expr, Computed):
        return max(1, *map(depth, expr.args))
    return max(map(depth, expr.args), default=0)


def walk(expr: sp.Basic, *, into_integrals: bool = True) -> Iterator[sp.Basic]:
    """Each distinct subexpression once, outermost first, in a reproducible order."""
    seen, stack = set(), [expr]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            if into_integrals or not isinstance(node, Int):
                stack.extend(reversed(node.args))


def rewrite(expr: sp.Basic, rule: Callable[[sp.Basic], sp.Basic | None]) -> sp.Basic:
    """Rebuild an expression from the leaves up, replacing each node for which `rule` answers."""

    @cache
    def visit(node: sp.Basic) -> sp.Basic:
        args = tuple(map(visit, node.args))
        if args != node.args:
            node = node.func(*args)
        replacement = rule(node)
        return node if replacement is None else replacement

    return visit(expr)


def split(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """A product's factors that are free of `x`, and the others."""
    factors = sp.Mul.make_args(expr)
    varying = [f for f in factors if x in free(f)]
    if len(varying) == len(factors):
        return sp.S.One, expr
    return sp.Mul(*(f for f in factors if x not in free(f))), sp.Mul(*varying)


def slope(expr: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """The coefficient of `x` in an expression that is linear in it, otherwise None."""
    if x not in free(expr):
        return sp.S.Zero
    if expr == x:
        return sp.S.One
    if expr.is_Add:
        slopes = [slope(term, x) for term in expr.args]
        return None if None in slopes else sp.Add(*slopes)
    constant, rest = split(expr, x)
    inner = slope(rest, x) if constant != 1 else None
    return None if inner is None else constant * inner


def root(expr: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """Where an expression that is linear in `x` vanishes, otherwise None."""
    k = slope(expr, x)
    return None if k is None or k == 0 else -substitute(expr, {x: sp.S.Zero}) / k


@cache
def _bound_variable(index: int) -> sp.Dummy:
    return sp.Dummy(f"x{index}")


def bind(f: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    """An integral with its constant factors outside and a standard bound variable.

    Equal integrals thus compare equal, add up and are computed once.
    """
    if lo == hi or f == 0:
        return sp.S.Zero
    constant, f = split(f, x)
    if f == 1:
        return constant * (hi - lo)
    taken = (free(f) - {x}) | free(lo) | free(hi)
    name = next(v for v in map(_bound_variable, count(depth(f))) if v not in taken)
    return constant * Int(f if name == x else substitute(f, {x: name}), name, lo, hi)


def substitute(expr: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Replace symbols all at once, never capturing or touching a bound variable."""
    incoming = frozenset().union(*map(free, values.values()))

    @cache
    def visit(node: sp.Expr) -> sp.Expr:
        if free(node).isdisjoint(values):
            return node
        if node.is_Symbol:
            return values[node]
        if not isinstance(node, Int):
            return node.func(*map(visit, node.args))
        f, x, lo, hi = node.args
        if x in values or x in incoming:
            fresh = sp.Dummy()
            return bind(substitute(f, {**values, x: fresh}), fresh, visit(lo), visit(hi))
        return bind(visit(f), x, visit(lo), visit(hi))

    return visit(expr)


def smaller(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return Switch(a - b, a, b)


def larger(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return Switch(a - b, b, a)


def on_side(f: sp.Expr, guard: sp.Expr, side: int) -> sp.Expr:
    """The formula that holds where a guard has the sign of `side`."""

    def rule(node: sp.Basic) -> sp.Expr | None:
        if isinstance(node, Switch) and node.args[0] in (guard, -guard):
            return node.args[2 if (node.args[0] == guard) == (side > 0) else 1]
        return None

    return rewrite(f, rule)


def guards(expr: sp.Expr, x: sp.Symbol, *, seams: bool = True) -> list[sp.Expr]:
    """The expressions in `x` at whose zeros `expr` may have a corner or a jump."""
    found: list[sp.Expr] = []
    for node in walk(expr, into_integrals=False):
        if isinstance(node, Switch) and (seams or not isinstance(node, Seam)):
            found.append(node.args[0])
        elif isinstance(node, Int) and x in free(node):
            f, u, lo, hi = node.args
            found += [g for g in guards(f, x, seams=seams) if u not in free(g)]
            found += [substitute(g, {u: end}) for g in guards(f, u) for end in (lo, hi)]
    return [g for g in dict.fromkeys(found) if x in free(g)]


def corners(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The values of `x` at which a linear guard of `expr` changes sign."""
    roots = (root(g, x) for g in guards(expr, x))
    return [r for r in dict.fromkeys(roots) if r is not None]


def curves(expr: sp.Expr, x: sp.Symbol, *, seams: bool = True) -> list[sp.Expr]:
    """The guards of `expr` whose zeros in `x` must be searched for."""
    found = (guard.as_coeff_Mul()[1] for guard in guards(expr, x, seams=seams))
    return [guard for guard in dict.fromkeys(found) if isinstance(guard, Curve)]


def is_removable(guard: sp.Expr) -> bool:
    """Whether the guard is minus a square, with which the engine steps round a 0/0."""
    number, rest = guard.as_coeff_Mul()
    return bool(number < 0) and all(f.is_Pow and f.exp.is_even for f in sp.Mul.make_args(rest))


def measure(f: sp.Expr) -> tuple[sp.Expr | None, sp.Expr]:
    """An integrand's `Impulse` or `Comb`, if it has one, and its other factors."""
    factors = sp.Mul.make_args(f)
    found = next((g for g in factors if isinstance(g, Impulse | Comb)), None)
    return (None, f) if found is None else (found, sp.Mul(*(g for g in factors if g != found)))


def rough_powers(expr: sp.Basic, x: sp.Symbol) -> list[sp.Expr]:
    """The exponents that make an integrand singular unless they are whole numbers."""
    found = []
    outer = free(expr) - {x}
    for node in walk(expr):
        if node.is_Pow and not node.exp.is_Integer and free(node.base) - outer:
            found.append(node.exp)
        elif isinstance(node, Primitive) and x in free(node):
            found.append(node.args[0])
        elif isinstance(node, sp.log) and x in free(node):
            found.append(sp.S.Half)
        elif isinstance(node, Computed) and x in free(node):
            found += node.powers
    return list(
        dict.fromkeys(p if free(p) <= outer and not p.has(Int) else sp.S.Half for p in found)
    )
