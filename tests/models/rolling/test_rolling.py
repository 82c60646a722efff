"""`rolling-eoq` against the paper, closed forms and plain quadrature."""

import math

import mpmath as mp
import numpy as np
import pytest

import symodels as sm

from support import rolling_cost

EXAMPLE = sm.load("rolling-example2")
COLUMNS = ("start", "stockout", "end", "quantity", "cost")
# The printed rows. None marks a cell that recomputation corrects.
TABLES = {
    1: [
        (0, 0.4448, 0.5135, 155.3431, 159.4347),
        (0.5135, 0.9572, 1.0257, 155.7444, 159.4385),
        (1.0257, 1.4693, 1.5378, 156.3387, 159.6937),
        (1.5378, 1.9814, 2.0499, 156.3849, 159.6998),
        (2.0499, 2.4935, 2.5620, 156.3849, 159.6998),
        (2.5620, 3.0058, 3.0743, 156.4380, 159.7591),
        (3.0743, 3.5195, 3.5882, 156.4187, 159.9465),
        (3.5882, 4.0345, 4.1034, 156.0118, 159.9397),
        (4.1034, 4.5509, 4.6200, 155.6331, 159.9619),
    ],
    2: [
        (0, 1.1909, 1.4443, 151.8835, 390.1032),
        (1.4443, 2.6277, 2.8795, 159.4340, 397.4738),
        (2.8795, 4.1191, 4.3831, 166.3835, 415.2282),
        (4.3831, 5.9374, 6.2699, 163.1858, 453.2257),
        (6.2699, 8.2805, 8.7136, 138.3598, 473.8122),
        (8.7136, 11.7237, 12.3821, None, 531.1463),
    ],
    3: [
        (0, 1.0384, 1.0816, 138.8761, 357.7002),
        (1.0816, 2.0086, 2.0471, 173.6179, 372.1729),
        (2.0471, 3.0065, 3.0464, 201.7005, 398.7911),
    ],
    4: [
        (0, 0.4448, 0.5135, 155.3431, 159.4347),
        (0.5135, 1.1080, 1.2, 209.3370, 223.0453),
        (1.2, 1.6436, 1.7121, 156.3849, 159.6998),
        (1.7121, 2.1557, 2.2242, 156.3849, 159.6998),
        (2.2242, 2.8960, 3.0, 237.6190, 263.2773),
        (3.0, 3.4450, 3.5137, 156.4737, 159.9436),
        (3.5137, 3.9599, 4.0288, 156.0976, 159.9683),
        (4.0288, 4.5409, 4.6200, 178.3239, 184.8116),
    ],
    5: [
        (0, 1.1909, 1.4443, 151.8835, 390.1032),
        (1.4443, 1.9034, 2, 60.7004, 229.1813),
        (2, 3.1843, 3.4363, 160.3349, 398.0787),
        (3.4363, 3.9020, 4, 62.3665, 230.3287),
        (4, 5.4793, 5.7954, 168.9399, 450.0803),
        (5.7954, 7.6749, 8.0790, 144.0576, 467.6047),
        (8.0790, 12.0748, 12.9621, 158.8832, 785.1057),
    ],
    6: [
        (0, 1.0384, 1.0816, 138.8761, 357.7002),
        (1.0816, 1.9634, 2.0000, 164.0288, 354.4884),
        (2.0000, 2.9594, 2.9993, 201.7127, 398.7911),
    ],
}


def numbers(result):
    return [row[name] for row in result.rows for name in COLUMNS]


def example(table):
    problem = sm.load(f"rolling-example{(table - 1) % 3 + 1}")
    return problem.replace(policy="aligned") if table > 3 else problem


@pytest.mark.parametrize("table", [1, 2, 3, 5, 6])
def test_the_optimum_is_the_printed_one(table):
    # The paper starts each cycle from a rounded time, so its times drift in the fourth decimal.
    rows = example(table).solve().rows
    for row, printed in zip(rows, TABLES[table][: 6 if table == 5 else None], strict=False):
        assert [row[name] for name in COLUMNS[:3]] == pytest.approx(printed[:3], abs=2e-4)
        for name, value in zip(COLUMNS[3:], printed[3:], strict=True):
            assert value is None or row[name] == pytest.approx(value, rel=2e-4)


