"""Fit the default EDR calibration, and write its sample and Sterling's rough share into the manual."""

import argparse
from pathlib import Path

import pandas as pd

from sondecast.ingest import read
from sondecast.models import analyze
from sondecast.models.cat.edr import Moments
from sondecast.models.results import INTENSITIES
from sondecast.models.science import Edr
from sondecast.service.verification import calibration
from validation.score import write_table

ROOT = Path(__file__).parent.parent
STERLING = "corpus/igra/USM00072403-data-beg2016.txt.zip"
# Cotonou's 45,000 ascents are left out: one tropical station would outweigh all the rest.
SAMPLE = (
    STERLING,
    "corpus/igra/AUM00011035-data.txt.gz",
    "corpus/bufr/temp.bufr",
    "recordings/iem/raob_all_1999050400.json",
    "recordings/iem/raob_csv_KGRB_201010.csv",
    "recordings/iem/derived_raob_2024071912.json",
    "corpus/bufkit/gfs3_kdsm.buf",
    "corpus/bufkit/hrrr_klax.buf",
    "corpus/bufkit/nam4km_klga.buf",
    "corpus/bufr/IUSD04_LOWM_20210406.bin",
    "corpus/csv/graz_uv.csv",
    "corpus/csv/knmi_cabauw_ames.dat",
    "corpus/csv/meteomodem_SA2024081600_1.cor",
    "corpus/csv/ncar_class_ellis.cls",
    "corpus/csv/vaisala_mw41_edt_csu.txt",
    "corpus/csv/vaisala_rs41_payerne.txt",
    "corpus/netcdf/sgpsondewnpnC1.b1.20190101.053200.cdf",
    "corpus/netcdf/twpsondewnpnC3.b1.20060119.050300.custom.cdf",
    "recordings/wyoming/csv_1s_72672_2026020600.csv",
)
_MODEL_STEP_H = 12


def gather(shared: Path) -> Moments:
    moments = Moments()
    for name in SAMPLE:
        guidance = analyze(read(shared / name)).cat_guidance
        # The hourly columns of one run are nearly copies of each other.
        moments.add(guidance[guidance["lead_h"].fillna(0) % _MODEL_STEP_H == 0])
    return moments


def rough_shares(guidance: pd.DataFrame) -> dict[str, tuple[int, float]]:
    """How many slabs from FL200 to FL450 have each measure, and the percentage of them at moderate or worse."""
    slabs = guidance[guidance["flight_level"].between(200, 450)]
    rough = {"Intensity M or worse": slabs["cat_intensity_rank"].dropna() >= INTENSITIES.index("M")}
    for title, name in {
        "EDR, ICAO moderate or worse": "edr_class",
        "EDR, light aircraft": "edr_class_light",
        "EDR, medium aircraft": "edr_class_medium",
        "EDR, heavy aircraft": "edr_class_heavy",
    }.items():
        rough[title] = ~slabs[name].dropna().isin(["nil", "light"])
    return {title: (len(found), 100 * float(found.mean())) for title, found in rough.items()}


def shares_table(guidance: pd.DataFrame) -> str:
    rows = [f"| {title} | {slabs} | {share:.2f} % |\n" for title, (slabs, share) in rough_shares(guidance).items()]
    return "| Measure | Slabs | Moderate or worse |\n| --- | --- | --- |\n" + "".join(rows)


def sample_table(moments: Moments) -> str:
    cells = calibration.summary(moments, moments.applied_to(Edr())).to_dict("records")
    lines = [["Band", *calibration.RESOLUTIONS], ["---"] * (1 + len(calibration.RESOLUTIONS))]
    for band in calibration.BANDS:
        row = (
            "{mean:.2f} ± {sd:.2f} ({slabs}, {soundings})".format_map(cell) for cell in cells if cell["band"] == band
        )
        lines.append([band, *row])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def update_page(shared: Path) -> Moments:
    moments = gather(shared)
    write_table("methods-aloft.md", "sample", sample_table(moments))
    write_table("validation.md", "shares", shares_table(analyze(read(shared / STERLING)).cat_guidance))
    return moments


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m validation.edr", description=__doc__)
    parser.add_argument("shared", nargs="?", type=Path, default=ROOT.parent / "shared", help="the folder with corpus/")
    folder = parser.parse_args().shared
    if not (folder / STERLING).is_file():
        parser.error(f"{folder} has no {STERLING}")
    fitted = update_page(folder)
    print(calibration.summary(fitted, fitted.applied_to(Edr())).to_string(index=False))
    print(calibration.to_toml(fitted.applied_to(Edr())), end="")
