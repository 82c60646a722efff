"""Fuzzy parameters, against the definition worked out on grids and by hand."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import simpson
from scipy.optimize import minimize_scalar

from symodels import Fuzzy, InputError, Model, Phase, level

T, Q = sp.symbols("T Q", nonnegative=True)
D, h, theta, x, y = sp.symbols("D h theta x y", real=True)
STOCK = Phase(0, T, -D - theta * level, end_level=0)
DECAYING = (200 + h * STOCK.integral(level) + 15 * (STOCK.at(0) - D * T)) / T
VAGUE = {D: Fuzzy(400, 500, 650), h: Fuzzy(1.5, 2, 3), theta: Fuzzy(0.05, 0.1, 0.25)}
METHODS = ("signed-distance", "graded-mean", "centroid")


def by_definition(expr, plan, values, method, cuts):
    f, levels = (
        sp.lambdify(list(values), expr.subs(plan).rewrite(sp.Piecewise)),
        np.linspace(0, 1, 201),
    )
    size = 4001 if len(values) == 1 else 101
    grids = (np.meshgrid(*(np.linspace(*v.cut(a), size) for v in values.values())) for a in levels)
    lower, upper = np.transpose([(found.min(), found.max()) for found in (f(*g) for g in grids)])
    if cuts == "linear":
        lower, upper = (np.linspace(ends[0], ends[-1], 201) for ends in (lower, upper))
    weight = {"signed-distance": levels**0, "graded-mean": levels, "centroid": upper - lower}[
        method
    ]
    return simpson(weight * (lower + upper) / 2) / simpson(weight)


CASES = {
    "monotone": (200 * D / Q + h**2 * Q / 2, {D: Fuzzy(400, 480, 520, 650), h: Fuzzy(1, 2, 4)}),
    "turn": (200 / Q + 50 * Q * (x + 4 / x + sp.exp(-x)), {x: Fuzzy(1, 1.5, 4)}),
    "kink": (3 * Q - 10 * sp.Min(Q, x) + 2 * sp.Max(x - Q, 0), {x: Fuzzy(50, 80, 150)}),
    "sign changes": ((x - Q) * (y - 4 * Q), {x: Fuzzy(8, 10, 30), y: Fuzzy(120, 200, 220)}),
    "turn that moves": ((x - Q) ** 2 + Q + 100 / Q, {x: Fuzzy(3, 5, 9)}),
    "two turns": (
        (x - Q) ** 2 + (y - 2) ** 2 + x * y / 2 + 100 / Q,
        {x: Fuzzy(3, 5, 9), y: Fuzzy(0, 1, 4)},
    ),
}
QUICK = [("monotone", m, c) for m, c in zip(METHODS, ("exact", "linear", "exact"), strict=True)]
QUICK += [(name, "signed-distance", "exact") for name in ("turn", "kink", "sign changes")]
LONG = [(name, "centroid", "exact") for name in list(CASES)[1:5]]
LONG += [("monotone", "graded-mean", "exact"), ("monotone", "signed-distance", "linear")]
LONG += [("two turns", "graded-mean", "exact"), ("kink", "centroid", "linear")]


@pytest.mark.parametrize(
    ("name", "method", "cuts"), QUICK + [pytest.param(*c, marks=pytest.mark.long) for c in LONG]
)
def test_the_optimum_is_that_of_the_definition(name, method, cuts):
    expr, values = CASES[name]
    result = Model(minimize=expr, over={Q: (0, 400)}, defuzzify=method, cuts=cuts).solve(values)
    plans = ({Q: k * result.decisions[Q]} for k in (1, 0.97, 1.03))
    here, *beside = (by_definition(expr, plan, values, method, cuts) for plan in plans)
    assert result.status == "optimal" and here < min(beside)
    assert result.value == pytest.approx(here, rel=1e-9 if name == "monotone" else 1e-4)


@pytest.mark.long
def test_a_jump_within_the_cuts():
    cost = 200 / T + 100 * T + sp.Piecewise((30 * x, x > T), (-40 * x, True))
    result = Model(minimize=cost, over={T: (0, 5)}, defuzzify="graded-mean").solve(
        {x: Fuzzy(1, 1.4, 2)}
    )
    a = sp.Symbol("a")
    low, high, past = 1 + 2 * a / 5, 2 - 3 * a / 5, (2 - T) * 5 / 3
    exact = sp.integrate(a * (30 * high - 40 * T), (a, 0, past))
    exact += sp.integrate(-40 * a * (low + high), (a, past, 1)) + 200 / T + 100 * T
    best = minimize_scalar(sp.lambdify(T, exact), bounds=(1.4, 2), options={"xatol": 1e-9})
    assert result.value == pytest.approx(best.fun, rel=1e-10)


def test_the_result_has_its_membership_function_and_the_linear_shortcut():
    model = Model(minimize=DECAYING, over={T: (0, 5)})
    result = pickle.loads(pickle.dumps(model.solve(VAGUE)))
    assert result.value == pytest.approx(936.6419477, rel=1e-9)
    assert result.linear_shortcut["value"] == pytest.approx(948.7135, abs=1e-4)
    ends = result.to_dict()["membership"]
    for i in (0, 10, -1):
        for side, name in enumerate(("lower", "upper")):
            crisp = {symbol: v.cut(ends["level"][i])[side] for symbol, v in VAGUE.items()}
            assert ends[name][i] == pytest.approx(model.evaluate(crisp | result.decisions))
    assert model.evaluate(VAGUE | result.decisions) == pytest.approx(result.value)
    assert result.evaluate(D) == pytest.approx(512.5)
    assert "948.7135" in repr(result)


@pytest.mark.parametrize("method", METHODS)
def test_no_width_gives_the_crisp_optimum(method):
    model = Model(minimize=200 * D / Q + h * Q / 2, over={Q: (0, 2000)}, defuzzify=method)
    for width in (0, 1e-4):
        result = model.solve({D: Fuzzy(500 - width, 500, 500 + width), h: Fuzzy(2, 2, 2, 2)})
        assert result.status == "optimal" and result.value == pytest.approx(400_000**0.5, rel=1e-12)


def test_constraints_and_outputs_are_defuzzified_and_studied():
    model = Model(
        minimize=200 * D / Q, over={Q: (0, 900)}, subject_to=[h * Q <= 400], outputs={"n": D / Q}
    )
    values = {D: Fuzzy(400, 500, 650), h: Fuzzy(1, 2, 4)}
    result = model.solve(values, certify=True)
    assert result.decisions[Q] == pytest.approx(400 / 2.25)
    assert result.outputs["n"] == pytest.approx(512.5 * 2.25 / 400)
    assert not result.certificate["proved"] and "fuzzy" in result.certificate["reason"]
    assert model.elasticities(values).loc["h", "Q"] == pytest.approx(-1)
    assert model.sensitivity(values, h, by=25)["Q_change"][0] == pytest.approx(-20)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: Fuzzy(1, 2), "three numbers"),
        (lambda: Fuzzy(1, 3, 2), "must ascend"),
        (lambda: Fuzzy(1, 2, float("inf")), "finite"),
        (lambda: Model(minimize=T, over={T: (0, 1)}, defuzzify="centriod"), "mean 'centroid'"),
        (
            lambda: Model(minimize=T * Q, over={T: (0, 1)}).solve({Q: Fuzzy(-1, 0, 1)}),
            "contradicts",
        ),
        (lambda: Model(minimize=T, over={T: (0, Q)}).solve({Q: Fuzzy(1, 2, 3)}), "constraint"),
    ],
)
def test_mistakes_are_named(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()
