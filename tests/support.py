"""What several test files share: costs by plain quadrature, and a way to run the command."""

import contextlib
import io
import json
import math
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from scipy.integrate import quad

from symodels.cli import main

REFERENCE = Path(__file__).parent / "reference"


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run(*arguments):
    """Run the command line in this process."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
    return Run(code, out.getvalue(), err.getvalue())


def integrate(f, lo, hi, corners=()):
    points = [lo, *sorted(c for c in corners if lo < c < hi), hi]
    return sum(quad(f, a, b, epsabs=0, epsrel=1e-11, limit=200)[0] for a, b in pairwise(points))


def stock_figures(demand, hazard, delivery, stockout, corners=()):
    """Units delivered and unit-time held. `hazard(t, delivery)` is the decay accumulated by t."""

    def level(t):
        def needed(x):
            return demand(x) * math.exp(hazard(x, delivery) - hazard(t, delivery))

        return integrate(needed, t, stockout, corners)

    return level(delivery), integrate(level, delivery, stockout, corners)


def rolling_cost(problem, demand, hazard, start, stockout, end, corners=()):
    delivered, held = stock_figures(demand, hazard, start, stockout, corners)
    decayed = delivered - integrate(demand, start, stockout, corners)
    owed = integrate(lambda x: (end - x) * demand(x), stockout, end, corners)
    variable = problem.holding_cost * held + problem.decay_cost * decayed
    return problem.order_cost + variable + (problem.shortage_cost or 0) * owed


def finite_cost(problem, demand, hazard, backlog, rows, corners=(), waits=()):
    total, start = 0.0, 0.0
    for row in rows:
        order, stockout = row["order_time"], row["stockout"]

        def unmet(x, order=order):
            share, wait = backlog(order - x), order - x
            waiting = problem.unit_cost + (problem.shortage_cost or 0) * wait
            return demand(x) * (share * waiting + (1 - share) * problem.lost_sale_cost)

        delivered, held = stock_figures(demand, hazard, order, stockout, corners)
        total += problem.order_cost + problem.unit_cost * delivered + problem.holding_cost * held
        total += integrate(unmet, start, order, [*corners, *(order - w for w in waits)])
        start = stockout
    return total
