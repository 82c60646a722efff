"""Solving in a running process, against the peers and against ten times the size."""

from unittest.mock import patch

import numpy as np
import peer_rolling
import peer_vmi
import workloads
from measure import agree, faster, memory, within
from scipy.optimize import elementwise

import symodels as sm
from symodels.models.rolling import cycle
from symodels.models.vmi import experiment

FINITE_COSTS = ("order_cost", "unit_cost", "holding_cost", "shortage_cost", "lost_sale_cost")


def finite(bench):
    import peer_casadi

    costs = {name: peer_casadi.NUMBERS[name] for name in FINITE_COSTS}
    for orders, ordered, calls, target in (
        (11, True, 20, 2),
        (11, False, 20, 2),
        (bench.size(1000, 100), False, 5, 10),
    ):
        problem = sm.load("finite-example1").replace(orders=orders)
        peer = peer_casadi.build(orders, ordered)
        agree(problem.solve().cost, peer({}), 1e-9)
        ours, theirs = [], []
        for seed in range(bench.size(10, 2)):
            rows = workloads.varied(costs, calls, seed).to_dict("records")
            ours += [bench.timed(workloads.one_cost, problem, row) for row in rows]
            theirs += [bench.timed(peer, row) for row in rows]
        (ours, found), (theirs, expected) = zip(*ours, strict=True), zip(*theirs, strict=True)
        agree(found, expected, 1e-9)
        work = f"`finite-example1`, {orders:,} orders, new costs"
        yield faster(work, ours, f"CasADi, {'un' * (not ordered)}constrained", theirs, target)


def rolling(bench):
    size, sample = bench.size((10_000, 300), (2000, 50))
    problem, costs = workloads.rolling_problem(), peer_rolling.COSTS
    workloads.batch_costs(problem, workloads.varied(costs, 100, 0))
    for kind, numbers in (("costs", costs), ("costs and demand", costs | peer_rolling.SHAPE)):
        ours, theirs = [], []
        for seed in range(1, bench.size(6, 2)):
            table = workloads.varied(numbers, size, seed)
            seconds, found = bench.timed(workloads.batch_costs, problem, table)
            ours.append(seconds / size)
            rows = table[:sample].to_dict("records")
            seconds, expected = bench.timed(peer_rolling.plan_all, rows)
            theirs.append(seconds / sample)
            agree(found[:sample], expected, 1e-6)
        work = f"{size:,} of `rolling-example2`, new {kind}, per item"
        yield faster(work, ours, "SciPy loop", theirs, 20)
    ours, theirs = [], []
    for seed in range(bench.size(10, 2)):
        rows = workloads.varied(numbers, 30, 100 + seed).to_dict("records")
        alone = [bench.timed(workloads.one_cost, problem, row) for row in rows]
        seconds, expected = bench.timed(peer_rolling.plan_all, rows)
        agree([cost for _, cost in alone], expected, 1e-6)
        ours += [taken for taken, _ in alone]
        theirs.append(seconds / len(rows))
    yield within("One of them alone", ours, "SciPy loop", theirs, 3)


def batches(bench):
    for model, (example, _, costs, rates) in workloads.BATCHES.items():
        problem, size = workloads.batch_problem(model), bench.size(400, 40)
        workloads.batch(model, 10, 0)()
        for kind, numbers in (("costs", costs), ("costs and rates", costs | rates)):
            ours, theirs = [], []
            for seed in range(1, bench.size(4, 2)):
                table = workloads.varied(numbers, size, seed)
                seconds, found = bench.timed(workloads.batch_costs, problem, table)
                rows = table[: bench.size(20, 3)].to_dict("records")
                alone = [bench.timed(workloads.one_cost, problem, row) for row in rows]
                agree(found[: len(rows)], [cost for _, cost in alone], 1e-10)
                ours.append(seconds / size)
                theirs += [taken for taken, _ in alone]
            yield faster(
                f"{size} of `{example}`, new {kind}, per row", ours, "one by one", theirs, 5
            )


