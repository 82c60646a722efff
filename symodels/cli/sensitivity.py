"""``symodels sensitivity``"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

from symodels.cli.common import (
    File,
    Json,
    Plot,
    Settings,
    open_problem,
    print_json,
    require_writable,
    save_plot,
)
from symodels.errors import InputError, excerpt

_VARY = "A key or parameter to vary; by default every number. Repeatable."
Vary = Annotated[list[str] | None, typer.Option(metavar="KEY", help=_VARY)]
By = Annotated[str, typer.Option(metavar="P,P,...", help="Changes in percent.")]


def sensitivity(
    file: File,
    json: Json = False,
    settings: Settings = None,
    vary: Vary = None,
    by: By = "-50,-25,25,50",
    plot: Plot = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="F.csv", help="Save the table.")
    ] = None,
) -> None:
    """Show how the optimum moves with each number, and its elasticities.

    \b
    Example:
      symodels sensitivity seasonal-model-a --vary decay --vary gamma --by -10,10 --plot swing.png
    """
    from symodels.analysis.study import Study
    from symodels.errors import located
    from symodels.files.output import write_csv
    from symodels.report.study import study_text
    from symodels.report.tornado import plot_tornado

    require_writable([plot, out], [file])
    steps, problem = read_percentages(by), open_problem(file, settings)
    with located(file):
        study = Study(problem, read_names(vary), steps)
    if plot and study.base.figures:
        save_plot(lambda: plot_tornado(study), plot)
    elif plot:
        typer.echo("There is no plan to compare with, so no plot was written.", err=True)
    if out:
        write_csv(out, list(study.rows[0]), study.rows)
    if json:
        print_json(study.to_dict())
    else:
        print(study_text(study))
    raise typer.Exit(0 if study.base.status in ("optimal", "partial") else 1)


def read_names(vary: list[str] | None) -> list[str] | None:
    return [name for group in vary for name in group.split(",")] if vary else None


def read_percentages(text: str) -> list[float]:
    parts = text.replace("\N{MINUS SIGN}", "-").replace("%", "").split(",")
    try:
        steps = [float(part) for part in parts]
    except ValueError:
        steps = [math.nan]
    if not all(map(math.isfinite, steps)):
        raise InputError(f"--by takes percentages, as in -50,-25,25,50, not {excerpt(text)}.")
    return steps
