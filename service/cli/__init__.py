"""The command line. Each command has a module of the same name, which is loaded only when it is needed."""

import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from importlib import import_module, metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from sondecast.models.errors import SondecastError
from sondecast.service import logs
from sondecast.service.errors import UsageError

COMMANDS = (
    "demo",
    "analyze",
    "forecast",
    "ingest",
    "run",
    "serve",
    "guidance",
    "route",
    "backfill",
    "export",
    "profile",
    "relations",
    "stations",
    "status",
    "reprocess",
    "prune",
    "verify",
    "calibrate",
)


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


@contextmanager
def _scrub_usage_errors() -> Iterator[None]:
    """Mask secrets in Typer's error messages now. Typer wraps them in a box, which can split a password in two."""
    try:
        yield
    except Exception as error:
        if isinstance(message := vars(error).get("message"), str):
            vars(error)["message"] = logs.scrub(message)
        raise


class _Commands(TyperGroup):
    def make_context(self, *arguments: Any, **options: Any) -> Any:
        with _scrub_usage_errors():
            return super().make_context(*arguments, **options)

    def invoke(self, ctx: Any) -> Any:
        with _scrub_usage_errors():
            return super().invoke(ctx)


def _print_crash(_kind: object, error: BaseException, _trace: object) -> None:
    sys.stderr.write(logs.scrub("".join(traceback.format_exception(error))))


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 when the work was done, 1 when it could not be, 2 for a wrong call."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    logs.hide_secrets_before_settings(arguments)
    logs.configure_plain()
    stderr: Any = logs.Scrubbed(sys.stderr)
    try:
        with redirect_stderr(stderr):
            _run(arguments)
    except (Exception, KeyboardInterrupt):
        sys.excepthook = _print_crash
        raise


def _run(arguments: list[str]) -> None:
    app = typer.Typer(
        cls=_Commands, callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for name in [name for name in COMMANDS if [name] == arguments[:1]] or COMMANDS:
        module = import_module(f"{__name__}.{name}")
        app.command(context_settings=getattr(module, "CONTEXT_SETTINGS", None))(getattr(module, name))
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="replace")
    try:
        app(arguments, prog_name="sondecast")
    except BrokenPipeError:
        # The reader has closed the pipe. Without this, Python reports the error again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (SondecastError, OSError) as error:
        print(f"sondecast: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
