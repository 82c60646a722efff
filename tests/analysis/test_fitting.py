"""Fitting demand, against sales made from known ramps."""

import io
import re
import statistics
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import differential_evolution

import symodels as sm
from symodels.files.examples import example

from support import run

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real sales data is not here")
RISES = {"linear": lambda t: 20 + 2 * t, "exponential": lambda t: 100 * np.exp(0.04 * (t - 40))}
FALLS = {"linear": lambda t: 190 - t, "exponential": lambda t: 100 * np.exp(-0.03 * (t - 90))}


def season(rise="linear", fall="linear", days=178):
    """Daily sales from a Monday, with a plateau of 100 from day 40 to day 90."""
    t = np.arange(days) + 0.5
    sold = np.select([t < 40, t < 90], [RISES[rise](t), 100], FALLS[fall](t))
    return pd.Series(sold, pd.date_range("2025-01-06", periods=days), name="sold")


def figures(fit):
    return fit.mu, fit.gamma, fit.to_dict()["plateau"]


def demand_at(fit, t):
    """The formula, read by Python rather than by symodels."""

    def ramp(rise, mu, gamma, fall):
        return np.select([t < mu, t < gamma], [rise, fit.to_dict()["plateau"]], fall)

    return eval(fit.demand, {"t": t, "exp": np.exp, "ramp": ramp})


@pytest.mark.parametrize("rise", RISES)
@pytest.mark.parametrize("fall", FALLS)
def test_the_flanks_and_breakpoints_are_recovered(rise, fall):
    sales = season(rise, fall)
    fit = sm.fit(sales)
    assert figures(fit) == pytest.approx((40, 90, 100), rel=1e-4)
    assert (fit.to_dict()["rise"], fit.to_dict()["decline"]) == (rise, fall)
    assert (fit.horizon, fit.warnings, round(fit.r_squared, 8)) == (178, [], 1)
    assert demand_at(fit, np.arange(178) + 0.5) == pytest.approx(sales.to_numpy(), rel=1e-4)


@pytest.mark.parametrize(("per", "days"), [("day", 1), ("week", 7), ("month", 365.25 / 12)])
def test_demand_is_per_the_unit_whatever_the_spacing(per, days):
    daily = season(days=175)
    for sales in (daily, daily.resample("7D").sum()):
        fit = sm.fit(sales, per=per)
        assert figures(fit) == pytest.approx((40 / days, 90 / days, 100 * days), rel=1e-4)
        assert fit.horizon == pytest.approx(175 / days)


def test_rows_a_few_days_apart_are_days_unless_said_otherwise():
    sampled = sm.fit(season()[::2])
    assert "--rows 2" in sampled.warnings[0]
    for fit in (sampled, sm.fit(season().resample("2D").sum(), rows=2)):
        assert figures(fit) == pytest.approx((40, 90, 100), rel=1e-4)


@pytest.mark.parametrize(("last", "days"), [("2025-02", 54), ("2025", 360)])
def test_a_month_or_a_year_lasts_to_its_final_day(last, days, tmp_path):
    season(fall="exponential", days=400).to_csv(tmp_path / "s.csv", index_label="date")
    done = run("fit", tmp_path / "s.csv", "--column", "sold", "--to", last, "--json")
    assert done.json["horizon"] == days


def test_a_decline_alone():
    fit = sm.fit(season(fall="exponential")[90:])
    assert (fit.mu, fit.gamma, fit.to_dict()["rise"]) == (0, 0, None)
    assert demand_at(fit, np.array([50.0])) == pytest.approx(100 * np.exp(-1.5), rel=1e-4)


def test_monthly_rows():
    sold = [15, 25, 35, 40, 40, 40, 36, 28, 20]
    for frequency in ("MS", "ME"):
        fit = sm.fit(
            pd.Series(sold, pd.date_range("2025-01", periods=9, freq=frequency)), per="month"
        )
        assert (*figures(fit), fit.horizon) == pytest.approx((3, 6, 40, 9))
    daily = season().set_axis(pd.date_range("2025-01-01", periods=178))[:"2025-05-31"]
    daily = pd.concat(
        [daily, pd.Series(190 - np.arange(151, 181) - 0.5, pd.date_range("2025-06-01", periods=30))]
    )
    assert figures(sm.fit(daily.resample("MS").sum())) == pytest.approx((40, 90, 100), rel=1e-3)


def test_missing_days_are_not_zero_and_a_partial_week_is_no_slump():
    sales = season()
    sales.iloc[50:65] = np.nan
    sales = sales.drop(sales.index[5:170:3])
    fit = sm.fit(sales.sample(frac=1, random_state=0), per="week")
    assert figures(fit) == pytest.approx((40 / 7, 90 / 7, 700), rel=1e-4)
    assert fit.r_squared > 0.99999
    weekly = sm.fit(season().resample("7D").sum(), per="week")
    assert figures(weekly) == pytest.approx((40 / 7, 90 / 7, 700), rel=1e-4)
    assert "part of a period" in weekly.warnings[0]


