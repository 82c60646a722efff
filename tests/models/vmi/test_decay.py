"""Stock that spoils overnight."""

import itertools
import math

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import stats

import symodels as sm

WEEK = {
    "mean_demand": [20, 35, 0, 15, 30],
    "holding_cost": 0.2,
    "stockout_cost": 7,
    "initial_stock": 12,
    "delivery_cost": [10, 60, 1, 45, 20],
    "decay_cost": 0.5,
}
LAWS = {
    "exponential": {},
    "gamma": {"distribution": "gamma", "sd_demand": [8, 50, 0, 5, 10]},
    "normal": {"distribution": "normal", "sd_demand": 6},
    "poisson": {"distribution": "poisson"},
}


def week(law, **changes):
    return sm.VMI(**WEEK | LAWS[law] | changes)


def test_bread_that_lasts_a_day_is_a_newsvendor():
    bread = {"mean_demand": [100] * 3, "holding_cost": 1, "stockout_cost": 3, "decay": 1}
    result = sm.VMI(**bread, distribution="normal", sd_demand=20).solve()
    assert result.columns["delivery"] == pytest.approx([stats.norm(100, 20).ppf(0.75)] * 3)
    assert result.cost == pytest.approx(76.2664, abs=5e-5)
    assert result.columns["spoiled"] == pytest.approx(result.columns["end_stock"])
    result = sm.VMI(**bread, decay_cost=2).solve()
    assert result.columns["delivery"] == pytest.approx([100 * math.log(2)] * 3)
    assert result.parts["decay"] == pytest.approx(2 * result.parts["holding"])
    result = sm.VMI(**bread, distribution="poisson").solve()
    assert result.columns["delivery"].tolist() == [stats.poisson(100).ppf(0.75)] * 3


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("decay", [0.15, 0.999, 1])
def test_the_cost_is_that_of_the_simulation(law, decay):
    problem, plan = week(law, decay=decay), [30.5, 0, 25, 0, 28]
    played, exact = problem.simulate(plan, runs=200_000), problem.outcome(plan)
    assert abs(exact.cost.sum() - played.cost) < 4 * played.standard_error
    assert exact.stockout_chance.tolist() == pytest.approx(played.days.stockout_chance, abs=5e-3)


@pytest.mark.parametrize("law", LAWS)
def test_no_decay_is_the_limit_of_little(law):
    lasting = sm.VMI(**{k: v for k, v in WEEK.items() if k != "decay_cost"} | LAWS[law])
    plain = lasting.solve()
    assert list(plain.parts) == ["holding", "stockout", "delivery"]
    assert "spoiled" not in plain.columns and "theta" not in str(lasting.derive("recursion"))
    for decay in (0, 1e-12):
        assert week(law, decay=decay).solve().cost == pytest.approx(plain.cost, rel=1e-9)


@pytest.mark.parametrize("law", LAWS)
def test_a_tiny_share_over_many_days(law):
    keys = {"mean_demand": [20] * 16, "delivery_cost": 0, "sd_demand": 5 if "m" in law else None}
    nearly, wholly = (week(law, **keys, decay=decay).solve() for decay in (1 - 1e-12, 1))
    assert nearly.status == wholly.status == "optimal"
    assert nearly.cost == pytest.approx(wholly.cost, rel=1e-9)


def test_a_huge_stock_outlasts_a_tiny_share():
    """Of 1e8, 1e4 last the first night and 1 the second."""
    keys = {"mean_demand": [1, 1, 1], "holding_cost": 1, "stockout_cost": 1, "decay": 0.9999}
    for law in ({}, {"distribution": "gamma", "sd_demand": 1}):
        lost = sm.VMI(**keys, **law).outcome([1e8, 0, 0]).lost_sales
        assert lost[2] == pytest.approx(math.exp(-1) / (1 - 1e-4) / (1 - 1e-8), rel=1e-8)


def thinned_costs(means, plans, kept, left_cost, lost_cost, size):
    """By the full matrices of the demand and of the night."""
    n = np.arange(size)
    night, chances = stats.binom.pmf(n, n[:, None], kept), np.eye(size)[[0] * len(plans)]
    cost, rows = 0, np.arange(len(plans))[:, None]
    for mean, units in zip(means, np.transpose(plans), strict=True):
        stock = chances[rows, (n - units[:, None]) % size]
        day = stats.poisson.pmf(n[:, None] - n, mean)
        day[:, 0] = stats.poisson.sf(n - 1, mean)
        left = stock @ day
        cost += left_cost * (left @ n) + lost_cost * (mean - stock @ n + left @ n)
        chances = left @ night
    return cost


def test_each_of_many_units_spoils_by_chance():
    means, plan = [450, 0, 300, 200], [1100, 40, 0, 90]
    problem = week("poisson", mean_demand=means, delivery_cost=0, initial_stock=0, decay=0.2)
    expected = thinned_costs(means, [plan], 0.8, 0.3, 7, 1300)[0]
    assert problem.evaluate(plan) == pytest.approx(expected, rel=1e-11)
    with pytest.raises(sm.InputError, match="limit of 1,000,000 units"):
        problem.evaluate([1e9, 0, 0, 0])


