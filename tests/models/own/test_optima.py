"""Many valleys, many regimes and many decisions, against optima that are found another way."""

from itertools import pairwise, product

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.optimize import brentq, minimize, minimize_scalar

import symodels as sm
from symodels import Model, Phase, level, t
from symodels.models.own.rows import solve_rows
from symodels.numeric.kernel import Kernel
from symodels.numeric.rounding import Rounding
from symodels.numeric.runtime import Rule
from symodels.symbolic.lowering import lower

x, T = sp.symbols("x T", positive=True)
STILL = "still turning up"


def least_holding(orders, horizon):
    """Dynamic programming on a grid and then BFGS, with demand's moments in closed form."""
    w = 2 * np.pi

    def held(a, b):
        sold = 100 * (b - a) - 90 * (np.cos(w * b) - np.cos(w * a)) / w
        moment = [50 * s * s + 90 * (np.sin(w * s) / w**2 - s * np.cos(w * s) / w) for s in (a, b)]
        return moment[1] - moment[0] - a * sold

    grid = np.linspace(0, horizon, 100 * horizon + 1)
    costs = np.where(grid[:, None] <= grid, held(grid[:, None], grid), np.inf)
    best, before, path = costs[0], [], [len(grid) - 1]
    for _ in range(orders - 1):
        before.append((best[:, None] + costs).argmin(axis=0))
        best = (best[:, None] + costs).min(axis=0)
    for step in reversed(before):
        path.append(step[path[-1]])
    start = grid[path[:0:-1]]
    return minimize(lambda s: held(np.append(0, s), np.append(s, horizon)).sum(), start).fun


def seasonal(orders, horizon):
    times = [0, *sp.symbols(f"s1:{orders}", positive=True), horizon]
    rate = -100 - 90 * sp.sin(2 * sp.pi * t)
    phases = (Phase(a, b, rate, end_level=0) for a, b in pairwise(times))
    cost = sum(phase.integral(level) for phase in phases)
    return Model(minimize=cost, over=dict.fromkeys(times[1:-1], (0, horizon)))


@pytest.mark.parametrize(
    ("orders", "horizon"), [(5, 4), pytest.param(12, 8, marks=pytest.mark.long)]
)
def test_orders_under_seasonal_demand(orders, horizon):
    result = seasonal(orders, horizon).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(least_holding(orders, horizon), rel=1e-9)


def test_the_best_of_many_valleys_in_a_wide_box():
    centre, pace, width = sp.symbols("centre pace width", positive=True)
    cost = 20 + 200 / x + 3 * sp.sin(pace * x) + (x - centre) ** 2 / 5000
    model, rng = Model(minimize=cost, over={x: (0, width)}), np.random.default_rng(1)
    for _ in range(3):
        values = {
            centre: rng.uniform(50, 900),
            pace: rng.uniform(1, 30),
            width: 10 ** rng.uniform(3, 6),
        }
        f, grid = sp.lambdify(x, cost.subs(values)), np.linspace(1, 1000, 400_000)
        lows = grid[np.argsort(f(grid))[:60]]
        best = min(
            minimize_scalar(f, (s - 0.01, s, s + 0.01)).fun
            for s in lows[f(lows) < np.minimum(f(lows - 0.01), f(lows + 0.01))]
        )
        result = model.solve(values)
        assert result.value == pytest.approx(best, rel=1e-10)
        assert STILL in " ".join(result.warnings)


def test_a_few_valleys_are_all_found_and_none_is_said_to_be_left():
    result = Model(minimize=sp.cos(x) + x / 100, over={x: (1, 43)}).solve()
    places = [o.decisions[x] for o in (result, *result.local_optima)]
    lows = np.pi * np.arange(1, 14, 2) - np.arcsin(0.01)
    assert places == pytest.approx(lows)
    assert STILL not in " ".join(result.warnings)


def test_a_best_point_on_the_edge_of_a_root_is_not_lost():
    with pytest.warns(sm.AccuracyWarning):
        result = Model(
            minimize=(x - 2) ** -2 + (x - 1) ** 2 + sp.sqrt(x - 0.5), over={x: (0, 5)}
        ).solve()
    assert result.value == pytest.approx(4 / 9 + 1 / 4)
    assert "edge of where the cost is defined" in " ".join(result.warnings)


def test_a_hessian_whose_terms_diverge():
    # Decay sets in at x, and grows with the root of the time since.
    decay = sp.Piecewise((0, t < x), (1.5 * sp.sqrt(t - x), True))
    stock = Phase(0, 2, -100 - decay * level, end_level=0)
    result = Model(minimize=stock.at(0) + 300 * x**2, over={x: (0, 1.9)}).solve()
    best = minimize_scalar(
        lambda z: 100 * (z + quad(lambda s: np.exp(s**1.5), 0, 2 - z)[0]) + 300 * z**2,
        bounds=(0, 1.9),
    )
    assert (result.status, result.value) == ("optimal", pytest.approx(best.fun, rel=1e-9))


def test_thirty_items_under_one_budget():
    rng, lots = np.random.default_rng(0), sp.symbols("Q:30", positive=True)
    fixed, holding, price = rng.integers([5000, 1, 5], [90_000, 6, 30], (30, 3)).T
    cost = sum(a / q + h * q for a, h, q in zip(fixed, holding, lots, strict=True))
    model = Model(
        minimize=cost, over=dict.fromkeys(lots, (0, 1e4)), subject_to=[price @ lots <= 3e4]
    )
    shadow = brentq(lambda m: price @ np.sqrt(fixed / (holding + m * price)) - 3e4, 0, 99)
    result = model.solve()
    assert [*result.decisions.values()] == pytest.approx(
        np.sqrt(fixed / (holding + shadow * price))
    )
    assert [*result.multipliers.values()] == pytest.approx([shadow])


