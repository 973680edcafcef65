"""What can go wrong with input, each said in one line that a user can act on."""

from sondecast.models.errors import SondecastError


class ReadError(SondecastError, ValueError):
    """A file or reply holds nothing that can be read. The message says where, why and what to do."""


class NoSoundings(ReadError):
    """A well-formed file or reply that says there is no data."""
