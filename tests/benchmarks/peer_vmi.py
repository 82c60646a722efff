"""A `vmi` retailer by `scipy.optimize.minimize` on every pattern of visits, written by hand.

The day on which the x-th unit sells is a pure-birth chain in x. So the expected cost is a product
of matrix exponentials, and one pass back through them gives its exact gradient.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize


def plan(means, stock, fees, holding=1.0, stockout=7.0):
    """The least cost with free deliveries (Model 1), and with the fees (Model 2)."""
    days = len(means)
    generator = np.diag(np.append(-1 / means, 0)) + np.diag(1 / means, 1)
    held = holding * np.arange(days, 0, -1)
    saved = np.append(0, np.cumsum(means * (held + stockout)))
    # A unit that arrives on a day sells no earlier than that day.
    delays = [np.eye(days + 1)[np.maximum(np.arange(days + 1), day)] for day in range(days)]

    def cost(amounts, visits):
        supply = np.zeros(days)
        supply[visits] = amounts
        supply[0] += stock
        steps = {day: expm(generator * supply[day]) for day in {0, *visits}}
        total, state, states = held @ supply + stockout * means.sum(), delays[0][0], {}
        for day in sorted(steps):
            before = state @ delays[day]
            state = states[day] = before @ steps[day]
            total -= (state - before) @ saved
        gradient, worth = held.copy(), np.zeros(days + 1)
        for day in sorted(steps, reverse=True):
            gradient[day] -= states[day] @ generator @ (saved + worth)
            worth = delays[day] @ (steps[day] @ (saved + worth) - saved)
        return total, gradient[visits]

    free = paid = np.inf
    for count in range(1, days + 1):
        for visits in map(list, combinations(range(days), count)):
            start = np.add.reduceat(means, visits)
            bounds = [(0, None)] * count
            found = minimize(cost, start, (visits,), "L-BFGS-B", True, bounds=bounds)
            free, paid = min(free, found.fun), min(paid, found.fun + fees[visits].sum())
    return free, paid
