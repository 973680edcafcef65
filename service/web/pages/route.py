"""`/route` briefs a flight. A wrong entry is answered beside the form, which keeps every value."""

import zlib
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from sondecast.db.database import Database, snapshot
from sondecast.db.lookup import PlaceError, search
from sondecast.db.routes import SPEED_KT, SPEEDS_KT, NothingStoredError, find_place
from sondecast.models import places
from sondecast.models.geodesy import RouteError
from sondecast.models.gridded.cross_section import stretches
from sondecast.service import formatting
from sondecast.service.products import flight_html, flight_text, wording
from sondecast.service.products.flight import FlightBriefing, brief_flight
from sondecast.service.products.flight_offers import better_departure, example_flight
from sondecast.service.products.headline import Aircraft
from sondecast.service.settings import Settings
from sondecast.service.web.pages.map_layers import Layer, layers_at
from sondecast.service.web.pages.params import PageRoute, Text
from sondecast.service.web.pages.templating import link, page

_SUGGESTIONS = 5
_Value = TypeVar("_Value")


class RouteForm(BaseModel):
    """The address of the page. Every value stays text, so that a wrong one can be shown again."""

    origin: Text = Field("", alias="from")
    to: Text = ""
    via: Text = ""
    depart: Text = ""
    speed_kt: Text = ""
    base: Text = ""
    top: Text = ""
    aircraft: Text = ""
    level: Text = ""

    @property
    def places(self) -> list[str]:
        return [self.origin.strip(), *self.via.split(), self.to.strip()]

    @property
    def has_options(self) -> bool:
        return any((self.via, self.speed_kt, self.base, self.top, self.aircraft))

    def address(self, **changes: object) -> str:
        return link("route", **self.model_dump(by_alias=True) | changes)

    def address_with_place(self, number: int, text: str) -> str:
        origin, *via, to = [text if own == number else name for own, name in enumerate(self.places)]
        return self.address(**{"from": origin}, via=" ".join(via), to=to)


class Offer(NamedTuple):
    """A link that leads on."""

    words: str
    address: str


class FormError(Exception):
    """An entry that cannot be used. The message is shown to the visitor, with the `offers`."""

    def __init__(self, message: str, status: int = 400, offers: list[Offer] | None = None) -> None:
        super().__init__(message)
        self.status, self.offers = status, offers or []


def router(database: Database, settings: Settings) -> APIRouter:
    routes = APIRouter(route_class=PageRoute)
    style_address = f"briefing.css?v={zlib.crc32(flight_html.style_sheet().encode()):x}"

    @routes.get("/briefing.css")
    def style_sheet() -> Response:
        return Response(flight_html.style_sheet(), 200, {"Cache-Control": "max-age=31536000"}, "text/css")

    @routes.get("/route")
    def route(form: Annotated[RouteForm, Query()]) -> Response:
        status, now = 200, datetime.now(UTC)
        context: dict[str, Any] = {"title": "Route", "article": None, "problem": None, "offers": []}
        with snapshot(database) as frozen:
            try:
                form = _tidied(form)
                if form.places[0] and form.places[-1]:
                    context |= _answer(frozen, form, _brief(frozen, settings, form), now)
                else:
                    context["offers"] = _example(frozen, now)
            except FormError as error:
                status = error.status
                context |= {"problem": str(error), "offers": error.offers or _example(frozen, now)}
        choices = {"speed_kt": SPEED_KT, "speeds_kt": SPEEDS_KT, "aircraft": settings.products.chosen_aircraft()}
        return page("route", status, form=form, usual=choices, tables=Aircraft, style_address=style_address, **context)

    return routes


def _read(text: str, convert: Callable[[str], _Value], advice: str) -> _Value | None:
    """Convert an entry of the form. An empty one gives None."""
    try:
        return convert(text.strip().lower()) if text.strip() else None
    except ValueError:
        raise FormError(f"“{text}” is not {advice}.") from None


def _level(text: str) -> int | None:
    return _read(text, lambda own: int(own.removeprefix("fl")), "a flight level, such as 350")


def _departure(form: RouteForm) -> datetime | None:
    return _read(form.depart, formatting.parse, "a time, such as 2026-01-25T12:30")


def _form_time(time: datetime) -> str:
    """Format a time as a browser's date and time field takes it."""
    return f"{time:%Y-%m-%dT%H:%M}"


def _tidied(form: RouteForm) -> RouteForm:
    """Return the form with its time and levels as its fields take them, and with the base below the top."""
    depart, base, top = _departure(form), _level(form.base), _level(form.top)
    if base is not None and top is not None and base > top:
        base, top = top, base
    levels = {name: "" if level is None else str(level) for name, level in (("base", base), ("top", top))}
    return form.model_copy(update={"depart": _form_time(depart) if depart else "", **levels})


