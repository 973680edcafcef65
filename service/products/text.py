"""Format results for a terminal: one sounding, flight level against time, or flight level against distance."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sondecast.models.cat import verdict
from sondecast.models.results import INTENSITIES
from sondecast.service import formatting, tables

_CAT = {"cat_probability_pct": ("CAT\n%", ".0f"), "cat_intensity": ("intensity", ""), "cat_forecast": ("forecast", "")}

COLUMNS: dict[str, Mapping[str, tuple[str, str]]] = {
    "soundings": {
        "latitude": ("lat", ".2f"),
        "longitude": ("lon", ".2f"),
        "elevation_m": ("ground\nm", ".0f"),
        "top_m": ("top\nm", ".0f"),
        "tropopause_m": ("tropopause\nm", ".0f"),
        "usable_levels": ("levels", "d"),
    },
    "layers": {
        "bottom_m": ("bottom\nm", ".0f"),
        "top_m": ("top\nm", ".0f"),
        "wind_direction_deg": ("wind\ndeg", ".0f"),
        "wind_speed_m_s": ("\nm/s", ".1f"),
        "theta_v_k": ("θv\nK", ".1f"),
        "theta_v_gradient_k_m": ("lapse\nK/m", ".4f"),
        "shear_per_s": ("shear\n1/s", ".4f"),
        "bulk_richardson": ("RB", ".2f"),
        "static_stability": ("static", ""),
        "dynamic_state": ("dynamic", ""),
        **_CAT,
    },
    "cat_guidance": {
        "flight_level": ("FL", "03d"),
        "height_m": ("height\nm", ".0f"),
        "shear_kt_per_1000ft": ("shear\nkt/1000ft", ".1f"),
        "bulk_richardson": ("RB", ".2f"),
        **_CAT,
        "edr": ("EDR\nm^⅔/s", ".3f"),
        "edr_class": ("ICAO\nclass", ""),
    },
    "turbulence_profiles": {
        "z_m": ("z\nm", ".4g"),
        "sigma_u_m_s": ("σu\nm/s", ".2f"),
        "sigma_v_m_s": ("σv\nm/s", ".2f"),
        "sigma_w_m_s": ("σw\nm/s", ".2f"),
        "sigma_t_k": ("σT\nK", ".3f"),
        "tke_m2_s2": ("TKE\nm²/s²", ".2f"),
        "epsilon_m2_s3": ("ε\nm²/s³", ".1e"),
        "edr": ("EDR\nm^⅔/s", ".3f"),
    },
    "boundary_layer": {
        "regime": ("regime", ""),
        "zi_m": ("zi\nm", ".0f"),
        "u_star_m_s": ("u*\nm/s", ".2f"),
        "sensible_heat_w_m2": ("H\nW/m²", ".0f"),
        "obukhov_length_m": ("L\nm", ".1f"),
        "w_star_m_s": ("w*\nm/s", ".2f"),
        "zi_method": ("zi from", ""),
        "flux_method": ("flux from", ""),
    },
}
COLUMNS["outlook"] = {"hours_ahead": ("ahead\nh", "d"), "valid_time": ("valid", "%d %H:%MZ")} | {
    name: shown for name, shown in COLUMNS["boundary_layer"].items() if name != "flux_method"
}

_PROFILE_PARTS = (
    {
        "sigma_q_g_kg": ("σq\ng/kg", ".3f"),
        "ct2": ("CT²\nK²/m^⅔", ".1e"),
        "cv2": ("CV²\nm^(4/3)/s²", ".1e"),
        "cn2": ("Cn²\n1/m^⅔", ".1e"),
        "wind_speed_m_s": ("wind\nm/s", ".1f"),
        "k_momentum_m2_s": ("Km\nm²/s", ".2f"),
        "k_heat_m2_s": ("Kh\nm²/s", ".2f"),
    },
    {
        "eddy_size_x_m": ("eddies\nλx m", ".0f"),
        "eddy_size_y_m": ("\nλy m", ".0f"),
        "eddy_size_z_m": ("\nλz m", ".0f"),
        "thermal_w_m_s": ("thermals\nw' m/s", ".2f"),
        "thermal_theta_v_k": ("\nθv' K", ".2f"),
        "thermal_q_g_kg": ("\nq' g/kg", ".2f"),
        "thermal_width_m": ("\nwidth m", ".0f"),
        "thermal_fraction": ("\ncover", ".0%"),
    },
)

# An infinite value is stored as missing. If the second column has a value, the first was infinite and not unknown.
_INFINITE_IF_KNOWN = {"bulk_richardson": "cat_probability_pct", "obukhov_length_m": "inverse_obukhov_per_m"}

KEY = f"""\
{formatting.NOTICE}
L-M, M, M-S, S  rough, by CAT or EDR, Light to Severe; + coarse: at least that
.  smooth    ?  coarse or shear only, so it may be rough    --  no data"""

_MAX_TIMES = 24
_SYMBOLS = {verdict.SMOOTH: ".", verdict.COARSE: "?", verdict.SHEAR_ONLY: "?", verdict.NO_DATA: "--"}
_MAX_STRETCHES = 11


def heading(sounding: Mapping[Any, Any]) -> str:
    """Return a line with the sounding's station, valid time, source and any model run."""
    parts = [sounding["station_id"], sounding["station_name"]]
    parts.append("(no time)" if pd.isna(sounding["valid_time"]) else f"{sounding['valid_time']:%Y-%m-%d %H:%MZ}")
    if sounding["kind"] == "model" and pd.notna(sounding["run_time"]):
        parts.append(f"{sounding['model']} run {sounding['run_time']:%Y-%m-%d %HZ} +{sounding['lead_h']:g} h")
    parts.append(f"({sounding['source']})")
    return formatting.printable("  ".join(part for part in parts if pd.notna(part)))


