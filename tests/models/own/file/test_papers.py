"""Features of model files in the combinations that papers have."""

import math

import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import symodels as sm

NEWSVENDOR = """\
model = "own"
maximize = "mean(p*min(Q, X)) - 8*Q"
[parameters]
X = { normal = ["200 - 5*p", "s"] }
s = 12
[decisions]
p = [8, 35]
Q = [0, 300]
"""
UNIFORM = ('normal = ["200 - 5*p", "s"]', 'uniform = ["200 - 5*p - s", "200 - 5*p + s"]')

SETUP = """\
model = "own"
minimize = "1000*(35 + S)/Q + 3*Q + 200*log(400/S)"
[decisions]
Q = [0, inf]
S = [0, 400]
"""

WAREHOUSES = """\
model = "own"
minimize = "(500 + 3*integral(rented(t), 0, x) + held + 10*(rented(0) + 100 - 300*T))/T"
subject_to = ["waiting(x) = serving(x)"]
[decisions]
x = [0, inf]
T = [0, inf]
[define]
held = "integral(waiting(t), 0, x) + integral(serving(t), x, T)"
[phases]
rented = { start = 0, end = "x", rate = "-300 - 0.03*level", end_level = 0 }
waiting = { start = 0, end = "x", rate = "-0.08*level", start_level = 100 }
serving = { start = "x", end = "T", rate = "-300 - 0.08*level", end_level = 0 }
"""


@pytest.mark.parametrize("swaps", [(), (UNIFORM,)])
def test_the_spread_is_checked_where_the_mean_moves_with_a_decision(loaded, swaps):
    problem = loaded("", *swaps, text=NEWSVENDOR)
    with pytest.raises(sm.InputError, match=r"X: .*(cannot be negative|must ascend)"):
        problem.replace(s=-3).solve()
    assert problem.replace(s=0).solve().value == pytest.approx((24 - 8) * (200 - 5 * 24))


def test_a_spread_that_is_negative_at_the_optimum_is_not_trusted(loaded):
    with pytest.warns(sm.AccuracyWarning, match="no such distribution"):
        found = loaded("", ('"s"]', '"s - p"]'), text=NEWSVENDOR).solve()
    assert found.status == "inaccurate"


def test_a_model_without_phases_plots_its_cost(loaded):
    assert loaded(text=SETUP).solve().plot().get_xlabel() == "Q"


def test_the_tail_of_a_sum_of_positive_terms_is_closed(loaded):
    found = loaded(text=SETUP).solve(certify=120)
    best = minimize_scalar(
        lambda S: 2 * math.sqrt(3000 * (35 + S)) + 200 * math.log(400 / S), bounds=(1, 400)
    )
    assert found.certificate.proved
    assert best.fun * (1 - 1e-6) < found.certificate.bound < best.fun


def test_two_unbounded_times_that_an_equation_ties_are_certified(loaded):
    def cost(x):
        T = x + math.log1p(8 * math.exp(-0.08 * x) / 300) / 0.08
        rented = quad(lambda t: 1e4 * math.expm1(0.03 * (x - t)), 0, x)[0]
        decayed = 1e4 * math.expm1(0.03 * x) + 100 - 300 * T
        return (500 + 3 * rented + (100 - 300 * (T - x)) / 0.08 + 10 * decayed) / T

    found, best = loaded(text=WAREHOUSES).solve(certify=120), minimize_scalar(cost, bounds=(0, 5))
    assert found.certificate.proved
    assert best.fun * (1 - 1e-6) < found.certificate.bound < best.fun


def test_a_constraint_keeps_its_name_when_the_series_is_cut(loaded):
    assert "waiting(x) = serving(x)" in str(loaded(text=WAREHOUSES).solve(truncate=1))


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ('holds = "h > 0"\nwithin = { h = [-1, 1] }', "refuted"),
        ('holds = "h > 0"\nwithin = { h = [0, 1] }', "refuted"),
        ('holds = "h < 0"\nwithin = { h = [-inf, -1] }', "proved"),
        ('equal = ["abs(theta)", "theta"]\nwithin = { theta = [-1, 1] }', "refuted"),
        ('holds = "T >= 0"\nwithin = { T = [-1, 2] }', "proved"),
        ('holds = "T <= 1"\nwithin = { T = [-1, 2] }', "refuted"),
    ],
)
def test_a_claims_range_may_pass_0(loaded, claim, verdict):
    assert loaded(f"[claims.a]\n{claim}\n").verify()["a"].verdict == verdict


BUDGET = """\
model = "own"
minimize = "100000/Q + Q"
subject_to = ["SPENT <= 1000"]
[parameters]
c = PRICE
[decisions]
Q = [1, 900]
[outputs]
spent = "SPENT"
"""


@pytest.mark.parametrize(
    ("price", "spent"), [("{ fuzzy = [4, 5, 6] }", "c*Q"), ("{ uniform = [4, 6] }", "mean(c*Q)")]
)
def test_a_cheaper_plan_that_breaks_an_uncertain_constraint_differs(loaded, price, spent):
    claims = '[claims.a]\nprinted = { Q = "250.0", spent = "1250.0", value = "650.0" }\n'
    claims += '[claims.b]\nprinted = { Q = "200.0", spent = "1000.0", value = "700.0" }\n'
    audit = loaded(claims, text=BUDGET.replace("PRICE", price).replace("SPENT", spent)).verify()
    assert (audit["a"].verdict, audit["a"].feasible) == ("differs", False)
    assert "by 250" in audit["a"].summary
    assert audit["a"].explanations[0] == {"cause": "infeasible"}
    assert audit["b"].verdict == "reproduced"


GAME = """\
model = "own"
maximize = "w*(10 - p)"
subject_to = ["p <= 7"]
[decisions]
w = [0, 9]
[follower]
maximize = "(p - w)*(10 - p)"
decisions = { p = ["w", 10] }
"""


@pytest.mark.parametrize(("w", "feasible"), [("5.00", False), ("12.0", False), ("4.00", True)])
def test_a_leaders_plan_is_held_to_its_constraints_under_the_reply(loaded, w, feasible):
    found = loaded(f'[claims.a]\nprinted = {{ w = "{w}" }}\n', text=GAME).verify()["a"]
    assert (found.verdict, found.feasible) == ("reproduced" if feasible else "differs", feasible)


def test_a_claim_is_searched_under_a_constraint_at_all_times(loaded):
    capped = ("[parameters]", 'subject_to = ["stock(t) <= 500 + 100*t^2"]\n[parameters]')
    audit = loaded('[claims.a]\nequal = ["Q", "D*T"]\n', capped).verify()
    assert audit["a"].verdict == "refuted"


def test_a_random_parameter_of_either_sign_is_tried_with_both(loaded):
    text = BUDGET.replace("PRICE", "{ uniform = [-1, 2] }").replace("SPENT <= 1000", "Q <= 800")
    audit = loaded('[claims.a]\nequal = ["abs(c)", "c"]\n', ("SPENT", "Q"), text=text).verify()
    assert audit["a"].verdict == "refuted"


@pytest.mark.parametrize("figures", ['w = "4.00", p = "6.50"', 'p = "6.50"'])
def test_a_plan_with_a_wrong_reply_is_not_called_the_optimum(loaded, figures):
    found = loaded(f"[claims.a]\nprinted = {{ {figures} }}\n", text=GAME).verify()["a"]
    assert (found.verdict, found.optimal) == ("differs", False)
    assert "It is the optimum" not in found.summary
