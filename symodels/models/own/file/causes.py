"""Why a printed solution differs from the optimum. A cause must reproduce every figure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from symodels.models.own import reading
from symodels.models.own.file.base import FileBase
from symodels.models.own.file.printed import Cause, Row
from symodels.models.own.file.series import truncations
from symodels.proofs.misprints import Figures, Misprint, convincing, misprints
from symodels.symbolic.formula import subtrees
from symodels.symbolic.grammar import Tree, unparse

#: The most branches or constraints to try, and the rows of a table that a misprint is fitted to.
_MOST_VARIANTS, _FITTED_ROWS = 8, 3


def explain(row: Row, feasible: bool | None) -> tuple[list[Cause], str]:
    """Each cause of one row's difference, best first, and what is said if there is none."""
    causes = [*truncations([row]), *islice(_other_optima(row), 1), *_breaches(row, feasible)]
    found, doubt = misprinted([row], rivals=bool(causes))
    return causes + found, doubt


def _other_optima(row: Row) -> Iterator[Cause]:
    fields = {"cause": "local-optimum"}
    if found := row.among_optima(row.best):
        words = f"the best plan of the regime {found[1]}" if found[1] else "a local optimum"
        yield Cause(fields, f"it is {words}, and not the best of all", [found[0]])
    if figures := row.as_local_optimum:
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
        row.at(row.plan | {x: value + row.unit(x)})
        for x, value in row.plan.items()
        if not spans[x].integer
    ]
    for name, text in row.printed.items():
        play = row.unit(name) + sum(abs(other[name] - figures[name]) for other in moved)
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
