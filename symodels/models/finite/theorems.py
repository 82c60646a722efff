"""Theorems 1 to 3 of the finite-horizon paper, tried on seeded problems that meet its assumptions.

`rows` proves the steps that hold for any number of orders.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from symodels.core.result import Result
from symodels.models.finite import FiniteHorizon
from symodels.proofs.claims import Check, Claim
from symodels.proofs.findings import CHECKED, figure
from symodels.proofs.points import draw
from symodels.proofs.region import Range
from symodels.proofs.search import DIGITS, SEED
from symodels.proofs.verdict import Step, Verdict

#: Log-concave for c >= 0. It rises throughout if its peak m lies past the horizon.
_DEMAND = "a*exp(-c*(t - m)^2)"
_BACKLOG = "exp(-d*wait)"
_KEYS: dict[str, Range] = {
    "horizon": (1, 4),
    "order_cost": (20, 200),
    "holding_cost": (1, 20),
    "decay": (0.01, 0.5),
    "unit_cost": (1, 10),
    "shortage_cost": (2, 60),
    "lost_sale_cost": (11, 60),
}
#: Assumption 6 needs d*horizon <= 1.
_PARAMETERS: dict[str, Range] = {"a": (50, 500), "c": (0.02, 0.25), "m": (0, 4), "d": (0, 0.25)}
_ORDERS = range(1, 9)

#: Solves with so many orders, by a method.
Solver = Callable[[int, str], Result]


@dataclass(frozen=True, eq=False)
class TheoremTrial:
    """A theorem as `margins`: relative figures of a problem's optima that must not be negative."""

    margins: Callable[[Solver], Sequence[Any]]
    what: str
    count: int
    rising: bool = False

    def __call__(self) -> Verdict:
        ranges = _KEYS | _PARAMETERS | ({"m": (4.1, 6)} if self.rising else {})
        random, tried = np.random.RandomState(SEED), 0
        columns = {name: draw(random, span, self.count) for name, span in ranges.items()}
        for i in range(self.count):
            point = {name: float(f"{column[i]:.15g}") for name, column in columns.items()}
            problem = FiniteHorizon(
                demand=_DEMAND,
                backlog=_BACKLOG,
                parameters={name: point[name] for name in _PARAMETERS},
                **{name: point[name] for name in _KEYS},
            )
            tried += 1
            if (
                self._least(problem, None) < -1e-7
                and (least := self._least(problem, DIGITS)) < -1e-30
            ):
                where = ", ".join(f"{name} = {value:g}" for name, value in point.items())
                summary = (
                    f"With demand {_DEMAND}, backlog {_BACKLOG} and {where}, a margin is "
                    f"{figure(least)}, confirmed at {DIGITS} digits. {self.what}"
                )
                return Verdict("refuted", summary, counterexample=point)
        where = ", ".join(f"{name} in [{lo:g}, {hi:g}]" for name, (lo, hi) in ranges.items())
        summary = (
            f"No counterexample among {tried} problems (seed {SEED}) with demand {_DEMAND}, "
            f"backlog {_BACKLOG}, {where}. {self.what}"
        )
        return Verdict("supported", summary, details={"points": tried})

    def _least(self, problem: FiniteHorizon, digits: int | None) -> Any:
        def solve(orders: int, method: str) -> Result:
            return problem.replace(orders=orders).solve(method, digits=digits)

        return min(self.margins(solve))


def _times(result: Result) -> tuple[Any, Any]:
    return tuple(np.array(result.columns[name]) for name in ("order_time", "stockout"))  # type: ignore[return-value]


def unique(solve: Solver) -> list[Any]:
    margins = []
    for orders in (2, 4):
        shot, best = solve(orders, "shooting"), solve(orders, "newton")
        margins.append(-np.max(np.abs(np.subtract(_times(shot), _times(best)))))
        margins.append(shot.checks["curvature"])
    return margins


def convex(solve: Solver) -> list[Any]:
    costs = np.array([solve(orders, "newton").cost for orders in _ORDERS])
    return list(np.diff(costs, 2) / costs[1:-1])


def shrinking(solve: Solver) -> list[Any]:
    margins: list[Any] = []
    for orders in (3, 8):
        order, stockout = _times(solve(orders, "newton"))
        for lengths in (stockout - order, order[1:] - stockout[:-1], np.diff(order)):
            margins += list(-np.diff(lengths) / lengths[1:])
    return margins


def _agrees(trial: TheoremTrial) -> Verdict:
    """A proof's last check: its conclusion must survive a trial too."""
    tried = trial()
    if tried.verdict == "refuted":
        return Verdict("undecided", f"An argument was found, but numbers disagree. {tried.summary}")
    return Verdict("proved", CHECKED, [Step(tried.summary)])


def claims(minima: Check, exchange: Sequence[Check]) -> Iterator[Claim]:
    """`minima` checks that every solution of Eq. (14) and (15) is a strict local minimum.

    `exchange` is the proof of Theorem 2.
    """
    what = (
        "With 2 and with 4 orders, shooting on Eq. (14) and (15) and minimising the cost were "
        "compared, and the Hessian was checked at the solution. That each solution is a strict "
        "local minimum is proved, as theorem-1-local. What remains unproved is that a solution "
        "exists, that there is only one, and that no schedule with an empty interval is better."
    )
    yield Claim(
        "theorem-1",
        "For log-concave demand and any n, Eq. (14) and (15) have one solution, the minimum.",
        [TheoremTrial(unique, what, 6), minima],
    )
    what = f"The second differences of TC(n) were checked for n from 1 to {_ORDERS[-1]}."
    yield Claim(
        "theorem-2",
        "The least cost TC(n) is convex in n.",
        [*exchange, partial(_agrees, TheoremTrial(convex, what, 12))],
        "The proof is ours. It takes Assumption 6, and a lost sale dearer than a purchase.",
    )
    what = (
        "Each kind of interval was checked, with 3 and with 8 orders. For solutions of Eq. (14) "
        "and (15) this is proved, as theorem-3-local. What remains unproved is that the optimum "
        "is such a solution, which is part of Theorem 1."
    )
    yield Claim(
        "theorem-3",
        "If demand rises, the stock intervals, shortage intervals and cycles all shrink.",
        [TheoremTrial(shrinking, what, 50, rising=True)],
    )
