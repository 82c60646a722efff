"""What papers state, proved: closed forms, inequalities, shapes, and printed solutions."""

import math

import pytest
import sympy as sp
from sympy import exp, log, sqrt

import symodels as sm
from symodels import Model, Phase, level, t

T, t1, td, A, h, D, theta, delta, m = sp.symbols("T t1 td A h D theta delta m", positive=True)
M, c, p, Ic, Ie, Q = sp.symbols("M c p I_c I_e Q", positive=True)


def cycle(rate, longest=None):
    stock = Phase(0, T, rate=rate, end_level=0)
    return stock, Model(minimize=(A + h * stock.integral(level)) / T, over={T: (0, longest)})


STOCK, EOQ = cycle(-D)
LATE = A / T + D * T * h / 2 + c * D * (Ic * (T - M) ** 2 - Ie * M**2) / (2 * T)
EARLY = A / T + D * T * h / 2 - c * Ie * D * (M - T / 2)
GOYAL = Model(minimize=sp.Piecewise((LATE, T >= M), (EARLY, True)), over={T: (0, 10)})
PRICED = Model(
    maximize=(p - 4) * (100 - 2 * p) - 100 / T - (100 - 2 * p) * T, over={p: (4, 50), T: (0, 50)}
)


def test_the_classical_cycle_and_its_cost():
    best, least = sqrt(2 * A / (h * D)), sqrt(2 * A * h * D)
    assert sm.check_formula(EOQ, sp.Eq(T, best), wrt=T).verdict == "proved"
    assert sm.check_formula(EOQ, best, T, stationary=True).verdict == "proved"
    assert sm.check_formula(EOQ, least, stationary=True).verdict == "proved"
    assert sm.check_formula(EOQ, -least, stationary=True).verdict == "refuted"
    assert sm.check_inequality(EOQ, EOQ.declaration.objective >= least).verdict == "proved"
    strict = EOQ.declaration.objective > least
    at = sm.check_inequality(EOQ, strict, near={A: 100, h: 2, D: 1000}).counterexample
    assert at["T"] == pytest.approx(math.sqrt(2 * at["A"] / (at["h"] * at["D"])), rel=1e-13)


def test_a_bound_that_fails_only_near_the_optimum_is_refuted():
    bold = (1 + sp.Rational(1, 10**8)) * sqrt(2 * A * h * D)
    at = sm.check_inequality(EOQ, EOQ.declaration.objective >= bold).counterexample
    assert at["T"] == pytest.approx(math.sqrt(2 * at["A"] / (at["h"] * at["D"])), rel=2e-4)


def test_a_condition_with_a_root_of_its_own_is_refuted():
    model = Model(minimize=4 / T + T, over={T: (0, 10)})
    found = sm.check_formula(model, sp.Eq((T - 2) * (T - 5), 0), wrt=T)
    assert found.counterexample == pytest.approx({"T": 5})


def test_levels_and_integrals_that_papers_close():
    stock, model = cycle(-D - level / (1 + m - t), m)
    held = D * ((1 + m) ** 2 / 2 * log((1 + m) / (1 + m - T)) + T**2 / 4 - (1 + m) * T / 2)
    claims = [
        (model, D * (1 + m - t) * log((1 + m - t) / (1 + m - T)), stock.at(t)),
        (model, held, stock.integral(level)),
    ]
    short = Phase(t1, T, rate=-D / (1 + delta * (T - t)), start_level=0)
    model = Model(minimize=(A - short.integral(level)) / T, over={t1: (0, 9), T: (0, 9)})
    owed = D / delta**2 * (delta * (T - t1) - log(1 + delta * (T - t1)))
    claims.append((model, owed, -short.integral(level)))
    stock, model = cycle(-D - sp.Piecewise((0, t < td), (theta, True)) * level)
    late = D * td + D / theta * (exp(theta * (T - td)) - 1)
    claims.append((model, sp.Piecewise((D * T, td >= T), (late, True)), stock.at(0)))
    for model, printed, derived in claims:
        assert sm.check_formula(model, printed, derived).verdict == "proved"
        assert sm.check_formula(model, printed * 1001 / 1000, derived).verdict == "refuted"


@pytest.mark.parametrize(
    ("assume", "verdict"),
    [
        ([T <= M], "proved"),
        ([T >= M, 2 * A + c * D * M**2 * (Ic - Ie) > 0], "proved"),
        ([Ic >= Ie], "proved"),
        # The second derivative beyond M is (2 A + c D M**2 (Ic - Ie))/T**3.
        ([T >= M], "refuted"),
    ],
)
def test_trade_credit(assume, verdict):
    assert sm.check_convexity(GOYAL, assume=assume).verdict == verdict


def test_pseudoconvexity_is_proved_as_a_ratio():
    # A convex total over T, but the ratio sqrt(T) + 1/T bends down beyond T = 4.
    model = Model(minimize=(1 + T ** sp.Rational(3, 2)) / T, over={T: (0, 10)})
    found = sm.check_convexity(model)
    assert found.counterexample["T"] > 4 and "pseudoconvex" in found.instead[0]
    assert "convex numerator" in sm.check_convexity(model, shape="pseudoconvex").summary
    twin = Model(maximize=5 - model.declaration.objective, over={T: (0, 10)})
    assert sm.check_convexity(twin, shape="pseudoconcave").verdict == "proved"
    assert sm.check_convexity(twin, shape="pseudoconvex").verdict == "refuted"
    for cost in ((T - 2) ** 3, (T - 1) ** 2 * (T - 3) ** 2):
        model = Model(minimize=cost, over={T: (0, 4)})
        assert sm.check_convexity(model, shape="pseudoconvex").verdict == "refuted"


