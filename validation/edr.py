"""Fit the default EDR calibration, score it on stations left out, and write the figures into the manual."""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from sondecast.ingest import read
from sondecast.models import analyze
from sondecast.models.arrays import Mask
from sondecast.models.cat import edr
from sondecast.models.results import INTENSITIES
from sondecast.models.science import Edr
from sondecast.models.soundings import Soundings
from sondecast.service.demo import SOUNDINGS
from sondecast.service.verification import calibration
from validation import thinning
from validation.score import write_table

ROOT = Path(__file__).parent.parent
STERLING = "corpus/igra/USM00072403-data-beg2016.txt.zip"
HIGH_RESOLUTION = (
    "corpus/bufr/IUSD04_LOWM_20210406.bin",
    "corpus/bufr/temp_hires.bufr",
    "corpus/csv/graz_uv.csv",
    "corpus/csv/knmi_cabauw_ames.dat",
    "corpus/csv/meteomodem_SA2024081600_1.cor",
    "corpus/csv/ncar_class_ellis.cls",
    "corpus/csv/vaisala_mw41_edt_csu.txt",
    "corpus/csv/vaisala_rs41_payerne.txt",
    "corpus/netcdf/PAY_RS92-GDP_20170712T00.nc",
    "corpus/netcdf/sgpsondewnpnC1.b1.20190101.053200.cdf",
    "recordings/wyoming/csv_1s_72672_2026020600.csv",
)
# The demo's worldwide cycle is used too. Cotonou is left out for its faulty winds, and the collection of storm
# soundings because it was chosen by the weather.
OTHER_ASCENTS = (
    "corpus/igra/AUM00011035-data.txt.gz",
    "corpus/bufr/IUSD40_OKLI.bufr",
    "corpus/fsl/PRUEBA.FSL",
    "recordings/iem/raob_all_1999050400.json",
    "recordings/iem/raob_csv_KGRB_201010.csv",
    "recordings/iem/derived_raob_2024071912.json",
)
BUFKIT = ("gfs3_kdsm", "hrrr_kdsm", "hrrr_klax", "nam4km_klga", "nam_kdsm", "rap_kdsm")
_UNITED_STATES = (range(28, 50, 2), range(-120, -72, 4))
GRIDS = {
    "gfs.t12z.pgrbf120.2p5deg.grib2": (range(-60, 71, 10), range(-180, 180, 10)),
    "eta.grb": _UNITED_STATES,
    "wrfprs_ruc13_00.tm00_G212": _UNITED_STATES,
}
# The hourly columns of one run are nearly copies of each other, and one station must not outweigh the world.
_MODEL_STEP_H = 6
_MOST_PER_STATION = 130
_FOLDS = 5


def slabs_of(soundings: Soundings) -> pd.DataFrame:
    """Return the guidance of these soundings, with the height of the tropopause."""
    result = analyze(soundings)
    return result.cat_guidance.merge(result.soundings[["sounding_id", "tropopause_m"]])


def at_cruise(slabs: pd.DataFrame) -> pd.DataFrame:
    return slabs[slabs["flight_level"].between(210, 450) & slabs["edr"].notna()]


def model_columns(shared: Path) -> Soundings:
    """Read BUFKIT's columns and a lattice of each grid. The grids count again with mandatory levels only."""
    runs = Soundings.concat([read(shared / f"corpus/bufkit/{name}.buf") for name in BUFKIT])
    grids = Soundings.concat(
        [
            read(shared / "corpus/grib" / name, sites=[(f"{y}N{x}E", y, x) for y, x in product(*axes)])
            for name, axes in GRIDS.items()
        ]
    )
    spaced = (runs.header["valid_time"].dt.hour % _MODEL_STEP_H == 0).to_numpy()
    return Soundings.concat([runs.take(spaced), grids, thinning.thinned(grids, significant=False)])


def balanced(slabs: pd.DataFrame) -> pd.DataFrame:
    """Keep a limited number of each station's soundings, drawn at random from its whole record."""
    soundings = slabs[["station_id", "sounding_id"]].drop_duplicates().sample(frac=1, random_state=0)
    kept = soundings.groupby("station_id", dropna=False).head(_MOST_PER_STATION)
    return slabs[slabs["sounding_id"].isin(kept["sounding_id"])]


def _is_model(slabs: pd.DataFrame) -> Mask:
    return (slabs["kind"] == "model").to_numpy(dtype=bool)


def gather(slabs: pd.DataFrame) -> edr.ShearSample:
    sample, used = edr.ShearSample(), balanced(slabs)
    sample.add(used, _is_model(used))
    return sample


