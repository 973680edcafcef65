"""What can go wrong with a database."""

from sondecast.models.errors import SondecastError


class DatabaseError(SondecastError):
    """The database cannot be opened, read or written. The message is one line, and never holds the password."""