def test_a_refuted_concavity_says_what_holds():
    # The Hessian is [[-4, 2], [2, -200/T**3]], so it is concave just where T**3 <= 200.
    found = sm.check_convexity(PRICED)
    assert found.counterexample["T"] ** 3 > 200
    assert "in p and in T" in found.instead[0] and "around the optimum" in found.instead[-1]
    assert sm.check_convexity(PRICED, wrt="p").verdict == "proved"
    assert sm.check_convexity(PRICED, {T: (1, 5.8)}).verdict == "proved"
    assert sm.check_convexity(PRICED, {T: (1, 5.85)}).verdict == "refuted"


def test_intervals_prove_on_a_box_and_find_a_needle():
    # The second derivative is 2/T**3 + 2 - h*sin(T), and h*sin(T) < 2.
    model = Model(minimize=1 / T + T**2 + h * sp.sin(T), over={T: (0.5, 6)})
    found = sm.check_convexity(model, {h: (1, 1.9)})
    assert found.verdict == "proved" and "T in [0.5, 6], h in [1, 1.9]" in found.evidence
    assert sm.check_convexity(model, {h: (1, 3)}).verdict == "refuted"
    assert sm.check_inequality(model, T + sp.cos(3 * T) > -0.1).box == {"T": [0.5, 6]}
    needle = 1 - 2 * exp(-((10**5 * (T - sp.pi)) ** 2))
    found = sm.check_inequality(model, needle >= 0)
    assert found.counterexample["T"] == pytest.approx(math.pi, abs=1e-5)


def test_parameters_keep_the_sign_of_their_typical_numbers():
    a = sp.Symbol("a", real=True)
    model = Model(minimize=1 / T + a * T**2, over={T: (0, 10)})
    assert sm.check_convexity(model, near={a: 70}).verdict == "proved"
    assert sm.check_convexity(model, near={a: -70}).counterexample["a"] < 0


#: The optimum is T = 2 and t1 = 1, with Q = 200 and the cost 200.
BACKORDERS = Model(
    minimize=(200 + 100 * t1**2 + 100 * (T - t1) ** 2) / T,
    over={t1: (0, 10), T: (0, 10)},
    subject_to=[t1 <= T],
    outputs={"Q": 100 * T},
)


@pytest.mark.parametrize(
    ("printed", "verdict", "optimal", "loss"),
    [
        ({"T": "2.00", "Q": "200.0", "value": "200.0"}, "reproduced", True, 0),
        ({"Q": "200"}, "reproduced", True, 0),
        ({"value": "200.0"}, "reproduced", True, 0),
        ({"T": "2.00", "t1": "1.00", "Q": "210"}, "differs", True, 0),
        # With the best t1 = T/2 the cost is 200/T + 50 T.
        ({"T": "4.0"}, "differs", False, 50),
        ({"Q": "400"}, "differs", False, 50),
        ({"T": "2.004"}, "differs", False, 200 / 2.004 + 100.2 - 200),
    ],
)
def test_any_of_the_figures_may_be_printed(printed, verdict, optimal, loss):
    found = sm.check_solution(BACKORDERS, printed)
    assert (found.verdict, found.optimal) == (verdict, optimal)
    assert (found.loss, found.relative_loss) == pytest.approx((loss, loss / 200), abs=1e-6)
    assert ("only its digits" in found.summary) == (0 < loss < 0.01)


def test_a_plan_on_the_wrong_side_of_a_break_differs():
    cost = 1000 * sp.Piecewise((10, Q < 150), (8, True)) + 25000 / Q + 2 * Q
    model = Model(minimize=cost, over={Q: (1, 1000)})
    for value in ("10466.58", None):
        found = sm.check_solution(model, {Q: 149.9}, value=value)
        assert (found.verdict, found.optimal) == ("differs", False)
        assert found.loss == pytest.approx(2000 + 25000 / 149.9 - 25000 / 150 - 0.2)
    assert sm.check_solution(model, {Q: "150.1"}).verdict == "reproduced"


def test_a_printed_value_beyond_the_bound_is_out_of_reach():
    found = sm.check_solution(BACKORDERS, {"T": "2.00"}, value="199.0", certify=True)
    assert "proved global" in found.summary and "none reaches the printed 199.0" in found.summary


def test_a_followers_figures_may_be_printed():
    # The follower sets p = (10 + c)/2, so the leader's c (10 - c)/2 is greatest at c = 5.
    follower = Model(maximize=(p - c) * (10 - p), over={p: (0, 10)})
    game = Model(maximize=c * (10 - p), over={c: (0, 10)}, follower=follower)
    printed = {"c": "5.00", "p": "7.50", "value": "12.50", "follower_value": "6.25"}
    assert sm.check_solution(game, printed).verdict == "reproduced"
    assert sm.check_solution(game, printed | {"p": "7.00"}).verdict == "differs"
    assert sm.check_convexity(game).verdict == "undecided"
