"""Check the merged settings, and describe each mistake in one line: where it is, and what would be right."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import SequenceMatcher, get_close_matches
from functools import reduce
from operator import getitem
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings

from sondecast.models.science import split_list
from sondecast.service.settings import loading
from sondecast.service.settings.loading import ANY_NAME, PREFIX, Key, members, type_at

_SECRET = ("db", "proxy", "webhook_url", "base_url", "api_key")
_SYNONYMS = {"database": "db", "database_url": "db", "db_url": "db", "output": "out"}
_TYPE_NAMES = {"integer": "a whole number", "number": "a number", "string": "text", "array": "a list"}
_BOUNDS = {"minimum": "at least", "exclusiveMinimum": "above", "maximum": "at most", "exclusiveMaximum": "below"}

_T = TypeVar("_T")
Root = type[BaseSettings]
Mistake = tuple[Key, str]


class InvalidValue(ValueError):
    """A validator's refusal. The text continues the setting's name; `below` leads from a table to that setting."""

    def __init__(self, text: str, below: Key = ()) -> None:
        super().__init__(text)
        self.below = below


class InvalidSettings(Exception):
    """All the mistakes in the merged settings, before it is known where each one was made."""

    def __init__(self, mistakes: list[Mistake]) -> None:
        self.mistakes = mistakes


def shown(value: object) -> str:
    """Quote a number or a short word for a message. Anything else may be a secret pasted in the wrong place."""
    if isinstance(value, int | float):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) and re.fullmatch(r"[\w.,+ -]{0,20}", value) else "something else"


def one_of(value: object, choices: Sequence[str]) -> str:
    """List the choices for a message, and name the one nearest to the value."""
    nearest = get_close_matches(str(value).lower(), choices, 1, 0.5)
    return f"one of {', '.join(choices)}" + (f'. The nearest is "{nearest[0]}"' if nearest else "")


def validate(root: Root, values: dict[str, Any], build: Callable[[Any], _T]) -> _T:
    """Build the settings from the merged values, or raise `InvalidSettings` with every mistake."""
    mistakes: list[Mistake] = []
    values = _prepare(root, (), values, mistakes)
    for name, key, _ in loading.read_variables(root):
        if type_at(root, key) is None:
            nearest = "__".join(_nearest_key(root, key, ("config",))).upper()
            mistakes.append(((), f"variable {name} is not a setting. The nearest is {PREFIX}{nearest}"))
    while True:
        try:
            settings = build(values)
        except ValidationError as error:
            found = [(_explain(root, problem), problem["type"]) for problem in error.errors()]
            mistakes += [mistake for mistake, _ in found]
            # A section that checks itself stops at its first mistake, so it is checked again without that value.
            removed = [_remove(values, key) for (key, _), kind in found if kind == "value_error"]
            if any(removed):
                continue
        if mistakes:
            raise InvalidSettings(mistakes)
        return settings


def describe(root: Root, mistakes: list[Mistake], flags: Mapping[str, Any]) -> str:
    """Write a line for each mistake, which starts with the file, variable or flag that holds it."""
    variables = loading.read_variables(root)
    origins = {
        loading.file_name(): set(_keys_in((), loading.read_file())),
        **{name: set(_keys_in(key, value)) for name, key, value in variables},
        **{f"--{name}": set(_keys_in((name,), value)) for name, value in flags.items()},
    }

    def locate(key: Key) -> str:
        dotted = ".".join(name if name.isprintable() else repr(name) for name in key)
        lower = tuple(name.lower() for name in key)
        names = [name for name, keys in origins.items() if lower in keys]
        if not members(type_at(root, key)):
            names = names[-1:]  # Only the origin of the highest rank gave this value.
        origin = " or ".join(names or [name for name, keys in origins.items() if lower[:-1] in keys])
        if origin == f"--{dotted}":
            return origin
        if any((variable.name, variable.key) == (origin, lower) for variable in variables):
            return f"variable {origin} ({dotted})"
        return f"{origin}: {dotted}"

    lines = (f"{locate(key)} {text}" if key else text for key, text in mistakes)
    return "\n".join(dict.fromkeys(f"{line.rstrip('.')}." for line in lines))


def _prepare(root: Root, above: Key, table: dict[str, Any], mistakes: list[Mistake]) -> dict[str, Any]:
    """Copy a table for pydantic. Unknown keys and misplaced booleans go to `mistakes` instead."""
    prepared: dict[str, Any] = {}
    for name, value in table.items():
        key = (*above, name)
        kind = type_at(root, key)
        if kind is None:
            mistakes.append((key, f"is not a setting. The nearest is {'.'.join(_nearest_key(root, key))}"))
        elif isinstance(value, bool) and bool not in (kind, *get_args(kind)):  # It would be read as 0 or 1.
            mistakes.append((key, f"is {shown(value)}, but must be {_expected(root, key)}"))
        elif isinstance(value, dict) and members(kind):
            # A variable's name arrives in lower case. It changes the file's station or site, and adds no second one.
            spelling = next((other for other in prepared if other.lower() == name), name)
            earlier = prepared.get(spelling)
            prepared[spelling] = (earlier if isinstance(earlier, dict) else {}) | _prepare(root, key, value, mistakes)
        else:
            prepared[name] = split_list(value) if get_origin(kind) is tuple else value
    return prepared


def _remove(values: dict[str, Any], key: Key) -> bool:
    """Remove a key from nested tables, and return whether it was there."""
    try:
        del reduce(getitem, key[:-1], values)[key[-1]]
    except (LookupError, TypeError):
        return False
    return True


def _keys_in(key: Key, value: Any) -> Iterator[Key]:
    """Yield every key that a value sets, and the tables above them, in lower case."""
    yield from (key[: depth + 1] for depth in range(len(key)))
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _keys_in((*key, name.lower()), inner)


def _explain(root: Root, problem: ErrorDetails) -> Mistake:
    """Put one of pydantic's errors into plain words that show no secret."""
    key: Key = ()
    for name in problem["loc"]:
        if isinstance(name, str) and type_at(root, (*key, name)) is not None:
            key = (*key, name)
    if problem["type"] == "value_error":
        error = problem["ctx"]["error"]
        if isinstance(error, InvalidValue):
            return (*key, *error.below), str(error)
        # The dataclasses of the science begin each message with the name of the field.
        first, _, rest = str(error).partition(" ")
        if first in members(type_at(root, key)):
            return (*key, first), rest
        if key[-1] == "base_url":  # The parser's own words can quote a password.
            return key, "must be an address such as https://example.org/path"
        return key, f"is wrong: {error}"
    if problem["type"] == "missing":
        return key, f"is missing, and must be {_expected(root, key)}"
    if problem["type"] == "too_short":
        return key, "is empty, but must list at least one"
    in_list = any(isinstance(name, int) for name in problem["loc"])
    expected = _expected(root, key, problem["input"], in_list)
    if key[-1] in _SECRET:
        return key, f"must be {expected}"
    if in_list:
        return key, f"has {shown(problem['input'])}, but each must be {expected}"
    return key, f"is {shown(problem['input'])}, but must be {expected}"


