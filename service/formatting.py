"""Times, counts, flight levels and other short texts, as people read them."""

NOTICE = "Guidance computed from soundings. This is not an official forecast."


def span(base: int, top: int) -> str:
    return f"FL{base:03d}" if base == top else f"FL{base:03d}-{top:03d}"


def printable(text: str) -> str:
    """Text from a file, made safe for a terminal and for one line."""
    return "".join(character if character.isprintable() else " " for character in text)
