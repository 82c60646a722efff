"""Results do not depend on other threads, or on how NumPy has been told to treat errors."""

import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symodels as sm
from symodels import Model

T = sp.Symbol("T", positive=True)


def test_threads_that_ask_for_different_digits():
    model, interval = Model(minimize=3 / T + sp.exp(T), over={T: (0, 9)}), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    model.solve(digits=20)
    try:
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(lambda digits: model.solve(digits=digits), [20, 100] * 8))
    finally:
        sys.setswitchinterval(interval)
    assert mp.mp.dps == 15
    with mp.workdps(120):
        exact = 2 * mp.lambertw(mp.sqrt(3) / 2)
        assert all(abs(mp.mpf(r.decisions[T]) / exact - 1) < 1e-97 for r in results[1::2])


@pytest.mark.parametrize(
    "name",
    [
        "rolling-example1",
        "finite-example1",
        "seasonal-model-a",
        "discounted-example1",
        "price-and-quality",
    ],
)
def test_numpy_may_be_told_to_raise(name):
    problem = sm.load(name)
    with np.errstate(all="raise"):
        result = problem.solve()
        assert problem.elasticities().notna().all(axis=None)
        assert {*np.geterr().values()} == {"raise"}
    assert result.checks.passed
    assert result.objective == problem.solve().objective


def test_a_lot_size_while_numpy_raises():
    problem = sm.RollingEOQ(demand=100, order_cost=200, holding_cost=4, cycles=1)
    with np.errstate(all="raise"):
        assert problem.solve().cost == pytest.approx(400)
        costs = sm.solve_many(problem, [{"order_cost": 50.0 * k} for k in range(1, 6)])["cost"]
    assert costs.tolist() == pytest.approx([100, 200, 300, 400, 500])
