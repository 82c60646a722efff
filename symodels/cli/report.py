"""``symodels report``"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from symodels.cli.common import File, Settings, open_problem, require_writable
from symodels.cli.sensitivity import By, Vary, read_names, read_percentages
from symodels.cli.solve import CertifyFor, Method, Truncate, budget
from symodels.errors import InputError


def report(
    file: File,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="F.html", help="The file to write.")],
    settings: Settings = None,
    method: Method = None,
    truncate: Truncate = None,
    case: Annotated[str | None, typer.Option(metavar="C", help="The case to derive.")] = None,
    vary: Vary = None,
    by: By = "-50,-25,25,50",
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The heading; by default the file's own.")
    ] = None,
    certify: Annotated[bool, typer.Option(help="Try to prove that the optimum is global.")] = True,
    certify_for: CertifyFor = None,
) -> None:
    """Write the plan, its plots, checks, claims, sensitivity and derivation as one HTML file.

    \b
    Example:
      symodels report price-and-quality -o audit.html
      symodels report discounted-example1 -o report.html
    """
    require_writable([out], [file])
    steps = read_percentages(by)
    if certify_for is not None and not certify:
        raise InputError("give --no-certify or --certify-for, not both.")
    seconds, problem = budget(certify, certify_for), open_problem(file, settings)
    result = problem.solve(method, truncate=truncate, certify=seconds)
    result.report(out, title=title, case=case, vary=read_names(vary), by=steps)
    print(f"{result.heading}: {result.status}. Wrote {typer.format_filename(out)}")
    if result.message:
        print(result.message)
    raise typer.Exit(0 if result.status in ("optimal", "partial") else 1)
