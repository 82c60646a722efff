"""SciPy solves single problems, and agrees with our own iterations where those stay."""

import numpy as np
import pytest
from scipy import optimize

import symodels as sm


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("rolling-example2", "brentq"),
        ("seasonal-model-a", "brentq"),
        ("discounted-example1", "root"),
    ],
)
def test_the_default_is_scipys(name, solver, monkeypatch):
    calls, real = [], getattr(optimize, solver)
    monkeypatch.setattr(optimize, solver, lambda *a, **k: calls.append(a) or real(*a, **k))
    assert sm.load(name).solve().status == "optimal" and calls


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("finite-example1", "order_time"),
        ("finite-linear-no-shortage", "order_time"),
        ("finite-two-peaks", "stockout"),
        ("vmi-equal-days", "delivery"),
        ("vmi-delivery-costs", "delivery"),
        pytest.param("vmi-gamma-week", "delivery", marks=pytest.mark.long),
    ],
)
def test_the_method_scipy_agrees(name, column):
    ours, theirs = sm.load(name).solve(), sm.load(name).solve("scipy")
    assert (theirs.status, theirs.cost) == ("optimal", pytest.approx(ours.cost, rel=1e-10))
    assert np.array(theirs.columns[column]) == pytest.approx(ours.columns[column], rel=1e-6)
