"""The base class of the errors that a user can fix, and the error for a missing optional package."""

from importlib import import_module
from types import ModuleType


class SondecastError(Exception):
    """The work cannot be done. The message is one line that says why and what to do."""


def require(module: str, extra: str) -> ModuleType:
    """Import a module of an optional extra, or raise an error that says how to install it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise SondecastError(f"this needs {package}, which is not installed. {installing(extra)}") from None


def installing(extra: str) -> str:
    """Return the sentence that tells the user how to install an extra."""
    return f'In the folder that sondecast was installed from, run: pip install ".[{extra}]"'
