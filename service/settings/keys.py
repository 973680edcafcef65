"""Which keys there are, as the declared types tell it."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from difflib import SequenceMatcher
from typing import Any, get_args, get_origin

from pydantic import BaseModel

Key = tuple[str, ...]
ANY_NAME = "<name>"
_SYNONYMS = {"database": "db", "database_url": "db", "db_url": "db", "output": "out"}


def members(kind: Any) -> dict[str, Any]:
    """The types in a table, by name or under ANY_NAME. Empty for a plain value."""
    if get_origin(kind) in (dict, Mapping):
        return {ANY_NAME: get_args(kind)[1]}
    if is_dataclass(kind):
        return {field.name: field.type for field in fields(kind)}
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    return {}


def kind_at(kind: Any, key: Key) -> Any:
    """None where there is no such key."""
    for name in key:
        inside = members(kind)
        kind = inside.get(name, inside.get(ANY_NAME))
    return kind


def nearest(root: Any, key: Key, *more: Key) -> Key:
    """The valid key that is spelt most alike, or that has the same name in another table."""
    spelt = _SYNONYMS.get("_".join(key), "_".join(key))

    def likeness(other: Key) -> tuple[float, float]:
        whole = _likeness(spelt, "_".join(other))
        return max(whole, 0.9 * _likeness(key[-1], other[-1])), whole

    return max((*_every(root, (), key), *more), key=likeness)


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()


def _every(kind: Any, above: Key, like: Key) -> Iterator[Key]:
    """Every value's key, and tables as deep as `like`, from which a station's or a site's name is taken."""
    depth = len(above)
    for name, member in members(kind).items():
        named = name == ANY_NAME and depth < len(like) and _likeness(like[depth - 1], above[-1]) > 0.7
        key = (*above, like[depth] if named else name)
        yield from _every(member, key, like)
        if not members(member) or (len(key) == len(like) and name != ANY_NAME):
            yield key
