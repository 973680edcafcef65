"""One sounding's results as a person reads them: a heading, and a table narrow enough for a terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sondecast.service import formatting
from sondecast.service.products import tables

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

# An infinite value is stored as missing; the column beside it shows that it was computed.
_INFINITE_IF_KNOWN = {"bulk_richardson": "cat_probability_pct", "obukhov_length_m": "inverse_obukhov_per_m"}


def heading(sounding: Mapping[Any, Any]) -> str:
    """Station, valid time, source and, for a model, its run."""
    parts = [sounding["station_id"], sounding["station_name"]]
    parts.append("(no time)" if pd.isna(sounding["valid_time"]) else f"{sounding['valid_time']:%Y-%m-%d %H:%MZ}")
    if sounding["kind"] == "model" and pd.notna(sounding["run_time"]):
        parts.append(f"{sounding['model']} run {sounding['run_time']:%Y-%m-%d %HZ} +{sounding['lead_h']:g} h")
    parts.append(f"({sounding['source']})")
    return formatting.printable("  ".join(part for part in parts if pd.notna(part)))


def hour(outlook: Mapping[Any, Any]) -> str:
    return f"outlook +{outlook['hours_ahead']} h, for {outlook['valid_time']:%Y-%m-%d %H:%MZ}"


def sounding_lines(view: str, rows: pd.DataFrame) -> Iterator[str]:
    """The rows of one view, highest or earliest first. A coarse intensity is a lower bound, and is marked so."""
    return _table(COLUMNS[view], rows if view == "outlook" else rows.iloc[::-1])


def full_profile(rows: pd.DataFrame) -> Iterator[str]:
    """One profile, in three tables. Thermals are left out where there are none."""
    rows = rows.sort_values("z_m", ascending=False)
    main = COLUMNS["turbulence_profiles"]
    yield from _table(main, rows)
    for part in _PROFILE_PARTS:
        kept = {name: part[name] for name in part if "thermal" not in name or rows["thermal_w_m_s"].notna().any()}
        yield ""
        yield from _table({"z_m": main["z_m"]} | kept, rows)


def _table(columns: Mapping[str, tuple[str, str]], rows: pd.DataFrame) -> Iterator[str]:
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