@pytest.mark.parametrize("table", [1, 2, 4, 5])
def test_the_printed_times_cost_what_is_printed(table):
    for printed in TABLES[table]:
        cost = example(table).evaluate([dict(zip(COLUMNS, printed, strict=True))])
        assert cost == pytest.approx(printed[4], abs=5e-4)


@pytest.mark.parametrize(
    ("mu", "gamma", "case"),
    [
        (5, 6, 1),
        (1.3, 6, 2),
        (1, 6, 3),
        (0, 1.3, 4),
        (0, 1, 5),
        (1.3, 1.4, 6),
        (1, 1.4, 7),
        (0.5, 1, 8),
    ],
)
def test_all_eight_cases(mu, gamma, case):
    problem = EXAMPLE.replace(
        demand=f"ramp(100 + t, {mu}, {gamma}, 100 + {mu + gamma} - t)", cycles=1
    )
    assert problem.solve().rows[0]["case"] == str(case)
    assert f"{case}" in problem.derive(case).title


def test_cases_for_any_number_of_breakpoints():
    problem = EXAMPLE.replace(
        demand="piecewise(100, 0.3, 101, 0.6, 102, 1.35, 103, 9, 5)", cycles=1
    )
    assert problem.solve().rows[0]["case"] == "1-3-4"
    assert len(problem.derive("1-3-4").levels) == 5


def constant(t, delivery):
    return 0.03 * t


SHAPES = [
    ({"demand": "100 + 90*sin(5*t)"}, lambda t: 100 + 90 * math.sin(5 * t), constant, ()),
    ({"demand": "100*sqrt(t)"}, lambda t: 100 * math.sqrt(t), constant, ()),
    (
        {"demand": "min(100*exp(t), 300)"},
        lambda t: min(100 * math.exp(t), 300),
        constant,
        [math.log(3)],
    ),
    ({"demand": "piecewise(0, 3, 100)"}, lambda t: 100 * (t >= 3), constant, [3]),
    (
        {"demand": "piecewise(100, 1.2, 400)", "shortage_cost": None},
        lambda t: 100 if t < 1.2 else 400,
        constant,
        [1.2],
    ),
    (
        {"demand": "10 + 5000*exp(-1000*(t - 1)^2)", "shortage_cost": None},
        lambda t: 10 + 5000 * math.exp(-1000 * (t - 1) ** 2),
        constant,
        [0.9, 1, 1.1],
    ),
    (
        {"demand": 100, "decay": "1/(1.5 - age)"},
        lambda t: 100,
        lambda t, d: -math.log(1.5 - t + d),
        (),
    ),
    (
        {"demand": 100, "decay": "0.1*t + 0.2*age"},
        lambda t: 100,
        lambda t, d: t**2 / 20 + (t - d) ** 2 / 10,
        (),
    ),
    (
        {"demand": 100, "decay": "piecewise(0, 1, 0.5)"},
        lambda t: 100,
        lambda t, d: max(0, t - 1) / 2,
        [1],
    ),
    (
        {"demand": 100, "decay": "exp(-t^2)"},
        lambda t: 100,
        lambda t, d: math.erf(t) * math.pi**0.5 / 2,
        (),
    ),
]


@pytest.mark.parametrize(
    ("keys", "demand", "hazard", "corners"), SHAPES, ids=[str(s[0]) for s in SHAPES]
)
def test_costs_match_quadrature_and_no_nearby_cycle_is_cheaper(keys, demand, hazard, corners):
    problem = EXAMPLE.replace(cycles=2, **keys)
    result, other = problem.solve(), problem.solve("trust-region")
    assert result.status == other.status == "optimal"
    assert other.columns["end"] == pytest.approx(result.columns["end"], rel=1e-8)
    rng = np.random.default_rng(0)
    for row in result.rows:

        def rate(stockout, end, start=row["start"]):
            stockout = stockout if problem.shortage_cost else end
            return rolling_cost(problem, demand, hazard, start, stockout, end, corners) / (
                end - start
            )

        best = rate(row["stockout"], row["end"])
        assert best * (row["end"] - row["start"]) == pytest.approx(row["cost"], rel=1e-9)
        for early, late in rng.normal(0, 1e-3, (6, 2)):
            assert rate(row["stockout"] + early, row["end"] + late) >= best * (1 - 1e-11)


