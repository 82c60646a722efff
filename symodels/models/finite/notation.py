"""The symbols and the standing assumptions of the finite-horizon paper."""

from __future__ import annotations

from dataclasses import replace

import sympy as sp

from symodels.models.finite import FiniteHorizon
from symodels.models.ramp import DEMAND, x
from symodels.proofs.region import Region
from symodels.proofs.signs import NONPOSITIVE, POSITIVE

derivation = FiniteHorizon.derive_general()
_symbols = derivation.symbols
s0, t1, s1, theta = (_symbols[name] for name in ("start", "order_time", "stockout", "decay"))
c_f, c_h, c_v, c_s, c_l = (
    _symbols[f"{name}_cost"] for name in ("order", "holding", "unit", "shortage", "lost_sale")
)
t2 = derivation.decisions[2]
beta = _symbols["backlog"].func
H, p, c_g, delta = sp.symbols("H p c_g delta", positive=True)

BASE = replace(
    DEMAND,
    ranges={
        **DEMAND.ranges,
        **{c_h: (1, 10), c_v: (1, 10), c_s: (5, 40), c_l: (11, 40), theta: (0.01, 0.3)},
        **{delta: (0.02, 0.3), H: (3, 3.3)},
    },
    # Assumption 6 makes beta(x)*exp(x/H) rise from 1, so beta is positive.
    functions={**DEMAND.functions, (beta, 0): POSITIVE, (beta, 1): NONPOSITIVE},
    known={beta(0): sp.S.One},
    families={**DEMAND.families, beta(x): sp.exp(-delta * x)},
)
REGION = BASE.ordered([s0, t1, s1, t2], 0.3)


def beta_slope(wait: sp.Expr) -> sp.Expr:
    """beta' at a wait."""
    y = sp.Symbol("y", real=True)
    return sp.Subs(sp.Derivative(beta(y), y), y, wait)


def marginal(wait: sp.Expr) -> sp.Expr:
    """F' of Eq. (A.2): what a longer wait adds to the cost of a unit of demand."""
    return c_s * (beta(wait) + wait * beta_slope(wait)) - (c_l - c_v) * beta_slope(wait)


def waiting(region: Region, wait: sp.Expr) -> Region:
    """With Assumption 6 at a wait, and a lost sale dearer than a purchase."""
    return region.assuming(c_v < c_l, beta(wait) + H * beta_slope(wait) >= 0)
