"""The audits of the five papers, and the pages made from them.

Expected figures come from a recomputation that shares no code with the product.
"""

import json
import re
from dataclasses import replace
from functools import cache
from itertools import cycle
from pathlib import Path

import mpmath as mp
import pytest
import sympy as sp

import symodels as sm
from symodels.catalog.audits import PAPERS, claims_of, page, write_pages
from symodels.models.finite import theorems as finite_theorems
from symodels.models.vmi import claims as vmi
from symodels.proofs.convexity import Convex, Positive
from symodels.proofs.identities import Condition, Identity, Levels
from symodels.proofs.pages import COMMAND
from symodels.proofs.tables import PrintedTable

from support import run

PAGES = Path(__file__).parents[2] / "derivations"
audit = cache(sm.verify)
sharing = pytest.mark.xdist_group
EACH_PAPER = [pytest.param(model, marks=sharing(model)) for model in PAPERS]

#: Every claim that is not listed must be proved.
NOT_PROVED = {
    "rolling-eoq": {
        "refuted": "theorem-1 theorem-2 theorem-2-interior theorem-3 theorem-4 case-3-convex "
        "case-5-convex case-7-convex case-8-convex",
        "supported": "case-3-convex-interior",
        "differs": "table-1 table-2 table-3 table-4 table-5 table-6",
    },
    "finite-horizon": {
        "supported": "theorem-1 theorem-3",
        "reproduced": "table-1 cost-11 cost-12",
        "differs": "cost-10",
    },
    "seasonal-epq": {"reproduced": "table-1", "differs": "table-2"},
    "discounted-epq": {
        "differs": " ".join(f"table-{n} table-{n}-lagrange" for n in range(2, 7)) + " table-7"
    },
    "vmi": {"refuted": "day-1-distinct", "supported": "simulation-equal simulation-distinct"},
}


def cell(model, claim, row, column):
    return next(c for c in audit(model)[claim].cells if (c.row, c.column) == (row, column))


@pytest.mark.parametrize("model", EACH_PAPER)
def test_verdicts(model):
    expected = {name: v for v, names in NOT_PROVED[model].items() for name in names.split()}
    assert {c.id: c.verdict for c in audit(model) if c.verdict != "proved"} == expected
    claims = json.loads(json.dumps(audit(model).to_dict(), allow_nan=False))["claims"]
    assert len({claim["id"] for claim in claims}) == len(claims)
    for claim in claims:
        assert claim["model"] == model and claim["statement"] and claim["evidence"]
        assert ("counterexample" in claim) == (claim["verdict"] == "refuted")
        assert ("points" in claim) == (claim["verdict"] == "supported")


@pytest.mark.parametrize("model", EACH_PAPER)
def test_the_page_is_current(model):
    text = page(model, audit(model))
    stored = (PAGES / f"{model}.md").read_text("utf-8")
    assert text.splitlines() == stored.splitlines(), f"stale; run: {COMMAND}"
    for formula in re.findall(r"\$\$\n(.*?)\n\$\$", text, re.DOTALL):
        assert not re.search(r"\\[^A-Za-z ]|[<>*|\n]|operatorname", formula)


@sharing("rolling-eoq")
def test_rolling_tables():
    assert cell("rolling-eoq", "table-2", "row 6", "quantity").computed == pytest.approx(
        115.44, abs=0.005
    )
    assert cell("rolling-eoq", "table-3", "row 4", "quantity").computed == pytest.approx(
        200.52, abs=0.005
    )
    assert cell("rolling-eoq", "table-6", "row 4", "cost").recomputed == pytest.approx(
        416.95, abs=0.005
    )
    assert [audit("rolling-eoq")[f"table-{n}"].unexplained for n in (1, 2, 4, 5)] == [0, 1, 0, 0]


@sharing("rolling-eoq")
def test_the_counterexample_to_theorem_2_holds_by_plain_quadrature():
    found = audit("rolling-eoq")["theorem-2"]
    at = found.counterexample
    assert at["t_{i-1}"] == 0 < at["s_i"] < at["mu"] < at["t_i"] < at["gamma"]

    def cost(s, t):
        theta = mp.mpf("0.02")
        held = mp.quad(lambda x: mp.expm1(theta * x) / theta * (100 + 50 * x), [0, s])
        owed = mp.quad(lambda x: (t - x) * (100 + 50 * min(x, 2)), [s, 2, t])
        return (200 + (3 * theta + 2) * held + 50 * owed) / t

    ss, st, tt = (mp.diff(cost, (at["s_i"], at["t_i"]), n) for n in ((2, 0), (1, 1), (0, 2)))
    assert ss * tt < st**2
    assert [float(v) for v in found.precise] == pytest.approx([ss, st, st, tt], rel=1e-9)


@sharing("finite-horizon")
def test_the_cost_of_ten_orders():
    assert audit("finite-horizon")["cost-10"].cells[0].computed == pytest.approx(
        30824.12, abs=0.005
    )


@sharing("vmi")
def test_a_claim_says_whose_it_is():
    ours = audit("vmi")["convexity"]
    assert ours.claimed_by == "symodels" and "not the paper's" in ours.statement
    assert "any number of days" in ours.statement
    assert audit("vmi")["day-0-equal"].claimed_by == "paper"


@sharing("seasonal-epq")
def test_three_seasonal_rows_use_formulas_outside_their_range():
    found = audit("seasonal-epq")["table-2"]
    assert {c.row for c in found.cells if not c.matches} == {
        "gamma +25%",
        "gamma +50%",
        "production -50%",
    }
    assert found.unexplained == 0
    assert cell("seasonal-epq", "table-2", "gamma +50%", "cost").computed == pytest.approx(
        1.75, abs=0.005
    )


