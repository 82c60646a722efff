"""`finite-example1` in CasADi with IPOPT, written by hand and built once.

Run as a script with the number of orders, it is the peer for a cold start.
"""

import json
import sys

import casadi as ca
import numpy as np

HORIZON = 4.0
NUMBERS = {
    "scale": 10,
    "growth": 0.98,
    "decay": 0.08,
    "impatience": 0.2,
    "order_cost": 250,
    "unit_cost": 50,
    "holding_cost": 40,
    "shortage_cost": 200,
    "lost_sale_cost": 500,
}


def cycle_cost():
    """One cycle's cost, by the 10-point Gauss rule that symodels also starts with."""
    times, numbers = ca.SX.sym("times", 3), ca.SX.sym("numbers", len(NUMBERS))
    start, order, stockout = ca.vertsplit(times)
    scale, growth, decay, impatience, fee, unit, holding, shortage, lost = ca.vertsplit(numbers)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    nodes, weights = ca.DM((nodes + 1) / 2), ca.DM(weights / 2)

    age = (stockout - order) * nodes
    extra = ca.expm1(decay * age)
    stocked = ca.exp(growth * (order + age)) * (unit + (unit + holding / decay) * extra)
    wait = (order - start) * nodes
    share = ca.exp(-impatience * wait)
    short = ca.exp(growth * (order - wait)) * (lost + share * (unit - lost + shortage * wait))
    total = (stockout - order) * ca.dot(weights, stocked) + (order - start) * ca.dot(weights, short)
    return ca.Function("cycle", [times, numbers], [fee + scale * total])


def build(orders, ordered=False):
    """A function from changed numbers to the least cost, warm-started from its last answer.

    From so good a start the times stay in order by themselves. It is faster not to ask for that,
    so only the `ordered` model has the constraints.
    """
    inner, numbers = ca.SX.sym("x", 2 * orders - 1), ca.SX.sym("p", len(NUMBERS))
    x = ca.vertcat(0, inner, HORIZON)
    cycles = ca.horzcat(*(x[2 * i : 2 * i + 3] for i in range(orders)))
    cost = ca.sum2(cycle_cost().map(orders)(cycles, numbers))
    model = {"x": inner, "p": numbers, "f": cost} | ({"g": ca.diff(x)} if ordered else {})
    options = {"print_level": 0, "sb": "yes", "tol": 1e-8, "mu_init": 1e-6}
    solver = ca.nlpsol("plan", "ipopt", model, {"print_time": 0, "ipopt": options})
    # Orders per unit time go with the square root of demand.
    shares, pace = (np.arange(orders)[:, None] + [0, 0.15]).ravel()[1:] / orders, 0.98 / 2
    guess = np.log1p(shares * np.expm1(pace * HORIZON)) / pace

    def solve(changes):
        nonlocal guess
        found = solver(x0=guess, p=list((NUMBERS | changes).values()), lbg=0)
        guess = found["x"]
        return float(found["f"])

    return solve


if __name__ == "__main__":
    print(json.dumps({"cost": build(int(sys.argv[1]))({})}))
