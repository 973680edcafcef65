"""The command line. Each command has a module of its name, which is loaded only when it is needed."""

import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Annotated

import typer

from sondecast.models.errors import SondecastError
from sondecast.service.errors import UsageError

COMMANDS = ("demo", "analyze", "ingest", "run", "serve", "guidance", "profile", "relations", "stations", "reprocess")


def _version(asked: bool) -> None:
    if asked:
        print(f"sondecast {metadata.version('sondecast')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Clear-air turbulence guidance and boundary-layer turbulence from soundings."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 when the work was done, 1 when it could not be, 2 for a wrong call."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    app = typer.Typer(callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    for name in [name for name in COMMANDS if [name] == arguments[:1]] or COMMANDS:
        app.command()(getattr(import_module(f"{__name__}.{name}"), name))
    logging.basicConfig(format="%(message)s")
    logging.getLogger("sondecast").setLevel(logging.INFO)
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="replace")
    try:
        app(arguments, prog_name="sondecast")
    except BrokenPipeError:
        # The reader has had enough; without this, Python complains again as it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (SondecastError, OSError) as error:
        print(f"sondecast: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
