"""Integrals to infinity of powers times exponentials, which is what densities ask for."""

import sympy as sp


class UpperShare(sp.Function):
    """The regularised upper incomplete gamma function, which does not overflow."""

    def _eval_rewrite_as_uppergamma(self, a: sp.Expr, x: sp.Expr, **_: object) -> sp.Expr:
        return sp.uppergamma(a, x) / sp.gamma(a)


def tail_integral(f: sp.Expr, x: sp.Symbol, lo: sp.Expr) -> sp.Expr:
    """The integral from `lo` on of terms ``c * x**p * exp(q)``, with `q` a line or a parabola.

    `sympy.integrate` takes seconds on these, and its answers overflow.
    """
    total = sp.S.Zero
    for term in sp.Add.make_args(sp.expand_mul(f, deep=False)):
        constant, rest = term.as_independent(x, as_Add=False)
        exponent = power = sp.S.Zero
        for factor in sp.Mul.make_args(rest):
            if isinstance(factor, sp.exp):
                exponent += factor.args[0]
            elif factor.as_base_exp()[0] == x:
                power += factor.as_base_exp()[1]
            else:
                raise NotImplementedError(f"the tail of {term} has no closed form here")
        total += _tail(constant, power, exponent, x, lo)
    return total


def _tail(c: sp.Expr, power: sp.Expr, q: sp.Expr, x: sp.Symbol, lo: sp.Expr) -> sp.Expr:
    slope = q.diff(x)
    bend = -slope.diff(x) / 2
    if bend == 0:
        c *= sp.exp(q.subs(x, 0))
        if power.is_Integer and power >= 0:
            terms = (
                sp.ff(power, k) * lo ** (power - k) / (-slope) ** (k + 1) for k in range(power + 1)
            )
            return sp.Add(*(c * term * sp.exp(slope * lo) for term in terms))
        whole = sp.expand(c * sp.expand_func(sp.gamma(power + 1)) / (-slope) ** (power + 1))
        return sp.powsimp(whole) * UpperShare(power + 1, -slope * lo)
    if bend.has(x) or power not in (0, 1):
        raise NotImplementedError(f"the tail of {x**power * sp.exp(q)} has no closed form here")
    centre = sp.expand(slope.subs(x, 0) / (2 * bend))
    area = sp.sqrt(sp.pi / bend) / 2 * sp.erfc(sp.sqrt(bend) * (lo - centre))
    return c * (
        centre**power * sp.exp(q.subs(x, centre)) * area
        + power * sp.exp(q.subs(x, lo)) / (2 * bend)
    )
