"""Every provider, by name."""

from collections.abc import Mapping

from sondecast.ingest.sources.base import ModelProvider, Provider
from sondecast.ingest.sources.bufkit import BUFKIT
from sondecast.ingest.sources.gfs import GFS
from sondecast.ingest.sources.iem import IEM
from sondecast.ingest.sources.igra import IGRA
from sondecast.ingest.sources.open_meteo import OPEN_METEO
from sondecast.ingest.sources.wyoming import WYOMING

PROVIDERS: Mapping[str, Provider] = {provider.name: provider for provider in (IEM, IGRA, WYOMING)}
"""Those of observations."""

MODEL_PROVIDERS: Mapping[str, ModelProvider] = {provider.name: provider for provider in (GFS, BUFKIT, OPEN_METEO)}

NAMES = (*PROVIDERS, *MODEL_PROVIDERS)
