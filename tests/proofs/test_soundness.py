"""No verdict may be false. Each expected value is worked out by hand, in its comment."""

import pytest
import sympy as sp
from proofs.random_claims import trial

import symodels as sm
from symodels import Model, Phase, level, t
from symodels.proofs import identities

T, t1, td, A, h, D, theta, k, Q, m = sp.symbols("T t1 td A h D theta k Q m", positive=True)
i = sp.Symbol("i", integer=True)
PLAIN = Model(minimize=1 / T + T, over={T: (0, 10)})
FRESH = Phase(0, T, rate=-D - sp.Piecewise((0, t < td), (theta, True)) * level, end_level=0)


def either(test, yes, no):
    return sp.Piecewise((yes, test), (no, True))


@pytest.mark.parametrize("limit", [150, sp.Rational(451, 3), 150.1, 50 * k])
def test_the_side_of_a_break_matters(limit):
    def cost(test):
        return 1000 * either(test, 10, 9) + 25000 / Q + 2 * Q

    model = Model(minimize=cost(limit > Q), over={Q: (1, 1000)})
    found = sm.check_formula(model, cost(limit >= Q))
    at = found.counterexample
    assert at["Q"] == pytest.approx(float(sp.S(limit).subs(k, at.get("k", 0))))
    assert float(found.precise[0]) - float(found.precise[1]) == pytest.approx(1000)
    assert sm.check_formula(model, cost(~(limit <= Q))).verdict == "proved"


def test_a_break_on_an_order_quantity_and_a_step_have_their_ties():
    size = Phase(0, T, rate=-100 - level, end_level=0).at(0)
    found = sm.check_formula(PLAIN, either(size <= 100, 1, 2), either(size < 100, 1, 2))
    assert found.verdict != "proved"
    # SymPy's step is 1/2 at 0.
    found = sm.check_formula(PLAIN, sp.Heaviside(T - 2), either(T < 2, 0, 1))
    assert found.counterexample == {"T": 2}


def test_a_derivative_says_nothing_at_a_kink():
    model = Model(minimize=sp.Max(T, 2 * T - 1), over={T: (0, 3)})
    for test in (T < 1, T <= 1):
        assert sm.check_formula(model, either(test, 1, 2), wrt=T).verdict == "proved"


@pytest.mark.parametrize("assumed", [sp.Function("f")(k) + 1 < 0, (k + 1 < T) & (k > T)])
def test_hypotheses_that_no_point_meets_prove_nothing(assumed):
    model = Model(minimize=1 / T + sp.Function("f")(k) * T**2, over={T: (0, 5)})
    assert sm.check_convexity(model, assume=[assumed]).verdict == "undecided"


def test_hypotheses_far_from_the_usual_draws_are_met():
    model = Model(minimize=A / T + h * T, over={T: (0, None)})
    assert sm.check_convexity(model, assume=[A > 1000, A < 1001, T > 2 * A]).verdict == "proved"


def test_kinks_inside_a_sum_and_an_integral():
    # At Q = 1, 4 and 7 this is 30, 9 and 20.
    loss = sp.Sum(sp.Max(Q - i, 0) + 3 * sp.Max(i - Q, 0), (i, 1, 5))
    assert sm.check_convexity(Model(maximize=loss, over={Q: (0, 10)})).verdict == "refuted"
    assert sm.check_convexity(Model(minimize=loss, over={Q: (0, 10)})).verdict == "proved"
    # At Q = 2, 3 and 4 this is 5.5, 6.33 and 6.25.
    sold = 1 / Q + sp.Sum(sp.Min(Q, i), (i, 1, 3))
    assert sm.check_convexity(Model(minimize=sold, over={Q: (0, 10)})).verdict == "refuted"
    # This is Min(Q, 2).
    capped = sp.Integral(either(t < 2, 1, 0), (t, 0, Q))
    assert sm.check_convexity(Model(minimize=capped, over={Q: (0, 10)})).verdict == "refuted"


@pytest.mark.parametrize("part", [sp.Min(T, 1) / 10**4, sp.floor(T)])
def test_a_slight_kink_or_a_stair_spoils_convexity(part):
    # At T = 1 the slope falls by 1e-4, or the value jumps by 1.
    model = Model(minimize=T**2 + part, over={T: (0, 1.9)})
    assert sm.check_convexity(model).verdict == "refuted"


def test_a_jump_in_an_exponent_has_no_chain_rule():
    # The integral misses e**2 - e of the difference of the ends.
    jumping = sp.Integral(sp.exp(either(t < 1, t, t + 1)), (t, 0, T))
    found = sm.check_formula(PLAIN, sp.exp(T + 1) - 1, jumping, values={T: (2, 3)})
    assert float(found.precise[0]) - float(found.precise[1]) == pytest.approx(4.670774270471604)


def test_poles_and_divergent_integrals():
    # At T = 0.5, 1.1 and 1.8 this is 4, 100 and 1.56.
    pole = Model(minimize=1 / (T**2 - 2 * T + 1), over={T: (0, 10)})
    assert sm.check_convexity(pole).verdict == "refuted"
    assert sm.check_convexity(pole, {T: (2, 10)}).verdict == "proved"
    across = sp.Integral(1 / (t - 1) ** 2, (t, 0, T))
    assert sm.check_formula(PLAIN, 1 / (1 - T) - 1, across).verdict == "undecided"
    assert sm.check_formula(PLAIN, 1 / (1 - T) - 1, across, assume=[T < 1]).verdict == "proved"


