"""Means over random parameters, against SciPy's distributions and a simulation."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from symodels import AccuracyWarning, InputError, Model, Phase, level
from symodels.models.own.uncertain import Random, read_uncertain
from symodels.symbolic.chance import Mean
from symodels.symbolic.nodes import depth

T, Q, p = sp.symbols("T Q p", nonnegative=True)
x, y, sd = sp.symbols("x y sd", real=True)
STOCK = Phase(0, T, -500 - x * level, end_level=0)
DECAYING = Model(
    minimize=Mean(200 + 2 * STOCK.integral(level) + 15 * STOCK.at(0)) / T, over={T: (0, 5)}
)
NEWSVENDOR = Model(maximize=Mean(10 * sp.Min(Q, 100 * x)) - 3 * Q, over={Q: (0, 1000)})
LAWS = {
    Random("uniform", 0.1, 0.5): stats.uniform(0.1, 0.4),
    Random("triangular", 0.1, 0.2, 0.5): stats.triang(0.25, 0.1, 0.4),
    Random("triangular", 0.1, 0.1, 0.5): stats.triang(0, 0.1, 0.4),
    Random("normal", 0.3, 0.05): stats.norm(0.3, 0.05),
    Random("exponential", 0.2): stats.expon(0, 0.2),
    Random("gamma", 0.6, 0.3): stats.gamma(0.6, 0, 0.3),
    Random("gamma", 400, 0.001): stats.gamma(400, 0, 0.001),
    Random("beta", 0.5, 0.6): stats.beta(0.5, 0.6),
    Random("beta", 200, 300): stats.beta(200, 300),
}


def decaying_cost(length, decay):
    z = decay * length
    held = 500 * length**2 * np.where(abs(z) > 1e-4, (np.expm1(z) - z) / z**2, 0.5 + z / 6)
    return (200 + 2 * held + 15 * 500 * np.expm1(z) / decay) / length


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_a_newsvendor_orders_the_critical_fractile(law):
    result, known = NEWSVENDOR.solve({x: law}), LAWS[law]
    fractile = known.ppf(0.7)
    assert result.status == "optimal"
    assert result.decisions[Q] == pytest.approx(100 * fractile, rel=1e-8)
    assert result.value == pytest.approx(1000 * known.expect(ub=fractile), rel=1e-7)


@pytest.mark.parametrize("law", list(LAWS)[::2], ids=str)
def test_random_decay_costs_what_a_simulation_does(law):
    result, known = DECAYING.solve({x: law}), LAWS[law]
    costs = decaying_cost(result.decisions[T], known.rvs(200_000, random_state=1))
    assert result.status == "optimal"
    assert abs(result.value - costs.mean()) < 4 * stats.sem(costs)
    exact = known.expect(lambda v: decaying_cost(result.decisions[T], v), ub=known.isf(1e-16))
    assert result.value == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("law", list(LAWS)[:5], ids=str)
def test_kinks_and_exponentials_have_closed_forms(law):
    f = sp.Max(Q - x, 0) ** 2 + x * sp.exp(-Q * x) + sp.Abs(Q * x - 0.1)
    model = Model(minimize=Mean(f), over={Q: (0, 1)}, random={x: law})
    known, at = LAWS[law], sp.lambdify(x, f.subs(Q, 0.3))
    edges = [known.ppf(1e-16), 0.2, 0.3, 1 / 3, known.isf(1e-16)]
    exact = sum(known.expect(at, lb=a, ub=b) for a, b in pairwise(edges))
    assert depth(model.declaration.value) == 0
    assert model.evaluate({Q: 0.3}) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    "law", [Random("normal", 0.3, 1e-9), Random("gamma", 3e10, 1e-11), Random("uniform", 0.3, 0.3)]
)
def test_nearly_no_spread_gives_the_crisp_optimum(law):
    for model, tolerance in ((DECAYING, 1e-9), (NEWSVENDOR, 1e-5)):
        assert model.solve({x: law}).value == pytest.approx(model.solve({x: 0.3}).value, tolerance)


def test_a_ratio_of_means_is_a_renewal_reward():
    good = Q * (1 - y)
    model = Model(minimize=Mean(100 + good**2 / 100) / Mean(good / 100), over={Q: (0, 1000)})
    result = model.solve({y: Random("uniform", 0, 0.2)})
    assert result.decisions[Q] == pytest.approx(100 / np.sqrt(0.81 + 0.04 / 12))


@pytest.mark.long
def test_two_variables_and_a_law_that_depends_on_a_decision():
    laws = {x: Random("normal", 300 - 8 * p, sd), y: Random("beta", 8, 2)}
    profit = Mean(p * sp.Min(Q * y, x)) - 8 * Q
    result = Model(maximize=profit, over={p: (10, 30), Q: (0, 400)}, random=laws).solve({sd: 15})
    price, order, rng = *result.decisions.values(), np.random.default_rng(2)
    sold = np.minimum(order * rng.beta(8, 2, 400_000), rng.normal(300 - 8 * price, 15, 400_000))
    assert result.status == "optimal"
    assert abs(result.value - (price * sold.mean() - 8 * order)) < 4 * price * stats.sem(sold)


@pytest.mark.long
def test_sympy_stats_variables_are_read():
    from sympy.stats import Expectation, Poisson, Probability, Triangular

    decay = Triangular("decay", 0.1, 0.5, 0.2)
    stock = Phase(0, T, -500 - decay * level, end_level=0)
    cost = Expectation(200 + 2 * stock.integral(level) + 15 * stock.at(0)) / T
    result = Model(minimize=cost, over={T: (0, 5)}, outputs={"P": Probability(decay > 0.2)}).solve()
    assert result.value == pytest.approx(DECAYING.solve({x: list(LAWS)[1]}).value)
    assert result.outputs["P"] == pytest.approx(0.75)
    assert result.evaluate(Expectation(decay)) == pytest.approx(0.8 / 3)
    with pytest.raises(InputError, match="outside every mean"):
        result.evaluate(stock.at(0))
    with pytest.raises(InputError, match="not supported"):
        Model(minimize=Expectation((T - Poisson("n", 3)) ** 2), over={T: (0, 5)})


@pytest.mark.parametrize(
    "law",
    [Random("normal", 0.3, 0.05), pytest.param(Random("beta", 2, 5), marks=pytest.mark.long)],
    ids=str,
)
def test_a_study_scales_the_whole_distribution(law):
    problem = pickle.loads(pickle.dumps(DECAYING.bind({x: law})))
    change = problem.sensitivity(by=[-0.01, 0.01])["T_change"]
    slope = problem.elasticities().loc["x", "T"]
    assert slope == pytest.approx((change[1] - change[0]) / 0.02, rel=1e-5)


def test_a_long_tail_is_followed_and_an_infinite_mean_is_doubted():
    def solved(f):
        model = Model(minimize=Mean(f) * T + 1 / T, over={T: (0, 5)})
        return model.solve({x: Random("exponential", 1)})

    assert solved(sp.cosh(0.8 * x)).value == pytest.approx(2 / 0.6, rel=1e-8)
    with pytest.warns(AccuracyWarning):
        assert solved(1 / x).status == "inaccurate"


def test_no_certificate_is_claimed():
    certificate = NEWSVENDOR.solve({x: Random("normal", 1, 0.2)}, certify=True).certificate
    assert not certificate["proved"] and certificate["bound"] is None
    assert "random parameters" in certificate["reason"]


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: read_uncertain({"unifrom": [1, 2]}), "Did you mean 'uniform'"),
        (lambda: read_uncertain({"normal": 3}), "mean, sd"),
        (lambda: read_uncertain({"normal": [3, -1]}), "cannot be negative"),
        (lambda: read_uncertain({"triangular": [1, 3, 2]}), "must ascend"),
        (lambda: read_uncertain({"beta": [0, 2]}), "more than 0"),
        (
            lambda: Model(minimize=T * x, over={T: (0, 1)}).solve({x: Random("uniform", 1, 2)}),
            "outside every",
        ),
        (lambda: Model(minimize=T, over={T: (0, x)}).solve({x: Random("uniform", 1, 2)}), "bound"),
        (
            lambda: Model(minimize=Mean(T * p), over={T: (0, 1)}).solve(
                {p: Random("normal", 9, 1)}
            ),
            "contradicts",
        ),
    ],
)
def test_mistakes_are_named(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()