@pytest.mark.parametrize("seed", range(12))
def test_whole_units_against_every_plan(seed):
    random = np.random.default_rng(seed)
    means, fees = random.uniform(0.2, 4, 3), random.uniform(0, 6, 3) * (seed % 2)
    decay, lost_cost = random.choice([0.03, 0.2, 0.5, 0.9]), random.uniform(2, 30)
    plans = np.array(list(itertools.product(range(20), range(16), range(12))))
    costs = thinned_costs(means, plans, 1 - decay, 1, lost_cost, 48)
    costs += np.where(plans.any(axis=1), (plans > 0) @ fees, fees.min())
    keys = {"mean_demand": means, "delivery_cost": fees, "stockout_cost": lost_cost}
    result = sm.VMI(**keys, holding_cost=1, decay=decay, distribution="poisson").solve()
    assert (result.status, result.cost) == ("optimal", pytest.approx(costs.min(), rel=1e-11))


@pytest.mark.parametrize("law", ["exponential", "normal"])
def test_the_methods_agree(law):
    keys = {"mean_demand": [20, 0, 30], "delivery_cost": [10, 1, 25], "decay": 0.2}
    costs = [week(law, **keys).solve(method).cost for method in sm.VMI.methods]
    assert costs == pytest.approx([costs[0]] * 3, rel=1e-9)


@pytest.mark.parametrize("law", ["exponential", "gamma"])
def test_the_functions_for_scipy_have_the_costs_slopes(law):
    f = week(law, decay=0.5, delivery_cost=0).derive().lambdify({"decay": 0.3})
    x, steps = np.array([30.0, 20, 9, 14, 28]), 1e-3 * np.eye(5)
    assert f.fun(x) == pytest.approx(week(law, decay=0.3, delivery_cost=0).evaluate(x), rel=1e-9)
    assert f.jac(x) == pytest.approx(
        [(f.fun(x + d) - f.fun(x - d)) / 2e-3 for d in steps], abs=1e-6
    )
    bends = np.array([(f.jac(x + d) - f.jac(x - d)) / 2e-3 for d in steps])
    assert f.hess(x) == pytest.approx(bends, abs=1e-7)


def test_many_digits_agree_with_the_closed_forms():
    problem = week("exponential", mean_demand=[20, 0, 32, 25], delivery_cost=0, decay=0.25)
    result, d = problem.solve(digits=40), problem.derive()
    point = {x: sp.nsimplify(value) for x, value in d.values.items()}
    point |= dict(zip(d.decisions, result.columns["delivery"], strict=True))
    with mp.workdps(50):
        assert abs(d.cost.subs(point).evalf(45) - result.cost) < 1e-35
        assert abs(d.gradient[2].subs(point).evalf(45)) < 1e-33


def test_rates_that_decay_makes_equal_get_the_recursion():
    problem = week("exponential", mean_demand=[50, 25], delivery_cost=0, decay=0.5)
    assert str(problem.derive().cost) == "V_0(u + w_0)"
    assert problem.solve("scipy").cost == pytest.approx(problem.solve().cost, rel=1e-10)


def test_the_recursion_thins_whole_units():
    problem = week("poisson", mean_demand=[2, 3], delivery_cost=0, initial_stock=0, decay=0.4)
    d = problem.derive()
    assert "Binomial" in str(d.odes[1])
    first, z = d.levels[0].rhs, d.levels[0].lhs.args[0]
    last = problem.replace(mean_demand=[3])
    expr = first.subs({**d.values, z: 4, d.decisions[1]: 1}).subs(sp.oo, 30).doit()
    expr = expr.replace(sp.Function("V_1"), lambda n: sp.Float(last.evaluate([int(n)])))
    expr = expr.replace(sp.Function("f_0"), lambda n: sp.Float(stats.poisson.pmf(int(n), 2)))
    assert float(expr) == pytest.approx(problem.evaluate([4, 1]), rel=1e-12)


@pytest.mark.parametrize(
    ("law", "decay"), [("exponential", 0.3), ("exponential", 1), ("normal", 0.3), ("poisson", 0.3)]
)
def test_elasticities_are_those_of_solving_again(law, decay):
    problem = week(law, mean_demand=[20, 35, 15], delivery_cost=0, decay=decay)
    found = problem.elasticities(["decay", "decay_cost"]).cost
    for name, elasticity in zip(["decay", "decay_cost"], found, strict=True):
        costs = [
            problem.replace(**{name: getattr(problem, name) * (1 - k * 1e-4)}).solve().cost
            for k in range(3)
        ]
        assert elasticity == pytest.approx(np.dot([1.5, -2, 0.5], costs) / costs[0] / 1e-4, 1e-5)


def test_a_row_of_a_batch_is_its_single_solve():
    base, shares = week("exponential"), [0, 0.1, 0.6, 1, 1e-9, 1.5]
    plans = sm.solve_many(base, pd.DataFrame({"id": list("abcdef"), "decay": shares}))
    for name, decay in zip("abcde", shares, strict=False):
        row, alone = plans.result(name), base.replace(decay=decay).solve()
        assert row.parts == pytest.approx(alone.parts, rel=1e-9)
        assert row.columns["spoiled"] == pytest.approx(alone.columns["spoiled"], rel=1e-9)
    assert "between 0 and 1" in plans.result("f").message


def test_a_plan_without_a_proof_says_so():
    problem = sm.VMI(mean_demand=[5, 6], holding_cost=1, stockout_cost=7, distribution="poisson")
    assert "no proof" in problem.replace(decay=0.3).solve().warnings[0]
    plans = sm.solve_many(problem, {"decay": [0, 0.3, 1, 0.5]})
    assert ["no proof" in text for text in plans.warnings] == [False, True, False, True]
