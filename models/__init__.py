"""The science: arrays in, arrays out."""

from sondecast.models import flux_profile, richardson, scales, similarity, spectra, stability, tke_budget
from sondecast.models.analysis import Analysis, analyze
from sondecast.models.science import Science
from sondecast.models.soundings import Soundings

__all__ = [
    "Analysis",
    "Science",
    "Soundings",
    "analyze",
    "flux_profile",
    "richardson",
    "scales",
    "similarity",
    "spectra",
    "stability",
    "tke_budget",
]
