"""``symodels solve``"""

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
from symodels.errors import InputError

_METHODS = (
    "The procedure. rolling-eoq: roots (default) or trust-region. "
    "finite-horizon: newton (default), shooting or scipy. "
    "discounted-epq: lagrange (default) or trust-region. "
    "vmi: branch-and-bound (default), enumerate or scipy."
)
Method = Annotated[str | None, typer.Option(metavar="M", help=_METHODS)]
_KINDS = (
    "What --plot shows: stock, cost, orders, strategies, deliveries, membership, reply or tornado."
)
Truncate = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="Cut decay's exp(z) to a series that ends at z^N, as papers do."
    ),
]
CertifyFor = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Certify, for at most so long (default 30).")
]


def budget(certify: bool, seconds: float | None) -> bool | float:
    """The two options as the argument `certify` of `Problem.solve`."""
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"--certify-for takes a number of seconds above 0, not {seconds:g}.")
    return certify if seconds is None else seconds


def solve(
    file: File,
    json: Json = False,
    settings: Settings = None,
    method: Method = None,
    digits: Annotated[int | None, typer.Option(metavar="N", help="Refine to N digits.")] = None,
    truncate: Truncate = None,
    certify: Annotated[
        bool, typer.Option("--certify", help="Try to prove that the optimum is global.")
    ] = False,
    certify_for: CertifyFor = None,
    plot: Plot = None,
    kind: Annotated[str | None, typer.Option(metavar="K", help=_KINDS)] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="F.csv", help="Save the schedule.")
    ] = None,
) -> None:
    """Find the best plan, and check it.

    \b
    Example:
      symodels solve rolling-example2 --set holding_cost=3 --plot plan.png
    """
    from symodels.files.output import write_csv

    if kind and not plot:
        raise InputError("--kind chooses what --plot shows. Add --plot F.png.")
    require_writable([plot, out], [file])
    seconds, problem = budget(certify, certify_for), open_problem(file, settings)
    result = problem.solve(method, digits=digits, truncate=truncate, certify=seconds)
    rows = result.rows or [result.amounts()] * bool(result.objective and not result.columns)
    if plot and rows:
        save_plot(lambda: result.plot(kind), plot)
    if out and rows:
        write_csv(out, list(result.columns or rows[0]), rows)
    if (plot or out) and not rows:
        result.warnings.append("There is no plan, so no file was written.")
    if json:
        print_json(result.to_dict())
    else:
        print(result)
    raise typer.Exit(0 if result.status in ("optimal", "partial") else 1)
