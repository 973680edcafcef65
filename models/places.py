"""Name the place of a sounding, and find airports and cities by code or name.

The airports are those of the airportsdata package (Mike Borsetti, MIT licence). They serve only to describe a position
and to find one for a reader. They never give a sounding its id or its position.
"""

import difflib
import io
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sondecast.models import geodesy
from sondecast.models.arrays import Array

NEAR_NM = 30
"""A position this close to a city's airport is "near" that city."""

_REMOTE_NM = 300  # farther from any city, the position itself says more
_SAME_PLACE_NM = 8  # a shorter distance is no reason to prefer a small town to a large city
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_ROWS_AT_ONCE = 256
_HAS_IATA_CODE = re.compile(rb'\n"[^"]*","[A-Z][^\n]*')
_AIRPORT_WORDS = r"\s+(?:International|Regional|Municipal|Air ?(?:port|field|strip|base|force)|Seaplane|\().*"
_AFTER_CITY = re.compile(r"\s*[,/(].*|-\w+ Island$| Airport$")
_CAPITALS = re.compile(r"AFB|AAF|AFS|NAS|MCAS|RAF|RAAF|AMO|WSO|WFO|NWS|GMO|ZGMO|ARM|SGP|UA|AP|II|III|USA|[^AEIOUY]{3,}")
_PARTICLES = frozenset({"DE", "DEL", "DA", "DO", "DOS", "DU", "DI", "OF", "ON", "AM", "SUR"})


