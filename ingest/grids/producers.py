"""What differs between forecast centres: the names of their models, and the sign of their fluxes."""

ECMWF, NCEP, NOAA_GSL = 98, 7, 59

_CENTRES = {NCEP: "ncep", 34: "jma", 54: "cmc", NOAA_GSL: "gsl", 74: "ukmo", 78: "dwd", 85: "meteofrance", ECMWF: "ifs"}
_NCEP_PROCESSES = {
    80: "reanalysis",
    81: "gfs",
    82: "gdas",
    83: "hrrr",
    84: "nam",
    86: "ruc",
    96: "gfs",
    98: "cfs",
    105: "rap",
    107: "gefs",
    134: "rrfs",
    140: "narr",
}
_PROCESSES = {(NCEP, process): name for process, name in _NCEP_PROCESSES.items()} | {
    (NOAA_GSL, 105): "rap",
    (NOAA_GSL, 125): "hrrr",
}
_MARS_CLASSES = {"ea": "era5", "ei": "era-interim", "e4": "era40", "ai": "aifs", "rr": "cerra"}
_UPWARD = {NCEP: 1, NOAA_GSL: 1, 34: 1, 54: 1, 74: 1, ECMWF: -1, 78: -1, 85: -1}
_OPERATIONAL = ("", "1", "5")  # ERA5's version 5 is the preliminary release of version 1


def model_name(centre: int, process: int, mars_class: str = "") -> str:
    named = _MARS_CLASSES.get(mars_class) or _PROCESSES.get((centre, process))
    return named or _CENTRES.get(centre, f"centre{centre}")


def variant(model: str, member: int, version: str) -> str:
    """A name of its own for each ensemble member and experiment, so that none replaces another."""
    experiment = "" if version.lstrip("0") in _OPERATIONAL else f"-{version.lower()}"
    return model + experiment + (f"-m{member:02d}" if member else "")


def upward_sign(centre: int, model: str, year: int) -> int:
    """What makes a heat flux positive upward, or 0 where that is not known: GRIB itself does not say."""
    eta_model = model == "narr" or (model == "nam" and year <= 2006)
    return 0 if eta_model else _UPWARD.get(centre, 0)
