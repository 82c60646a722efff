"""Model files: their optima, every command, and what a mistake is told."""

import json
import math
import pickle
import tomllib

import pytest
from scipy.optimize import minimize_scalar

import symodels as sm
from symodels.files.examples import examples

from support import run

#: From separate solvers, and for the gallery from the same models written in Python.
OPTIMA = {
    "price-and-quality": 104.126866,
    "decay-as-a-decision": 376.3542526,
    "expiry-and-credit": 9274.443865,
    "trade-credit": 1411.897125,
    "fresh-period": 1019.324395,
    "two-warehouses": 747.347921,
    "impatient-customers": 677.468445,
    "carbon-and-preservation": 5002.679266,
    "warehouses-and-inflation": 35498.5522,
    "weibull-and-adverts": 1041.606029,
    "wide-fuzzy-costs": 936.6419477,
    "wide-maker-and-retailer": 620.1026372,
    "wide-nonlinear-demand": 703.1307456,
    "wide-random-decay": 790.0015061,
    "wide-random-demand": 1390.012545,
}
QUICK = ("trade-credit", "wide-random-demand")
OBJECTIVE = '"(A + c*(Q - D*T) + h*integral(stock(t), 0, T))/T"'


def least_cost(D=400, A=200, c=15, h=2, theta=0.3):
    def cost(T):
        return (A + (c + h / theta) * D * (math.expm1(theta * T) / theta - T)) / T

    return minimize_scalar(cost, bounds=(0.01, 5), options={"xatol": 1e-10}).fun


def test_every_bundled_model_file_has_an_expected_optimum():
    assert {name for name, text in examples().items() if '"own"' in text} == set(OPTIMA)
    assert "Price and fading quality." in run("examples").out


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.long] * (n not in QUICK)) for n in OPTIMA]
)
def test_an_example_gives_its_optimum(name):
    found = run("solve", name, "--json").json
    assert (found["status"], found["value"]) == ("optimal", pytest.approx(OPTIMA[name], rel=1e-8))
    assert sm.load(name).title in run("derive", name).out


def test_new_numbers_share_the_model_and_a_new_sign_does_not(loaded):
    problem = loaded()
    assert problem.solve().value == pytest.approx(least_cost(), rel=1e-10)
    assert problem.replace(h=3).as_model() is problem.as_model()
    assert problem.replace(h=3).solve().value == pytest.approx(least_cost(h=3), rel=1e-10)
    assert problem.replace(theta=0).solve().value == pytest.approx(math.sqrt(2 * 200 * 400 * 2))
    assert problem.replace(theta=-0.05).solve().value == pytest.approx(least_cost(theta=-0.05))


def test_a_problem_is_a_value(loaded):
    problem = loaded()
    again = pickle.loads(pickle.dumps(problem))
    assert (again, hash(again)) == (problem, hash(problem))
    assert problem != problem.replace(T=[0, 4])
    assert json.loads(json.dumps(problem.to_dict())) == tomllib.loads(
        open(problem.inputs.source).read()  # noqa: SIM115
    )
    with pytest.raises(TypeError, match="immutable"):
        problem.decisions["T"] = (0, 1)


def test_set_reaches_parameters_ranges_and_formulas(saved):
    path = saved("", ("A = 200\n", ""))
    found = run("solve", path, "--json", "--set", "A=50", "--set", "θ=1").err
    assert "'θ' is not in the model" in found
    settings = ["A=50", "T=0.5", "phases.stock.rate=-D", "Q=D*T"]
    found = run("solve", path, "--json", *(f"--set={s}" for s in settings)).json
    assert (found["value"], found["outputs"]) == (pytest.approx(50 / 0.5 + 200), {"Q": 200})


