"""The seasonal model against its paper, the classical EPQ and brute force."""

import math

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from production_grid import Grid, ramp

import symodels as sm
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import free

from support import integrate, run

A, B = sm.load("seasonal-model-a"), sm.load("seasonal-model-b")


@pytest.mark.parametrize(
    ("problem", "stop", "quantity", "cost"),
    [(A, 9.279, 1623.8, 189.105), (B, 9.429, 1591.7, 165.061)],
)
def test_table_1(problem, stop, quantity, cost):
    result = problem.solve()
    (row,) = result.rows
    assert (round(row["production_stop"], 3), round(row["quantity"], 1)) == (stop, quantity)
    assert (round(result.cost, 3), row["case"]) == (cost, "steady")


def test_table_2():
    printed = {
        "decay": [(-25.58, -6.73), (-11.93, -3.17), (10.33, 2.80), (19.22, 5.24)],
        "setup_cost": [(-1.65, 0), (-0.83, 0), (0.83, 0), (1.65, 0)],
        "gamma": [(-12.15, 5.81), (-1.19, 1.74), None, None],
        "production": [None, (-65.43, -10.16), (49.19, 7.64), (87.69, 13.61)],
    }
    table = A.sensitivity(list(printed)).set_index(["parameter", "change"])
    for name, rows in printed.items():
        for step, row in zip((-50, -25, 25, 50), rows, strict=True):
            if row:
                found = table.loc[(name, step), ["cost_change", "quantity_change"]]
                assert list(found) == pytest.approx(row, abs=0.02), (name, step)
    # The paper uses the steady phase's formulas outside their range in these three rows.
    assert table.loc[("production", -50), "status"] == "infeasible"
    assert [round(table.loc[("gamma", step), "cost_change"], 2) for step in (25, 50)] == [1.75] * 2


def test_classical_epq():
    demand, rate, setup, holding = 1300, 1700, 8, 0.225
    lot = math.sqrt(2 * setup * demand / (holding * (1 - demand / rate)))
    problem = sm.SeasonalEPQ(
        demand=demand, production=rate, horizon=lot / demand, setup_cost=setup, holding_cost=holding
    )
    result = problem.solve()
    assert result.rows[0]["quantity"] == pytest.approx(lot, rel=1e-12)
    assert result.rows[0]["production_stop"] == pytest.approx(lot / rate, rel=1e-12)
    assert result.cost == pytest.approx(
        math.sqrt(2 * setup * demand * holding * (1 - demand / rate))
    )
    assert problem.elasticities("horizon").loc["horizon", "cost"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "production", "hazard", "case"),
    [
        ({"production": 1000}, lambda t, f: 1000, lambda t: 0.1 * t, "growth"),
        ({"production": 118}, lambda t, f: 118, lambda t: 0.1 * t, "decline"),
        ({"decay": 1e-13}, lambda t, f: 175, lambda t: 0 * t, "steady"),
        ({"decay": "0.025*age^(-0.5)"}, lambda t, f: 175, lambda t: 0.05 * t**0.5, "steady"),
        (
            {"production": "min(190, 2*demand - 80) + t"},
            lambda t, f: np.minimum(190, 2 * f - 80) + t,
            lambda t: 0.1 * t,
            "steady",
        ),
    ],
)
def test_against_brute_force(changes, production, hazard, case):
    problem = A.replace(**changes)
    result = problem.solve()
    stop, cost = Grid(problem, ramp(), production, hazard).seasonal()
    assert (result.status, result.rows[0]["case"]) == ("optimal", case)
    assert (result.rows[0]["production_stop"], result.cost) == pytest.approx((stop, cost), rel=1e-6)


def test_no_cost_affects_the_run_time():
    free_of_charge = A.replace(holding_cost=0, decay_cost=0, setup_cost=0).solve()
    assert free_of_charge.status == "optimal"
    assert free_of_charge.rows[0]["production_stop"] == pytest.approx(9.27889416)


