"""Turbulence in the boundary layer from similarity relations.

A plain number is in the unit that ends its parameter's name. A pint quantity is converted to that unit, or refused
with a ValueError. Results are plain numbers or arrays, with NaN where an input is missing or masked.
"""

from sondecast.models.similarity.catalogue import evaluate, relations
from sondecast.models.similarity.profiles import profile

__all__ = ["evaluate", "profile", "relations"]