def _expected(root: Root, key: Key, value: object = "", in_list: bool = False) -> str:
    """Describe the values that a key accepts, from the JSON schema of the settings."""
    if inside := members(type_at(root, key)):
        return f"a table (in a variable, JSON) with keys such as {next(iter(inside))}"
    node = schema = root.model_json_schema()
    for name in key:
        node = node["properties"][name] if "properties" in node else node["additionalProperties"]
        node = node.get("anyOf", [node])[0]
        node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node
    node = node.get("items", node) if in_list else node
    if "enum" in node:
        return one_of(value, node["enum"])
    kind = _TYPE_NAMES.get(node.get("type", ""), "a plain value")
    if "minimum" in node and "maximum" in node:
        return f"{kind} from {node['minimum']:g} to {node['maximum']:g}"
    bounds = " and ".join(f"{words} {node[bound]:g}" for bound, words in _BOUNDS.items() if bound in node)
    return f"{kind}, {bounds}" if bounds else kind


def _nearest_key(root: Root, key: Key, *more: Key) -> Key:
    """Return the valid key with the most similar spelling, or with the same name in another table."""
    spelling = _SYNONYMS.get("_".join(key), "_".join(key))

    def score(other: Key) -> tuple[float, float]:
        whole = _similarity(spelling, "_".join(other))
        return max(whole, 0.9 * _similarity(key[-1], other[-1])), whole

    return max((*_valid_keys(root, (), key), *more), key=score)


def _valid_keys(kind: Any, above: Key, wrong: Key) -> Iterator[Key]:
    """Yield the keys of all values, and of tables as deep as `wrong`. A station or site takes its name from `wrong`."""
    depth = len(above)
    for name, member in members(kind).items():
        is_named = name == ANY_NAME and depth < len(wrong) and _similarity(wrong[depth - 1], above[-1]) > 0.7
        key = (*above, wrong[depth] if is_named else name)
        yield from _valid_keys(member, key, wrong)
        if not members(member) or (len(key) == len(wrong) and name != ANY_NAME):
            yield key


def _similarity(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()
