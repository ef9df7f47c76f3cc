"""Assemble the pages and the JSON routes into one application, and do its work in the background."""

import gc
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import sqlalchemy as sa
from fastapi import Depends, FastAPI
from fastapi.staticfiles import StaticFiles

from nightrate.infra.connections.push_process import PushRetries
from nightrate.infra.database.views import performance as results
from nightrate.infra.database.views.calendar import latest_batches
from nightrate.infra.database.views.today import attention
from nightrate.infra.settings import Settings
from nightrate.infra.setup.editing.inbox import inbox_of
from nightrate.infra.setup.editing.overview import is_quick_to_read, read_files
from nightrate.models.core.errors import UsageError
from nightrate.review import access, forms, limits, routes
from nightrate.review.connect import accounts, going_live, overview
from nightrate.review.connect.notices import gather_notices
from nightrate.review.guard import Guard
from nightrate.review.pages import calendars, history, performance, report, today, why, year
from nightrate.review.problems import answer_errors
from nightrate.review.sessions import Attempts, Sessions
from nightrate.review.setup import changes, comp_set, files, mapping, properties, rules, runs
from nightrate.review.setup import settings as settings_page
from nightrate.review.setup.workspace import SettingsWatch

_PAGES = (today, year, calendars, why, performance, report, history)
_SETUP = (settings_page, rules, properties, comp_set, changes, files, mapping, runs)
_CONNECT = (overview, accounts, going_live)

LOOK_EVERY_SECONDS = 15


def create_app(settings: Settings, engine: sa.Engine, token: str | None, inbox: Path | None = None) -> FastAPI:
    """Build the application for one home.

    `token` is the one in the printed link. Without it, only accounts and the setting `api_token` get in. Without
    `inbox`, the pages use the last run's.
    """
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(
        title="Nightrate",
        version=version("nightrate"),
        docs_url=None,
        redoc_url=None,
        dependencies=[Depends(limits.within_limits), Depends(SettingsWatch(settings))],
        lifespan=_background_work,
    )
    app.state.settings, app.state.engine, app.state.token = settings, engine, token
    app.state.sessions, app.state.attempts = Sessions(settings.home), Attempts()
    app.state.inbox, app.state.repricing, app.state.pulling = inbox, runs.Repricing(), overview.Pulling()
    app.state.open_pages = limits.PAGES
    app.add_middleware(Guard, allowed_hosts=settings.allowed_hosts)
    answer_errors(app)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"), name="static")
    for router in (access.router, forms.router, routes.router):
        app.include_router(router)
    before_a_page = [Depends(access.signed_in), Depends(files.redirect_new_home), Depends(gather_notices)]
    for page in (*_PAGES, *_SETUP, *_CONNECT):
        app.include_router(page.router, dependencies=before_a_page, include_in_schema=False)
    return app


@asynccontextmanager
async def _background_work(app: FastAPI) -> AsyncIterator[None]:
    """Retry pushes in the background while the app serves, and stop that and any pricing run at shutdown."""
    retries = PushRetries(app.state.engine, lambda: app.state.settings, lambda: bool(app.state.repricing.last))
    retries.start()
    yield
    retries.stop()
    app.state.repricing.stop()


@contextmanager
def kept_prepared(engine: sa.Engine, settings: Settings, inbox: Path | None = None) -> Iterator[threading.Event]:
    """Compute the slow pages' figures in a thread, at once and again after each run.

    Yields an event that is set once every page has been prepared.
    """
    ready, ended = threading.Event(), threading.Event()

    def follow() -> None:
        """Fill the pages' caches and read the inbox, set `ready`, and then refresh the caches until the server ends."""
        _prepare(engine, settings)
        with suppress(UsageError, OSError):  # which Files explains
            if (folder := inbox or inbox_of(settings.home, True)) and is_quick_to_read(folder, settings.read_options):
                read_files(folder, settings)
        ready.set()
        while not ended.wait(LOOK_EVERY_SECONDS):
            _prepare(engine, settings)

    gc.freeze()  # or a request would now and then wait for the collector to walk the libraries
    threading.Thread(target=follow, daemon=True).start()
    try:
        yield ready
    finally:
        ended.set()


def _prepare(engine: sa.Engine, settings: Settings) -> None:
    """Warm the caches of the Today, Performance and report pages, ignoring errors. This is quick if they are warm."""
    with suppress(Exception):  # the page that needs them meets the same fault, and explains it
        for batch in latest_batches(engine, 1):
            attention(engine)
            results.performance(engine, settings)
            results.forecast(engine)
            results.twelve_months(engine, report.last_twelve_months(batch.as_of))
