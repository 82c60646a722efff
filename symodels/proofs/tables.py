"""Printed tables against the product's own figures."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from symodels.errors import InputError
from symodels.inputs.keys import Count
from symodels.proofs.cells import Cell, Figure
from symodels.proofs.misprints import convincing, misprints, slip
from symodels.proofs.verdict import Step, Verdict

#: By row and then by column.
Printed = Mapping[str, Mapping[str, str]]
Figures = Mapping[str, Mapping[str, Figure]]


def read(columns: Sequence[str], text: str) -> Printed:
    """A table with one ``label: cell cell ...`` to a line. A dash is an empty cell."""
    rows = (line.strip().split(":") for line in text.strip().splitlines())
    return {
        label: {
            name: cell for name, cell in zip(columns, cells.split(), strict=False) if cell != "-"
        }
        for label, cells in rows
    }


def varied(problem: Any, row: str) -> Any:
    """The problem of a row of a sensitivity table, such as ``decay -25%``."""
    name, change = row.split()
    value = problem.inputs.parameters.get(name) or getattr(problem, name)
    changes: dict[str, Any] = {name: value * (1 + float(change[:-1]) / 100)}
    return problem.replace(**changes)


class Diagnosis(NamedTuple):
    """What was found of a row: in words, as JSON has it, and the columns that it explains."""

    words: str
    causes: Sequence[Mapping[str, Any]] = ()
    columns: Sequence[str] = ()


def misprinted_input(
    problem: Any, cells: Mapping[str, str], compute: Callable[[Any], Mapping[str, Any] | None]
) -> Diagnosis:
    """Look for one number of a problem that, misprinted, explains a row's cells."""

    def figures_at(name: str, value: float) -> Mapping[str, Any] | None:
        try:
            return compute(problem.replace(**{name: value}))
        except InputError:
            return None

    given = {**problem.inputs.given, **problem.inputs.parameters}
    counts = {key.name for key in problem.keys if isinstance(key, Count)}
    inputs = {n: v for n, v in given.items() if isinstance(v, int | float) and n not in counts}
    fits = convincing(misprints(cells, compute(problem), inputs, figures_at))
    if not fits:
        return Diagnosis("No one misprinted input reproduces it.")
    words = " or ".join(f"{fit.name} = {fit.value:.12g}" for fit in fits)
    causes = [{"cause": "parameter", "name": fit.name, "value": fit.value} for fit in fits]
    return Diagnosis(f"It is reproduced with {words}.", causes, list(cells))


@dataclass(frozen=True, eq=False)
class PrintedTable:
    """A printed table and how to compute it.

    Attributes
    ----------
    compute, recompute : function of the printed table
        The figures by the model as stated, and under the `explanation`.
    explanation : str
        Completes "Recomputed ...".
    remarks : function of the printed table
        Further findings.
    causes : list of dict
        The `explanation` as JSON has it.
    diagnose : function of the printed table, a row and its unexplained columns
        Tries the usual causes on what the `explanation` leaves.
    """

    printed: Printed
    compute: Callable[[Printed], Figures]
    recompute: Callable[[Printed], Figures] | None = None
    explanation: str = ""
    remarks: Callable[[Printed], Sequence[str]] | None = None
    causes: Sequence[Mapping[str, Any]] = ()
    diagnose: Callable[[Printed, str, list[str]], Diagnosis | None] | None = None

    def __call__(self) -> Verdict:
        computed = self.compute(self.printed)
        again = self.recompute(self.printed) if self.recompute else {}
        cells = [
            Cell(row, name, cell, computed[row].get(name), again.get(row, {}).get(name))
            for row, entries in self.printed.items()
            for name, cell in entries.items()
        ]
        steps = [Step(remark) for remark in self.remarks(self.printed)] if self.remarks else []
        off = [cell for cell in cells if not cell.matches]
        if not off:
            summary = f"All {len(cells)} cells match to a unit in their last printed digit."
            summary = f"For {cells[0].as_text()}." if len(cells) == 1 else summary
            return Verdict("reproduced", summary, steps, cells=cells)
        summary = (
            f"{len(off)} of {len(cells)} cells differ{'s' * (len(off) == 1)} by more than a unit "
            "in the last printed digit."
        )
        left = [cell for cell in off if not cell.explained]
        if self.recompute:
            count = "all" if not left else str(len(off) - len(left))
            summary += f" Recomputed {self.explanation}, {count} of these match."
        rows = [r for r in dict.fromkeys(c.row for c in off) if r not in {c.row for c in left}]
        causes = [{**cause, "rows": rows} for cause in self.causes if rows]
        before = len(left)
        for row in dict.fromkeys(cell.row for cell in left) if self.diagnose else ():
            assert self.diagnose
            if found := self.diagnose(self.printed, row, [c.column for c in left if c.row == row]):
                steps.append(Step(f"{row}: {found.words}"))
                causes += [{**cause, "rows": [row]} for cause in found.causes]
                left = [c for c in left if c.row != row or c.column not in found.columns]
        summary += f" The notes on its rows explain {before - len(left)} more." * (
            len(left) < before
        )
        for cell in left:
            if words := slip(cell.printed, cell.recomputed) or slip(cell.printed, cell.computed):
                steps.append(Step(f"{cell.row}, {cell.column}: {words}"))
        details: dict[str, Any] = {"explanations": causes}
        if len(cells) == 1:
            return Verdict("differs", f"For {off[0].as_text()}.", steps, None, cells, details)
        if left:
            worst = sorted(left, key=_distance, reverse=True)[:2]
            lead = "The furthest of the rest" if self.recompute else "The furthest"
            summary += f" {lead}: {'; '.join(cell.as_text() for cell in worst)}."
        return Verdict("differs", summary, steps, None, cells, {"unexplained": len(left)} | details)


def _distance(cell: Cell) -> float:
    """In units of the last digit, and rounded so that the order is the same everywhere."""
    figure = cell.computed if cell.recomputed is None else cell.recomputed
    if figure is None or isinstance(figure, str) or cell.tolerance is None:
        return float("inf")
    return round(abs(figure - float(cell.printed)) / cell.tolerance, 2)
