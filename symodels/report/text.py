"""Results as tidy plain text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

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


def _truncation_text(report: Mapping[str, Any]) -> str:
    rows = [
        {name: v if name == "figure" else f"{v:.7g}" for name, v in row.items()}
        for row in report["figures"]
    ]
    lines = [f"truncation at order {report['order']}", table_text(rows)]
    if report["plan_cost"] is not None:
        lines.append(f"in the exact model this plan costs {report['plan_cost']:.7g}")
    return "\n".join(lines)


def result_text(result: Result) -> str:
    fields = result.to_dict()
    blocks = [f"{result.model}: {result.status}"]
    if result.message:
        blocks[0] += "\n" + textwrap.fill(result.message, 100)
    if rows := fields["schedule"]:
        blocks.append(table_text(rows))
        amounts = {"cost": fields["cost"]}
        amounts |= {f"  {name}": value for name, value in fields["parts"].items()}
        amounts |= {name: v for name, v in result.details.items() if isinstance(v, int | float)}
        cells = column_text(list(amounts.values()))
        width = max(map(len, amounts)) + 2 + max(map(len, cells))
        lines = zip(amounts, cells, strict=True)
        blocks.append("\n".join(n.replace("_", " ") + c.rjust(width - len(n)) for n, c in lines))
    for name, table in fields.items():
        if (
            name in result.details
            and isinstance(table, list)
            and table
            and isinstance(table[0], dict)
        ):
            blocks.append(f"{name}\n{annotated_table_text(table)}")
    if "figures" in fields.get("truncation", ()):
        blocks.append(_truncation_text(fields["truncation"]))
    notes = [checks_text(result.checks)] * bool(rows)
    if "precise" in fields:
        notes.append(f"cost in full: {fields['precise']['cost']}")
    if result.details.get("uniqueness", {}).get("holds"):
        notes.append("the paper's conditions for a unique optimum hold")
    notes += [textwrap.fill(f"warning: {w}", 100) for w in result.warnings if w != result.message]
    return "\n\n".join(filter(None, [*blocks, "\n".join(filter(None, notes))]))
