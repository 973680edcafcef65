"""Settings: flags, then `SONDECAST_*` variables, then `sondecast.toml`, then defaults."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from sondecast.ingest.quality.flags import Limits
from sondecast.ingest.sources.settings import Sources
from sondecast.models.science import Science, fingerprint
from sondecast.service.settings.checking import checked
from sondecast.service.settings.given import FILE, gather
from sondecast.service.settings.sections import Monitoring, Network, Place, Retention, Run, Schedule, Watch
from sondecast.service.settings.values import Folder, Host, StationScience

__all__ = ["FILE", "Monitoring", "Network", "Place", "Retention", "Run", "Schedule", "Settings", "Watch", "load"]


class Settings(BaseModel):
    """Keywords stand for flags. Whatever is wrong raises one `UsageError`, with a line for each mistake."""

    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    db: str = Field(default="sqlite:///sondecast.db", repr=False, description="Database URL, or a SQLite file's path.")
    out: Folder = Field(default=Path("products"), description="Folder for products.")
    spool: Folder | None = Field(default=None, description="Folder for downloads not yet stored; `.spool` in `out`.")
    host: Host = Field(default="127.0.0.1", description="Address that `serve` listens on.")
    port: int = Field(default=8000, ge=0, le=65_535, description="Port that `serve` listens on; 0 for any free one.")
    run: Run = Run()
    schedule: Schedule = Schedule()
    network: Network = Network()
    watch: Watch = Watch()
    monitoring: Monitoring = Monitoring()
    retention: Retention = Retention()
    sites: dict[str, Place] = Field(
        default={}, description="Places to draw model columns at: a `latitude` and `longitude` for each name."
    )
    sources: Sources = Sources()
    quality: Limits = Limits()
    science: StationScience = Science()

    def __init__(self, **flags: Any) -> None:
        checked(Settings, gather(Settings, flags), super().__init__)

    @property
    def analysis_version(self) -> str:
        return fingerprint(self.science) if self.quality == Limits() else fingerprint(self.science, self.quality)

    @field_validator("retention")
    @classmethod
    def _outlasts_catching_up(cls, retention: Retention, info: ValidationInfo) -> Retention:
        for name, days in retention:
            if days and "schedule" in info.data and days < (least := info.data["schedule"].catch_up_days):
                raise ValueError(
                    f"{name} is {days:g}, but must be at least schedule.catch_up_days ({least:g}), "
                    "or catching up would bring back what was deleted"
                )
        return retention


def load(**flags: Any) -> Settings:
    """The settings, with these flags on top; a flag that is None was not given."""
    return Settings(**{name: value for name, value in flags.items() if value is not None})
