"""Why a printed solution differs from the optimum. A cause must reproduce every figure."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from symodels.errors import AccuracyWarning, InputError
from symodels.models.own import reading
from symodels.models.own.file.base import FileBase
from symodels.models.own.result import ModelResult
from symodels.proofs.cells import last_digit
from symodels.proofs.misprints import Figures, Misprint, agrees, convincing, misprints
from symodels.symbolic.formula import subtrees
from symodels.symbolic.grammar import Tree, unparse

_ORDERS = (1, 2, 3)
#: The most branches or constraints to try, and the rows of a table that a misprint is fitted to.
_MOST_VARIANTS, _FITTED_ROWS = 8, 3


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


def _solved(problem: FileBase, truncate: int | None = None, certify: float = 0) -> ModelResult:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the status says so
        return problem.solve(truncate=truncate, certify=certify or False)


def explain(row: Row, feasible: bool | None) -> tuple[list[Cause], str]:
    """Each cause of one row's difference, best first, and what is said if there is none."""
    causes = [*truncations([row]), *islice(_other_optima(row), 1), *_breaches(row, feasible)]
    found, doubt = misprinted([row], rivals=bool(causes))
    return causes + found, doubt


def truncations(rows: Sequence[Row]) -> Iterator[Cause]:
    for order in _ORDERS:
        found = []
        for row in rows:
            result = row.attempt({}, order)
            if not row.matches(figures := row.figures(result)):
                # A cut series often runs away far from the optimum, where no paper looks.
                figures, _ = row.among_optima(result) or (_nearby(row, order), None)
            if figures is None:
                break
            found.append(figures)
        else:
            words = f"the series of exp is cut at order {order} (solve with --truncate {order})"
            yield Cause({"cause": "truncation", "order": order}, words, found)


def _nearby(row: Row, truncate: int | None = None) -> Figures | None:
    """The best plan in a small box round the printed one, if that is the printed one."""
    spans, changes = row.problem.paper.leader.decisions, dict[str, Any]()
    kept = [typed.text for typed in row.problem.paper.leader.constraints]
    for x, value in row.plan.items():
        if x in spans:
            reach = 0 if spans[x].integer else 0.1 * abs(value) + 5 * _unit(row, x)
            # A range that reached below 0 would cost the symbol its sign.
            changes[f"decisions.{x}"] = [max(value - reach, min(value, 0)), value + reach]
            if spans[x].integer:
                changes[f"decisions.{x}"] = {"integer": [value, value]}
            lo, hi, _ = spans[x]
            kept += [f"{x} >= {lo.text}"] if lo else []
            kept += [f"{x} <= {hi.text}"] if hi else []
    if not changes:
        return None
    figures = row.figures(row.attempt({**changes, "subject_to": kept}, truncate))
    return figures if row.matches(figures) else None


def _unit(row: Row, name: str) -> float:
    return last_digit(row.printed[name]) or 0.0


def _other_optima(row: Row) -> Iterator[Cause]:
    fields = {"cause": "local-optimum"}
    if found := row.among_optima(row.best):
        words = f"the best plan of the regime {found[1]}" if found[1] else "a local optimum"
        yield Cause(fields, f"it is {words}, and not the best of all", [found[0]])
    if figures := _nearby(row):
        counts = [f"{x} = {row.printed[x]}" for x in row.plan if isinstance(figures[x], int)]
        words = f"the best plan for {reading.listed(counts)}" if counts else "a local optimum"
        yield Cause(fields, f"it is {words}, and not the best of all", [figures])
    for where, branch, text in islice(_branches(row.problem), _MOST_VARIANTS):
        figures = row.figures(row.attempt({where: text}))
        if figures and row.matches(figures):
            words = f"it is the optimum of branch {branch} of the if(...) in {where}, taken alone"
            yield Cause(fields, f"{words}, whether or not its test holds", [figures])


