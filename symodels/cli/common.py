"""Arguments and steps that several commands share."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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


def open_problem(file: str, settings: list[str] | None) -> Problem:
    from symodels.files.problems import load, with_settings

    return with_settings(load(file), settings or [])


def print_json(fields: dict[str, Any]) -> None:
    print(json.dumps(fields, indent=2, allow_nan=False))


def save_plot(draw: Callable[[], Axes], path: Path) -> None:
    import matplotlib

    from symodels.report.plots import save

    matplotlib.use("agg")
    save(draw(), path)
