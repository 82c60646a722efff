"""A model in the style of the built-in ones, outside the package, gets every tool."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import root

import symodels as sm
from symodels.core.ode import OdeProblem
from symodels.inputs.keys import Function, Number
from symodels.numeric.checks import Checks
from symodels.numeric.runtime import Rule
from symodels.symbolic.declaration import Declaration


class Rented(OdeProblem):
    """One cycle whose first delivery also needs a shelf, rented by the unit."""

    model, methods, times = "rented", ("roots",), {"end": "T"}
    keys = (
        Function("demand", "f"),
        Number("order_cost", "A"),
        Number("holding_cost", "h"),
        Number("rent", "r", default=0),
    )

    @staticmethod
    def declare(k):
        stock = sm.Phase(0, k.end, rate=-k.demand(sm.t), end_level=0)
        parts = {
            "ordering": k.order_cost / k.end,
            "holding": k.holding_cost * stock.integral(sm.level) / k.end,
            "rent": k.rent * stock.at(0),
        }
        outputs = {"quantity": stock.at(0)}
        return Declaration({"stock": stock}, sum(parts.values()), (k.end,), (), parts, outputs)

    def _solve(self, method):
        f = self.derive().lambdify()
        end = root(f.jac, [0.1], jac=f.hess, tol=1e-13).x
        parts, outputs, error = self.system.figures({**self.inputs.values, "end": end}, Rule())
        checks = Checks(residual=abs(f.jac(end) @ end) / f.fun(end), quadrature_error=error[0])
        parts = {name: float(part[0]) for name, part in parts.items()}
        return sm.Result(self.model, "optimal", f.fun(end), {"end": end, **outputs}, parts, checks)


PROBLEM = Rented(demand=100, order_cost=200, holding_cost=2, rent=1)


def least(holding_cost):
    return np.sqrt(2 * 200 * 100 * (holding_cost + 2 * 1))


def test_solve_and_derive():
    result = PROBLEM.solve()
    assert (result.status, result.cost) == ("optimal", pytest.approx(least(2)))
    assert "First-order conditions" in PROBLEM.derive().latex()
    assert PROBLEM.evaluate({"end": [2]}) == pytest.approx(100 + 200 + 200)


def test_sensitivity():
    table = PROBLEM.sensitivity("holding_cost", by=[50])
    assert table.cost[0] == pytest.approx(least(3))
    assert table.elasticities.loc["holding_cost", "end"] == pytest.approx(-0.25)


def test_plots_and_report(tmp_path):
    result = PROBLEM.solve()
    end, cost = result.plot("cost", Figure().subplots()).lines[0].get_data()
    assert cost == pytest.approx(200 / end + 200 * end)
    result.report(tmp_path / "rented.html")
    assert (tmp_path / "rented.html").read_text("utf-8").count("<img") == 3


def test_batch():
    plans = sm.solve_many(PROBLEM, {"holding_cost": [1, 2, 3, 4, -1]})
    assert plans.cost[:4].tolist() == pytest.approx(least(np.arange(1, 5)))
    assert plans.status[4] == "invalid"
