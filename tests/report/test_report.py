"""The HTML report, and display in notebooks."""

import re
from html.parser import HTMLParser

import pytest
import sympy as sp

import symodels as sm
from symodels.report.mathml import mathml

from support import run

SECTIONS = ["inputs", "plan", "plots", "checks", "sensitivity", "derivation"]


class Page(HTMLParser):
    """A page's tags, its addresses, and the text of each section. Tags must nest."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.open, self.text, self.at = [], [], [], {"": ""}, ""
        self.feed(source)
        assert not self.open

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.open += [tag] * (tag not in ("meta", "img"))
        self.addresses += [value for name, value in attributes if name in ("src", "href")]
        if tag == "section":
            self.at = dict(attributes)["id"]
            self.text[self.at] = ""

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.text[self.at] += data + " "


def report(tmp_path, *arguments, code=0):
    path = tmp_path / "report.html"
    assert run("report", *arguments, "-o", path).code == code
    source = path.read_text(encoding="utf-8")
    page = Page(source)
    assert list(page.text)[1:] == SECTIONS
    assert all(address.startswith(("#", "data:image/png")) for address in page.addresses)
    assert "script" not in page.tags and not re.search(r"https?:|url\(|@import", source)
    assert "Hessian" in page.text["derivation"] and page.tags.count("math") > 10
    assert "\\" not in page.text["derivation"], "LaTeX that was not converted"
    return page


@pytest.mark.parametrize(
    ("name", "cost", "plots"),
    [
        ("rolling-example2", "2660.97", 4),
        ("finite-example1", "30777.66", 4),
        ("seasonal-model-a", "189.10", 3),
        ("discounted-example1", "6601.2", 4),
        ("vmi-delivery-costs", "796.11", 4),
    ],
)
def test_every_model(tmp_path, name, cost, plots):
    page = report(tmp_path, name, "--vary", "holding_cost", "--by", "10")
    assert cost in page.text["plan"] and "residual" in page.text["checks"]
    assert "+10%" in page.text["sensitivity"] and "Elasticities" in page.text["sensitivity"]
    assert page.tags.count("img") == plots


def test_an_infeasible_problem_and_text_that_stays_text(tmp_path):
    title = "<script>a & b</script>"
    options = ["--set", "production=110", "--title", title]
    page = report(tmp_path, "seasonal-model-a", *options, code=1)
    assert title in page.text[""] and "cannot keep up" in page.text[""]
    assert "img" not in page.tags and "optimal" in page.text["sensitivity"]


def test_a_large_plan_keeps_every_row_and_says_what_it_leaves_out(tmp_path):
    file = tmp_path / "R&D 'milk'.toml"
    keys = 'demand = "牛_乳"\norder_cost = 2\nholding_cost = 1\ncycles = 300'
    file.write_text(f'model = "rolling-eoq"\n{keys}\n[parameters]\n"牛_乳" = 100', encoding="utf-8")
    page = report(tmp_path, file)
    assert page.tags.count("tr") > 300 and "left out" in page.text["plots"]
    assert "R&D 'milk'.toml" in page.text[""] and "牛_乳" in page.text["inputs"]
    assert tmp_path.name not in "".join(page.text.values())


def test_a_failure_keeps_the_old_file(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    assert "no case" in run("report", "rolling-example2", "--case", "99", "-o", path).err
    assert ".html" in run("report", "rolling-example2", "-o", tmp_path / "report.pdf").err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_mathml_escapes_its_text():
    page = Page(mathml(r"\frac{a}{b} < \text{<b>}"))
    assert "mfrac" in page.tags and "b" not in page.tags


def test_a_result_in_a_notebook_is_cut_to_its_ends():
    result = sm.RollingEOQ(demand=100, order_cost=200, holding_cost=4, cycles=50).solve()
    text = Page(result._repr_html_()).text[""]
    assert "30 more rows" in text and "50.0000" in text and "checks passed" in text


def test_a_model_is_typeset():
    end = sp.Symbol("T", positive=True)
    stock = sm.Phase(0, end, rate=-100, end_level=0)
    cost = (200 + stock.integral(sm.level)) / end
    shown = sm.Model(minimize=cost, over={end: (0, None)}, subject_to=[end <= 3])._repr_markdown_()
    assert all(part in shown for part in (r"T \in [0, \infty)", "I_{1}(T) = 0", r"T \leq 3"))


def test_a_problem_is_typeset_and_printed():
    problem = sm.load("finite-example1")
    assert r"| backlog | $\beta$ | $e^{- \frac{\mathit{wait}}{5}}$ |" in problem._repr_markdown_()
    assert re.search(r"\n  demand +10\*exp\(0.98\*t\)\n", str(problem))
