"""What can go wrong with a database."""


class DatabaseError(Exception):
    """The database cannot be opened, read or written. The message is one line, and never holds the password."""