def vmi(bench):
    workloads.retailers(10, 0)()
    sample = bench.size(8, 2)
    for workload, size, models, target in (
        (workloads.retailers, bench.size(2000, 500), "with delivery costs", 200),
        (workloads.both_models, 200, "under both models", 50),
    ):
        ours, theirs = [], []
        for seed in range(1, bench.size(6, 2)):
            seconds, found = bench.timed(workload(size, seed))
            ours.append(seconds / size)
            for i, row in zip(
                range(sample), zip(*experiment.draw(size, seed).values(), strict=True), strict=False
            ):
                seconds, expected = bench.timed(peer_vmi.plan, *row)
                theirs.append(seconds)
                agree(found[i], expected if found.ndim > 1 else expected[1], 1e-6)
        work = f"{size:,} `vmi` retailers {models}, per retailer"
        yield faster(work, ours, "SciPy, 31 patterns", theirs, target)
    yield memory("The same", _apart(bench, "both_models", 200, 1)[1], 500)


def iterations(bench):
    """Our own iterations against SciPy's, on the same derived functions."""
    for name, what in (("finite-example1", "chain of orders"), ("vmi-delivery-costs", "week")):
        problem = sm.load(name)
        runs = [[bench.timed(problem.solve, m) for m in (None, "scipy")] for _ in range(3)]
        agree(runs[0][0][1].cost, runs[0][1][1].cost, 1e-9)
        ours, theirs = ([run[k][0] for run in runs[1:]] for k in (0, 1))
        yield faster(f"Newton on the {what}, `{name}`", ours, "`--method scipy`", theirs, 2)

    def find_root(f, lo, hi, start):
        def value(x, index):
            return f(x, index.astype(int))[0]

        return elementwise.find_root(value, (lo, hi), args=(np.arange(len(lo)),)).x

    problem, ours, theirs = workloads.rolling_problem(), [], []
    for seed in range(bench.size(5, 2)):
        table = workloads.varied(peer_rolling.COSTS, 2000, seed)
        for seconds, finder in ((ours, cycle.rising_root), (theirs, find_root)):
            spent = []

            def timed(*args, finder=finder, spent=spent):
                taken, roots = bench.timed(finder, *args)
                spent.append(taken)
                return roots

            with patch.object(cycle, "rising_root", timed):
                workloads.batch_costs(problem, table)
            seconds.append(sum(spent))
    yield faster("Newton on the roots of 2,000 items", ours, "`elementwise.find_root`", theirs, 2)


def scaling(bench):
    for name, what, size, repeats, limit in (
        ("items", "`rolling-eoq` items", bench.size(10_000, 500), (5, 1), 1000),
        ("retailers", "`vmi` retailers", bench.size(2000, 100), (5, 1), None),
        ("finite", "`finite-horizon` rows", bench.size(1000, 50), (3, 1), 1000),
        ("seasonal", "`seasonal-epq` rows", bench.size(1000, 50), (3, 1), 1000),
        ("discounted", "`discounted-epq` rows", bench.size(400, 10), (3, 1), 1000),
        ("cycles", "cycles", bench.size(100, 10), (5, 3), None),
        ("orders", "fixed orders", 500, (15, 15), None),
    ):
        small, large = [], []
        for _ in range(bench.size(3, 1)):  # in turn, since a machine's speed drifts
            seconds, small_peak = _apart(bench, name, size, repeats[0])
            small += seconds
            seconds, large_peak = _apart(bench, name, 10 * size, repeats[1])
            large += seconds
        yield within(f"{10 * size:,} {what}", large, f"{size:,}", small, 12)
        yield memory("The same", large_peak, limit, f"{size:,}: {small_peak:.0f} MB")


def _apart(bench, name, size, repeats):
    """A workload's seconds and peak memory, in a process of its own."""
    run = bench.python(workloads.__file__, name, size, repeats, int(bench.cpu))
    return list(map(float, run.output.split())), run.megabytes