def test_a_level_is_compared_within_its_phase():
    stock = Phase(td, T, rate=FRESH.rate, end_level=0)
    model = Model(minimize=(1 + stock.integral(level)) / T, over={T: (0, 10)})
    printed = D / theta * (sp.exp(theta * (T - t)) - 1)
    assert sm.check_formula(model, printed, stock.at(t)).verdict == "proved"
    at = sm.check_formula(model, 2 * printed, stock.at(t)).counterexample
    assert at["td"] <= at["t"] <= at["T"]
    idle = Phase(0, T, rate=-level, start_level=1)
    model = Model(minimize=1 / T + idle.integral(level), over={T: (0, 10)})
    assert sm.check_inequality(model, idle.at(t) >= sp.exp(-T)).verdict == "proved"


def test_a_range_makes_a_decision_whole():
    def cost(test):
        return k * either(test, 10, 8) + 1 / T + T * k

    model = Model(minimize=cost(k < 3), over={T: (0, 10), k: range(1, 6)})
    assert sm.check_formula(model, cost(k <= 3)).counterexample["k"] == 3
    assert sm.check_formula(model, cost(k <= 2)).verdict == "proved"
    assert sm.check_formula(model, k * (k + 1) / 2, sp.Sum(i, (i, 1, k))).verdict == "proved"
    assert sm.check_inequality(model, k > 1).counterexample["k"] == 1
    model = Model(minimize=1 / T + T * sp.ceiling(k / 50), over={T: (0, 5), k: range(50, 501, 50)})
    assert sm.check_formula(model, 1 / T + T * k / 50).verdict == "proved"


def test_false_alarms_do_not_hide_a_slip():
    model = Model(minimize=(A + h * FRESH.integral(level)) / T, over={T: (td, None)})
    right = D * td + D / theta * (sp.exp(theta * (T - td)) - 1)
    found = sm.check_formula(model, right + D * td / 100, FRESH.at(0))
    at, (printed, derived) = found.counterexample, (sp.Float(v, 50) for v in found.precise)
    assert float(printed - derived) == pytest.approx(at["D"] * at["td"] / 100)


def test_a_wrong_proof_is_caught_by_the_numbers(monkeypatch):
    monkeypatch.setattr(identities, "are_equal", lambda *_: True)
    for wrong in (1 / T + 2 * T, 1 / T + T + either(sp.Eq(T, sp.Rational(7, 3)), 1, 0)):
        found = sm.check_formula(PLAIN, wrong)
        assert found.verdict == "undecided" and "disagree" in found.summary


def test_the_variable_of_an_integral_is_not_drawn():
    # The mean of (x T)**2/2 over x from 0 to 1 is T**2/6, which is not concave.
    x = sp.Symbol("x", positive=True)
    stock = Phase(0, x * T, rate=-1, end_level=0)
    model = Model(minimize=sp.Integral(stock.integral(level), (x, 0, 1)), over={T: (0, 4)})
    found = sm.check_convexity(model, shape="concave")
    assert found.counterexample.keys() == {"T"}
    assert float(found.precise[0]) == pytest.approx(-1 / 3)


@pytest.mark.long
def test_a_long_sum_gets_a_verdict():
    def series(shift):
        powers = ((n, sp.Rational(4, 5) * n + shift) for n in range(15))
        return sum((-0.1) ** n * T**q / sp.gamma(q + 1) for n, q in powers)

    size = 100 * series(0.8) / series(0)
    cost = (200 + 2 * (size * series(1) - 100 * series(1.8)) + 5 * size) / T
    # Central differences of the cost are positive on a grid, so nothing may refute it.
    value = sp.lambdify(T, cost)
    assert all(value(n / 4 - 0.1) + value(n / 4 + 0.1) > 2 * value(n / 4) for n in range(1, 32))
    found = sm.check_convexity(Model(minimize=cost, over={T: (0, 8)}))
    assert found.verdict in ("proved", "supported")


@pytest.mark.parametrize(
    "seeds", [range(42, 72), pytest.param(range(400), marks=pytest.mark.long)], ids=["few", "many"]
)
def test_no_verdict_contradicts_brute_force(seeds):
    found = {seed: trial(seed) for seed in seeds}
    assert [seed for seed, (_, _, wrong, _) in found.items() if wrong] == []
    verdicts = [verdict for _, verdict, *_ in found.values()]
    assert min(verdicts.count("proved"), verdicts.count("refuted")) > len(seeds) / 5


def test_a_claim_that_fails_only_far_from_the_typical_numbers():
    # At t1 = 0 the Hessian's determinant is 4*A*h/T**4 - 1, which needs A*h >= 156.25 at T = 5.
    model = Model(minimize=(A + h * t1**2) / T + t1 * T, over={T: (0, 5), t1: (0, 5)})
    found = sm.check_convexity(model, near={A: 200, h: 20})
    assert found.counterexample["A"] * found.counterexample["h"] < 156.25


def test_a_branch_that_holds_in_a_sliver():
    found = sm.check_formula(PLAIN, T + either(T > 9.9999, 1, 0), T)
    assert found.verdict == "refuted" and found.counterexample["T"] > 9.9999


def test_a_slight_kink_inside_an_integral():
    # The slope falls by 0.002 at T = 2, where the curvature on both sides is 50.
    charged = sp.Integral(either(t < 2, 2, 1.998), (t, 0, T))
    found = sm.check_convexity(Model(minimize=200 / T + charged, over={T: (0, 5)}))
    assert found.counterexample["T"] == pytest.approx(2)
