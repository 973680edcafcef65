"""`sondecast serve`: every 00 and 12 UTC cycle, until it is stopped."""

import logging
import signal

from sondecast.models.errors import SondecastError
from sondecast.service.cli.options import Db, Out, load, say

_log = logging.getLogger(__name__)


def serve(db: Db = None, out: Out = None) -> None:
    """Run the latest cycle, and then each 00 and 12 UTC cycle as its data falls due."""
    previous = {stop: signal.signal(stop, signal.default_int_handler) for stop in (signal.SIGTERM, signal.SIGINT)}
    try:
        _serve(db, out)
    except KeyboardInterrupt:
        say("stopped")
    finally:
        for stop, handler in previous.items():
            signal.signal(stop, handler)


def _serve(db: Db, out: Out) -> None:
    from sondecast.db.database import Database
    from sondecast.service.cycle import Runner
    from sondecast.service.scheduler import next_due, run_forever, utc_now
    from sondecast.service.source_choice import checked_sources

    settings = load(db=db, out=out)
    sources = checked_sources(settings, settings.run.sources)
    with Database.open(settings.db) as database, Runner(database, settings, say, lambda line, _: say(line)) as runner:

        def run(source: str) -> None:
            try:
                runner.run([source], [])
            except (SondecastError, OSError) as error:
                say(f"{source}: failed: {error}")
            except Exception:
                _log.exception("%s: failed unexpectedly", source)
            say(f"{source}: next run at {next_due(utc_now(), runner.delay(source)):%Y-%m-%dT%H:%MZ}")

        run_forever({source: runner.delay(source) for source in sources}, run)
