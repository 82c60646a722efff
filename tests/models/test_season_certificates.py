"""Certificates of the production models."""

import pytest

import symodels as sm
from symodels.models.discounted import certifying

AMPLE = 600


def assert_proved(result, cost):
    found = result.certificate
    assert found.proved and found.gap <= 1e-6 and found.bound <= cost
    assert result.cost == pytest.approx(cost, rel=1e-6)


def constant(**changes):
    keys = {"setup_cost": 10, "holding_cost": 1, "shortage_cost": 3} | changes
    return sm.DiscountedEPQ(demand=100, production=200, horizon=4, **keys)


def test_constant_rates_have_their_closed_forms():
    # A triangle of base b has the area 25 b^2, so the stock gets three quarters of the season.
    assert_proved(constant().solve(certify=AMPLE), 20 + 25 * 9 + 3 * 25)
    assert_proved(constant(setup_cost=500).solve(certify=AMPLE), 500 + 25 * 16)
    season = sm.SeasonalEPQ(demand=100, production=250, horizon=5, setup_cost=75, holding_cost=1)
    assert_proved(season.solve(certify=AMPLE), 165)


def test_a_plan_that_the_scan_missed_is_replaced():
    problem = constant(setup_cost=99.9)
    worse = constant(setup_cost=101).solve()
    assert worse.rows[0]["case"] == "single"
    missed = worse._replace(cost=99.9 + 400, problem=problem)
    assert_proved(certifying.certified(problem, missed, AMPLE, None), 2 * 99.9 + 300)


@pytest.mark.long
@pytest.mark.parametrize("name", ["discounted-example1", "discounted-example3"])
def test_the_papers_examples_are_global(name):
    problem = sm.load(name)
    assert_proved(problem.solve(certify=AMPLE), problem.solve().cost)


@pytest.mark.long
@pytest.mark.parametrize("production", ["260 - 50*t", "20 + 60*t + 200*exp(-3*t)"])
def test_production_that_falls_behind_demand(production):
    problem = constant(decay=0.1, discount=0.05).replace(production=production)
    assert_proved(problem.solve(certify=AMPLE), problem.solve().cost)
