"""Arguments and steps that several commands share."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symodels.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symodels.core.problem import Problem

File = Annotated[str, typer.Argument(metavar="FILE", help="A problem file, or an example's name.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key or a parameter. Repeatable."),
]
Plot = Annotated[Path | None, typer.Option(metavar="F.png", help="Save a plot.")]
TableFile = Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV, TSV or xlsx file.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The table's code page, such as cp1250.")
]
Decimal = Annotated[
    str | None, typer.Option(metavar="point|comma", help="The table's decimal mark.")
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]


def open_problem(file: str, settings: list[str] | None) -> Problem[Any]:
    from symodels.catalog.loading import load_with

    return load_with(file, settings or [])


def print_json(fields: dict[str, Any]) -> None:
    print(json.dumps(fields, indent=2, allow_nan=False))


def save_plot(draw: Callable[[], Axes], path: Path) -> None:
    import matplotlib

    from symodels.report.canvas import save

    matplotlib.use("agg")
    save(draw(), path)


def require_writable(outputs: list[Path | None], inputs: list[str | Path]) -> None:
    """Refuse, before any work, an output that has no folder or would replace an input."""
    taken = {os.path.realpath(path) for path in inputs}
    for path in filter(None, outputs):
        if path.is_dir() or not path.parent.is_dir():
            cause = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"{path}: cannot write the file: {cause}.")
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: this command already uses that file. Choose another name.")
        taken.add(os.path.realpath(path))
