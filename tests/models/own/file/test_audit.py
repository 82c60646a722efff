"""The claims of model files, the causes of their differences, and the report."""

import math
from html import unescape

import pytest
from scipy.optimize import minimize_scalar

import symodels as sm
from symodels.proofs.misprints import convincing, misprints, slip

from support import run

OBJECTIVE = '"(A + c*(Q - D*T) + h*integral(stock(t), 0, T))/T"'


def optimum(D=400, A=200, c=15, h=2, theta=0.3, cut=False):
    """T, Q and the cost, from the closed forms. A cut series has exp(z) = 1 + z."""

    def figures(T):
        Q = D * (T + theta * T**2 / 2) if cut else D * math.expm1(theta * T) / theta
        held = D * (T**2 / 2 + theta * T**3 / 6) if cut else (Q - D * T) / theta
        return T, Q, (A + c * (Q - D * T) + h * held) / T

    best = minimize_scalar(lambda T: figures(T)[2], bounds=(0.01, 5), options={"xatol": 1e-10})
    return figures(best.x)


def printed(T, Q, value):
    return f'[claims.a]\nprinted = {{ T = "{T:.4f}", Q = "{Q:.2f}", value = "{value:.2f}" }}\n'


def test_the_unit_cost_of_price_and_quality_was_4():
    claims = {c["id"]: c for c in run("verify", "price-and-quality", "--json").json["claims"]}
    verdicts = [claim["verdict"] for claim in claims.values()]
    assert verdicts == ["differs", "proved", "refuted", "proved"]
    found = claims["example-1"]
    assert found["explanations"] == [{"cause": "parameter", "name": "c", "value": 4}]
    assert found["rerun"] == "symodels verify price-and-quality --claim example-1"
    assert found["relative_loss"] == pytest.approx(0.285, abs=1e-3)


@pytest.mark.long
def test_the_other_bundled_claims():
    plan, quantity = sm.verify("decay-as-a-decision")
    assert (plan.verdict, quantity.verdict, quantity.explanations) == ("reproduced", "differs", [])
    assert sm.verify(sm.load("expiry-and-credit"))["level"].verdict == "proved"


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ('equal = ["diff(Q, T)", "D*exp(theta*T)"]', "proved"),
        ('equal = ["Q", "D*T"]', "refuted"),
        ('equal = ["Q", "D*T"]\nset = { theta = 0 }', "proved"),
        ('equal = ["h*D", "800"]\nnumbers = true', "proved"),
        ('holds = "Q >= D*T"', "proved"),
        ('holds = "c*T > h*T"', "refuted"),
        ('holds = "c*T > h*T"\nassume = ["c > h"]', "proved"),
        ('holds = "T <= 2"\nwithin = { T = [0.1, 2] }', "proved"),
        ('holds = "T <= 5"\nwithin = { T = [1, 9] }', "proved"),
        ('holds = "T <= A"\nwithin = { T = [0, "A"] }', "proved"),
        ('shape = "convex"', "proved"),
        ('shape = "concave"\nin = ["T"]', "refuted"),
    ],
)
def test_a_general_claim(saved, claim, verdict):
    assert sm.verify(saved(f"[claims.a]\n{claim}"))["a"].verdict == verdict


def test_a_wrong_quantity_fails_a_right_plan(saved):
    T, Q, value = optimum()
    assert sm.verify(saved(printed(T, Q, value)))["a"].verdict == "reproduced"
    found = sm.verify(saved(printed(T, Q / 10, value)))["a"]
    assert (found.verdict, found.optimal, found.explanations) == ("differs", True, [])
    assert "decimal point" in found.summary


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cut": True}, {"cause": "truncation", "order": 1}),
        ({"theta": 0.03}, {"cause": "parameter", "name": "theta", "value": 0.03}),
        ({"A": 250}, {"cause": "parameter", "name": "A", "value": 250}),
    ],
)
def test_a_planted_cause_is_found(saved, changes, cause):
    assert sm.verify(saved(printed(*optimum(**changes))))["a"].explanations[0] == cause


