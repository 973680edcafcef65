"""Mistakes that are the user's to fix."""

from sondecast.models.errors import SondecastError


class UserError(SondecastError):
    """The work cannot be done as asked. The message says why, and what to do."""


class UsageError(UserError):
    """The call or a setting is wrong."""
