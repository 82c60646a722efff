"""`finite-horizon` against the paper, closed forms and plain quadrature."""

import math

import mpmath as mp
import numpy as np
import pytest

import symodels as sm

from support import finite_cost

EXAMPLE = sm.load("finite-example1")
ORDERS = [0.1719, 0.9699, 1.5565, 2.0187, 2.3991, 2.7221, 3.0023, 3.2498, 3.4712, 3.6715, 3.8542]
STOCKOUTS = [0.8605, 1.4770, 1.9564, 2.3481, 2.6788, 2.9649, 3.2168, 3.4417, 3.6448, 3.8299, 4]


@pytest.mark.parametrize("method", sm.FiniteHorizon.methods)
def test_table_1(method):
    result = EXAMPLE.solve(method)
    assert result.columns["order_time"] == pytest.approx(ORDERS, abs=5e-5)
    assert result.columns["stockout"] == pytest.approx(STOCKOUTS, abs=5e-5)
    assert result.uniqueness == {"holds": True, "unmet": []}
    assert result.details.get("start_value") == (12 if method == "shooting" else None)


@pytest.mark.parametrize(("orders", "cost"), [(10, 30824.12), (11, 30777.66), (12, 30782.50)])
def test_the_three_costs(orders, cost):
    assert EXAMPLE.replace(orders=orders).solve().cost == pytest.approx(cost, abs=0.005)


def test_profit_is_revenue_less_outlay():
    result = EXAMPLE.replace(price=120).solve()
    lost = result.parts["lost_sales"] / 500
    sold = 10 * math.expm1(0.98 * 4) / 0.98 - lost
    outlay = result.cost - result.parts["lost_sales"] + (500 - 120) * lost
    assert result.profit == pytest.approx(120 * sold - outlay, rel=1e-12)


def test_a_thousand_orders_match_the_closed_form():
    problem = sm.FiniteHorizon(
        demand=500, horizon=10, order_cost=0.03, holding_cost=2, shortage_cost=3
    )
    result = problem.solve()
    assert (result.status, result.orders) == ("optimal", 1000)
    assert result.cost == pytest.approx(60, rel=1e-10)


def test_a_thousand_orders_without_log_concave_demand():
    result = EXAMPLE.replace(demand="100 + 90*sin(5*t)", orders=1000).solve()
    assert (result.status, len(result.rows), result.uniqueness["holds"]) == ("optimal", 1000, False)


def growing(t):
    return 10 * math.exp(0.98 * t)


def steps(t):
    return 100 if t < 1.2 else 400 if t < 3 else 0


def constant(t, delivery):
    return 0.08 * t


def fading(wait):
    return math.exp(-0.2 * wait)


STEPS = "piecewise(100, 1.2, 400, 3, 0)"
SHAPES = [
    ({"demand": "100*t*(4 - t)"}, lambda t: 100 * t * (4 - t), constant, fading),
    ({"demand": "100*sqrt(t)"}, lambda t: 100 * math.sqrt(t), constant, fading),
    ({"demand": STEPS}, steps, constant, fading),
    ({"demand": STEPS, "shortage_cost": None}, steps, constant, fading),
    ({"demand": STEPS, "decay": "0.15*age^0.5"}, steps, lambda t, d: 0.1 * (t - d) ** 1.5, fading),
    ({"decay": "0.05*age^-0.5"}, growing, lambda t, d: 0.1 * (t - d) ** 0.5, fading),
    ({"decay": "piecewise(0, 3, 2)"}, growing, lambda t, d: 2 * max(0, t - 3), fading),
    ({"backlog": 0.8}, growing, constant, lambda w: 0.8),
    ({"backlog": "1/(1 + 30*wait)"}, growing, constant, lambda w: 1 / (1 + 30 * w)),
    ({"backlog": "piecewise(1, 0.05, 0.5)"}, growing, constant, lambda w: 1 if w < 0.05 else 0.5),
]


@pytest.mark.parametrize(
    ("keys", "demand", "hazard", "backlog"), SHAPES, ids=[str(s[0]) for s in SHAPES]
)
def test_cost_matches_quadrature_and_no_nearby_plan_is_cheaper(keys, demand, hazard, backlog):
    problem = EXAMPLE.replace(order_cost=1500, **keys)
    result = problem.solve()
    assert result.status == "optimal"
    expected = finite_cost(problem, demand, hazard, backlog, result.rows, [1.2, 3], [0.05])
    assert result.cost == pytest.approx(expected, rel=1e-9)
    assert problem.evaluate(result.schedule) == pytest.approx(expected, rel=1e-9)
    rng = np.random.default_rng(0)
    times = result.schedule[["order_time", "stockout"]].to_numpy().ravel()
    for _ in range(20):
        shift = rng.normal(0, 1e-3, len(times)) * (rng.random(len(times)) < 0.3)
        moved = np.append(np.sort((times + shift)[:-1].clip(0, 4)), 4)
        plan = {"order_time": moved[::2], "stockout": moved[1::2]}
        if not problem.shortage_cost:
            plan = {"order_time": np.append(0, moved[1:-1:2])}
        assert problem.evaluate(plan) >= result.cost * (1 - 1e-12)
    for orders in (result.orders - 1, result.orders + 1):
        assert problem.replace(orders=orders).solve().cost > result.cost