@pytest.mark.long
def test_two_misprints_force_no_cause(saved):
    found = sm.verify(saved(printed(*optimum(A=260, D=470))))["a"]
    assert (found.explanations, "None of the usual causes" in found.summary) == ([], True)


@pytest.mark.parametrize(
    ("objective", "figures", "cause"),
    [
        ("min((T - 1)^2, (T - 4)^2 + 1)", 'T = "4.000", value = "1.000"', "local-optimum"),
        ("if(T < 2, (T - 3)^2 - 9, T - 10)", 'T = "3.000", value = "-9.000"', "local-optimum"),
        ("(T - 6)^2 + 1", 'T = "6.000", value = "1.000"', "infeasible"),
        ("(T - 6)^2 + 1", 'T = "6.000", value = "7.000"', None),
    ],
)
def test_another_optimum_or_a_broken_bound(saved, objective, figures, cause):
    path = saved(f"[claims.a]\nprinted = {{ {figures} }}", (OBJECTIVE, f'"{objective}"'))
    assert sm.verify(path)["a"].explanations == [{"cause": cause}] * bool(cause)


@pytest.mark.long
def test_an_ignored_constraint_and_the_wrong_count(saved):
    limit = ("[parameters]", 'subject_to = ["Q <= 100"]\n[parameters]')
    found = sm.verify(saved(f'[claims.a]\nprinted = {{ value = "{optimum()[2]:.2f}" }}', limit))
    assert found["a"].explanations == [{"cause": "infeasible"}]
    count = ("T = [0, 5]", "T = [0, 5]\nn = { integer = [1, 9] }")
    claim = '[claims.a]\nprinted = { n = "4", T = "2.000", value = "1.000" }'
    found = sm.verify(saved(claim, count, (OBJECTIVE, '"(n - 3)^2 + (T - n/2)^2"')))
    assert found["a"].explanations == [{"cause": "local-optimum"}]


def table(folder, rows, delimiter=",", mark="."):
    lines = [f"{h};{T:.4f};{value:.2f}" for h, (T, _, value) in rows]
    text = "\n".join(["h;T;cost", *lines]).replace(".", mark).replace(";", delimiter)
    (folder / "table.csv").write_text(text)
    return '[claims.a]\ntable = "table.csv"\n'


def test_a_table_with_decimal_commas_keeps_its_digits(saved, tmp_path):
    found = sm.verify(saved(table(tmp_path, [(h, optimum(h=h)) for h in (1, 2.5)], ";", ",")))["a"]
    assert found.verdict == "reproduced"
    assert [cell.tolerance for cell in found.cells] == pytest.approx([1e-4, 1e-2] * 2)


@pytest.mark.long
def test_one_cause_for_a_whole_table_or_for_one_row(saved, tmp_path):
    rows = [(h, optimum(h=h, c=12)) for h in (1, 2, 3, 4)]
    found = sm.verify(saved(table(tmp_path, rows)))["a"]
    assert found.explanations == [{"cause": "parameter", "name": "c", "value": 12}]
    assert all(cell.explained for cell in found.cells)
    found = sm.verify(saved(table(tmp_path, [(1, optimum(h=1)), (2, optimum(h=2, A=20))])))["a"]
    assert found.explanations == [{"cause": "parameter", "name": "A", "value": 20, "row": "row 2"}]
    assert [row["verdict"] for row in found.rows] == ["reproduced", "differs"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("h,TT\n1,0.4", "the column 'TT' .*Did you mean 'T'"),
        ("h,T\n1,soon", r"row 1 \(line 2\): 'soon'"),
        ("h,c\n1,2", "prints no figure"),
        (None, "table.csv"),
    ],
)
def test_a_bad_table(saved, tmp_path, text, words):
    if text:
        (tmp_path / "table.csv").write_text(text)
    with pytest.raises(sm.InputError, match=f"paper.toml: claims.a: .*{words}"):
        sm.verify(saved('[claims.a]\ntable = "table.csv"'))


