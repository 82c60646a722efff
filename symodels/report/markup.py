"""Results as HTML, for notebooks and for the report. All text is escaped here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from symodels.contract import Solution
from symodels.report.text import checks_text, column_text

Rows = Sequence[Mapping[str, Any]]

#: A notebook shows this many rows of a table, half from each end.
_NOTEBOOK_ROWS = 20
_LEFT = "text-align: left; white-space: normal"


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def paragraph(text: str | None) -> str:
    return tag("p", text) if text else ""


def table(rows: Rows, most: int | None = None) -> str:
    """Rows as a table, each `message` below its row. Past `most`, the middle is left out."""
    hidden = max(len(rows) - most, 0) if most else 0
    half = (len(rows) - hidden) // 2
    rows = [*rows[:half], *rows[half + hidden :]]
    names = [name for name in rows[0] if name != "message"]
    columns = [column_text([row.get(name) for row in rows]) for name in names]

    def across(text: str | None) -> str:
        cell = f'<td colspan="{len(names)}" style="{_LEFT}">{tag("small", text or "")}</td>'
        return f'<tr class="note">{cell}</tr>' if text else ""

    lines = [
        f"<tr>{''.join(tag('td', cell) for cell in cells)}</tr>{across(row.get('message'))}"
        for row, *cells in zip(rows, *columns, strict=True)
    ]
    lines.insert(half, across(f"... {hidden:,} more rows ..." if hidden else None))
    head = "".join(tag("th", name) for name in names)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(lines)}</tbody></table>"


def plan_tables(result: Solution, most: int | None = None) -> list[str]:
    """The schedule, then the cost with its parts and the model's other figures."""
    if not result.objective:
        return []
    amounts = {name.strip(): v for name, v in result.summary().items()}
    return [table(rows, most) for rows in (result.rows, [amounts]) if rows]


def result_html(result: Solution) -> str:
    """A result for a notebook."""
    blocks = [f"<p>{tag('strong', f'{result.heading}: {result.status}')}</p>"]
    blocks += [paragraph(result.message), *plan_tables(result, _NOTEBOOK_ROWS)]
    for name, rows in result.tables().items():
        blocks.append(f"<details>{tag('summary', name)}{table(rows, _NOTEBOOK_ROWS)}</details>")
    notes = [checks_text(result.checks), *result.remarks()]
    blocks += [f"<p>{tag('small', note)}</p>" for note in notes if note]
    # The classes keep MathJax from taking a dollar sign in a message for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
