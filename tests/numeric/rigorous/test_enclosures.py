"""Every enclosure holds mpmath's value."""

import random
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from symodels.numeric import precise
from symodels.numeric.rigorous import forms, functions
from symodels.numeric.rigorous.expansion import Expansion
from symodels.numeric.rigorous.intervals import DOMAIN, EMPTY, JUMP, Interval, exact
from symodels.numeric.rigorous.quadrature import gauss_rule
from symodels.numeric.rigorous.task import Boxes, Domain, Task, enclose
from symodels.symbolic.lowering import lower
from symodels.symbolic.nodes import Growth, Int, Switch

x, y = sp.symbols("x y", real=True)
u, v = sp.symbols("u v", real=True)
R = sp.Rational


def integral(*args):
    return Int(*map(sp.S, args))


@pytest.fixture(autouse=True)
def quiet_and_precise():
    with np.errstate(all="ignore"), precise.working(25):
        yield


def prepared(expr, lo, hi):
    task = Task([lower(expr)], Domain({x: (-np.inf, np.inf), y: (-np.inf, np.inf)}), np.inf)
    lo, hi = np.array(lo, float, ndmin=2), np.array(hi, float, ndmin=2)
    return task, Boxes(lo, hi, np.repeat(task.box.sides, len(lo), axis=0))


def enclosure(expr, lo, hi=None, tolerance=1e-10):
    task, boxes = prepared(expr, lo, lo if hi is None else hi)
    return enclose(task.scope(boxes, tolerance), task.functions[:1], len(boxes.lo))[0]


def test_the_four_operations_round_outwards_exactly():
    rng = np.random.default_rng(0)
    sizes = rng.choice([0, 1e-320, 1e-200, 1e-160, 1e-9, 1, 1, 1, 3, 1e160, 1e307], (4, 3000))
    ends = np.sort((sizes * rng.uniform(-1, 1, sizes.shape)).reshape(2, 2, -1), axis=1)
    a, b = Interval(*ends[0]), Interval(*ends[1])
    cases = [(a + b, Fraction.__add__), (a - b, Fraction.__sub__), (a * b, Fraction.__mul__)]
    for found, operation in [*cases, (a * functions.inverse(b), Fraction.__truediv__)]:
        assert not np.isnan([found.lo, found.hi]).any()
        for i, (first, second) in enumerate(ends.transpose(2, 0, 1).tolist()):
            for p, q in ((p, q) for p in first for q in second if q):
                true = operation(Fraction(p), Fraction(q))
                assert float(found.lo[i]) <= true <= float(found.hi[i])


def test_this_machine_meets_the_assumption_on_its_library():
    rng = np.random.default_rng(1)
    wide, positive = rng.uniform(-600, 600, 400), np.exp(rng.uniform(-8, 8, 400))
    pairs = [(np.exp, mp.exp, wide), (np.expm1, mp.expm1, wide * positive / 3e3)]
    pairs += [(np.log, mp.log, positive), (np.sin, mp.sin, wide), (np.cos, mp.cos, wide)]
    pairs += [(lambda z: np.power(z, -7.3), lambda z: z**-7.3, positive)]
    pairs += [(lambda z: functions.erfc(exact(z)).ball()[0], mp.erfc, wide / 30)]
    for ours, theirs, points in pairs:
        for found, z in zip(ours(points), points, strict=True):
            assert abs(found / theirs(mp.mpf(z)) - 1) < functions.LIBRARY_ERROR / 8


@pytest.mark.parametrize("count", [3, 5, 7, 9])
def test_the_nodes_and_weights_of_each_rule_are_enclosed(count):
    nodes, weights, _ = gauss_rule(count)
    for i in range(count):
        z = mp.findroot(lambda z: mp.legendre(count, z), 2 * nodes.lo[i] - 1 + 1e-9)
        assert nodes.lo[i] < (z + 1) / 2 < nodes.hi[i]
        assert weights.lo[i] < (1 - z**2) / (count * mp.legendre(count - 1, z)) ** 2 < weights.hi[i]


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_growth_is_enclosed_closely_at_any_rate(n):
    rng = np.random.default_rng(n)
    rates = np.append(rng.choice([-1, 1], 60) * 10 ** rng.uniform(-3, 1.5, 60), [0, 1e-12, -1e-300])
    points = np.column_stack([rates, rng.uniform(-4, 4, len(rates))])
    found = enclosure(Growth(n, x, y), points)
    for (k, z), lo, hi in zip(points.tolist(), found.lo, found.hi, strict=True):
        true = mp.mpf(z) ** n * mp.hyp1f1(1, n + 1, mp.mpf(k) * z) / mp.factorial(n)
        assert lo <= true <= hi and hi - lo < 1e-9 * abs(true)


