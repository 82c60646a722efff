"""A kernel on floats gives what it gives on arrays."""

import math

import numpy as np
import pytest
import sympy as sp

from symodels.numeric.kernel import Kernel
from symodels.numeric.runtime import Rule
from symodels.numeric.scalar import on_floats
from symodels.symbolic.nodes import Growth, Switch, bind

a, k, x, y = sp.symbols("a k x y", real=True)


@pytest.mark.parametrize("rule", [Rule(), Rule(3), Rule(1, np.array([0.5, 1.5]))])
@pytest.mark.parametrize("rate", [0.0, -0.7, 1e-200, 0.4, 2000.0])
@pytest.mark.parametrize("end", [2.0, 0.0, -1.0])
def test_floats_agree_with_arrays(rule, rate, end):
    bent = Switch(y - a, 1 + y, sp.exp(k * y)) * Growth(1, k, x - y)
    kernel = Kernel(
        [bind(bent, y, sp.S.Zero, x), bind(y**k, y, sp.S.Zero, x), sp.sqrt(x) / k, Growth(2, k, x)]
    )
    values = {"a": 0.8, "k": rate}
    with np.errstate(all="ignore"):
        found = on_floats(kernel, ("unused", "x"), values, rule)(5.0, end)
    assert found == pytest.approx(kernel({**values, "x": end}, rule), rel=1e-13, nan_ok=True)


def test_a_simple_kernel_needs_no_arrays(monkeypatch):
    kernel = Kernel([bind(Switch(y - a, y, sp.exp(y)), y, sp.S.Zero, x)])
    monkeypatch.delattr(Kernel, "__call__")
    (found,) = on_floats(kernel, ("x",), {"a": 1.0}, Rule())(2.0)
    assert found == pytest.approx(0.5 + math.exp(2) - math.e, rel=1e-14)
