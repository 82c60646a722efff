"""``symodels batch``"""

from __future__ import annotations

import logging
import sys
from collections import Counter
from itertools import islice
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from symodels.cli.common import (
    Decimal,
    Encoding,
    File,
    Json,
    Settings,
    Sheet,
    TableFile,
    require_writable,
)

if TYPE_CHECKING:
    from symodels.analysis.batch.outcomes import Outcomes

_SHOWN = 50
_GOOD = ("optimal", "partial")


def batch(
    file: File,
    table: TableFile,
    json: Json = False,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="F.csv", help="Save the plans, one row an item."),
    ] = None,
    schedules: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Save the plans, one row a cycle or day.")
    ] = None,
    settings: Settings = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="Solve in N processes.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Solve on a Dask cluster.")
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Leave a column out. Repeatable.")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Solve a problem for each row of a table.

    A column is id, a key or a parameter. An empty cell keeps the file's value.

    \b
    Example:
      symodels examples items > items.csv
      symodels batch rolling-example2 items.csv -o plans.xlsx
    """
    from symodels.analysis.batch.plans import save, save_schedules
    from symodels.analysis.batch.solving import run
    from symodels.catalog.batches import base_of
    from symodels.files.output import is_workbook
    from symodels.files.problems import read_settings
    from symodels.files.tables import Dialect

    # Dask logs a traceback when it loses its scheduler; the batch says so in one line.
    logging.getLogger("distributed.client").disabled = True
    require_writable([out, schedules], [file, table])
    base = base_of(file).changed(read_settings(settings or []))
    dialect = Dialect(encoding, decimal, sheet=sheet)
    book = next((str(path) for path in (out, schedules) if path and is_workbook(path)), None)
    outcomes = run(base, table, dialect, ignore or [], jobs, scheduler, True, book)
    if out:
        save(outcomes, out)
        if not (is_workbook(out) or schedules or outcomes.wide()):
            outcomes.notes.append(f"The schedules are too long for {out}; give --schedules.")
    if schedules:
        save_schedules(outcomes, schedules)
    word = base.kind.figure_names[0]
    costs = outcomes.summary[word]
    total = float(costs[costs == costs].sum())
    if json:
        print(f'{{"{word}": {dumps(total)}, "warnings": {dumps(outcomes.notes)}, "results": [')
        for i, record in enumerate(outcomes.records(), 1):
            print(dumps(record, allow_nan=False) + "," * (i < len(outcomes)))
        print("]}")
    else:
        print(_text(outcomes, total, out or schedules))
    failed = [i for i, result in outcomes.results.items() if result.status not in _GOOD]
    for i in failed[:_SHOWN]:
        result, where = outcomes.results[i], outcomes.items.table.where(i)
        reason = str(result.message).removeprefix(f"{where}: ")
        name = str(outcomes.items.ids[i])
        print(f"{table}: {where}, id {name!r}, is {result.status}: {reason}", file=sys.stderr)
    if len(failed) > _SHOWN:
        print(f"and {len(failed) - _SHOWN:,} more; -o and --json give all.", file=sys.stderr)
    for note in outcomes.notes:
        print(f"warning: {note}", file=sys.stderr)
    raise typer.Exit(1 if failed else 0)


def _text(outcomes: Outcomes, total: float, saved: Path | None) -> str:
    from symodels.analysis.batch.outcomes import rows_of
    from symodels.report.text import table_text

    summary = outcomes.summary
    shown = {name: v for name, v in summary.items() if name not in ("message", "warnings")}
    rows = [dict(zip(shown, row, strict=True)) for row in islice(rows_of(shown), _SHOWN)]
    lines = [table_text(rows)]
    if len(outcomes) > _SHOWN:
        lines.append(f"and {len(outcomes) - _SHOWN:,} more")
    counts = ", ".join(f"{n:,} {status}" for status, n in Counter(summary["status"]).items())
    kind = outcomes.items.base.kind
    lines += ["", f"{kind.model}: {counts}; total {kind.figure_names[0]} {total:.2f}"]
    remarks = summary["warnings"].copy()
    partial = summary["status"] == "partial"
    remarks[partial] = summary["message"][partial]
    noted = (remarks != "").nonzero()[0]
    lines += [f"warning: {summary['id'][i]}: {remarks[i]}" for i in noted[:5]]
    if len(noted) > 5:
        lines.append(f"and warnings for {len(noted) - 5:,} more")
    lines.append(f"wrote {saved}" if saved else "Give -o F.csv or --json for the full results.")
    return "\n".join(lines)
