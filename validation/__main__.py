"""Score the product, draw the plots, and write the figures into docs/validation.md and docs/edr.md."""

import argparse
import re
from pathlib import Path

from validation import bondville, edr, sgp, sigmas, stull
from validation.score import Score

ROOT = Path(__file__).parent.parent
SECTIONS = {
    "Stull's Table 5-1": stull,
    "Turbulence from measured fluxes": sigmas,
    "Bondville, from routine weather": bondville,
    "Southern Great Plains, from the sounding alone": sgp,
}


def _row(score: Score) -> str:
    baseline = "" if score.baseline is None else f"{score.baseline:{score.spec}} ({score.baseline_name})"
    return f"| {score.what} | {score.n} | **{score.value:{score.spec}}** | {baseline} | {score.target} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("shared", nargs="?", type=Path, default=ROOT.parent / "shared", help="the folder with truth/")
    shared = parser.parse_args().shared
    if not (shared / "truth").is_dir():
        parser.error(f"{shared} has no truth/ folder of measurements")
    plots, lines = ROOT / "build/validation", []
    plots.mkdir(parents=True, exist_ok=True)
    for title, module in SECTIONS.items():
        lines += [
            f"### {title}",
            "",
            "| Score | Cases | sondecast | Baseline | Aim |",
            "| --- | --- | --- | --- | --- |",
        ]
        lines += [*map(_row, module.scores(shared)), ""]
        if hasattr(module, "plot"):
            module.plot(shared, plots)
    table, page = "\n".join(lines), ROOT / "docs/validation.md"
    marked = r"(?s)(?<=<!-- generated -->\n).*(?=<!-- end -->)"
    page.write_text(re.sub(marked, lambda _: table, page.read_text(encoding="utf-8")), encoding="utf-8")
    if (shared / edr.STERLING).is_file():
        edr.update_page(shared)
    print(f"{table}\nPlots are in {plots}")


main()
