"""How each provider is reached. Each has a class of its own, so that setting one key keeps its other defaults."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


def _web_address(url: str) -> str:
    parts = urlsplit(url.strip())
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or parts.query:
        raise ValueError("expected an address such as https://example.org/path")
    return parts.geturl().rstrip("/")


BaseUrl = Annotated[str, AfterValidator(_web_address), Field(description="Address that the provider's paths follow.")]
Interval = Annotated[float, Field(ge=0, le=86_400, description="Least time between two requests, in seconds.")]
Deadline = Annotated[float, Field(gt=0, description="Longest time for one whole reply, in seconds.")]
Delay = Annotated[float, Field(ge=0, le=43_200, description="Minutes after a cycle at which its data is due.")]


class SourceSettings(BaseModel):
    """One provider's address, pace and patience."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    base_url: BaseUrl
    min_interval_s: Interval
    due_after_min: Delay
    deadline_s: Deadline = 180
    timeout_s: float = Field(default=30, gt=0, description="Longest silence while connecting or reading, in seconds.")
    retries: int = Field(default=3, ge=0, description="Further tries after a failure that may pass.")
    backoff_s: float = Field(
        default=2, ge=0, description="Wait before the first retry, in seconds; it doubles each time."
    )
    max_backoff_s: float = Field(
        default=300, ge=0, description="Longest wait before a retry, in seconds; a longer Retry-After ends the tries."
    )
    max_reply_mb: float = Field(default=500, gt=0, description="Largest reply that is accepted, in megabytes.")


class IemSettings(SourceSettings):
    base_url: BaseUrl = "https://mesonet.agron.iastate.edu"
    min_interval_s: Interval = 120  # the Crawl-delay of its robots.txt
    due_after_min: Delay = 80  # it loads a cycle 70 minutes after the hour


class IgraSettings(SourceSettings):
    base_url: BaseUrl = "https://www.ncei.noaa.gov/pub/data/igra"
    min_interval_s: Interval = 1
    due_after_min: Delay = 2 * 24 * 60
    deadline_s: Deadline = 900  # a station's whole record is one file


class WyomingSettings(SourceSettings):
    base_url: BaseUrl = "https://weather.arcc.uwyo.edu"
    min_interval_s: Interval = 10
    due_after_min: Delay = 180


class Sources(BaseModel):
    """The settings of every provider, by name."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    iem: IemSettings = Field(
        default=IemSettings(), description="Iowa Environmental Mesonet: the United States and Canada."
    )
    igra: IgraSettings = Field(default=IgraSettings(), description="NCEI's IGRA: the world, and history.")
    wyoming: WyomingSettings = Field(
        default=WyomingSettings(), description="University of Wyoming: named stations only."
    )
