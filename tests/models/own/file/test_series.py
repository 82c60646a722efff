"""Figures that come from a cut series, each worked by hand as papers do."""

import math

import pytest
from scipy.optimize import minimize_scalar

import symodels as sm

from support import run

D, A, c, h, theta = 400, 200, 15, 2, 0.3
CLOSED = {"cause": "truncation", "order": 2, "of": "closed-form"}


def printed(**figures):
    typed = ", ".join(f'{name} = "{value:.4f}"' for name, value in figures.items())
    return f"[claims.a]\nprinted = {{ {typed} }}\n"


@pytest.mark.parametrize("swaps", [(), [("theta*level", "0.3*level")]])
def test_exp_cut_in_the_closed_form(saved, swaps):
    T = math.sqrt(2 * A / (D * (h + c * theta)))
    claim = printed(T=T, Q=D * (T + theta * T**2 / 2), value=2 * A / T)
    assert sm.verify(saved(claim, *swaps))["a"].explanations[0] == CLOSED


def test_a_cut_plan_in_the_exact_formulas(saved):
    T = math.sqrt(2 * A / (D * (h + c * theta)))
    found = sm.verify(saved(printed(T=T, Q=D * math.expm1(theta * T) / theta, value=2 * A / T)))
    assert found["a"].explanations[0] == CLOSED
    assert "with Q from the uncut formulas" in found["a"].summary
    assert all(cell.explained for cell in found["a"].cells if not cell.matches)


def test_a_table_of_trade_credit_cut_in_both_regimes(saved, tmp_path):
    def cycle(M):
        late = math.sqrt((400 + 1000 * M**2 * (3 - 3.6)) / (1000 * (2.4 + 2 + 3)))
        return late if late >= M else math.sqrt(400 / (1000 * (2.4 + 2 + 3.6)))

    rows = "".join(f"{M},{cycle(M):.6f}\n" for M in (0.05, 0.1, 0.3))
    (tmp_path / "table.csv").write_text(f"M,T\n{rows}")
    text = run("examples", "trade-credit").out
    found = sm.verify(saved('[claims.a]\ntable = "table.csv"', text=text))["a"]
    assert found.explanations == [CLOSED]


def test_higher_powers_of_the_rate_dropped(saved):
    def figures(T):
        Q, held = D * (T + theta * T**3 / 6), D * (T**2 / 2 + theta * T**4 / 12)
        return {"T": T, "Q": Q, "value": (A + c * (Q - D * T) + h * held) / T}

    T = minimize_scalar(lambda T: figures(T)["value"], bounds=(0.1, 2), options={"xatol": 1e-9}).x
    found = sm.verify(saved(printed(**figures(T)), ("theta*level", "theta*t*level")))["a"]
    assert found.explanations == [{"cause": "truncation", "order": 1, "of": "powers"}]
    assert "the powers of theta above 1 are dropped" in found.summary


def test_a_cut_too_slight_to_show_is_no_cause(saved):
    swaps = [
        ("theta = 0.3", "theta = 1e-6"),
        ("T = [0, 5]", "T = [0, 5]\nn = { integer = [1, 9] }"),
        ('T))/T"', 'T))/T + (n - 3)^2"'),
    ]
    claim = f'[claims.a]\nprinted = {{ n = "4", T = "{math.sqrt(2 * A / (D * h)):.3f}" }}'
    assert sm.verify(saved(claim, *swaps))["a"].explanations == [{"cause": "local-optimum"}]


def test_a_random_rate_is_left_uncut(saved):
    swaps = [("theta = 0.3", "theta = { uniform = [0.2, 0.4] }"), ('"(A + c', '"mean(A + c')]
    path = saved(printed(T=0.5), *swaps, ('Q = "stock(0)"', ""), ("Q - D*T", "stock(0) - D*T"))
    found = sm.verify(path)["a"]
    assert (found.verdict, found.explanations) == ("differs", [])
