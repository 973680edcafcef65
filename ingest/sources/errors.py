"""How a request can end without data."""


class SourceError(Exception):
    """A provider did not give what was asked. The message says what it did instead.

    It is `permanent` if asking again is of no use until somebody changes something.
    """

    def __init__(self, message: str, *, permanent: bool = False) -> None:
        super().__init__(message)
        self.permanent = permanent


class RetryableError(SourceError):
    """A failure that the very next try may not meet, after any pause that the provider asked for."""

    def __init__(self, message: str, pause_s: float = 0.0) -> None:
        super().__init__(message)
        self.pause_s = pause_s


class NoData(Exception):
    """A provider says, in its own way, that it has nothing at this address."""


class Stopped(Exception):
    """The client was interrupted. It is no failure of the provider's."""
