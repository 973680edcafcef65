"""Real data for the demo. README.md beside this file gives its credit."""

from pathlib import Path

SOUNDINGS: Path = Path(__file__).with_name("soundings.csv.xz")
"""One worldwide cycle of soundings, 2008-12-08 12 UTC."""

MODEL_RUN: Path = Path(__file__).with_name("gfs.nc")
"""One lead of a worldwide GFS run on a 2.5° grid: 2011-01-10 12 UTC + 120 h."""
