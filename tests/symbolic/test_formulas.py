"""The formula language, and the checks on keys."""

import math
import pickle

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import symodels as sm
from symodels.symbolic.formula import evaluate, read_formula

BASE = {"demand": 100, "order_cost": 50, "holding_cost": 1, "cycles": 1}


def rolling(**keys):
    return sm.RollingEOQ(**{**BASE, **keys})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2 - 1 - 1", -1),
        ("max(1, 5, 3) + min(2, abs(-1))", 6),
        ("1.5e2 + .5 + 2.", 152.5),
        ("cos(pi) + sqrt(4)*log(exp(2))", 3),
        ("7 \u2212 2 \u00d7 3\u00b2", -11),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(read_formula(text).tree, {}) == pytest.approx(value)


@pytest.mark.parametrize("name", [*"SIENQe", "beta", "gamma", "lambda", "θ", "\u00b5", "price"])
def test_trap_every_other_name_is_a_parameter(name):
    problem = rolling(demand=f"{name}*25 + 0*t", parameters={name: 4})
    assert problem.solve().rows[0]["quantity"] == pytest.approx(100)
    assert problem.replace(**{name: 16}).solve().rows[0]["quantity"] == pytest.approx(200)


def test_trap_a_formula_is_never_run(tmp_path):
    witness = tmp_path / "ran"
    for text in (f"__import__('os').mkdir('{witness}')", "t.__class__", "[t for t in (1,)]"):
        with pytest.raises(sm.InputError):
            rolling(demand=text)
    assert not witness.exists()


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.sampled_from([*"+-*/^(),.t 019", "exp(", "ramp(", "max(", "e", "\u00b2"]), max_size=14
    )
)
def test_any_text_is_read_or_refused(tokens):
    try:
        formula = read_formula("".join(tokens), ("t",))
    except sm.InputError as error:
        assert "formula" in str(error) or "exponent" in str(error) or "breakpoints" in str(error)
    else:
        assert formula.shape


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"demand": "100 + 5t"}, r"demand: .*5\*t"),
        ({"demand": "100 + (t"}, r"'\)' is missing"),
        ({"demand": "ln(t)"}, "Write log"),
        ({"demand": "1,5*t"}, "decimals with a point"),
        ({"demand": "ramp(1, 2, 3)"}, r"ramp\(rise, mu, gamma, fall\)"),
        ({"demand": "ramp(t, 4, 2, 1)"}, "mu = 4 and gamma = 2"),
        ({"demand": "ramp(t, t, 2, 1)"}, "must be constants"),
        ({"demand": "piecewise(1, 3, 2, 1, 5)"}, "ascending"),
        ({"demand": "9^9^9^9"}, "limit of 1000"),
        ({"demand": "((2*t)^100)^100"}, "limit of 1000"),
        ({"demand": "t/0"}, "undefined"),
        ({"demand": "(" * 31 + "t" + ")" * 31}, "limit of 30"),
        ({"demand": "t+" * 5000 + "t"}, "limit is 10,000"),
        ({"demand": [1]}, "a number or a formula"),
        ({"demand": sp.Function("f")(sm.t)}, "cannot be part"),
        ({"demand": -5}, "negative"),
        ({"cycles": 10**9}, "limit of 10,000"),
        ({"cycles": "10^9"}, "limit of 10,000"),
        ({"cycles": 2.5}, "whole number"),
        ({"cycles": None}, "cycles .* until"),
        ({"until": -1}, "after start"),
        ({"holding_cost": -1}, "holding_cost: .*negative"),
        ({"holding_cost": math.nan}, "not a finite number"),
        ({"holding_cost": True}, "a number or a formula"),
        ({"holding_cost": "2*t"}, "takes a constant"),
        ({"holding_cost": None}, "needs a value for holding_cost"),
        ({"order_cost": 0}, "more than 0"),
        ({"holdng_cost": 1}, "Did you mean 'holding_cost'"),
        ({"policy": "alined"}, "Did you mean 'aligned'"),
        ({"parameters": {"t": 1}}, "cannot be a parameter"),
        ({"parameters": {"a": math.inf}}, "parameters.a"),
        ({"parameters": {"shortage_cost": 5}}, "Move it above"),
    ],
)
def test_bad_input_names_its_cause(keys, cause):
    with pytest.raises(sm.InputError, match=cause):
        rolling(**keys)


def test_a_name_without_a_value_stays_a_symbol_until_solve():
    problem = rolling(demand="ramp(A*t, 1, 2, 5)", holding_cost="c/10")
    assert {"A", "c"} <= {str(symbol) for symbol in problem.derive().cost.free_symbols}
    with pytest.raises(sm.InputError, match="demand: the parameter 'A' has no value"):
        problem.solve()
    assert problem.replace(A=500, c=10).solve().checks.passed


def test_a_sympy_expression_is_a_formula():
    t, k = sp.symbols("t k")
    demand = sp.Piecewise((100 + k * t / 3, t < 0.5), (sp.Max(1, 90 * sp.exp(-t / 7)), True))
    text = "piecewise(100 + k*t/3, 0.5, max(1, 90*exp(-t/7)))"
    costs = [rolling(demand=d, parameters={"k": 2}).solve().cost for d in (demand, text)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-13)


def test_a_problem_is_immutable():
    problem = rolling()
    with pytest.raises(AttributeError, match="replace"):
        problem.holding_cost = 3
    assert problem.replace(holding_cost=3).holding_cost == 3
    assert problem.holding_cost == 1


def test_trap_problems_and_results_pickle():
    result = sm.load("rolling-example1").solve()
    copy = pickle.loads(pickle.dumps(result))
    assert copy.problem == result.problem
    assert copy.to_dict() == copy.problem.solve().to_dict() == result.to_dict()
