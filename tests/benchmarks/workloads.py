"""Seeded inputs. Run as a script with a name and a size, it times one in a process of its own."""

import sys
from functools import partial

import numpy as np
import pandas as pd
from measure import Bench, Disagreement
from peer_rolling import COSTS, DEMAND, SHAPE

import symodels as sm
from symodels.models.vmi import experiment

SEASON = {"mu": 4, "gamma": 10, "horizon": 12}
#: By model: an example, changes to it, its costs, and the numbers of its rates.
BATCHES = {
    "finite": (
        "finite-example1",
        {"demand": "a*exp(b*t)", "parameters": {"a": 10, "b": 0.98}},
        {"order_cost": 250, "unit_cost": 50, "holding_cost": 40, "shortage_cost": 200},
        {"a": 10, "b": 0.98, "decay": 0.08, "horizon": 4},
    ),
    "seasonal": (
        "seasonal-model-a",
        {},
        {"setup_cost": 75, "decay_cost": 6, "holding_cost": 0.3},
        {"decay": 0.1, "production": 175, **SEASON},
    ),
    "discounted": (
        "discounted-example1",
        {},
        {"setup_cost": 112.5, "unit_cost": 6, "holding_cost": 0.3, "shortage_cost": 7},
        {"backlog": 0.8, "discount": 0.08, "a": 0.001, **SEASON},
    ),
}


def varied(numbers, size, seed):
    """A table in which each number is up to 20 percent higher or lower."""
    random = np.random.default_rng(seed)
    return pd.DataFrame({name: v * random.uniform(0.8, 1.2, size) for name, v in numbers.items()})


def rolling_problem():
    return sm.load("rolling-example2").replace(demand=DEMAND, parameters=SHAPE)


def batch_costs(problem, table):
    plans = sm.solve_many(problem, table)
    if not plans["status"].isin(["optimal", "partial"]).all():
        raise Disagreement("some items have no plan")
    return plans["cost"].to_numpy()


def one_cost(problem, changes):
    result = problem.replace(**changes).solve()
    if not result.checks.passed:
        raise Disagreement(result.message)
    return result.cost


def items(size, seed):
    return partial(batch_costs, rolling_problem(), varied(COSTS | SHAPE, size, seed))


def batch_problem(model):
    example, changes, _, _ = BATCHES[model]
    return sm.load(example).replace(**changes)


def batch(model, size, seed):
    _, _, costs, rates = BATCHES[model]
    return partial(batch_costs, batch_problem(model), varied(costs | rates, size, seed))


finite, seasonal, discounted = (partial(batch, model) for model in BATCHES)


def retailers(size, seed):
    return partial(batch_costs, experiment.PROBLEM, experiment.retailers(size, seed))


def both_models(size, seed):
    tables = [experiment.retailers(size, seed, delivery) for delivery in (None, "high")]
    return lambda: np.column_stack([batch_costs(experiment.PROBLEM, table) for table in tables])


def cycles(size, seed):
    problem = sm.load("rolling-example2").replace(demand="100 + 5*t", cycles=size)
    return partial(one_cost, problem, varied(COSTS, 1, seed).iloc[0].to_dict())


def orders(size, seed):
    problem = sm.load("finite-example1").replace(orders=size)
    return partial(one_cost, problem, varied({"holding_cost": 40}, 1, seed).iloc[0].to_dict())


if __name__ == "__main__":
    name, size, repeats, cpu = sys.argv[1], *map(int, sys.argv[2:])
    workload, bench = globals()[name], Bench(cpu=bool(cpu))
    workload(10, 0)()
    print(*(bench.timed(workload(size, seed + 1))[0] for seed in range(repeats)))
