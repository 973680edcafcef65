"""Counts in messages."""


def plural(count: int, noun: str) -> str:
    """The form of a regular noun that goes with the count."""
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {plural(count, noun)}"
