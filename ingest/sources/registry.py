"""Every provider, by name."""

from collections.abc import Mapping

from sondecast.ingest.sources.iem import IEM
from sondecast.ingest.sources.igra import IGRA
from sondecast.ingest.sources.provider import Provider
from sondecast.ingest.sources.wyoming import WYOMING

PROVIDERS: Mapping[str, Provider] = {provider.name: provider for provider in (IEM, IGRA, WYOMING)}
