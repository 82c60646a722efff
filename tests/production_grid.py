"""The production models by brute force on a fine grid, with none of the engine's formulas."""

import numpy as np

CELLS = 24_000


class Grid:
    """`hazard` is the decay accumulated by a time. Sums use the midpoint rule."""

    def __init__(self, problem, demand, production, hazard):
        self.p = problem
        self.t = np.linspace(0, problem.horizon, CELLS + 1)
        self.mid = (self.t[1:] + self.t[:-1]) / 2
        self.f = demand(self.mid) + 0 * self.mid
        self.k = production(self.mid, self.f) + 0 * self.mid
        self.grown = np.exp(hazard(self.mid))
        self.made, self.needed = self.total(self.k * self.grown), self.total(self.f * self.grown)

    def total(self, rate):
        return np.append(0, np.cumsum(rate)) * self.t[1]

    def at(self, table, time):
        return np.interp(time, self.t, table)

    def middle(self, table):
        return (table[1:] + table[:-1]) / 2

    def discounted(self):
        """The least present worth over all feasible plans; infinite if there is none."""
        p, t, at, total = self.p, self.t, self.at, self.total
        worth, beta = np.exp(-p.discount * self.mid), p.backlog
        demanded, net = total(self.f), total(self.k - self.f)
        owed, slack = net[-1] - net, 1e-9 * demanded[-1]
        stocked = np.minimum.accumulate(self.made - self.needed) >= -slack
        clears = np.minimum.accumulate(owed[::-1])[::-1] >= -slack
        kept, spent, waited = total(worth / self.grown), total(self.k * worth), total(worth)
        by_made = total(self.middle(self.made) * worth / self.grown)
        by_needed = total(self.middle(self.needed) * worth / self.grown)
        by_demanded, by_owed = (total(self.middle(x) * worth) for x in (demanded, owed))
        lost = total(self.f * worth)

        def cost(t2, t3, setups):
            t1 = np.interp(at(self.needed, t2), self.made, t)
            held = at(by_made, t1) - at(by_needed, t2)
            held += at(self.needed, t2) * (at(kept, t2) - at(kept, t1))
            short = at(by_demanded, t3) - at(by_demanded, t2)
            short -= at(demanded, t2) * (at(waited, t3) - at(waited, t2))
            return (
                p.setup_cost * (1 + (setups - 1) * np.exp(-p.discount * t3))
                + p.unit_cost * (at(spent, t1) + spent[-1] - at(spent, t3))
                + p.holding_cost * held
                + p.shortage_cost * (beta * short + by_owed[-1] - at(by_owed, t3))
                + p.lost_sale_cost * (1 - beta) * (at(lost, t3) - at(lost, t2))
            )

        if beta == 0:
            t2, t3 = t[stocked], t[-1]
        else:
            reached = demanded - owed / beta
            t2, t3 = np.interp(reached, demanded, t), t
            feasible = clears & (reached >= 0) & (t2 <= t[stocked][-1])
            t2, t3 = t2[feasible], t3[feasible]
        single = cost(t[-1], t[-1], 1) if stocked[-1] else np.inf
        return min(single, np.min(cost(t2, t3, 2), initial=np.inf))

    def seasonal(self):
        """The stop and the cost per unit time; None if the stock goes below zero."""
        p = self.p
        if np.min(self.made - self.needed) < -1e-9 * self.needed[-1]:
            return None
        stop = np.interp(self.needed[-1], self.made, self.t)
        levels = self.middle(np.minimum(self.made, self.needed[-1]) - self.needed) / self.grown
        decayed = self.at(self.total(self.k), stop) - self.total(self.f)[-1]
        held = self.total(levels)[-1]
        return stop, (p.setup_cost + p.holding_cost * held + p.decay_cost * decayed) / p.horizon


def ramp(mu=4, gamma=10):
    return lambda t: np.where(t < gamma, 100 + 5 * np.minimum(t, mu), 220 - 10 * t)
