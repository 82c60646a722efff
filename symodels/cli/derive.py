"""``symodels derive``"""

from __future__ import annotations

import os
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated

import typer

from symodels.catalog import CLASSES
from symodels.cli.common import Settings, open_problem
from symodels.cli.solve import Truncate
from symodels.errors import InputError


class Format(StrEnum):
    text = "text"
    latex = "latex"
    markdown = "markdown"
    python = "python"


def derive(
    source: Annotated[
        str, typer.Argument(metavar="FILE|MODEL", help="A problem file, an example or a model.")
    ],
    case: Annotated[
        str | None, typer.Option(metavar="C", help="A case of the paper, or a regime.")
    ] = None,
    style: Annotated[Format, typer.Option("--format", help="How to write it.")] = Format.text,
    settings: Settings = None,
    truncate: Truncate = None,
) -> None:
    """Show the ODEs, levels, cost, conditions and Hessian.

    \b
    Example:
      symodels derive rolling-eoq --case 2 --format latex > case2.tex
    """
    from symodels.catalog.loading import model_class
    from symodels.derivation.formulas import Derivation
    from symodels.derivation.script import script

    if source == "own" and not os.path.isfile(source):
        raise InputError("own is no one model. Name a model file, such as price-and-quality.")
    if source in CLASSES and not os.path.isfile(source):
        if settings:
            raise InputError(f"--set needs a problem file or an example, not the model {source}.")
        derive: Callable[..., Derivation] = model_class(source).derive_general
    else:
        derive = open_problem(source, settings).derive
    derivation = derive(case, truncate=truncate)
    writers: dict[Format, Callable[[], str]] = {
        Format.text: derivation.__repr__,
        Format.latex: derivation.latex,
        Format.markdown: derivation.markdown,
        Format.python: lambda: script(derivation),
    }
    print(writers[style](), end="")
