"""Plots: what they draw is checked against costs that are computed another way."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import symodels as sm
from symodels.models.discounted import plots as discounted
from symodels.models.finite import plots as finite
from symodels.models.rolling import plots as rolling
from symodels.models.seasonal import plots as seasonal

from support import run

EXAMPLES = {
    "rolling-eoq": "rolling-example2",
    "finite-horizon": "finite-example1",
    "seasonal-epq": "seasonal-model-a",
    "discounted-epq": "discounted-example1",
    "vmi": "vmi-delivery-costs",
}
EOQ = sm.RollingEOQ(demand=100, order_cost=200, holding_cost=4, cycles=2)


def drawn(result, kind=None, **options):
    ax = Figure().subplots()
    assert result.plot(kind, ax=ax, **options) is ax
    return ax


@pytest.mark.parametrize("model", EXAMPLES)
def test_every_kind_is_labelled(model):
    result = sm.load(EXAMPLES[model]).solve()
    for kind in [*result.problem.plots(), "tornado"]:
        ax = drawn(result, kind)
        assert ax.get_xlabel() and model in ax.get_title()
        assert ax.get_ylabel() or kind == "tornado"


def test_stock_is_the_saw_tooth_and_demand_shares_its_zero():
    ax = drawn(EOQ.replace(shortage_cost=12).solve())
    levels = ax.lines[0].get_ydata()
    quantity = (2 * 200 * 100 / 4 * 16 / 12) ** 0.5
    assert (levels.max(), levels.min()) == pytest.approx((0.75 * quantity, -0.25 * quantity))
    twin = ax.figure.axes[1]
    assert twin.lines[0].get_ydata() == pytest.approx(100)
    assert np.divide(*twin.get_ylim()) == pytest.approx(np.divide(*ax.get_ylim()))


def test_the_cost_curve_is_the_classical_one():
    length, cost = drawn(EOQ.solve(), "cost").lines[0].get_data()
    assert cost == pytest.approx(200 / length + 4 * 100 * length / 2)


def test_the_surface_has_the_cost_and_the_case_of_each_cycle():
    problem = sm.load("rolling-example2")
    result = problem.solve()
    found, start = rolling.landscape(result, 1), result.rows[1]["start"]
    for at in [(10, 50), (45, 20), (58, 60)]:
        end, stockout = (times[at] for times in found.times.values())
        own = problem.evaluate({"start": start, "stockout": stockout, "end": end})
        assert found.cost[at] == pytest.approx(own / (end - start))
    assert set(found.cases.ravel()) == {"1", "2", "3", "6", "7", "8"}


@pytest.mark.parametrize("cycle", [1, 5, 11])
@pytest.mark.parametrize("shortage_cost", [200, None])
def test_the_total_with_one_cycle_moved(cycle, shortage_cost):
    problem = sm.load("finite-example1").replace(shortage_cost=shortage_cost, orders=11)
    result = problem.solve()
    if cycle == 11 and not shortage_cost:
        with pytest.raises(sm.InputError, match="earlier cycle"):
            finite.landscape(result, cycle - 1)
        return
    found, plan = finite.landscape(result, cycle - 1), result.schedule.copy()
    at = (20,) * found.cost.ndim
    for name, times in found.times.items():
        plan.loc[cycle - 1, name] = times[at]
    if not shortage_cost:
        plan.loc[cycle, "order_time"] = plan.stockout[cycle - 1]
    assert found.cost[at] == pytest.approx(problem.evaluate(plan))
    assert found.cost.min() >= result.cost * (1 - 1e-12)


@pytest.mark.parametrize("name", ["seasonal-model-a", "discounted-example1"])
@pytest.mark.parametrize("truncate", [None, 2])
def test_a_production_curve_has_its_minimum_at_the_plan(name, truncate):
    result = sm.load(name).solve(truncate=truncate)
    found = (seasonal if "seasonal" in name else discounted).landscape(result, None)
    (times,) = found.times.values()
    assert times[np.nanargmin(found.cost)] == pytest.approx(found.best[0], abs=0.2)
    assert np.nanmin(found.cost) == pytest.approx(result.cost, rel=1e-3)


def test_cost_against_orders_has_the_papers_figures():
    costs = dict(drawn(sm.load("finite-example1").solve(), "orders").lines[0].get_xydata())
    assert [costs[11], costs[12]] == pytest.approx([30777.66, 30782.50], abs=0.01)


def test_strategies_are_ranked_and_the_infeasible_named():
    ax = drawn(sm.load("discounted-example1").solve(), "strategies")
    assert [label.get_text() for label in ax.get_yticklabels()][:3] == ["V", "IV", "single"]
    assert "no plan: I, II, III, VI" in ax.get_xlabel()


def test_a_level_that_is_always_zero():
    result = sm.load("seasonal-model-a").replace(production="demand", decay=0).solve()
    assert drawn(result).lines[0].get_ydata() == pytest.approx(0, abs=1e-9)


def test_a_partial_plan_says_so():
    result = sm.load("rolling-example2").replace(cycles=9).solve()
    assert drawn(result).get_title().endswith("(partial)")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "orders"}, "rolling-eoq has no plot of orders. Choose from: stock, cost"),
        ({"kind": "stok"}, "Did you mean 'stock'"),
        ({"kind": "cost", "cycle": 3}, "from 1 to 2"),
        ({"cycle": 1}, "leave it out"),
        ({"ax": [1, 2]}, "one Matplotlib Axes"),
    ],
)
def test_what_does_not_apply_is_refused(options, words):
    with pytest.raises(sm.InputError, match=words):
        EOQ.solve().plot(**options)


def test_the_command_saves_a_kind(tmp_path):
    path = tmp_path / "orders.svg"
    assert run("solve", "finite-example1", "--plot", path, "--kind", "orders").code == 0
    assert "number of orders" in path.read_text(encoding="utf-8")
    assert run("solve", "finite-example1", "--kind", "orders").code == 2


def test_a_flat_cost_can_be_plotted():
    costs = {"order_cost": 0, "holding_cost": 0, "shortage_cost": 0}
    result = sm.FiniteHorizon(demand=100, horizon=12, orders=3, **costs).solve()
    assert "the plan: 0" in result.plot("cost").get_legend_handles_labels()[1]
