"""The search of a box, on problems whose answers are known, and the calculus that it needs."""

import math
from itertools import product

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from symodels import Model, Phase, level, t
from symodels.numeric import precise
from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Rule
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.lowering import lower, plain

x, y = sp.symbols("x y", real=True)
T, Q = sp.symbols("T Q", positive=True)
n, m = sp.symbols("n m", integer=True, positive=True)
FREE = (None, None)


def solve(objective, over, *constraints):
    return Model(minimize=objective, over=over, subject_to=constraints).solve()


@pytest.mark.parametrize(
    ("problem", "value", "point"),
    [
        ((100 * (y - x**2) ** 2 + (1 - x) ** 2, {x: FREE, y: FREE}), 0, [1, 1]),
        ((abs(x - 1) + abs(y + 2), {x: (-5, 5), y: (-5, 5)}), 0, [1, -2]),
        ((x + y, {x: (-5, 5), y: (-5, 5)}, sp.Eq(x**2 + y**2, 2)), -2, [-1, -1]),
        ((-x - 2 * y, {x: (0, 50), y: (0, 50)}, x + y <= 4, x + 3 * y <= 6), -5, [3, 1]),
        ((x, {x: (-99, 99), y: (-99, 99)}, (x - 7) ** 2 + (y - 3) ** 2 <= 1e-4), 6.99, [6.99, 3]),
        ((1e12 / T + 1e24 * T, {T: (0, 1e6)}), 2e18, [1e-6]),
        ((sp.exp(T) / T, {T: (0, 1e9)}), math.e, [1]),
        ((-T, {T: (0, 1)}, T <= 1), -1, [1]),
        ((sp.Piecewise((0, sp.Eq(x, 3)), (5, True)) + (x - 2) ** 2, {x: (0, 9)}), 1, [3]),
        ((sp.Piecewise((0, x <= 0), (5, True)) + (x - 2) ** 2, {x: (0, 9)}), 4, [0]),
        (((n - 3) ** 2 + (m - 2.9) ** 2, {n: (1, 9), m: (1, 9)}, n < m), 1.01, [2, 3]),
        ((sp.Piecewise((1, T < 0.3), (T + 5, True)), {T: (0.3, 2)}), 5.3, [0.3]),
        (
            (
                sp.Piecewise((1, x > y), (5, True)) + (x - 1) ** 2 + (y - 2) ** 2,
                {x: (0, 3), y: (0, 3)},
                x <= y,
            ),
            5,
            [1, 2],
        ),
        (((x - 17) ** 2, {x: range(0, 100, 5)}), 4, [15]),
    ],
    ids=str,
)
def test_known_optima(problem, value, point):
    result = solve(*problem)
    assert result.status == "optimal"
    assert result.value == pytest.approx(value, rel=1e-10, abs=1e-12)
    assert list(result.decisions.values()) == pytest.approx(point, rel=1e-8)


@pytest.mark.parametrize(
    ("problem", "status", "words"),
    [
        ((-T, {T: (0, None)}), "unbounded", "T grows"),
        ((1 + 1 / T, {T: (0, None)}), "unbounded", "T grows"),
        ((5 + sp.exp(-T), {T: (0, None)}), "unbounded", "T grows"),
        ((sp.log(T), {T: (0, 1)}), "unbounded", "T nears 0"),
        ((1 / (x - 1), {x: (0, 3)}), "unbounded", "near x = 1"),
        ((-1 / (T - Q), {T: (0, 3), Q: (0, 3)}, Q <= T), "unbounded", "without limit"),
        ((1 / T + T / 100, {T: (0, 2)}), "at_bound", "T is at its upper bound 2"),
        ((5 + sp.exp(-T), {T: (0, 1000)}), "at_bound", "upper bound 1000"),
        (((sp.exp(T) - 1) / T, {T: (0, 5)}), "at_bound", "undefined"),
        ((1 / n, {n: (1, 4)}), "at_bound", "n is at its upper bound 4"),
        ((T, {T: (0, 1)}, T**2 >= 2), "infeasible", "T**2 >= 2"),
        ((T, {T: (0, 1)}, T < 0), "infeasible", "always false"),
        ((1 + sp.sqrt(T), {T: (0, 5)}), "optimal", "rests on its lower bound"),
        ((-T, {T: (0, 5)}, T < 2), "optimal", "not attained"),
        ((sp.Piecewise((9, T <= 2), (T, True)), {T: (0, 5)}), "optimal", "not attained"),
        (((x + y - 1) ** 2 + 1, {x: (-5, 5), y: (-5, 5)}), "optimal", "flat"),
    ],
    ids=str,
)
def test_what_is_no_plain_optimum_says_so(problem, status, words):
    result = solve(*problem)
    assert result.status == status
    assert words in " ".join([result.message or "", *result.warnings])


def test_other_local_optima_are_reported():
    result = solve(3 * x**4 - 4 * x**3 - 12 * x**2, {x: (-10, 10)})
    [other] = result.local_optima
    assert (result.decisions[x], result.value) == pytest.approx((2, -32))
    assert (other.decisions[x], other.value) == pytest.approx((-1, -5))


