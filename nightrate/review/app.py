"""Assemble the pages and the JSON routes into one application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path

import sqlalchemy as sa
from fastapi import Depends, FastAPI
from fastapi.staticfiles import StaticFiles

from nightrate.infra.connections.push_process import PushRetries
from nightrate.infra.settings import Settings
from nightrate.review import access, forms, limits, routes
from nightrate.review.connect import accounts, going_live, overview
from nightrate.review.connect.notices import gather_notices
from nightrate.review.guard import Guard
from nightrate.review.pages import calendars, history, performance, report, today, why, year
from nightrate.review.problems import answer_errors
from nightrate.review.sessions import Attempts, Sessions
from nightrate.review.setup import changes, comp_set, files, listings, mapping, properties, rules, runs
from nightrate.review.setup import settings as settings_page
from nightrate.review.setup.workspace import SettingsWatch

_PAGES = (today, year, calendars, why, performance, report, history)
_SETUP = (settings_page, rules, properties, comp_set, changes, files, mapping, listings, runs)
_CONNECT = (overview, accounts, going_live)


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
