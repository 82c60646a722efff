"""``symodels verify``"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from symodels.cli.common import Json, Settings, print_json
from symodels.errors import InputError


def verify(
    model: Annotated[
        str | None,
        typer.Argument(
            metavar="[FILE|MODEL]", help="A model file or a model. By default all five."
        ),
    ] = None,
    as_json: Json = False,
    claim: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Check one claim and show its evidence. Repeatable."),
    ] = None,
    settings: Settings = None,
    pages: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write each model's derivations and audit as Markdown."),
    ] = None,
) -> None:
    """Check the claims of a model file, or the theorems and tables of the built-in papers.

    The exit code is 0 whatever the verdicts are.

    \b
    Example:
      symodels verify price-and-quality
      symodels verify rolling-eoq --claim theorem-2
    """
    from symodels.catalog import audits
    from symodels.progress import progress

    if pages and claim:
        raise InputError("--pages writes whole audits; leave out --claim.")
    if pages and pages.exists() and not pages.is_dir():
        raise InputError(f"--pages: {pages} is a file; name a folder.")
    subject = (
        audits.own_problem(model, settings or []) if model and audits.is_file(model) else model
    )
    is_own = hasattr(subject, "verify")
    if is_own and pages:
        raise InputError("--pages is for the built-in papers. For a file, use symodels report.")
    if settings and not is_own:
        raise InputError('--set needs a file with model = "own".')
    with progress("verifying", shown=not is_own) as work:

        def advance(name: str, done: int, total: int) -> None:
            work.label, work.done, work.total = name, done, total

        found = audits.verify(subject, claim or None, progress=advance)
        if pages:
            advance("writing the pages", len(found), len(found))
            audits.write_pages(found, pages)
    if as_json:
        print_json(found.to_dict())
    elif claim:
        print("\n\n".join(f"{verdict.source or verdict.model} {verdict!r}" for verdict in found))
    else:
        name = "FILE" if is_own else "MODEL"
        print(f"{found!r}\n\nFor a claim's evidence: symodels verify {name} --claim ID")
