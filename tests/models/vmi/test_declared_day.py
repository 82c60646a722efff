"""The declared day decides both the formulas and the numbers."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symodels as sm
from symodels.models.vmi.formulation import DAY, LEFT, LOST, h, s, sigma, t, z
from symodels.models.vmi.step import DayStep

from support import integrate

COSTS = {"holding_cost": 1, "stockout_cost": 7}


def declared(**changes):
    return type("Changed", (sm.VMI,), {"step": DayStep(DAY._replace(**changes))})


def test_holding_paid_in_the_morning():
    morning = declared(parts={"holding": h * z, "stockout": s * LOST})(mean_demand=[50], **COSTS)
    result, d = morning.solve(), morning.derive()
    assert result.rows[0]["delivery"] == pytest.approx(50 * math.log(7))
    assert result.cost == pytest.approx(50 * math.log(7) + 50)
    (a,), stock = d.rates, d.symbols["initial_stock"] + d.decisions[0]
    assert sp.expand(d.cost - h * stock - s * sp.exp(-a * stock) / a) == 0


@pytest.mark.parametrize(
    ("keys", "laws"),
    [
        ({}, [stats.expon(0, 20), stats.expon(0, 30)]),
        (
            {"distribution": "gamma", "sd_demand": 10},
            [stats.gamma(4, 0, 5), stats.gamma(9, 0, 10 / 3)],
        ),
    ],
)
def test_stock_that_shrinks_overnight(keys, laws):
    problem = declared(carried=LEFT * 3 / 4)(mean_demand=[20, 30], **COSTS, **keys)
    x, w = np.polynomial.legendre.leggauss(60)

    def day(law, stock):
        left = stock / 2 * w @ law.cdf(stock / 2 * (x + 1))
        return left + 7 * (left - stock + law.mean())

    met = integrate(lambda d: laws[0].pdf(d) * day(laws[1], 0.75 * (40 - d) + 25), 0, 40)
    expected = day(laws[0], 40) + met + laws[0].sf(40) * day(laws[1], 25)
    assert problem.evaluate([40, 25]) == pytest.approx(expected, rel=1e-9)
    assert problem.solve().status == "optimal"
    d = problem.derive()
    assert d.odes[1].rhs.as_coeff_Mul()[0] == sp.Rational(3, 4)
    if not keys:
        point = {**d.values, **dict(zip(d.decisions, [40, 25], strict=True))}
        assert float(d.cost.subs(point)) == pytest.approx(expected, rel=1e-9)


def test_another_density():
    narrow = {**DAY.densities, "normal": DAY.densities["normal"].subs(sigma, sigma / 2)}
    problem = declared(densities=narrow)(
        mean_demand=[50], distribution="normal", sd_demand=10, **COSTS
    )
    assert problem.solve().rows[0]["delivery"] == pytest.approx(stats.norm(50, 5).ppf(7 / 8))
    d = problem.derive()
    (density,) = d.definitions.values()
    assert float(density.subs(d.values).subs(t, 53)) == pytest.approx(stats.norm(50, 5).pdf(53))


def test_a_cost_that_the_chain_cannot_take_is_refused():
    with pytest.raises(sm.InputError, match="not linear"):
        declared(parts={"holding": h * LEFT**2})
