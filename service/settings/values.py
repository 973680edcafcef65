"""Kinds of value that need more than a type and a range. Each complaint reads on from the setting's name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, SecretStr

from sondecast.ingest.sources.settings import Sources
from sondecast.models.science import Science, Surface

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
