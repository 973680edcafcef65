"""Read the settings file and the `SONDECAST_*` variables, as sources for pydantic-settings."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel
from pydantic_settings import BaseSettings, EnvSettingsSource

from sondecast.ingest.document import decode
from sondecast.service.errors import UsageError

FILE = "sondecast.toml"
PREFIX = "SONDECAST_"
CONFIG = f"{PREFIX}CONFIG"
ANY_NAME = "<name>"
"""Stands for a name that the user chooses, such as a station's id."""

Key = tuple[str, ...]

# Kubernetes gives every pod these variables for a service named sondecast, sondecast-db or similar.
_SERVICE_LINK = re.compile(
    r"(SERVICE_\w+|\w+_SERVICE_(HOST|PORT\w*)|(\w+_)?PORT_\d+_(TCP|UDP|SCTP)\w*)=|(\w+_)?PORT=(tcp|udp|sctp)://"
)


def members(kind: Any) -> dict[str, Any]:
    """Return the types of a table's entries by name. The type of a plain value has no entries."""
    if get_origin(kind) in (dict, Mapping):
        return {ANY_NAME: get_args(kind)[1]}
    if is_dataclass(kind):
        return {field.name: field.type for field in fields(kind)}
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    return {}


def type_at(kind: Any, key: Key) -> Any:
    """Return the declared type of a key, or None if there is no such key."""
    for name in key:
        inside = members(kind)
        kind = inside.get(name, inside.get(ANY_NAME))
    return kind


def file_name() -> str:
    return os.environ.get(CONFIG) or FILE


def read_file() -> dict[str, Any]:
    """Read the settings file in any usual encoding. It may be absent unless `SONDECAST_CONFIG` names it."""
    path = file_name()
    try:
        content = Path(path).read_bytes()
        return tomllib.loads(b"".join(decode([content], content[:4096])).decode())
    except OSError as error:
        if os.environ.get(CONFIG):
            raise UsageError(f"{CONFIG} names {path}, which cannot be read: {error.strerror}.") from None
        if isinstance(error, FileNotFoundError):
            return {}
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        advice = "Write key = value, with text in straight quotes ('single' ones if it has a backslash)"
        raise UsageError(f"{path} is not TOML: {error}. {advice}.") from None


class Variable(NamedTuple):
    name: str
    key: Key
    value: Any


def read_variables(root: type[BaseSettings]) -> list[Variable]:
    """Return the variables that are meant as settings, with JSON tables decoded."""
    variables = []
    for name, text in os.environ.items():
        rest = name[len(PREFIX) :]
        if name.upper().startswith(PREFIX) and text and name != CONFIG and not _SERVICE_LINK.match(f"{rest}={text}"):
            key, value = tuple(rest.lower().split("__")), text
            if members(type_at(root, key)):
                with suppress(ValueError):
                    value = json.loads(text) if text.lstrip().startswith("{") else text
            variables.append(Variable(name, key, value))
    # A whole table must come before its own keys, and the analysis version must be the same in every shell.
    return sorted(variables, key=lambda variable: variable.name.upper())


class VariableSource(EnvSettingsSource):
    """Gives pydantic-settings the variables that name a setting. `checking` reports the others."""

    def __init__(self, root: type[BaseSettings]) -> None:
        super().__init__(root)
        self.env_vars = {name.lower(): value for name, key, value in read_variables(root) if type_at(root, key)}

    def decode_complex_value(self, field_name: str, field: Any, value: Any) -> Any:
        """Leave the value as it is. The library would refuse a comma list, and misses tables inside dataclasses."""
        return value