def test_solve_saves_and_certifies(saved, tmp_path):
    out, plot = tmp_path / "plan.csv", tmp_path / "plan.png"
    found = run("solve", saved(), "--json", "--certify-for", 60, "-o", out, "--plot", plot).json
    assert found["certificate"]["proved"]
    assert found["certificate"]["bound"] <= least_cost()
    assert out.read_text("utf-8-sig").startswith("value,T,Q")
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert run("solve", saved(), "--certify-for", 0).code == 2


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.long)])
def test_a_batch_supplies_what_the_file_lacks(saved, tmp_path, jobs):
    table = tmp_path / "items.csv"
    table.write_text("id,A,h\nmilk,100,\neggs,300,1\nbad,x,1\n")
    rows = run("batch", saved("", ("A = 200\n", "")), table, "--json", "--jobs", jobs).json
    milk, eggs, bad = rows["results"]
    assert [milk["value"], eggs["value"]] == pytest.approx(
        [least_cost(A=100), least_cost(A=300, h=1)]
    )
    assert bad["status"] == "invalid"
    broken = run("batch", saved("", ("c = 15\n", "")), table)
    assert (broken.code, "the name 'c' is not known" in broken.err) == (2, True)


def test_sensitivity_takes_an_idle_parameter(saved):
    path = saved("", ("c = 15", "c = 15\nidle = 3"))
    rows = run("sensitivity", path, "--json", "--vary", "h,idle", "--by", 50).json["rows"]
    assert [row["value"] for row in rows[-2:]] == pytest.approx([least_cost(h=3), least_cost()])
    assert "No formula uses idle" in run("solve", path).out


def test_a_fixed_charge_is_not_settled_by_the_sign_of_its_decision(loaded):
    charged = '"if(x > 0, 100, 0) + (x - 3)^2 + (T - 1)^2"'
    result = loaded("", (OBJECTIVE, charged), ("T = [0, 5]", "T = [0, 5]\nx = [0, 9]")).solve()
    assert (result.value, result.decisions["x"]) == pytest.approx((9, 0), abs=1e-7)


def test_a_distribution_may_hold_formulas_and_give_way_to_a_number():
    problem = sm.load("wide-random-demand").replace(noise={"normal": [0, "a/20"]})
    assert pickle.loads(pickle.dumps(problem)).solve().value == pytest.approx(1390.012545)
    assert problem.to_dict()["parameters"]["noise"] == {"normal": (0, "a/20")}
    assert problem.replace(noise=0).evaluate({"p": 20, "Q": 140}) == pytest.approx(1400)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_as_a_word_processor_saves_it(saved, encoding):
    path = saved("", ("[parameters]", 'title = "M\u00fcller\u2019s plan"\n[parameters]'))
    text = path.read_text("utf-8").replace("theta", "\u03b8").replace("stock", "\u0399")
    text = text.replace("-", "\u2212").replace("*", "\u00d7").replace('"T"', "\u201cT\u201d")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert sm.load(path).solve().value == pytest.approx(least_cost())


def test_quotes_within_a_title_stay(loaded):
    title = "The \u201cbest\u201d plan"
    assert loaded("", ("[parameters]", f'title = "{title}"\n[parameters]')).title == title


def chain(count, formula):
    lines = (f'x{i} = "{formula.format(f"x{i + 1}")}"' for i in range(count))
    return "[define]\n" + "\n".join(lines) + f'\nx{count} = "T"\n'


