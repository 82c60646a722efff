"""The provers, and the checks of users' own models."""

import json
import math
import pickle
import random

import pytest
import sympy as sp

import symodels as sm
from symodels import Phase, level, t
from symodels.proofs.algebra import vanishes
from symodels.proofs.signs import Signs
from symodels.symbolic.lowering import lower

T, t1, A, h, D, theta, p, x, y = sp.symbols("T t1 A h D theta p x y", positive=True)
f = sp.Function("f")
stock = Phase(0, T, rate=-D - theta * level, end_level=0)
DECAYING = sm.Model(minimize=(A + h * stock.integral(level)) / T, over={T: (0, 10)})
CLOSED = (A + h * D * (sp.exp(theta * T) - 1 - theta * T) / theta**2) / T
held, owed = Phase(0, t1, rate=-100, end_level=0), Phase(t1, T, rate=-100, start_level=0)
#: The classical optimum is T = sqrt(2*A*(h + s)/(D*h*s)) = 2 and t1 = 1, at the cost 200.
BACKORDERS = sm.Model(
    minimize=(200 + 2 * held.integral(level) - 2 * owed.integral(level)) / T,
    over={t1: (0, 10), T: (0, 10)},
)


def simple(objective, **more):
    return sm.Model(
        minimize=objective, over=dict.fromkeys(sp.ordered(objective.free_symbols), (0, 4)), **more
    )


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (
            sp.Integral(f(x), (x, 0, T)),
            sp.Integral(f(y), (y, 0, t1)) - sp.Integral(f(x), (x, T, t1)),
        ),
        (sp.Integral(f(y), (y, x, T), (x, 0, T)), sp.Integral(x * f(x), (x, 0, T))),
        (sp.Integral(x / (1 + x), (x, 0, T)), T - sp.log(1 + T)),
        (sp.Integral(sp.log(1 + x / 2), (x, 0, T)), (2 + T) * sp.log(1 + T / 2) - T),
        (sp.Integral(p * x ** (p - 1) * sp.exp(x**p), (x, 0, T)), sp.exp(T**p) - 1),
        (1 / (x - y) - 1 / (x + y), 2 * y / (x**2 - y**2)),
        ((1 + x) ** sp.Rational(3, 2), sp.sqrt(1 + x) + x * sp.sqrt(1 + x)),
    ],
)
def test_the_normal_form_finds_identities_and_no_others(left, right):
    assert vanishes(left - right)
    assert not vanishes(left - right.subs({T: 2 * T, x: 2 * x}))


def test_a_proved_sign_holds_at_every_point_tried():
    rng, proved = random.Random(0), 0
    atoms = [1, x, y, x * y, x**2, sp.exp(x), sp.exp(-x), sp.exp(y - x), sp.log(1 + x), 1 / (1 + y)]
    signs = Signs([x <= y, y < 3], {})
    points = [sorted(rng.uniform(0, 3) ** rng.choice([1, 3]) % 3 for _ in "xy") for _ in range(200)]
    for _ in range(60):
        expr = sum(rng.choice([-2, -1, 1, 1, 2]) * atom for atom in rng.sample(atoms, 3))
        if sign := signs.of(lower(expr)):
            proved += 1
            function = sp.lambdify((x, y), expr, "math")
            assert min(sign * function(*point) for point in points) >= -1e-12, expr
    assert proved > 15


def test_formulas_are_proved_for_any_parameters():
    assert sm.check_formula(DECAYING, CLOSED).verdict == "proved"
    assert sm.check_formula(DECAYING, CLOSED.diff(T, 2), wrt=["T", T]).verdict == "proved"
    printed = D * (sp.exp(theta * (T - t)) - 1) / theta
    assert sm.check_formula(DECAYING, printed, stock.at(t)).verdict == "proved"
    bend = h * D * sp.exp(theta * T) / T
    assert sm.check_formula(DECAYING, bend, wrt=[T, T]).verdict == "refuted"
    assert sm.check_formula(DECAYING, bend, wrt=[T, T], stationary=True).verdict == "proved"


@pytest.mark.parametrize("rate", [0.1, 1e-13])
def test_a_truncated_series_is_refuted_however_close(rate):
    series = A / T + h * D * T / 2
    found = sm.check_formula(DECAYING, series, values={theta: rate})
    at = {s: sp.Rational(repr(found.counterexample[s.name])) for s in (A, h, D, T, theta)}
    for expr, digits in zip((series, CLOSED), found.precise, strict=True):
        assert abs(expr.subs(at).evalf(60) / sp.Float(digits, 60) - 1) < 1e-48
    assert sm.check_formula(DECAYING, series, values={theta: 0}).verdict == "proved"


def test_rounding_in_floats_refutes_nothing():
    rounded = CLOSED.subs(theta, 0.0123456789).expand()
    found = sm.check_formula(DECAYING, rounded, values={theta: 0.0123456789, T: (5, 10)})
    assert found.verdict in ("proved", "supported")


def test_an_identity_beyond_the_prover_is_only_supported():
    found = sm.check_formula(DECAYING, CLOSED * (sp.sin(T) ** 2 + sp.cos(T) ** 2))
    assert (found.verdict, found.points) == ("supported", 2000)
    assert "T in [0, 10]" in found.summary


def test_first_order_conditions():
    assert sm.check_formula(BACKORDERS, sp.Eq(2 * t1, T), wrt=t1).verdict == "proved"
    assert sm.check_formula(BACKORDERS, sp.Eq(3 * t1, T), wrt=t1).verdict == "refuted"
    assert (
        sm.check_formula(BACKORDERS, sp.Eq((2 * t1 - T) * (T - 1), 0), wrt=t1).verdict != "proved"
    )


