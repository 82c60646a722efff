"""Inequalities proved on a box, within a budget."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from symodels.numeric.rigorous.branching import Branching, Definite
from symodels.numeric.rigorous.scope import OutOfTime
from symodels.numeric.rigorous.task import Domain, NoEnclosure, Task
from symodels.numeric.runtime import Array

__all__ = ["BoxProof", "Domain", "find_point", "prove_nonnegative", "prove_semidefinite"]


class BoxProof(NamedTuple):
    """How an attempt at a proof ended.

    Attributes
    ----------
    boxes : int
        How many were examined.
    reason : str or None
        Why there is no proof.
    witness : dict or None
        A point of the domain at which the statement surely fails.
    """

    proved: bool
    boxes: int = 0
    reason: str | None = None
    witness: dict[sp.Symbol, float] | None = None


def prove_nonnegative(
    expr: sp.Expr, domain: Domain, *, strict: bool = False, seconds: float = 2.0
) -> BoxProof:
    """Prove that an expression is defined and at least 0 on a domain, or above 0 if `strict`.

    It need not be defined where a symbol that is declared positive is 0.
    """

    def start(deadline: float) -> Branching:
        task = Task([expr], domain, deadline)
        return Branching(task, task.box, total=True, strict=strict)

    return _attempt(start, seconds)


def prove_semidefinite(
    matrix: Sequence[Sequence[sp.Expr]], domain: Domain, *, seconds: float = 2.0
) -> BoxProof:
    """Prove that a symmetric matrix is positive semidefinite on a domain.

    Rows of zeros are left out. Unless one entry remains, the rest is proved positive definite.
    """
    used = [i for i, row in enumerate(matrix) if any(entry != 0 for entry in row)] or [0]
    entries = [matrix[i][j] for i in used for j in used if i <= j]
    if len(entries) == 1:
        return prove_nonnegative(entries[0], domain, seconds=seconds)

    def start(deadline: float) -> Branching:
        task = Task(entries, domain, deadline, order=1)
        return Definite(task, task.box, total=True)

    return _attempt(start, seconds)


def find_point(
    domain: Domain, accept: Callable[[dict[sp.Symbol, float]], bool], seconds: float
) -> BoxProof:
    """Offer likely points of a domain until one is accepted, or prove that there is none."""

    def start(deadline: float) -> Branching:
        task = Task([sp.S.NegativeOne], domain, deadline)
        return Branching(task, task.box, total=False)

    return _attempt(start, seconds, accept)


def _attempt(
    start: Callable[[float], Branching],
    seconds: float,
    accept: Callable[[dict[sp.Symbol, float]], bool] | None = None,
) -> BoxProof:
    try:
        search = start(time.monotonic() + seconds)
    except NoEnclosure as error:
        return BoxProof(False, 0, str(error))
    symbols, due = search.task.symbols, 1.0
    try:
        while search.busy:
            search.step()
            if search.witness is not None:
                point = dict(zip(symbols, search.witness.tolist(), strict=True))
                reason = f"it fails at {place(symbols, search.witness)}"
                return BoxProof(False, search.count, reason, point)
            if accept and search.suspect is not None and search.count > due:
                due = 2 * search.count
                if accept(dict(zip(symbols, search.suspect.tolist(), strict=True))):
                    return BoxProof(False, search.count, "a point was accepted")
    except OutOfTime:
        pass
    return BoxProof(search.proved, search.count, obstacle(search, seconds))


def place(symbols: Sequence[sp.Symbol], x: Array) -> str:
    return ", ".join(
        f"{symbol.name} = {value:.6g}" for symbol, value in zip(symbols, x, strict=True)
    )


def obstacle(search: Branching, seconds: float) -> str | None:
    """What ended a search short of a proof."""
    if search.proved:
        return None
    if search.stuck is not None:
        return f"the enclosures stay too wide near {place(search.task.symbols, search.stuck)}"
    return "the open boxes filled their memory" if search.full else f"the {seconds:g} s ran out"
