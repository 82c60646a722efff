"""A `Model` gets the tools through the contract."""

import pickle

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import symodels as sm
from symodels.analysis.landscape import around

t1, T, A, h = sp.symbols("t1 T A h", positive=True)
STOCK = sm.Phase(0, T, rate=-100, end_level=0)
EOQ = sm.Model(
    minimize=(A + h * STOCK.integral(sm.level)) / T, over={T: (0, 10)}, outputs={"Q": STOCK.at(0)}
)


def test_plots_and_report(tmp_path):
    result, ax = EOQ.solve({A: 200, h: 4}), Figure().subplots()
    assert result.plot(ax) is ax
    end, cost = result.plot("cost", Figure().subplots()).lines[0].get_data()
    assert cost == pytest.approx(200 / end + 200 * end)
    assert "sensitivity" in result.plot("tornado", Figure().subplots()).get_title()
    pickle.loads(pickle.dumps(result)).report(tmp_path / "eoq.html")
    page = (tmp_path / "eoq.html").read_text("utf-8")
    assert page.count("<img") == 3 and "own: optimal, cost 400" in page


def test_the_cost_plot_keeps_to_an_equation():
    making = sm.Phase(0, t1, rate=100, start_level=0)
    using = sm.Phase(t1, T, rate=-100, end_level=0)
    model = sm.Model(
        minimize=(100 + 4 * (making.integral(sm.level) + using.integral(sm.level))) / T,
        over={t1: (0, 5), T: (0, 5)},
        subject_to=[sp.Eq(making.at(t1), using.at(t1))],
    )
    stop, cost = model.solve().plot("cost", Figure().subplots()).lines[0].get_data()
    assert cost == pytest.approx(50 / stop + 200 * stop)


def test_a_batch():
    plans = sm.solve_many(EOQ, {"A": [200, 50, -1], "h": [4, 1, 1]})
    assert plans.value[:2].tolist() == pytest.approx([400, 100])
    assert plans.Q[0] == pytest.approx(100) and plans.status[2] == "invalid"
    assert plans.result(2).decisions[T] == pytest.approx(1)
    costs = np.array([1, 2, 3, 4, 5])
    bound = sm.solve_many(EOQ.bind({A: 200}), {"h": costs})
    assert bound.value.tolist() == pytest.approx(200 * np.sqrt(costs))


def test_the_landscape_moves_decisions_that_the_equations_hold():
    x, y, z, idle = sp.symbols("x y z idle", nonnegative=True)
    cost = idle + (x - 1) ** 2 + (y - 2) ** 2 + (z - 3) ** 2
    box = dict.fromkeys([idle, x, y, z], (0, 9))
    found = around(sm.Model(minimize=cost, over=box, subject_to=[sp.Eq(y, 2 * x)]).solve())
    assert list(found.times) == ["x", "z"]
    assert found.cost == pytest.approx(
        5 * (found.times["x"] - 1) ** 2 + (found.times["z"] - 3) ** 2
    )
