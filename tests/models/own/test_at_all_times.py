"""Constraints in `t`, and the warnings for a level on the wrong side of 0."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize, minimize_scalar

from symodels import InputError, Model, Phase, level, t

p, T, t1, W = sp.symbols("p T t1 W", positive=True)
x, y = sp.symbols("x y", real=True)


def priced(*constraints):
    stock = Phase(0, T, rate=-(100 - 2 * p) - level / 10, end_level=0)
    profit = p * (100 - 2 * p) - (100 + 2 * stock.integral(level) + 10 * stock.at(0)) / T
    limits = [T <= 30, *(c(stock) for c in constraints)]
    return Model(maximize=profit, over={p: (0, None), T: (0, None)}, subject_to=limits).solve()


def signs(result):
    return [w for w in result.warnings if " goes " in w]


def test_negative_stock_is_warned_of():
    [warning] = signs(priced())
    assert "stock goes negative" in warning
    assert f"{(100 - 2 * 110.4276846) * 10 * np.expm1(3):.6g} at t = 0" in warning


@pytest.mark.parametrize("limit", [lambda stock: stock.at(t) >= 0, lambda stock: level >= 0])
def test_the_constraint_that_the_warning_names_mends_it(limit):
    def loss(z):
        grown = np.expm1(z[1] / 10)
        return (100 + (100 - 2 * z[0]) * (300 * grown - 20 * z[1])) / z[1] - z[0] * (100 - 2 * z[0])

    result = priced(limit)
    assert result.value == pytest.approx(-minimize(loss, [30, 1]).fun, rel=1e-9)
    assert not signs(result)


def cycle(demand, backlog_cost=3):
    stock, short = Phase(0, t1, -demand, end_level=0), Phase(t1, T, -demand, start_level=0)
    return (500 + stock.integral(level) - backlog_cost * short.integral(level)) / T


def test_a_backlog_that_goes_positive_is_warned_of_and_demand_can_be_kept_up():
    demand = 100 - 40 * t
    over = {t1: (1, 1), T: (1, 6)}
    [warning] = signs(Model(minimize=cycle(demand), over=over).solve())
    assert "backlog goes positive" in warning
    assert "reaches 200 at t = 6" in warning
    result = Model(minimize=cycle(demand), over=over, subject_to=[demand >= 0]).solve()
    assert result.decisions[T] <= 2.5
    assert [*result.multipliers] == [demand >= 0]
    assert not signs(result)


def test_levels_that_belong_on_their_side_are_not_warned_of():
    cleared = Phase(0, t1, 50, end_level=0)
    made = Phase(t1, T, 50, start_level=0)
    both = Phase(0, T, -100, start_level=W)
    shown = Phase(0, T, -10 - level / 2, end_level=0)
    for cost, over in [
        (cycle(100), {t1: (0, 9), T: (0, 9)}),
        ((99 + made.integral(level) - cleared.integral(level)) / T, {t1: (0, 9), T: (0, 9)}),
        ((99 + both.integral(sp.Max(level, -3 * level))) / T, {W: (0, 999), T: (0, 9)}),
        ((9 - shown.integral(level)) / T, {T: (0, 3)}),
    ]:
        assert not signs(Model(minimize=cost, over=over).solve())


def test_a_limit_that_binds_inside_the_phase():
    # The level is x*sin(t) + y*t, which peaks where cos(t) = -y/x.
    stock = Phase(0, 3, x * sp.cos(t) + y, start_level=0)
    limit = stock.at(t) <= W
    model = Model(maximize=stock.integral(level), over={x: (0, 9), y: (0, 9)}, subject_to=[limit])
    result = model.solve({W: 2}, digits=25)
    with mp.workdps(40):
        # The weights of x and y in the objective are in the proportion of sin(s) to s.
        s = mp.findroot(lambda s: mp.sin(s) / s - (1 - mp.cos(3)) / 4.5, 2)
        assert abs(mp.mpf(result.value) - 9 / s) < 1e-23
        assert abs(mp.mpf(result.decisions[x]) - 2 / (mp.sin(s) - s * mp.cos(s))) < 1e-23
    assert result.status == "optimal"
    assert result.multipliers[limit] == pytest.approx(4.5 / float(s))
    assert model.elasticities({W: 2}).loc["W"].tolist() == pytest.approx([1, 1, 1])
    assert pickle.loads(pickle.dumps(model)).solve({W: 2}).value == pytest.approx(9 / float(s))


def test_a_limit_that_binds_at_several_times_at_once():
    # Chebyshev: the line nearest to exp(t) misses it equally at both ends and once between.
    error, span = sp.exp(t) - x - y * t, Phase(0, 1, -1, end_level=0)
    limits, over = [error <= W, error >= -W], {x: (-5, 5), y: (-5, 5), W: (0, 9)}
    result = Model(minimize=W, over=over, subject_to=limits, phases=[span]).solve()
    slope = np.e - 1
    assert result.status == "optimal"
    assert result.value == pytest.approx((1 - slope + slope * np.log(slope)) / 2, rel=1e-10)


def test_a_limit_that_binds_at_a_corner_which_moves():
    tent = x * sp.Min(t, 2 * t1 - t)
    span, over = Phase(0, T, -1, end_level=0), {x: (0, 9), t1: (0, 3)}
    model = Model(maximize=x + t1 - (x - 2) ** 2, over=over, subject_to=[tent <= 1], phases=[span])
    best = minimize_scalar(lambda z: (z - 2) ** 2 - z - 1 / z, (1, 2.4, 4))
    result = model.solve({T: 4})
    assert (result.status, result.value) == ("optimal", pytest.approx(-best.fun, rel=1e-10))


def test_a_constraint_covers_only_the_phase_that_it_reads():
    stock, short = Phase(0, t1, -100, end_level=0), Phase(t1, T, -100, start_level=0)
    cost = (500 + stock.integral(level) - short.integral(level)) / T
    over = {t1: (0, 9), T: (0, 9)}
    free = Model(minimize=cost, over=over, subject_to=[stock.at(t) >= 0]).solve()
    held = Model(minimize=cost, over=over, subject_to=[level >= 0]).solve()
    assert (free.value, held.value) == pytest.approx((np.sqrt(5e4), np.sqrt(1e5)))


def test_what_cannot_hold_at_all_times_is_named():
    over = {t1: (0, 9), T: (0, 9)}
    with pytest.raises(InputError, match="equation at all times"):
        Model(minimize=cycle(100), over=over, subject_to=[sp.Eq(t, T)])
    with pytest.raises(InputError, match="no phase"):
        Model(minimize=T + t1, over=over, subject_to=[t <= T])
    result = Model(minimize=cycle(100), over=over, subject_to=[T >= 2, sp.sin(t) <= 0.95]).solve()
    assert result.status == "infeasible"
