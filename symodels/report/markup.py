"""Results as HTML, for notebooks and for the report. All text is escaped here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from symodels.report.text import amounts_of, checks_text, column_text, detail_tables, remarks_of

if TYPE_CHECKING:
    from symodels.core.result import Result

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


def plan_tables(result: Result, most: int | None = None) -> list[str]:
    """The schedule, then the cost with its parts and the model's other figures."""
    if not (rows := result.rows):
        return []
    amounts = {name.strip().replace("_", " "): v for name, v in amounts_of(result).items()}
    return [table(rows, most), table([amounts])]


def result_html(result: Result) -> str:
    """A result for a notebook."""
    blocks = [f"<p>{tag('strong', f'{result.model}: {result.status}')}</p>"]
    blocks += [paragraph(result.message), *plan_tables(result, _NOTEBOOK_ROWS)]
    for name, rows in detail_tables(result).items():
        blocks.append(f"<details>{tag('summary', name)}{table(rows, _NOTEBOOK_ROWS)}</details>")
    notes = [checks_text(result.checks), *remarks_of(result)]
    blocks += [f"<p>{tag('small', note)}</p>" for note in notes if note]
    # The classes keep MathJax from taking a dollar sign in a message for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
