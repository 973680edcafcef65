"""Tiny GRIB2 files, encoded by ecCodes."""

from datetime import datetime, timedelta

import numpy as np

from sondecast.models.thermo import pressure_altitude_m, standard_temperature_k

RUN = datetime(2026, 1, 25, 12)
LATITUDES = (50.0, 45.0, 40.0, 35.0, 30.0)
LONGITUDES = (250.0, 260.0, 270.0, 280.0, 290.0)
LEVELS_HPA = (1000, 925, 850, 700, 500, 400, 300, 250, 200)
CODES = {  # by the names in NCEP's index files
    "TMP": (0, 0, 0),
    "DPT": (0, 0, 6),
    "LHTFL": (0, 0, 10),
    "SHTFL": (0, 0, 11),
    "SPFH": (0, 1, 0),
    "RH": (0, 1, 1),
    "WEASD": (0, 1, 13),
    "UGRD": (0, 2, 2),
    "VGRD": (0, 2, 3),
    "UFLX": (0, 2, 17),
    "VFLX": (0, 2, 18),
    "FRICV": (0, 2, 197),
    "PRES": (0, 3, 0),
    "GP": (0, 3, 4),
    "HGT": (0, 3, 5),
    "HPBL": (0, 3, 196),
    "LAND": (2, 0, 0),
    "SFCR": (2, 0, 1),
    "ICEC": (10, 2, 0),
}
_SURFACES = {"surface": (1, 0), "mb": (100, 100), "m above ground": (103, 1)}


def message(
    name,
    level,
    values,
    *,
    run=RUN,
    lead_h=0,
    since_h=None,
    summed=False,
    latitudes=LATITUDES,
    longitudes=LONGITUDES,
    **keys,
):
    """One field. `level` is "500 mb", "2 m above ground" or "surface"; `values` broadcast to latitude by longitude.

    With `since_h` it is the mean, or if `summed` the sum, from that hour to `lead_h`. NaN goes into a bitmap.
    """
    import eccodes

    number, _, unit = ("0", "", level) if level == "surface" else level.partition(" ")
    surface, factor = _SURFACES[unit]
    settings = {
        "centre": 7,
        "Ni": len(longitudes),
        "Nj": len(latitudes),
        "latitudeOfFirstGridPointInDegrees": float(latitudes[0]),
        "latitudeOfLastGridPointInDegrees": float(latitudes[-1]),
        "longitudeOfFirstGridPointInDegrees": float(longitudes[0] % 360),
        "longitudeOfLastGridPointInDegrees": float(longitudes[-1] % 360),
        "iDirectionIncrementInDegrees": float(np.ptp(longitudes[:2]) or 1),
        "jDirectionIncrementInDegrees": float(np.ptp(latitudes[:2]) or 1),
        "jScansPositively": int(latitudes[-1] > latitudes[0]),
        "dataDate": int(f"{run:%Y%m%d}"),
        "dataTime": int(f"{run:%H%M}"),
        "productDefinitionTemplateNumber": keys.pop("template", 0 if since_h is None else 8),
        "generatingProcessIdentifier": 96,
        **dict(zip(("discipline", "parameterCategory", "parameterNumber"), CODES[name], strict=True)),
        "typeOfFirstFixedSurface": surface,
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": round(float(number) * factor),
        "forecastTime": lead_h if since_h is None else since_h,
        "bitsPerValue": 24,
    }
    if since_h is not None:
        end = run + timedelta(hours=lead_h)
        settings |= {
            f"{part}OfEndOfOverallTimeInterval": getattr(end, part) for part in ("year", "month", "day", "hour")
        }
        settings |= {"typeOfStatisticalProcessing": int(summed), "indicatorOfUnitForTimeRange": 1}
        settings |= {"lengthOfTimeRange": lead_h - since_h}
    field = np.broadcast_to(np.asarray(values, dtype=float), (len(latitudes), len(longitudes))).ravel()
    if np.isnan(field).any():
        settings |= {"bitmapPresent": 1, "missingValue": 1e9}
    handle = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        for key, value in (settings | keys).items():
            eccodes.codes_set(handle, key, value)
        eccodes.codes_set_values(handle, np.nan_to_num(field, nan=1e9))
        return eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)


def gfs_fields(levels_hpa=LEVELS_HPA):
    """Values by name and level: a standard atmosphere with a west wind, over land 300 m high."""
    fields = {}
    for pressure in levels_hpa:
        height = pressure_altitude_m(np.array([float(pressure)]))
        aloft = {"HGT": height, "TMP": standard_temperature_k(height), "RH": 50, "UGRD": 5 + height / 300, "VGRD": 2}
        fields |= {(name, f"{pressure} mb"): value for name, value in aloft.items()}
    ground = {"PRES": 97_773, "HGT": 300, "TMP": 288, "LAND": 1, "SFCR": 0.2, "FRICV": 0.4, "HPBL": 900}
    fields |= {(name, "surface"): value for name, value in (ground | {"SHTFL": 120, "LHTFL": 200}).items()}
    fields |= {("TMP", "2 m above ground"): 286.5, ("RH", "2 m above ground"): 60}
    return fields | {("UGRD", "10 m above ground"): 3, ("VGRD", "10 m above ground"): 1}


def gfs_messages(fields=None, *, lead_h=0, **options):
    """Messages by name and level. As in the GFS, heat fluxes are means since the last sixth hour, and not at hour 0."""
    since = {"SHTFL": (lead_h - 1) // 6 * 6, "LHTFL": (lead_h - 1) // 6 * 6}
    return {
        (name, level): message(name, level, values, lead_h=lead_h, since_h=since.get(name), **options)
        for (name, level), values in (fields or gfs_fields()).items()
        if lead_h or name not in since
    }


def gfs_file(fields=None, **options):
    return b"".join(gfs_messages(fields, **options).values())
