"""The derived functions, given to SciPy, find what closed forms and the solvers do."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import symodels as sm

from support import integrate

t1, T, p, A = sp.symbols("t1 T p A", positive=True)
STOCK = sm.Phase(0, t1, rate=-100, end_level=0)
SHORT = sm.Phase(t1, T, rate=-100, start_level=0)
COST = (A + 4 * STOCK.integral(sm.level) - 12 * SHORT.integral(sm.level)) / T
OVER = {t1: (0, 10), T: (0, 10)}


def minimum(f, start):
    options = {"gtol": 1e-10, "xtol": 1e-12, "barrier_tol": 1e-10}
    keys = {"jac": f.jac, "hess": f.hess, "constraints": f.constraints, "options": options}
    return optimize.minimize(f.fun, start, method="trust-constr", **keys)


@pytest.mark.parametrize(
    ("name", "given", "times"),
    [
        ("rolling-example2", {"start": 0}, ["stockout", "end"]),
        ("seasonal-model-a", {}, ["production_stop"]),
        ("discounted-example1", {}, ["production_stop", "stockout", "production_restart"]),
    ],
)
def test_the_solvers_optimum(name, given, times):
    problem = sm.load(name)
    row, f = problem.solve().rows[0], problem.derive().lambdify(given)
    best = np.array([row[time] for time in times])
    assert minimum(f, 0.98 * best).x == pytest.approx(best, rel=1e-6)
    found = optimize.root(f.conditions, [*(0.99 * best), *np.zeros(len(f.multipliers))])
    assert found.x[: len(best)] == pytest.approx(best, rel=1e-6)


def test_two_cycles_of_a_finite_horizon():
    problem = sm.load("finite-example1")
    plan = problem.solve().schedule
    f = problem.derive().lambdify({"start": 0, "s_{i+1}": plan.stockout[1]})
    best = np.array([plan.order_time[0], plan.stockout[0], plan.order_time[1]])
    assert minimum(f, 0.95 * best).x == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"mean_demand": [20, 80, 50]},
        {"mean_demand": [50, 50.000001, 49.999999]},
        {"mean_demand": [20, 0, 50], "distribution": "gamma", "sd_demand": 9},
    ],
)
def test_a_week(keys):
    problem = sm.VMI(holding_cost=1, stockout_cost=3, **keys)
    f, result = problem.derive().lambdify({"stockout_cost": 7}), problem.replace(stockout_cost=7)
    assert f.fun([30, 5, 60]) == pytest.approx(result.evaluate([30, 5, 60]), rel=1e-10)
    found = optimize.minimize(f.fun, [50, 50, 50], jac=f.jac, bounds=f.bounds, tol=1e-13)
    assert found.fun == pytest.approx(result.solve().cost, rel=1e-8)


def test_a_model_with_a_binding_constraint_and_a_held_decision():
    d = sm.Model(minimize=COST, over=OVER, subject_to=[t1 <= T, T <= 1]).derive()
    f = d.lambdify({A: 200})
    assert minimum(f, [0.4, 0.6]).x == pytest.approx([0.75, 1], rel=1e-5)
    assert f.conditions([0.75, 1, 0, 50]) == pytest.approx(0, abs=1e-10)
    assert (f.bounds.lb.tolist(), f.bounds.ub.tolist()) == ([0, 0], [10, 10])
    held = d.lambdify({"A": 200, "T": 0.8})
    assert held.decisions == (t1,) and held.hess([0.3]) == pytest.approx(1600 / 0.8)


def test_a_profit_is_negated():
    f = sm.Model(maximize=(p - 2) * (10 - p), over={p: (0, 10)}).derive().lambdify()
    assert (f.fun([6]), f.jac([5])[0], f.hess([5])[0, 0]) == (-16, -2, 2)


def test_a_corner_of_demand_without_a_formula_is_integrated_exactly():
    problem = sm.RollingEOQ(demand="max(0, sin(t) + 0.5)", order_cost=1, holding_cost=1, cycles=1)
    held = integrate(lambda x: x * max(0, np.sin(x) + 0.5), 0, 7, np.pi * np.array([7, 11]) / 6)
    assert problem.derive().lambdify({"start": 0}).fun([7]) == pytest.approx((1 + held) / 7, 1e-10)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda d: d.lambdify(), "no value for start"),
        (lambda d: d.lambdify({"strat": 0}), "Did you mean 'start'"),
        (lambda d: d.lambdify({"start": "soon"}), "finite number"),
        (lambda d: d.lambdify({"start": 0}).fun([1]), "must hold s_i, t_i"),
        (lambda d: sm.RollingEOQ.derive_general().lambdify(), "formula for f"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(sm.InputError, match=cause):
        call(sm.load("rolling-example2").derive())
