"""The service's own sections. Those of the providers and the science are declared beside their code."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from sondecast.service.settings.values import (
    LOWER_CASE,
    Contact,
    Fallbacks,
    Folder,
    Hours,
    Names,
    Proxy,
    SourceNames,
    Webhook,
)

_CENTURY_DAYS = 36_525


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Run(_Section):
    sources: SourceNames = Field(
        default=["iem"], description="Providers that each cycle is fetched from; `[]` to serve `watch.folder` alone."
    )
    stations: Names = Field(default=[], description="Stations to fetch; all that a provider has, if empty.")
    catalogue_max_age_days: float = Field(
        default=30, gt=0, le=_CENTURY_DAYS, description="Age at which station lists are fetched again."
    )
    fallback: Fallbacks = Field(default={}, description='For a source, the one that fills its gaps: `{iem = "igra"}`.')


class Schedule(_Section):
    hours: Hours = Field(default=[0, 12], min_length=1, description="Cycles, in UTC, whose products are owed.")
    special_hours: Hours = Field(
        default=[6, 18], validate_default=True, description="Other cycles, which are searched for special launches."
    )
    catch_up_days: float = Field(default=7, ge=0, le=366, description="How far back missed cycles are fetched.")
    tick_s: float = Field(default=20, gt=0, le=3600, description="Seconds between two looks at what is owed.")

    @field_validator("special_hours")
    @classmethod
    def _not_main(cls, hours: list[int], info: ValidationInfo) -> list[int]:
        return [hour for hour in hours if hour not in info.data.get("hours", ())]


class Network(_Section):
    proxy: Proxy | None = Field(default=None, description="Proxy URL; otherwise `HTTPS_PROXY` and its kin apply.")
    contact: Contact = Field(default="", description="Your e-mail or web address, sent to providers in the User-Agent.")


class Watch(_Section):
    folder: Folder | None = Field(default=None, description="Folder whose files `serve` stores as they arrive.")
    settle_s: float = Field(default=30, ge=0, description="Seconds that a file must stand unchanged before it is read.")


class Monitoring(_Section):
    log_format: Annotated[Literal["text", "json"], LOWER_CASE] = Field(
        default="text", description="`text` or `json`, for `serve`."
    )
    log_level: Annotated[Literal["debug", "info", "warning", "error"], LOWER_CASE] = Field(
        default="info", description="Least level logged."
    )
    grace_min: float = Field(
        default=120, ge=0, le=43_200, description="Minutes past its due time at which a cycle is stale."
    )
    webhook_url: Webhook | None = Field(default=None, description="Gets a JSON POST for a failed or stale cycle.")


class Retention(_Section):
    days: float | None = Field(
        default=None, ge=1, le=_CENTURY_DAYS, description="Age at which soundings are deleted; never, unless set."
    )
    product_days: float | None = Field(default=None, ge=1, le=_CENTURY_DAYS, description="The same for product files.")


class Place(_Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=360)
