"""Algebra on expanded sums: denominators, quotients, and reduction by equations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

import sympy as sp

from symodels.proofs.normal import expanded, factors, normal, power_of, terms, times
from symodels.symbolic.gather import gather

_FACTORED_TERMS, _FACTORED_SYMBOLS = 30, 7
#: exp(n*x) counts as a power of exp(x) up to this n. Polynomials take memory by their degree.
_DEGREE = 12


def cleared(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """An expanded sum as a numerator with no sum in any denominator, and that denominator."""
    denominator = sp.S.One
    while True:
        powers = [f.as_base_exp() for term in terms(expr) for f in factors(term)]
        below = [(b, p) for b, p in powers if b.is_Add and p.is_Rational and p < 0]
        if not below:
            return expr, denominator
        base, power = min(below, key=lambda pair: (pair[1], sp.default_sort_key(pair[0])))
        n, total = sp.ceiling(-power), []
        for term in terms(expr):
            own = sp.Add(*(p for b, p in (f.as_base_exp() for f in factors(term)) if b == base))
            rest = sp.Mul(*(f for f in factors(term) if f.as_base_exp()[0] != base))
            total.append(times(rest, power_of(base, own + n)))
        expr, denominator = sp.Add(*total), denominator * base**n


def vanishes(expr: sp.Expr) -> bool:
    """Whether the normal form shows that an expression is identically zero."""
    return bool(cleared(normal(expr))[0] == 0)


def _masked(exprs: Sequence[sp.Expr]) -> tuple[list[sp.Expr], dict[sp.Expr, sp.Expr]]:
    """Expanded sums as rational functions of symbols, and what each new symbol stands for."""
    masks: dict[sp.Expr, sp.Dummy] = {}

    def mask(node: sp.Expr) -> sp.Expr:
        if node.is_Symbol or node.is_Rational:
            return node
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(mask, node.args))
        power, atom = sp.S.One, node
        if isinstance(node, sp.exp) and (pair := node.args[0].as_coeff_Mul())[0].is_Integer:
            power, atom = (pair[0], sp.exp(pair[1])) if abs(pair[0]) <= _DEGREE else (power, atom)
        return masks.setdefault(atom, sp.Dummy()) ** power

    return [mask(expr) for expr in exprs], {name: atom for atom, name in masks.items()}


def factored(expr: sp.Expr) -> sp.Expr:
    """An expanded sum as a product, if it is small enough to be factored quickly."""
    (masked,), atoms = _masked([expr])
    small = len(terms(expr)) <= _FACTORED_TERMS and len(masked.free_symbols) <= _FACTORED_SYMBOLS
    return sp.factor(masked).xreplace(atoms) if small else expr


def logarithms_apart(expr: sp.Expr) -> sp.Expr:
    """An expanded sum with each logarithm as a sum of symbols, one for each factor's size.

    Wherever ``log(a*b)`` is real it is ``log|a| + log|b|``, whatever the signs are.
    """
    sizes: dict[sp.Expr, sp.Dummy] = {}

    def apart(argument: sp.Expr) -> sp.Expr:
        top, bottom = cleared(argument)
        total = sp.S.Zero
        for factor in factors(factored(top) / factored(expanded(bottom))):
            base, power = factor.as_base_exp()
            if factor.is_number and factor.is_real:
                total += sp.expand_log(sp.log(abs(factor)), factor=True)
            elif base == sp.E:
                total += power
            else:
                size = -base if base.could_extract_minus_sign() else base
                total += power * sizes.setdefault(size, sp.Dummy(real=True))
        return total

    def visit(node: sp.Expr) -> sp.Expr:
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(visit, node.args))
        return apart(node.args[0]) if isinstance(node, sp.log) else node

    return expanded(visit(expr))


def quotient(a: sp.Expr, b: sp.Expr, whole: bool = False) -> sp.Expr | None:
    """The ratio of two expanded sums, if all or most of them cancels; all of `b` if `whole`."""
    masked, atoms = _masked([a, b])
    (a_front, top), (b_front, bottom) = map(_content, masked)
    symbols = list(sp.ordered(sp.Tuple(top, bottom).free_symbols)) or [sp.Dummy()]
    polynomials = sp.ring(symbols, sp.QQ)[0]
    p, q = polynomials(top), polynomials(bottom)
    if not p % q:
        p, q = p.quo(q), polynomials.one
    elif whole:
        return None
    elif not q % p:
        p, q = polynomials.one, q.quo(p)
    elif len(symbols) <= _FACTORED_SYMBOLS:
        p, q = p.cancel(q)
    else:
        return None
    return (a_front / b_front * p.as_expr() / q.as_expr()).xreplace(atoms)


def _content(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A sum of products of powers of symbols, as one such product times a polynomial."""
    powers = [term.as_powers_dict() for term in terms(expr)]
    front = sp.Mul(*(x ** min(power.get(x, 0) for power in powers) for x in expr.free_symbols))
    return front, times(1 / front, expr)


def reduced(
    expr: sp.Expr, zeros: Sequence[sp.Expr], divisor: Callable[[sp.Expr], bool]
) -> tuple[sp.Expr, list[int]]:
    """An expanded sum less the multiples of the `zeros` that shorten it, and which were used.

    A multiplier may divide only by factors that `divisor` accepts as nonzero.
    """
    used: set[int] = set()
    while expr != 0:
        for i, zero in enumerate(zeros):
            counts = Counter(n / m for n in terms(expr) for m in terms(zero) if m != 0)
            good = [q for q, hits in counts.items() if 2 * hits >= len(terms(zero))]
            good.sort(key=lambda q: (-counts[q], sp.default_sort_key(q)))
            rests = (expr - times(q, zero) for q in good if _safe(q, divisor))
            rest = next((r for r in rests if r == 0 or len(terms(r)) < len(terms(expr))), None)
            if rest is not None:
                expr = rest
                used.add(i)
                break
        else:
            break
    return expr, sorted(used)


def _safe(multiplier: sp.Expr, divisor: Callable[[sp.Expr], bool]) -> bool:
    return all(divisor(f.base) for f in factors(multiplier) if f.is_Pow and f.exp.is_negative)


def _common_factors(expr: sp.Expr) -> sp.Expr:
    """The factors that all terms of a sum share, denominators too, in front of it."""
    if expr.is_Mul:
        return sp.Mul(*map(_common_factors, expr.args))
    if not expr.is_Add:
        return expr
    powers = [term.as_powers_dict() for term in expr.args]
    shared = sp.S.One
    for base in powers[0]:
        exponents = [sp.S(power.get(base, 0)) for power in powers]
        if not base.is_number and all(e.is_Integer and e * exponents[0] > 0 for e in exponents):
            shared *= base ** min(exponents, key=abs)
    return shared * sp.Add(*(term / shared for term in expr.args))


def tidy(expr: sp.Expr) -> sp.Expr:
    """An expanded sum for people to read: common factors in front, and exponentials joined."""

    def joined(term: sp.Expr) -> sp.Expr:
        exponent = sp.Add(*(f.args[0] for f in factors(term) if isinstance(f, sp.exp)))
        rest = (f for f in factors(term) if not isinstance(f, sp.exp))
        return sp.Mul(*rest, sp.exp(sp.factor_terms(exponent)))

    top, bottom = cleared(expr)
    return _common_factors(gather(sp.Add(*map(joined, terms(top))))) / bottom
