"""More descents, around the best points and from samples, for as long as they find valleys."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any, Protocol

import numpy as np

from symodels.numeric import sampling
from symodels.numeric.descents import placed
from symodels.numeric.found import Candidate, Found, Request, Start, Steps, Whole
from symodels.numeric.kernel import Kernel
from symodels.numeric.program import Piece, Program
from symodels.numeric.runtime import Array

_ROUNDS, _ELITE = 40, 12
#: The most descents of a round, by the depth of the integrals. The last is for many digits too.
_MOST = (320, 320, 96, 24)
_SHARES = np.append([0, 1e-3, 1e-2], np.linspace(0.05, 1, 20))[:, None, None]


class Searching(Protocol):
    """What restarts need of a `Search`."""

    program: Program
    lo: Array
    hi: Array
    found: list[Candidate]
    known: Found
    waiting: Array
    exhaustive: bool
    unfinished: bool

    @property
    def runs_away(self) -> bool: ...
    def samples(self) -> tuple[Array, Array, Array]: ...
    def piece(self, choice: Whole) -> Piece: ...
    def starts_at(self, choice: Array, x: Array) -> list[Start]: ...
    def descend(self, starts: list[Start]) -> Steps: ...


def explore(search: Searching) -> Steps:
    """Restart in rounds, which grow with the dimension and with the valleys found so far."""
    n, best = len(search.lo), search.found[0]
    if search.runs_away:
        return
    yield from _across(search, best)
    many_regimes = bool(search.program.guards) and not search.exhaustive
    if not (_valleys(search) or many_regimes or _gained(search, best)):
        return
    rng, idle, (choice, x, _) = np.random.default_rng(0), 0, search.samples()
    ordered = sampling.alike(search.program.ordered, search.lo, search.hi)
    most = _MOST[min(search.program.depth, 3) if search.program.compiler is Kernel else -1]
    for _ in range(_ROUNDS):
        best, before = search.found[0], _valleys(search, many_regimes)
        count = min(12 * n + 24 + 2 * before, most)
        fresh, search.waiting = np.split(search.waiting, [count // 3])
        elite = search.found[:_ELITE]
        parents = (len(elite) * rng.random(count - len(fresh)) ** 3).astype(int)
        near = sampling.around(
            np.array([c.x for c in elite]), parents, search.lo, search.hi, x, rng
        )
        choices = np.vstack([np.array([c.choice for c in elite])[parents], choice[fresh]])
        starts = search.starts_at(choices, np.vstack([sampling.in_order(near, ordered), x[fresh]]))
        yield from search.descend(starts)
        if _gained(search, best):
            yield from _across(search, search.found[0])
        idle = 0 if _gained(search, best) else idle + 1
        search.unfinished = _valleys(search, many_regimes) > before or not idle
        if idle > min(2 + n // 2, 8) or not search.unfinished or search.runs_away:
            return


def _gained(search: Searching, best: Candidate) -> bool:
    new = search.found[0]
    return new.merit < best.merit - (1e-9 if new.settled else 1e-3) * best.size


def _valleys(search: Searching, with_first: bool = False) -> int:
    """How many local minima were found, by default beyond the first of each regime and choice."""
    counts = (sum(c.settled for c in group) for group in search.known.groups.values())
    return sum(max(count - (not with_first), 0) for count in counts)


def _across(search: Searching, best: Candidate) -> Steps:
    """Descend in the other valleys that lie on the axes through the best point."""
    lines = sampling.lines(best.x, best.unit, search.lo, search.hi)
    n, count = lines.shape[:2]
    piece = search.piece(best.choice)
    found = yield _once_placed, piece, lines.reshape(-1, n)
    x, values = found[:, 2:], np.where(found[:, 1] < 1e-6, found[:, 0], np.nan).reshape(n, count)
    values = np.where(np.isnan(values), np.inf, values)
    # A ridge must lie between: a point that is higher, on the way out from the best.
    outward = lines[np.arange(n), :, np.arange(n)] - best.x[:, None]
    slack, edge = 1e-9 * best.size, np.full((n, 1), np.inf)
    left, right = np.hstack([edge, values[:, :-1]]), np.hstack([values[:, 1:], edge])
    inner, outer = np.where(outward > 0, left, right), np.where(outward > 0, right, left)
    dips = np.flatnonzero((values < inner - slack) & (values <= outer) & (outward != 0))
    if len(bent := dips[(x[dips] != lines.reshape(-1, n)[dips]).any(axis=1)]):
        slides = yield from _slides_to(piece, best, x[bent])
        dips = np.setdiff1d(dips, bent[slides], assume_unique=True)
    if not len(dips):
        return
    merit = np.add(*piece.located(x[dips]).doubtful_value(x[dips]))
    dips = dips[np.argsort(merit, kind="stable")[: 16 + 3 * n]]
    choice = np.tile(np.array(best.choice, dtype=float), (len(dips), 1))
    yield from search.descend(search.starts_at(choice, x[dips]))


def _once_placed(piece: Piece, x: Array) -> Array:
    """A row for each point when `placed`: its value, the distance left, and then its place."""
    piece, x, distance = placed(piece, x)
    return np.column_stack([piece.value(x), distance, x])


def _slides_to(piece: Piece, best: Candidate, x: Array) -> Generator[Request, Any, Array]:
    """Whether the straight way from each point to the best is feasible, and falls throughout.

    An axis that is bent back onto a constraint shows a dip where there is no valley.
    """
    way = (x + _SHARES * (best.x - x)).reshape(-1, x.shape[1])
    found = yield _once_placed, piece, way
    values = np.where((found[:, 2:] == way).all(axis=1), found[:, 0], np.nan)
    return np.diff(values.reshape(len(_SHARES), -1), axis=0).max(axis=0) < 0
