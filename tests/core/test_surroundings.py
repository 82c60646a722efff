"""Results do not depend on other threads, or on how NumPy has been told to treat errors."""

import sys
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import sympy as sp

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
