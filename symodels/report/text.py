"""Results as tidy plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp

from symodels.core.result import to_json

if TYPE_CHECKING:
    from symodels.core.result import Result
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


def amounts_of(result: Result) -> dict[str, Any]:
    """The cost, its parts (indented), and the model's other figures."""
    amounts = {"cost": result.cost, **{f"  {name}": v for name, v in result.parts.items()}}
    amounts |= {name: v for name, v in result.details.items() if isinstance(v, int | float)}
    return dict(to_json(amounts))


def detail_tables(result: Result) -> dict[str, list[dict[str, Any]]]:
    """The tables that only some results have, by heading."""
    details = to_json(result.details)
    tables = {
        name: rows
        for name, rows in details.items()
        if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    }
    if "figures" in (cut := details.get("truncation", {})):
        tables[f"truncation at order {cut['order']}"] = [
            {n: v if v is None or n == "figure" else f"{v:.7g}" for n, v in row.items()}
            for row in cut["figures"]
        ]
    return tables


def remarks_of(result: Result) -> list[str]:
    """What is said of a result besides its message and its checks."""
    notes = []
    if (cost := result.details.get("truncation", {}).get("plan_cost")) is not None:
        notes.append(f"in the exact model this plan costs {cost:.7g}")
    if isinstance(result.cost, sp.Float):
        notes.append(f"cost in full: {result.cost!s}")
    if result.details.get("uniqueness", {}).get("holds"):
        notes.append("the paper's conditions for a unique optimum hold")
    return notes + [f"warning: {w}" for w in result.warnings if w != result.message]


def result_text(result: Result) -> str:
    blocks = [f"{result.model}: {result.status}"]
    if result.message:
        blocks[0] += "\n" + textwrap.fill(result.message, 100)
    if rows := result.rows:
        blocks.append(table_text(rows))
        amounts = amounts_of(result)
        cells = column_text(list(amounts.values()))
        width = max(map(len, amounts)) + 2 + max(map(len, cells))
        lines = zip(amounts, cells, strict=True)
        blocks.append("\n".join(n.replace("_", " ") + c.rjust(width - len(n)) for n, c in lines))
    blocks += [f"{name}\n{annotated_table_text(t)}" for name, t in detail_tables(result).items()]
    notes = [checks_text(result.checks)] * bool(rows)
    notes += [textwrap.fill(note, 100, break_long_words=False) for note in remarks_of(result)]
    return "\n\n".join(filter(None, [*blocks, "\n".join(filter(None, notes))]))