@pytest.mark.parametrize("shortage_cost", [None, 10])
@pytest.mark.parametrize("seed", range(30))
def test_the_minimum_is_the_first(seed, shortage_cost):
    rng = np.random.default_rng(seed)
    swing, pace, fee = rng.uniform(60, 100), rng.uniform(3, 25), rng.uniform(20, 400)
    problem = sm.RollingEOQ(
        demand=f"100 + {swing}*sin({pace}*t)",
        order_cost=fee,
        holding_cost=2,
        shortage_cost=shortage_cost,
        cycles=1,
    )

    def sold(x):
        return 100 * x - swing * np.cos(pace * x) / pace

    def moment(x):
        return 50 * x**2 + swing * (np.sin(pace * x) / pace**2 - x * np.cos(pace * x) / pace)

    s = np.linspace(1e-3, 4, 200_000)
    ends = s * (1 + 2 / (shortage_cost or math.inf))
    owed = ends * (sold(ends) - sold(s)) - moment(ends) + moment(s)
    rate = (fee + 2 * moment(s) + (shortage_cost or 0) * owed) / ends
    first = ends[np.argmax(np.diff(rate) > 0)]
    assert problem.solve().rows[0]["end"] == pytest.approx(first, abs=3e-5)


@pytest.mark.parametrize("name", ["example1", "example2-aligned", "example3", "weibull-age"])
def test_both_methods_agree(name):
    problem = sm.load(f"rolling-{name}")
    assert numbers(problem.solve("roots")) == pytest.approx(
        numbers(problem.solve("trust-region")), rel=1e-8
    )


@pytest.mark.parametrize("method", sm.RollingEOQ.methods)
@pytest.mark.parametrize(("money", "time"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6), (1e6, 1e-6)])
def test_units_do_not_matter(money, time, method):
    scaled = EXAMPLE.replace(
        demand="ramp(100 + 5*t/u, 2*u, 4*u, 110*exp(-0.2*(t/u - 4)))/u",
        parameters={"u": time},
        decay=0.03 / time,
        order_cost=200 * money,
        decay_cost=3 * money,
        holding_cost=2 * money / time,
        shortage_cost=10 * money / time,
        cycles=8,
    ).solve(method)
    plain = EXAMPLE.solve()
    assert scaled.status == "partial"
    assert scaled.cost / money == pytest.approx(plain.cost, rel=1e-8)
    assert scaled.columns["end"] / time == pytest.approx(plain.columns["end"], rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "rows", "cause"),
    [
        ({"cycles": 8}, 6, "keeps falling"),
        ({"demand": "100 - 10*t"}, 3, "negative at t = 10"),
        ({"demand": 0}, 0, "no local minimum"),
        ({"shortage_cost": 0}, 0, "no local minimum"),
    ],
)
def test_a_partial_plan_says_why(keys, rows, cause):
    result = EXAMPLE.replace(**keys).solve()
    assert (result.status, len(result.schedule)) == ("partial", rows)
    assert cause in result.message


def test_until_merges_a_leftover_only_when_that_is_cheaper():
    problem = sm.RollingEOQ(demand=100, order_cost=100, holding_cost=2, until=3)
    for until, ends in [(3, [1, 2, 3]), (3.3, [1, 2, 3.3]), (3.9, [1, 2, 3, 3.9]), (0.2, [0.2])]:
        assert problem.replace(until=until).solve().columns["end"] == pytest.approx(ends)
    rising = problem.replace(demand="piecewise(100, 1, 150)", until=1.8)
    assert rising.solve().columns["end"] == pytest.approx([1, 1.8])
    assert problem.replace(cycles=2).solve().columns["end"] == pytest.approx([1, 2])


