"""Format results for a terminal: one sounding, flight level against time, or flight level against distance."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sondecast.service import formatting, tables
from sondecast.service.products import headline, wording
from sondecast.service.products.bands import StationHeadline
from sondecast.service.products.headline import Aircraft

_CAT = {
    "cat_probability_pct": ("Stull's\nprob %", ".0f"),
    "cat_intensity": ("\nintensity", ""),
    "cat_forecast": ("\nissued", ""),
}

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
        "label": ("class", ""),
        "edr": ("EDR\nm^⅔/s", ".2f"),
        "cause_words": ("cause", ""),
        **_CAT,
        "shear_kt_per_1000ft": ("shear\nkt/1000ft", ".1f"),
        "bulk_richardson": ("RB", ".2f"),
        "height_m": ("height\nm", ".0f"),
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
        "wind_direction_deg": ("from\n°", ".0f"),
        "turbulence_intensity": ("TI\nσu/U", ".2f"),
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

_MAX_TIMES = 24
_MAX_STRETCHES = 11
_BLANK = "--"
_SHORT_CAUSES = {"shear": "shr", "mountain_wave": "wave", "boundary_layer": "BL"}


def key(aircraft: Aircraft, *, grid: bool = False) -> str:
    """Explain a table of flight levels. A `grid` has a column for each time or place, and shorter words."""
    short = (
        f" {_BLANK} is no data. The last rows describe each column's roughest level: its cause is shear (shr), "
        "a mountain wave or the boundary layer (BL)."
    )
    words = f"The table uses {aircraft.description}. {headline.KEY}{short if grid else ''} {headline.EVIDENCE}"
    return f"{textwrap.fill(words, 80)}\n{formatting.NOTICE}"


def heading(sounding: Mapping[Any, Any]) -> str:
    """Return a line with the sounding's station, valid time, source, any model run, and its place."""
    parts = [sounding["station_id"], sounding["station_name"], wording.origin(sounding)]
    if pd.isna(sounding["station_name"]) and wording.name(sounding):
        parts.append(wording.name(sounding))
    return formatting.printable("  ".join(part for part in parts if pd.notna(part)))


def answer_lines(sounding: Mapping[Any, Any], found: StationHeadline, aircraft: Aircraft) -> Iterator[str]:
    """Yield what to read before a sounding's levels: its worst air, its rough layers and its other hazards."""
    yield f"worst: {wording.worst(found)}"
    if len(found["layers"]) > 1:
        yield from (f"  {wording.rough_layer(layer)}" for layer in reversed(found["layers"]))
    yield from wording.hazards(sounding, aircraft)


def hour(outlook: Mapping[Any, Any]) -> str:
    """Return the heading for one hour of the outlook."""
    return f"outlook +{outlook['hours_ahead']} h, for {outlook['valid_time']:%Y-%m-%d %H:%MZ}"


def sounding_lines(view: str, rows: pd.DataFrame, aircraft: Aircraft) -> Iterator[str]:
    """Yield one sounding's rows of a view, highest or earliest first. A coarse intensity is shown as a lower bound."""
    if view == "cat_guidance":
        rows = rows.join(headline.of_levels(rows, aircraft)).assign(edr=headline.rounded(rows["edr"]))
    return _table(COLUMNS[view], rows if view == "outlook" else rows.iloc[::-1])


def profile_note(row: Mapping[Any, Any]) -> str:
    """Say whether a row of `low_level_profiles` is above the boundary layer, and whether it is above the sounding."""
    notes = {"above_zi": "above zi", "extrapolated": "extrapolated"}
    return ", ".join(note for flag, note in notes.items() if row.get(flag))


def full_profile(rows: pd.DataFrame) -> Iterator[str]:
    """Yield a turbulence profile as three tables. The columns for thermals are left out if there are none."""
    rows = rows.sort_values("z_m", ascending=False)
    main = COLUMNS["turbulence_profiles"]
    if "above_zi" in rows:
        rows = rows.assign(note=[profile_note(row) for row in rows.to_dict("records")])
        main = {**main, "note": ("", "")}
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
            values = values.mask(rows["coarse"].fillna(False) & values.notna(), "≥" + values.astype(str))
        if name == "cat_forecast":
            values = values.mask(rows["coarse"].fillna(False) & ~rows[name].fillna(True), "unsure")
        shown[title] = values
    if "edr_thorpe" in rows and rows["edr_thorpe"].notna().any():
        shown["Thorpe\nEDR"] = rows["edr_thorpe"].map("{:.3f}".format, na_action="ignore").fillna("-")
    if "no_data_reason" in rows and rows["no_data_reason"].notna().any():
        shown["why no data"] = rows["no_data_reason"].astype(object).fillna("").str.replace("_", " ")
    shown.attrs["numeric"] = [title for title, spec in columns.values() if spec]
    return tables.to_text(shown)


