"""Results as tidy plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from symodels.contract import Solution
from symodels.numeric.checks import Checks


def column_text(values: Sequence[Any]) -> list[str]:
    """A column's cells, with the same decimals and about seven digits for the largest."""
    values = [("no", "yes")[v] if isinstance(v, bool) else v for v in values]
    largest = max((abs(v) for v in values if isinstance(v, float) and math.isfinite(v)), default=0)
    decimals = 6 - math.floor(math.log10(largest)) if largest else 0
    style = f".{max(min(decimals, 4 if largest >= 1 else 9), 2)}f" if -6 < decimals < 10 else ".6g"
    return [
        "-" if v is None or v != v else format(v + 0.0, style) if isinstance(v, float) else str(v)
        for v in values
    ]


def table_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows as a table with right-aligned columns."""
    columns = [[name, *column_text([row.get(name) for row in rows])] for name in rows[0]]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line) for line in zip(*padded, strict=True))


def annotated_table_text(rows: Sequence[Mapping[str, Any]], labels: int = 1) -> str:
    """A table with each row's `message` below it, after the row's first `labels` cells."""
    table = table_text([{k: v for k, v in row.items() if k != "message"} for row in rows])
    notes = [
        f"{' '.join(map(str, list(row.values())[:labels]))}: {row['message']}"
        for row in rows
        if row.get("message")
    ]
    wrapped = (textwrap.fill(note, 100, subsequent_indent="    ") for note in notes)
    return "\n".join([table, *[""] * bool(notes), *wrapped])


def checks_text(checks: Checks) -> str:
    measures = {name: value for name, value in checks.items() if name != "passed"}
    found = [
        f"{name.replace('_', ' ')} {v + 0.0:.2g}" for name, v in measures.items() if v is not None
    ]
    return f"checks {'passed' if checks.passed else 'FAILED'}: {', '.join(found)}" if found else ""


def result_text(result: Solution) -> str:
    blocks = [f"{result.heading}: {result.status}"]
    if result.message:
        blocks[0] += "\n" + textwrap.fill(result.message, 100)
    if rows := result.rows:
        blocks.append(table_text(rows))
    if result.objective:
        amounts = result.summary()
        cells = column_text(list(amounts.values()))
        width = max(map(len, amounts)) + 2 + max(map(len, cells))
        lines = zip(amounts, cells, strict=True)
        blocks.append("\n".join(n + c.rjust(width - len(n)) for n, c in lines))
    blocks += [f"{name}\n{annotated_table_text(t)}" for name, t in result.tables().items()]
    notes = [checks_text(result.checks)] * bool(result.objective)
    notes += [textwrap.fill(note, 100, break_long_words=False) for note in result.remarks()]
    return "\n\n".join(filter(None, [*blocks, "\n".join(filter(None, notes))]))
