"""What is true on a box is proved, and nothing that is false, however narrowly."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize

from symodels.numeric.rigorous.minimum import Best, BoxCase, certify
from symodels.numeric.rigorous.proving import Domain, prove_nonnegative, prove_semidefinite
from symodels.symbolic.calculus import diff
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Switch

x, y, z = sp.symbols("x y z", real=True)
T, n = sp.Symbol("T", positive=True), sp.Symbol("n", integer=True)
R, SQUARE = sp.Rational, {x: (-2, 2), y: (-2, 2)}

#: A function, its domain, and its least value there by hand.
MINIMA = {
    "a curved valley": (100 * (y - x**2) ** 2 + (1 - x) ** 2 + 3, Domain(SQUARE), 3),
    "an inequality": (x + y + 5, Domain(SQUARE, gaps=[x**2 + y**2 - 1]), 5 - sp.sqrt(2)),
    "an equation": (x * y + 4, Domain(SQUARE, equations=[x**2 + 4 * y**2 - 1]), R(15, 4)),
    "a kink": (lower(sp.Abs(x - y) + (x + y - 1) ** 2 + 2), Domain(SQUARE), 2),
    "a jump": (Switch(x - R(1, 3), 9 - x, 4 + x) + y**2, Domain(SQUARE), R(13, 3)),
    "a branch that only touches": (
        Switch(x - R(3, 10), 0, x),
        Domain({x: (R(3, 10), 2)}),
        R(3, 10),
    ),
    "one that a constraint bars": (Switch(x - y, 0, 3 + x - y), Domain(SQUARE, gaps=[y - x]), 3),
    "one lower line": (lower(sp.Piecewise((1 + y**2, sp.Eq(x, 1)), (5, True))), Domain(SQUARE), 1),
    "a needle": (3 - sp.exp(-((10**4 * (x - R(1, 7))) ** 2)) + y**2, Domain(SQUARE), 2),
    "an integer": ((n - R(52, 10)) ** 2 + 1, Domain({n: (0, 10**9)}, integers=[n]), R(104, 100)),
    "a sum": (
        lower(sp.Sum(z - R(9, 2), (z, 1, n))) + 20 + (x - n / 10) ** 2,
        Domain({n: (1, 50), x: (-2, 2)}, integers=[n]),
        12,
    ),
    "a root at its end": (
        sp.sqrt(T) * (1 + x * y / 8) + (x - y) ** 2 + y**2 + 1,
        Domain({T: (0, 1), **SQUARE}),
        1,
    ),
    "a price that ends demand": (
        (200 - 3 * x) * sp.exp(T) + 7,
        Domain({x: (0, R(200, 3)), T: (0, 90)}),
        7,
    ),
    "a pole and a tail": (8 / T + 2 * T, Domain({T: (0, math.inf)}), 8),
    "an integral": (
        lower(sp.Integral(sp.exp(z**2) * (z - 1) * 2 + 2 * sp.exp(z**2), (z, 1, x))) + 5,
        Domain({x: (-1, 2)}),
        6 - sp.E,
    ),
}


@pytest.mark.parametrize("name", MINIMA)
def test_a_bound_is_proved_just_below_the_minimum_and_not_just_above(name):
    f, domain, least = MINIMA[name]
    assert prove_nonnegative(f - least * (1 - R(1, 10**7)), domain, seconds=60).proved
    assert not prove_nonnegative(f - least * (1 + R(1, 10**9)), domain, seconds=0.3).proved


def check_near_misses(seeds):
    """A local minimum that is not the lowest, or a value a hair too high, is never certified."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        c = [R(int(k), 10) for k in rng.integers(-20, 21, 10)]
        f = 30 + (x - c[0]) ** 2 + (y - c[1]) ** 2 + c[2] * x * y + 2 * sp.sin(c[3] * x + 3 * y)
        f += Switch(x * y - c[4], c[5] * x, c[6]) + sp.exp(c[7] * y / 2)
        row = x**2 + c[8] * y + c[9] * x * y / 4 - 1 - y**2 / 3
        kind = ("gaps", "equations")[seed % 2]
        case = BoxCase(f, Domain(SQUARE, **{kind: [row]}))
        value = sp.lambdify(
            (x, y), f.replace(Switch, lambda g, a, b: sp.Piecewise((a, g < 0), (b, True)))
        )
        gap = sp.lambdify((x, y), row)
        rule = {"type": "eq" if seed % 2 else "ineq", "fun": lambda p, gap=gap: -gap(*p)}
        ends = [
            minimize(
                lambda p, g=value: g(*p), start, bounds=[(-2, 2)] * 2, constraints=rule, tol=1e-12
            )
            for start in rng.uniform(-2, 2, (12, 2))
        ]
        feasible = [e for e in ends if (abs if seed % 2 else float)(gap(*e.x)) < 1e-10]
        lowest = min(feasible, key=lambda end: end.fun)
        claimed = Best(lowest.fun * (1 + 1.1e-6), lowest.fun, 0, {x: lowest.x[0], y: lowest.x[1]})
        found = certify([case], claimed, lambda *_, best=claimed: best, 0.4)
        assert not found.proved and (found.bound is None or found.bound <= lowest.fun + 1e-8), seed


