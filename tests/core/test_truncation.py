"""Series truncation: the paper's printed figures, and convergence to the exact optimum."""

import pytest
import sympy as sp

import symodels as sm
from symodels import Phase, level, t
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.truncation import truncated

from support import run


def test_reproduces_the_printed_table():
    found = run("solve", "discounted-example1", "--truncate", 1, "--json").json
    (row,) = found["schedule"]
    times = [round(row[name], 4) for name in ("production_stop", "stockout", "production_restart")]
    assert times == [7.3884, 10.4467, 10.9871]
    assert (round(found["cost"], 1), round(row["quantity"], 1)) == (6597.0, 1389.8)
    assert round(found["cases"][3]["production_stop"], 4) == 7.0728
    assert round(found["truncation"]["exact_cost"], 2) == 6601.28
    assert round(found["truncation"]["cost_difference"], 2) == -4.28


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("discounted-example2", (49112, 2.5967, 4.0573, 4.2421)),
        ("discounted-example4", (82939, 2.5702, 3.7212, 3.9259)),
    ],
)
def test_reproduces_case_v_of_tables_3_and_5(name, printed):
    row = sm.load(name).replace(k=2).solve(truncate=1).cases[4]
    times = (round(row[key], 4) for key in ("production_stop", "stockout", "production_restart"))
    assert (round(row["cost"]), *times) == printed


@pytest.mark.parametrize("name", ["seasonal-model-a", "rolling-weibull-age", "finite-example1"])
def test_longer_series_come_closer(name):
    problem = sm.load(name)
    short, long = (problem.solve(truncate=order) for order in (1, 4))
    assert short.status == long.status == "optimal" and short.checks.stock_balance is None
    assert short.truncation["exact_cost"] == problem.solve().cost
    assert (
        0 < abs(long.truncation["cost_difference"]) < abs(short.truncation["cost_difference"]) / 50
    )
    assert "truncation at order 1" in repr(short)


def test_formulas():
    a, b, end, rate = sp.symbols("a b T r", positive=True)
    constant = Phase(0, end, rate=-100 - a * level, end_level=0)
    cost = constant.at(0) * sp.exp(-rate * end)
    cut = truncated(Declaration({"stock": constant}, cost, (end,)), 1)
    assert sp.expand(cut.objective.doit() * sp.exp(rate * end)) == 100 * end + 50 * a * end**2
    linear = Phase(b, end, rate=-1 - 2 * a * (t - b) * level, end_level=0)
    found = truncated(Declaration({"stock": linear}, linear.at(b), (end,)), 1).objective.doit()
    assert sp.expand(found - (end - b) - a * (end - b) ** 3 / 3) == 0


@pytest.mark.parametrize("model", ["rolling-eoq", "finite-horizon", "seasonal-epq"])
def test_derive_leaves_no_exponential(model):
    code, out, _ = run("derive", model, "--truncate", 2)
    assert code == 0 and "exp(" not in out.replace("exp(z)", "") and "Hessian" in out


def test_a_series_that_breaks_down_is_not_optimal():
    with pytest.warns(sm.AccuracyWarning):
        result = sm.load("seasonal-model-b").replace(decay="0.04*t").solve(truncate=1)
    assert result.status == "inaccurate"


@pytest.mark.parametrize("order", [0, -1, 1.5, True, 21, "2"])
def test_bad_order(order):
    with pytest.raises(sm.InputError, match="whole number from 1 to 20"):
        sm.load("seasonal-model-a").solve(truncate=order)


def test_vmi_has_no_series():
    assert "no series" in run("derive", "vmi", "--truncate", 1).err
    with pytest.raises(sm.InputError, match="no series"):
        sm.VMI(mean_demand=[5], holding_cost=1, stockout_cost=7).solve(truncate=1)
