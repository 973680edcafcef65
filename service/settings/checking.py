"""Every mistake in the settings, a line each: where it was made, and what would be right."""

from collections.abc import Callable, Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sondecast.service.errors import UsageError
from sondecast.service.settings.given import PREFIX, Given, merged
from sondecast.service.settings.keys import Key, kind_at, members, nearest
from sondecast.service.settings.values import among, shown

_SECRET = ("db", "proxy", "webhook_url", "base_url")
_KINDS = {"integer": "a whole number", "number": "a number", "string": "text", "array": "a list"}
_BOUNDS = {"minimum": "at least", "exclusiveMinimum": "above", "maximum": "at most", "exclusiveMaximum": "below"}


def checked(root: type[BaseModel], given: list[Given], validate: Callable[..., None]) -> None:
    """Call `validate` with the merged values as keywords, and raise what is wrong as one `UsageError`."""
    lines, sound = [], []
    for entry in given:
        if line := _misplaced(root, entry):
            lines.append(line)
        else:
            sound.append(entry)
    while True:
        try:
            validate(**merged(sound))
            break
        except ValidationError as error:
            faults = [_fault(root, problem) for problem in error.errors()]
        lines += [f"{_subject(key, sound)} {complaint.rstrip('.')}." for key, complaint, _ in faults]
        # A section that checks itself stops at its first fault, so it is asked again without that one.
        hiding = {key for key, _, may_hide in faults if may_hide}
        if not any(entry.key in hiding for entry in sound):
            break
        sound = [entry for entry in sound if entry.key not in hiding]
    if lines:
        raise UsageError("\n".join(dict.fromkeys(lines)))


def _misplaced(root: type[BaseModel], entry: Given) -> str | None:
    kind = kind_at(root, entry.key)
    if kind is None and entry.key == entry.origin_key and entry.origin.upper().startswith(PREFIX):
        valid = "__".join(nearest(root, entry.key, ("config",))).upper()
        return f"variable {entry.origin} is not a setting. The nearest is {PREFIX}{valid}."
    if kind is None:
        return f"{_subject(entry.key, [entry])} is not a setting. The nearest is {'.'.join(nearest(root, entry.key))}."
    if isinstance(entry.value, bool) and bool not in (kind, *get_args(kind)):  # It would pass for 0 or 1.
        return f"{_subject(entry.key, [entry])} is {shown(entry.value)}, but must be {_valid(root, entry.key)}."
    return None


def _subject(key: Key, given: list[Given]) -> str:
    """The setting as it was spelt where it was set."""
    dotted = ".".join(name if name.isprintable() else repr(name) for name in key)
    inside = [entry for entry in given if entry.key[: len(key)] == key]
    if exact := [entry for entry in inside if entry.key == key]:
        inside = exact[-1:]
    inside = inside or [entry for entry in given if entry.key[: len(key) - 1] == key[:-1]]
    origins = " or ".join(dict.fromkeys(entry.origin for entry in inside))
    if len(inside) == 1 and inside[0].origin_key == key:
        return origins if origins.startswith("--") else f"variable {origins} ({dotted})"
    return f"{origins}: {dotted}"


def _fault(root: type[BaseModel], problem: ErrorDetails) -> tuple[Key, str, bool]:
    """The key, what to say of it, and whether other faults of its section may lie behind it."""
    key: Key = ()
    for name in problem["loc"]:
        if isinstance(name, str) and kind_at(root, (*key, name)) is not None:
            key = (*key, name)
    item = any(isinstance(name, int) for name in problem["loc"])
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
        first, _, rest = message.partition(" ")
        if first in members(kind_at(root, key)):
            return (*key, first), rest, True
        if key[-1] == "base_url":  # The parser's own words can quote a password.
            return key, "must be an address such as https://example.org/path", False
        return key, message if first in ("is", "has", "must", "begins") else f"is wrong: {message}", False
    if problem["type"] == "missing":
        return key, f"is missing, and must be {_valid(root, key)}", False
    if problem["type"] == "too_short":
        return key, "is empty, but must list at least one", False
    valid = _valid(root, key, problem["input"], item)
    if key[-1] in _SECRET:
        return key, f"must be {valid}", False
    return key, f"{'has' if item else 'is'} {shown(problem['input'])}, but {'each ' * item}must be {valid}", False


def _valid(root: type[BaseModel], key: Key, value: object = "", item: bool = False) -> str:
    """What a key takes, in words."""
    if members(kind_at(root, key)):
        return f"a table (in a variable, JSON) with keys such as {next(iter(members(kind_at(root, key))))}"
    node = whole = root.model_json_schema()
    for name in key:
        node = next(_forms(whole, node))
        node = node["properties"][name] if "properties" in node else node["additionalProperties"]
    node = next(_forms(whole, node))
    node = node.get("items", node) if item else node
    if "enum" in node:
        return among(value, node["enum"])
    kind = _KINDS.get(node.get("type", ""), "a plain value")
    if "minimum" in node and "maximum" in node:
        return f"{kind} from {node['minimum']:g} to {node['maximum']:g}"
    bounds = " and ".join(f"{words} {node[bound]:g}" for bound, words in _BOUNDS.items() if bound in node)
    return f"{kind}, {bounds}" if bounds else kind


def _forms(whole: dict[str, Any], node: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for form in node.get("anyOf", [node]):
        yield whole["$defs"][form["$ref"].rpartition("/")[2]] if "$ref" in form else form