def test_no_certificate_is_given_just_short_of_the_optimum():
    check_near_misses(range(4))


@pytest.mark.long
def test_no_certificate_is_given_just_short_of_many_optima():
    check_near_misses(range(4, 40))


def test_a_regime_without_the_divisor_is_not_multiplied_away():
    never_order = Switch(-x, 1 / x + x, 1)
    local = Best(2.0, 2.0, 0, {x: 1.0})
    found = certify([BoxCase(never_order, Domain({x: (0, 5)}))], local, lambda *_: local, 10)
    assert not found.proved and (found.bound is None or found.bound <= 1)


def test_a_value_that_its_point_does_not_have_is_not_certified():
    low = Best(0.9, 0.9, 0, {x: 0.0, y: 0.0})
    found = certify([BoxCase(1 + x**2 + y**2, Domain(SQUARE))], low, lambda *_: low, 10)
    assert not found.proved and "outside the objective's enclosure" in found.reason


@pytest.mark.parametrize(
    "f", [1 / (x - R(1, 3)) ** 2, sp.sqrt(x), 9 + sp.log(x**2 + y), sp.exp(-1 / (x - y) ** 2)]
)
def test_what_is_undefined_somewhere_is_not_proved(f):
    assert not prove_nonnegative(f, Domain(SQUARE), seconds=0.2).proved


def test_a_failure_comes_with_a_point():
    found = prove_nonnegative(x**2 - y, Domain(SQUARE, gaps=[y - x]), seconds=60)
    a, b = found.witness[x], found.witness[y]
    assert not found.proved and a**2 < b <= a


def test_strictness_and_open_ends():
    assert prove_nonnegative(x**2, Domain(SQUARE), seconds=60).proved
    assert not prove_nonnegative(x**2, Domain(SQUARE), strict=True, seconds=0.2).proved
    assert prove_nonnegative(T, Domain({T: (0, 1)}), strict=True, seconds=0.2).witness is None


@pytest.mark.parametrize(
    ("f", "word"), [(sp.besselj(0, x) + 2, "besselj"), (sp.Function("f")(x) ** 2, "f"), (z**2, "z")]
)
def test_what_is_not_known_is_declined(f, word):
    found = prove_nonnegative(f, Domain(SQUARE))
    assert not found.proved and word in found.reason and found.boxes == 0


def test_a_matrix_is_proved_definite_only_where_it_is():
    f = sp.exp(x) + sp.exp(y) + x * y
    hessian = [[diff(diff(f, a), b) for b in (x, y)] for a in (x, y)]
    assert prove_semidefinite(hessian, Domain(SQUARE, gaps=[R(1, 20) - x - y]), seconds=60).proved
    found = prove_semidefinite(hessian, Domain(SQUARE, gaps=[-R(1, 20) - x - y]), seconds=60)
    assert not found.proved and found.witness[x] + found.witness[y] < 0
