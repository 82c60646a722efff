"""The discounted model against its paper, closed forms and brute force."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from production_grid import Grid, ramp

import symodels as sm

from support import integrate, run

ONE = sm.load("discounted-example1")
TIMES = ["production_stop", "stockout", "production_restart"]


def times(row):
    return [row[name] for name in TIMES]


def brute_force(problem, demand=None):
    p = problem.parameters

    def production(t, f):
        return 175 / 120 * f if isinstance(problem.production, str) else problem.production

    demand = demand or ramp(p["mu"], p["gamma"])
    return Grid(problem, demand, production, lambda t: p["a"] * t ** p["b"]).discounted()


def test_every_strategy_is_listed():
    cases = {row["case"]: row for row in ONE.solve().cases}
    assert list(cases)[:6] == ["I", "II", "III", "IV", "V", "VI"] and len(cases) == 11
    for name in ("I", "II", "III", "VI", "1-1-1"):
        assert cases[name]["status"] == "infeasible" and cases[name]["message"]
    assert min(row["cost"] or math.inf for row in cases.values()) == cases["V"]["cost"]
    assert (cases["IV"]["on_boundary"], cases["V"]["on_boundary"]) == (True, False)
    assert times(cases["IV"]) == pytest.approx([7.0778, 10, 10.6875], abs=5e-5)
    assert cases["single"]["production_restart"] is None
    for row in cases.values():
        if row["status"] == "optimal":
            assert ONE.evaluate([row]) == pytest.approx(row["cost"], rel=1e-10)


def test_bound_of_eq_48():
    def needed(until):
        return integrate(lambda t: float(ramp()(t)) * math.exp(0.001 * t * t), 0, until, [4])

    first = ONE.solve().cases[0]
    assert first["supply_ratio"] == pytest.approx(175 / 120 * needed(4) / needed(10))
    assert "Eq. (48)" in first["message"]
    faster = ONE.replace(production=f"{1.01 * needed(10) / needed(4)}*demand")
    assert faster.solve().cases[0]["status"] == "optimal"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"b": 0.5, "a": 0.05},
        {"a": 0},
        {"discount": 0, "setup_cost": 1},
        {"discount": 1e-12},
        {"discount": -0.05, "setup_cost": 1, "shortage_cost": 0.1, "lost_sale_cost": 6},
        {"discount": 0.15},
        {"backlog": 1},
        {"backlog": 0, "lost_sale_cost": 7},
        {"mu": 0},
        {"mu": 10},
        {"mu": 7, "gamma": 10.9},
        {"mu": 13, "gamma": 14},
        {"horizon": 22},
        {"production": 175},
        {"production": 118},
    ],
    ids=str,
)
def test_both_procedures_agree_with_brute_force(changes):
    problem = ONE.replace(**changes)
    first, second = problem.solve("lagrange"), problem.solve("trust-region")
    assert first.status == second.status == "optimal"
    assert first.cost == pytest.approx(brute_force(problem), rel=1e-6)
    for a, b in zip(first.cases, second.cases, strict=True):
        ours, theirs = ([value or 0 for value in (row["cost"], *times(row))] for row in (a, b))
        assert a["status"] == b["status"] and ours == pytest.approx(theirs, rel=1e-9)


@pytest.mark.parametrize(("rate", "backlog"), [(170, 0.8), (160, 0.05), (130, 0.2)])
def test_production_that_falls_behind_at_times(rate, backlog):
    problem = ONE.replace(demand="100 + 80*sin(3*t)", production=rate, backlog=backlog)
    result, grid = problem.solve(), brute_force(problem, lambda t: 100 + 80 * np.sin(3 * t))
    # The grid only comes near an optimum at the end of the feasible plans.
    assert result.status == "optimal" and grid * (1 - 3e-4) < result.cost < grid * (1 + 1e-6)


def test_classical_epq_with_backorders():
    demand, rate, holding, shortage, horizon = 100, 250, 2, 6, 4
    result = sm.DiscountedEPQ(
        demand=demand,
        production=rate,
        horizon=horizon,
        setup_cost=10,
        holding_cost=holding,
        shortage_cost=shortage,
    ).solve()
    per_time = demand * (1 - demand / rate) * holding * shortage / (holding + shortage)
    assert result.cost == pytest.approx(20 + per_time * horizon**2 / 2, rel=1e-12)
    assert result.rows[0]["stockout"] == pytest.approx(horizon * shortage / (holding + shortage))
    assert result.rows[0]["quantity"] == pytest.approx(demand * horizon)
    assert result.checks.curvature > 0.99


def test_infeasible():
    code, out, _ = run("solve", "discounted-example1", "--set", "production=0.9*demand")
    assert code == 1 and "cannot keep up" in out
    result = ONE.replace(production=112).solve()
    assert brute_force(ONE.replace(production=112)) == math.inf
    assert {result.status, *(row["status"] for row in result.cases)} == {"infeasible"}


def test_an_empty_run_is_pointed_out():
    result = ONE.replace(backlog=0, lost_sale_cost=7).solve()
    assert result.rows[0]["production_restart"] == 12
    assert "second run makes nothing" in result.warnings[0]


def test_evaluate_refuses_what_does_not_balance():
    with pytest.raises(sm.InputError, match="backlog at the restart"):
        ONE.evaluate(dict(zip(TIMES, (4, 5.6511, 10), strict=True)))  # the paper's Case II
    with pytest.warns(sm.AccuracyWarning, match="do not quite balance"):
        ONE.evaluate(dict(zip(TIMES, (7.0728, 10, 10.6875), strict=True)))
    with pytest.raises(sm.InputError, match="comes before"):
        ONE.evaluate(dict(zip(TIMES, (7, 6, 10), strict=True)))


def test_a_case_derives_to_the_solver_s_numbers():
    problem = ONE.replace(decay=0.02)
    result, derivation = problem.solve(), problem.derive("V")
    point = derivation.values | dict(zip(derivation.decisions, times(result.rows[0]), strict=True))
    assert float(derivation.cost.subs(point).evalf(10)) == pytest.approx(result.cost)
    assert len(derivation.conditions) == 5 and len(derivation.levels) == 6
    assert len(sm.DiscountedEPQ.derive_general("single").decisions) == 1
    with pytest.raises(sm.InputError, match="no case 'VII'"):
        problem.derive("VII")


def test_digits_and_levels():
    problem = ONE.replace(decay=0.02)
    coarse, fine = problem.solve(digits=20), problem.solve(digits=30)
    assert abs(coarse.schedule.stockout[0] - fine.schedule.stockout[0]) < 1e-18
    result = problem.solve()
    assert float(fine.cost) == pytest.approx(result.cost, rel=1e-13)
    at, levels = result.plot(ax=Figure().subplots()).lines[0].get_data()
    assert at[[levels.argmax(), levels.argmin()]] == pytest.approx(times(result.rows[0])[::2])


def test_production_that_equals_demand_without_a_backlog_is_doubted():
    problem = ONE.replace(production="demand", backlog=0, decay=0, discount=0)
    with pytest.warns(sm.AccuracyWarning, match="not tied to the stock-out"):
        assert problem.solve().cost == pytest.approx(112.5 + 6 * 1380)


def test_a_cut_series_that_cannot_balance_a_single_run_leaves_the_other_cases():
    result = ONE.replace(b=3).solve(truncate=1)
    assert (result.status, result.cases[-1]["status"]) == ("optimal", "infeasible")
    assert result.cost == min(row["cost"] or math.inf for row in result.cases)
