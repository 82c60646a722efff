"""The model's formulation (the paper's section 3): one day at the retailer."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

#: The stock after the day's delivery, and the day's demand.
z, t = sp.symbols("z t", nonnegative=True)
#: The demand's mean and standard deviation.
mu, sigma = sp.symbols("mu sigma", positive=True)
h, s = sp.symbols("h s", positive=True)
u = sp.Symbol("u", nonnegative=True)
#: The share of a night's leftover that spoils, and the cost of a spoiled unit.
theta, c = sp.symbols("theta c", nonnegative=True)
SYMBOLS = {
    "holding_cost": h,
    "stockout_cost": s,
    "initial_stock": u,
    "decay": theta,
    "decay_cost": c,
}

LEFT, LOST = sp.Max(0, z - t, evaluate=False), sp.Max(0, t - z, evaluate=False)


class Day(NamedTuple):
    """A day, from which every formula and every number of the model follows.

    Attributes
    ----------
    carried : expression
        The next morning's stock: a share of `LEFT`. Of whole units, each has that chance.
    parts : mapping
        The day's cost by kind, each linear in `z`, `t`, `LEFT` and `LOST`.
    densities : mapping
        Of the demand `t`, by distribution. Any chance of a negative demand is that of none.
    """

    carried: sp.Expr
    parts: Mapping[str, sp.Expr]
    densities: Mapping[str, sp.Expr]


_shape, _rate = mu**2 / sigma**2, mu / sigma**2

DAY = Day(
    carried=(1 - theta) * LEFT,
    parts={"holding": h * LEFT, "stockout": s * LOST, "decay": c * theta * LEFT},
    densities={
        "exponential": sp.exp(-t / mu) / mu,
        "gamma": _rate**_shape * t ** (_shape - 1) * sp.exp(-_rate * t) / sp.gamma(_shape),
        "normal": sp.exp(-((t - mu) ** 2) / (2 * sigma**2)) / (sigma * sp.sqrt(2 * sp.pi)),
        "poisson": mu**t * sp.exp(-mu) / sp.factorial(t),
    },
)
