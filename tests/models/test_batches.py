"""A row of a batch that is solved as arrays equals its single solve."""

import numpy as np
import pytest

import symodels as sm

#: An example, changes to it, and the range of each number that varies.
BATCHES = {
    "finite costs": (
        "finite-example1",
        {"price": 450},
        {"order_cost": (20, 9000), "holding_cost": (1, 90), "lost_sale_cost": (60, 900)},
    ),
    "finite demand": (
        "finite-example1",
        {
            "demand": "a*exp(b*t)",
            "backlog": "1/(1 + k*wait)",
            "parameters": {"a": 1, "b": 1, "k": 0.1},
        },
        {"a": (1, 30), "b": (-2, 1), "k": (0, 0.2), "horizon": (1, 4), "decay": (0, 0.5)},
    ),
    "finite ramp": (
        "finite-linear-no-shortage",
        {"demand": "ramp(900*t, mu, 2, 900*mu*exp(2 - t))", "parameters": {"mu": 1}},
        {"mu": (0.1, 2), "horizon": (0.1, 5), "order_cost": (1, 300)},
    ),
    "finite orders": ("finite-example1", {}, {"orders": (1, 30), "shortage_cost": (1, 1e4)}),
    "seasonal ramp": (
        "seasonal-model-a",
        {},
        {"mu": (0, 6), "gamma": (6, 13), "production": (120, 300), "horizon": (5, 14)},
    ),
    "seasonal peak": (
        "seasonal-model-b",
        {
            "demand": "20 + 90*exp(-k*(t - 6)^2)",
            "production": "1.3*demand + c*t",
            "decay": "0.02*t^b",
            "parameters": {"k": 1, "c": 1, "b": 1},
        },
        {"k": (0.1, 3), "c": (0, 4), "b": (-0.5, 1.5)},
    ),
    "discounted costs": (
        "discounted-example1",
        {},
        {"setup_cost": (0, 900), "shortage_cost": (0, 9), "discount": (-0.1, 0.3)},
    ),
    "discounted rates": (
        "discounted-example1",
        {"production": "K", "parameters": {"K": 175}},
        {"K": (112, 200), "mu": (1, 6), "b": (0.7, 2.5), "backlog": (-0.4, 1), "horizon": (8, 13)},
    ),
}


def table(ranges, size, seed):
    random = np.random.default_rng(seed)
    columns = {name: random.uniform(*span, size) for name, span in ranges.items()}
    tidy = {"orders": np.round, "backlog": lambda share: share.clip(min=0)}
    return {name: tidy.get(name, np.array)(column) for name, column in columns.items()}


def same(ours, theirs):
    if isinstance(theirs, dict):
        return list(ours) == list(theirs) and same([*ours.values()], [*theirs.values()])
    if isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(same, ours, theirs))
    if isinstance(theirs, float):
        return ours == pytest.approx(theirs, rel=1e-7, abs=1e-9)
    return ours == theirs and type(ours) is type(theirs)


def compare(name, size, seed):
    """How many rows were solved together. Each is compared in every field."""
    example, changes, ranges = BATCHES[name]
    problem, columns = sm.load(example).replace(**changes), table(ranges, size, seed)
    solved = problem.solve_arrays(columns, size)
    for entry, row in enumerate(solved.items):
        alone = problem.replace(**{key: column[row] for key, column in columns.items()}).solve()
        found = [solved.result(entry).to_dict(), alone.to_dict()]
        applied = [{k: v is None for k, v in each.pop("checks").items()} for each in found]
        assert same(*found) and applied[0] == applied[1], (row, *found)
        assert found[0]["cost"] == pytest.approx(found[1]["cost"], rel=1e-10)
    return len(solved.items)


@pytest.mark.parametrize("name", BATCHES)
def test_a_row_equals_its_single_solve(name):
    assert compare(name, 14, 0) >= 11


@pytest.mark.long
@pytest.mark.parametrize("name", BATCHES)
def test_many_rows_equal_their_single_solves(name):
    assert compare(name, 50, 1) >= 40


@pytest.mark.parametrize("example", ["finite-example1", "seasonal-model-a", "discounted-example1"])
def test_rows_that_are_refused_are_refused_as_alone(example):
    problem = sm.load(example).replace(demand="a - 9*t", parameters={"a": 150})
    rows = {"a": [150, 160, 20, 170, 140, 155], "holding_cost": [1, 1, 1, -1, 2, 3]}
    plans = sm.solve_many(problem, rows)
    assert plans["status"].tolist() == ["optimal"] * 2 + ["invalid"] * 2 + ["optimal"] * 2
    assert "negative from t = 2.22222" in plans["message"][2]


def test_a_finite_horizon_that_needs_the_grid_is_left_to_it():
    problem = sm.load("finite-example1").replace(demand="50 + a*t^2", parameters={"a": 1})
    assert problem.solve_arrays({"a": np.array([-1.0, 5, -2, 0])}, 4).items.tolist() == [0, 2, 3]
