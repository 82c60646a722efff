"""A sensitivity study as plain text."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from symodels.report.text import annotated_table_text, table_text

if TYPE_CHECKING:
    from symodels.analysis.study import Study


def study_text(study: Study) -> str:
    base = study.base
    blocks = [f"{study.problem.model}: {base.status}"]
    if base.message:
        blocks[0] += "\n" + textwrap.fill(base.message, 100)
    if base.figures:
        blocks.append(table_text([{**base.figures, **({"case": base.case} if base.case else {})}]))
    if study.note:
        blocks.append(textwrap.fill(study.note, 100))
    if rows := change_rows(study):
        heading = "changes in percent" if base.figures else "variations"
        blocks.append(f"{heading}\n{annotated_table_text(rows, labels=2)}")
    if rows := elasticity_rows(study):
        blocks.append(f"elasticities: percent per percent, at the optimum\n{table_text(rows)}")
    return "\n\n".join(blocks)


def change_rows(study: Study) -> list[dict[str, Any]]:
    """Each variation's changes; or its figures, if the base has none to compare with."""
    rows, cased = [], any(row["case"] for row in study.rows)
    for row in study.rows:
        cells = {"parameter": row["parameter"], "change": f"{row['change']:+g}%"}
        for name in study.figures:
            cells[name] = _signed(row[f"{name}_change"], 2) if study.base.figures else row[name]
        cells |= {"case": _short(row["case"])} if cased else {}
        rows.append(cells | {"status": row["status"], "message": row["message"]})
    return rows


def elasticity_rows(study: Study) -> list[dict[str, Any]]:
    return [
        {name: v if name == "parameter" else _signed(v, 4) for name, v in row.items()}
        for row in study.elasticities
    ]


def _signed(value: float | None, decimals: int) -> Any:
    if value is None:
        return None
    return f"{value:+.{decimals}f}" if round(value, decimals) else f"{0:.{decimals}f}"


def _short(case: str | None) -> str | None:
    return case if case is None or len(case) <= 24 else f"{case[:21]}..."
