"""Declare the settings of the service. Those of the sources and the science are declared beside their code.

A flag outranks a `SONDECAST_*` variable, which outranks `sondecast.toml`, which outranks the default.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    SecretStr,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, InitSettingsSource, PydanticBaseSettingsSource, SettingsConfigDict

from sondecast.ingest.options import Location, parse_columns
from sondecast.ingest.quality.flags import Limits
from sondecast.ingest.sources.region import Region
from sondecast.ingest.sources.registry import SOURCES, Sources
from sondecast.models.cat.edr import Aircraft
from sondecast.models.cycles import CYCLE_HOURS, nearest_cycle
from sondecast.models.errors import SondecastError
from sondecast.models.gridded.science import GridScience
from sondecast.models.science import Science, Surface, fingerprint, split_list
from sondecast.models.similarity import overrides
from sondecast.models.stations import StationCatalogue
from sondecast.service.errors import UsageError
from sondecast.service.settings import checking, loading
from sondecast.service.settings.checking import InvalidValue, one_of, shown
from sondecast.service.settings.loading import FILE as FILE

OBSERVING = tuple(name for name, source in SOURCES.items() if source.kind == "observed")
WORLD_SOURCES = ("iem", "wis2", "gfs", "pireps")
_CENTURY_DAYS = 36_525


def _source(given: str, choices: Sequence[str] = tuple(SOURCES), role: str = "a source") -> str:
    if (name := given.strip().lower().replace("-", "_")) not in choices:
        raise InvalidValue(f"has {shown(given)}, but {role} must be {one_of(name, choices)}")
    return name


def _fallbacks(given: dict[str, str]) -> dict[str, str]:
    pairs = {}
    for key, value in given.items():
        source = _source(key, OBSERVING, "a source with a fallback")
        others = [name for name in OBSERVING if name != source]
        pairs[source] = _source(value, others, f"the fallback of {source} is another observing source, so it")
    return pairs


def _cycle_hour(hour: int) -> int:
    if hour not in CYCLE_HOURS:
        nearest = nearest_cycle(np.array(hour % 24, "datetime64[h]")).astype("datetime64[h]").astype(int) % 24
        raise InvalidValue(f"has {hour}, but a cycle's hour must be 0, 6, 12 or 18. The nearest is {nearest}")
    return hour


def _url(secret: SecretStr, schemes: Sequence[str], example: str) -> SecretStr:
    url = secret.get_secret_value().strip()
    try:
        parts = urlsplit(url)
        valid = parts.scheme in schemes and parts.hostname and parts.port != 0 and url.isprintable() and " " not in url
    except ValueError:  # Its message would quote the URL.
        valid = False
    if not valid:
        raise InvalidValue(f"must be a URL such as {example}")
    return SecretStr(url)


def _proxy(secret: SecretStr) -> SecretStr:
    secret = _url(secret, ("http", "https", "socks5", "socks5h"), "http://proxy.example.org:3128")
    if secret.get_secret_value().lower().startswith("socks") and not find_spec("socksio"):
        raise InvalidValue("is a SOCKS proxy, which needs a package: pip install socksio")
    return secret


def _webhook(secret: SecretStr) -> SecretStr:
    return _url(secret, ("http", "https"), "https://example.org/hook")


def _contact(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        raise InvalidValue("must be one line of ASCII, since it is sent in a header")
    return text.strip()


def _host(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*(%\w+)?", text):
        raise InvalidValue(
            "must be a name or an address alone, such as 127.0.0.1 or 0.0.0.0; `port` is a separate setting"
        )
    return text


def _not_blank(value: Any) -> Any:
    if isinstance(value, str) and not value.strip():
        raise InvalidValue('is empty. Leave it out, or write "." for the working folder')
    return value


def _folder(path: Path) -> Path:
    try:
        return path.expanduser()
    except RuntimeError:
        raise InvalidValue("begins with ~, but there is no such home folder. Give the whole path") from None


class _AnyCase(dict[str, Surface]):
    """Finds a station whatever the case of its id, because the name of a variable does not keep its case."""

    def get(self, station: str, default: Any = None, /) -> Any:
        if station in self:
            return self[station]
        return next((surface for name, surface in self.items() if name.lower() == str(station).lower()), default)


def _science(science: Science) -> Science:
    try:
        overrides.resolve(split_list(science.profile.relations))
    except SondecastError as error:
        raise InvalidValue(f"is wrong: {error}", below=("profile", "relations")) from None
    return replace(science, stations=_AnyCase(science.stations))


LOWER_CASE = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Names = Annotated[list[str], BeforeValidator(split_list)]
SourceNames = Annotated[list[Annotated[str, AfterValidator(_source)]], BeforeValidator(split_list)]
Fallbacks = Annotated[dict[str, str], AfterValidator(_fallbacks)]
Hours = Annotated[
    list[Annotated[int, AfterValidator(_cycle_hour)]],
    BeforeValidator(split_list),
    AfterValidator(lambda hours: sorted(set(hours))),
]
FlightLevels = Annotated[
    list[Annotated[int, Field(ge=10, le=600)]],
    BeforeValidator(split_list),
    AfterValidator(lambda levels: sorted(set(levels))),
]
Proxy = Annotated[SecretStr, AfterValidator(_proxy)]
Webhook = Annotated[SecretStr, AfterValidator(_webhook)]
Contact = Annotated[str, AfterValidator(_contact)]
Host = Annotated[str, AfterValidator(_host)]
Folder = Annotated[Path, BeforeValidator(_not_blank), AfterValidator(_folder)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Run(_Section):
    world: bool = Field(
        default=False,
        description=f"Add {', '.join(WORLD_SOURCES)} to `sources`, with the world as the default `region` of gfs.",
    )
    sources: SourceNames = Field(
        default=["iem"],
        validate_default=True,
        description="Sources that each cycle is fetched from; `[]` to serve `watch.folder` alone.",
    )
    stations: Names = Field(default=[], description="Stations to fetch; all that a source has, if empty.")
    catalogue_max_age_days: float = Field(
        default=30, gt=0, le=_CENTURY_DAYS, description="Age at which station lists are fetched again."
    )
    fallback: Fallbacks = Field(default={}, description='For a source, the one that fills its gaps: `{iem = "igra"}`.')

    @field_validator("sources")
    @classmethod
    def _add_world(cls, sources: list[str], info: ValidationInfo) -> list[str]:
        return list(dict.fromkeys([*sources, *WORLD_SOURCES])) if info.data.get("world") else sources


class Schedule(_Section):
    hours: Hours = Field(default=[0, 12], min_length=1, description="Cycles, in UTC, that must have products.")
    special_hours: Hours = Field(
        default=[6, 18], validate_default=True, description="Other cycles, which are searched for special launches."
    )
    catch_up_days: float = Field(default=7, ge=0, le=366, description="How far back missed cycles are fetched.")
    tick_s: float = Field(default=20, gt=0, le=3600, description="Seconds between two checks for cycles that are due.")

    @field_validator("special_hours")
    @classmethod
    def _not_main(cls, hours: list[int], info: ValidationInfo) -> list[int]:
        return [hour for hour in hours if hour not in info.data.get("hours", ())]


class Network(_Section):
    proxy: Proxy | None = Field(
        default=None, description="Proxy URL; otherwise `HTTPS_PROXY` and similar variables apply."
    )
    contact: Contact = Field(default="", description="Your e-mail or web address, sent to providers in the User-Agent.")


class Watch(_Section):
    folder: Folder | None = Field(default=None, description="Folder whose files `serve` stores as they arrive.")
    settle_s: float = Field(default=30, ge=0, description="Seconds that a file must stay unchanged before it is read.")
    columns: dict[str, str] = Field(
        default={}, description="`--columns` for the files whose names match a pattern, such as `produkt_*.txt`."
    )

    @field_validator("columns")
    @classmethod
    def _check_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        for text in columns.values():
            parse_columns(text)
        return columns

    def columns_for(self, file: Path) -> str | None:
        """Return the columns of the first pattern that matches a file, in upper or lower case."""
        name = Path(str(file).lower())
        return next((text for pattern, text in self.columns.items() if name.match(pattern.lower())), None)


class Monitoring(_Section):
    log_format: Annotated[Literal["text", "json"], LOWER_CASE] = Field(
        default="text", description="`text` or `json`, for `serve`."
    )
    log_level: Annotated[Literal["debug", "info", "warning", "error"], LOWER_CASE] = Field(
        default="info", description="Lowest level that is logged."
    )
    grace_min: float = Field(
        default=120, ge=0, le=43_200, description="Minutes past its due time at which a cycle is stale."
    )
    webhook_url: Webhook | None = Field(default=None, description="Gets a JSON POST for a failed or stale cycle.")


class Products(_Section):
    aircraft: Annotated[Literal["icao", "light", "medium", "heavy"], LOWER_CASE] = Field(
        default="icao", description="The classes of the headline: `icao`, or for `light`, `medium` or `heavy` aircraft."
    )
    airports: Names = Field(default=[], description="ICAO or IATA codes of the airports in the bulletin's own table.")

    def chosen_aircraft(self, asked: Aircraft | None = None) -> Aircraft:
        """Return the aircraft that a flag or a request asked for, or else the one in the settings."""
        return asked or Aircraft(self.aircraft)


class Retention(_Section):
    days: float | None = Field(
        default=None, ge=1, le=_CENTURY_DAYS, description="Age at which soundings are deleted; never, unless set."
    )
    product_days: float | None = Field(
        default=None, ge=1, le=_CENTURY_DAYS, description="Age at which product files are deleted; never, unless set."
    )
    model_days: float | None = Field(
        default=None,
        ge=1,
        le=_CENTURY_DAYS,
        description="Age at which model soundings are deleted; `days`, unless set.",
    )


class Grids(_Section):
    directory: Folder | None = Field(
        default=None,
        description="Folder for fields; `NAME-forecasts` beside SQLite's `NAME.db`, else `forecasts` in `out`.",
    )
    keep_days: float = Field(
        default=3,
        gt=0,
        le=_CENTURY_DAYS,
        description="Days that a model run's fields are kept, after they were stored and after their last valid time.",
    )
    science: GridScience = GridScience()
    map_levels: FlightLevels = Field(
        default=[300, 340, 380], description="Flight levels of each run's maps and GeoJSON; `[]` for none."
    )
    workers: int | None = Field(default=None, ge=1, description="Processes that analyse a fetched run's leads.")
    scheduler: str | None = Field(default=None, description="Dask scheduler that does so in place of `workers`.")


class SitePosition(_Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=360)


class Settings(BaseSettings):
    """All settings. Keyword arguments rank as flags. Mistakes raise one `UsageError`, with a line for each."""

    model_config = SettingsConfigDict(
        env_prefix=loading.PREFIX,
        env_nested_delimiter="__",
        extra="forbid",
        validate_default=False,
        hide_input_in_errors=True,
    )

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
    products: Products = Products()
    retention: Retention = Retention()
    grids: Grids = Grids()
    sites: dict[str, SitePosition] = Field(
        default={}, description="Places to draw model columns at: a `latitude` and `longitude` for each name."
    )
    sources: Sources = Field(default=Sources(), validate_default=True)
    quality: Limits = Limits()
    science: Annotated[Science, AfterValidator(_science)] = Science()

    def __init__(self, **flags: Any) -> None:
        try:
            super().__init__(**flags)
        except checking.InvalidSettings as error:
            raise UsageError(checking.describe(Settings, error.mistakes, flags)) from None

    @classmethod
    def settings_customise_sources(
        cls, settings_cls: type[BaseSettings], init_settings: PydanticBaseSettingsSource, *_: Any, **__: Any
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, loading.VariableSource(cls), InitSettingsSource(cls, loading.read_file())

    @model_validator(mode="wrap")
    @classmethod
    def _find_all_mistakes(cls, values: Any, build: ModelWrapValidatorHandler[Self]) -> Self:
        return checking.validate(cls, values, build)

    @property
    def analysis_version(self) -> str:
        changed = (section for section in (self.quality, self.grids.science) if section != type(section)())
        return fingerprint(self.science, *changed)

    @field_validator("sources")
    @classmethod
    def _world_region(cls, sources: Sources, info: ValidationInfo) -> Sources:
        if "run" not in info.data or not info.data["run"].world or sources.gfs.region:
            return sources
        gfs = sources.gfs.model_copy(update={"region": Region.model_validate("world")})
        with_region: Sources = sources.model_copy(update={"gfs": gfs})
        return with_region

    @field_validator("retention")
    @classmethod
    def _outlasts_catching_up(cls, retention: Retention, info: ValidationInfo) -> Retention:
        for name, days in retention:
            if days and "schedule" in info.data and days < (least := info.data["schedule"].catch_up_days):
                raise InvalidValue(
                    f"is {days:g}, but must be at least schedule.catch_up_days ({least:g}), "
                    "or catching up would bring back what was deleted",
                    below=(name,),
                )
        return retention


def load(**flags: Any) -> Settings:
    """Load the settings with these flags on top. A flag that is None was not given."""
    return Settings(**{name: value for name, value in flags.items() if value is not None})


def sites(
    settings: Settings, catalogue: StationCatalogue | None = None, names: Sequence[str] | None = None
) -> list[Location]:
    """Locate these stations or named places, by default all in the settings. Those with no position are left out."""
    catalogue = catalogue or StationCatalogue()
    # The name of a variable does not keep its case, so places are matched in any case.
    places = {name.upper(): place for name, place in settings.sites.items()}
    found = {}
    for name in names or [*settings.run.stations, *places]:
        place = places.get(name.upper()) or catalogue.get(name)
        if place and place.latitude is not None and place.longitude is not None:
            key = catalogue.resolve(name.upper())
            found[key] = Location(key, place.latitude, place.longitude)
    return list(found.values())
