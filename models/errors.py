"""The one kind of error that is not a fault in sondecast."""


class SondecastError(Exception):
    """The work cannot be done. The message is one line that says why, and what to do."""
