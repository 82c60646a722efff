"""Phases, calculus and compilation against closed forms, mpmath and solve_ivp."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from symodels import InputError, Phase, level, t
from symodels.numeric import precise
from symodels.numeric.checks import Checks
from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Rule, growth
from symodels.symbolic.calculus import diff
from symodels.symbolic.cases import orderings
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower, plain
from symodels.symbolic.nodes import depth

from support import integrate

a, s, T, theta = sp.symbols("a s T theta", positive=True)
f, rate = sp.Function("f"), sp.Function("theta")


def number(expr, rule_level=2, **values):
    return Kernel([lower(expr)])(values, Rule(rule_level))[0]


@pytest.mark.parametrize("side", ["start_level", "end_level"])
def test_a_level_solves_its_ode_for_undefined_functions(side):
    phase = Phase(a, T, rate=-f(t) - rate(t) * level, **{side: 7})
    solution = phase.at(t)
    slope = diff(lower(solution), t)
    assert sp.expand(slope - lower(-f(t) - rate(t) * solution)) == 0
    assert phase.at(a if side == "start_level" else T) == 7


RATES = [
    -100 - 0.3 * level,
    50 - 80 * sp.exp(-t) - 0.2 * t * level,
    -((100 + 5 * t) ** 2) / 100 - level / (4 - t),
    -40 * sp.sqrt(t) - 0.1 * 1.5 * t**0.5 * level,
    -100 - sp.exp(-(t**2)) * level,
    -sp.Piecewise((100, t < 1), (20 * t, True)) - sp.Piecewise((0, t < 0.6), (0.5, True)) * level,
    -sp.Max(0, 100 - 70 * t) - (1 + sp.sin(3 * t)) * level,
    -sp.Abs(t - 1) + sp.cos(t) * level,
]


@pytest.mark.parametrize("ode", RATES, ids=str)
@pytest.mark.parametrize("forward", [True, False])
def test_levels_and_their_integrals_match_solve_ivp(ode, forward):
    phase = Phase(0, T, rate=ode, **{"start_level" if forward else "end_level": 30})
    slope = sp.lambdify((t, level), ode)
    times = np.sort(np.random.default_rng(1).uniform(0, 2, 5))
    path = solve_ivp(
        lambda x, y: [slope(x, y[0]), y[0] * math.exp(-0.1 * x)],
        (0, 2) if forward else (2, 0),
        [30, 0],
        method="DOP853",
        dense_output=True,
        rtol=1e-12,
        atol=1e-11,
    )
    assert number(phase.at(t), t=times, T=2) == pytest.approx(path.sol(times)[0], rel=1e-8)
    held = number(phase.integral(level * sp.exp(-t / 10)), T=2)
    assert held == pytest.approx(path.y[1, -1] * (1 if forward else -1), rel=1e-8)


@pytest.mark.parametrize(
    ("demand", "decay"),
    [
        (100 + 5 * t, theta),
        (100 * sp.exp(-theta * t), theta * t),
        (sp.Piecewise((100, t < a + theta), (30 * t, True)), theta),
        (100 * sp.exp(t), theta * sp.sqrt(t - a)),
    ],
    ids=str,
)
def test_derivatives_match_mpmaths(demand, decay):
    stock = Phase(a, s, rate=-demand - decay * level, end_level=0)
    short = Phase(s, T, rate=-demand / (1 + T - t), start_level=0)
    held = stock.integral(level) if not decay.has(a) else 0
    cost = (20 + held + stock.at(a) - 3 * short.integral(level)) / (T - a)
    model = Declaration({}, cost, (a, s, T, theta))
    point = np.array([0.2, 1.1, 1.6, 0.3]) + np.random.default_rng(2).uniform(0, 0.1, 4)
    values = dict(zip(["a", "s", "T", "theta"], point, strict=True))

    def slope(expr, name):
        with mp.workdps(20):
            return float(
                mp.diff(lambda x: precise.evaluate(expr, {**values, name: x}), values[name], h=1e-7)
            )

    gradient = Kernel(model.gradient)(values, Rule(2))
    assert gradient == pytest.approx([slope(model.value, name) for name in values], rel=1e-9)
    hessian = Kernel(model.hessian[0])(values, Rule(2))
    assert hessian == pytest.approx([slope(model.gradient[0], name) for name in values], rel=1e-9)


def test_swapping_the_order_leaves_single_integrals():
    stock = Phase(a, s, rate=-f(t) - theta * level, end_level=0)
    assert depth(lower(stock.integral(level))) == 1
    assert depth(lower(stock.integral(level * sp.exp(-T * t)))) == 1


def test_plain_and_lower_agree():
    expr = Phase(0, T, rate=-sp.Min(100, 60 * t) - theta * level, end_level=0).integral(level)
    assert number(plain(lower(expr)), T=3, theta=0.2) == pytest.approx(number(expr, T=3, theta=0.2))


@pytest.mark.parametrize(("times", "breakpoints"), [(3, 2), (2, 5), (1, 0), (3, 7)])
def test_orderings_are_complete(times, breakpoints):
    found = list(orderings(times, breakpoints))
    assert len(set(found)) == len(found) == math.comb(times + breakpoints, times)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rate": -1}, "has none"),
        ({"rate": -1, "start_level": 0, "end_level": 0}, "has two"),
        ({"rate": -sp.Max(level, t), "end_level": 0}, "not linear"),
        ({"rate": "-1", "end_level": 0}, "SymPy expression"),
    ],
)
def test_a_bad_phase_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Phase(0, 1, **arguments)


def test_nan_fails_a_check():
    assert Checks(residual=math.nan, curvature=math.nan).failed == ["residual", "curvature"]


def test_trap_a_nested_integral_keeps_its_own_variable():
    x = sp.Symbol("x")
    nested = sp.Integral(sp.Integral(sp.exp(x**2), (x, 0, x)), (x, 0, T))
    expected = integrate(lambda x: (1 - x) * math.exp(x**2), 0, 1)
    assert number(nested, T=1) == pytest.approx(expected, rel=1e-12)


def test_trap_common_subexpressions_stay_under_their_integral():
    x = sp.Symbol("x")
    shared = sp.exp(sp.sin(x * T))
    expr = shared + sp.Integral(shared + shared**2, (x, 0, 1))
    inside = integrate(lambda x: math.exp(math.sin(2 * x)) + math.exp(2 * math.sin(2 * x)), 0, 1)
    assert number(expr, T=2, x=5) == pytest.approx(math.exp(math.sin(10)) + inside, rel=1e-12)


@pytest.mark.parametrize("name", ["e", "numpy", "rule", "lambda", "x0", "θ", "a b'); raise #"])
def test_trap_no_symbol_shadows_generated_names(name):
    x, user = sp.Symbol("x"), sp.Symbol(name)
    expr = sp.E * user + sp.Integral(user * sp.exp(x**2), (x, 0, 1))
    assert number(expr, **{name: 3}) == pytest.approx(3 * math.e + 3 * 1.4626517459071816)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_trap_growth_does_not_cancel(n):
    rates = np.array([0, 1e-300, 1e-8, -1e-8, 1e-3, 0.49, 0.51, -0.51, 5, -40])
    with mp.workdps(40), np.errstate(all="ignore"):
        exact = [float(2**n * mp.hyp1f1(1, n + 1, 2 * k) / mp.factorial(n)) for k in rates]
        assert growth(n, rates, 2.0) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("decay", [0, 1e-8, 1e-200])
def test_trap_zero_and_tiny_decay_are_ordinary(decay):
    held = Phase(0, T, rate=-1 - theta * level, end_level=0).integral(level)
    assert number(held, T=1, theta=decay) == pytest.approx(0.5 + decay / 6, rel=1e-14)


def test_trap_an_unused_branch_may_divide_by_zero():
    expr = sp.Piecewise(((sp.exp(t) - 1) / t, sp.Ne(t, 0)), (1, True))
    assert number(expr, t=np.array([0.0, 1.0])) == pytest.approx([1, math.e - 1])


@pytest.mark.parametrize("power", [-0.7, -0.5, 0.3, 0.5, 2])
def test_trap_fractional_powers_get_graded_nodes(power):
    x, b = sp.symbols("x b")
    found = number(sp.Integral(x**b * sp.exp(-x), (x, 0, 1)), 0, b=power)
    assert found == pytest.approx(float(mp.gammainc(power + 1, 0, 1)), rel=1e-10)


def test_large_arrays_are_computed_in_chunks_with_the_same_result():
    x = sp.Symbol("x")
    ends = np.linspace(-1, 2, 30_000).reshape(3, -1)
    found = number(sp.Integral(sp.Abs(x - a) * x**2, (x, 0, T)), T=ends, a=0.5)
    primitive = np.abs(ends - 0.5) / (ends - 0.5) * (ends**4 / 4 - ends**3 / 6 + 1 / 192) + 1 / 192
    assert found == pytest.approx(primitive, abs=1e-13)


@pytest.mark.parametrize("rate", [theta * a * t ** (a - 1), theta + a * t], ids=str)
def test_the_decayed_units_are_a_single_integral(rate):
    stock = Phase(0, s, rate=-f(t) - rate * level, end_level=0)
    assert depth(lower(stock.integral(rate * level))) == 1


def test_constraints_give_the_lagrange_conditions():
    model = Declaration({}, s**2 + T**2, (s, T), (sp.Eq(s + T, 2), s >= 3))
    first, second = model.multipliers
    assert model.conditions == [2 * s + first - second, 2 * T + first, s + T - 2, second * (3 - s)]


def test_a_power_integrated_from_zero_has_a_derivative_in_its_exponent():
    slope = diff(lower(sp.Integral(t ** (a - 1), (t, 0, T))), a)
    assert not slope.has(sp.zoo)
    expected = mp.diff(lambda q: 3**q / q, 0.5)
    assert Kernel([slope])({"a": 0.5, "T": 3.0}, Rule(2))[0] == pytest.approx(float(expected))


@pytest.mark.parametrize("end", [0.5, 1.5, 3.0])
def test_a_piece_that_no_node_reaches_does_not_change_the_integral(end):
    pieces = sp.Piecewise((2, t < 1), (a * t, t < 2), (sp.exp(-a * t), True))
    kernel = Kernel([lower(sp.Integral(pieces * sp.cos(t), (t, s, T)))])
    starts, slopes = np.array([[0.0], [0.2]]), np.array([0.5, 1.0, 2.0])
    found = kernel({"s": starts, "T": end, "a": slopes}, Rule(2))[0]
    for (i, j), value in np.ndenumerate(found):
        f = sp.lambdify(t, pieces.subs(a, slopes[j]) * sp.cos(t), "math")
        assert value == pytest.approx(integrate(f, starts[i, 0], end, (1, 2)), rel=1e-12)
