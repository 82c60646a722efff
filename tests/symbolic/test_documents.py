"""Derivations as LaTeX and Markdown."""

import re
import shutil
import subprocess

import pytest
import sympy as sp

import symodels as sm
from symodels.symbolic import layout
from symodels.symbolic.document import with_named_integrals
from symodels.symbolic.printing import latex, text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(tmp_path):
    odd = sm.RollingEOQ(
        demand="piecewise(θ*t + max(1, ð*t), 1, sqrt(t) + é + 价 + a_long_name, 3, 5)",
        order_cost=1,
        holding_cost=1,
        cycles=1,
    )
    derivations = [
        sm.RollingEOQ.derive_general(8),
        sm.FiniteHorizon.derive_general(),
        sm.SeasonalEPQ.derive_general("B"),
        sm.DiscountedEPQ.derive_general("I"),
        sm.VMI.derive_general("distinct", days=3),
        odd.derive(),
    ]
    parts = [re.split(r"\\(?:begin|end)\{document\}", d.latex()) for d in derivations]
    body = "".join(part[1] for part in parts)
    (tmp_path / "all.tex").write_text(
        rf"{parts[0][0]}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]
    assert b"Overfull" not in done.stdout


def test_a_broken_formula_loses_no_term():
    xs = sp.symbols("x1:60")
    rows = layout.rows(sp.Eq(sp.Symbol("y"), -sp.exp(sum(xs[:30])) * (1 - sum(xs[30:])) / 3))
    assert len(rows) > 3 and max(map(layout.width, rows)) <= layout.PAGE
    source = " ".join(rows)
    assert all(source.count(latex(x)) == 1 for x in xs)
    assert source.count(r"\Bigl(") == source.count(r"\Bigr)")
    assert source.count("- x") == 29 and source.startswith(r"y = - \frac{1}{3}")


def test_named_integrals_expand_to_the_formulas_they_came_from():
    before = sm.FiniteHorizon.derive_general().sections()
    after = with_named_integrals(before)
    extra = [
        line.relation
        for a, b in zip(before, after, strict=True)
        for line in b.lines[len(a.lines) :]
    ]
    names = {equation.lhs: equation.rhs for equation in extra}
    assert len(names) == 8
    for a, b in zip(before, after, strict=True):
        for old, new in zip(a.lines, b.lines, strict=False):
            assert new.relation.rhs.xreplace(names) == old.relation.rhs
            assert new.relation.lhs.xreplace(names) == old.relation.lhs


def test_sums_start_with_a_positive_term():
    a, b, t, x = sp.symbols("a b t x")
    assert text(x - t) == latex(x - t) == "x - t"
    assert text(x + t * (-a - b)) == "x - t*(a + b)"
