"""`carbon-and-preservation` in closed form by hand, for SciPy's differential evolution."""

import numpy as np
from scipy.optimize import differential_evolution

NUMBERS = {
    "a": 600,
    "b": 8,
    "theta": 0.3,
    "u": 0.02,
    "delta": 0.6,
    "c": 20,
    "h": 2,
    "A": 400,
    "tau": 1.5,
    "Z": 300,
    "epsilon": 0.4,
    "k": 0.02,
}


def best_profit(a, b, theta, u, delta, c, h, A, tau, Z, epsilon, k):
    def loss(x):
        price, share, cycle, green, preserving = x
        stocked, short = share * cycle, (1 - share) * cycle
        demand, decay = a - b * price, theta * np.exp(-u * preserving)
        z = decay * stocked
        ratio = np.where(z < 1e-4, 1 / 2 + z / 6, (np.expm1(z) - z) / np.maximum(z, 1e-4) ** 2)
        held, owed = demand * stocked**2 * ratio, -demand * np.expm1(-delta * short) / delta
        waited = (owed - demand * short * np.exp(-delta * short)) / delta
        lot = demand * stocked + decay * held + owed
        cost = A + 1.0072 * c * lot + h * held + 8 * waited + 5 * (demand * short - owed)
        carbon = (60 + 2 * lot + 1.5 * held) * (1 + epsilon * np.expm1(-k * green)) / cycle
        revenue = price * (demand * stocked + owed)
        return green + preserving + tau * (carbon - Z) - (revenue - cost) / cycle

    box = [(c, a / b), (0, 1), (1e-6, 5), (0, 2000), (0, 2000)]
    return -differential_evolution(loss, box, vectorized=True, updating="deferred", rng=0).fun
