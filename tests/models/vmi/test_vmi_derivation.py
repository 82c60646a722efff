"""The closed forms against the paper and plain integration, and the solver against them."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symodels as sm
from symodels.models.vmi.digits import precise_week
from symodels.models.vmi.week import Week

from support import run

general = cache(sm.VMI.derive_general)
PLAN = ["40", "0", "61.5", "0.001", "45"]
MEANS = {
    "equal": ["50"] * 5,
    "nearly equal": ["50", "50.000001", "49.999999", "50.0000000001", "50.000002"],
    "distinct": ["20", "80", "50", "35", "65"],
    "far apart": ["0.0001", "30000", "2", "0.004", "70"],
}


def figures(derivation, means, plan):
    """The cost, gradient and Hessian in one list, with digits to spare for cancellation."""
    pairs = [*zip(derivation.symbols.values(), ["1", "7", "25"], strict=True)]
    pairs += zip(derivation.decisions, plan, strict=True)
    point = {symbol: sp.Float(value, 120) for symbol, value in pairs}
    point |= {a: 1 / sp.Float(m, 120) for a, m in zip(derivation.rates, means, strict=True) if a}
    return [x.xreplace(point) for x in (derivation.cost, *derivation.gradient, *derivation.hessian)]


def problem_with(means):
    return sm.VMI(mean_demand=means, holding_cost=1, stockout_cost=7, initial_stock=25)


def numeric(week, plan):
    outcome = week.assess(np.zeros(1, int), np.array([plan]), slopes=True)
    return [outcome.cost[0], *outcome.gradient[0], *outcome.hessian[0].ravel()]


def test_days_0_and_1_are_the_papers_for_equal_rates():
    d = general("equal")
    (h, s, u), a, (w0, w1, *_) = d.symbols.values(), d.rates[0], d.decisions
    first = sp.exp(-a * (u + w0)) * (s + h) / a + h * (a * u + a * w0 - 1) / a
    second = (a * u + a * w0 + 1) / a * (h + s) * sp.exp(-a * (u + w0 + w1))
    second += h / a * sp.exp(-a * (u + w0)) + (-2 + a * w1 + a * u + a * w0) / a * h
    assert sp.expand(d.day_costs[0] - first) == sp.expand(d.day_costs[1] - second) == 0


@pytest.mark.parametrize("case", ["equal", "distinct"])
def test_the_parts_fit_together(case):
    d = general(case, days=3)
    h, s, _ = d.symbols.values()
    assert sp.expand(d.cost - sum(d.day_costs)) == 0
    assert sp.expand(d.day_costs[2] - h * d.end_stocks[2] - s * d.lost_sales[2]) == 0
    point = {x: sp.Rational(i + 2, 7) for i, x in enumerate(sorted(d.cost.free_symbols, key=str))}
    gradient = sp.Matrix([d.cost]).jacobian(d.decisions).T
    for miss in (*(gradient - d.gradient), *(gradient.jacobian(d.decisions) - d.hessian)):
        assert abs(miss.xreplace(point).n(30, chop=True)) < 1e-25


@pytest.mark.parametrize("kind", MEANS)
def test_the_solver_matches_the_closed_forms(kind):
    exact = figures(general("equal" if kind == "equal" else "distinct"), MEANS[kind], PLAN)
    problem = problem_with(MEANS[kind])
    floats = numeric(Week(problem.retailer), [float(x) for x in PLAN])
    assert floats == pytest.approx([float(x) for x in exact], rel=1e-11, abs=1e-13)
    with mp.workdps(70):
        precise = numeric(precise_week(problem.step, problem.inputs), [mp.mpf(x) for x in PLAN])
        assert all(abs(a - b) < 1e-50 * (1 + abs(b)) for a, b in zip(precise, exact, strict=True))


def test_fifty_digits_solve_the_derived_conditions():
    means = ["20", "0", "50", "20"]
    problem = problem_with(means)
    result, d = problem.solve(digits=50), problem.derive()
    assert d.rates[0] == d.rates[3] != d.rates[2]
    cost, *slopes = figures(d, means, result.columns["delivery"])[:5]
    assert abs(cost - result.cost) < 1e-46
    assert [abs(slope) < 1e-46 for slope in slopes] == [True, False, True, True]
    assert float(d.cost.subs(d.values).subs(dict.fromkeys(d.decisions, 9))) == pytest.approx(
        problem.evaluate([9] * 4)
    )


def test_the_recursion_gives_the_cost():
    keys = {"mean_demand": [0, 6], "sd_demand": 5, "distribution": "normal"}
    problem = problem_with([1]).replace(initial_stock=2, **keys)
    d = problem.derive()
    cost = d.cost
    for level in d.levels[:2]:
        cost = cost.replace(level.lhs.func, sp.Lambda(level.lhs.args, level.rhs))
    cost = cost.subs(d.definitions).subs(d.values).subs(dict(zip(d.decisions, [1, 4], strict=True)))
    assert float(cost.n(12)) == pytest.approx(problem.evaluate([1, 4]), rel=1e-9)


@pytest.mark.parametrize("distribution", ["exponential", "poisson"])
def test_long_weeks_derive_as_a_recursion(distribution):
    d = problem_with([5, 6, 7, 8, 9, 0]).replace(distribution=distribution).derive()
    assert d.hessian.shape == (6, 6)
    assert "V_5(z) = h*z" in repr(d)
    assert "Hessian" in d.markdown()


def test_the_command_shows_both_cases_and_writes_python():
    out = run("derive", "vmi").out
    for heading in ("Expected cost of each day", "Gradient", "Hessian"):
        assert f"{heading}, distinct rates" in out
        assert f"{heading}, equal rates" in out
    module = {}
    exec(run("derive", "vmi-equal-days", "--format", "python").out, module)
    plan, numbers = [60, 50, 40, 0, 70], {"a": 1 / 50, "h": 1, "s": 7, "u": 25}
    problem = sm.load("vmi-equal-days")
    found = [x for name in ("cost", "gradient", "hessian") for x in module[name](*plan, **numbers)]
    assert found == pytest.approx(numeric(Week(problem.retailer), np.array(plan, float)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["vmi", "--case", "3"], "equal, distinct"),
        (["vmi-gamma-week", "--case", "equal"], "needs exponential"),
        (["vmi-gamma-week", "--format", "python"], "closed forms"),
    ],
)
def test_what_cannot_be_derived_is_refused(arguments, cause):
    code, _, err = run("derive", *arguments)
    assert code == 2
    assert cause in err
