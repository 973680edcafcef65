"""Settings: flags, then `SONDECAST_*` variables, then `sondecast.toml`, then defaults."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass, replace
from difflib import SequenceMatcher, get_close_matches
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import ErrorDetails

from sondecast.ingest.document import decode
from sondecast.ingest.options import Location
from sondecast.ingest.quality.flags import Limits
from sondecast.ingest.sources.settings import Sources
from sondecast.models.science import Science, Surface, fingerprint
from sondecast.models.stations import StationCatalogue
from sondecast.service.errors import UsageError

# Which keys there are, as the declared types tell it.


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


# Kinds of value that need more than a type and a range. Each complaint reads on from the setting's name.


# Told from their settings, since the registry would load every provider's code.
SOURCES = tuple(Sources.model_fields)
OBSERVING = tuple(name for name, source in Sources() if not hasattr(source, "leads_h"))
_CYCLE_HOURS = (0, 6, 12, 18)


def shown(value: object) -> str:
    """A number or a short word. Anything else may be a secret pasted in the wrong place."""
    if isinstance(value, int | float):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) and re.fullmatch(r"[\w.,+ -]{0,20}", value) else "something else"


def among(value: object, choices: Sequence[str]) -> str:
    nearest = get_close_matches(str(value).lower(), choices, 1, 0.5)
    return f"one of {', '.join(choices)}" + (f'. The nearest is "{nearest[0]}"' if nearest else "")


def listed(value: Any) -> Any:
    """A list as a variable spells it: `iem,igra` or `["iem", "igra"]`."""
    if isinstance(value, str | int):
        return [name for part in str(value).strip("[] ").split(",") if (name := part.strip("\"' "))]
    return value


def _source(given: str, choices: Sequence[str] = SOURCES, role: str = "a source") -> str:
    if (name := given.strip().lower().replace("-", "_")) not in choices:
        raise ValueError(f"has {shown(given)}, but {role} must be {among(name, choices)}")
    return name


def _fallbacks(given: dict[str, str]) -> dict[str, str]:
    pairs = {}
    for key, value in given.items():
        source = _source(key, OBSERVING, "a source with a fallback")
        others = [name for name in OBSERVING if name != source]
        pairs[source] = _source(value, others, f"the fallback of {source} is another observing source, so it")
    return pairs


def _cycle_hour(hour: int) -> int:
    if hour not in _CYCLE_HOURS:
        nearest = (hour + 3) // 6 * 6 % 24
        raise ValueError(f"has {hour}, but a cycle's hour must be 0, 6, 12 or 18. The nearest is {nearest}")
    return hour


def _url(secret: SecretStr, schemes: Sequence[str], example: str) -> SecretStr:
    url = secret.get_secret_value().strip()
    try:
        parts = urlsplit(url)
        sound = parts.scheme in schemes and parts.hostname and parts.port != 0 and url.isprintable() and " " not in url
    except ValueError:  # Its text quotes the URL.
        sound = False
    if not sound:
        raise ValueError(f"must be a URL such as {example}")
    return SecretStr(url)


def _proxy(secret: SecretStr) -> SecretStr:
    secret = _url(secret, ("http", "https", "socks5", "socks5h"), "http://proxy.example.org:3128")
    if secret.get_secret_value().lower().startswith("socks") and not find_spec("socksio"):
        raise ValueError("is a SOCKS proxy, which needs a package: pip install socksio")
    return secret


def _webhook(secret: SecretStr) -> SecretStr:
    return _url(secret, ("http", "https"), "https://example.org/hook")


def _contact(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        raise ValueError("must be one line of ASCII, since it is sent in a header")
    return text.strip()


def _host(text: str) -> str:
    if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[0-9A-Fa-f:.]*(%\w+)?", text):
        raise ValueError("must be a name or an address alone, such as 127.0.0.1 or 0.0.0.0; `port` is set apart")
    return text


def _not_blank(value: Any) -> Any:
    if isinstance(value, str) and not value.strip():
        raise ValueError('is empty. Leave it out, or write "." for the working folder')
    return value


def _folder(path: Path) -> Path:
    try:
        return path.expanduser()
    except RuntimeError:
        raise ValueError("begins with ~, but there is no such home folder. Give the whole path") from None


class _AnyCase(dict[str, Surface]):
    """Variables are written in capitals, whatever the case of the station's id."""

    def get(self, station: str, default: Any = None, /) -> Any:
        if station in self:
            return self[station]
        return next((surface for name, surface in self.items() if name.lower() == str(station).lower()), default)


def _stations_in_any_case(science: Science) -> Science:
    return replace(science, stations=_AnyCase(science.stations))


LOWER_CASE = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
Names = Annotated[list[str], BeforeValidator(listed)]
SourceNames = Annotated[list[Annotated[str, AfterValidator(_source)]], BeforeValidator(listed)]
Fallbacks = Annotated[dict[str, str], AfterValidator(_fallbacks)]
Hours = Annotated[
    list[Annotated[int, AfterValidator(_cycle_hour)]],
    BeforeValidator(listed),
    AfterValidator(lambda hours: sorted(set(hours))),
]
Proxy = Annotated[SecretStr, AfterValidator(_proxy)]
Webhook = Annotated[SecretStr, AfterValidator(_webhook)]
Contact = Annotated[str, AfterValidator(_contact)]
Host = Annotated[str, AfterValidator(_host)]
Folder = Annotated[Path, BeforeValidator(_not_blank), AfterValidator(_folder)]
StationScience = Annotated[Science, AfterValidator(_stations_in_any_case)]


