"""The printed formulas, and their link to the numbers."""

import numpy as np
import pytest
import sympy as sp

import symodels as sm
from symodels.models.rolling import formulation
from symodels.symbolic.declaration import Declaration
from symodels.symbolic.printing import name_latex

from support import run

NAMES = "start stockout end order_cost holding_cost decay_cost shortage_cost decay"


def test_the_rolling_model_gives_eq_a1_and_eq_5():
    d = sm.RollingEOQ.derive_general()
    t0, s, end, _, H, P, G, theta = (d.symbols[name] for name in NAMES.split())
    f, x = sp.Function("f"), sp.Symbol("x", real=True)
    first = (P * theta + H) / theta * (sp.exp(theta * (s - t0)) - 1) - G * (end - s)
    a1 = f(s) / (end - t0) * first
    assert sp.simplify(d.gradient[0] - a1) == 0
    assert sp.count_ops(d.gradient[0]) <= sp.count_ops(a1)
    assert sp.simplify(d.conditions[0].lhs - first) == 0
    assert d.conditions[1].lhs == G * sp.Integral(f(x), (x, s, end)) - d.cost


@pytest.mark.parametrize("case", "12345678")
def test_every_case_is_fit_to_read(case):
    d = sm.RollingEOQ.derive_general(case)
    everything = sp.Tuple(d.odes, d.levels, d.cost, d.gradient, d.conditions, d.hessian)
    assert not everything.atoms(sp.Dummy)
    assert all(lo != hi for i in everything.atoms(sp.Integral) for _, lo, hi in i.limits)
    assert len(d.levels) == len(d.odes) == {"1": 2, "6": 4, "7": 4, "8": 4}.get(case, 3)
    assert sp.count_ops(d.gradient[0]) <= sp.count_ops(sm.RollingEOQ.derive_general().gradient[0])


@pytest.mark.parametrize("by_case", [False, True])
def test_the_printed_formulas_hold_at_the_solvers_optimum(by_case):
    problem = sm.load("rolling-example2")
    for row in problem.solve().rows[1:3]:
        d = problem.derive(row["case"] if by_case else None)
        point = {**d.values, **{d.symbols[n]: row[n] for n in ("start", "stockout", "end")}}

        def value(expr, point=point):
            return float(sp.lambdify(list(point), expr, "scipy")(*point.values()))

        assert value(d.cost) * (row["end"] - row["start"]) == pytest.approx(row["cost"], rel=1e-7)
        assert [value(c.lhs) for c in d.conditions] == pytest.approx([0, 0], abs=1e-4)


def test_the_finite_model_gives_eq_14():
    d = sm.FiniteHorizon.derive_general()
    k, beta = d.symbols, sp.Function("beta")
    ti, s, following = d.decisions
    ch, cv, cs, cl = (k[f"{name}_cost"] for name in ("holding", "unit", "shortage", "lost_sale"))
    left = (ch + k["decay"] * cv) / k["decay"] * (sp.exp(k["decay"] * (s - ti)) - 1)
    right = (cv - cl + cs * (following - s)) * beta(following - s) + cl - cv
    assert sp.simplify(d.conditions[1].lhs - (left - right)) == 0


def test_a_changed_declaration_changes_formulas_and_numbers():
    class Aging(sm.RollingEOQ):
        @staticmethod
        def declare(k):
            model = formulation.declare(k)
            parts = dict(model.parts)
            parts["holding"] = k.holding_cost * model.phases["stock"].integral(
                (sm.t - k.start) * sm.level
            )
            objective = sum(parts.values()) / (k.end - k.start)
            return Declaration(model.phases, objective, model.decisions, (), parts, model.outputs)

    problem = Aging(demand=100, order_cost=50, holding_cost=2, cycles=1)
    d = problem.derive()
    length = d.symbols["end"] - d.symbols["start"]
    fee, holding, demand = (d.symbols[name] for name in ("order_cost", "holding_cost", "demand"))
    assert sp.expand(d.cost.doit() * length - fee - holding * demand * length**3 / 6) == 0
    assert problem.solve().rows[0]["end"] == pytest.approx((3 * 50 / 200) ** (1 / 3), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("rolling-example2", {"demand": "ramp(90 + 7*t, 1, 3, 97*exp(-0.1*(t - 3)))", "decay": 0}),
        ("rolling-weibull-age", {"b": 2, "holding_cost": 3}),
        ("finite-example1", {"demand": "20*exp(0.5*t)", "horizon": 3, "orders": 40}),
    ],
)
def test_new_numbers_cost_no_sympy_work(name, changes, monkeypatch):
    problem = sm.load(name)
    before = problem.solve().cost
    for kind in (sp.Add, sp.Mul, sp.Pow, sp.Symbol, sp.Float):
        monkeypatch.setattr(kind, "__new__", None)
    result = problem.replace(**changes).solve()
    monkeypatch.undo()
    assert result.status == "optimal"
    assert result.cost != before


def test_trap_weibull_decay_needs_none_of_sympys_slow_solvers(monkeypatch):
    for name in ("dsolve", "integrate", "simplify", "solve"):
        monkeypatch.setattr(sp, name, None)
    monkeypatch.setattr(sp.Integral, "doit", None)
    problem = sm.load("rolling-weibull-age").replace(demand="80 + 3*t^3")
    assert problem.solve().status == "optimal"
    assert "polar" not in repr(problem.derive())


def test_a_parameter_is_not_confused_with_the_papers_symbol():
    d = sm.RollingEOQ(
        demand="S + x*t", order_cost=9, holding_cost=1, cycles=1, parameters={"S": 4}
    ).derive()
    assert {str(k): v for k, v in d.values.items()} == {"order_cost": 9, "H": 1, "S": 4}
    assert all(str(i.variables[0]) != "x" for i in d.cost.atoms(sp.Integral))
    assert "x" in {str(symbol) for symbol in d.cost.free_symbols}


def test_the_generated_module_runs():
    module = {}
    exec(run("derive", "rolling-example2", "--format", "python").out, module)
    row = sm.load("rolling-example2").solve().rows[1]
    point = (row["stockout"], row["end"])
    numbers = {"G": 10, "H": 2, "P": 3, "S": 200, "t_i1": row["start"], "theta": 0.03}
    assert module["cost"](*point, **numbers)[0] * (row["end"] - row["start"]) == pytest.approx(
        row["cost"]
    )
    assert np.abs(module["gradient"](*point, **numbers)).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "written"),
    [("t_{i-1}", "t_{i-1}"), ("θ1", r"\theta _{1}"), ("a_b_c", r"\mathit{a\text{\_}b\text{\_}c}")],
)
def test_names_stay_text_in_latex(name, written):
    assert name_latex(name) == written