def _brief(database: Database, settings: Settings, form: RouteForm) -> FlightBriefing:
    speed_kt = _read(form.speed_kt, float, "a speed in knots, such as 460")
    aircraft = settings.products.chosen_aircraft(_read(form.aircraft, Aircraft, f"one of {', '.join(Aircraft)}"))
    try:
        return brief_flight(
            database,
            form.places,
            _departure(form),
            speed_kt=SPEED_KT if speed_kt is None else speed_kt,
            base=_level(form.base),
            top=_level(form.top),
            aircraft=aircraft,
        )
    except PlaceError:
        raise _unknown_place(database, form) from None
    except RouteError as error:
        raise FormError(f"This flight cannot be briefed: {error}.") from None
    except NothingStoredError:
        raise FormError("No forecast or sounding is stored yet.", 404, [Offer("See the status", "status")]) from None


def _unknown_place(database: Database, form: RouteForm) -> FormError:
    """Name the first place that cannot be found, and offer the same flight with similar places."""
    number, text = next((number, text) for number, text in enumerate(form.places) if not _is_known(database, text))
    similar = search(database, text, _SUGGESTIONS)
    similar = similar or [place for city in places.similar_cities(text) for place in search(database, city, 1)]
    offers = [Offer(place.label, form.address_with_place(number, place.key)) for place in similar if place.key != text]
    advice = "Did you mean one of these?" if offers else "Give an airport code, a city, or a position such as 53,-30."
    return FormError(f"No position is known for “{text}”. {advice}", 404, offers)


def _is_known(database: Database, text: str) -> bool:
    try:
        find_place(database, text)
    except PlaceError:
        return False
    return True


def _example(database: Database, now: datetime) -> list[Offer]:
    example = example_flight(database, now)
    if example is None:
        return []
    origin, to, depart = example
    address = link("route", **{"from": origin}, to=to, depart=_form_time(depart))
    return [Offer(f"Try {origin} to {to}, leaving {depart:%Y-%m-%d %H:%MZ}", address)]


def _answer(database: Database, form: RouteForm, briefing: FlightBriefing, now: datetime) -> dict[str, Any]:
    """Return what the template needs to show a briefing."""
    level = _level(form.level)
    level = level if level in briefing.levels.index else briefing.smoothest
    offers = []
    if depart := better_departure(database, briefing):
        offers = [
            Offer(f"More is known if you leave {depart:%Y-%m-%d %H:%MZ}", form.address(depart=_form_time(depart)))
        ]
    elif not briefing.sources:
        offers = _example(database, now)
    return {
        "title": flight_text.title(briefing),
        "article": flight_html.article(briefing, level, lambda own: form.address(level=own)),
        "offers": offers,
        # Without a time in the form, the briefing has its own note on old data.
        "is_past": bool(form.depart) and briefing.arrive < now,
        "track": None if level is None or not briefing.sources else _track(database, briefing, level),
    }


def _track(database: Database, briefing: FlightBriefing, level: int) -> dict[str, Any]:
    """Return what route.js draws: the track in stretches of one kind of air, the waypoints, and the fields below."""
    track = briefing.section.track
    north, east = track.edge_position
    # A line must run on past 180 degrees, or the map would draw it back around the world.
    points = np.column_stack([north, np.unwrap(east, period=360)]).round(3).tolist()
    kinds = flight_html.air_kinds(briefing, list(briefing.levels.index).index(level))
    lines = [
        {"kind": kind, "points": points[steps.start : steps.stop + 1]}
        for kind, where in kinds.items()
        for steps in stretches(where, track)
    ]
    turns = np.abs(track.edges_nm[:, None] - [leg.start_nm for leg in track.legs]).argmin(axis=0)
    waypoints = [(leg.origin, points[turn]) for leg, turn in zip(track.legs, turns, strict=True)]
    used = {source["model"] for source in briefing.sources if source["source"] == "grid"}
    layers = [
        one for one in layers_at(database, track.depart + (briefing.arrive - track.depart) / 2) if one.model in used
    ]
    return {
        "points": points,
        "lines": lines,
        "waypoints": [*waypoints, (track.legs[-1].destination, points[-1])],
        "fields": [layer.address(level, level, briefing.aircraft) for layer in layers],
        "caption": _caption(level, layers),
    }


def _caption(level: int, layers: list[Layer]) -> str:
    line = f"The line shows the air at {wording.level(level)} when the aircraft is there."
    if not layers:
        return f"{line} There is no model field to shade for the middle of the flight."
    fields = (
        f"{one.valid_time:%d %b %H:%MZ} ({one.model} run {one.run_time:%Y-%m-%d %HZ}, lead {one.lead_h:+g} h)"
        for one in layers
    )
    key = "Violet is convection, dots mean that convection is not known, and a grey mesh is no data."
    return f"{line} The shading is valid {' and '.join(fields)}. {key}"
