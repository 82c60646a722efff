"""Certificates of users' models. Expected optima are closed forms, mpmath's or the manual's."""

import json
import math
import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symodels as sm
from symodels import InputError, Model, Phase, level, t
from symodels.models.own import certifying

T, t1, p, theta = sp.symbols("T t1 p theta", positive=True)
x, y = sp.symbols("x y", real=True)
n = sp.Symbol("n", integer=True, positive=True)
#: Far more than any of these needs, so that a busy machine fails no test.
AMPLE = 600


def assert_proved(result, true):
    found, sign = result.certificate, -1 if result.objective[0] == "profit" else 1
    assert found.proved and found.reason is None and 0 < found.gap <= 1e-6
    assert float(result.value) == pytest.approx(true, rel=1e-6)
    assert sign * found.bound <= sign * true
    assert found.gap == pytest.approx(abs(found.bound / float(result.value) - 1))


def eoq(decay=0, over=(0, 10)):
    stock = Phase(0, T, rate=-100 - decay * level, end_level=0)
    return Model(minimize=(200 + 4 * stock.integral(level)) / T, over={T: over})


def backlog(end):
    stock = Phase(0, t1, rate=-100, end_level=0)
    short = Phase(t1, T, rate=-100, start_level=0)
    cost = 200 + 4 * stock.integral(level) - 12 * short.integral(level)
    return Model(minimize=cost / T, over={t1: (0, end), T: (0, end)})


def test_a_result_says_whether_it_is_proved():
    plain, proved = eoq().solve(), eoq().solve(certify=True)
    assert plain.certificate is None and "certificate" not in plain.to_dict()
    assert "the best found, not proved global" in repr(plain)
    assert "proved global: no feasible cost is below 399.9996" in repr(proved)
    assert "not proved" not in repr(proved) + proved._repr_html_()
    stored = json.loads(json.dumps(proved.to_dict()))["certificate"]
    assert list(stored) == ["proved", "bound", "gap", "boxes", "reason"]
    assert pickle.loads(pickle.dumps(proved)).certificate == stored


@pytest.mark.parametrize("rate", [0, 1e-13, 1e-7])
def test_a_rate_that_tends_to_zero(rate):
    assert_proved(eoq(theta).solve({theta: rate}, certify=AMPLE), 400 + 200 * rate / 3)


def test_a_closed_form_that_cancels_as_its_rate_tends_to_zero():
    cost = (200 + 400 * (sp.exp(theta * T) - 1 - theta * T) / theta**2) / T
    assert_proved(
        Model(minimize=cost, over={T: (0, 5)}).solve({theta: 1e-7}, certify=AMPLE), 400 + 2e-5 / 3
    )


@pytest.mark.parametrize("end", [10, None])
def test_two_times_in_order_with_or_without_an_end(end):
    assert_proved(backlog(end).solve(certify=AMPLE), 400 * math.sqrt(12 / 16))


def test_a_tail_that_is_not_closed_is_named():
    model = Model(
        minimize=1 + (T - 1) ** 2 * (2 + T * sp.sin(T) ** 2 - T * sp.sin(T) ** 4),
        over={T: (0, None)},
    )
    found = model.solve(certify=AMPLE).certificate
    assert not found.proved and found.bound is None and found.within == {"T": [0, 100]}
    assert "proved for T from 0 to 100, but not beyond" in found.reason


def test_an_equation_that_ties_two_times():
    making = Phase(0, t1, rate=300 - 100, start_level=0)
    using = Phase(t1, T, rate=-100, end_level=0)
    cost = (200 + 4 * (making.integral(level) + using.integral(level))) / T
    tied = sp.Eq(making.at(t1), using.at(t1))
    model = Model(minimize=cost, over={t1: (0, 9), T: (0, 9)}, subject_to=[tied])
    assert_proved(model.solve(certify=AMPLE), 400 * math.sqrt(2 / 3))


def test_a_jump_and_an_integer_with_steps():
    price = sp.Piecewise((10, T < 1.5), (9, True))
    cost = 200 / T + 200 * T + 100 * price + (n - 10) ** 2
    model = Model(minimize=cost, over={T: (0, 10), n: range(1, 40, 4)})
    assert_proved(model.solve(certify=AMPLE), 200 / 1.5 + 300 + 900 + 1)


@pytest.mark.parametrize("shape", [0.5, pytest.param(1.5, marks=pytest.mark.long)])
def test_nested_integrals_of_a_weibull_rate(shape):
    stock = Phase(0, T, rate=-100 - 0.2 * shape * t ** (shape - 1) * level, end_level=0)
    model = Model(minimize=(200 + 4 * stock.integral(level)) / T, over={T: (0, 4)})
    result = model.solve(certify=AMPLE)

    def held(u):
        return mp.exp(0.2 * u**shape) * u * mp.hyp1f1(1 / shape, 1 + 1 / shape, -0.2 * u**shape)

    def cost(length):
        return (200 + 400 * mp.quad(held, [0, length])) / length

    assert_proved(result, float(cost(mp.findroot(lambda z: cost(z) - 400 * held(z), 0.9))))