def _branches(problem: FileBase) -> Iterator[tuple[str, int, str]]:
    """Each formula that chooses a regime, with one branch in place of the choice."""

    def swapped(tree: Any, old: Tree, new: Tree) -> Any:
        if tree == old or not isinstance(tree, tuple):
            return new if tree == old else tree
        return tuple(swapped(part, old, new) for part in tree)

    names = problem.builder.names
    for typed in dict.fromkeys(problem.paper.formulas.values()):
        for node in dict.fromkeys(node for node in subtrees(typed.tree) if node[0] == "if"):
            if not names.extent(typed._replace(tree=node[1])).timed:
                for i, branch in enumerate([*node[2::2], node[-1]], 1):
                    yield typed.where, i, unparse(swapped(typed.tree, node, branch))


def _breaches(row: Row, feasible: bool | None) -> Iterator[Cause]:
    fields, constraints = {"cause": "infeasible"}, row.problem.paper.leader.constraints
    if row.plan.keys() == row.problem.paper.decisions.keys():
        if feasible is False and (figures := _at_printed(row)):
            yield Cause(fields, "the plan is allowed to break a constraint", [figures])
        return
    for dropped in constraints[:_MOST_VARIANTS]:
        kept = [typed.text for typed in constraints if typed != dropped]
        found = row.figures(row.attempt({"subject_to": kept}))
        if found and row.matches(found):
            yield Cause(fields, f"the constraint {dropped.text} is ignored", [found])
            return
    if feasible is False and row.plan.keys() == row.printed.keys():
        yield Cause(fields, "the plan is allowed to break a constraint", [row.plan])


def _at_printed(row: Row) -> Figures | None:
    """The figures of the printed plan, if its rounding covers their distance from those printed."""
    figures, spans = row.at(row.plan), row.problem.paper.decisions
    moved = [
        row.at(row.plan | {x: value + _unit(row, x)})
        for x, value in row.plan.items()
        if not spans[x].integer
    ]
    for name, text in row.printed.items():
        play = _unit(row, name) + sum(abs(other[name] - figures[name]) for other in moved)
        if not abs(figures[name] - float(text)) <= play:
            return None
    return figures


def misprinted(
    rows: Sequence[Row], *, rivals: bool = False, fixed: Sequence[str] = ()
) -> tuple[list[Cause], str]:
    """The inputs, other than the `fixed` ones, of which one misprint would explain all rows."""

    def figures_at(name: str, value: float, some: Sequence[Row]) -> list[Figures | None]:
        return [row.figures(row.attempt({"parameters": {name: value}})) for row in some]

    def pooled(found: Sequence[Figures | None]) -> Figures | None:
        pairs = {(i, k): v for i, figures in enumerate(found) for k, v in (figures or {}).items()}
        return None if None in found else pairs

    problem, first = rows[0].problem, rows[:_FITTED_ROWS]
    inputs = {
        name: value
        for name, value in problem.parameters.items()
        if name in problem.builder.names.used and name not in fixed and isinstance(value, float)
    }
    fits = misprints(
        pooled([row.printed for row in first]) or {},
        pooled([row.figures(row.best) for row in first]),
        inputs,
        lambda name, value: pooled(figures_at(name, value, first)),
    )
    kept: dict[Misprint, list[Figures]] = {}
    for fit in fits:
        found = figures_at(fit.name, fit.value, rows)
        if all(row.matches(figures) for row, figures in zip(rows, found, strict=True)):
            kept[fit] = [figures or {} for figures in found]
    causes = [
        Cause(
            {"cause": "parameter", "name": fit.name, "value": _plain(fit.value)},
            f"{fit.name} is {fit.value:.12g}, not {inputs[fit.name]:.12g}"
            + ", though chance could have given that value" * (not fit.is_round),
            kept[fit],
        )
        for fit in convincing(list(kept), rivals=rivals)
    ]
    doubt = ""
    if kept:
        listed = reading.listed(f"{fit.name} = {fit.value:.12g}" for fit in kept)
        doubt = f"{listed} would {'each ' * (len(kept) > 1)}fit, but so might a value by chance."
    elif sum(len(row.printed) for row in rows) < 2:
        doubt = "One figure is too few to find a misprinted input from."
    return causes, doubt


def _plain(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value