def hour(outlook: Mapping[Any, Any]) -> str:
    """Return the heading for one hour of the outlook."""
    return f"outlook +{outlook['hours_ahead']} h, for {outlook['valid_time']:%Y-%m-%d %H:%MZ}"


def sounding_lines(view: str, rows: pd.DataFrame) -> Iterator[str]:
    """Yield one sounding's rows of a view, highest or earliest first. A coarse intensity is shown as a lower bound."""
    return _table(COLUMNS[view], rows if view == "outlook" else rows.iloc[::-1])


def full_profile(rows: pd.DataFrame) -> Iterator[str]:
    """Yield a turbulence profile as three tables. The columns for thermals are left out if there are none."""
    rows = rows.sort_values("z_m", ascending=False)
    main = COLUMNS["turbulence_profiles"]
    yield from _table(main, rows)
    for part in _PROFILE_PARTS:
        kept = {name: part[name] for name in part if "thermal" not in name or rows["thermal_w_m_s"].notna().any()}
        yield ""
        yield from _table({"z_m": main["z_m"]} | kept, rows)


def _table(columns: Mapping[str, tuple[str, str]], rows: pd.DataFrame) -> Iterator[str]:
    """Format the rows. `columns` gives the title and the format specification of each column."""
    shown = pd.DataFrame(index=rows.index)
    for name, (title, spec) in columns.items():
        values = rows[name].astype(object)
        if spec:
            values = values.map(f"{{:{spec}}}".format, na_action="ignore")
        if name in _INFINITE_IF_KNOWN:
            values = values.mask(values.isna() & rows[_INFINITE_IF_KNOWN[name]].notna(), "infinite")
        if name == "cat_intensity":
            values = values.mask(rows["coarse"].fillna(False) & values.notna(), "≥" + values.astype(str) + " coarse")
        if name == "cat_forecast":
            values = values.mask(rows["coarse"].fillna(False) & ~rows[name].fillna(True), "unsure")
        if name == "edr_class":
            values = values.mask(values.notna(), values.astype(str) + _edr_remarks(rows))
        shown[title] = values
    if "edr_thorpe" in rows and rows["edr_thorpe"].notna().any():
        shown["Thorpe\nEDR"] = rows["edr_thorpe"].map("{:.3f}".format, na_action="ignore").fillna("-")
    if "no_data_reason" in rows and rows["no_data_reason"].notna().any():
        shown["why no data"] = rows["no_data_reason"].astype(object).fillna("").str.replace("_", " ")
    shown.attrs["numeric"] = [title for title, spec in columns.values() if spec]
    return tables.to_text(shown)


def _edr_remarks(rows: pd.DataFrame) -> "pd.Series[str]":
    remarks = pd.Series("", index=rows.index).mask(rows["edr_method"] == "similarity", " (BL)")
    return remarks.mask(rows["coarse"].fillna(False), remarks + " coarse")


def level_symbols(guidance: pd.DataFrame) -> "pd.Series[str]":
    """Return the symbol for each level, as explained in `KEY`."""
    intensities = np.array(INTENSITIES)[guidance["severity"].to_numpy(int, na_value=0)]
    rough = pd.Series(intensities, index=guidance.index, dtype="string")
    rough = rough.mask(guidance["coarse"].fillna(False), rough + "+")
    return guidance["verdict"].astype("string").map(_SYMBOLS).astype("string").fillna(rough)