def test_a_constraint_at_all_times_that_binds_inside_a_phase():
    stock = Phase(0, 2, rate=p * (1 - t), start_level=0)
    model = Model(maximize=stock.integral(level), over={p: (0, 50)}, subject_to=[level <= 3])
    assert_proved(model.solve(certify=AMPLE), 4)


def test_a_better_point_is_taken_even_if_no_descent_settles_there():
    model = Model(minimize=(x**2 - 4) ** 2 + 9 - x, over={x: (-3, 3)}, outputs={"twice": 2 * x})
    local = Model(minimize=model.declaration.objective, over={x: (-3, 0)}).solve()
    local = local._replace(model=model)
    result = certifying.certified(local, {}, lambda _: local, AMPLE)
    top = mp.findroot(lambda z: 4 * z * (z**2 - 4) - 1, 2)
    assert_proved(result, float((top**2 - 4) ** 2 + 9 - top))
    assert result.outputs["twice"] == pytest.approx(2 * float(top), rel=1e-3)
    assert "no descent settles" in repr(result)


def needle(place):
    return 40 * sp.exp(-(((place - 7.123456) / 1e-4) ** 2))


def test_a_needle_becomes_the_answer():
    cost = 50 + (x - 3) ** 2 + (y - 2) ** 2 - needle(x) * needle(y) / 20
    model = Model(minimize=cost, over={x: (0, 10), y: (0, 10)}, outputs={"twice": 2 * x})
    result = model.solve(certify=AMPLE, digits=20)
    assert_proved(result, 50 + 4.123456**2 + 5.123456**2 - 80)
    assert result.status == "optimal" and result.outputs["twice"] == pytest.approx(14.246912)
    assert isinstance(result.value, sp.Float) and result.local_optima[0].value == pytest.approx(50)


@pytest.mark.long
def test_a_needle_on_a_curve_becomes_the_answer():
    profit = needle(x) - (x - 3) ** 2 - y**2
    model = Model(maximize=profit, over={x: (0, 10), y: (0, 10)}, subject_to=[sp.Eq(y**2, x)])
    assert_proved(model.solve(certify=AMPLE), 40 - 4.123456**2 - 7.123456)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("price-and-quality", 104.126866),
        ("trade-credit", 1411.897125),
        ("fresh-period", 1019.324395),
        ("two-warehouses", 747.347921),
        ("impatient-customers", 677.468445),
        ("decay-as-a-decision", 376.3542526),
        ("expiry-and-credit", 9274.443865),
        ("warehouses-and-inflation", 35498.5522),
    ],
)
def test_the_examples_are_proved(name, value):
    assert_proved(sm.load(name).solve(certify=AMPLE), value)


def test_a_budget_that_runs_out_says_so():
    result = backlog(10).solve(certify=1e-6)
    assert not result.certificate.proved and result.status == "optimal"
    assert "not proved global: the 1e-06 s ran out" in repr(result)


def test_a_feasible_speck_is_found_and_none_is_proved_to_be_none():
    box = {x: (0, 10), y: (0, 10)}
    speck = Model(minimize=x + 1, over=box, subject_to=[needle(x) * needle(y) >= 1600 / math.e])
    assert_proved(speck.solve(certify=AMPLE), 8.123456 - 1e-4)
    none = Model(minimize=x, over=box, subject_to=[x * y >= 30, x + y <= 10]).solve(certify=AMPLE)
    assert none.status == "infeasible" and not none.certificate.proved
    assert "proves that no point is feasible" in repr(none)


def test_what_is_not_covered_says_so():
    fuzzy = eoq(theta).solve({theta: sm.Fuzzy(0.1, 0.2, 0.4)}, certify=True)
    odd = Model(minimize=sp.atan(x) ** 2 + 1, over={x: (-1, 1)}).solve(certify=True)
    none = Model(minimize=x, over={x: (None, 1)}).solve(certify=True)
    rolling = sm.load("rolling-example1").solve(certify=True)
    for result, word in (
        (fuzzy, "fuzzy"),
        (odd, "atan"),
        (none, "unbounded"),
        (rolling, "rolling"),
    ):
        found = result.certificate
        assert not found.proved and found.bound is None and word in found.reason
        assert word in repr(result)


def test_a_truncated_model_is_named_as_such():
    result = eoq(0.3).solve(truncate=1, certify=AMPLE)
    assert result.certificate.proved and "in the truncated model, proved global" in repr(result)


@pytest.mark.parametrize("budget", [-1, 0, "yes", math.nan])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(InputError, match="certify must be"):
        eoq().solve(certify=budget)


def test_numpy_may_be_set_to_raise():
    with np.errstate(all="raise"):
        assert_proved(eoq(over=(0, None)).solve(certify=AMPLE), 400)
