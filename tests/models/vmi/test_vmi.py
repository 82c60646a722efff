"""Vendor-managed inventory: costs against independent ones, and optima against brute force."""

import itertools
import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import symodels as sm
from symodels.models.vmi import experiment
from symodels.models.vmi.slopes import slopes

from support import run

BAKERY = Path(__file__).parents[4] / "shared" / "data" / "bakery-35-stores.csv"
DISTRIBUTIONS = ["exponential", "gamma", "normal", "poisson"]


def shop(distribution="exponential", **changes):
    keys = {"mean_demand": [12, 30, 0, 4, 18], "holding_cost": 1, "stockout_cost": 7}
    keys |= {"initial_stock": 5.5, "delivery_cost": [10, 35, 2, 20, 15]}
    if distribution in ("gamma", "normal"):
        keys["sd_demand"] = [4, 12, 0, 9, 6]
    return sm.VMI(distribution=distribution, **keys | changes)


def poisson_days(problem, plan):
    """Each day's end stock, lost sales and stock-out chance, by listing the possible stocks."""
    stocks, rows = {problem.initial_stock: 1.0}, []
    for mean, delivery in zip(problem.mean_demand, plan, strict=True):
        after, lost, chance, masses = {}, 0, 0, stats.poisson.pmf(range(25), mean).tolist()
        for (stock, share), (demand, mass) in itertools.product(stocks.items(), enumerate(masses)):
            left = round(stock + delivery - demand, 9)
            after[max(left, 0)] = after.get(max(left, 0), 0) + share * mass
            lost, chance = lost + share * mass * max(-left, 0), chance + share * mass * (left < 0)
        stocks = after
        rows.append([sum(stock * share for stock, share in stocks.items()), lost, chance])
    return np.array(rows)


def test_one_normal_day_is_the_newsvendor():
    keys = {"mean_demand": [50], "sd_demand": 8, "holding_cost": 0.18, "stockout_cost": 0.7}
    result = sm.VMI(distribution="normal", **keys).solve()
    (row,) = result.rows
    assert row["delivery"] == pytest.approx(56.60396, abs=5e-6)
    assert result.cost == pytest.approx(1.997605, abs=5e-7)
    assert row["stockout_chance"] == pytest.approx(0.18 / 0.88, rel=1e-7)
    assert row["units"] == 57


@pytest.mark.parametrize("sd", [0.3, 20, 50, 150])
def test_one_gamma_day_is_its_quantile(sd):
    result = shop("gamma", mean_demand=[50], sd_demand=sd, delivery_cost=0, initial_stock=0).solve()
    quantile = stats.gamma.ppf(7 / 8, (50 / sd) ** 2, scale=sd**2 / 50)
    assert result.rows[0]["delivery"] == pytest.approx(quantile, rel=1e-7)


@pytest.mark.parametrize(
    ("distribution", "sd"), [("gamma", [6, 80]), ("gamma", [70, 4]), ("normal", [25, 3])]
)
def test_two_days_match_quadrature(distribution, sd):
    means, first, second = [20, 30], 26.0, 17.0
    laws = [
        stats.norm(m, s) if distribution == "normal" else stats.gamma((m / s) ** 2, scale=s * s / m)
        for m, s in zip(means, sd, strict=True)
    ]
    # Day 2 loses the integral of its tail past the stock, and the stock passes x with F(first - x).
    saved = integrate.quad(lambda x: laws[0].cdf(first - x) * laws[1].sf(second + x), 0, first)[0]
    lost = integrate.quad(laws[1].sf, second, np.inf, epsabs=1e-11)[0] - saved
    problem = shop(distribution, mean_demand=means, sd_demand=sd, initial_stock=0, delivery_cost=0)
    assert problem.outcome([first, second]).lost_sales[1] == pytest.approx(lost, rel=1e-8)


def test_gamma_with_the_sd_of_an_exponential_is_one():
    means = [12, 300, 0, 0.4, 18]
    exact, meshed = shop(mean_demand=means), shop("gamma", mean_demand=means, sd_demand=means)
    assert meshed.solve().cost == pytest.approx(exact.solve().cost, rel=1e-10)
    pd.testing.assert_frame_equal(meshed.solve().schedule, exact.solve().schedule, atol=1e-5)


@pytest.mark.parametrize("plan", [[3, 0, 1, 2], [0.3, 2.45, 0, 1.25], [0, 0, 0, 500]])
def test_poisson_matches_a_listing_of_the_stocks(plan):
    problem = shop("poisson", mean_demand=[2, 0.5, 0, 3], initial_stock=1.7, delivery_cost=0)
    found = problem.outcome(plan)[["end_stock", "lost_sales", "stockout_chance"]]
    np.testing.assert_allclose(found, poisson_days(problem, plan), atol=1e-10)


