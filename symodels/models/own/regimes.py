"""Regimes in the user's terms, and whether an optimum of one survives its neighbours."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from symodels.models.own.naming import Names
from symodels.numeric.found import Candidate
from symodels.numeric.point import Point
from symodels.numeric.program import Program
from symodels.numeric.search import Search
from symodels.symbolic.nodes import Switch, free


@lru_cache(4096)
def condition(names: Names, guard: sp.Expr, side: int, strict: bool) -> str:
    return names.condition(guard, side, strict)


@lru_cache(4096)
def _form(guard: sp.Expr, side: int) -> tuple[sp.Expr, float]:
    """What is positive on a side of the guard: its symbols' part, and its number."""
    if not side:
        return sp.Tuple(guard), 0.0
    number, rest = sp.Mul(side, guard).as_coeff_Add()
    return rest, float(number)


@lru_cache(64)
def _flagged(program: Program) -> sp.Expr:
    return program.flagged([program.model.value])[0]


@lru_cache(4096)
def regime(program: Program, names: Names, chosen: tuple[int, ...]) -> str | None:
    """The conditions that select the objective's formula in a regime."""
    sides = dict(zip(program.flags, chosen, strict=True))
    read, seen, stack = set[sp.Symbol](), set[sp.Basic](), [_flagged(program)]
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        flags = free(node.args[0]) & sides.keys() if isinstance(node, Switch) else set()
        if flags and node.args[0].xreplace(sides) in (-1, 0, 1):
            read |= flags
            stack.append(node.args[1 if node.args[0].xreplace(sides) < 0 else 2])
        else:
            stack += node.args
    # Of the conditions that differ only in a number, the tightest implies the others.
    tightest: dict[sp.Expr, tuple[float, int]] = {}
    for k in (k for k, flag in enumerate(program.flags) if flag in read):
        form, number = _form(program.guards[k], chosen[k])
        tightest[form] = min(tightest.get(form, (number, k)), (number, k))
    conditions = [
        condition(names, program.guards[k], chosen[k], chosen[k] != program.owners[k])
        for k in sorted(k for _, k in tightest.values())
    ]
    return " and ".join(conditions) or None


def is_beaten(search: Search, candidate: Candidate) -> bool:
    """Whether the next integer, or the regime across a boundary, leads further down."""
    slack = 1e-9 * candidate.size
    steps = [span.step for span in search.integers.values()]
    for other in search.found if steps else ():
        apart = np.abs(np.subtract(other.choice, candidate.choice))
        if apart.any() and (apart <= steps).all() and other.merit < candidate.merit - slack:
            return True
    if steps and not (search.exhaustive and search.program.names):
        return True
    for k in np.flatnonzero(
        candidate.active[len(search.program.equations) : len(search.program.rows)]
    ):
        point = candidate.point
        for sides in search.neighbours(candidate.sides, int(k)):
            across = Point(replace(point.piece, sides=np.array(sides, dtype=float)), point.x)
            if across.value < point.value + slack and not (
                across.value > point.value - slack and across.settled
            ):
                return True
    return False
