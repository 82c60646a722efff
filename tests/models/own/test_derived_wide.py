"""What is printed for a game, fuzzy numbers and a nonlinear rate, against formulas by hand."""

import pytest
import sympy as sp
from printed import Reader
from scipy.integrate import solve_ivp

import symodels as sm


def reader_of(derivation, plan, last, kind=Reader):
    """A reader of the sections up to the one whose heading is `last`."""
    sections = list(derivation.sections())
    kept = sections[: [section[0] for section in sections].index(last) + 1]
    kept = [s for s in kept if s[0] not in ("Fuzzy parameters", "Levels")]
    return kind(kept, 1, {x.name: v for x, v in derivation.values.items()} | plan)


def test_a_game():
    w, p, T = xs = sp.symbols("w p T")
    demand, theta = 200 - 4 * p, sp.Rational(1, 10)
    Q = demand * (sp.exp(theta * T) - 1) / theta
    maker = ((w - 10) * Q - 150) / T
    retailer = p * demand - (100 + w * Q + (Q - demand * T) / theta) / T
    expected = {"TP": maker, "TP_F": retailer}
    expected |= {f"(d{name}/d{x})": f.diff(x) for name, f in expected.items() for x in xs}
    for x, y in [(w, p), (w, T), (p, p), (p, T), (T, T)]:
        expected[f"(d2TP_F/d{x} d{y})"] = retailer.diff(x, y)
    plan = {"w": 27.0, "p": 39.0, "T": 0.8}
    derivation = sm.load("wide-maker-and-retailer").derive()
    reader = reader_of(derivation, plan, "Follower's second derivatives")
    for name, formula in expected.items():
        assert reader[name] == pytest.approx(float(formula.subs(plan)), rel=1e-10), name
    [(_, name, price)] = reader.solved
    assert abs(retailer.diff(p).subs(plan | {name: reader.value(price)})) < 1e-10


def test_the_single_values_of_a_fuzzy_model():
    T, D, h, theta = sp.Symbol("T"), 520, 2.2, 0.12
    lost = D * (sp.exp(theta * T) - 1) / theta - D * T
    cost = (200 + (h / theta + 15) * lost) / T
    plan = {"T": 0.5, "D": D, "h": h, "theta": theta}
    reader = reader_of(sm.load("wide-fuzzy-costs").derive(), plan, "Hessian")
    printed = [reader[name] for name in ("TC", "(dTC/dT)", "(d2TC/dT dT)")]
    assert printed == pytest.approx([float(cost.diff(T, n).subs(T, 0.5)) for n in range(3)])


def run_back(T):
    """The order, the units sold and the holding of `wide-nonlinear-demand`."""

    def rates(_, y):
        sold = 100 + 6 * y[0] ** 0.4
        return [sold + 0.08 * y[0], sold, y[0] ** 1.2]

    return solve_ivp(rates, (0, T), [0, 0, 0], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


def test_a_level_that_an_integral_fixes():
    def profit(T):
        Q, sold, held = run_back(T)
        return (20 * sold - 150 - 12 * Q - 0.8 * held) / T

    class WithOrder(Reader):
        def __getitem__(self, name):
            return run_back(1.0)[0] if name == "Q" else super().__getitem__(name)

    derivation = sm.load("wide-nonlinear-demand").derive()
    reader = reader_of(derivation, {"T": 1.0}, "Hessian", WithOrder)
    below, here, above = (profit(1 + step) for step in (-1e-3, 0, 1e-3))
    assert reader["TP"] == pytest.approx(here, rel=1e-8)
    assert reader["(dTP/dT)"] == pytest.approx((above - below) / 2e-3, rel=1e-5)
    assert reader["(d2TP/dT dT)"] == pytest.approx((above - 2 * here + below) / 1e-6, rel=1e-4)