def test_verify_needs_claims_and_knows_their_ids(saved):
    assert "verify rolling-eoq" in run("verify", "rolling-example2").err
    assert "it has no claims" in run("verify", saved()).err
    assert "Did you mean 'level'" in run("verify", "price-and-quality", "--claim", "levl").err


def test_a_value_that_any_cost_could_fit_is_not_convincing():
    inputs = dict.fromkeys("abcdef", 100.0)
    weights = dict(zip(inputs, (1.53, 2.17, 0.71, 3.3, 1.19, 0.37), strict=True))

    def figures(name="a", value=100.0):
        return {"T": 1.0, "cost": 5000 + weights[name] * (value - 100)}

    fits = misprints({"T": "1.000", "cost": "5321"}, figures(), inputs, figures)
    assert (len(fits), convincing(fits)) == (6, [])
    assert misprints({"cost": "5321"}, figures(), inputs, figures) == []


def test_slips_of_the_pen():
    assert "swapped" in slip("30842.12", 30824.119)
    assert "sign" in slip("-0.88", 0.879)
    assert slip("30842.12", 30842.21) is None


def test_the_report_opens_with_its_findings_and_keeps_text_as_text(saved, tmp_path):
    evil = "<script>alert(1)</script> $x$ \\\\input{y}"
    claims = (
        f'{printed(*optimum(A=250))}[claims."<img src=x>"]\nstatement = "{evil}"\nholds = "Q > 0"'
    )
    path = saved(claims, ("[parameters]", f'title = "{evil}"\nsource = "{evil}"\n[parameters]'))
    assert run("report", path, "-o", tmp_path / "a.html", "--vary", "h").code == 0
    page = (tmp_path / "a.html").read_text("utf-8")
    opening = unescape(page[: page.index("<nav>")])
    assert f"The least cost is {optimum()[2]:.7g}" in opening
    assert "It is proved to be the global optimum" in opening
    assert "A is 250, not 200" in opening
    assert not any(text in page for text in ("<script", "<img src=x", str(tmp_path)))
    order = [
        page.index(f'id="{s}"') for s in ("model", "plots", "claims", "sensitivity", "derivation")
    ]
    assert order == sorted(order)
    assert "\\input{" not in run("derive", path, "--format", "latex").out
    assert "<script" not in sm.load(path)._repr_markdown_().replace("\\<", "")


@pytest.mark.long
def test_a_misprint_is_followed_into_another_regime():
    problem = sm.load("expiry-and-credit")
    true = problem.replace(a=2500).solve()
    assert true.regime != problem.solve().regime
    figures = {x.name: f"{value:.5g}" for x, value in true.decisions.items()}
    claims = {"a": {"printed": figures | {"value": f"{true.value:.2f}"}}}
    found = problem.replace(claims=claims).verify()["a"]
    assert found.explanations == [{"cause": "parameter", "name": "a", "value": 2500}]


def test_a_model_with_no_plan_gets_a_report(saved, tmp_path):
    path = saved("", ("[parameters]", 'subject_to = ["T >= 6"]\n[parameters]'))
    done = run("report", path, "-o", tmp_path / "a.html", "--no-certify", "--vary", "h", "--by", 5)
    assert done.code == 1
    assert "no optimum: it is infeasible" in (tmp_path / "a.html").read_text("utf-8")


def test_figures_that_fit_a_whole_range_pin_no_input():
    def figures(name="A", value=49.0):
        return {"Q": max(1000.0, 1000 + 20 * (value - 37)), "n": 3 if value < 40 else 4}

    assert misprints({"Q": "999.99", "n": "3"}, figures(), {"A": 49.0}, figures) == []
