"""Read the eddy dissipation rate (EDR) that aircraft have measured, from NOAA's MADIS "acars" netCDF files."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sondecast.ingest.document import Document
from sondecast.ingest.formats.netcdf.variables import texts
from sondecast.ingest.parsing.native import open_dataset
from sondecast.models.arrays import Array, Mask
from sondecast.models.cat.edr import MODERATE, SEVERE
from sondecast.models.constants import FOOT

if TYPE_CHECKING:
    import xarray as xr

_NEEDED = ("timeObs", "latitude", "longitude", "altitude", "maxEDR")
_FAILED = ("X", "Q", "B")  # failed the first checks, failed the later ones, or on the list of rejects
_PASSED_OR_UNTESTED = (0, ord("p"), ord("-"))
_SMOOTH_UP_TO = 0.10
_LARGEST_EDR = 2.0  # larger values are codes for a faulty instrument


def measurements(document: Document) -> pd.DataFrame:
    """Return one row for each record, with its peak EDR as the word that a pilot would report.

    A record without EDR has no such word. A record that MADIS has flagged as bad has no time.
    """
    with open_dataset(document) as dataset:
        if missing := [name for name in _NEEDED if name not in dataset]:
            raise document.error(f'has no variable {missing[0]}. Give a MADIS aircraft ("acars") file.')
        if dataset["timeObs"].dtype.kind != "M":
            raise document.error("timeObs has no unit of time. Download the file again.")
        edr = dataset["maxEDR"].to_numpy().astype(float)
        impossible = (edr < 0) | (edr > _LARGEST_EDR)
        return pd.DataFrame(
            {
                "time": pd.Series(dataset["timeObs"].to_numpy()).mask(_flagged(dataset) | impossible),
                "latitude": dataset["latitude"].to_numpy(),
                "longitude": dataset["longitude"].to_numpy(),
                "level_ft": dataset["altitude"].to_numpy() / FOOT,  # a pressure altitude, as a flight level is
                "aircraft": texts(dataset["en_tailNumber"].variable) if "en_tailNumber" in dataset else "",
                "turbulence": _intensities(edr),
            }
        )


def _flagged(dataset: "xr.Dataset") -> Mask:
    """Mark the records whose time, position or EDR failed a check. A failed wind or temperature does not count."""
    flagged = np.zeros(dataset["maxEDR"].shape, dtype=bool)
    for name in _NEEDED:
        if f"{name}DD" in dataset:
            # xarray may join a column of single characters into one text.
            letters = np.frombuffer(np.asarray(dataset[f"{name}DD"].to_numpy(), dtype=bytes).tobytes(), "S1")
            flagged |= np.isin(letters, np.array(_FAILED, "S1"))
        if f"{name}QCR" in dataset:
            flagged |= dataset[f"{name}QCR"].to_numpy() > 0
    for name in ("turbulenceError", "speedError", "bounceError"):  # the last two show a wrong position or altitude
        if name in dataset:
            flagged |= ~np.isin(np.nan_to_num(dataset[name].to_numpy()), _PASSED_OR_UNTESTED)
    return flagged


def _intensities(edr: Array) -> np.ndarray:
    """Put each peak EDR in its ICAO class.

    Older aircraft send the middle of a bin 0.1 wide, so 0.05 is smooth and 0.25 is moderate. Only the bin around 0.45
    lies in two classes, and both count as yes.
    """
    edr = edr.round(3)  # In single precision, 0.10 is a little more than 0.10.
    return np.select([edr >= SEVERE, edr >= MODERATE, edr > _SMOOTH_UP_TO, edr >= 0], ["SEV", "MOD", "LGT", "NEG"], "")
