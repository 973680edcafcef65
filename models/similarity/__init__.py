"""Turbulence in the boundary layer from similarity relations."""

from sondecast.models.similarity.profiles import profile

__all__ = ["profile"]
