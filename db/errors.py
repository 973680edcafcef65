"""Define the database's error apart from the rest, so that importing it does not load SQLAlchemy."""

from sondecast.models.errors import SondecastError


class DatabaseError(SondecastError):
    """The database cannot be opened, read or written. The message is one line and never contains the password.

    Examples
    --------
    >>> from sondecast.db import connect
    >>> try:
    ...     connect("missing.db")
    ... except DatabaseError as error:
    ...     print("no such database" in str(error))
    True
    """