def test_a_formula_that_differs_at_one_whole_number_is_refuted():
    n = sp.Symbol("n", integer=True, positive=True)
    model = sm.Model(minimize=9 / n + n, over={n: range(1, 9)})
    slip = sp.Piecewise((1, sp.Eq(n, 2)), (0, True))
    assert sm.check_formula(model, 9 / n + n + slip).counterexample == {"n": 2}


def test_arbitrary_demand():
    any_demand = Phase(0, T, rate=-f(t), end_level=0)
    model = sm.Model(minimize=(A + h * any_demand.integral(level)) / T, over={T: (0, 10)})
    assert (
        sm.check_formula(model, (A + h * sp.Integral(t * f(t), (t, 0, T))) / T).verdict == "proved"
    )
    assert sm.check_convexity(model, stationary=True).verdict == "refuted"
    rising = [f(T).diff(T) >= 0]
    assert sm.check_convexity(model, stationary=True, assume=rising).verdict == "proved"


@pytest.mark.parametrize(
    ("model", "options", "verdict"),
    [
        (DECAYING, {}, "proved"),
        (BACKORDERS, {}, "proved"),
        (simple((T - 2) ** 3), {}, "refuted"),
        (simple((T - 2) ** 3), {"values": {T: (2, 4)}}, "proved"),
        (simple(T**3 - 3 * T**2), {"stationary": True}, "proved"),
        (simple(T * t1), {"values": {t1: 1}}, "proved"),
        (simple(sp.Min(T**2, (T - 3) ** 2)), {}, "refuted"),
        (simple(sp.Max(T**2, (T - 3) ** 2)), {}, "proved"),
        (simple(1 / (T - 1) ** 2), {}, "refuted"),
        (simple(T * t1, subject_to=[sp.Eq(T + t1, 3)]), {}, "refuted"),
        (simple(T * t1, subject_to=[sp.Eq(T, t1)]), {}, "supported"),
        (simple(T + t1, subject_to=[sp.Eq(T * t1, 1)]), {}, "undecided"),
        (simple(T + t1, subject_to=[sp.Eq(T * t1, 1)]), {"stationary": True}, "supported"),
        (
            simple(1e4 * (T + t1), subject_to=[sp.Eq(T * t1, 1)]),
            {"stationary": True},
            "supported",
        ),
        (sm.Model(maximize=p * (10 - p), over={p: (0, None)}), {}, "proved"),
        (sm.Model(maximize=p * (p - 10), over={p: (0, None)}), {}, "refuted"),
    ],
)
def test_convexity(model, options, verdict):
    assert sm.check_convexity(model, **options).verdict == verdict


def test_printed_solutions():
    found = sm.check_solution(BACKORDERS, {t1: 1, "T": "2.0000"}, value=200)
    assert (found.verdict, found.feasible, found.optimal) == ("reproduced", True, True)
    found = sm.check_solution(BACKORDERS, {t1: 1, T: 2}, value="199.50")
    assert (found.verdict, found.optimal) == ("differs", True)
    found = sm.check_solution(BACKORDERS, {t1: 1, T: 3})
    assert (found.verdict, found.feasible, found.optimal) == ("differs", True, False)
    assert (found.value, found.loss) == pytest.approx((700 / 3, 100 / 3))
    found = sm.check_solution(BACKORDERS, {t1: 2, T: 1})
    assert not found.feasible and "t1 <= T" in found.summary
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["best_value"] == pytest.approx(
        200
    )


def test_rounding_may_miss_a_constraint_and_ties_are_optimal():
    model = simple(T + t1, subject_to=[sp.Eq(T * t1, 2)])
    assert sm.check_solution(model, dict.fromkeys((T, t1), round(math.sqrt(2), 3))).optimal
    assert not sm.check_solution(model, dict.fromkeys((T, t1), 1.41)).feasible
    twins = simple(1 + (T - 1) ** 2 * (T - 3) ** 2)
    assert all(sm.check_solution(twins, {T: end}).optimal for end in (1, 3))
    n = sp.Symbol("n", integer=True, positive=True)
    whole = sm.Model(minimize=9 / n + n, over={n: range(1, 9)})
    assert [sm.check_solution(whole, {n: k}).optimal for k in ("3", "4", 2.5)] == [
        True,
        False,
        False,
    ]


def test_a_verdict_pickles_and_is_typeset():
    found = sm.check_convexity(DECAYING)
    assert pickle.loads(pickle.dumps(found)).evidence == found.evidence
    assert r"\partial^2" in found._repr_markdown_()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sm.check_formula(DECAYING, "A/T"), "SymPy expression"),
        (lambda: sm.check_formula(DECAYING, A / sp.Symbol("T")), "two different symbols"),
        (lambda: sm.check_formula(DECAYING, sp.Eq(T, A)), "give wrt"),
        (lambda: sm.check_convexity(DECAYING, {"thetta": 1}), "Did you mean 'theta'"),
        (lambda: sm.check_convexity(DECAYING, {T: (2, 1)}), "empty"),
        (lambda: sm.check_convexity(DECAYING, {T: 1}), "no continuous decision"),
        (lambda: sm.check_convexity(sm.load("rolling-example1")), "symodels.Model"),
        (lambda: sm.check_solution(BACKORDERS, {A: 2}), "no decision or output"),
        (lambda: sm.check_solution(BACKORDERS, {T: "two", t1: 1}), "must be a number"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(sm.InputError, match=cause):
        call()