def test_an_aligned_plan_never_merges_across_a_breakpoint():
    assert list(EXAMPLE.replace(policy="aligned", until=4.01).solve().columns["end"][-2:]) == [
        4,
        4.01,
    ]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"demand": "100 - 10*t", "cycles": None, "until": 12}, "negative from t = 10,"),
        ({"demand": "100 - 50*t"}, "negative from t = 2,"),
        ({"demand": "100*sqrt(1 - t)"}, "undefined from t = 1,"),
        ({"demand": "100/t"}, "undefined from t = 0,"),
        ({"decay": "0.1 - 0.05*t"}, "decay: .*negative.* at t = 2"),
        ({"demand": 100, "cycles": None, "until": 1e9}, "limit of 10,000 cycles"),
    ],
)
def test_unusable_input_is_refused(keys, cause):
    with pytest.raises(sm.InputError, match=cause):
        EXAMPLE.replace(**keys).solve()


def test_a_jump_at_gamma_is_reported_with_both_values():
    result = EXAMPLE.replace(demand="ramp(100 + 5*t, 2, 4, 80)").solve()
    assert result.warnings == ["Demand jumps at gamma = 4, from 110 to 80."]
    assert EXAMPLE.solve().warnings == []


def test_trap_a_solver_that_claims_success_is_not_believed(monkeypatch):
    monkeypatch.setattr("symodels.models.rolling.lone.one_root", lambda f, lo, hi, start: start)
    with pytest.warns(sm.AccuracyWarning, match="residual"):
        result = EXAMPLE.replace(cycles=1).solve()
    assert result.status == "inaccurate"


def test_fifty_digits_match_the_classical_formula():
    problem = sm.RollingEOQ(
        demand=1300, order_cost=8, holding_cost=0.225, shortage_cost=5, cycles=2
    )
    quantity = problem.solve(digits=50).schedule["quantity"][1]
    with mp.workdps(60):
        h = mp.mpf("0.225")
        assert abs(mp.mpf(quantity) / mp.sqrt(2 * 8 * 1300 * (h + 5) / (h * 5)) - 1) < 1e-49


@pytest.mark.parametrize("name", ["example2-aligned", "example3"])
def test_refining_keeps_the_plan_and_solves_eq_5(name):
    problem = sm.load(f"rolling-{name}")
    refined = problem.solve(digits=40)
    assert numbers(refined) == pytest.approx(numbers(problem.solve()), rel=1e-12)
    with mp.workdps(50):
        start, stockout, end = (mp.mpf(refined.columns[name][-1]) for name in COLUMNS[:3])
        theta = mp.mpf(str(problem.decay))
        waiting = (3 + 2 / theta) * mp.expm1(theta * (stockout - start)) / problem.shortage_cost
        assert abs(end - stockout - waiting) < 1e-38


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        ({"stockout": [1]}, "columns end"),
        ({"stockout": [2], "end": [1]}, "row 1 .* end"),
        ({"start": [0, 1.5], "end": [1, 2]}, "must start at 1"),
        ({"end": [1, math.nan]}, "row 2"),
    ],
)
def test_a_bad_schedule_is_refused(schedule, cause):
    with pytest.raises(sm.InputError, match=cause):
        EXAMPLE.evaluate(schedule)


def test_free_stock_has_no_best_cycle():
    costs = {"order_cost": 5, "holding_cost": 0, "decay_cost": 6, "shortage_cost": 10}
    problem = sm.RollingEOQ(demand=100, start=1, cycles=3, **costs)
    assert (problem.solve().status, problem.solve().rows) == ("partial", [])
    assert problem.replace(until=9).solve().cost == pytest.approx(5)


def test_free_shortages_with_decay_that_is_infinite_at_the_start():
    costs = {"order_cost": 20, "holding_cost": 2, "shortage_cost": 0}
    result = sm.RollingEOQ(demand=100, decay="0.025*t^(-0.5)", until=12, **costs).solve()
    assert (result.status, result.cost) == ("optimal", pytest.approx(20))


def test_the_cost_rate_is_the_textbooks():
    problem = sm.RollingEOQ(demand=5000, order_cost=100, holding_cost=4, cycles=3, start=2)
    found = problem.solve().to_dict()
    assert (found["cost"], found["cost_rate"]) == pytest.approx((600, 2000))
    assert [row["cost_rate"] for row in found["schedule"]] == pytest.approx([2000] * 3)
    assert abs(problem.solve(digits=30).cost_rate - 2000) < 1e-23
