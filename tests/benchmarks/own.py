"""Users' own models: against a closed form by hand, against SLSQP alone, and against the imports.

Run as a script with a name, it builds and solves one of the large models, and prints the cost.
"""

import sys
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import peer_carbon
import sympy as sp
from measure import Disagreement, agree, faster, within
from scipy.optimize import brentq

import symodels as sm
from symodels.numeric import descents, search

IMPORTS = ("-c", "import sympy, scipy.optimize")
PAPERS = (
    "price-and-quality",
    "carbon-and-preservation",
    "decay-as-a-decision",
    "expiry-and-credit",
    "warehouses-and-inflation",
    "weibull-and-adverts",
)


def own(bench):
    import workloads

    def profit(row):
        return problem.replace(**row).solve().value

    problem, peer = sm.load("carbon-and-preservation"), "`differential_evolution`, by hand"
    table = workloads.varied(peer_carbon.NUMBERS, bench.size(400, 20), 0)
    rows = table.to_dict("records")[: bench.size(30, 4)]
    profit({})
    pairs = [
        (*bench.timed(profit, row), *bench.timed(lambda r: peer_carbon.best_profit(**r), row))
        for row in rows
    ]
    ours, found, theirs, expected = zip(*pairs, strict=True)
    # At SciPy's default tolerance the peer may stop a little short. It must never do better.
    agree(found, expected, 1e-3)
    agree(found, np.maximum(found, expected), 1e-10)
    yield faster("`carbon-and-preservation`, new numbers", ours, peer, theirs, 1)

    runs = [bench.timed(sm.solve_many, problem, table) for _ in range(bench.size(3, 1))]
    agree(runs[0][1]["value"].to_numpy()[: len(rows)], found, 1e-12)
    each = [seconds / len(table) for seconds, _ in runs]
    yield faster(f"The same, per row of {len(table)}", each, peer, theirs, 10)

    descend_all = descents.descend_all

    def unsettled(piece, starts):
        with patch.object(descents, "_STEPS", 0):
            return replace(descend_all(piece, starts), size=np.ones(len(starts)))

    with patch.object(search, "descend_all", unsettled):
        slow, same = zip(*(bench.timed(profit, row) for row in rows[:5]), strict=True)
    agree(same, found[:5], 1e-9)
    yield faster("Newton on all starts, the same model", ours, "SLSQP from each", slow, 2)


def own_commands(bench):
    commands = {
        f"`symodels sensitivity {name}`": (("-m", "symodels", "sensitivity", name), 10)
        for name in PAPERS[: bench.size(None, 1)]
    }
    commands["`symodels solve price-and-quality`"] = (("-m", "symodels", "solve", PAPERS[0]), 2)
    commands["30 items under one budget, cold"] = ((__file__, "budget"), 10)
    commands["12 items with three price breaks each, cold"] = ((__file__, "breaks"), 10)
    for work, (arguments, target) in commands.items():
        turns = range(bench.size(3, 1))
        pairs = [(bench.python(*arguments).seconds, bench.python(*IMPORTS).seconds) for _ in turns]
        ours, imports = zip(*pairs, strict=True)
        yield within(work, ours, "imports", imports, target)


def budget():
    """Decaying items that share a budget for their lots; and the optimum by its shadow price."""
    cycles, random = sp.symbols("T:30", positive=True), np.random.default_rng(0)
    numbers = random.uniform([100, 50, 1, 5, 0.02], [900, 300, 4, 30, 0.2], (30, 5)).round(2)
    cost = spent = 0
    for T, (D, A, h, c, theta) in zip(cycles, numbers.tolist(), strict=True):
        stock = sm.Phase(0, T, -D - theta * sm.level, end_level=0)
        cost += (A + c * stock.at(0) + h * stock.integral(sm.level)) / T
        spent += c * stock.at(0)
    model = sm.Model(
        minimize=cost, over=dict.fromkeys(cycles, (0, 5)), subject_to=[spent <= 45_000]
    )

    def plan(shadow):
        costs, lots = [], []
        for D, A, h, c, theta in numbers:

            def rates(T, D=D, A=A, h=h, c=c, theta=theta):
                lot, growth = D * np.expm1(theta * T) / theta, D * np.exp(theta * T)
                rate = (A + c * lot + h * (lot - D * T) / theta) / T
                slope = (c * growth + h * (growth - D) / theta - rate) / T + shadow * c * growth
                return slope, rate, c * lot

            _, rate, lot = rates(brentq(lambda T, rates=rates: rates(T)[0], 1e-4, 5))
            costs, lots = [*costs, rate], [*lots, lot]
        return sum(lots) - 45_000, sum(costs)

    return model, plan(brentq(lambda shadow: plan(shadow)[0], 0, 100))[1]


def breaks():
    """Items with all-units discounts; and the optimum by the textbook's procedure for each."""
    lots, random = sp.symbols("Q:12", positive=True), np.random.default_rng(0)
    cost = best = 0
    for Q in lots:
        D, A, c = random.integers([500, 30, 5], [3000, 200, 30]).tolist()
        edges, prices = np.sort(random.integers(100, 1500, 3)), c * np.array([1, 0.98, 0.96, 0.95])
        price = sp.Piecewise(
            *zip(prices, [*(edge > Q for edge in edges.tolist()), True], strict=True)
        )
        cost += D * price + A * D / Q + price * Q / 10
        q = np.sqrt(10 * A * D / prices).clip([1, *edges], [*edges, 5000])
        best += min(D * prices + A * D / q + prices * q / 10)
    return sm.Model(minimize=cost, over=dict.fromkeys(lots, (1, 5000))), best


if __name__ == "__main__":
    model, expected = {"budget": budget, "breaks": breaks}[sys.argv[1]]()
    result = model.solve()
    if result.status != "optimal":
        raise Disagreement(result.message)
    agree(result.value, expected, 1e-9)
    print(result.value)