def test_balanced_totals_can_still_be_infeasible():
    problem = A.replace(demand="100 + 20*t - 2*t^2", production=130, decay=0)
    result = problem.solve()
    assert integrate(lambda t: 100 + 20 * t - 2 * t**2, 0, 12) < 130 * 12
    assert (result.status, result.cost, result.rows) == ("infeasible", None, [])
    # The stock is 30 t - 10 t^2 + 2 t^3/3, and the mean demand so far peaks at t = 7.5.
    assert result.runs_out == pytest.approx(7.5 - math.sqrt(11.25))
    assert result.least_production == pytest.approx(137.5)
    assert "t = 4.1459" in result.message and "137.5" in result.message


def test_the_printed_least_rate_is_just_enough():
    rate = float(A.replace(production=87.5).solve().message.split()[-1].rstrip("."))
    assert A.replace(production=rate).solve().status == "optimal"
    assert A.replace(production=rate - 0.002).solve().status == "infeasible"
    assert "1*demand" in B.replace(production="0.9*demand").solve().message
    assert "no constant rate" in A.replace(demand="50/sqrt(t)").solve().message


def test_derive_gives_eq_a2():
    derivation = sm.SeasonalEPQ.derive_general("A")
    shown = next(s for s in derivation.sections() if s.heading == "Eq. (A2)").lines[0].relation.rhs
    rate, theta, stop = 175, 0.1, 7
    first = integrate(lambda x: math.exp(theta * x) * (rate - 100 - 5 * x), 0, 4)
    second = integrate(lambda x: math.exp(theta * x) * (220 - 10 * x), 10, 12)
    printed = (
        (rate - 120) / theta * (1 - math.exp(theta * (4 - stop)))
        + math.exp(-theta * stop) * (first - second)
        - 120 / theta * (math.exp(theta * (10 - stop)) - 1)
    )
    numbers = {"K": rate, "theta": theta, "t_1": stop, "mu": 4, "gamma": 10, "T": 12}

    def value(expr):
        expr = expr.replace(sp.Function("g"), lambda x: 100 + 5 * x)
        expr = expr.replace(sp.Function("h"), lambda x: 220 - 10 * x)
        return float(expr.subs({s: numbers[s.name] for s in free(lower(expr))}).evalf())

    assert value(shown) == pytest.approx(printed)
    numbers |= {"C_h": 0.3, "C_D": 6, "A_s": 75}
    assert value(derivation.gradient[0]) == pytest.approx((0.3 + 6 * theta) / 12 * printed)
    text = run("derive", "seasonal-epq").out
    assert "Eq. (A2)" in text and "continuity of the stock" in text


def test_evaluate():
    assert A.evaluate(A.solve().schedule) == pytest.approx(189.104859)
    steady = A.replace(demand=100, decay=0, production=200)
    # Stock rises to 800 at t = 8 and falls to 400.
    assert steady.evaluate({"production_stop": 8}) == pytest.approx((75 + 0.3 * 5600) / 12)
    with pytest.raises(sm.InputError, match="Stop production later"):
        steady.evaluate({"production_stop": 5})
    with pytest.raises(sm.InputError, match="from 0 to the horizon"):
        steady.evaluate({"production_stop": 13})


def test_digits():
    stop = A.replace(demand=100).solve(digits=30).schedule.production_stop[0]
    with mp.workdps(40):
        assert abs(stop - 10 * mp.log(1 + 100 * mp.expm1(mp.mpf("1.2")) / 175)) < 1e-28


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"production": "200 - 30*t"}, "production: it is negative from t = 6.66667"),
        ({"decay": "0.1 - 0.02*t"}, "decay: it must be positive"),
        ({"horizon": 30}, "demand: it is negative from t = 22"),
        ({"demand": 0}, "nothing to plan"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(sm.InputError, match=words):
        A.replace(**changes).solve()


@pytest.mark.parametrize("decay", [0, 0.05])
def test_a_season_that_costs_nothing(decay):
    costs = {"setup_cost": 0, "holding_cost": 0.3, "decay_cost": 6}
    result = sm.SeasonalEPQ(
        demand="100 + 5*t", production="demand", horizon=12, decay=decay, **costs
    ).solve()
    assert result.status == "optimal"
    assert (result.cost, result.rows[0]["quantity"]) == pytest.approx((0, 1560), abs=1e-9)