@sharing("discounted-epq")
def test_truncation_and_the_exponent_explain_the_discounted_tables():
    stop = cell("discounted-epq", "table-2", "Case IV", "production_stop")
    assert (stop.computed, stop.recomputed) == pytest.approx((7.0778, 7.0728), abs=5e-5)
    cost = cell("discounted-epq", "table-2", "Case V", "cost")
    assert cost.computed == pytest.approx(6601.28, abs=0.005) and cost.explained
    cost = cell("discounted-epq", "table-3", "Case V", "cost")
    assert cost.computed < 10_000 and cost.explained
    assert "Case II is no feasible plan" in audit("discounted-epq")["table-2"].evidence


def flipped(expr):
    """The formula with the sign of one term changed, or else its own."""
    if expr.is_Add:
        first, *rest = expr.as_ordered_terms()
        return sp.Add(-first, *rest)
    sums = [f for f in sp.ordered(sp.Mul.make_args(expr)) if f.is_Add]
    return expr.xreplace({sums[0]: flipped(sums[0])}) if sums else -expr


def doubled(expr):
    """The formula with one term doubled."""
    return expr + expr.as_ordered_terms()[-1]


def mutants(check, change):
    if isinstance(check, Identity):
        return [replace(check, printed=change(check.printed))]
    if isinstance(check, Condition):
        left, right = check.printed.args
        return [replace(check, printed=sp.Eq(change(left), right, evaluate=False))]
    if isinstance(check, Levels):
        levels = check.printed
        changes = ((i, change(level)) for i, level in enumerate(levels))
        return [replace(check, printed=[*levels[:i], new, *levels[i + 1 :]]) for i, new in changes]
    if isinstance(check, Positive):
        return [replace(check, printed=-check.printed)]
    if isinstance(check, Convex):
        return [replace(check, hessian=[[-entry for entry in row] for row in check.hessian])]
    return []


@pytest.mark.long
@pytest.mark.parametrize("model", PAPERS)
def test_a_slip_in_any_proved_formula_is_refuted(model):
    others = " ".join(NOT_PROVED[model].values()).split()
    changes = cycle([flipped, doubled, flipped])
    for claim in claims_of(model):
        if claim.id not in others:
            slips = [mutant for check in claim.checks for mutant in mutants(check, next(changes))]
            verdicts = [slip().verdict for slip in slips]
            assert set(verdicts) == {"refuted"}, claim.id


def test_a_local_theorem_is_refuted_without_its_hypothesis():
    (check,) = next(c for c in claims_of("rolling-eoq") if c.id == "theorem-1-local").checks
    bare = replace(check.region, relations=check.region.relations[:-1])
    assert replace(check, region=bare).proof() is None
    trend = next(x for x in bare.ranges if x.name == "d_3")
    steep = replace(bare, ranges={**bare.ranges, trend: (-2, -0.5)})
    assert replace(check, region=steep)().verdict == "refuted"


@pytest.mark.parametrize("model", ["finite-horizon", "seasonal-epq"])
def test_a_perturbed_cell_differs(model):
    table = next(claim for claim in claims_of(model) if claim.id == "table-1").checks[0]
    figures = table.compute(table.printed)
    for row, cells in table.printed.items():
        for column, printed in cells.items():
            decimals = len(printed.partition(".")[2])
            wrong = f"{float(printed) + 2 * 10**-decimals:.{decimals}f}"
            found = PrintedTable(
                {**table.printed, row: {**cells, column: wrong}}, lambda _: figures
            )()
            assert found.verdict == "differs"
            assert [(c.row, c.column) for c in found.cells if not c.matches] == [(row, column)]


def test_trials_and_simulations_can_fail():
    def falls(solve):
        return [solve(2, "newton").cost - solve(1, "newton").cost]

    assert finite_theorems.TheoremTrial(falls, "", 3)().verdict == "refuted"
    (check,) = next(c for c in claims_of("vmi") if c.id == "simulation-equal").checks
    assert replace(check, printed=check.printed * 1.05)().verdict == "undecided"
    w = sp.Symbol("w")
    assert vmi.is_convex(2 * sp.Max(0, w - 1) - w, (w,))
    assert not vmi.is_convex(-sp.Max(0, w - 1), (w,)) and not vmi.is_convex(sp.Min(0, w), (w,))


def test_the_command_exits_with_0_whatever_it_finds():
    done = run("verify", "finite-horizon", "--claim", "cost-10", "--claim", "eq-3", "--json")
    assert done.code == 0
    assert [(c["id"], c["verdict"]) for c in done.json["claims"]] == [
        ("eq-3", "proved"),
        ("cost-10", "differs"),
    ]
    assert "30824.1" in run("verify", "finite-horizon", "--claim", "cost-10").out
    assert "'rolling-eoq'" in run("verify", "roling-eoq").err
    assert run("verify", "vmi", "--claim", "nothing").code == 2


@sharing("vmi")
def test_an_audit_reads_well_and_is_written(tmp_path):
    found = audit("vmi")
    assert max(map(len, f"{found!r}\n{found['day-1-distinct']!r}".splitlines())) <= 100
    assert "| day-1-distinct | refuted |" in found._repr_markdown_()
    assert found["vmi", "convexity"] is found["convexity"]
    with pytest.raises(sm.InputError, match="Did you mean 'convexity'"):
        found["convex"]
    write_pages(found, tmp_path / "new")
    assert [file.name for file in (tmp_path / "new").iterdir()] == ["vmi.md"]