# What the file, the variables and the flags say, each value with where it came from.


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


# Every mistake in the settings, a line each: where it was made, and what would be right.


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


# The service's own sections. Those of the providers and the science are declared beside their code.


_CENTURY_DAYS = 36_525


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Run(_Section):
    sources: SourceNames = Field(
        default=["iem"], description="Providers that each cycle is fetched from; `[]` to serve `watch.folder` alone."
    )
    stations: Names = Field(default=[], description="Stations to fetch; all that a provider has, if empty.")
    catalogue_max_age_days: float = Field(
        default=30, gt=0, le=_CENTURY_DAYS, description="Age at which station lists are fetched again."
    )
    fallback: Fallbacks = Field(default={}, description='For a source, the one that fills its gaps: `{iem = "igra"}`.')


class Schedule(_Section):
    hours: Hours = Field(default=[0, 12], min_length=1, description="Cycles, in UTC, whose products are owed.")
    special_hours: Hours = Field(
        default=[6, 18], validate_default=True, description="Other cycles, which are searched for special launches."
    )
    catch_up_days: float = Field(default=7, ge=0, le=366, description="How far back missed cycles are fetched.")
    tick_s: float = Field(default=20, gt=0, le=3600, description="Seconds between two looks at what is owed.")

    @field_validator("special_hours")
    @classmethod
    def _not_main(cls, hours: list[int], info: ValidationInfo) -> list[int]:
        return [hour for hour in hours if hour not in info.data.get("hours", ())]


class Network(_Section):
    proxy: Proxy | None = Field(default=None, description="Proxy URL; otherwise `HTTPS_PROXY` and its kin apply.")
    contact: Contact = Field(default="", description="Your e-mail or web address, sent to providers in the User-Agent.")


class Watch(_Section):
    folder: Folder | None = Field(default=None, description="Folder whose files `serve` stores as they arrive.")
    settle_s: float = Field(default=30, ge=0, description="Seconds that a file must stand unchanged before it is read.")


class Monitoring(_Section):
    log_format: Annotated[Literal["text", "json"], LOWER_CASE] = Field(
        default="text", description="`text` or `json`, for `serve`."
    )
    log_level: Annotated[Literal["debug", "info", "warning", "error"], LOWER_CASE] = Field(
        default="info", description="Least level logged."
    )
    grace_min: float = Field(
        default=120, ge=0, le=43_200, description="Minutes past its due time at which a cycle is stale."
    )
    webhook_url: Webhook | None = Field(default=None, description="Gets a JSON POST for a failed or stale cycle.")


class Retention(_Section):
    days: float | None = Field(
        default=None, ge=1, le=_CENTURY_DAYS, description="Age at which soundings are deleted; never, unless set."
    )
    product_days: float | None = Field(default=None, ge=1, le=_CENTURY_DAYS, description="The same for product files.")


class Place(_Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=360)


class Settings(BaseModel):
    """Keywords stand for flags. Whatever is wrong raises one `UsageError`, with a line for each mistake."""

    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    db: str = Field(default="sqlite:///sondecast.db", repr=False, description="Database URL, or a SQLite file's path.")
    out: Folder = Field(default=Path("products"), description="Folder for products.")
    spool: Folder | None = Field(default=None, description="Folder for downloads not yet stored; `.spool` in `out`.")
    host: Host = Field(default="127.0.0.1", description="Address that `serve` listens on.")
    port: int = Field(default=8000, ge=0, le=65_535, description="Port that `serve` listens on; 0 for any free one.")
    run: Run = Run()
    schedule: Schedule = Schedule()
    network: Network = Network()
    watch: Watch = Watch()
    monitoring: Monitoring = Monitoring()
    retention: Retention = Retention()
    sites: dict[str, Place] = Field(
        default={}, description="Places to draw model columns at: a `latitude` and `longitude` for each name."
    )
    sources: Sources = Sources()
    quality: Limits = Limits()
    science: StationScience = Science()

    def __init__(self, **flags: Any) -> None:
        checked(Settings, gather(Settings, flags), super().__init__)

    @property
    def analysis_version(self) -> str:
        return fingerprint(self.science) if self.quality == Limits() else fingerprint(self.science, self.quality)

    @field_validator("retention")
    @classmethod
    def _outlasts_catching_up(cls, retention: Retention, info: ValidationInfo) -> Retention:
        for name, days in retention:
            if days and "schedule" in info.data and days < (least := info.data["schedule"].catch_up_days):
                raise ValueError(
                    f"{name} is {days:g}, but must be at least schedule.catch_up_days ({least:g}), "
                    "or catching up would bring back what was deleted"
                )
        return retention


def load(**flags: Any) -> Settings:
    """The settings, with these flags on top; a flag that is None was not given."""
    return Settings(**{name: value for name, value in flags.items() if value is not None})


# The places that model columns are drawn at.


def sites(
    settings: Settings, catalogue: StationCatalogue | None = None, names: Sequence[str] | None = None
) -> list[Location]:
    """These stations or named places; by default all that the settings list. One with no position is left out."""
    catalogue = catalogue or StationCatalogue()
    # A variable's name loses its case, so a place's name has none.
    places = {name.upper(): place for name, place in settings.sites.items()}
    found = {}
    for name in names or [*settings.run.stations, *places]:
        place = places.get(name.upper()) or catalogue.get(name)
        if place and place.latitude is not None and place.longitude is not None:
            key = catalogue.resolve(name.upper())
            found[key] = Location(key, place.latitude, place.longitude)
    return list(found.values())
