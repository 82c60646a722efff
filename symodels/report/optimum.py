"""The result of a user's model, as text and for a notebook."""

from __future__ import annotations

import textwrap
from html import escape
from typing import TYPE_CHECKING, Any

from symodels.report.text import checks_text
from symodels.symbolic.phase import brief

if TYPE_CHECKING:
    from symodels.models.own import ModelResult

_MOST_ROWS = 8


def _cell(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _tables(result: ModelResult) -> list[list[list[str]]]:
    """Tables of cells. All but the first have a header row."""
    goal = "profit" if result.model.declaration.maximize else "cost"
    figures = [(goal, result.value), *result.decisions.items(), *result.outputs.items()]
    tables: list[list[Any]] = [[] if result.value is None else figures]
    if held := [(brief(c), weight) for c, weight in result.multipliers.items() if weight]:
        tables.append([("active constraint", "multiplier"), *held])
    if len(result.regimes) > 1:
        rows = [(o.regime, o.value, *o.decisions.values()) for o in result.regimes[:_MOST_ROWS]]
        tables.append([("best in each regime", goal, *result.decisions), *rows])
    if others := result.local_optima[:_MOST_ROWS]:
        rows = [(str(i), o.value, *o.decisions.values()) for i, o in enumerate(others, 1)]
        tables.append([("other local optima", goal, *others[0].decisions), *rows])
    return [[list(map(_cell, row)) for row in table] for table in tables]


def _notes(result: ModelResult) -> list[str]:
    warnings = [f"warning: {w}" for w in result.warnings if w != result.message]
    return list(filter(None, [checks_text(result.checks), *warnings]))


def optimum_text(result: ModelResult) -> str:
    blocks = ["\n".join([result.status, *textwrap.wrap(result.message or "", 100)])]
    for table in filter(None, _tables(result)):
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        lines = ([name.ljust(first), *map(str.rjust, cells, widths)] for name, *cells in table)
        blocks.append("\n".join(map("  ".join, lines)))
    blocks.append("\n".join(textwrap.fill(note, 100) for note in _notes(result)))
    return "\n\n".join(filter(None, blocks))


def optimum_html(result: ModelResult) -> str:
    blocks = [f"<p><strong>{escape(result.status)}</strong> {escape(result.message or '')}</p>"]
    for i, table in enumerate(_tables(result)):
        tags = ("th" if i and not j else "td" for j in range(len(table)))
        rows = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(tags, table, strict=True)
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        blocks += [f"<table>{body}</table>"] * bool(body)
    blocks += [f"<p><small>{escape(note)}</small></p>" for note in _notes(result)]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
