"""Times, counts, flight levels and other short texts, as people read them."""

from datetime import UTC, datetime

NOTICE = "Guidance computed from soundings. This is not an official forecast."


def span(base: int, top: int) -> str:
    return f"FL{base:03d}" if base == top else f"FL{base:03d}-{top:03d}"


def printable(text: str) -> str:
    """Text from a file, made safe for a terminal and for one line."""
    return "".join(character if character.isprintable() else " " for character in text)


# Times as people and programs give them and are shown them. All are UTC.


def parse(text: str) -> datetime:
    """ISO 8601, or YYYYMMDDHH; UTC unless it says otherwise. Raises ValueError."""
    spelt = text.strip().upper()
    if spelt.isdigit() and len(spelt) in (10, 12):
        spelt = f"{spelt[:8]}T{spelt[8:]}"
    try:
        time = datetime.fromisoformat(spelt)
        return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:40]!r} is not a time such as 2026-01-25T12Z") from None


def label(cycle: datetime) -> str:
    return f"{cycle:%Y-%m-%dT%HZ}"


def iso(time: datetime | None) -> str | None:
    return None if time is None else f"{time:%Y-%m-%dT%H:%M:%SZ}"


# Counts in messages.


def plural(count: int, noun: str) -> str:
    """The form of a regular noun that goes with the count."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {plural(count, noun)}"
