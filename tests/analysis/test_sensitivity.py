"""The sensitivity table, and exact elasticities against solving again."""

import csv
import math

import pandas as pd
import pytest

import symodels as sm
from symodels.numeric.kernel import Kernel

from support import run

SEASONAL, DISCOUNTED = sm.load("seasonal-model-a"), sm.load("discounted-example1")
ROLLING = sm.load("rolling-example2")
WEEK = {"holding_cost": 1, "stockout_cost": 7, "initial_stock": 25, "delivery_cost": [60, 150, 35]}
SEASON = ["horizon", "discount", "backlog", "unit_cost"]
PROBLEMS = {
    "seasonal": (SEASONAL.replace(gamma=9), None),
    "formulas": (SEASONAL, ["demand"]),
    "discounted": (DISCOUNTED, [*SEASON, "mu", "a", "b"]),
    "single run": (DISCOUNTED.replace(setup_cost=900, gamma=9), [*SEASON, "gamma"]),
    "no backlog": (DISCOUNTED.replace(backlog=0, lost_sale_cost=7), SEASON),
    "restart on a jump": (
        DISCOUNTED.replace(demand="piecewise(120, c, 160)", production=250, parameters={"c": 10.9}),
        [*SEASON, "c"],
    ),
    "rolling": (ROLLING, None),
    "until": (ROLLING.replace(until=7.3, cycles=None, start=0.2, shortage_cost=None), None),
    "aligned": (
        ROLLING.replace(
            demand="ramp(100 + 5*t, mu, 4, 90)", policy="aligned", parameters={"mu": 2}
        ),
        None,
    ),
    "weibull": (sm.load("rolling-weibull-age"), None),
    "finite": (sm.load("finite-example1"), None),
    "order on a jump": (
        sm.FiniteHorizon(
            demand="piecewise(20, c, 400)",
            horizon=4,
            order_cost=100,
            holding_cost=2,
            parameters={"c": 2},
        ),
        ["c", "horizon"],
    ),
    "wait on a jump": (
        sm.FiniteHorizon(
            demand="100 + 20*t",
            horizon=4,
            orders=4,
            order_cost=100,
            holding_cost=2,
            shortage_cost=3,
            backlog="piecewise(1, w, 0.2)",
            lost_sale_cost=30,
            parameters={"w": 0.1},
        ),
        ["w", "horizon", "lost_sale_cost"],
    ),
    "vmi": (sm.VMI(mean_demand=[48, "m", 50], parameters={"m": 70}, **WEEK), None),
    "gamma": (
        sm.VMI(mean_demand=[48, 70, 50], distribution="gamma", sd_demand=20, **WEEK),
        ["mean_demand", "sd_demand", "holding_cost"],
    ),
    "poisson": (
        sm.VMI(mean_demand=[28, 7, 5], distribution="poisson", **WEEK),
        ["mean_demand", "stockout_cost"],
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_elasticities_match_solving_again(name):
    problem, vary = PROBLEMS[name]
    table = problem.sensitivity(vary, by=[-0.01, 0.01])
    assert set(table.status) == {"optimal"}
    for parameter, exact in table.elasticities.iterrows():
        down, up = (row for _, row in table[table.parameter == parameter].iterrows())
        for figure, value in exact.items():
            slope = (up[f"{figure}_change"] - down[f"{figure}_change"]) / 0.02
            assert value == pytest.approx(slope, abs=1e-5), (parameter, figure)


def test_the_restart_rests_on_the_jump():
    result = PROBLEMS["restart on a jump"][0].solve()
    assert (result.rows[0]["production_restart"], result.checks.curvature) == (10.9, None)


def test_the_square_root_law():
    problem = sm.RollingEOQ(demand=1300, order_cost=8, holding_cost=0.225, cycles=3)
    assert list(problem.elasticities().first_end) == pytest.approx([-0.5, 0.5, -0.5])
    table = problem.sensitivity("order_cost", by=50)
    assert isinstance(table, pd.DataFrame) and table.setting[0] == 12
    assert table.first_end_change[0] == pytest.approx(100 * (math.sqrt(1.5) - 1))


def test_rolling_plans_are_compared_over_one_span():
    # Four cycles of 1 cost 1600. With holding four times as dear, eight of 0.5 cost 3200.
    problem = sm.RollingEOQ(demand=100, order_cost=200, holding_cost=4, cycles=4)
    table = problem.sensitivity(["holding_cost", "cycles"], by=300)
    assert table.cost.tolist() == pytest.approx([3200, 6400])
    assert table.last_end.tolist() == pytest.approx([4, 16])
    assert problem.elasticities().cost.tolist() == pytest.approx([0.5, 0.5, 0.5])
    assert "until t = 4," in repr(table) and "until t = 4," in table._repr_html_()
    assert "until t = 12.38" in run("sensitivity", "rolling-example2", "--by", "50").out


def test_the_full_table_compiles_nothing(monkeypatch):
    DISCOUNTED.solve()
    monkeypatch.setattr(Kernel, "__init__", None)
    table = DISCOUNTED.sensitivity().set_index(["parameter", "change"])
    assert len(table) == 48 and (table.status != "optimal").sum() == 1
    assert "between 0 and 1" in table.message["backlog", 50]
    # The paper's Table 7, which its truncated series move by a few hundredths.
    assert table.cost_change["discount", -50] == pytest.approx(18.87, abs=0.05)
    assert table.production_stop_change["holding_cost", 50] == pytest.approx(-2.4, abs=0.05)
    assert table.case["unit_cost", -50] == "single"


def test_command(tmp_path):
    plot, out = tmp_path / "swing.png", tmp_path / "table.csv"
    options = ["--vary", "production", "--by", "-200,-50,10", "--set", "decay=0.2"]
    found = run("sensitivity", "seasonal-model-a", *options, "--json", "--plot", plot, "-o", out)
    rows = found.json["rows"]
    assert found.code == 0 and [r["status"] for r in rows] == ["invalid", "infeasible", "optimal"]
    assert rows[0]["cost"] is rows[1]["quantity_change"] is None
    assert rows[2]["cost"] == pytest.approx(
        SEASONAL.replace(decay=0.2, production=192.5).solve().cost
    )
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert len(list(csv.DictReader(out.read_text().splitlines()))) == 3
    text = run("sensitivity", "seasonal-model-a", *options).out
    assert "production -50%: Production cannot keep up" in text and "elasticities" in text


def test_an_infeasible_base_still_has_rows():
    found = run("sensitivity", "seasonal-model-a", "--set", "production=100", "--json")
    row = next(r for r in found.json["rows"] if (r["parameter"], r["change"]) == ("production", 50))
    assert (found.code, row["status"], row["cost_change"]) == (1, "optimal", None)
    with pytest.raises(sm.InputError, match="no optimum"):
        SEASONAL.replace(production=100).elasticities()


def test_a_parameter_named_like_a_key():
    problem = SEASONAL.replace(decay="2*decay", parameters={"decay": 0.05})
    table = problem.sensitivity(["decay", "parameters.decay"], by=[25])
    assert list(table.cost_change) == pytest.approx([10.33, 10.33], abs=0.01)


def test_tornado_orders_by_swing():
    from matplotlib.figure import Figure

    table = SEASONAL.sensitivity(["decay", "production", "setup_cost"])
    ax = table.tornado(ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "setup_cost",
        "decay",
        "production",
    ]
    assert len(ax.patches) == 11 and "infeasible" in ax.texts[0].get_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vary", "decai"], "Did you mean 'decay'"),
        (["--by", "half"], "--by"),
        (["--by", "nan"], "--by"),
    ],
)
def test_bad_options(options, words):
    code, out, err = run("sensitivity", "seasonal-model-a", *options)
    assert (code, out) == (2, "") and words in err


def test_decay_that_is_infinite_at_the_start_has_elasticities():
    problem = sm.load("rolling-example2").replace(decay="0.025*t^(-0.5)", cycles=2)
    span = problem.replace(cycles=None, until=problem.solve().rows[-1]["end"])
    up, down = (span.replace(holding_cost=2 * f).solve().cost for f in (1.0001, 1 / 1.0001))
    found = problem.elasticities("holding_cost").cost.iloc[0]
    assert found == pytest.approx(math.log(up / down) / (2 * math.log(1.0001)), rel=1e-5)