@pytest.mark.parametrize(("stock", "fees"), [(0, 0), (1.4, [1, 4, 0.5])])
def test_poisson_is_the_best_of_all_whole_plans(stock, fees):
    problem = shop("poisson", mean_demand=[1.5, 0.4, 2], initial_stock=stock, delivery_cost=fees)
    best = min(itertools.product(range(6), range(3), range(5)), key=problem.evaluate)
    assert problem.solve().schedule.delivery.tolist() == list(best)


def test_a_large_poisson_day_is_its_quantile():
    result = shop("poisson", mean_demand=[900, 0], initial_stock=0, delivery_cost=0).solve()
    assert result.schedule.delivery.tolist() == [stats.poisson.ppf(7 / 9, 900), 0]


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_simulation_agrees(distribution):
    problem = shop(distribution)
    result = problem.solve()
    played = problem.simulate(runs=250_000, seed=3, confidence=0.999)
    assert played.interval[0] < result.cost < played.interval[1] < 1.02 * result.cost
    assert played.fill_rate == pytest.approx(result.fill_rate, abs=0.003)
    for name, slack in (("end_stock", 0.2), ("lost_sales", 0.1), ("stockout_chance", 0.004)):
        np.testing.assert_allclose(played.days[name], result.schedule[name], atol=slack)
    assert problem.evaluate(result.schedule) == pytest.approx(result.cost, rel=1e-9)


def test_large_poisson_stocks_and_empty_gamma_shelves_agree_with_simulation():
    large = shop("poisson", mean_demand=[400, 500, 300], delivery_cost=0), [900, 0, 290]
    empty = shop("gamma", mean_demand=[5, 2], sd_demand=[3, 8], delivery_cost=0), [0, 0]
    for problem, plan in (large, empty):
        played = problem.simulate(plan)
        assert abs(played.cost - problem.evaluate(plan)) < 4 * played.standard_error
        chances = problem.outcome(plan).stockout_chance
        np.testing.assert_allclose(played.days.stockout_chance, chances, atol=0.006)


def test_simulation_is_seeded_and_its_interval_covers():
    problem, plan = shop(), [10, 40, 0, 0, 20]
    assert problem.simulate(plan, runs=50).cost == problem.simulate(plan, runs=50).cost
    cost = problem.evaluate(plan)
    intervals = [problem.simulate(plan, runs=1000, seed=s).interval for s in range(200)]
    assert 180 <= sum(low < cost < high for low, high in intervals) <= 198


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_the_search_finds_the_best_of_every_pattern(distribution):
    random = np.random.default_rng(5)
    days = 10 if distribution == "exponential" else 5
    for fee in (3, 15, 60):
        means = random.uniform(2, 20, days) * (random.random(days) > 0.2)
        keys = {"mean_demand": means, "delivery_cost": random.uniform(0, fee, days)}
        keys |= {"sd_demand": means / 2} if distribution in ("gamma", "normal") else {}
        problem = shop(distribution, initial_stock=random.uniform(0, 30), **keys)
        table = problem.patterns()
        assert len(table) == table.days.nunique() == 2**days - 1
        assert problem.solve().cost == pytest.approx(table.cost.min(), rel=1e-9)


def test_listed_patterns_match_a_general_minimiser():
    problem = shop(mean_demand=[12, 0, 25], delivery_cost=[10, 3, 20])
    for row in problem.patterns().itertuples():
        visit = np.isin([1, 2, 3], [int(day) for day in row.days.split()])

        def cost(x, visit=visit):
            return problem.evaluate({"delivery": x * visit, "visit": visit})

        found = optimize.minimize(cost, np.full(3, 20.0), bounds=[(0, None)] * 3, tol=1e-12)
        assert row.cost == pytest.approx(found.fun, rel=1e-8)


def test_fourteen_days_gain_nothing_from_one_more_or_fewer_visit():
    means, fees = [40, 50, 45, 60, 80, 90, 0] * 2, np.array([60, 90, 70, 50, 80, 120, 30] * 2)
    problem = shop(mean_demand=means, delivery_cost=fees)
    result = problem.solve()
    assert result.status == "optimal"
    for day in range(14):
        plan = result.schedule.delivery.to_numpy().copy()
        plan[day] = 0 if plan[day] else 30
        assert problem.evaluate(plan) > result.cost


