"""Assemble the pages and the JSON routes into one application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import sqlalchemy as sa
from fastapi import Depends, FastAPI, Request
from fastapi.staticfiles import StaticFiles

from nightrate.infra.connections.push_process import PushRetries
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.settings import Settings, load_settings
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError
from nightrate.review import access, forms, limits, routes
from nightrate.review.connect import accounts, going_live
from nightrate.review.connect.notices import gather_notices
from nightrate.review.guard import Guard
from nightrate.review.pages import calendars, history, performance, today, year
from nightrate.review.problems import ANSWERED, answer_error
from nightrate.review.sessions import Attempts, Sessions
from nightrate.review.setup import changes, files, mapping, properties, rules, runs
from nightrate.review.setup import settings as settings_page

_PAGES = (today, year, calendars, performance, history)
_SETUP = (settings_page, rules, properties, changes, files, mapping, runs, accounts, going_live)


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
        dependencies=[Depends(limits.within_limits), Depends(_SettingsWatch(settings))],
        lifespan=_background_work,
    )
    app.state.settings, app.state.engine, app.state.token = settings, engine, token
    app.state.sessions, app.state.attempts = Sessions(settings.home), Attempts()
    app.state.inbox, app.state.repricing, app.state.pulling = inbox, runs.Repricing(), accounts.Pulling()
    app.state.open_pages = limits.PAGES
    app.add_middleware(Guard, allowed_hosts=settings.allowed_hosts)
    for kind in ANSWERED:
        app.add_exception_handler(kind, answer_error)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"), name="static")
    for router in (access.router, forms.router, routes.router):
        app.include_router(router)
    before_a_page = [Depends(access.signed_in), Depends(gather_notices)]
    for page in (*_PAGES, *_SETUP):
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


class _SettingsWatch:
    """Keeps the application's pricing, reading and connection settings as their file has them, whoever edits it."""

    def __init__(self, settings: Settings) -> None:
        self._file = settings.file
        self._seen = self._content()

    def __call__(self, request: Request) -> None:
        if (content := self._content()) != self._seen:
            with suppress(UsageError):  # the last good ones stay, and the page of settings names the mistake
                now, state = load_settings(self._file.parent), request.app.state
                names = (*PricingConfig.model_fields, *ReadOptions.model_fields, "connections")
                state.settings = state.settings.model_copy(update={name: getattr(now, name) for name in names})
            self._seen = content

    def _content(self) -> bytes | None:
        with suppress(OSError):
            return self._file.read_bytes()
        return None
