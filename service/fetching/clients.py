"""A provider's client, joined to the settings' network and spool and to the database's record of its pace."""

from collections.abc import Callable
from datetime import timedelta
from urllib.parse import urlsplit

from sondecast.db.database import Database
from sondecast.db.state import DatabaseRateLimitStore
from sondecast.db.url import DatabaseUrl
from sondecast.ingest.sources.client import Client
from sondecast.ingest.sources.spool import Spool
from sondecast.service.settings import Settings


def client(name: str, settings: Settings, database: Database, say: Callable[[str], None]) -> Client:
    source, network = getattr(settings.sources, name), settings.network
    return Client(
        name,
        source,
        say,
        proxy=network.proxy.get_secret_value() if network.proxy else None,
        contact=network.contact,
        # A mirror is not bound by a pause that the provider asked for.
        ledger=DatabaseRateLimitStore(database, f"{name} at {urlsplit(source.base_url).hostname}"),
        spool=_spool(settings, str(database)),
    )


def sweep(settings: Settings, older_than: timedelta) -> None:
    """Remove this database's spooled downloads that nothing has come back for in so long."""
    _spool(settings, str(DatabaseUrl.parse(settings.db))).sweep(older_than.total_seconds())


def _spool(settings: Settings, database: str) -> Spool:
    return Spool(settings.spool or settings.out / ".spool", database)