def test_a_boundary_that_leads_further_down_is_no_local_optimum():
    result = solve(sp.Piecewise((x**2, x < 1), (2 * x - 1, True)), {x: (-3, 3)})
    assert [o.regime for o in result.regimes] == ["x < 1", "x >= 1"]
    assert [o.value for o in result.regimes] == pytest.approx([0, 1], rel=1e-15, abs=0)
    assert result.local_optima == []


def test_a_regime_leaves_out_what_its_other_conditions_imply():
    price = sp.Piecewise((5, Q < 10), (4, Q < 25), (3, True))
    result = solve(100 * price + Q, {Q: (1, 99)})
    assert [o.regime for o in result.regimes] == ["Q >= 25", "Q >= 10 and Q < 25", "Q < 10"]
    assert result.model.derive(result.regime).selected is not None


def test_all_units_discounts_match_the_textbook_procedure():
    q1, q2, c1, c2 = sp.symbols("q1 q2 c1 c2", positive=True)
    price = sp.Piecewise((10, q1 > Q), (c1, q2 > Q), (c2, True))
    model = Model(minimize=1000 * price + 5e4 / Q + price * Q / 10, over={Q: (0, 1e5)})
    rng = np.random.default_rng(5)
    for _ in range(8):
        breaks, prices = np.sort(rng.uniform(50, 1500, 2)), 10 - np.cumsum(rng.uniform(0, 0.1, 2))
        tiers = zip([0, *breaks], [*breaks, 1e5], [10, *prices], strict=True)
        lots = [(np.clip(math.sqrt(5e5 / c), lo, hi), c) for lo, hi, c in tiers]
        values = dict(zip([q1, q2, c1, c2], [*breaks, *prices], strict=True))
        result = model.solve(values)
        assert result.value == pytest.approx(min(1000 * c + 5e4 / q + c * q / 10 for q, c in lots))
        assert model.evaluate(values | result.decisions) == pytest.approx(result.value)


@pytest.mark.parametrize("most", [20, 100_000])
def test_an_integer_beside_a_continuous_decision(most):
    result = solve(
        (25 + 400 / n) * 1000 / Q + Q * (3.5 + 2.75 * n) / 2, {Q: (0, 1e4), n: (1, most)}
    )
    best = min((math.sqrt(2000 * (25 + 400 / k) * (3.5 + 2.75 * k)), k) for k in range(1, 99))
    assert (result.value, result.decisions[n]) == pytest.approx(best)
    assert bool(result.warnings) == (most > 200)


def test_integers_that_a_constraint_ties_together():
    def cost(lot, k):
        return (25 + 400 / k) * 1000 / lot + lot * (3.5 + 2.75 * k) / 2

    result = solve(cost(m, n), {m: (1, 10**7), n: (1, 2000)}, n * m <= 500)
    plans = (plan for plan in product(range(1, 501), repeat=2) if math.prod(plan) <= 500)
    assert result.value == pytest.approx(min(cost(*plan) for plan in plans))


@pytest.mark.parametrize(
    ("rate", "start"),
    [
        (-3 * level**0.3 - 0.1 * t * level, 30),
        (level * (1 - level / 50), 30),
        (-(level**3) / 900, -30),
        (-sp.Piecewise((2, t < 1), (t, True)) * sp.sqrt(4 * level), 30),
        (-sp.Heaviside(t - 1) * sp.sqrt(t - 1) * level, 30),
    ],
    ids=str,
)
def test_levels_match_solve_ivp(rate, start):
    slope, times = sp.lambdify((t, level), rate), np.array([0.4, 1.1, 1.9])
    with np.errstate(invalid="ignore"):
        path = solve_ivp(
            lambda s, z: np.nan_to_num(slope(s, z)), (0, 2), [start], t_eval=times, rtol=1e-12
        )
    found = Kernel([lower(Phase(0, 2, rate, start_level=start).at(t))])({"t": times}, Rule(2))
    assert found[0] == pytest.approx(path.y[0], rel=1e-5)


def test_a_bernoulli_stock_stays_empty():
    stock = Phase(0, T, rate=-2 * sp.sqrt(level), start_level=9)
    assert Kernel([lower(stock.integral(level))])({"T": 5}, Rule(1))[0] == pytest.approx(9)


@pytest.mark.parametrize("ends", [(0, T), (T, 0)])
def test_derivatives_across_a_curved_jump_match_mpmaths(ends):
    f = sp.Piecewise((Q * sp.exp(t), sp.sin(3 * t) > Q * t / 4), (t, True))
    model, values = Declaration({}, sp.Integral(f, (t, *ends)), (Q, T)), {"Q": 0.7, "T": 3.3}

    def slope(expr):
        with mp.workdps(20):
            return float(mp.diff(lambda q: precise.evaluate(expr, {**values, "Q": q}), 0.7, h=1e-7))

    first, second = model.gradient[0], model.hessian[0][0]
    found = Kernel([first, second, lower(plain(first))])(values, Rule(2))
    assert found == pytest.approx([slope(model.value), slope(first), found[0]], rel=1e-9)


def test_a_decision_on_its_bound_of_0_is_0_to_all_digits():
    cost = sp.exp(x + y / 3) + 7 / (x + y) + y**2 + 3 * y
    result = Model(minimize=cost, over={x: (0.1, 9), y: (0, 9)}).solve(digits=25)
    assert result.decisions[y] == 0
    assert abs(result.decisions[x] - 2 * sp.LambertW(sp.sqrt(7) / 2)).evalf(30) < 1e-23
