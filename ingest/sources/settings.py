"""How each provider is reached. Each has a class of its own, so that setting one key keeps its other defaults."""

from contextlib import suppress
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

GFS_LAST_HOURLY_H = 120


def _web_address(url: str) -> str:
    with suppress(ValueError):  # its message may quote part of a password
        parts = urlsplit(url.strip())
        is_plain = not (parts.query or parts.fragment or "@" in parts.path)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_plain:
            return parts.geturl().rstrip("/")
    raise ValueError("expected an address such as https://example.org/path, with any password percent-encoded")


def _items(value: Any) -> Any:
    """A list as a variable spells it, `0,6` or `[0, 6]`, with each item once."""
    if isinstance(value, str | int):
        value = [item for part in str(value).strip("[] ").split(",") if (item := part.strip("\"' "))]
    return list(dict.fromkeys(str(item).lower() for item in value)) if isinstance(value, list | tuple) else value


def _gfs_leads(leads_h: list[int]) -> list[int]:
    if absent := [lead_h for lead_h in leads_h if lead_h > GFS_LAST_HOURLY_H and lead_h % 3]:
        raise ValueError(f"GFS has no hour {absent[0]}: after {GFS_LAST_HOURLY_H} it has every third")
    return leads_h


_LISTED = BeforeValidator(_items)
Leads = Annotated[list[Annotated[int, Field(ge=0, le=384)]], _LISTED]
BaseUrl = Annotated[
    str, AfterValidator(_web_address), Field(repr=False, description="Address that the provider's paths follow.")
]
Retries = Annotated[int, Field(ge=0, description="Further tries after a failure that may pass.")]
Interval = Annotated[float, Field(ge=0, le=86_400, description="Least time between two requests, in seconds.")]
Deadline = Annotated[float, Field(gt=0, description="Longest time for one whole reply, in seconds.")]
Delay = Annotated[float, Field(ge=0, le=43_200, description="Minutes after a cycle at which its data is due.")]
Poll = Annotated[float, Field(gt=0, le=43_200, description="Minutes between two tries at one cycle.")]
Cutoff = Annotated[float, Field(ge=0, le=43_200, description="Minutes past its due time for which a cycle is polled.")]


class SourceSettings(BaseModel):
    """One provider's address, pace and patience."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    base_url: BaseUrl
    min_interval_s: Interval
    due_after_min: Delay
    poll_min: Poll = 30
    cutoff_min: Cutoff = 360
    deadline_s: Deadline = 180
    timeout_s: float = Field(default=30, gt=0, description="Longest silence while connecting or reading, in seconds.")
    retries: Retries = 10  # if 30 % of tries fail, one run of 300 requests in 1900 loses one
    backoff_s: float = Field(
        default=0.5, ge=0, description="Wait before the first retry, in seconds; it doubles four times."
    )
    max_backoff_s: float = Field(
        default=300, ge=0, description="Longest wait before a retry, in seconds; a longer Retry-After ends the tries."
    )
    max_reply_mb: float = Field(default=500, gt=0, description="Largest reply that is accepted, in megabytes.")


class IemSettings(SourceSettings):
    base_url: BaseUrl = "https://mesonet.agron.iastate.edu"
    min_interval_s: Interval = 120  # the Crawl-delay of its robots.txt
    due_after_min: Delay = 80  # it loads a cycle 70 minutes after the hour
    retries: Retries = 5  # a cycle is one request, and each try costs two minutes


class IgraSettings(SourceSettings):
    base_url: BaseUrl = "https://www.ncei.noaa.gov/pub/data/igra"
    min_interval_s: Interval = 1
    due_after_min: Delay = 2 * 24 * 60
    poll_min: Poll = 24 * 60  # its files change once a day
    cutoff_min: Cutoff = 24 * 60
    deadline_s: Deadline = 900  # a station's whole record is one file


class WyomingSettings(SourceSettings):
    base_url: BaseUrl = "https://weather.arcc.uwyo.edu"
    min_interval_s: Interval = 10
    due_after_min: Delay = 180
    poll_min: Poll = 180


class GfsSettings(SourceSettings):
    base_url: BaseUrl = "https://noaa-gfs-bdp-pds.s3.amazonaws.com"
    min_interval_s: Interval = 0.5  # within the 120 requests a minute of NOMADS, should that be the address
    due_after_min: Delay = 340  # a run's last file comes after about 5 h 35 min
    deadline_s: Deadline = 900  # a server that ignores ranges sends the whole file
    max_reply_mb: float = Field(default=1000, gt=0, description="Largest reply that is accepted, in megabytes.")
    leads_h: Annotated[Leads, AfterValidator(_gfs_leads)] = Field(
        default=[0, 6, 12, 18, 24], min_length=1, description="Forecast hours to fetch."
    )


class BufkitSettings(SourceSettings):
    base_url: BaseUrl = "https://mtarchive.geol.iastate.edu"
    min_interval_s: Interval = 1
    due_after_min: Delay = 360
    models: Annotated[list[Literal["hrrr", "rap", "nam", "nam4km", "gfs"]], _LISTED] = Field(
        default=["hrrr", "rap", "nam", "gfs"], min_length=1, description="Any of hrrr, rap, nam, nam4km and gfs."
    )
    leads_h: Leads = Field(default=[], description="Forecast hours to store; all that a file has, if empty.")


class OpenMeteoSettings(SourceSettings):
    base_url: BaseUrl = "https://api.open-meteo.com"
    min_interval_s: Interval = 3  # a site of GFS counts as 20 calls, of the 600 a minute that are free
    due_after_min: Delay = 360
    models: Annotated[list[Literal["gfs_global", "icon_global", "ecmwf_ifs025"]], _LISTED] = Field(
        default=["gfs_global"], min_length=1, description="Any of gfs_global, icon_global and ecmwf_ifs025."
    )
    leads_h: Leads = Field(default=[], description="Forecast hours to store; every hour up to 24, if empty.")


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
    gfs: GfsSettings = Field(default=GfsSettings(), description="NOAA's GFS model: any place.")
    bufkit: BufkitSettings = Field(
        default=BufkitSettings(), description="BUFKIT files of NOAA's models: fixed sites, mostly in North America."
    )
    open_meteo: OpenMeteoSettings = Field(
        default=OpenMeteoSettings(), description="Open-Meteo: any place; free for non-commercial use only."
    )