def discounted(items, seed, share):
    """All-units discounts under a budget: the model, and its optimum over all choices of tiers."""
    rng, lots = np.random.default_rng(seed), sp.symbols(f"Q:{items}", positive=True)
    demand, fee, unit = rng.integers([500, 30, 5], [3000, 200, 30], (items, 3)).T[..., None]
    breaks = np.sort(rng.integers(100, 1500, (items, 3)))
    prices, edges = (
        unit * [1, 0.98, 0.965, 0.955],
        np.pad(breaks, [(0, 0), (1, 1)], constant_values=(1, 5000)),
    )

    def tiers(shadow):
        q = np.sqrt(fee * demand / ((0.1 + shadow) * prices)).clip(edges[:, :-1], edges[:, 1:])
        return demand * prices + fee * demand / q + 0.1 * prices * q, prices * q

    rows, (costs, spent) = np.arange(items), tiers(0)
    budget = share * spent[rows, costs.argmin(axis=1)].sum()

    def exact(choice):
        def excess(shadow):
            return tiers(shadow)[1][rows, choice].sum() - budget

        if excess(1e9) > 0:
            return np.inf
        return tiers(brentq(excess, 0, 1e9) if excess(0) > 0 else 0)[0][rows, choice].sum()

    # A choice whose Lagrangian bound is above a known cost needs no solving.
    shadows = np.linspace(0, 0.5, 200)
    relaxed = [tiers(m)[0] + m * tiers(m)[1] for m in shadows]
    bounds = [
        table.min(axis=1).sum() - m * budget for m, table in zip(shadows, relaxed, strict=True)
    ]
    top = int(np.argmax(bounds))
    best = min(exact(table.argmin(axis=1)) for table in relaxed[top : top + 3])
    extra, room = relaxed[top] - relaxed[top].min(axis=1)[:, None], best - bounds[top] + 1e-6
    for choice in product(*(np.flatnonzero(row <= room) for row in extra)):
        if bounds[top] + extra[rows, choice].sum() < best:
            best = min(best, exact(choice))
    paid = [
        sp.Piecewise(*zip(p, [*(q < b for b in at), True], strict=True))
        for q, p, at in zip(lots, prices, breaks, strict=True)
    ]
    terms = zip(demand.ravel(), fee.ravel(), paid, lots, strict=True)
    cost = sum(d * p + a * d / q + p * q / 10 for d, a, p, q in terms)
    limit = sum(p * q for p, q in zip(paid, lots, strict=True)) <= budget
    return Model(minimize=cost, over=dict.fromkeys(lots, (1, 5000)), subject_to=[limit]), best


@pytest.mark.parametrize(
    ("items", "share"),
    [(3, 0.6), *(pytest.param(12, share, marks=pytest.mark.long) for share in (0.6, 9))],
)
def test_items_with_three_price_breaks_each(items, share):
    model, best = discounted(items, 0, share)
    assert model.solve().value == pytest.approx(best, rel=1e-10)


def test_a_row_of_a_batch_equals_its_single_solve(tmp_path):
    path = tmp_path / "valleys.toml"
    path.write_text(
        'model = "own"\nminimize = "A/T + h*T + s*cos(6*T) + if(T < 2, 3, 0)"\n'
        'subject_to = ["T >= least"]\n[parameters]\nA = 20\nh = 5\ns = 2\nleast = 0.1\n'
        '[decisions]\nT = [0, 4]\n[outputs]\nQ = "100*T"\n'
    )
    rows = [
        {"A": a, "s": s, "least": least}
        for a, s, least in product((3.0, 20.0, 500.0), (-2.0, 0.0, 4.0), (0.1, 5.0))
    ]
    problem = sm.load(path)
    together = solve_rows(problem, {n: np.array([r[n] for r in rows]) for n in rows[0]}, len(rows))
    assert together.items.tolist() == [*range(len(rows))]
    assert {*together.notes()[0]} == {"optimal", "at_bound", "infeasible"}
    for i, row in enumerate(rows):
        ours, alone = together.result(i), problem.replace(**row).solve()
        assert (ours.status, ours.warnings, ours.regime) == (
            alone.status,
            alone.warnings,
            alone.regime,
        )
        if alone.value is not None:
            assert ours.amounts() == pytest.approx(alone.amounts(), rel=1e-12)


@pytest.mark.parametrize("side", ["start_level", "end_level"])
@pytest.mark.parametrize("shape", [1.05, 1.5, 3.3])
def test_a_running_integral_equals_the_nested_one(side, shape):
    beta = sp.Symbol("beta", positive=True)
    decay = sp.Piecewise((0, t < 0.2), (beta * (t - 0.2) ** (beta - 1) / 4, True))
    stock = Phase(0, T, -30 - t - decay * level, **{side: 0})
    held = Kernel([lower(stock.integral(t * level))])
    values = {"beta": shape, "T": np.array([0.0, 0.1, 0.2, 0.9, 3.0])}
    assert "moving=" in held.source
    assert held(values, Rule(2, running=True)) == pytest.approx(held(values, Rule(4)), rel=1e-10)


@pytest.mark.parametrize("rate", [1e-9, 1e-5, 1e-2, 3.0])
def test_the_bound_on_rounding_holds_and_is_small_where_nothing_cancels(rate):
    expr = (sp.exp(x) - 1 - x) / x**2 + sp.log(1 + x) / x
    (value,), (bound,) = Rounding([expr])({"x": rate})
    assert abs(value - expr.subs(x, sp.Rational(rate)).evalf(30)) <= bound
    assert bound < 1e-14 * (1 + rate**-2)
