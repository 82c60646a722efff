"""``symodels verify``"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from symodels.cli.common import Json, print_json
from symodels.errors import InputError


def verify(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="A model. By default all five.")
    ] = None,
    as_json: Json = False,
    claim: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Check one claim and show its evidence. Repeatable."),
    ] = None,
    pages: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write each model's derivations and audit as Markdown."),
    ] = None,
) -> None:
    """Check the theorems, formulas and tables of the papers.

    The exit code is 0 whatever the verdicts are.

    \b
    Example:
      symodels verify rolling-eoq --claim theorem-2
    """
    from rich.console import Console
    from rich.progress import Progress

    from symodels.catalog import audits

    if pages and claim:
        raise InputError("--pages writes whole audits; leave out --claim.")
    if pages and pages.exists() and not pages.is_dir():
        raise InputError(f"--pages: {pages} is a file; name a folder.")
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Deriving", total=None)

        def advance(name: str, done: int, total: int) -> None:
            bar.update(task, description=f"{name:<36}", completed=done, total=total)

        found = audits.verify(model, claim or None, progress=advance)
        if pages:
            advance("Writing the pages", len(found), len(found))
            audits.write_pages(found, pages)
    if as_json:
        print_json(found.to_dict())
    elif claim:
        print("\n\n".join(f"{verdict.model} {verdict!r}" for verdict in found))
    else:
        print(f"{found!r}\n\nFor a claim's evidence: symodels verify MODEL --claim ID")