def test_a_partial_first_week_is_left_out():
    weekly = season(days=175).resample("7D").sum()
    weekly.iloc[0] *= 0.2
    fit = sm.fit(weekly, per="week")
    assert figures(fit) == pytest.approx((40 / 7, 90 / 7, 700), rel=1e-4)
    assert "The first row (2025-01-06) looks like part of a period" in fit.warnings[0]


def test_half_months_each_last_until_the_next():
    halves = season(days=176)[:"2025-06-15"]
    starts = [
        max(day.replace(day=1 if day.day < 16 else 16), halves.index[0]) for day in halves.index
    ]
    fit = sm.fit(halves.groupby(pd.DatetimeIndex(starts)).sum())
    assert figures(fit) == pytest.approx((40, 90, 100), rel=1e-3)
    assert "the days until the next one" in fit.warnings[0]


def test_a_last_week_of_only_slow_days_is_no_slump():
    sales = season(days=156) * np.resize([0.3, 0.4, 1, 1, 1.3, 3, 0], 156)
    fit = sm.fit(sales, per="week")
    assert figures(fit) == pytest.approx((40 / 7, 90 / 7, 700), rel=0.01)
    assert fit.points.observed.iloc[-1] == pytest.approx(7 * 35, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_no_other_search_finds_a_better_ramp(seed):
    rng = np.random.default_rng(seed)
    sales = (season()[::3] + rng.normal(0, 25, 60)).set_axis(pd.date_range("2025", periods=60))
    t = np.arange(600)[:, None] / 10 + 0.05

    def error(x):
        mu, gamma = np.sort(x[:2], axis=0)
        shape = 1 - x[2] * (1 - t / mu).clip(0) - x[3] * (t - gamma).clip(0) / (60 - gamma)
        daily = x[4] * shape.reshape(60, 10, -1).mean(axis=1)
        return np.mean((daily - sales.to_numpy()[:, None]) ** 2, axis=0)

    bounds = [(0.01, 59.99)] * 2 + [(0, 1)] * 2 + [(0, 200)]
    other = differential_evolution(
        error, bounds, rng=seed, vectorized=True, updating="deferred", polish=False, tol=1e-4
    )
    assert sm.fit(sales).rmse ** 2 <= other.fun * (1 + 1e-4)


def test_demand_is_never_negative_and_has_no_jump():
    t = np.arange(120) + 0.5
    sold = np.minimum(np.minimum(3.1 * (t - 4), 77.7), 2.3 * (116 - t)).clip(0)
    fit = sm.fit(pd.Series(sold, pd.date_range("2025", periods=120)), per="week")
    assert 0 <= demand_at(fit, np.linspace(0, fit.horizon, 999)).min() < 0.1
    problem = sm.FiniteHorizon(
        demand=fit.demand, horizon=fit.horizon, order_cost=90, holding_cost=1
    )
    assert (problem.solve().status, problem.solve().warnings) == ("optimal", [])


def test_data_that_is_no_ramp_gets_a_warning():
    days, t = pd.date_range("2025", periods=200), np.arange(200)
    noise = np.random.default_rng(0).gamma(5, 10, 200)
    peaks = 20 + 100 * np.exp(-(((t - 60) / 20) ** 2)) + 60 * np.exp(-(((t - 150) / 15) ** 2))
    for sold in (noise, peaks):
        assert "badly" in sm.fit(pd.Series(sold, days)).warnings[0]
    flat = sm.fit(pd.Series(5, days))
    assert (flat.demand, flat.r_squared) == ("ramp(5, 0, 200, 5)", 1)
    assert "no rise and no decline" in flat.warnings[0]


@pytest.mark.parametrize(
    "model", ["finite-horizon", "rolling-eoq", "seasonal-epq", "discounted-epq"]
)
def test_the_problem_file_solves_once_its_costs_are_filled_in(model, tmp_path):
    sales, file = tmp_path / "sales.csv", tmp_path / "season.toml"
    sales.write_text(run("examples", "sales").out + "Total,12345\n")
    found = run(
        "fit", sales, "--column", "Sold", "--per", "week", "-o", file, "--model", model, "--json"
    ).json
    clean = sm.fit(pd.read_csv(io.StringIO(example("sales"))), per="week")
    assert (found["demand"], "a total" in found["warnings"][0]) == (clean.demand, True)
    assert "needs a value" in run("solve", file).err
    values = {
        "production": 900,
        "holding_cost": 0.1,
        "shortage_cost": 2,
        "order_cost": 200,
        "setup_cost": 200,
    }
    needed, optional = file.read_text().split("# Optional:")
    file.write_text(re.sub(r"# (\w+) =", lambda m: f"{m[1]} = {values[m[1]]}", needed) + optional)
    assert run("solve", file, "--json").json["status"] == "optimal"


def test_the_display_and_the_plot():
    fit = sm.fit(season().rename("<b>$x^$"), per="week", start="2025-02", end="2025-05")
    assert fit.horizon == pytest.approx(120 / 7)
    assert "weeks from 2025-02-01" in repr(fit)
    assert "&lt;b&gt;" in fit._repr_html_()
    ax = Figure().subplots()
    assert fit.plot(ax) is ax
    assert ax.lines[0].get_ydata().max() == pytest.approx(700)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (("sold", "sales"), [], "no column 'sold'"),
        (("2025-03-05", "2025-13-05"), [], "row 3 (line 4): '2025-13-05'"),
        (("2025-03-05,", "2025-03-05,x"), [], "row 3 (line 4): 'x"),
        (("2025-03-05,", "2025-03-05,1,"), [], "more cells"),
        (("2025-03-05", "1025-03-05"), [], "limit of 20,000 days"),
        (("2025-", "x"), [], "--date-column"),
        (("", ""), ["--from", "2030-01-01"], "run from 2025-03-03"),
        (("", ""), ["--to", "2025-03-05"], "6 dates"),
        (("", ""), ["--to", "03/04/2025"], "--dates"),
        (("", ""), ["--per", "year"], "day, week or month"),
        (("", ""), ["--model", "vmi"], "takes no ramp"),
    ],
)
def test_bad_input(change, options, cause, tmp_path):
    (tmp_path / "sales.csv").write_text(example("sales").replace(*change))
    code, out, err = run("fit", tmp_path / "sales.csv", "--column", "sold", *options)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_stores_by_weekday():
    sales = pd.read_csv(io.StringIO(example("store-sales")), parse_dates=["date"]).drop([5, 12])
    with pytest.warns(UserWarning) as seen:
        stores = sm.fit(sales, "sold", by="store").set_index("id")
    assert "harbour 2 of 56" in str(seen[0].message)
    saturdays = sales.sold[(sales.store == "harbour") & (sales.date.dt.day_name() == "Saturday")]
    assert stores.mean_demand_6["harbour"] == pytest.approx(statistics.mean(saturdays))
    assert stores.sd_demand_6["harbour"] == pytest.approx(statistics.stdev(saturdays))
    assert (stores.mean_demand_7["market"], stores.sd_demand_7["market"]) == (0, 0)
    with pytest.warns(UserWarning) as seen:
        assert sm.fit(sales[sales.sold > 0], "sold", by="store").mean_demand_7[1] == 0
    assert "market on Sundays" in str(seen[0].message)
    with pytest.raises(sm.InputError, match="daily sales"):
        sm.fit(sales[sales.date.dt.day_name() == "Monday"], "sold", by="store")


