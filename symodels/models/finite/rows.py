"""The steps of Theorems 1 to 3 for one general row, which so hold for any number of orders.

The cost is a sum over cycles, so its Hessian is tridiagonal, and every row is that of an order
time or of a stock-out. The formulas here are claims like any other, checked against the derived
cost.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import sympy as sp

from symodels.models.finite import FiniteHorizon
from symodels.models.finite.notation import (
    BASE,
    H,
    beta,
    c_f,
    c_h,
    c_l,
    c_s,
    c_v,
    derivation,
    marginal,
    s0,
    s1,
    t1,
    t2,
    theta,
    waiting,
)
from symodels.models.ramp import f, over, u
from symodels.proofs.claims import Check, Claim
from symodels.proofs.convexity import Positive
from symodels.proofs.identities import Identity
from symodels.proofs.region import Region
from symodels.proofs.verdict import Verdict
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import bind, substitute
from symodels.symbolic.phase import t
from symodels.symbolic.printing import Label, partial

_height, _width, _peak = sp.symbols("a c m", positive=True)
#: For the numerical checks: a log-concave demand, which rises up to its peak.
_DEMAND = replace(
    BASE,
    ranges={**BASE.ranges, _height: (50, 500), _width: (0.02, 0.5), _peak: (0.1, 4), u: (0, 1.2)},
    families={**BASE.families, f(t): _height * sp.exp(-_width * (t - _peak) ** 2)},
)
_TIMES = _DEMAND.ordered([s0, t1, s1, t2], 0.3).assuming(t2 < H)
#: A time u in the shortage before the order, and one in the stock after it.
_SHORT = waiting(_TIMES.assuming(s0 <= u, u < t1), t1 - u)
_STOCKED = _TIMES.assuming(t1 < u, u <= s1)
_ASSUMED = "It takes Assumption 6, and a lost sale that costs more than a purchase."

Rate = Callable[[sp.Expr], sp.Expr]


def _stated(name: sp.Expr, ours: sp.Expr, derived: sp.Expr, region: Region) -> Identity:
    return Identity(name, ours, derived, region, source="Stated")


def _owed(wait: sp.Expr) -> sp.Expr:
    """F of Eq. (A.1)."""
    return (c_v - c_l + c_s * wait) * beta(wait) + c_l - c_v


def _held(age: sp.Expr) -> sp.Expr:
    """G: what it costs to keep a unit for so long."""
    return (c_h + theta * c_v) / theta * (sp.exp(theta * age) - 1)


def _held_slope(age: sp.Expr) -> sp.Expr:
    return (c_h + theta * c_v) * sp.exp(theta * age)


def _name(text: str) -> Label:
    return Label(text, rf"\text{{{text}}}")


def _weighted(before: Rate, after: Rate) -> sp.Expr:
    """The integrals of F' and of G' around the order time, each times a function of time."""
    short = over(s0, t1, lambda x: marginal(t1 - x) * before(x))
    return short + over(t1, s1, lambda x: _held_slope(x - t1) * after(x))


def _nothing(primitive: sp.Expr, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    """Zero, by the fundamental theorem of calculus: adding it integrates by parts."""
    primitive = lower(primitive)
    ends = substitute(primitive, {u: hi}) - substitute(primitive, {u: lo})
    return bind(diff(primitive, u), u, lo, hi) - ends


def _concluded(summary: str) -> Check:
    """The argument that joins the steps. A claim is only as strong as its weakest check."""
    return lambda: Verdict("proved", summary)


def _positive_weights() -> list[Check]:
    return [
        Positive(Label("F'", "F'"), marginal(t1 - u), _SHORT),
        Positive(Label("G'", "G'"), _held_slope(u - t1), _STOCKED),
    ]


def _dominance() -> Claim:
    in_order, in_stockout, _ = derivation.declaration.gradient
    stationary = _TIMES.solving([in_stockout], [s1])
    off = {
        (t1, s0): -marginal(t1 - s0) * f(s0),
        (t1, s1): -_held_slope(s1 - t1) * f(s1),
        (s1, t2): -marginal(t2 - s1) * f(s1),
    }
    slopes = {t1: in_order, s1: in_stockout}
    checks: list[Check] = [
        _stated(partial("TC", x, y), entry, diff(slopes[x], y), _TIMES)
        for (x, y), entry in off.items()
    ]
    diagonal = -off[t1, s1] - off[s1, t2]
    checks.append(_stated(partial("TC", s1, s1), diagonal, diff(in_stockout, s1), stationary))

    def trend(x: sp.Expr) -> sp.Expr:
        """The growth rate of demand at x less that at the order, times both demands."""
        return f(x).diff(x) * f(t1) - f(t1).diff(t1) * f(x)

    total = sum(diff(in_order, y) for y in (s0, t1, s1))
    total += _nothing(marginal(t1 - u) * f(u), s0, t1) - _nothing(
        _held_slope(u - t1) * f(u), t1, s1
    )
    row = (_weighted(trend, lambda x: -trend(x)) + f(t1).diff(t1) * Label("TC_t")) / f(t1)
    where = {Label("TC_t"): in_order}
    checks.append(replace(_stated(_name("sum of an order's row"), row, total, _TIMES), where=where))
    checks += _positive_weights()
    conclusion = (
        "So the entries beside the diagonal are negative, and at a solution a stock-out's row sums "
        "to 0. Log-concave demand has a falling f'/f, so neither integrand in an order's row is "
        "negative, nor is its sum where the slope TC_t in the order time is 0. The first row lacks "
        "one negative entry, so its sum is positive. A symmetric tridiagonal matrix like that is "
        "positive definite."
    )
    statement = (
        "For log-concave demand and any n, the Hessian is diagonally dominant at each solution of "
        "Eq. (14) and (15), which is therefore a strict local minimum."
    )
    return Claim(
        "theorem-1-local", statement, [*checks, _concluded(conclusion)], _ASSUMED, ours=True
    )


def exchange() -> list[Check]:
    """The proof of Theorem 2, for any positive demand."""
    cycle = lower(FiniteHorizon.declare(FiniteHorizon.notation().inputs).objective)
    mixed = {
        (s0, t1): -marginal(t1 - s0) * f(s0),
        (t1, s1): -_held_slope(s1 - t1) * f(s1),
    }
    checks: list[Check] = [
        _stated(partial("C", x, y), entry, diff(diff(cycle, x), y), _TIMES)
        for (x, y), entry in mixed.items()
    ]
    # This slope does not hold the stock-out, so the third mixed derivative is 0.
    earlier = -(_owed(t1 - s0) + c_v) * f(s0)
    checks.append(_stated(partial("C", s0), earlier, diff(cycle, s0), _TIMES))
    empty = substitute(cycle, {t1: s0, s1: s0})
    checks.append(_stated(_name("cost of an empty cycle"), c_f, empty, _TIMES))
    conclusion = (
        "So no mixed derivative of a cycle's cost C is positive, and for two schedules the earlier "
        "of each pair of times and the later cost no more together than the two do. Take the best "
        "with n + 1 orders, and the best with n - 1 and an empty cycle at each end. The earlier "
        "times then start with an empty cycle and the later end with one. Without those, both "
        "have n orders, and so 2 TC(n) <= TC(n - 1) + TC(n + 1)."
    )
    return [*checks, *_positive_weights(), _concluded(conclusion)]


def _shrinking() -> Claim:
    in_order, in_stockout, _ = derivation.declaration.gradient
    balance = f(s1) * (_held(s1 - t1) - _owed(t2 - s1))
    gains = _weighted(lambda x: f(t1) - f(x), lambda x: f(x) - f(t1))
    excess = f(t1) * (_owed(t1 - s0) - _held(s1 - t1))
    derived = in_order + f(t1) * _nothing(_owed(t1 - u), s0, t1)
    wait, age = t1 - u, u - t1
    checks: list[Check] = [
        _stated(partial("TC", s1), balance, in_stockout, _TIMES),
        _stated(partial("TC", t1), excess - gains, derived, _TIMES),
        _stated(Label("F'", "F'"), marginal(wait), diff(lower(_owed(wait)), t1), _SHORT),
        _stated(Label("G'", "G'"), _held_slope(age), diff(lower(_held(age)), u), _STOCKED),
        *_positive_weights(),
    ]
    conclusion = (
        "With rising demand both integrands are positive. So where both slopes are 0, G of a stock "
        "interval equals F of the shortage after it, and is below F of the shortage before it. F "
        "and G rise, so each shortage is shorter than the one before, each stock interval too, and "
        "so is each cycle."
    )
    statement = (
        "If demand rises strictly, then for any n the stock intervals, shortage intervals and "
        "cycles of each solution of Eq. (14) and (15) shrink."
    )
    return Claim(
        "theorem-3-local", statement, [*checks, _concluded(conclusion)], _ASSUMED, ours=True
    )


def claims() -> Iterator[Claim]:
    yield _dominance()
    yield _shrinking()