def formula(rng, leaves, size):
    """A random expression, and its value by mpmath alone: None where it has none."""
    if size == 0:
        leaf = rng.choice([*leaves, *leaves, R(rng.randint(-9, 9), rng.choice([1, 3, 7]))])
        return leaf, lambda at: at[leaf] if leaf in at else mp.mpf(leaf.p) / leaf.q
    (a, f), (b, g) = formula(rng, leaves, size - 1), formula(rng, leaves, rng.randrange(size))
    p = rng.choice([R(1, 2), R(3, 2), R(-1, 3), R(2), R(3), R(-1), R(-2)])
    choices = [
        (lambda: a + b, lambda at: f(at) + g(at)),
        (lambda: a - b, lambda at: f(at) - g(at)),
        (lambda: a * b, lambda at: f(at) * g(at)),
        (lambda: a * b, lambda at: f(at) * g(at)),
        (lambda: sp.exp(a / 3), lambda at: mp.exp(f(at) / 3)),
        (lambda: sp.log(a + 2), lambda at: mp.log(real(f(at) + 2, 0))),
        (lambda: (a + 1) ** p, lambda at: real((f(at) + 1) ** (mp.mpf(p.p) / p.q))),
        (lambda: sp.sin(a) * b, lambda at: mp.sin(f(at)) * g(at)),
        (lambda: sp.erf(a) + sp.cos(b), lambda at: mp.erf(f(at)) + mp.cos(g(at))),
        (lambda: Switch(a - b, b, a), lambda at: max(f(at), g(at))),
        (lambda: Switch(b, a, a + 1), lambda at: f(at) + (g(at) >= 0)),
    ]
    build, value = rng.choice(choices)
    expr = build()
    return (a, f) if expr.has(sp.I, sp.zoo, sp.nan) or expr.is_real is False else (expr, value)


def real(z, least=-mp.inf):
    if isinstance(z, mp.mpc) or z <= least:
        raise ZeroDivisionError
    return z


def boxes_and_points(rng, count):
    centre, radius = rng.uniform(-2, 3, (count, 2)), 10 ** rng.uniform(-4, 0.3, (count, 2))
    shares = np.clip(rng.uniform(-1.6, 1.6, (count, 2)), -1, 1)
    lo, hi = centre - radius, centre + radius
    return lo, hi, (centre + radius * shares).clip(lo, hi)


def check_formulas(seeds):
    """Plain enclosures, Taylor forms and the floors of those hold a point of each box."""
    checked = 0
    for seed in seeds:
        expr, value = formula(random.Random(seed), [x, y], 4)
        lo, hi, points = boxes_and_points(np.random.default_rng(seed), 20)
        found = Expansion(*prepared(expr, lo, hi), 1e-9)
        values, floor = found.values[0], forms.least(found.form.at(0))
        for i, point in enumerate(points.tolist()):
            try:
                true = value(dict(zip((x, y), map(mp.mpf, point), strict=True)))
            except ZeroDivisionError:
                continue
            assert values.lo[i] <= true <= values.hi[i], (seed, expr, point)
            assert not values.flaws[i] & EMPTY
            assert not found.formed[0, i] or floor[i] <= true
            checked += 1
    assert checked > 10 * len(seeds)


def test_random_formulas_are_enclosed():
    check_formulas(range(40))


@pytest.mark.long
def test_many_random_formulas_are_enclosed():
    check_formulas(range(40, 400))


def quad(f, a, b, *corners):
    inside = sorted((c for c in corners if min(a, b) < c < max(a, b)), reverse=a > b)
    return mp.quad(f, [a, *inside, b])


def kink(z):
    return max(z - 1, 0) ** 1.5


def weibull(w):
    return Switch(w - 1, 0, (w - 1) ** R(3, 2))