@pytest.mark.parametrize("scale", [0.02, 0.1, 3])
def test_units_are_the_best_rounding(scale):
    means = scale * np.array([20, 80, 50, 35, 65])
    problem = shop(mean_demand=means, initial_stock=0.2, delivery_cost=scale)
    result = problem.solve()
    options = itertools.product(*({math.floor(x), math.ceil(x)} for x in result.schedule.delivery))
    assert result.rounded_cost == pytest.approx(min(map(problem.evaluate, options)), rel=1e-12)
    assert result.rounded_cost == pytest.approx(problem.evaluate(result.schedule.units), rel=1e-12)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_nothing_needed_still_pays_the_cheapest_visit(distribution):
    closed = shop(distribution, mean_demand=[0] * 5).solve()
    assert (closed.cost, closed.fill_rate) == (5 * 5.5 + 2, 1)
    assert closed.schedule.visit.tolist() == [False, False, True, False, False]
    for changes in ({"stockout_cost": 0}, {"initial_stock": 1e7}):
        result = shop(distribution, **changes).solve()
        assert (result.status, result.parts["delivery"]) == ("optimal", 2)
        assert not result.schedule.delivery.any()


def test_a_cheap_closed_day_brings_the_next_days_stock():
    result = shop(mean_demand=[0, 50], initial_stock=0, delivery_cost=[1, 500]).solve()
    assert result.schedule.delivery.tolist() == pytest.approx([50 * math.log(8 / 2), 0])


@pytest.mark.parametrize("distribution", ["exponential", "gamma"])
@pytest.mark.parametrize(("unit", "money"), [(1e-6, 1e9), (1e9, 1e-7)])
def test_units_of_measure_do_not_matter(distribution, unit, money):
    base = shop(distribution)
    amounts = [n for n in ("mean_demand", "sd_demand", "initial_stock") if getattr(base, n)]
    changes = {name: unit * np.array(getattr(base, name)) for name in amounts}
    changes["delivery_cost"] = unit * money * np.array(base.delivery_cost)
    scaled = base.replace(holding_cost=money, stockout_cost=7 * money, **changes)
    assert scaled.solve().cost == pytest.approx(unit * money * base.solve().cost, rel=1e-9)


@pytest.mark.parametrize("distribution", ["exponential", "normal"])
def test_arrays_match_single_solves_and_leave_out_bad_rows(distribution):
    size = 40 if distribution == "exponential" else 6
    changes = experiment.draw(size, seed=2, delivery="low")
    changes["mean_demand"][1, 2], changes["delivery_cost"][2] = 0, 0
    changes["mean_demand"][3, 0], changes["initial_stock"][4] = -1, np.nan
    problem = shop(distribution, **{"sd_demand": 15} if distribution == "normal" else {})
    solved = problem.solve_arrays(changes, size)
    assert solved.items.tolist() == [0, 1, 2, *range(5, size)]
    for entry, item in enumerate(solved.items):
        alone = problem.replace(**{name: rows[item] for name, rows in changes.items()}).solve()
        together = solved.result(entry)
        assert together.cost == pytest.approx(alone.cost, rel=1e-12)
        assert together.details == pytest.approx(alone.details)
        pd.testing.assert_frame_equal(together.schedule, alone.schedule, atol=1e-6)
    assert problem.solve_arrays({"mean_demand": np.ones((size, 3))}, size) is None


def test_the_experiment_has_the_papers_orderings():
    table = experiment.run()
    assert sorted(set(table.retailers)) == [10, 50, 100, 200]
    assert ((table.m1 < table.m2) & (table.m2_total < table.m1_total)).all()
    assert (table.m1_visits > table.m2_visits).all()
    by_level = table.groupby(["delivery", "retailers"])[["m2", "m2_visits"]].mean()
    assert (by_level.m2["low"] < by_level.m2["high"]).all()
    assert (by_level.m2_visits["low"] > by_level.m2_visits["high"]).all()
    by_variation = table.groupby("varying_delivery")[["m2", "m2_total"]].sum()
    assert by_variation.m2[True] > by_variation.m2[False]
    assert by_variation.m2_total[True] < by_variation.m2_total[False]
    assert 560 < table.m1.sum() / table.retailers.sum() < 640


def test_the_generated_table_is_a_batch():
    table = sm.solve_many(experiment.PROBLEM, experiment.retailers(10, seed=[0, 10]))
    assert (table.status == "optimal").all()
    assert table.cost.sum() == pytest.approx(experiment.run([10]).m2_total.iloc[-1])


