"""The errors that reading can raise."""

from sondecast.models.errors import SondecastError


class ReadError(SondecastError, ValueError):
    """A file, table or reply cannot be read as a whole.

    The message is one line that says where the problem is, what it is and what to do. One damaged sounding among
    others raises no error: it stays in the batch with a ``reject_reason``. This class is also a `ValueError`.

    Examples
    --------
    >>> from sondecast.ingest import ReadError, read
    >>> try:
    ...     read(b"")
    ... except ReadError as error:
    ...     print(error)
    data: is empty. Fetch or copy it again.
    """


class TemporaryError(SondecastError):
    """The machine could not read the data just now. The data may be sound, so this is not a `ReadError`."""

    @classmethod
    def about(cls, name: str, cause: str = "there was not enough memory") -> "TemporaryError":
        return cls(f"{name}: was not read, because {cause}. The data may be sound: try again.")


class NoSoundings(ReadError):
    """A file or reply is well formed, but it says that there is no data."""


class OptionNeeded(ReadError):
    """The data can be read if the caller gives one more option, which the message names."""


class PointNeeded(ReadError):
    """The file is a model grid, and no point or site was given at which to take a sounding from it."""
