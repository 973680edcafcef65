"""The list of sources, and the `sources` section of the settings, which is built from that list."""

from typing import Any

from pydantic import ConfigDict, Field, create_model

from sondecast.ingest.sources import bufkit, ecmwf, gfs, iem, igra, open_meteo, pireps, wis2, wyoming
from sondecast.ingest.sources.settings import SourceSettings

SOURCES = {
    source.name: source
    for source in (
        iem.IEM,
        igra.IGRA,
        wyoming.WYOMING,
        gfs.GFS,
        bufkit.BUFKIT,
        open_meteo.OPEN_METEO,
        ecmwf.ECMWF,
        pireps.PIREPS,
        wis2.WIS2,
    )
}

_FIELDS: dict[str, Any] = {
    name: (source.settings, Field(default=source.settings.model_validate({}), description=source.description))
    for name, source in SOURCES.items()
}


class Sources(create_model("SourceFields", **_FIELDS)):  # type: ignore[misc]
    """The settings of every source, in a field with the source's name."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    def __getitem__(self, name: str) -> SourceSettings:
        settings: SourceSettings = getattr(self, name)
        return settings
