"""Score the product, draw the plots, and write the figures into the manual."""

import argparse
from pathlib import Path

from validation import aircraft, bondville, edr, grids, sgp, sigmas, stull, surfaces, towers
from validation.score import Score, write_table

ROOT = Path(__file__).parent.parent
SECTIONS = {
    "Stull's Table 5-1": stull,
    "Turbulence from measured fluxes": sigmas,
    "Stable nights at 20 m and above": towers,
    "Bondville, from routine weather": bondville,
    "Pack ice, desert and other land": surfaces,
    "Southern Great Plains, from the sounding alone": sgp,
    "Moderate EDR at FL300 to FL400, on grids left out of the fit": grids,
}


def _row(score: Score) -> str:
    baseline = "" if score.baseline is None else f"{score.baseline:{score.spec}} ({score.baseline_name})"
    return f"| {score.what} | {score.n} | **{score.value:{score.spec}}** | {baseline} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("shared", nargs="?", type=Path, default=ROOT.parent / "shared", help="the folder with truth/")
    shared = parser.parse_args().shared
    if not (shared / "truth").is_dir():
        parser.error(f"{shared} has no truth/ folder of measurements")
    plots, lines, targets = ROOT / "build/validation", [], []
    plots.mkdir(parents=True, exist_ok=True)
    for title, module in SECTIONS.items():
        lines += [
            f"### {title}",
            "",
            "| Score | Cases | sondecast | Baseline |",
            "| --- | --- | --- | --- |",
        ]
        scores = module.scores(shared)
        lines += [*map(_row, scores), ""]
        targets += [f"{one.what}: {one.value:{one.spec}}, target {one.target}" for one in scores if one.target]
        if hasattr(module, "plot"):
            module.plot(shared, plots)
    table = "\n".join(lines)
    write_table("validation.md", "scores", table)
    if (shared / edr.STERLING).is_file():
        edr.update_page(shared)
    print(table, aircraft.update_page(shared), *targets, f"Plots are in {plots}", sep="\n")


main()