def _level_grid(guidance: pd.DataFrame, by: str, aircraft: Aircraft) -> pd.DataFrame:
    """Return the label of each level, highest first, with a column for each value of `by`.

    The last rows give the EDR, cause and evidence at the roughest level of each column.
    """
    levels = guidance.join(headline.of_levels(guidance, aircraft))
    labels = levels.pivot(index="flight_level", columns=by, values="label").sort_index(ascending=False)
    peaks = levels.dropna(subset="edr").sort_values("edr").drop_duplicates(by, keep="last").set_index(by)
    roughest = {
        "worst": peaks["flight_level"].map("{:03d}".format),
        "EDR": peaks["edr_text"],
        "cause": peaks["cause"].astype(object).map(_SHORT_CAUSES).where(peaks["cause_words"] != "", ""),
        "Stull": peaks["cat_intensity"],
        "prob": peaks["cat_probability_pct"].map("{:.0f}%".format, na_action="ignore"),
    }
    grid = pd.concat([labels.rename(index=wording.level), pd.DataFrame(roughest).astype(object).T])
    return grid.where(grid.notna() & (grid != headline.NO_DATA), _BLANK)


def hourly_lines(guidance: pd.DataFrame, soundings: pd.DataFrame, aircraft: Aircraft) -> Iterator[str]:
    """Yield a table of flight level against time for each station, and then the other hazards of each time.

    Each column names its observation or model run.
    """
    for _, rows in guidance.groupby("station_id"):
        own = soundings[soundings["sounding_id"].isin(rows["sounding_id"])].sort_values(["valid_time", "run_time"])
        grid, records = _level_grid(rows, "sounding_id", aircraft), own.to_dict("records")
        station = f"{records[0]['station_id']}  {wording.name(records[0])}".strip()
        for start in range(0, len(own), _MAX_TIMES):
            yield from _hourly_table(station, own.iloc[start : start + _MAX_TIMES], grid)
            yield ""
        for sounding in records:
            if alerts := wording.alerts(sounding, aircraft):
                yield f"{sounding['valid_time']:%d %H:%MZ}  {'; '.join(alerts)}"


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
    levels = dict(grid[soundings["sounding_id"].to_list()].iterrows())
    width = max(5, max(map(len, grid.to_numpy().ravel())) + 1)
    for label, cells in (header_rows | levels).items():
        yield f"{label:<5}" + "".join(f"{cell:>{width}}" for cell in cells)


def route_lines(rows: pd.DataFrame, aircraft: Aircraft) -> Iterator[str]:
    """Yield tables of flight level against distance, at most 80 columns wide, a key, and the soundings used."""
    stretches = rows.drop_duplicates("stretch").set_index("stretch")
    first, last = stretches.iloc[0], stretches.iloc[-1]
    yield formatting.printable(
        f"ROUTE {first['leg_from']} to {last['leg_to']}  {last['end_nm']:.0f} nm  {first['cycle']:%Y-%m-%d %HZ}"
    )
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
    grid = header_rows | dict(_level_grid(rows, "stretch", aircraft).iterrows())
    for start in range(0, len(stretches), _MAX_STRETCHES):
        yield ""
        for label, cells in grid.items():
            yield formatting.printable(
                f"{label:<8}" + "".join(f"{c:>6}" for c in cells.iloc[start : start + _MAX_STRETCHES])
            )
    yield from ("", key(aircraft, grid=True), "")
    yield from tables.to_text(_sources(stretches), missing="")


def _sources(stretches: pd.DataFrame) -> pd.DataFrame:
    run = " " + stretches["model"] + stretches["run_time"].dt.strftime(" run %d %HZ").astype("string")
    run += stretches["lead_h"].map(" +{:g} h".format, na_action="ignore").astype("string")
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
