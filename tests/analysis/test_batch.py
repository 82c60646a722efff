"""Batches: every row as it would be solved alone."""

import csv
import pickle

import numpy as np
import pandas as pd
import pytest

import symodels as sm
from symodels import progress
from symodels.files.examples import example
from symodels.numeric.kernel import Kernel

from support import REFERENCE, run

EOQ = sm.RollingEOQ(demand=100, order_cost=8, holding_cost="0.1*c", cycles=2, parameters={"c": 10})
VMI = 'model = "vmi"\nholding_cost = 1\nstockout_cost = 7\n'


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def test_rows_match_the_square_root_formula_in_order():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"Demand": rng.uniform(10, 900, 30), "c": rng.uniform(1, 20, 30), "order_cost": 50.0},
        index=pd.Index([f"{i:03}" for i in range(30)], name="id"),
    )
    table.iloc[::4, 2] = np.nan
    plans = sm.solve_many(EOQ, table)
    quantity = np.sqrt(2 * table.order_cost.fillna(8) * table.Demand / (0.1 * table.c))
    assert plans["id"].tolist() == table.index.tolist()
    assert plans.schedules.quantity.tolist() == pytest.approx(quantity.repeat(2).tolist())
    assert plans.cost.tolist() == pytest.approx((4 * table.order_cost.fillna(8)).tolist())
    assert plans.result("004").problem.order_cost == 8
    assert pickle.loads(pickle.dumps(plans)).schedules.equals(plans.schedules)
    assert plans.sort_values("id").groupby("status").size().to_dict() == {"optimal": 30}


@pytest.mark.parametrize(
    "name",
    [
        "rolling-example2",
        "finite-linear-no-shortage",
        "seasonal-model-a",
        "discounted-example1",
        "vmi-delivery-costs",
    ],
)
def test_every_model_gives_its_single_results(name, tmp_path):
    problem = sm.load(REFERENCE / f"{name}.toml")
    costs = problem.holding_cost * np.array([1, 1.2, -1, 0.9, 1.1])
    plans = sm.solve_many(problem, {"holding_cost": costs})
    assert plans.status.tolist() == ["optimal", "optimal", "invalid", "optimal", "optimal"]
    assert plans.message[2].startswith("row 3: holding_cost")
    alone = problem.replace(holding_cost=costs[3]).solve()
    assert plans.cost[3] == pytest.approx(alone.cost, rel=1e-8)
    assert plans.result(4).to_dict().keys() == alone.to_dict().keys()
    found = plans.schedules.query("id == 4").select_dtypes("float")
    np.testing.assert_allclose(found, alone.schedule[found.columns].astype(float), 1e-6, 1e-9)
    plans.save(tmp_path / "plans.csv")
    assert pd.read_csv(tmp_path / "plans.csv").cost[3] == pytest.approx(alone.cost)


def test_formulas_of_one_shape_share_one_compilation(monkeypatch):
    def table(first):
        demands = [f"{first + i} + {i + 0.5}*t^2 + k*exp(-1e-1*t)" for i in range(5)]
        return pd.DataFrame({"demand": [*demands, "80/2", "5t"], "k": 3})

    sm.solve_many(EOQ, table(50))
    with monkeypatch.context() as patch:
        patch.setattr(Kernel, "__init__", lambda *_: pytest.fail("compiled again"))
        plans = sm.solve_many(EOQ, table(70))
    alone = [EOQ.replace(demand=d, parameters={"k": 3}).solve().cost for d in table(70).demand[:6]]
    assert plans.cost[:6].tolist() == pytest.approx(alone, rel=1e-8)
    assert "5*t" in plans.message[6]


def test_a_bad_row_is_reported_and_the_others_are_solved(write, tmp_path):
    text = "Spring\nid,order_cost,cycles\n007,100,\n\n=b,-5,2\nc,n/a,2\nd,1,2,3\ne,50,2.5\n,50,1\n"
    out = tmp_path / "plans.csv"
    done = run("batch", "rolling-example2", write("t.csv", text), "--json", "-o", out)
    results = done.json["results"]
    assert done.code == 1
    assert [r["id"] for r in results] == ["007", "=b", "c", "d", "e", "6"]
    assert [r["status"] for r in results] == ["optimal", *["invalid"] * 4, "optimal"]
    assert "row 2 (line 5): order_cost: it must be more than 0" in results[1]["message"]
    assert "order_cost: 'n/a' is no value" in results[2]["message"]
    assert done.err.count("is invalid") == 4
    assert done.json["cost"] == results[0]["cost"] + results[5]["cost"]
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [row["id"] for row in rows[:2]] == ["007", "'=b"]
    assert float(rows[0]["quantity_6"]) == results[0]["schedule"][5]["quantity"]
    assert (rows[5]["quantity_2"], rows[1]["cost"]) == ("", "")