INTEGRALS = {
    "smooth": (
        integral(sp.exp(-x * u) * sp.cos(3 * u), u, x, y),
        lambda a, b: quad(lambda s: mp.exp(-a * s) * mp.cos(3 * s), a, b),
    ),
    "of a difference": (
        integral(sp.log(5 + y - u) / (6 + y - u), u, x, y),
        lambda a, b: quad(lambda s: mp.log(5 + s) / (6 + s), 0, b - a),
    ),
    "a root": (
        integral(sp.sqrt(u) * sp.exp(x * u), u, 0, y),
        lambda a, b: quad(lambda s: mp.sqrt(s) * mp.exp(a * s), 0, b),
    ),
    "a pole": (
        integral((1 + u ** R(-1, 2)) * sp.exp(x * u), u, 0, y),
        lambda a, b: quad(lambda s: 2 * (s + 1) * mp.exp(a * s * s), 0, mp.sqrt(b)),
    ),
    "a jump that moves": (
        integral(Switch(u - x, u**2, 5 + sp.sin(u)), u, 1, y),
        lambda a, b: quad(lambda s: s**2 if s < a else 5 + mp.sin(s), 1, b, a),
    ),
    "two jumps that move": (
        integral(Switch(u - x, 1, sp.exp(u)) * Switch(2 * u - y, u, 3), u, 0, 2),
        lambda a, b: quad(
            lambda s: (1 if s < a else mp.exp(s)) * (s if 2 * s < b else 3), 0, 2, a, b / 2
        ),
    ),
    "a curved guard": (
        integral(Switch(u**2 - 2, x, x * u), u, 0, y),
        lambda a, b: quad(lambda s: a if s * s < 2 else a * s, 0, b, mp.sqrt(2)),
    ),
    "a narrow peak": (
        integral(x * sp.exp(-((1000 * (u - R(1, 7))) ** 2)), u, 0, y),
        lambda a, b: a * mp.sqrt(mp.pi) * (mp.erf(1000 * b - mp.mpf(1000) / 7) + 1) / 2000,
    ),
    "nested, with a corner": (
        integral(integral(sp.exp(x * (weibull(v) - v)) * sp.cos(u), v, u, y), u, 0, y),
        lambda a, b: quad(lambda s: mp.exp(a * (kink(s) - s)) * mp.sin(s), 0, b, 1),
    ),
    "nested, not separable": (
        integral(integral(u * sp.cos(u * v), v, x, u), u, 0, y),
        lambda a, b: quad(lambda s: mp.sin(s * s) - mp.sin(s * a), 0, b),
    ),
    "a sum": (
        sp.Sum(sp.exp(-x * u) * sp.Integral(sp.cos(u * v), (v, 0, y)), (u, 1, 4)),
        lambda a, b: sum(mp.exp(-a * k) * mp.sin(k * b) / k for k in range(1, 5)),
    ),
}


@pytest.mark.parametrize("name", INTEGRALS)
def test_integrals_are_enclosed_with_their_quadrature_error(name):
    expr, value = INTEGRALS[name]
    lo, hi, points = boxes_and_points(np.random.default_rng(len(name)), 8)
    lo, hi, points = (np.abs(part + 4) / 2.5 for part in (lo, hi, points))
    true = [value(*map(mp.mpf, point)) for point in points.tolist()]
    close, wide = enclosure(expr, points), Expansion(*prepared(expr, lo, hi), 1e-6).values[0]
    for found in (close, enclosure(expr, points, tolerance=1e-3), wide):
        assert all(a <= z <= b for a, z, b in zip(found.lo, true, found.hi, strict=True))
    assert np.all(close.hi - close.lo < 1e-7 * (1 + close.magnitude)) and not close.flaws.any()


@pytest.mark.parametrize(
    ("expr", "flaws"),
    [
        (1 / x, DOMAIN),
        (sp.sqrt(x), DOMAIN),
        (sp.log(y - x**2 - 1), DOMAIN),
        (integral(1 / (u - x), u, 0, y), DOMAIN),
        (Switch(x, 1, 2), JUMP),
        (sp.floor(x), JUMP),
        (integral(Switch(x * u, 0, 1), u, 1, y), JUMP),
    ],
)
def test_what_may_be_undefined_or_may_jump_is_marked(expr, flaws):
    assert enclosure(expr, [-1, 1], [1, 2]).flaws & flaws
    assert not enclosure(expr, [3, 1], [3.5, 2]).flaws & flaws & (JUMP if expr.has(sp.log) else -1)


def test_a_root_is_defined_on_its_own_side_of_a_switch():
    found = enclosure(Switch(x - y, 0, sp.sqrt(x - y)), [0, 0], [4, 4])
    assert not found.flaws & DOMAIN and found.lo == 0 and found.hi == pytest.approx(2)


def test_floors_of_quadratic_forms_hold_and_are_sharp():
    rng = np.random.default_rng(2)
    g, h = rng.normal(size=(300, 3)), rng.normal(size=(300, 3, 3))
    h = np.where(rng.random((300, 1, 1)) < 0.5, h @ h.swapaxes(1, 2), h + h.swapaxes(1, 2))
    z = np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * 3), axis=-1).reshape(-1, 3)
    lowest = (g @ z.T + np.einsum("pi,nij,pj->np", z, h, z) / 2).min(axis=1)
    floor = forms.least(forms.Form(np.full(300, 1e-9), np.zeros(300), g, 0 * g, h, 0 * h))
    assert np.all(floor <= lowest + 1e-9)
    assert np.median((lowest - floor)[np.linalg.eigvalsh(h)[:, 0] > 0]) < 0.01
