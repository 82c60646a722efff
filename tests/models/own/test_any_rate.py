"""Rates that are neither linear nor Bernoulli's, against closed forms and a plain ODE solver."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

from symodels import InputError, Model, Phase, level, t

T, Q = sp.symbols("T Q", nonnegative=True)
a, g = sp.symbols("a g", positive=True)
VALUES = {a: 100, g: 0.4}


def cycle(rate):
    stock = Phase(0, T, rate, end_level=0, name="stock")
    cost = (150 + 3 * stock.at(0) + 0.8 * stock.integral(level**1.2)) / T
    return Model(minimize=cost, over={T: (0, 6)}, outputs={"Q": stock.at(0)})


def simulated(rate, length, values=VALUES):
    f = sp.lambdify((t, level), rate.subs(values))

    def change(time, y):
        return [f(time, max(y[0], 0)), -(max(y[0], 0) ** 1.2)]

    path = solve_ivp(change, (length, 0), [0, 0], "DOP853", rtol=1e-12, atol=1e-12, max_step=0.02)
    return (150 + 3 * path.y[0, -1] + 0.8 * path.y[1, -1]) / length


@pytest.mark.parametrize(
    "rate",
    [
        -a - 6 * level**g - 0.08 * level,
        -a - 0.5 * sp.Min(level, 40) * g,
        pytest.param(-a - 6 * level**g - 0.3 * t * level, marks=pytest.mark.long),
        pytest.param(-a * sp.exp(-t / 9) - g * sp.sqrt(t) * level**2 / 99, marks=pytest.mark.long),
        pytest.param(
            -a - 6 * level**g - sp.Piecewise((0, t < 0.3), (0.5, True)) * level,
            marks=pytest.mark.long,
        ),
    ],
    ids=["power", "kink", "in time", "rough in time", "jump in time"],
)
def test_the_optimum_is_that_of_a_simulation(rate):
    result = cycle(rate).solve(VALUES)
    best = minimize_scalar(lambda x: simulated(rate, x), (0.4, 1.0), tol=1e-6)
    assert result.status == "optimal" and result.checks.stock_balance < 1e-8
    assert result.value == pytest.approx(best.fun, rel=1e-8)
    assert result.decisions[T] == pytest.approx(best.x, rel=1e-4)


def test_derivatives_in_time_are_those_of_the_tangent():
    # With s = t**2/2 for the time, the level is tan((T**2 - t**2)*a/2).
    stock = Phase(0, T, -a * t * (1 + level**2), end_level=0)
    f = Model(minimize=stock.at(0) + a, over={T: (0, 1), a: (0, 2)}).derive().lambdify()
    exact, point = sp.tan(a * T**2 / 2) + a, {T: 0.9, a: 1.5}
    hessian = np.array(sp.hessian(exact, (T, a)).subs(point), float)
    assert f.fun([0.9, 1.5]) == pytest.approx(float(exact.subs(point)), rel=1e-10)
    assert f.hess([0.9, 1.5]) == pytest.approx(hessian, rel=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("decay", [0.08, 0.3 * t])
def test_a_stock_that_must_run_out_agrees_with_one_that_ends_empty(decay):
    rate = -a - 6 * level**g - decay * level
    stock = Phase(0, T, rate, start_level=Q)
    cost = (150 + 3 * Q + 0.8 * stock.integral(level**1.2)) / T
    forward = Model(
        minimize=cost, over={T: (0, 6), Q: (0, 900)}, subject_to=[sp.Eq(stock.at(T), 0)]
    )
    first, second = forward.solve(VALUES), cycle(rate).solve(VALUES)
    assert first.status == "optimal" and first.value == pytest.approx(second.value, rel=1e-8)


@pytest.mark.long
def test_a_level_that_comes_to_rest_is_followed_in_time():
    stock = Phase(0, T, 1 - level**2, start_level=0)  # tanh(t)
    cost = (T - 20) ** 2 + stock.integral(level)
    result = Model(minimize=cost, over={T: (0, 25)}).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(0.25 + np.log(np.cosh(19.5)), rel=1e-8)


@pytest.mark.long
def test_elasticities_are_those_of_new_optima():
    model = cycle(-a - 6 * level**g - 0.08 * level)
    up, down = (model.solve({a: 100, g: 0.4 * k}).outputs["Q"] for k in (1.0001, 0.9999))
    slope = model.elasticities(VALUES).loc["g", "Q"]
    assert slope == pytest.approx((up - down) / (up + down) / 1e-4, rel=1e-5)
    assert pickle.loads(pickle.dumps(model)).solve({a: 100, g: 0.4 * 1.0001}).outputs["Q"] == up


@pytest.mark.long
def test_a_level_that_blows_up_is_named():
    stock = Phase(0, T, -1 - level**2, end_level=0, name="shelf")  # tan(T - t)
    with pytest.raises(InputError, match=r"'shelf'.*blows up"):
        Model(minimize=stock.at(0), over={T: (2, 3)}).solve()
    within = Model(minimize=stock.at(0) - 2 * T, over={T: (0, 3)}).solve()
    assert within.decisions[T] == pytest.approx(np.pi / 4)


def test_a_level_that_never_runs_out_is_named():
    rate = -level - level**2 - level**3
    with pytest.raises(InputError, match="never runs out"):
        cycle(rate).solve()
    stock = Phase(0, T, 2 - level - level**2, start_level=5)
    model = Model(minimize=T, over={T: (0, 3)}, subject_to=[sp.Eq(stock.at(T), 0)])
    result = model.solve()
    assert result.status == "infeasible" and "never runs out" in result.message


def test_what_needs_a_formula_is_refused():
    model = cycle(-a - 6 * level**g)
    for attempt in (lambda: model.solve(VALUES, digits=30), model.source):
        with pytest.raises(InputError, match="numerically"):
            attempt()
    certificate = model.solve(VALUES, certify=True).certificate
    assert not certificate["proved"] and "no closed form" in certificate["reason"]


def test_a_limit_at_all_times_is_one_at_the_start():
    stock = Phase(0, T, -100 - 6 * level**0.4, end_level=0)
    model = Model(minimize=1 / T, over={T: (0, 6)}, subject_to=[stock.at(t) <= 60])
    assert model.solve().evaluate(stock.at(0)) == pytest.approx(60)