def test_a_weekday_with_one_row_borrows_the_spread_of_the_others():
    days = pd.date_range("2025-01-06", periods=13)
    sales = pd.DataFrame({"date": days, "store": "a", "sold": [90] * 6 + [50] + [110] * 6})
    with pytest.warns(UserWarning, match="scaled from the other weekdays"):
        stores = sm.fit(sales, "sold", by="store")
    assert stores.sd_demand_7[0] == pytest.approx(statistics.stdev([90, 110]) / 2)


def weekly_plans(sales, column, folder):
    stores, base = folder / "stores.csv", folder / "vmi.toml"
    base.write_text('model = "vmi"\ndistribution = "gamma"\nholding_cost = 1\nstockout_cost = 7\n')
    options = ["--column", column, "--by", "store", "-o", stores, "--plot", folder / "week.png"]
    assert run("fit", sales, *options).code == 0
    results = run("batch", base, stores, "--json").json["results"]
    assert {(r["status"], len(r["schedule"])) for r in results} == {("optimal", 7)}
    return [r["id"] for r in results]


def test_from_stores_sales_to_weekly_plans(tmp_path):
    (tmp_path / "sales.csv").write_text(example("store-sales").replace("market", "007"))
    assert weekly_plans(tmp_path / "sales.csv", "sold", tmp_path) == ["harbour", "007", "station"]


@needs_data
def test_the_bakery(tmp_path):
    assert len(weekly_plans(DATA / "bakery-35-stores.csv", "demand", tmp_path)) == 35


@needs_data
def test_the_garden_centre(tmp_path):
    table, file = DATA / "garden-centre-turnover.csv", tmp_path / "season.toml"
    options = ["--from", "2019-01-01", "--to", "2019-12-31", "--per", "week", "-o", file]
    assert run("fit", table, "--column", "PotOwn", *options, "--json").json["r_squared"] > 0.75
    plan = run(
        "solve", file, "--json", "--set", "order_cost=100", "--set", "holding_cost=0.05"
    ).json
    sold = pd.read_csv(table, sep=";", decimal=",").query("'2019' < Date < '2020'").PotOwn.sum()
    assert sum(row["quantity"] for row in plan["schedule"]) == pytest.approx(sold, rel=0.1)
