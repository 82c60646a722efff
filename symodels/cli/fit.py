"""``symodels fit``"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from symodels.cli.common import (
    Decimal,
    Encoding,
    Json,
    Plot,
    Sheet,
    TableFile,
    print_json,
    require_writable,
    save_plot,
)

if TYPE_CHECKING:
    from symodels.analysis.fitting.weekdays import Weekdays

_UNITS = "day|week|month"
_SHOWN = 50


def fit(
    table: TableFile,
    column: Annotated[str | None, typer.Option(metavar="C", help="The column of sales.")] = None,
    json: Json = False,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first date.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last date.")] = None,
    per: Annotated[str, typer.Option(metavar=_UNITS, help="The unit of time.")] = "day",
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Give each group's demand by weekday. Repeatable."),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=VALUE", help="Keep only those rows. Repeatable."),
    ] = None,
    count: Annotated[bool, typer.Option("--count", help="Each row is one unit sold.")] = False,
    absent: Annotated[
        str | None, typer.Option(metavar="zero|missing", help="What a date with no figure means.")
    ] = None,
    holidays: Annotated[
        str, typer.Option(metavar="keep|skip", help="With --by: whether days of 0 count.")
    ] = "keep",
    half_life: Annotated[
        float | None, typer.Option(metavar="WEEKS", help="With --by: weigh older days less.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="F", help="Write a problem file; with --by, a table."),
    ] = None,
    model: Annotated[
        str, typer.Option(metavar="M", help="The problem file's model.")
    ] = "finite-horizon",
    plot: Plot = None,
    date_column: Annotated[
        str | None, typer.Option(metavar="C", help="The column of dates.")
    ] = None,
    rows: Annotated[
        str | None, typer.Option(metavar=f"{_UNITS}|DAYS", help="What one row covers.")
    ] = None,
    dates: Annotated[
        str | None, typer.Option(metavar="dmy|mdy|ymd", help="The order in the table's dates.")
    ] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Fit a rise, plateau and decline to dated sales, or with --by each weekday.

    \b
    Example:
      symodels examples sales > sales.csv
      symodels fit sales.csv --column sold --per week -o season.toml --plot season.png
    """
    from symodels.analysis.fitting.sales import Query
    from symodels.catalog.fitting import Fit, fitted
    from symodels.catalog.template import required_keys
    from symodels.files.tables import Dialect

    require_writable([out, plot], [table])
    needed = required_keys(model)
    query = Query(column, by, where, count, absent, start, end, date_column, rows)
    dialect = Dialect(encoding, decimal, dates, sheet)
    found = fitted(table, query, dialect, per, holidays, half_life)
    if not isinstance(found, Fit):
        _report_stores(found, json, out, plot)
        return
    if plot:
        save_plot(found.plot, plot)
    if out:
        found.save(out, model)
    if json:
        print_json(found.to_dict())
    elif out:
        print(f"{found}\n\nFill in {', '.join(needed)} in {out}, then run: symodels solve {out}")
    else:
        print(f"{found}\n\nGive -o F.toml for a problem file, or --plot F.png for a plot.")


def _report_stores(week: Weekdays, json: bool, out: Path | None, plot: Path | None) -> None:
    from symodels.files.output import write_csv
    from symodels.files.plain import to_json
    from symodels.report.fitted import plot_weekdays
    from symodels.report.text import table_text

    stores, totals, notes = week
    rows = to_json(stores.to_dict("records"))
    if plot:
        save_plot(partial(plot_weekdays, stores), plot)
    if out:
        write_csv(out, list(stores), rows)
    if json:
        print_json({"rows": rows, **totals.to_dict(), "warnings": notes})
        return
    days = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
    shown = [
        {"id": row["id"]}
        | {
            d: f"{row[f'mean_demand_{i}']:.1f} ({row[f'sd_demand_{i}']:.1f})"
            for i, d in enumerate(days, 1)
        }
        for row in rows[:_SHOWN]
    ]
    print(f"mean demand (deviation) of {len(rows):,} group{'s' * (len(rows) != 1)}\n")
    print(table_text(shown))
    print(f"and {len(rows) - _SHOWN:,} more\n" * (len(rows) > _SHOWN))
    for name, text in {"data": totals.column, **totals.facts()}.items():
        print(f"{name:9}{text}")
    for note in notes:
        print(f"warning: {note}")
    if out:
        print(f"With your costs in a vmi problem file, run: symodels batch FILE {out}")
    else:
        print("Give -o F.csv for a batch table.")
