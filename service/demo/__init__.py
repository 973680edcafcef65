"""One real worldwide cycle, 2008-12-08 12 UTC. README.md beside this file gives its credit."""

from pathlib import Path

SOUNDINGS: Path = Path(__file__).with_name("soundings.csv.xz")
