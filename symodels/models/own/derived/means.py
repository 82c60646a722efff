"""Means over random parameters, as papers write them."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import sympy as sp

from symodels.symbolic.chance import Distribution, Mean, average
from symodels.symbolic.compact import compact, shortest
from symodels.symbolic.folding import rebuilt
from symodels.symbolic.lowering import lower, unevaluated
from symodels.symbolic.nodes import Growth, Int, depth, free, rewrite, substitute


class phi(sp.Function):
    """The standard normal density."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return -self.args[0] * self

    def _eval_evalf(self, prec: int) -> sp.Expr:
        # Going by its name, SymPy would call mpmath's golden ratio.
        return self.rewrite(sp.erf).evalf(prec // 3)

    def _eval_rewrite_as_erf(self, z: sp.Expr, **_: object) -> sp.Expr:
        return sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)


class Phi(sp.Function):
    """The standard normal distribution function."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return phi(self.args[0])

    def _eval_rewrite_as_erf(self, z: sp.Expr, **_: object) -> sp.Expr:
        return (1 + sp.erf(z / sp.sqrt(2))) / 2


def by_linearity(expr: sp.Basic, is_random: Callable[[sp.Basic], bool]) -> sp.Basic:
    """The expression with each mean taken term by term, and with fixed factors outside it."""

    def mean(f: sp.Expr) -> sp.Expr:
        if not is_random(f):
            return f
        random = [arg for arg in f.args if is_random(arg)]
        if f.is_Add or (f.is_Mul and len(random) == 1):
            return f.func(*map(mean, f.args))
        if f.is_Mul:
            return sp.Mul(*(arg for arg in f.args if arg not in random), Mean(sp.Mul(*random)))
        return Mean(f)

    if not expr.has(Mean):
        return expr
    args = [by_linearity(arg, is_random) for arg in expr.args]
    return mean(args[0]) if isinstance(expr, Mean) else rebuilt(expr, args)


def written_out(f: sp.Expr, laws: Iterable[tuple[sp.Symbol, Distribution]]) -> sp.Expr:
    """The mean in closed form, or else as an integral against the density."""
    f = lower(f, True)
    for x, law in laws:
        if x not in free(f):
            continue
        found = average(f, x, law._replace(args=tuple(map(lower, law.args))))
        if depth(found) > depth(f) or found.has(Growth, Int):
            u = sp.Dummy(real=True)
            integrand = substitute(f, {x: u}) * lower(law.density(u))
            found = (
                found if law.kind == "certain" else lower(unevaluated(integrand, u, *law.support))
            )
        f = found
    return f


def standardised(expr: sp.Expr, name: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    """The expression with `Phi` and `phi` for the error function and its slope."""
    for erf in sorted(expr.atoms(sp.erf), key=sp.default_sort_key):
        score = shortest(sp.sqrt(2) * erf.args[0])
        if any(x.is_Dummy for x in free(score)):
            continue
        sign = -1 if score.could_extract_minus_sign() else 1
        z, score = name(sign * score), sign * score

        def rule(
            node: sp.Basic,
            z: sp.Expr = z,
            score: sp.Expr = score,
            erf: sp.Expr = erf,
            sign: int = sign,
        ) -> sp.Expr | None:
            if isinstance(node, sp.exp) and sp.expand(node.args[0] + score**2 / 2) == 0:
                return sp.sqrt(2 * sp.pi) * phi(z)
            return sign * (2 * Phi(z) - 1) if node == erf else None

        expr = rewrite(expr, rule)
        expr = min(compact(expr), _in_score(expr, score, z), key=sp.count_ops)
    return expr


def _in_score(expr: sp.Expr, score: sp.Expr, z: sp.Expr) -> sp.Expr:
    """The expression with each coefficient that is a multiple of the score written as one."""
    terms = sp.collect(sp.expand_mul(expr), [Phi(z), phi(z)], evaluate=False).items()
    forms = ((kind, shortest(weight), shortest(weight / score) * z) for kind, weight in terms)
    return compact(sp.Add(*(kind * min(both, key=sp.count_ops) for kind, *both in forms)))