def hourly_lines(guidance: pd.DataFrame) -> Iterator[str]:
    """Yield a table of flight level against time for each station. Each column names its observation or model run."""
    for station, rows in guidance.assign(symbol=level_symbols(guidance)).groupby("station_id"):
        soundings = rows.drop_duplicates("sounding_id").sort_values(["valid_time", "run_time"])
        grid = rows.pivot(index="flight_level", columns="sounding_id", values="symbol").sort_index(ascending=False)
        for start in range(0, len(soundings), _MAX_TIMES):
            yield ""
            yield from _hourly_table(str(station), soundings.iloc[start : start + _MAX_TIMES], grid.fillna("--"))


def _hourly_table(station: str, soundings: pd.DataFrame, grid: pd.DataFrame) -> Iterator[str]:
    modelled, times = soundings["kind"] == "model", soundings["valid_time"]
    runs = soundings["model"] + soundings["run_time"].dt.strftime(" run %Y-%m-%d %HZ")
    letters = {run: chr(ord("a") + number) for number, run in enumerate(runs.dropna().unique())}
    named = [f"{letter}: {run}" for run, letter in letters.items()] if len(letters) > 1 else list(letters)
    yield formatting.printable("  ".join([station, f"from {times.iloc[0]:%Y-%m-%d %H:%MZ}", *named]))
    header_rows = {
        "day": times.dt.strftime("%d"),
        "UTC": times.dt.strftime("%H"),
        "hour": soundings["lead_h"].map("+{:g}".format).where(modelled, "obs"),
        **({"run": runs.map(letters).fillna("")} if len(letters) > 1 else {}),
    }
    levels = {f"FL{level:03d}": row for level, row in grid[soundings["sounding_id"].to_list()].iterrows()}
    for label, cells in (header_rows | levels).items():
        yield f"{label:<5}" + "".join(f"{cell:>5}" for cell in cells)


def route_lines(rows: pd.DataFrame) -> Iterator[str]:
    """Yield tables of flight level against distance, at most 80 columns wide, and then the soundings used."""
    stretches = rows.drop_duplicates("stretch").set_index("stretch")
    first, last = stretches.iloc[0], stretches.iloc[-1]
    yield formatting.printable(
        f"ROUTE {first['leg_from']} to {last['leg_to']}  {last['end_nm']:.0f} nm  {first['cycle']:%Y-%m-%d %HZ}"
    )
    yield KEY
    symbols = rows.assign(symbol=level_symbols(rows)).pivot(index="flight_level", columns="stretch", values="symbol")
    has_sounding = stretches["sounding_id"].notna()
    header_rows = {
        "column": stretches.index.to_series(),
        "from nm": _rounded(stretches["distance_nm"]),
        "to nm": _rounded(stretches["end_nm"]),
        "station": stretches["station_id"]
        .where(stretches["station_id"].str.len() <= 5, "*")
        .where(has_sounding, "none"),
        "away nm": _rounded(stretches["sounding_distance_nm"]),
        "  up to": _rounded(stretches["farthest_nm"]),
        "age h": _rounded(stretches["age_h"]),
    }
    grid = header_rows | {f"FL{level:03d}": row for level, row in symbols.iloc[::-1].iterrows()}
    for start in range(0, len(stretches), _MAX_STRETCHES):
        yield ""
        for label, cells in grid.items():
            yield formatting.printable(
                f"{label:<8}" + "".join(f"{c:>6}" for c in cells.iloc[start : start + _MAX_STRETCHES])
            )
    yield ""
    yield from tables.to_text(_sources(stretches), missing="")


def _sources(stretches: pd.DataFrame) -> pd.DataFrame:
    run = " " + stretches["model"] + stretches["run_time"].dt.strftime(" run %d %HZ").astype("string")
    return pd.DataFrame(
        {
            "column": stretches.index,
            "towards": stretches["leg_to"],
            "sounding": (stretches["station_id"] + " " + stretches["station_name"].fillna("")).fillna(tables.NO_DATA),
            "valid": stretches["valid_time"].dt.strftime("%d %H:%MZ"),
            "source": stretches["source"] + run.fillna(""),
        }
    )


def _rounded(values: "pd.Series[float]") -> "pd.Series[str]":
    return values.round().astype("Int64").astype("string").fillna("--")
