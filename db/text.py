"""Text in the form that both databases hold alike."""

import re

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def sanitise(text: str) -> str:
    """Text without NULs, which PostgreSQL refuses, or the stray bytes of a file name that is not UTF-8."""
    return _UNSTORABLE.sub("\ufffd", text)
