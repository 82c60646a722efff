"""A user's derivation: every printed form agrees with the compiled functions, and reads well."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from printed import Reader
from scipy.optimize import minimize

import symodels as sm
from symodels import InputError, Model, Phase, level, t
from symodels.models.own.uncertain import Random
from symodels.symbolic.chance import Mean

long = pytest.mark.long
A, D, T, h, s, c, p, a, b, t1, theta = sp.symbols("A D T h s c p a b t1 theta", positive=True)

#: An example, changes to its numbers, and a plan in each of its cases.
EXAMPLES = [
    ("carbon-and-preservation", {}, [{"p": 50, "t1": 0.4, "T": 0.6, "G": 90, "xi": 70}]),
    ("decay-as-a-decision", {}, [{"theta": 0.6, "T": 0.3}]),
    ("expiry-and-credit", {}, [{"p": 25, "T": 0.1}, {"p": 11, "T": 0.15}, {"p": 20, "T": 0.4}]),
    ("price-and-quality", {"k": 0.08}, [{"p": 8, "T": 3}]),
    pytest.param("warehouses-and-inflation", {}, [{"n": 9, "t1": 0.4, "t2": 0.7}], marks=long),
    pytest.param(
        "weibull-and-adverts",
        {},
        [{"n": 3, "p": 33, "t1": 0.1, "T": 0.5}, {"n": 3, "p": 33, "t1": 0.9, "T": 1.3}],
        marks=long,
    ),
]


def check(derivation, plan, case=1, stated=True):
    """Compare all that is printed for a case with the functions that the solvers use."""
    numbers = {x.name: v for x, v in derivation.values.items()} | plan
    numbers |= {m.name: 0.7 + i for i, m in enumerate(derivation.multipliers)}
    reader, name = Reader(derivation.sections(), case, numbers), derivation.name
    assert all(map(reader.value, reader.cases))
    xs = [x.name for x in derivation.decisions]
    f = derivation.lambdify({k: v for k, v in plan.items() if k not in xs})
    x, sign = [plan[k] for k in xs], -1 if derivation.general.maximize else 1
    close = {"rel": 1e-7, "abs": 1e-9 * abs(f.fun(x))}
    assert reader[name] == pytest.approx(sign * f.fun(x), **close)
    assert [reader[f"(d{name}/d{k})"] for k in xs] == pytest.approx(sign * f.jac(x), **close)
    for i, j in zip(*np.triu_indices(len(xs)), strict=True):
        printed = reader[f"(d2{name}/d{xs[i]} d{xs[j]})"]
        assert printed == pytest.approx(sign * f.hess(x)[i, j], **close)
    for chain in reader.chains.values():
        for side in chain.args[1:-1] if stated else ():
            assert reader.value(side) == pytest.approx(reader.value(chain.rhs), rel=1e-6)
    if derivation.multipliers:
        z = [*x, *(numbers[m.name] for m in derivation.multipliers)]
        assert list(map(reader.value, reader.conditions))[: len(xs)] == pytest.approx(
            f.conditions(z)[: len(xs)], **close
        )
    g = derivation.within(case).lambdify(f._values) if derivation.cases else f
    point = dict(numbers)
    for heading, k, formula in reader.solved:
        if "stationary" in heading:
            point[k] = Reader(derivation.sections(), case, point).value(formula)
        else:
            best = [reader.value(formula) if other == k else plan[other] for other in xs]
            there = Reader(derivation.sections(), case, numbers | dict(zip(xs, best, strict=True)))
            if np.isreal(best).all() and all(map(there.value, there.cases)):
                assert g.jac(best)[xs.index(k)] == pytest.approx(0, abs=1e-7 * abs(f.fun(x)))
    if point != numbers:
        best = [point[k] for k in xs]
        assert g.jac(best) == pytest.approx([0] * len(xs), abs=1e-7 * abs(f.fun(x)))
        assert point.get(name, sign * g.fun(best)) == pytest.approx(sign * g.fun(best))
    return reader


def typesets(source, folder):
    (folder / "d.tex").write_text(source)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "d.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    return run.returncode == 0 and "Overfull" not in run.stdout


@pytest.mark.parametrize(("name", "changes", "plans"), EXAMPLES)
def test_every_printed_form_is_the_compiled_one(name, changes, plans, tmp_path):
    derivation = sm.load(name).replace(**changes).derive()
    assert len(derivation.cases) == len(plans) * (len(plans) > 1)
    for case, plan in enumerate(plans, 1):
        check(derivation, plan, case)
    assert len(derivation.latex()) < 11_000
    assert not shutil.which("pdflatex") or typesets(derivation.latex(), tmp_path)


def carbon(named):
    G, xi, u, delta, tau, Z, eps, k = sp.symbols("G xi u delta tau Z epsilon k", positive=True)
    demand = a - b * p
    short = Phase(t1, T, -demand * sp.exp(-delta * (T - t)), start_level=0, name="short")
    stock = Phase(0, t1, -demand - theta * sp.exp(-u * xi) * level, end_level=0, name="stock")
    owed, held = -short.at(T), stock.integral(level)
    Q, revenue = stock.at(0) + owed, p * (demand * t1 + owed)
    cost = A + c * Q + 0.0072 * c * Q + h * held - 8 * short.integral(level)
    cost += 5 * (demand * (T - t1) - owed)
    emitted = (60 + 2 * Q + 1.5 * held) * (1 - eps * (1 - sp.exp(-k * G))) / T
    names = {"D": demand, "owed": owed, "held": held, "revenue": revenue, "cost": cost}
    model = Model(
        maximize=(revenue - cost) / T - G - xi - tau * (emitted - Z),
        over={p: (c, a / b), t1: (0, 5), T: (0, 5), G: (0, 2000), xi: (0, 2000)},
        outputs={"Q": Q} if named else {},
        define={**names, "carbon": emitted} if named else {},
    )
    return model.bind(sm.load("carbon-and-preservation").parameters).derive()


@pytest.mark.parametrize("named", [True, pytest.param(False, marks=long)])
def test_names_are_found_in_a_model_typed_in_python(named):
    derivation = carbon(named)
    check(derivation, EXAMPLES[0][2][0])
    text = str(derivation)
    assert len(derivation.latex()) < 11_000
    assert text.index("stock'(t)") < text.index("short'(t)")
    assert "1.5*a" not in text and "Integral(1," not in text
    if named:
        assert "TP = (revenue - cost)/T - tau*(carbon - Z) - G - xi" in text
        assert "Q = owed + stock(0)" in text and text.count("a - b*p") == 1


def test_the_classical_lot_size_is_solved():
    stock = Phase(0, T, -D, end_level=0)
    model = Model(minimize=(A + h * stock.integral(level)) / T, over={T: (0, None)})
    derivation = model.derive()
    assert sp.simplify(derivation.solutions[T] - sp.sqrt(2 * A / (h * D))) == 0
    assert "T = sqrt(2*A/(D*h))" in str(derivation) and "TC = sqrt(2*A*D*h)" in str(derivation)
    assert len(check(model.bind({A: 200, D: 90, h: 3}).derive(), {"T": 2}).solved) == 2


def test_conditions_are_solved_together():
    stock, short = Phase(0, t1, -D, end_level=0), Phase(t1, T, -D, start_level=0)
    cost = (A + h * stock.integral(level) - s * short.integral(level)) / T
    model = Model(minimize=cost, over={t1: (0, None), T: (0, None)})
    reader = check(model.bind({A: 200, D: 90, h: 3, s: 8}).derive(), {"t1": 1, "T": 2})
    assert [k for heading, k, _ in reader.solved if "stationary" in heading] == ["T", "t1", "TC"]


@pytest.mark.parametrize(
    ("demand", "best"),
    [(a - b * p, (a / b + c) / 2), (a * p**-b, b * c / (b - 1)), (a * sp.exp(-b * p), c + 1 / b)],
)
def test_the_best_price_is_solved(demand, best):
    found = Model(maximize=(p - c) * demand, over={p: (0, None)}).derive().solutions
    assert sp.simplify(found[p] - best) == 0


def test_a_case_is_selected_by_number_or_by_a_results_regime():
    problem = sm.load("expiry-and-credit")
    result = problem.solve()
    one = problem.derive(result.regime)
    assert str(one) == str(problem.derive(one.selected + 1))
    assert len(re.findall("^Case", str(one), re.MULTILINE)) == 1
    point = {**one.values, **result.decisions}
    assert not one.cost.has(sp.Piecewise, sp.Integral)
    assert float(one.cost.subs(point)) == pytest.approx(result.value)
    assert all(k.fun(list(result.decisions.values())) < 1e-6 for k in one.lambdify().constraints)
    with pytest.raises(InputError, match=r"no case '9'. The cases are 1 \(Q < W\); 2"):
        problem.derive("9")
    with pytest.raises(InputError, match="no cases"):
        sm.load("price-and-quality").derive(1)


@pytest.mark.parametrize(
    "name", [pytest.param("expiry-and-credit", marks=long), "price-and-quality"]
)
def test_the_complete_expressions_hold_no_names(name):
    derivation, plan = sm.load(name).derive(), [11.5, 0.4]
    point, f = (
        derivation.values | dict(zip(derivation.decisions, plan, strict=True)),
        derivation.lambdify(),
    )
    assert float(derivation.cost.subs(point)) == pytest.approx(-f.fun(plan))
    assert np.array(derivation.gradient.subs(point), float)[:, 0] == pytest.approx(-f.jac(plan))
    assert np.array(derivation.hessian.subs(point), float) == pytest.approx(-f.hess(plan))


def test_values_that_make_a_denominator_zero_are_pointed_out():
    text = str(sm.load("price-and-quality").derive())
    assert "theta != k" in text and "Q = T*(a - b*p)" in text.split("At the values given")[1]


def test_a_truncated_model_prints_what_it_solves():
    derivation = sm.load("decay-as-a-decision").derive(truncate=2)
    check(derivation, {"theta": 0.6, "T": 0.3})
    assert "exp" not in str(derivation).replace("exp(z)", "")


@long
def test_each_order_of_the_times_and_a_breakpoint_is_a_case():
    demand = D * sp.Min(t, c)
    stock = Phase(0, t1, -demand - theta * level, end_level=0)
    short = Phase(t1, T, -demand, start_level=0)
    cost = (A + h * stock.integral(level) - s * short.integral(level)) / T
    model = Model(minimize=cost, over={t1: (0, 5), T: (0, 5)})
    derivation = model.bind({A: 200, D: 90, h: 3, s: 8, c: 0.25, theta: 0.1}).derive()
    assert derivation.cases == ("T < c", "t1 < c and T >= c", "t1 >= c")
    assert "Piecewise" not in str(derivation)
    check(derivation, {"t1": 0.1, "T": 0.5}, 2)


def test_messages_use_the_users_names():
    stock = Phase(0, T, -D - (b + theta) * level, end_level=0)
    Q, held = stock.at(0), stock.integral(level)
    cost = (A + h * held + sp.Piecewise((0, Q >= 60), (30, True))) / T
    model = Model(minimize=cost, over={T: (0, 5)}, subject_to=[Q <= 120], outputs={"Q": Q})
    result = model.solve({A: 900, D: 90, h: 3, b: 0.1, theta: 0.1})
    assert result.regime == "Q >= 60"
    assert [row["constraint"] for row in result.to_dict()["multipliers"]] == ["Q <= 120"]
    assert "Integral" not in str(result) + repr(model)


def test_a_normal_mean_is_written_with_its_distribution_function():
    noise, Q = sp.Symbol("noise", real=True), sp.Symbol("Q", positive=True)
    demand = a - b * p + noise
    profit = Mean(p * sp.Min(Q, demand)) - c * Q
    laws = {noise: Random("normal", 0, 15)}
    model = Model(
        maximize=profit, over={p: (10, 30), Q: (0, 400)}, random=laws, define={"D": demand}
    )
    derivation = model.bind({a: 300, b: 8, c: 10}).derive()
    assert "Phi(z_1)" in str(derivation)
    check(derivation, {"p": 23, "Q": 120}, stated=False)


def test_a_uniform_mean_is_an_integral_against_its_density():
    stock = Phase(0, T, -D - theta * level, end_level=0)
    cost = Mean(A + h * stock.integral(level) + c * stock.at(0)) / T
    model = Model(minimize=cost, over={T: (0, 5)}, random={theta: Random("uniform", 0.05, 0.35)})
    derivation = model.bind({A: 200, D: 90, h: 3, c: 5}).derive()
    check(derivation, {"T": 0.7}, stated=False)
    assert "lambdify" in str(derivation) and "lambdify" not in derivation.latex()


@long
def test_a_fuzzy_model_is_derived_for_single_values_and_then_defuzzified(tmp_path):
    stock = Phase(0, T, -D, end_level=0)
    model = Model(minimize=(A + h * stock.integral(level)) / T, over={T: (0, 5)})
    derivation = model.derive(values={A: 200, D: sm.Fuzzy(80, 90, 120), h: 3})
    text = str(derivation)
    assert "L(alpha) = TC(D_L(alpha))" in text and "Stationary point" not in text
    assert derivation.lambdify().fun([2]) == pytest.approx(100 + 3 * (80 + 180 + 120) / 4)
    assert not shutil.which("pdflatex") or typesets(derivation.latex(), tmp_path)


def test_a_games_expressions_hold_the_followers_conditions():
    w = sp.Symbol("w", positive=True)
    retailer = Model(maximize=(p - w) * (a - b * p), over={p: (0, 50)})
    maker = Model(maximize=(w - c) * (a - b * p), over={w: (0, 50)}, follower=retailer)
    derivation = maker.derive(values={a: 200, b: 4, c: 10})
    assert sp.simplify(derivation.solutions[p] - (a / b + w) / 2) == 0
    assert "Leader's first-order conditions" in str(derivation)
    f = derivation.lambdify()
    found = minimize(
        f.fun, [20, 30], jac=f.jac, hess=f.hess, method="trust-constr", constraints=f.constraints
    )
    assert found.x == pytest.approx([30, 40], rel=1e-5)


def test_an_endless_tail_is_differentiated():
    noise, Q = sp.symbols("noise Q", positive=True)
    profit = Mean(p * sp.Min(Q, a + noise)) - c * Q
    model = Model(maximize=profit, over={Q: (0, 400)}, random={noise: Random("gamma", 2.5, 8)})
    check(model.bind({a: 100, p: 20, c: 10}).derive(), {"Q": 115}, 2, stated=False)