def place_names(names: ArrayLike, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Return what to call each sounding's place: its station's name, else "near Denver", else its position.

    The text is empty for a sounding with neither a name nor a position.
    """
    which, distinct = pd.factorize(pd.Series(np.asarray(names, dtype=object)).fillna(""))
    places = np.array([readable(name) for name in distinct], dtype=object)[which]
    positions = np.asarray(latitude, dtype=float) + 1j * np.asarray(longitude, dtype=float)
    unnamed = (places == "") & np.isfinite(positions)
    if unnamed.any():
        sites, which = np.unique(positions[unnamed], return_inverse=True)
        parts = np.split(sites, range(_ROWS_AT_ONCE, len(sites), _ROWS_AT_ONCE))
        places[unnamed] = np.array([text for part in parts for text in _describe(part.real, part.imag)], object)[which]
    return places


def place_name(name: str | None, latitude: float | None, longitude: float | None) -> str:
    """Return what to call one place, as `place_names` does."""
    return str(place_names(np.array([name], object), np.array([latitude], float), np.array([longitude], float))[0])


def readable(name: str) -> str:
    """Return a station's name with ordinary capitals: "DENVER/STAPLETON, CO" becomes "Denver/Stapleton, CO"."""
    name = " ".join(name.replace("_", " ").split())
    if not name.isupper():
        return name

    def recase(match: re.Match[str]) -> str:
        word, before, after = match[0], name[: match.start()], name[match.end() :]
        is_state = len(word) == 2 and bool(before) and re.fullmatch(r"\.?(/[A-Z]{2})?", after) is not None
        if is_state or _CAPITALS.fullmatch(word) or any(map(str.isdigit, word)):
            return word
        if (word in _PARTICLES and before.endswith(" ")) or (word == "S" and before.endswith("'")):
            return word.lower()
        return f"Mc{word[2:].capitalize()}" if word.startswith("MC") else word.capitalize()

    return re.sub(r"\w+", recase, name)


def direction(start: tuple[float, float], end: tuple[float, float]) -> str:
    """Return the compass point, such as NE, in which the great circle from one position to another sets out."""
    (north, east), (to_north, to_east) = np.radians(start), np.radians(end)
    eastward = np.sin(to_east - east) * np.cos(to_north)
    northward = np.cos(north) * np.sin(to_north) - np.sin(north) * np.cos(to_north) * np.cos(to_east - east)
    return _COMPASS[round(float(np.degrees(np.arctan2(eastward, northward))) / 45) % 8]


def _describe(latitude: Array, longitude: Array) -> list[str]:
    """Describe positions by a city. A well-known city is preferred to a small town that is somewhat nearer."""
    cities, vectors = _cities()
    here = geodesy.vectors(latitude, longitude)
    cosines = here @ vectors.T
    rows, columns = np.nonzero(cosines >= np.cos(_REMOTE_NM / geodesy.RADIUS_NM))
    distance_nm = geodesy.RADIUS_NM * np.arccos(np.minimum(cosines[rows, columns], 1))
    cost = (distance_nm + _SAME_PLACE_NM) / cities["weight"].to_numpy()[columns]
    order = np.lexsort((cost, distance_nm > NEAR_NM, rows))
    best = order[np.unique(rows[order], return_index=True)[1]]

    texts = [
        f"{abs(north):.1f}{'S' if north < 0 else 'N'} {abs(east):.1f}{'W' if east < 0 else 'E'}"
        for north, east in zip(latitude, (longitude + 180) % 360 - 180, strict=True)
    ]
    names, north, east = (cities[name].to_numpy() for name in ("city", "lat", "lon"))
    for row, city, away_nm in zip(rows[best], columns[best], distance_nm[best], strict=True):
        name = _AFTER_CITY.sub("", names[city])
        if away_nm <= NEAR_NM:
            texts[row] = f"near {name}"
        else:
            towards = direction((north[city], east[city]), (latitude[row], longitude[row]))
            texts[row] = f"{round(away_nm / 5) * 5} NM {towards} of {name}"
    return texts


@cache
def _cities() -> tuple[pd.DataFrame, Array]:
    """Return the airports that have an IATA code, and their unit vectors. Reading only these takes far less time."""
    data = _packaged("airports.csv")
    table = _read_airports(data[: data.index(b"\n")] + b"".join(_HAS_IATA_CODE.findall(data)))
    return table, geodesy.vectors(table["lat"], table["lon"])


def known_cities() -> list[tuple[str, float, float, int]]:
    """Return the name, latitude, longitude and rank of the better known cities, from rank 0, the best known, to 2.

    The position is that of the city's main airport.
    """
    table = _cities()[0].query("weight >= 2").sort_values("weight", ascending=False, kind="stable")
    table = table.assign(city=table["city"].str.replace(_AFTER_CITY, "", regex=True))
    rows = table.drop_duplicates(["city", "country"]).to_dict("records")
    return [(row["city"], round(row["lat"], 2), round(row["lon"], 2), max(4 - int(row["weight"]), 0)) for row in rows]


def _packaged(name: str) -> bytes:
    return files("airportsdata").joinpath(name).read_bytes()


def _read_airports(data: bytes) -> pd.DataFrame:
    """Parse the table of airports, and add a `weight` that says how well known each one's city is.

    The table has no populations. A city counts as well known if IATA gives it a code for its several airports, if a
    time zone is named after it, or if its airport is international.
    """
    text = dict.fromkeys(("icao", "iata", "name", "city", "subd", "country", "tz"), object)
    table = pd.read_csv(io.BytesIO(data), usecols=[*text, "lat", "lon"], dtype=text, na_filter=False)
    large = pd.read_csv(io.BytesIO(_packaged("iata_macs.csv")), na_filter=False)
    large_city = dict(zip(large["Airport Code"], large["City Name"], strict=True))
    cities, weights = [], []
    for iata, name, city, zone in zip(*(table[key].tolist() for key in ("iata", "name", "city", "tz")), strict=True):
        known_as = large_city.get(iata) or city or re.sub(_AIRPORT_WORDS, "", name)
        names_zone = zone.endswith("/" + known_as.replace(" ", "_"))
        cities.append(known_as)
        weights.append(1 + 2 * (iata in large_city) + names_zone + ("International" in name) if iata else 0.5)
    return table.assign(city=np.array(cities, dtype=object), weight=weights)


@dataclass(frozen=True)
class Place:
    """An airport, city or station that a search found.

    `key` is a text that finds it again. `rank` sorts the best match first. `exact` is false if the match is good
    enough for a suggestion but not for an answer.
    """

    key: str
    label: str
    latitude: float
    longitude: float
    rank: tuple[int, float]

    @property
    def exact(self) -> bool:
        return self.rank[0] < WORD_START


CODE, WHOLE_NAME, UNLIKELY_CODE, WHOLE_WORDS, WORD_START = range(5)
"""The ways in which a text can match a place, best first."""


def fold(text: str) -> str:
    """Return a text in lower case, without accents or punctuation, so that "São Paulo" equals "sao paulo"."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    text = " ".join(re.findall(r"[^\W_]+", text.casefold().replace("ø", "o").replace("ł", "l").replace("'", "")))
    return text.replace("saint ", "st ")


def name_match(text: str, name: str, region: str = "") -> int | None:
    """Return how well a text matches a name, or None. The text may add words of the region, but not only those."""
    words, own = fold(text).split(), fold(name).split()
    if not words:
        return None
    if any(words == fold(part).split() for part in (name, *re.split(r"[/,;(]", name))):
        return WHOLE_NAME
    known = own + fold(region).split()
    if words[0] in own and all(word in known for word in words):
        return WHOLE_WORDS
    if any(word.startswith(words[0]) for word in own) and all(any(k.startswith(w) for k in known) for w in words):
        return WORD_START
    return None


def search_airports(text: str, limit: int = 10) -> list[Place]:
    """Return the airports that match an ICAO code, an IATA code, a city or an airport's name, best first."""
    words, code = fold(text).split(), text.strip().upper()
    if not words:
        return []
    table = _airports()
    coded = (table["icao"] == code) | (table["iata"] == code)
    rows = table.assign(coded=coded)[coded | np.array([f" {words[0]}" in known for known in table["words"].tolist()])]
    # A short text matches thousands of airports, of which only the best known can be among the results.
    rows = rows.assign(whole=[f" {words[0]} " in known for known in rows["words"].tolist()])
    rows = rows.sort_values(["coded", "whole", "weight"], ascending=False, kind="stable").head(500)
    found = []
    for row in rows.to_dict("records"):
        label = f"{row['name']} ({row['icao']}; {', '.join(filter(None, (row['city'], row['subd'], row['country'])))})"
        region = f"{row['subd']} {row['country']}"
        match = name_match(text, f"{row['city']}/{row['name']}", region)
        if match == WHOLE_WORDS and not row["iata"] and name_match(text, row["city"], region) is None:
            match = WORD_START  # Almost any word is in the name of some private airstrip.
        if row["coded"]:
            # Lima is a city before it is the code of an airfield at Turin.
            match = CODE if row["iata"] and not text.istitle() else UNLIKELY_CODE
        if match is not None:
            found.append(Place(row["icao"], label, row["lat"], row["lon"], (match, -row["weight"])))
    return sorted(found, key=lambda place: place.rank)[:limit]


def similar_cities(text: str) -> list[str]:
    """Return up to three cities whose names are spelled almost like this text."""
    cities = {fold(city): city for city in _cities()[0]["city"]}
    return [cities[name] for name in difflib.get_close_matches(fold(text), cities, cutoff=0.8)]


@cache
def _airports() -> pd.DataFrame:
    """Return every airport, with the `words` of its city and name. Of two namesakes, the city with more is first."""
    table = _read_airports(_packaged("airports.csv"))
    airfields = table.groupby(["city", "subd", "country"])["icao"].transform("size")
    words = [f" {fold(f'{city} {name}')} " for city, name in zip(table["city"], table["name"], strict=True)]
    return table.assign(words=np.array(words, dtype=object), weight=table["weight"] + np.minimum(airfields, 40) / 100)
