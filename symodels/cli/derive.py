"""``symodels derive``"""

from __future__ import annotations

import os
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated

import typer

from symodels.cli.common import Settings, open_problem
from symodels.cli.solve import Truncate
from symodels.errors import InputError
from symodels.models import CLASSES


class Format(StrEnum):
    text = "text"
    latex = "latex"
    markdown = "markdown"
    python = "python"


def derive(
    source: Annotated[
        str, typer.Argument(metavar="FILE|MODEL", help="A problem file, an example or a model.")
    ],
    case: Annotated[str | None, typer.Option(metavar="C", help="One of the paper's cases.")] = None,
    style: Annotated[Format, typer.Option("--format", help="How to write it.")] = Format.text,
    settings: Settings = None,
    truncate: Truncate = None,
) -> None:
    """Show the ODEs, levels, cost, conditions and Hessian.

    \b
    Example:
      symodels derive rolling-eoq --case 2 --format latex > case2.tex
    """
    from symodels.core.ode import OdeProblem
    from symodels.files.problems import model_class
    from symodels.numeric.script import script
    from symodels.symbolic.derivation import Derivation

    if source in CLASSES and not os.path.isfile(source):
        if settings:
            raise InputError(f"--set needs a problem file or an example, not the model {source}.")
        kind = model_class(source)
        derive: Callable[..., Derivation] = kind.derive_general
    else:
        problem = open_problem(source, settings)
        kind, derive = type(problem), problem.derive
    if truncate is not None and not issubclass(kind, OdeProblem):
        raise InputError(f"{kind.model} has no series to truncate.")
    derivation = derive(case) if truncate is None else derive(case, truncate=truncate)
    writers: dict[Format, Callable[[], str]] = {
        Format.text: derivation.__repr__,
        Format.latex: derivation.latex,
        Format.markdown: derivation.markdown,
        Format.python: lambda: script(derivation),
    }
    print(writers[style](), end="")
