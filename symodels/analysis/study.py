"""How an optimum moves with its inputs: by solving again, and by exact elasticities."""

from __future__ import annotations

import math
import numbers
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from symodels.analysis.dials import Dials
from symodels.contract import Solution, Solvable
from symodels.errors import AccuracyWarning, InputError, excerpt, suggestion
from symodels.files.plain import to_json
from symodels.numeric.runtime import unraised
from symodels.progress import progress
from symodels.symbolic.grammar import normalise

STEPS = (-50, -25, 25, 50)
MAX_STEPS = 1000
_TOGETHER = 16


class Trial(NamedTuple):
    """One solution, reduced to named figures. The first is the objective."""

    status: str
    figures: Mapping[str, float]
    case: str | None = None
    message: str | None = None


class Study:
    """A problem's solution, its variations and its elasticities, each when first needed."""

    def __init__(
        self,
        problem: Solvable,
        vary: str | Iterable[str] | None = None,
        by: float | Iterable[float] = STEPS,
        truncate: int | None = None,
    ) -> None:
        self.problem, self.steps, self._exact = problem, _read_steps(by), truncate is None
        self._solve: Callable[[Solvable], Solution] = lambda changed: changed.solve(
            truncate=truncate
        )
        self._solved = cache(self._solve)
        fair, self.note = problem.comparable(self._solved(problem))
        self.base, stated = _trial(self._solved(fair)), Dials(problem)
        # An input that the fair problem has replaced sets the span, and is varied as it was given.
        given, kept = problem.inputs.given, fair.inputs.given
        self._dials: dict[str, Dials] = defaultdict(
            partial(Dials, fair) if self.note else lambda: stated
        )
        self._dials |= {name: stated for name in given if kept.get(name) != given[name]}
        self.values = stated.usual | stated.extra
        self.names = list(stated.usual) if vary is None else _read_names(vary, self.values)

    def _together(self) -> Iterator[Solution | None]:
        """Each variation's result in turn, from arrays, if the inputs are all plain parameters."""
        problem, base = self.problem, self.values
        plain = base.keys() == problem.inputs.parameters.keys() and None not in base.values()
        if not (plain and self._exact and problem.batch_rows):
            return
        pairs = [(name, 1 + step / 100) for name in self.names for step in self.steps]
        for first in range(0, len(pairs), _TOGETHER):
            some = pairs[first : first + _TOGETHER]
            factors = {n: np.array([f if n == m else 1.0 for m, f in some]) for n, _ in some}
            solved = problem.solve_arrays({n: f * base[n] for n, f in factors.items()}, len(some))
            found = {i: solved.result(k) for k, i in enumerate(solved.items)} if solved else {}
            yield from map(found.get, range(len(some)))

    @cached_property
    def _outcomes(self) -> dict[tuple[str, float], Trial]:
        outcomes = {}
        total = len(self.names) * len(self.steps)
        with warnings.catch_warnings(), progress("varying", total) as advance:
            warnings.simplefilter("ignore", AccuracyWarning)  # the row's status says so
            together = self._together()
            for name in self.names:
                for step in self.steps:
                    ahead = next(together, None)
                    try:
                        changed = self._dials[name].turned(name, 1 + step / 100)
                        result = self._solve(changed) if ahead is None else ahead.of(changed)
                        outcomes[name, step] = _trial(result)
                    except InputError as error:
                        outcomes[name, step] = Trial(
                            "invalid",
                            {},
                            message=str(error).removeprefix(f"{self.problem.inputs.source}: "),
                        )
                    advance()
        return outcomes

    @cached_property
    def figures(self) -> list[str]:
        """The names of the figures, the objective first."""
        found = (name for o in (self.base, *self._outcomes.values()) for name in o.figures)
        return list(dict.fromkeys([*self.problem.figure_names, *found]))

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """A row for each variation, with its changes in percent."""
        rows = []
        for (name, step), outcome in self._outcomes.items():
            value = self.values[name]
            row: dict[str, Any] = {"parameter": name, "change": step}
            row["setting"] = None if value is None else value * (1 + step / 100)
            row["status"] = outcome.status
            for figure in self.figures:
                row[figure] = outcome.figures.get(figure)
                row[f"{figure}_change"] = _percent(row[figure], self.base.figures.get(figure))
            rows.append(to_json(row | {"case": outcome.case, "message": outcome.message}))
        return rows

    @cached_property
    @unraised()
    def elasticities(self) -> list[dict[str, Any]]:
        """For each input, the percent that each figure moves per percent of the input."""
        if self.base.status not in ("optimal", "partial") or not self.base.figures:
            return []
        rows = []
        for name in self.names:
            (base, speeds), row = self._dials[name].speeds(name), dict[str, Any](parameter=name)
            slopes = {} if speeds is None else base.slopes(self._solved(base), speeds)
            for figure, value in self.base.figures.items():
                slope = slopes.get(figure, math.nan)
                row[figure] = slope / abs(value) + 0.0 if value else 0.0 if slope == 0 else None
            rows.append(to_json(row))
        return rows

    def to_dict(self) -> dict[str, Any]:
        """The study as ``--json`` prints it."""
        base = self.base
        summary = {
            "status": base.status,
            **base.figures,
            "case": base.case,
            "message": base.message,
        }
        return {
            "model": self.problem.model,
            "base": to_json(summary),
            "note": self.note,
            "rows": self.rows,
            "elasticities": self.elasticities,
        }


def _trial(result: Solution) -> Trial:
    figures = result.problem.figures(result) if result.objective else {}
    return Trial(result.status, figures, result.problem.case_of(result), result.message)


def _percent(value: float | None, base: float | None) -> float | None:
    if value is None or base is None:
        return None
    if math.isclose(value, base, rel_tol=1e-13):
        return 0.0
    return 100 * (value - base) / abs(base) if base else None


def _read_names(vary: Any, known: Mapping[str, Any]) -> list[str]:
    names = []
    for given in vary if isinstance(vary, Iterable) and not isinstance(vary, str) else [vary]:
        name = normalise(str(given)).strip()
        name = name if name in known else name.removeprefix("parameters.")
        if name not in known:
            raise InputError(
                f"{excerpt(given)} cannot be varied: it is no number or formula of this problem. "
                f"{suggestion(name, known)}"
            )
        names.append(name)
    if not names:
        raise InputError("vary names nothing. Leave it out to vary every number.")
    return list(dict.fromkeys(names))


def _read_steps(by: Any) -> list[float]:
    many = isinstance(by, Iterable) and not isinstance(by, str)
    steps: list[Any] = list(islice(by, MAX_STEPS + 1)) if many else [by]
    if not 0 < len(steps) <= MAX_STEPS:
        raise InputError(f"by takes from 1 to {MAX_STEPS:,} percentages.")
    for step in steps:
        size: Any = abs(step) if isinstance(step, numbers.Real) else math.nan
        if isinstance(step, bool) or not size < 1e300:
            raise InputError(f"by takes percentages, as in -50, 25, not {excerpt(step)}.")
    return list(dict.fromkeys(int(s) if s % 1 == 0 and abs(s) < 1e9 else float(s) for s in steps))
