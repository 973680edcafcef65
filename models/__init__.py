"""The science of sondecast: arrays in, arrays out, with no network, clock or database.

Start with `analyze`, which takes the `Soundings` that `sondecast.ingest.read` returns and gives an `Analysis`.
`Science` holds the settings that change its results. `analyze_grid` and `GridScience` do the same for a whole model
grid, which `sondecast.ingest.read_grid` reads.

The modules that are exported here hold single formulas, which
take numbers, arrays or quantities with units:

- `richardson`: the bulk, gradient and flux Richardson numbers.
- `stability`: static stability and the regime of the boundary layer.
- `scales`: the Obukhov length, w* and the other scales of similarity theory.
- `flux_profile`: Monin–Obukhov profiles of the surface layer.
- `similarity`: turbulence against height, and the catalogue of published relations.
- `spectra`: turbulence spectra and structure functions.
- `tke_budget`: the terms of the budget of turbulence kinetic energy.
"""

from sondecast.models import flux_profile, richardson, scales, similarity, spectra, stability, tke_budget
from sondecast.models.analysis import Analysis, analyze
from sondecast.models.gridded.analysis import analyze_grid
from sondecast.models.gridded.science import GridScience
from sondecast.models.science import Science
from sondecast.models.soundings import Soundings

__all__ = [
    "Analysis",
    "GridScience",
    "Science",
    "Soundings",
    "analyze",
    "analyze_grid",
    "flux_profile",
    "richardson",
    "scales",
    "similarity",
    "spectra",
    "stability",
    "tke_budget",
]
