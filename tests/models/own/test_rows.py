"""Rows that are searched together end as each does alone."""

import numpy as np
import pytest
import sympy as sp

import symodels as sm
from symodels.numeric import found

x, y, a, b = sp.symbols("x y a b", positive=True)
n, k = sp.symbols("n k", integer=True, positive=True)


@pytest.mark.parametrize("pool", [found._POOL, 5000])
def test_rows_with_valleys_regimes_integers_and_their_own_boxes(monkeypatch, pool):
    monkeypatch.setattr(found, "_POOL", pool)
    price = sp.Piecewise((2, x < a), (1, True))
    model = sm.Model(
        minimize=a * n / x + price * x / n + sp.cos(b * y) + (y - 2) ** 2 / 9,
        over={x: (0, 3 * a), y: (0, 4 + b / a), n: (1, 3)},
        subject_to=[x + y <= 5],
    )
    table = {"a": [0.5, 1.0, 2.5, 4.0], "b": [1.0, 7.0, 3.0, 5.0]}
    plans = sm.solve_many(model, table)
    for i, numbers in enumerate(zip(*table.values(), strict=True)):
        alone = model.solve(dict(zip(table, numbers, strict=True)))
        assert plans.status[i] == alone.status
        assert plans.value[i] == pytest.approx(alone.value, rel=1e-12)


def test_a_row_that_cannot_be_computed_leaves_the_others_alone():
    cost = sp.Sum(sp.sin(k * x) ** 2 / k**2, (k, 1, n)) + (x - 2) ** 2
    model = sm.Model(minimize=cost, over={x: (1, 3)})
    plans = sm.solve_many(model, {"n": [1, 20_000, 2]})
    assert plans.status.tolist() == ["optimal", "invalid", "optimal"]
    grid = np.linspace(1, 3, 200_001)
    assert plans.value[0] == pytest.approx((np.sin(grid) ** 2 + (grid - 2) ** 2).min())


def test_bounds_that_depend_on_the_numbers():
    for upper, expected in [(a / b, 1.5), (sp.Max(a, b), 3), (sp.sqrt(a + 1), 2)]:
        model = sm.Model(maximize=x + a * b, over={x: (0, upper)})
        assert model.solve({a: 3, b: 2}).decisions[x] == expected
    with pytest.raises(sm.InputError, match="a bound of x"):
        sm.Model(maximize=x, over={x: (0, sp.sqrt(a - b))}).solve({a: 1, b: 2})
