"""A printed solution beside the problem that it claims to solve."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from symodels.errors import AccuracyWarning, InputError
from symodels.models.own.file.base import FileBase
from symodels.models.own.result import ModelResult
from symodels.proofs.cells import last_digit
from symodels.proofs.misprints import Figures, agrees


class Cause(NamedTuple):
    """An explanation as JSON has it and in words, with the figures of each row under it."""

    fields: dict[str, Any]
    words: str
    figures: Sequence[Figures]


@dataclass(frozen=True, eq=False)
class Row:
    """A printed solution with the problem that it claims to solve."""

    problem: FileBase
    printed: Mapping[str, str]
    label: str = ""
    #: How long to look for a proof that the optimum is global.
    seconds: float = 5.0

    @cached_property
    def best(self) -> ModelResult:
        return _solved(self.problem, certify=self.seconds)

    @property
    def plan(self) -> dict[str, float]:
        """The decisions that are printed."""
        decisions = self.problem.paper.decisions
        return {x: float(text) for x, text in self.printed.items() if x in decisions}

    def attempt(self, changes: Mapping[str, Any], truncate: int | None = None) -> ModelResult:
        """The optimum of a changed problem, which may well make no sense."""
        try:
            return _solved(self.problem.replace(**changes), truncate)
        except InputError as error:
            return self.problem.invalid(str(error))

    def figures(self, result: ModelResult) -> Figures | None:
        if result.status not in ("optimal", "at_bound"):
            return None
        found = {**result.details, **result.outputs, "value": result.value}
        found |= {str(x): value for x, value in result.decisions.items()}
        spans = self.problem.paper.decisions
        return {
            name: round(found[name])
            if name in spans and spans[name].integer
            else float(found[name])
            for name in self.printed
        }

    def matches(self, figures: Figures | None) -> bool:
        """A count is right or wrong, so the unit of play in the last digit is not for it."""
        counts = (n for n, value in (figures or {}).items() if isinstance(value, int))
        exact = all(figures and figures[name] == float(self.printed[name]) for name in counts)
        return exact and agrees(self.printed, figures)

    def at(self, plan: Mapping[Any, Any], truncate: int | None = None) -> Figures:
        """The printed kinds of figure for any plan, feasible or not."""
        plan = {str(x): value for x, value in plan.items()}
        spans = self.problem.paper.decisions
        found = {x: round(v) if spans[x].integer else float(v) for x, v in plan.items()}
        for name in self.printed.keys() - found.keys():
            found[name] = math.nan
            with suppress(InputError), warnings.catch_warnings():
                warnings.simplefilter("ignore", AccuracyWarning)
                found[name] = self.problem.figure_at(name, plan, truncate)
        return {name: found[name] for name in self.printed}

    def among_optima(self, result: ModelResult) -> tuple[Figures, str | None] | None:
        """The figures and the regime of another optimum that the search found, if one fits."""
        for optimum in (*result.local_optima, *result.regimes):
            named = {str(x): float(value) for x, value in optimum.decisions.items()}
            is_near = agrees({x: self.printed[x] for x in self.plan}, named)
            if is_near and self.matches(figures := self.at(named, result.truncate)):
                return figures, optimum.regime
        return None

    def nearby(self, truncate: int | None = None) -> Figures | None:
        """The best plan in a small box round the printed one, if that is the printed one."""
        spans, changes = self.problem.paper.leader.decisions, dict[str, Any]()
        kept = [typed.text for typed in self.problem.paper.leader.constraints]
        for x, value in self.plan.items():
            if x in spans:
                reach = 0 if spans[x].integer else 0.1 * abs(value) + 5 * self.unit(x)
                # A range that reached below 0 would cost the symbol its sign.
                changes[f"decisions.{x}"] = [max(value - reach, min(value, 0)), value + reach]
                if spans[x].integer:
                    changes[f"decisions.{x}"] = {"integer": [value, value]}
                lo, hi, _ = spans[x]
                kept += [f"{x} >= {lo.text}"] if lo else []
                kept += [f"{x} <= {hi.text}"] if hi else []
        if not changes:
            return None
        figures = self.figures(self.attempt({**changes, "subject_to": kept}, truncate))
        return figures if self.matches(figures) else None

    @cached_property
    def as_local_optimum(self) -> Figures | None:
        """What `nearby` finds in the model as it is stated."""
        return self.nearby()

    def unit(self, name: str) -> float:
        return last_digit(self.printed[name]) or 0.0


def _solved(problem: FileBase, truncate: int | None = None, certify: float = 0) -> ModelResult:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the status says so
        return problem.solve(truncate=truncate, certify=certify or False)
