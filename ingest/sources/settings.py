"""The settings that all sources have. Each source subclasses `SourceSettings` to give its own defaults."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from sondecast.ingest.sources.replies import Reply
from sondecast.models.science import split_list


def _check_url(url: str) -> str:
    with suppress(ValueError):  # the error's message might quote part of a password
        parts = urlsplit(url.strip())
        is_plain = not (parts.query or parts.fragment or "@" in parts.path)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_plain:
            return parts.geturl().rstrip("/")
    raise ValueError("expected an address such as https://example.org/path, with any password percent-encoded")


def _unique_items(value: Any) -> Any:
    """Return the items of a list or of a text such as `0,6`, in lower case and without repeats."""
    value = split_list(value)
    return list(dict.fromkeys(str(item).lower() for item in value)) if isinstance(value, list | tuple) else value


LOWER_CASE_LIST = BeforeValidator(_unique_items)
Leads = Annotated[list[Annotated[int, Field(ge=0, le=384)]], LOWER_CASE_LIST]
BaseUrl = Annotated[
    str, AfterValidator(_check_url), Field(repr=False, description="Address that the provider's paths follow.")
]
Retries = Annotated[int, Field(ge=0, description="Further tries after a failure that may pass.")]
Interval = Annotated[float, Field(ge=0, le=86_400, description="Least time between two requests, in seconds.")]
Deadline = Annotated[float, Field(gt=0, description="Longest time for one whole reply, in seconds.")]
DueAfter = Annotated[float, Field(ge=0, le=43_200, description="Minutes after a cycle at which its data is due.")]
Poll = Annotated[float, Field(gt=0, le=43_200, description="Minutes between two tries at one cycle.")]
Cutoff = Annotated[float, Field(ge=0, le=43_200, description="Minutes past its due time for which a cycle is polled.")]


@dataclass(frozen=True)
class Timetable:
    """When a source has the data of one cycle, and when it is worth asking again."""

    due: Sequence[datetime]  # when each of its downloads is due
    grows: bool = True  # whether late and corrected observations may come at any time until the cut-off
    revisits: Sequence[datetime] = ()  # later times at which the provider has added to the cycle


class SourceSettings(BaseModel):
    """A provider's address, rate limit, schedule and retry rules."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    base_url: BaseUrl
    min_interval_s: Interval
    due_after_min: DueAfter
    poll_min: Poll = 30
    cutoff_min: Cutoff = 360
    deadline_s: Deadline = 180
    timeout_s: float = Field(default=30, gt=0, description="Longest silence while connecting or reading, in seconds.")
    retries: Retries = 10  # if 30 % of tries fail, only 1 in 1900 runs of 300 requests loses a request
    backoff_s: float = Field(
        default=0.5, ge=0, description="Wait before the first retry, in seconds; it doubles four times."
    )
    max_backoff_s: float = Field(
        default=300, ge=0, description="Longest wait before a retry, in seconds; a longer Retry-After ends the tries."
    )
    max_reply_mb: float = Field(default=500, gt=0, description="Largest reply that is accepted, in megabytes.")

    def secret_parameters(self) -> dict[str, str]:
        """Return the parameters that are added to each request, and that no message may show."""
        return {}

    def pause_s(self, reply: Reply, now: datetime) -> float:
        """Return the seconds to wait after a reply, for a provider that asks for a pause without Retry-After."""
        return 0.0

    def timetable(self, cycle: datetime) -> Timetable:
        """Return the times at which to ask for a cycle. A source that knows more about its provider overrides this."""
        return Timetable([self.due_at(cycle)])

    def due_at(self, cycle: datetime, usual_min: float | None = None) -> datetime:
        """Return when a download with this usual delay is due. A `due_after_min` that the operator has set wins."""
        minutes = self.due_after_min if usual_min is None or self.is_set("due_after_min") else usual_min
        return cycle + timedelta(minutes=minutes)

    def is_set(self, *names: str) -> bool:
        """Return whether the operator has set any of these settings."""
        return not self.model_fields_set.isdisjoint(names)
