"""`sondecast serve`: fetch every cycle and answer HTTP requests until stopped."""

import logging
import time
from contextlib import suppress
from typing import Annotated

import typer

from sondecast.service.cli.options import Db, Out
from sondecast.service.process import interruptible, shutdown_deadline
from sondecast.service.settings import Settings, load

_log = logging.getLogger(__name__)


def serve(
    db: Db = None,
    out: Out = None,
    host: Annotated[str | None, typer.Option(metavar="HOST", help="Address to listen on; loopback by default.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65_535, metavar="N", help="Port; 8000 by default.")] = None,
    no_schedule: Annotated[
        bool,
        typer.Option(
            "--no-schedule", help="Only serve an existing database: fetch nothing, write nothing, apply no retention."
        ),
    ] = False,
) -> None:
    """Fetch each cycle as its data falls due, catch up on missed ones, and answer over HTTP."""
    with interruptible(), suppress(KeyboardInterrupt):
        (_serve_stored if no_schedule else _serve)(load(db=db, out=out, host=host, port=port))
    _log.info("stopped")


def _serve(settings: Settings) -> None:
    from sondecast.db.database import Database
    from sondecast.ingest import attempts
    from sondecast.service import logs
    from sondecast.service.pipeline.fetch import CycleFetcher
    from sondecast.service.pipeline.sources import checked_sources
    from sondecast.service.scheduler.jobs import Jobs, run_until_interrupted
    from sondecast.service.web.app import serving

    if settings.run.sources or not settings.watch.folder:
        checked_sources(settings, settings.run.sources)
    logs.configure(settings)
    with Database.open(settings.db) as database, serving(database, settings) as url:
        _log.info("serving %s on %s; products go to %s", database, url, settings.out)
        fetcher = CycleFetcher(database, settings)
        jobs = Jobs(fetcher)

        def stop() -> None:
            attempts.stopping()
            fetcher.stop()

        with attempts.recording(settings.out / ".attempts"):
            run_until_interrupted(jobs.all, settings.schedule.tick_s, stop)
        with shutdown_deadline(0):  # Another writer must not delay the exit.
            jobs.heartbeat.end(fetcher.clock())


def _serve_stored(settings: Settings) -> None:
    from sondecast.db.database import open_read_only
    from sondecast.service import logs
    from sondecast.service.web.app import serving

    logs.configure(settings)
    with open_read_only(settings.db) as database, serving(database, settings) as url:
        _log.info("serving %s on %s (read-only; nothing is fetched, and no retention is applied)", database, url)
        while True:
            # Wake often: a signal that reaches another thread is handled only when the main thread runs.
            time.sleep(0.2)