def test_the_sample_goes_to_a_workbook_and_to_a_long_table(write, tmp_path):
    items, book, long = write("t.csv", example("items")), tmp_path / "p.xlsx", tmp_path / "s.csv"
    code, out, _ = run("batch", "rolling-example2", items, "-o", book, "--schedules", long)
    assert (code, "6 optimal" in out) == (0, True)
    sheets = pd.read_excel(book, sheet_name=None)
    assert sheets["plans"].cost[0] == pytest.approx(sm.load("rolling-example2").solve().cost)
    pd.testing.assert_frame_equal(sheets["schedules"], pd.read_csv(long))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("id,ordr_cost\na,1", [], "Did you mean 'order_cost'"),
        ("id,order_cost_1\na,1", [], "Did you mean 'order_cost'"),
        ("Order cost,order_cost\n1,1", [], "two columns"),
        ("id,order_cost\n", [], "no rows"),
        ("order_cost\n1", ["--set", "decay=-1"], "decay"),
        ("order_cost\n1", ["--set", "decay=k"], "'k' has no value"),
        ("order_cost\n1", ["--set", "demand="], "needs a value for demand"),
        ("order_cost\n1", ["--jobs", "0"], "--jobs"),
        ("order_cost\n1", ["-o", "no/such/folder.csv"], "cannot write"),
    ],
)
def test_what_is_wrong_with_the_whole_batch(text, options, cause, write):
    code, out, err = run("batch", "rolling-example2", write("t.csv", text), *options)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_the_table_is_not_overwritten_and_columns_can_be_left_out(write):
    table = write("t.csv", "name,cycles\nmilk,1")
    assert "already uses" in run("batch", "rolling-example2", table, "-o", table).err
    assert run("batch", "rolling-example2", table, "--ignore", "Name").code == 0


def test_lists_are_spread_over_columns(write):
    base = write("vmi.toml", VMI + "delivery_cost = 20\n")
    text = "mean_demand_1,mean_demand_2,Mean demand 3,delivery_cost_2\n"
    text += "10,20,30,\n" * 4 + "10,20,,\n" + "10,20,30,5\n" * 4 + "10,,30,\n"
    plans = sm.solve_many(base, write("t.csv", text))
    one = sm.VMI(mean_demand=[10, 20, 30], holding_cost=1, stockout_cost=7, delivery_cost=20)
    alone = [one, one.replace(mean_demand=[10, 20]), one.replace(delivery_cost=[20, 5, 20])]
    assert plans.cost[3:6].tolist() == pytest.approx([p.solve().cost for p in alone])
    assert "mean_demand_2 has no value" in plans.message[9]
    assert sm.solve_many(one, {"mean_demand_2": [5]}).result(1).problem.mean_demand == (10, 5, 30)
    for cell in ([10, 20], "[10, 20]"):
        assert sm.solve_many(one, {"mean_demand": [cell]}).cost[0] == pytest.approx(plans.cost[4])


def test_a_list_that_stops_before_the_others_names_its_missing_column():
    base = sm.VMI(mean_demand=[10, 20], holding_cost=1, stockout_cost=7, delivery_cost=[5, 5])
    row = {"mean_demand_3": [30], "delivery_cost_1": [4]}
    assert "delivery_cost_3 has no value" in sm.solve_many(base, row).message[0]


def test_an_empty_table():
    assert sm.solve_many(EOQ, pd.DataFrame({"demand": []})).shape[0] == 0


def test_progress_counts_the_rows(monkeypatch):
    seen = []
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "_screen", lambda: lambda work, finished: seen.append(work))
    sm.solve_many(EOQ, {"demand": [5, -1, "t"]}, progress=True)
    assert [(work.done, work.total) for work in seen] == [(3, 3)]
