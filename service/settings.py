"""Settings: flags, then `SONDECAST_*` variables, then `sondecast.toml`, then defaults."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, ValidationError
from pydantic_settings import (
    BaseSettings,
    NoDecode,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
    TomlConfigSettingsSource,
)

from sondecast.ingest.quality import Limits
from sondecast.ingest.sources.settings import Sources
from sondecast.models.science import Science, fingerprint
from sondecast.service.errors import UsageError

FILE = "sondecast.toml"


def _names(value: Any) -> Any:
    """A list as a variable spells it: `iem,igra` or `["iem", "igra"]`."""
    if isinstance(value, str):
        return [name for part in value.strip("[] ").split(",") if (name := part.strip("\"' "))]
    return value


Names = Annotated[list[str], NoDecode, BeforeValidator(_names)]


class Run(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    sources: Names = Field(default=["iem"], min_length=1, description="Providers that each cycle is fetched from.")
    stations: Names = Field(default=[], description="Stations to fetch; all that a provider has, if empty.")
    catalogue_max_age_days: float = Field(default=30, gt=0, description="Age at which station lists are fetched again.")
    fallback: dict[str, str] = Field(
        default={}, description='For a source, the one that fills its gaps: `{iem = "igra"}`.'
    )


Hours = Annotated[list[Annotated[int, Field(ge=0, le=23)]], NoDecode, BeforeValidator(_names)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Schedule(_Section):
    hours: Hours = Field(default=[0, 12], min_length=1, description="Cycles, in UTC, whose products are owed.")
    special_hours: Hours = Field(default=[6, 18], description="Cycles that are searched for special launches.")
    catch_up_days: float = Field(default=7, ge=0, le=366, description="How far back missed cycles are fetched.")
    tick_s: float = Field(default=20, gt=0, le=3600, description="Seconds between two looks at what is owed.")


class Network(_Section):
    proxy: SecretStr | None = Field(default=None, description="Proxy URL; otherwise `HTTPS_PROXY` and its kin apply.")
    contact: str = Field(default="", description="Your e-mail or web address, sent to providers in the User-Agent.")


class Watch(_Section):
    folder: Path | None = Field(default=None, description="Folder whose files `serve` stores as they arrive.")
    settle_s: float = Field(default=30, ge=0, description="Seconds that a file must stand unchanged before it is read.")


class Monitoring(_Section):
    log_format: Literal["text", "json"] = Field(default="text", description="`text` or `json`, for `serve`.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(default="info", description="Least level logged.")
    grace_min: float = Field(default=120, ge=0, description="Minutes past its due time at which a cycle is stale.")
    webhook_url: SecretStr | None = Field(default=None, description="Gets a JSON POST for a failed or stale cycle.")


class Retention(_Section):
    days: float | None = Field(default=None, ge=1, description="Age at which soundings are deleted; never, unless set.")
    product_days: float | None = Field(default=None, ge=1, description="The same for product files.")


class Place(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=360)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="SONDECAST_", env_nested_delimiter="__", env_ignore_empty=True, extra="forbid", toml_file=FILE
    )

    db: str = Field(default="sqlite:///sondecast.db", repr=False, description="Database URL, or a SQLite file's path.")
    out: Path = Field(default=Path("products"), description="Folder for products.")
    spool: Path | None = Field(default=None, description="Folder for downloads not yet stored; `.spool` in `out`.")
    host: str = Field(default="127.0.0.1", description="Address that `serve` listens on.")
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
    science: Science = Science()

    @property
    def analysis_version(self) -> str:
        return fingerprint(self.science) if self.quality == Limits() else fingerprint(self.science, self.quality)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, env_settings, TomlConfigSettingsSource(settings_cls)


def load(**flags: Any) -> Settings:
    """The settings, with these flags on top; a flag that is None was not given."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, problem['loc']))}: {_plain(problem)}" for problem in error.errors())
        raise UsageError(f"setting {'; '.join(problems)}") from None
    except SettingsError as error:
        raise UsageError(f"settings: {error}") from None
    except (OSError, ValueError) as error:
        raise UsageError(f"{FILE}: {error}") from None


def _plain(problem: Any) -> str:
    if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return "there is no such setting"
    return str(problem["msg"]).removeprefix("Value error, ")
