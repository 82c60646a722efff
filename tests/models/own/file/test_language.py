"""The formulas of model files: what they mean, and that no text breaks the reader."""

import math
import random
import re

import pytest
from latex2mathml.converter import convert
from scipy.integrate import quad

import symodels as sm
from symodels.files.examples import examples
from symodels.models.own.file.display import typeset
from symodels.report.mathml import mathml
from symodels.symbolic.grammar import parse_model, unparse

WORDS = re.split(
    " ",
    't level T x stock(t) stock objective 0 1 2.5 1e308 1e-300 inf nan true [] {} "" ( ) ( ) , , '
    "^ / * - + < <= = and or if( sum( integral( diff( mean( min( abs( exp( ramp( pi 9^9^9 log(0) "
    "\u03b8 \u00b2 __import__ ' \\ ; lambda",
)
GROWN = (math.exp(0.3 * 2) - 1) / 0.3


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("stock(0)", 400 * GROWN),
        ("integral(fall, 0, T)", 1 - math.exp(-2)),
        ("integral(fall, x, 0, T)", 1 - math.exp(-2)),
        ("fall(T)", math.exp(-2)),
        ("integral(integral(fall*t, x, 0, t), 0, T)", 1 + 3 * math.exp(-2)),
        ("integral(integral(t, 0, t), 0, T)", 8 / 6),
        ("integral(integral(stock(x), x, t, T) - x2, 0, T)", None),
        ("sum(i^2, i, 1, 4)", 30),
        ("sum(sum(j, j, 1, i), i, 1, 3)", 10),
        ("sum(term, i, 0, 2)", 7),
        ("if(T < 1, 1, T <= 2, 2, 3)", 2),
        ("if(T < 1 or T > 1.5 and h > 5, 1, 0)", 0),
        ("if((T < 1 or T > 1.5) and 1 < h < 5, 1, 0)", 1),
        ("integral(if(t < 0.5, 1, 3), 0, T)", 5),
        ("integral(piecewise(1, 0.5, 3), 0, T)", 5),
        ("integral(ramp(t, 0.5, 1, 0), 0, T)", 0.375),
        ("integral(abs(t - 0.5), 0, T)", 1.25),
        ("diff(Q, T)", 400 * math.exp(0.6)),
        ("diff(Q, T, theta)", 800 * math.exp(0.6)),
        ("integral(diff(stock(t), t), 0, T)", -400 * GROWN),
        ("-2^2 + 2^-1 + 12/3/2", -1.5),
    ],
)
def test_what_a_formula_means(loaded, formula, expected):
    define = '[define]\nfall = "exp(-t)"\nx2 = "t^2"\n' + 'term = "T^i"' * ("term" in formula)
    if expected is None:
        expected = quad(lambda x: x * 400 * math.expm1(0.3 * (2 - x)) / 0.3, 0, 2)[0] - 8 / 3
    problem = loaded(f'out = "{formula}"\n{define}')
    assert problem.figure_at("out", {"T": 2.0}, None) == pytest.approx(expected, rel=1e-9)


def test_a_rate_may_name_its_own_level_and_share_a_definition_with_the_cost(loaded):
    swaps = ("theta*level", "lost"), ("(Q - D*T)", "integral(lost, 0, T)")
    shared = loaded('[define]\nlost = "theta*stock(t)"', *swaps)
    assert shared.evaluate({"T": 2}) == pytest.approx(loaded().evaluate({"T": 2}), rel=1e-12)


def drawn(rng, depth):
    """A formula with its value at T = 2, as a function of t."""
    if not depth:
        return rng.choice([("T", lambda t: 2), ("0.7", lambda t: 0.7), ("t", lambda t: t)])
    (a, f), (b, g) = drawn(rng, depth - 1), drawn(rng, rng.randrange(depth))
    return rng.choice(
        [
            (f"({a} - {b})", lambda t: f(t) - g(t)),
            (f"({a}*-{b})", lambda t: -f(t) * g(t)),
            (f"({a}/(1 + {b}^2))", lambda t: f(t) / (1 + g(t) ** 2)),
            (f"exp(-{a}^2)", lambda t: math.exp(-(f(t) ** 2))),
            (f"max({a}, {b})", lambda t: max(f(t), g(t))),
            (f"if(t < 0.5, {a}, {b})", lambda t: f(t) if t < 0.5 else g(t)),
        ]
    )


@pytest.mark.parametrize("count", [12, pytest.param(150, marks=pytest.mark.long)])
def test_random_formulas_agree_with_plain_quadrature(loaded, count):
    rng = random.Random(count)
    for _ in range(count):
        text, f = drawn(rng, 3)
        found = loaded(f'out = "integral({text}, 0, T)"').figure_at("out", {"T": 2.0}, None)
        expected = quad(f, 0, 2, points=[0.5, 0.7], limit=400, epsabs=1e-10, epsrel=1e-10)[0]
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-8), text


def test_any_text_is_refused_or_parses_writes_back_and_typesets():
    rng, parsed = random.Random(0), 0
    for _ in range(6000):
        words = re.findall(r"[\w.]+\(?|\S", drawn(rng, 2)[0])
        for _ in range(rng.randrange(3)):
            words[rng.randrange(len(words))] = rng.choice(WORDS)
        try:
            tree = parse_model(" ".join(words))
        except sm.InputError:
            continue
        parsed += 1
        assert parse_model(unparse(tree)) == tree
        if parsed % 20 == 0:
            assert convert(typeset(tree))
    assert parsed > 1000


@pytest.mark.parametrize("count", [60, pytest.param(1500, marks=pytest.mark.long)])
def test_a_damaged_file_loads_or_gets_a_message(saved, count):
    rng, texts = random.Random(count), [t for t in examples().values() if '"own"' in t]
    outcomes = set()
    for _ in range(count):
        words = re.findall(r"[\w.]+|\s+|.", rng.choice(texts))
        words[rng.choice([i for i, w in enumerate(words) if w[0].isalnum()])] = rng.choice(WORDS)
        try:
            outcomes.add(bool(sm.load(saved(text="".join(words)))._repr_markdown_()))
        except sm.InputError as error:
            outcomes.add("paper.toml: " in str(error) and "message")
    assert outcomes == {True, "message"}


@pytest.mark.parametrize("formula", ["__import__('os').getcwd()", "T.real", "(lambda: 1)()", "[T]"])
def test_python_is_no_formula(loaded, formula):
    with pytest.raises(sm.InputError, match="cannot read the formula"):
        loaded(f'out = "{formula}"')


def test_typesetting_keeps_the_order_and_the_brackets():
    found = typeset(parse_model("z - (b - a)*2/(T + 1) + (-x)^2"))
    assert found == r"z - \frac{(b - a) \cdot 2}{T + 1} + {(- x)}^{2}"


def test_a_long_formula_is_broken_into_rows(loaded):
    problem = loaded(f'out = "{" + ".join(f"{i}*theta*T^{i}" for i in range(1, 15))}"')
    found = mathml(problem.as_typed()["Outputs"][-1].formula)
    assert (found.count("<mtr>") > 1, "&amp;" in found) == (True, False)
