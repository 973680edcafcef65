"""Turbulence in the boundary layer from similarity relations."""

from sondecast.models.similarity.catalogue import evaluate, relations
from sondecast.models.similarity.profiles import profile

__all__ = ["evaluate", "profile", "relations"]