@pytest.mark.skipif(not BAKERY.exists(), reason="needs the bakery data")
def test_bakery_stores():
    sales = pd.read_csv(BAKERY, parse_dates=["date"])
    weekdays = sales.groupby(["store", sales.date.dt.day_of_week]).demand
    changes = {"mean_demand": weekdays.mean().unstack(), "sd_demand": weekdays.std().unstack()}
    problem = sm.load("vmi-gamma-week").replace(delivery_cost=0)
    assert len(problem.solve_arrays({n: t.to_numpy() for n, t in changes.items()}, 35).items) == 35


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_slopes_match_solving_again(distribution):
    keys = {"sd_demand": [4, 12, 9]} if distribution in ("gamma", "normal") else {}
    problem = shop(distribution, mean_demand=[12, 30, 4], delivery_cost=[3, 5, 40], **keys)
    result, step = problem.solve(), 1e-4
    for name in problem.to_dict().keys() - {"model", "distribution"}:
        value = np.array(getattr(problem, name))
        up, down = (problem.replace(**{name: value * (1 + x)}).solve() for x in (step, -step))
        moved = (up.schedule.delivery - down.schedule.delivery).sum()
        expected = {"cost": (up.cost - down.cost) / (2 * step), "quantity": moved / (2 * step)}
        assert slopes(problem.retailer, result, {name: value}) == pytest.approx(
            expected, rel=1e-5, abs=1e-4
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delivery_cost": [1, 2]}, "delivery_cost: its length is 2, but .* is 5"),
        ({"distribution": "gamma", "sd_demand": [1]}, "sd_demand: its length is 1"),
        ({"mean_demand": [1, -2, 3, 4, 5]}, "mean_demand: day 2: .*never negative"),
        ({"mean_demand": [1, math.nan, 3, 4, 5]}, "day 2: nan is not a finite"),
        ({"distribution": "normal"}, "sd_demand: normal demand needs"),
        ({"distribution": "gamma", "sd_demand": 0}, "day 1: .* from 0.06 to"),
        ({"distribution": "poisson", "mean_demand": [1e6] * 5}, "Use normal"),
        ({"distribution": "gama"}, "Did you mean 'gamma'"),
        ({"mean_demand": 50}, "must be a list"),
        ({"mean_demand": []}, "from 1 to the limit of 16"),
        ({"mean_demand": [1] * 17}, "limit of 16 days"),
        ({"delivery_cost": "1,2,3,4,5"}, "must be a list"),
        ({"initial_stock": 1e308}, "between 0 and 1e"),
        ({"holding_cost": 0}, "more than 0"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sm.InputError, match=message):
        shop().replace(**changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.evaluate([1, 2]), "length is 2"),
        (lambda p: p.evaluate([1, 2, -3, 4, 5]), "day 3"),
        (lambda p: p.evaluate({"day": [5, 4, 3, 2, 1], "delivery": [1] * 5}), "in order"),
        (lambda p: p.simulate(runs=1), "runs"),
        (lambda p: p.simulate(seed=-1), "seed"),
        (lambda p: p.simulate(confidence=95), "confidence"),
        (lambda p: p.replace(distribution="poisson").solve(digits=20), "only exponential"),
        (lambda p: p.replace(mean_demand=["m"] * 5).solve(), "'m' has no value"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(sm.InputError, match=message):
        call(shop())


def test_parameters_pickling_and_an_unused_sd():
    problem = shop(mean_demand=["m", "2.5*m", 0, "m/3", 18], parameters={"m": 12})
    assert pickle.loads(pickle.dumps(problem)).solve().cost == pytest.approx(shop().solve().cost)
    assert "no effect" in shop(sd_demand=3).solve().warnings[0]


def test_the_command_lists_patterns_and_plots(tmp_path):
    plot = tmp_path / "week.png"
    found = run("solve", "vmi-delivery-costs", "--method=enumerate", "--json", "--plot", plot).json
    assert (len(found["patterns"]), found["patterns"][0]["days"]) == (31, "1 3")
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("distribution", ["gamma", "normal"])
def test_free_stockouts_mean_no_deliveries(distribution):
    demand = {"mean_demand": [300, 20, 0], "sd_demand": [30, 2, 0], "distribution": distribution}
    problem = sm.VMI(holding_cost=1, stockout_cost=0, **demand)
    result = problem.solve()
    assert (result.status, result.schedule.delivery.sum()) == ("optimal", 0)
    assert (result.cost, problem.evaluate(result.schedule)) == pytest.approx((0, 0), abs=1e-11)
