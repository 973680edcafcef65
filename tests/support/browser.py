"""One Chromium and one served database for all the tests of the web pages.

The database holds the demo's data with changed times, so that the soundings and the model run fit together:

- the stations of North America and Europe at `CYCLE`, and `STATION` also at the five main cycles before it;
- the model site `MODEL_SITE`, hourly from `CYCLE` for twelve hours;
- a worldwide GFS run of `CYCLE` at `LEADS_H`, in which the weather moves 2.5° east from lead to lead.
"""

import shutil
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

from sondecast.db import Database
from sondecast.ingest.reading import raw_batches
from sondecast.models.soundings import Soundings
from sondecast.service.demo import MODEL_RUN, SOUNDINGS
from sondecast.service.pipeline.grids import ingest_grid
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.settings import Settings
from sondecast.service.web.app import serving

CYCLE = datetime(2008, 12, 8, 12, tzinfo=UTC)
STATION = "72469"  # Denver
MODEL_SITE = "KMCI"
LEADS_H = (0, 3, 6)
DESKTOP, PHONE = 1280, 390

_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
_START = np.datetime64(CYCLE.replace(tzinfo=None), "ns")
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Site:
    url: str
    database: Database
    settings: Settings


def fill(database, settings):
    """Store what this module's docstring describes."""
    world = Soundings.concat(list(raw_batches(SOUNDINGS))).assign(source="csv")
    header = world.header
    chosen = world.take((header["latitude"].between(25, 60) & header["longitude"].between(-130, 35)).to_numpy())
    own = world.take((header["station_id"] == STATION).to_numpy())
    past = [own.assign(valid_time=_START - 12 * back * _HOUR) for back in range(1, 6)]
    site = own.assign(station_id=MODEL_SITE, latitude=39.3, longitude=-94.71, model="gfs", run_time=_START)
    hours = [site.assign(valid_time=_START + hour * _HOUR) for hour in range(12)]
    Pipeline(database, settings).ingest([Soundings.concat([chosen, *past, *hours])])

    lead = xr.load_dataset(MODEL_RUN)
    run = xr.concat([lead] * len(LEADS_H), "time")
    for name in ("eastward_wind", "northward_wind"):
        run[name].values = np.concatenate([np.roll(lead[name].values, step, -1) for step in range(len(LEADS_H))])
    run = run.assign_coords(
        time=("time", _START + np.array(LEADS_H) * _HOUR, lead["time"].attrs),
        run_time=("time", np.full(len(LEADS_H), _START), lead["run_time"].attrs),
    )
    ingest_grid(database, settings, run, source="test")


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The served database. Tests must not change it."""
    settings = Settings(port=0)
    with Database.open(tmp_path_factory.mktemp("site") / "site.db") as database:
        fill(database, settings)
        with serving(database, settings) as url:
            yield Site(url, database, settings)


@pytest.fixture(scope="session")
def chromium():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("needs chromium on PATH")
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=program, args=_OFFLINE) as browser,
    ):
        yield browser


@pytest.fixture(params=[DESKTOP, PHONE], ids=["desktop", "phone"])
def width(request):
    return request.param


@pytest.fixture
def visit(chromium, request):
    """A function that opens a path of `site`, or of the server at `url`, and returns Playwright's page.

    The test fails on an error in the console, which includes a breach of the Content-Security-Policy, on a request
    to another host, on an error status that is not in `allow`, and if the last page is wider than the screen.
    """
    faults, pages = [], []

    def open_page(path, width=DESKTOP, *, url=None, allow=(), scripts=True):
        url = url or request.getfixturevalue("site").url
        screen = {"viewport": {"width": width, "height": 800}, "has_touch": width < 600}
        context = contexts.enter_context(chromium.new_context(base_url=url, java_script_enabled=scripts, **screen))
        context.route(lambda address: not address.startswith(f"{url}/"), refuse)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", note_error)
        page.on("response", lambda reply: reply.status < 400 or reply.status in allow or faults.append(reply.url))
        page.goto(path)
        pages.append(page)
        return page

    def refuse(route):
        faults.append(f"a request to another host: {route.request.url}")
        route.abort()

    def note_error(message):
        # A failed load is judged by its status.
        if message.type == "error" and "responded with a status" not in message.text:
            faults.append(message.text)

    with ExitStack() as contexts:
        yield open_page
        faults += [f"{page.url} is wider than the screen" for page in pages if not fits(page)]
    assert faults == []


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
