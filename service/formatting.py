"""Format times, counts and flight levels for people to read. All times are UTC."""

from datetime import UTC, datetime

NOTICE = "Guidance from soundings or model runs. This is not an official forecast."


def span(base: int, top: int) -> str:
    """Format a range of flight levels, such as `FL300-340`."""
    return f"FL{base:03d}" if base == top else f"FL{base:03d}-{top:03d}"


def printable(text: str) -> str:
    """Replace control characters with spaces, so that text from a file is safe to print on one line."""
    return "".join(character if character.isprintable() else " " for character in text)


def parse(text: str) -> datetime:
    """Parse an ISO 8601 or YYYYMMDDHH time, which is UTC unless it names a zone. Raise ValueError if it is invalid."""
    cleaned = text.strip().upper()
    if cleaned.isdigit() and len(cleaned) in (10, 12):
        cleaned = f"{cleaned[:8]}T{cleaned[8:]}"
    try:
        time = datetime.fromisoformat(cleaned)
        return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:40]!r} is not a time such as 2026-01-25T12Z") from None


def label(cycle: datetime) -> str:
    """Format a cycle as `--cycle` accepts it, such as `2026-01-25T12Z`."""
    return f"{cycle:%Y-%m-%dT%HZ}"


def minute(time: datetime) -> str:
    """Format a time to the minute, such as `2026-01-25T13:20Z`."""
    return f"{time:%Y-%m-%dT%H:%MZ}"


def iso(time: datetime | None) -> str | None:
    """Format a time as ISO 8601, to the second."""
    return None if time is None else f"{time:%Y-%m-%dT%H:%M:%SZ}"


def plural(count: int, noun: str) -> str:
    """Return the singular or plural of a regular noun, to agree with the count."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, such as `1,200 rows`."""
    return f"{count:,} {plural(count, noun)}"
