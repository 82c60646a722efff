"""A paper's printed table, as a printed solution for each row."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

from symodels.errors import InputError, excerpt, located, suggestion
from symodels.files.grids import folded
from symodels.files.tables import Dialect, Table, read_table
from symodels.models.own.file.base import FileBase
from symodels.models.own.file.claims import Stated
from symodels.models.own.file.printed import Row
from symodels.proofs.cells import as_printed
from symodels.symbolic.grammar import DASHES, normalise

MAX_ROWS = 500
_LABELS = ("id", "row", "label", "case", "example", "note", "notes", "remark", "remarks", "comment")


def read_rows(
    problem: FileBase, claim: Stated, source: str | None
) -> tuple[list[Row], list[str], list[str]]:
    """The rows of a table beside the model file, the parameters that they set, and notes."""

    def with_keys(words: str) -> str:
        """The reader of tables speaks of flags, which are keys of the claim here."""
        words = re.sub(r"--decimal (point|comma)", r'decimal = "\1"', words)
        return re.sub(r"--(encoding|decimal|sheet)\b", r"the key \1", words)

    try:
        path = Path(source or "").parent / claim.says
        rows, varied, notes = _read(problem, path, Dialect(**claim.dialect))
    except InputError as error:
        raise InputError(with_keys(str(error))) from None
    return rows, varied, [*map(with_keys, notes)]


def _read(
    problem: FileBase, path: Path, dialect: Dialect
) -> tuple[list[Row], list[str], list[str]]:
    paper = problem.paper
    figures = [
        *paper.decisions,
        *paper.outputs,
        "value",
        *["follower_value"] * bool(paper.follower),
    ]
    known = [*problem.parameters, *figures]
    table = read_table(path, [*known, *_LABELS], dialect)
    with located(table.source):
        if not 1 <= table.size <= MAX_ROWS:
            raise InputError(f"it has {table.size:,} rows; a table has from 1 to {MAX_ROWS}.")
        columns: dict[str, str] = {}
        for column in table.columns:
            if columns.setdefault(_meaning(table, column, known), column) != column:
                raise InputError(f"two columns give {excerpt(column)}. Keep one.")
        labels = [table.labels(c) for meaning, c in columns.items() if meaning not in known]
        numbers = {meaning: table.numbers(c) for meaning, c in columns.items() if meaning in known}
        rows = []
        for i in range(table.size):
            with located(table.where(i)):
                if i in table.faults:
                    raise InputError(table.faults[i])
                cells = {
                    meaning: (table.columns[columns[meaning]][i], float(column[i]))
                    for meaning, column in numbers.items()
                }
                label = " ".join(filter(None, (str(column[i])[:60] for column in labels)))
                rows.append(_row(problem, cells, label or f"row {i + 1}"))
        if not (rows := [row for row in rows if row.printed]):
            raise InputError(f"it prints no figure. Add a column of: {', '.join(figures)}.")
    return rows, [name for name in numbers if name in problem.parameters], table.notes


def _meaning(table: Table, column: str, known: list[str]) -> str:
    """Letter case matters only where it tells two names apart."""
    table.require_legible([column])
    name = normalise(column).strip().rstrip("*")
    alike = [name] if name in known else [k for k in known if folded(k) == folded(name)]
    if len(alike) == 1:
        return alike[0]
    if folded(name) in (*_LABELS, "cost", "profit"):
        return folded(name) if folded(name) in _LABELS else "value"
    raise InputError(
        f"the column {excerpt(column)} is no parameter, decision or output of the model. "
        + suggestion(name, [*known, "id"])
    )


def _row(problem: FileBase, cells: dict[str, tuple[Any, float]], label: str) -> Row:
    changes, printed = {}, {}
    for name, (cell, number) in cells.items():
        if cell != cell or str(cell).strip() in ("", "-", *DASHES):
            continue
        if not math.isfinite(number):
            raise InputError(f"{excerpt(str(cell))} in the column {name} is no number.")
        if name in problem.parameters:
            changes[name] = number
        else:
            printed[name] = _digits(cell, number)
    return Row(problem.replace(parameters=changes), printed, label)


def _digits(cell: Any, number: float) -> str:
    """A number with the digits of its cell, whichever marks and separators that has."""
    if isinstance(cell, str):
        typed = re.sub(r"\D", "", re.split(r"(?<=[\d.,])[eE]", cell)[0]).lstrip("0")
        if not typed:
            return "0." + "0" * len(re.sub(r"^[^.,]*|\D", "", cell))
        if len(typed) < 18:
            decimals = len(typed) - 1 - int(f"{number:.16e}".partition("e")[2])
            decimals -= f"{number:.16e}".lstrip("-")[0] == "9" and typed[0] == "1"
            return f"{number:.{decimals}f}" if decimals >= 0 else f"{number:.{len(typed) - 1}e}"
    return as_printed(number)
