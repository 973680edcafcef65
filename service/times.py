"""Times as people and programs give them and are shown them. All are UTC."""

from datetime import UTC, datetime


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