def left_out_edr(slabs: pd.DataFrame) -> "pd.Series[float]":
    """Return `edr_shear` at each slab, from a calibration that was fitted without the slab's station."""
    # Unlike the defaults, this start knows nothing of the stations that are left out.
    start = replace(Edr(), shear_quantiles=(-9.0, -8.0, -7.0, -6.0) * (edr.SHAPE[0] * edr.SHAPE[1]))
    fold = pd.factorize(slabs["station_id"], sort=True)[0] % _FOLDS
    result = pd.Series(np.nan, index=slabs.index)
    for left_out in range(_FOLDS):
        fitted, part = gather(slabs[fold != left_out]).applied_to(start), slabs[fold == left_out]
        names = (*edr.CALIBRATION_COLUMNS, "cat_forecast", "cat_intensity_rank")
        values = {name: part[name].to_numpy(dtype=float, na_value=np.nan) for name in names}
        index = edr.log_shear_index(values["shear_kt_per_1000ft"], values["bulk_richardson"])
        mapped = edr.mapped_edr(index, values["flight_level"], values["resolution_m"], _is_model(part), fitted)
        result[part.index] = edr.within_cat_rules(mapped, values)
    return result


def tropopause_ratio(slabs: pd.DataFrame) -> float:
    """Return how many times as often `edr_shear` reaches 0.15 above the tropopause as below it."""
    reached, above = slabs["edr_shear"] >= 0.15, slabs["height_m"] - slabs["tropopause_m"]
    return float(reached[above > 0].mean() / reached[above <= 0].mean())


def strong_and_unstable(slabs: pd.DataFrame) -> pd.DataFrame:
    """Return the slabs where Stull's intensity is M or worse and RB is under 1."""
    return slabs[(slabs["cat_intensity_rank"].fillna(0) >= INTENSITIES.index("M")) & (slabs["bulk_richardson"] < 1)]


def scores_table(slabs: pd.DataFrame, hidden: dict[str, "pd.Series[bool]"]) -> str:
    cruise = at_cruise(slabs.assign(left_out=left_out_edr(slabs))).dropna(subset="edr_shear")
    ascents, moderate = cruise[~_is_model(cruise)], cruise["left_out"] >= edr.MODERATE
    sterling, demo = (cruise[cruise["sample"] == name] for name in ("Sterling", "demo"))
    observed = slabs[~_is_model(slabs)]
    shares = {
        "Moderate or worse, left out: all ascents": moderate[ascents.index],
        "Moderate or worse, left out: the demo's worldwide cycle": moderate[demo.index],
        "Moderate or worse, left out: Sterling, Virginia, 2016": moderate[sterling.index],
        "Moderate or worse, left out: model columns": moderate[_is_model(cruise)],
        "Moderate or worse, as shipped: the demo's cycle": demo["edr"] >= edr.MODERATE,
        "Moderate or worse, as shipped: Sterling": sterling["edr"] >= edr.MODERATE,
        "Moderate or worse where intensity is M or worse and RB < 1, all levels": (
            strong_and_unstable(observed)["edr"] >= edr.MODERATE
        ),
        "High confidence: the demo's levels that have an EDR": demo["confidence"] == "high",
        **{f"Smooth after thinning, but rough in full: {name}": rough for name, rough in hidden.items()},
    }
    rows = [f"| {title} | {len(found)} | {100 * found.mean():.2f} % |" for title, found in shares.items()]
    ratio = f"| EDR of 0.15 above Sterling's tropopause, against below | {len(sterling)} | "
    rows.append(f"{ratio}{tropopause_ratio(sterling):.1f} times |")
    return "\n".join(["| Measure | Slabs | Result |", "| --- | --- | --- |", *rows, ""])


def sample_table(sample: edr.ShearSample) -> str:
    lines = [["Data", *calibration.BANDS], ["---"] * (1 + len(calibration.BANDS))]
    for source, cells in calibration.summary(sample).groupby("data", sort=False):
        lines.append([str(source), *("{slabs} ({soundings})".format_map(cell) for cell in cells.to_dict("records"))])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def update_page(shared: Path) -> edr.ShearSample:
    samples = {
        "Sterling": read(shared / STERLING),
        "high-resolution ascents": Soundings.concat([read(shared / name) for name in HIGH_RESOLUTION]),
        "demo": read(SOUNDINGS),
        "other ascents": Soundings.concat([read(shared / name) for name in OTHER_ASCENTS]),
        "models": model_columns(shared),
    }
    slabs = slabs_of(Soundings.concat(list(samples.values())))
    names = np.repeat(list(samples), [len(each) for each in samples.values()])
    slabs["sample"] = names[slabs["sounding_id"].to_numpy(dtype=int) - 1]
    hidden = {name: thinning.hidden_roughness(samples[name]) for name in ("Sterling", "high-resolution ascents")}
    sample = gather(slabs)
    write_table("methods-aloft.md", "sample", sample_table(sample))
    write_table("validation.md", "shares", scores_table(slabs, hidden))
    return sample


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m validation.edr", description=__doc__)
    parser.add_argument("shared", nargs="?", type=Path, default=ROOT.parent / "shared", help="the folder with corpus/")
    folder = parser.parse_args().shared
    if not (folder / STERLING).is_file():
        parser.error(f"{folder} has no {STERLING}")
    fitted = update_page(folder)
    print(calibration.summary(fitted).to_string(index=False))
    print(calibration.to_toml(fitted.applied_to(Edr())), end="")
