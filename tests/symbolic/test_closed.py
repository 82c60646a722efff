"""Closed forms agree with mpmath's quadrature wherever their conditions hold."""

import random

import mpmath
import pytest
import sympy as sp

from symodels import Phase, level, t
from symodels.symbolic.closed import closed
from symodels.symbolic.facts import Facts
from symodels.symbolic.lowering import plain
from symodels.symbolic.nodes import Int, Switch

x = sp.Symbol("x", real=True)
a, b, k, q, T, m = SYMBOLS = sp.symbols("a b k q T m", real=True)
exp, log = sp.exp, sp.log

INTEGRANDS = [
    1 / (1 + m - x),
    (a + b * x) / (1 + k * (T - x)),
    x**2 / (1 + k * x) ** 2,
    1 / ((1 + k * x) * (2 + m - x)),
    x / ((1 + k * x) ** 2 * (2 + m - x)),
    (a + b * x + x**3) * exp(-k * x),
    exp(-x) * exp(x - T),
    (exp(k * (T - x)) - 1) ** 2 * exp(-q * x),
    (a + x) * x**q,
    (1 + m - x) * log((1 + m - x) / (1 + m)),
    x * log(1 / (1 + k * x)) ** 2,
    log(1 + k * x) / (2 + 2 * k * x),
    ((1 + m) / (1 + m - x)) ** q * x,
    (2 + m - x) ** q * (4 + 2 * m - 2 * x) ** a,
    x * exp(-k * x) * sp.sin(q * x + a),
    sp.sin(q * x) * sp.cos(k * x),
    x * exp(k * x**2),
    x * (2 + m) ** (a - x),
    0.3 * x * exp(0.1 * x) * exp(0.2 * x),
    sp.Piecewise((a, x < m), (a * exp(k * (x - m)), True)),
    sp.Max(x - m, 0) * sp.Min(x, b),
    sp.Piecewise((x, a < b), (exp(x), True)),
]


@pytest.mark.parametrize("f", INTEGRANDS, ids=str)
def test_an_integral_closes_to_its_value(f):
    found = closed(sp.Integral(f, (x, q / 4, T)))
    assert not found.expr.has(Int)
    rng, tried = random.Random(1), 0
    for _ in range(60):
        point = {s: sp.Rational(rng.randint(-900, 1500), 1009) for s in SYMBOLS}
        if tried == 4 or not all(e.subs(point) > 0 for e in found.positive):
            continue
        tried += 1
        lo, hi = point[q] / 4, point[T]
        inside = [c for c in (point[m], point[b]) if (c - lo) * (c - hi) < 0]
        ends = sorted([lo, hi, *inside], reverse=bool(hi < lo))
        expected = mpmath.quad(sp.lambdify(x, f.subs(point), "mpmath"), ends)
        assert complex(plain(found.expr).subs(point).n(30)) == pytest.approx(complex(expected))
    assert tried


def test_the_level_under_an_expiry_date():
    stock = Phase(0, T, rate=-a - level / (1 + m - t), end_level=0)
    facts = Facts((T, m - T, t, T - t))
    found = closed(stock.at(t), facts)
    paper = a * (1 + m - t) * log((1 + m - t) / (1 + m - T))
    point = {a: 3, m: 2, T: 1.5, t: 0.25}
    assert found.expr.subs(point) == pytest.approx(paper.subs(point))
    assert (found.nonzero, found.positive) == ((), ())
    held = closed(stock.integral(level), facts).expr
    assert held.subs(point) == pytest.approx(sp.Integral(paper, (t, 0, T)).subs(point).n())


def test_conditions_on_an_inner_variable_hold_at_its_ends():
    short = Phase(m, T, rate=-a / (1 + k * (T - t)), start_level=0)
    found = closed(short.integral(level))
    assert found.nonzero == (k,)
    assert all(e.free_symbols <= {k, T, m} for e in found.positive)
    assert any(e.subs({k: -2, T: 1, m: 0}) <= 0 for e in found.positive)


def test_facts_choose_the_pieces():
    stock = Phase(0, T, rate=-a - sp.Piecewise((0, t < m), (k, True)) * level, end_level=0)
    assert closed(stock.at(0), Facts((T, m - T))).expr == a * T
    late = closed(stock.at(0), Facts((m, T - m))).expr
    assert sp.expand(late - a * m - a * (exp(k * (T - m)) - 1) / k) == 0
    assert closed(stock.at(0), Facts((T, m))).expr.has(Switch)


@pytest.mark.parametrize("term", [exp(-k * x), (a + x) * exp(k * x), x**2, x * (1 + m) ** -x])
def test_a_sum_closes(term):
    n, point = sp.Symbol("n", integer=True), {k: 0.3, a: 2, m: 0.1}
    found = closed(sp.Sum(term, (x, 1, n))).expr
    expected = sum(term.subs(point).subs(x, i) for i in range(1, 8))
    assert found.subs(point).subs(n, 7) == pytest.approx(expected)


@pytest.mark.parametrize("f", [exp(k * x**q), (exp(x) - 1) / x, log(1 + x) / x, 1 / x])
def test_what_has_no_closed_form_stays_one_integral(f):
    assert len(closed(sp.Integral(f, (x, 0, T))).expr.atoms(Int)) == 1


def test_a_spent_budget_leaves_the_integral():
    assert closed(sp.Integral(1 / (1 + x), (x, 0, T)), budget=-1).expr.has(Int)


def test_facts_follow_only_what_is_implied():
    facts = Facts((a, b - a), (T - b,))
    assert facts.shows(T) and facts.shows(a * T + 1) and facts.sign(a - T) == -1
    assert facts.shows(T - b, strict=False)
    assert not (facts.shows(T - b) or facts.sign(k) or facts.sign(b - 2 * a) or facts.sign(k**2))
