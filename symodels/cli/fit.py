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
from symodels.errors import located

if TYPE_CHECKING:
    import pandas as pd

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
        str | None, typer.Option(metavar="COLUMN", help="Give each store's demand by weekday.")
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
    """Fit a rise, plateau and decline to dated sales.

    \b
    Example:
      symodels examples sales > sales.csv
      symodels fit sales.csv --column sold --per week -o season.toml --plot season.png
    """
    from symodels.analysis.fitting.fitted import fit_season
    from symodels.analysis.fitting.sales import read_sales
    from symodels.analysis.fitting.weekdays import by_weekday
    from symodels.catalog.fitting import Fit
    from symodels.catalog.template import required_keys
    from symodels.files.tables import Dialect

    require_writable([out, plot], [table])
    needed = required_keys(model)
    dialect = Dialect(encoding, decimal, dates, sheet)
    sales = read_sales(table, column, by, date_column, start, end, dialect)
    if by is not None:
        with located(sales.source):
            stores, notes = by_weekday(sales, per, rows)
        _report_stores(stores, notes, json, out, plot)
        return
    with located(sales.source):
        found = Fit(**vars(fit_season(sales, per, rows)))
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


def _report_stores(
    stores: pd.DataFrame, notes: list[str], json: bool, out: Path | None, plot: Path | None
) -> None:
    from symodels.files.output import write_csv
    from symodels.files.plain import to_json
    from symodels.report.fitted import plot_weekdays
    from symodels.report.text import table_text

    rows = to_json(stores.to_dict("records"))
    if plot:
        save_plot(partial(plot_weekdays, stores), plot)
    if out:
        write_csv(out, list(stores), rows)
    if json:
        print_json({"rows": rows, "warnings": notes})
        return
    days = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")[: len(stores.columns) // 2]

    def cell(mean: float | None, sd: float | None) -> str:
        return f"{'-' if mean is None else f'{mean:.1f}'} ({'-' if sd is None else f'{sd:.1f}'})"

    shown = [
        {"id": row["id"]}
        | {d: cell(row[f"mean_demand_{i}"], row[f"sd_demand_{i}"]) for i, d in enumerate(days, 1)}
        for row in rows[:_SHOWN]
    ]
    print(f"mean demand (deviation) of {len(rows):,} stores\n\n{table_text(shown)}")
    print(f"and {len(rows) - _SHOWN:,} more\n" * (len(rows) > _SHOWN))
    for note in notes:
        print(f"warning: {note}")
    if out:
        print(f"With your costs in a vmi problem file, run: symodels batch FILE {out}")
    else:
        print("Give -o F.csv for a batch table.")
