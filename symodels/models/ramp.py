"""The notation that the papers with ramp demand share."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from symodels.core.notation import GAMMA, MU
from symodels.proofs.region import Region
from symodels.proofs.signs import POSITIVE
from symodels.symbolic.lowering import unevaluated
from symodels.symbolic.phase import t

f, g, h = (sp.Function(name) for name in "fgh")
x, u = sp.symbols("x u", real=True)
_level, _rise, _fall, _trend = sp.symbols("d_0 d_1 d_2 d_3", real=True)

#: Any positive demand f, or any ramp with positive flanks g and h that meet its plateau.
DEMAND = Region(
    ranges={_level: (50, 300), _rise: (1, 60), _fall: (0.05, 0.6), _trend: (-0.5, 0.5)},
    functions={(f, 0): POSITIVE, (g, 0): POSITIVE, (h, 0): POSITIVE},
    known={h(GAMMA): g(MU)},
    families={
        f(t): _level * sp.exp(_trend * t),
        g(t): _level + _rise * t,
        h(t): (_level + _rise * MU) * sp.exp(-_fall * (t - GAMMA)),
    },
)
COPY = "in the copy checked"

Rate = Callable[[sp.Expr], sp.Expr]
#: The limits of an integral, and the rate under it.
Piece = tuple[sp.Expr | int, sp.Expr, Rate]


def over(
    lo: sp.Expr | int, hi: sp.Expr, body: Callable[[sp.Symbol], sp.Expr], variable: sp.Symbol = x
) -> sp.Expr:
    """An integral as it is printed, with nothing worked out."""
    return unevaluated(sp.S(body(variable)), variable, sp.S(lo), hi)


def total(*pieces: Piece) -> sp.Expr:
    return sp.Add(*(over(*piece) for piece in pieces))


def stock(hazard: Rate, at: sp.Expr, *pieces: Piece) -> sp.Expr:
    """``exp(-hazard(at))`` times the integrals of ``exp(hazard(x))`` times each piece's rate."""
    grown = (unevaluated(sp.exp(hazard(x)) * rate(x), x, sp.S(lo), hi) for lo, hi, rate in pieces)
    return sp.exp(-hazard(at)) * sp.Add(*grown)


def plateau(_: sp.Expr) -> sp.Expr:
    return g(MU)


def zero(expr: sp.Expr) -> sp.Eq:
    return sp.Eq(expr, 0, evaluate=False)


#: What a page says of demand in the cases.
RAMP = "Demand is $g(t)$ up to $\\mu$, then $g(\\mu)$ up to $\\gamma$, then $h(t)$."
