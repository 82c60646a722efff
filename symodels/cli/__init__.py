"""The command line. Each command is a module, and imports what is heavy only when it runs."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated

import typer

from symodels.cli.batch import batch
from symodels.cli.derive import derive
from symodels.cli.examples import examples
from symodels.cli.fit import fit
from symodels.cli.guards import Command, guarded_streams
from symodels.cli.report import report
from symodels.cli.sensitivity import sensitivity
from symodels.cli.solve import solve
from symodels.cli.verify import verify
from symodels.errors import AccuracyWarning, InputError
from symodels.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (examples, solve, derive, verify, sensitivity, report, batch, fit):
    app.command(cls=Command)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"symodels {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Derive, check and solve inventory models of perishable stock.

    \b
    Example:
      symodels solve rolling-example2
    """


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends with one message and the exit code 2."""
    if arguments is None:  # a process of our own, whose many lasting objects need no collecting
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        # Typer parses with Pydantic, which would search every installed package for plug-ins.
        os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    with guarded_streams(), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the output says so itself
        try:
            app(arguments, prog_name="symodels")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