@pytest.mark.parametrize("seed", range(8))
def test_no_plan_on_a_fine_grid_is_cheaper(seed):
    rng = np.random.default_rng(seed)
    pace, phase, fee = rng.uniform(1, 6), rng.uniform(0, 6), rng.uniform(5, 150)
    demand = f"max(0, 30 + 100*sin({pace}*t + {phase}))"
    result = sm.FiniteHorizon(demand=demand, horizon=10, order_cost=fee, holding_cost=1).solve()
    # Wagner and Whitin's recursion, on cumulative demand and its first moment.
    first = (math.asin(-0.3) - phase) % (2 * math.pi) / pace * (math.sin(phase) < -0.3)
    fine = np.linspace(first, 10, 200_001)
    middle = (fine[1:] + fine[:-1]) / 2
    sold = np.maximum(0, 30 + 100 * np.sin(pace * middle + phase)) * (fine[1] - fine[0])
    mass, moment = (np.append(0, np.cumsum(v))[::100] for v in (sold, sold * middle))
    grid, best = fine[::100], np.zeros(2001)
    for j in range(1, 2001):
        best[j] = fee + np.min(best[:j] + moment[j] - moment[:j] - grid[:j] * (mass[j] - mass[:j]))
    assert best[-1] * (1 - 1e-4) <= result.cost <= best[-1] * (1 + 1e-8)


def test_optima_on_a_boundary():
    never_short = EXAMPLE.replace(backlog=0).solve()
    assert never_short.cost == pytest.approx(
        EXAMPLE.replace(shortage_cost=None).solve().cost, rel=1e-12
    )
    never_stocked = EXAMPLE.replace(backlog=0, lost_sale_cost=10).solve()
    assert never_stocked.rows == [{"order_time": 4, "stockout": 4, "quantity": 0}]
    assert never_stocked.cost == pytest.approx(250 + 100 * math.expm1(0.98 * 4) / 0.98)


def test_shooting_does_not_pass_off_a_local_optimum():
    with pytest.warns(sm.AccuracyWarning, match="default method"):
        result = sm.load("finite-two-peaks").replace(orders=5).solve("shooting")
    assert result.status == "inaccurate"
    assert "demand is not positive and log-concave" in result.uniqueness["unmet"]


@pytest.mark.parametrize("name", ["finite-example1", "finite-two-peaks"])
@pytest.mark.parametrize(("money", "time"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
def test_units_do_not_matter(name, money, time):
    problem = sm.load(name)
    scaled = problem.replace(
        demand=f"({problem.demand.replace('t', '(t/u)')})/u",
        backlog=problem.backlog.replace("wait", "wait/u"),
        parameters={"u": time},
        horizon=problem.horizon * time,
        decay=problem.decay / time,
        **{k: getattr(problem, k) * money for k in ("order_cost", "unit_cost", "lost_sale_cost")},
        **{k: getattr(problem, k) * money / time for k in ("holding_cost", "shortage_cost")},
    ).solve()
    plain = problem.solve()
    assert scaled.status == "optimal"
    assert scaled.cost / money == pytest.approx(plain.cost, rel=1e-10)
    assert scaled.columns["order_time"] / time == pytest.approx(
        plain.columns["order_time"], rel=1e-8
    )


def test_fifty_digits_match_donaldsons_solution():
    result = sm.load("finite-linear-no-shortage").replace(orders=2, price=3).solve(digits=50)
    with mp.workdps(60):
        assert abs(mp.mpf(result.columns["stockout"][0]) - 1 / mp.sqrt(3)) < 1e-49


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"backlog": 1.2}, "backlog: it must be between 0 and 1"),
        ({"backlog": "1 - wait"}, "backlog: .* at wait = 1.0"),
        ({"demand": "100 - 40*t"}, "negative from t = 2.5,"),
        ({"demand": "1/(t - 1.3)^2"}, "undefined from t = 1.3,"),
        ({"demand": "log(t - 1)"}, "undefined from t = 0,"),
        ({"orders": 10**9}, "limit of 5,000"),
        ({"order_cost": 1e-9}, "limit of 5,000"),
        ({"order_cost": 0}, "give orders"),
        ({"horizon": 0}, "more than 0"),
    ],
)
def test_unusable_input_is_refused(keys, cause):
    with pytest.raises(sm.InputError, match=cause):
        EXAMPLE.replace(**keys).solve()


def test_a_schedule_must_cover_the_horizon():
    with pytest.raises(sm.InputError, match="must be the horizon"):
        EXAMPLE.evaluate({"order_time": [0.5], "stockout": [3]})


@pytest.mark.parametrize("method", sm.FiniteHorizon.methods)
def test_the_first_order_waits_for_demand(method):
    late = sm.FiniteHorizon(demand="piecewise(0, 4, 10)", horizon=5, order_cost=80, holding_cost=2)
    result = late.solve(method)
    assert result.rows == [{"order_time": 4, "stockout": 5, "quantity": pytest.approx(10)}]
    assert result.cost == pytest.approx(90) == late.evaluate(result)
    assert late.evaluate({"order_time": [0]}) == pytest.approx(170)
    with pytest.raises(sm.InputError, match="has shortages"):
        late.evaluate({"order_time": [4.5]})


def test_a_late_start_is_the_same_plan_moved_in_time():
    keys = {"order_cost": 9, "holding_cost": 2, "decay": 0.1}
    now = sm.FiniteHorizon(demand="900*t", horizon=1, **keys)
    late = sm.FiniteHorizon(
        demand="max(0, 900*(t - a))", horizon=1.7, parameters={"a": 0.7}, **keys
    )
    moved = late.solve()
    assert moved.columns["order_time"] == pytest.approx(now.solve().columns["order_time"] + 0.7)
    assert abs(late.solve(digits=25).cost - now.solve(digits=25).cost) < 1e-20
    assert late.elasticities("a").cost.iloc[0] == pytest.approx(
        -0.7 * now.elasticities("horizon").cost.iloc[0]
    )
