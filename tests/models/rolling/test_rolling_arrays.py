"""Many `rolling-eoq` items at once, and the proof of curvature that stands in for sampling."""

import numpy as np
import pytest
import sympy as sp

import symodels as sm
from symodels.models.rolling import outlook
from symodels.numeric.bounds import bounds
from symodels.numeric.lists import Lists

EXAMPLE = sm.load("rolling-example2")
RAMP = "ramp(a + b*t, mu, gamma, d*exp(-c*(t - gamma)))"
SHAPE = {"a": 100, "b": 5, "mu": 2, "gamma": 4, "c": 0.2, "d": 110}
COSTS = {"order_cost": 200, "holding_cost": 2, "shortage_cost": 10, "decay": 0.03}


def spread(base, size, factor=1.6):
    rng = np.random.default_rng(1)
    return {name: value * factor ** rng.uniform(-1, 1, size) for name, value in base.items()}


def alone(problem, changes, i):
    try:
        return problem.replace(**{name: column[i] for name, column in changes.items()}).solve()
    except sm.InputError:
        return None


def assert_same(found, expected):
    assert (found.status, found.message, found.warnings) == (
        expected.status,
        expected.message,
        expected.warnings,
    )
    assert found.checks.passed
    assert found.parts == pytest.approx(expected.parts, rel=1e-8)
    assert len(found.rows) == len(expected.rows)
    for row, other in zip(found.rows, expected.rows, strict=True):
        assert row.pop("case") == other.pop("case")
        assert row == pytest.approx(other, rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "base"),
    [
        ({}, COSTS),
        ({"demand": RAMP}, COSTS | SHAPE),
        ({"demand": RAMP, "policy": "aligned", "cycles": None}, SHAPE | {"until": 9, "start": 1}),
        ({"demand": RAMP, "shortage_cost": None, "until": 60}, SHAPE),
        ({"demand": "a - b*t", "until": 18}, {"a": 100, "b": 5}),
        ({"demand": "a + b*t - c*t^2"}, {"a": 100, "b": 20, "c": 3}),
        ({"demand": "100 + a*sin(b*t)", "cycles": 3}, {"a": 80, "b": 5}),
        ({"demand": "a*t^b", "cycles": 2}, {"a": 100, "b": 0.5}),
        ({"decay": "a - b*age", "cycles": 2}, {"a": 0.1, "b": 0.08, "demand": 90}),
    ],
    ids=str,
)
def test_a_batch_equals_solving_one_by_one(keys, base):
    problem = EXAMPLE.replace(**{"until": base.get("until"), **keys})
    changes = spread(base, 70)
    solved = problem.solve_arrays(changes, 70)
    entries = {item: entry for entry, item in enumerate(solved.items)}
    left_out = sorted({*range(70)} - {*entries})
    assert list(entries) == sorted(entries) != []
    for i in [*range(8), *left_out[:4]]:
        expected = alone(problem, changes, i)
        assert (i in entries) == (expected is not None)
        if expected:
            assert_same(solved.result(entries[i]), expected)


def test_invalid_items_are_left_out():
    problem = EXAMPLE.replace(demand="ramp(100/(1 + exp(k)), mu, 4, 50)", until=9)
    good = {"k": 0, "mu": 2, "order_cost": 200, "cycles": 3, "start": 0, "decay": 0}
    faults = [
        ("order_cost", 0),
        ("order_cost", np.nan),
        ("decay", -1),
        ("k", 800),
        ("mu", 5),
        ("cycles", 2.5),
        ("cycles", 1e9),
        ("start", 9),
    ]
    rows = [*(good | {name: value} for name, value in faults), good]
    changes = {name: np.array([row[name] for row in rows], float) for name in good}
    assert problem.solve_arrays(changes, len(rows)).items.tolist() == [len(faults)]
    assert all(alone(problem, changes, i) is None for i in range(len(faults)))


def test_an_item_whose_checks_fail_is_left_out(monkeypatch):
    monkeypatch.setattr("symodels.models.rolling.cycle.rising_root", lambda f, lo, hi, x: x)
    assert not len(EXAMPLE.replace(cycles=1).solve_arrays(spread(COSTS, 3), 3).items)


@pytest.mark.parametrize(
    ("demand", "proved"),
    [
        (EXAMPLE.demand, True),
        ("100 + 1e7*exp(-1e4*t)", True),
        ("20 + 300*exp(-3*t)", True),
        ("max(0, 100 - 15*t)", True),
        ("(t - 9)^2*20 - 1", True),
        ("piecewise(100, 3, -1)", True),
        ("10 + 5000*exp(-1000*(t - 1)^2)", False),
        ("100/sqrt(t)", False),
        ("100/(t - 3)^2", False),
    ],
)
def test_the_outline_gives_the_plan_that_sampling_gives(demand, proved, monkeypatch):
    problem, outliner, seen = EXAMPLE.replace(demand=demand), outlook._outliner, []

    def outline(structure, trusted):
        def call(values, ends):
            found = outliner(structure)(values, ends)
            seen.append(found.proved[0])
            if trusted:
                return found
            nothing = np.empty(0, int), np.empty(0)
            return type(found)(np.array([False]), found.usable_until, *[nothing] * 4)

        return call

    results = []
    monkeypatch.setattr(outlook, "_remembered", outlook._remembered.__wrapped__)
    for trusted in (True, False):
        monkeypatch.setattr(outlook, "_outliner", lambda s, trusted=trusted: outline(s, trusted))
        results.append(problem.solve())
    assert seen[0] == proved
    assert_same(*results)


def test_bounds_hold_every_sample():
    x, rng = sp.Symbol("x"), np.random.default_rng(0)
    lo, hi = np.sort(rng.uniform(-3, 3, (2, 200)), axis=0)
    for expr in (x**2 - x, x**3 * sp.exp(-x), 1 / (x - 1) ** 2, sp.sqrt(x) * sp.log(x), 2**x):
        low, high = bounds(expr, {}, x, (lo, hi))
        known = np.isfinite(low + high)
        samples = sp.lambdify(x, expr)(np.linspace(lo[known], hi[known], 50))
        assert known.sum() > 20
        assert np.all((low[known] - 1e-12 <= samples) & (samples <= high[known] + 1e-12))


def test_lists_are_searched_as_each_would_be_alone():
    rng = np.random.default_rng(0)
    owners, points = rng.integers(0, 9, 60), rng.integers(0, 20, 60).astype(float)
    asked, x = rng.integers(0, 10, 200), rng.integers(-1, 22, 200).astype(float)
    expected = [
        min(points[(owners == owner) & (points > at)], default=np.inf)
        for owner, at in zip(asked, x, strict=True)
    ]
    assert Lists(owners, points, 10).after(asked, x).tolist() == expected


@pytest.mark.parametrize("keys", [{"cycles": 12}, {"shortage_cost": 0}], ids=str)
def test_a_batch_in_which_every_plan_is_partial(keys):
    problem, changes = EXAMPLE.replace(demand=RAMP, **keys), spread(SHAPE, 5, 1.1)
    solved = problem.solve_arrays(changes, 5)
    assert solved.notes()[0].tolist() == ["partial"] * 5
    assert_same(solved.result(4), alone(problem, changes, 4))