@pytest.mark.parametrize(
    ("extra", "swap", "words"),
    [
        ("", ("theta*level", "thetta*level"), "phases.stock.rate: the name 'thetta' .* 'theta'"),
        ("", ("h*integral", "h*intergal"), "minimize: .*Did you mean 'integral'"),
        ("", ("c*(Q", "c(Q"), r"minimize: .*c\*\(...\)"),
        ('[define]\nx = "y"\ny = "2*x"', (), "define.y: .*circle, y -> x -> y"),
        ("", ("end_level = 0", 'end_level = "Q"'), "circle, Q -> stock -> Q"),
        ('[define]\nd = "D*t"', ("D*T", "d"), "minimize: t, from define.d, is left outside"),
        ("", ("integral(stock(t)", "integral(level"), r"minimize: level .*stock\(t\)"),
        ("", ("stock(t)", "stock"), "stock is a phase"),
        ('[define]\nh = "2"', (), r"parameters.h: .*twice.*\[define\]"),
        ('[define]\nT = "2"', (), r"define.T: .*twice.*\[decisions\]"),
        ('x = "sum(h, h, 1, 3)"', (), "parameters.h: .*twice.*sum"),
        ('x = "sum(i, i, 1, 3) + i"', (), "outputs.x: i is left outside its sum"),
        ('x = "sum(i, i, 1, T)"', (), "outputs.x: a sum ends at T"),
        ('x = "sum(i, i, 1, theta)"', (), "parameters.theta: .*whole number"),
        ('x = "sum(i, i, 1, 1e9)"', (), "outputs.x: .*limit is 10,000"),
        ('x = "integral(y, u, 0, T)"\n[define]\ny = "u*t"', (), "y uses both u and t"),
        ('value = "1"', (), "outputs.value: that name is taken"),
        ('subject_to = ["T < 1"]', (), "outputs.subject_to: move this line up"),
        ("", ("[parameters]", 'subject_to = ["T"]\n[parameters]'), "subject_to: .*comparison"),
        ("", ("minimize", "minimise"), "Did you mean 'minimize'"),
        ("", ("T = [0, 5]", "T = [5, 0]"), "decisions.T: .*lower bound first"),
        ("", ("T = [0, 5]", "T = 5"), r"decisions.T: a range is \[lower, upper\]"),
        ("", ("T = [0, 5]", "T = [0, 5]\nx = [0, 1]"), "decisions.x: neither the objective"),
        ("", ("h = 2", 'h = "0.2*c"'), r"parameters.h: .*\[define\]"),
        ("", ("h = 2", "h = { uniform = [1, 3] }"), "minimize: h is random"),
        ("", ("h = 2", "h = { unifrom = [1, 3] }"), "parameters.h: .*'uniform'"),
        ("", ("end_level = 0", ""), "phases.stock: .*start_level or end_level"),
        ('[claims.a]\nequals = ["Q", "1"]', (), "claims.a: 'equals' is no known kind.*'equal'"),
        ('[claims.a]\nshape = "round"', (), "claims.a.shape: .*Choose from: convex"),
        ('[claims.a]\nprinted = { q = "1" }', (), "claims.a.printed: .*Did you mean 'Q'"),
        ('[claims.a]\nprinted = { T = "1/2" }', (), "claims.a.printed.T: it must be a number"),
        ('[claims.a]\nholds = "Q > z"', (), "claims.a.holds: the name 'z'"),
        ('x = "1/(T - T)"', (), "outputs.x: .*undefined"),
        ('x = "exp(1e300*log(9) + T)"', (), "outputs.x: an exponent"),
        ('x = "(y*T)^900"\ny = "(3*T)^900"', (), "outputs.x: an exponent"),
        (chain(40, "{0} + {0}*T"), (), "limit"),
        (chain(14, "{0} + {0}*T"), (), "terms and factors; the limit is 10,000"),
        (chain(400, "1 + {0}"), (), "limit of 80 levels"),
        (chain(8, "abs({0} - 1)"), (), "nests abs"),
        (chain(5, "integral({0}*t, 0, T)"), (), "nests integrals"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_mend(loaded, extra, swap, words):
    with pytest.raises(sm.InputError, match=rf"^\S*paper.toml: .*{words}"):
        loaded(extra, *[swap] * bool(swap))


def test_a_list_for_a_formula_is_shown_as_pieces():
    with pytest.raises(sm.InputError, match=r"demand: .*piecewise\(30, 1, 50, 2, 20\)"):
        sm.FiniteHorizon(demand=[30, 50, 20], horizon=3, order_cost=500, holding_cost=1)


@pytest.mark.long
def test_nested_corners_are_refused_and_a_long_minimum_is_solved():
    problem = sm.FiniteHorizon(demand=100, horizon=1, order_cost=50, holding_cost=1)
    with pytest.raises(sm.InputError, match="7 deep for abs"):
        problem.replace(demand="abs(" * 8 + "t" + " - 0.1)" * 8)
    lines = ", ".join(f"100 + {i}*t" for i in range(20))
    assert problem.replace(demand=f"min({lines})").solve().cost == pytest.approx(100)
