"""Rebuild the map's coastline from Natural Earth's 1:50m land, as the npm package world-atlas carries it.

npm pack world-atlas@2.0.2
python tools/make_coastline.py world-atlas-2.0.2.tgz
"""

import json
import sys
import tarfile
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parent.parent / "service/web/templates/coastline.svg"
STEPS_PER_DEGREE = 10
TOLERANCE_DEG = 0.12
SMALLEST_DEG2 = 0.08


def rings(topology):
    """Each closed outline, in degrees east and north. TopoJSON keeps arcs as quantised differences."""
    transform = topology["transform"]
    arcs = [np.cumsum(arc, axis=0) * transform["scale"] + transform["translate"] for arc in topology["arcs"]]
    for geometry in topology["objects"]["land"]["geometries"]:
        for polygon in geometry["arcs"]:
            for ring in polygon:
                points = np.concatenate([arcs[i] if i >= 0 else arcs[~i][::-1] for i in ring])
                points[:, 0] = np.unwrap(points[:, 0], period=360)
                if abs(points[-1, 0] - points[0, 0]) > 180:  # Antarctica closes through the pole.
                    points = np.vstack([points, [points[-1, 0], -90], [points[0, 0], -90], points[0]])
                yield points


def simplified(points):
    """Douglas and Peucker's method."""
    if len(points) < 3:
        return points
    chord, offsets = points[-1] - points[0], points - points[0]
    length = np.hypot(*chord)
    away = np.abs(offsets @ [chord[1], -chord[0]]) / length if length > 1e-9 else np.hypot(*offsets.T)
    far = away.argmax()
    if away[far] < TOLERANCE_DEG:
        return points[[0, -1]]
    return np.vstack([simplified(points[: far + 1])[:-1], simplified(points[far:])])


def outline(points):
    steps = np.rint(simplified(points) * [STEPS_PER_DEGREE, -STEPS_PER_DEGREE]).astype(int)
    moves = " ".join(f"{x} {y}" for x, y in np.diff(steps[:-1], axis=0) if x or y)
    return f"M{steps[0, 0]} {steps[0, 1]}l{moves}z".replace(" -", "-") if len(steps) > 3 else ""


def area_deg2(points):
    x, y = points.T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def main(package):
    with tarfile.open(package) as archive:
        topology = json.load(archive.extractfile("package/land-50m.json"))
    path = "".join(outline(ring) for ring in rings(topology) if area_deg2(ring) > SMALLEST_DEG2)
    credit = "Natural Earth (public domain), by way of world-atlas. Tenths of a degree east and south."
    TARGET.write_text(f'<!-- {credit} -->\n<path id="land" vector-effect="non-scaling-stroke" d="{path}"/>\n')
    print(f"{TARGET}: {len(path) // 1000} kB")


if __name__ == "__main__":
    main(sys.argv[1])
