"""`rolling-example2` with SciPy's `quad` and `fsolve`, written by hand.

The first condition of Eq. (5) gives the end in closed form, which leaves one equation a cycle.
Each cycle starts from its length in the item before.
"""

from math import exp, expm1

from scipy.integrate import quad
from scipy.optimize import brentq, fsolve

DEMAND = "ramp(a + b*t, mu, gamma, (a + b*mu)*exp(-c*(t - gamma)))"
SHAPE = {"a": 100, "b": 5, "mu": 2, "gamma": 4, "c": 0.2}
COSTS = {"order_cost": 200, "holding_cost": 2, "decay_cost": 3, "shortage_cost": 10, "decay": 0.03}


def plan_all(rows):
    """Each item's total cost, over as many of its six cycles as exist."""
    lengths = [1.2, 1.2, 1.2, 1.5, 2.0, 3.0]
    return [_plan(lengths, **(SHAPE | COSTS | row)) for row in rows]


def _plan(lengths, a, b, mu, gamma, c, order_cost, holding_cost, decay_cost, shortage_cost, decay):
    plateau, carrying = a + b * mu, holding_cost / decay + decay_cost

    def demand(t):
        return a + b * t if t < mu else plateau if t < gamma else plateau * exp(-c * (t - gamma))

    def integral(f, lo, hi):
        return quad(f, lo, hi, points=[p for p in (mu, gamma) if lo < p < hi] or None)[0]

    def end_for(stockout):
        return stockout + carrying * expm1(decay * (stockout - start)) / shortage_cost

    def stocking(stockout):
        held = integral(lambda t: expm1(decay * (t - start)) * demand(t), start, stockout)
        return order_cost + carrying * held

    def condition(stockout):
        owed = integral(lambda t: (t - start) * demand(t), stockout, end_for(stockout))
        return shortage_cost * owed - stocking(stockout)

    def rising(stockout):
        slope = 1 + carrying * decay * exp(decay * (stockout - start)) / shortage_cost
        return slope * demand(end_for(stockout)) - demand(stockout)

    start = total = 0.0
    for i, length in enumerate(lengths):
        (stockout,), _, solved, _ = fsolve(
            lambda x: condition(float(x[0])), start + length, full_output=True, maxfev=12
        )
        stockout = float(stockout)
        if solved != 1 or stockout <= start or rising(stockout) <= 0:
            # As demand fades the condition has one hump, and a minimum only if that passes 0.
            peak = brentq(rising, start, start + 30 / c)
            if condition(peak) < 0:
                break
            stockout = brentq(condition, start, peak)
        end = end_for(stockout)
        owed = integral(lambda t, end=end: (end - t) * demand(t), stockout, end)
        total += stocking(stockout) + shortage_cost * owed
        lengths[i], start = stockout - start, end
    return total
