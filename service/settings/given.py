"""What the file, the variables and the flags say, each value with where it came from."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_origin

from sondecast.ingest.document import decode
from sondecast.service.errors import UsageError
from sondecast.service.settings.keys import ANY_NAME, Key, kind_at, members
from sondecast.service.settings.values import listed

FILE = "sondecast.toml"
PREFIX = "SONDECAST_"
CONFIG = f"{PREFIX}CONFIG"
# What Kubernetes gives every pod for a service named sondecast, or sondecast-db and the like.
_SERVICE_LINK = re.compile(
    r"(SERVICE_\w+|\w+_SERVICE_(HOST|PORT\w*)|(\w+_)?PORT_\d+_(TCP|UDP|SCTP)\w*)=|(\w+_)?PORT=(tcp|udp|sctp)://"
)


@dataclass(frozen=True)
class Given:
    """`origin` is a file, a variable or a flag; `origin_key` is as much of the key as its name spells."""

    key: Key
    value: Any = field(repr=False)
    origin: str
    origin_key: Key = ()


def gather(root: Any, flags: Mapping[str, Any]) -> list[Given]:
    """Everything that was said, the lowest rank first."""
    given = list(_file(root))
    # Sorted, so that a whole table precedes its own keys, and the analysis version is the same in every shell.
    for name, text in sorted(os.environ.items(), key=lambda item: item[0].upper()):
        rest = name[len(PREFIX) :]
        if name.upper().startswith(PREFIX) and text and name != CONFIG and not _SERVICE_LINK.match(f"{rest}={text}"):
            key = _as_spelt_before(root, tuple(rest.lower().split("__")), given)
            given += _leaves(root, key, _decoded(text, kind_at(root, key)), name, key)
    for name, value in flags.items():
        given += _leaves(root, (name,), value, f"--{name}", (name,))
    return given


def merged(given: list[Given]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for entry in given:
        table = tree
        for name in entry.key[:-1]:
            if not isinstance(table.get(name), dict):
                table[name] = {}
            table = table[name]
        if isinstance(entry.value, dict) and not entry.value:
            table.setdefault(entry.key[-1], {})
        else:
            table[entry.key[-1]] = entry.value
    return tree


def _file(root: Any) -> Iterator[Given]:
    named = os.environ.get(CONFIG)
    path = named or FILE
    try:
        content = Path(path).read_bytes()
        table = tomllib.loads(b"".join(decode([content], content[:4096])).decode())
    except OSError as error:
        if named:
            raise UsageError(f"{CONFIG} names {path}, which cannot be read: {error.strerror}.") from None
        if isinstance(error, FileNotFoundError):
            return
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        advice = "Write key = value, with text in straight quotes ('single' ones if it has a backslash)"
        raise UsageError(f"{path} is not TOML: {error}. {advice}.") from None
    for name, value in table.items():
        yield from _leaves(root, (name,), value, path, ())


def _leaves(root: Any, key: Key, value: Any, origin: str, origin_key: Key) -> Iterator[Given]:
    if isinstance(value, dict) and value and members(kind_at(root, key)):
        for name, inner in value.items():
            yield from _leaves(root, (*key, name), inner, origin, origin_key)
    else:
        yield Given(key, value, origin, origin_key)


def _as_spelt_before(root: Any, key: Key, earlier: list[Given]) -> Key:
    """A variable has no case of its own: it amends the file's station or site, and does not make a second."""
    for depth, name in enumerate(key):
        if ANY_NAME in members(kind_at(root, key[:depth])):
            known = (entry.key[depth] for entry in earlier if entry.key[:depth] == key[:depth] and entry.key[depth:])
            key = (*key[:depth], next((other for other in known if other.lower() == name), name), *key[depth + 1 :])
    return key


def _decoded(text: str, kind: Any) -> Any:
    if members(kind):
        with suppress(ValueError):
            return json.loads(text)
    return listed(text) if get_origin(kind) is tuple else text
