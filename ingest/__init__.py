"""Soundings from files and providers."""

from sondecast.ingest.errors import ReadError
from sondecast.ingest.reading import read

__all__ = ["ReadError", "read"]
