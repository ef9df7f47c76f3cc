"""The approval desk as one application."""

from importlib.metadata import version
from pathlib import Path

import sqlalchemy as sa
from fastapi import Depends, FastAPI
from fastapi.staticfiles import StaticFiles

from nightrate.infra.settings import Settings
from nightrate.review import access, forms, limits, routes
from nightrate.review.guard import Guard
from nightrate.review.pages import calendars, history, performance, today, why
from nightrate.review.problems import answer_errors
from nightrate.review.sessions import Attempts, Sessions


def create_app(settings: Settings, engine: sa.Engine, token: str | None) -> FastAPI:
    """`token` is the one in the printed link. Without it, only accounts and the setting `api_token` get in."""
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(
        title="Nightrate",
        version=version("nightrate"),
        docs_url=None,
        redoc_url=None,
        dependencies=[Depends(limits.within_limits)],
    )
    app.state.settings, app.state.engine, app.state.token = settings, engine, token
    app.state.sessions, app.state.attempts = Sessions(settings.home), Attempts()
    app.add_middleware(Guard, allowed_hosts=settings.allowed_hosts)
    answer_errors(app)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"), name="static")
    for router in (access.router, forms.router, routes.router):
        app.include_router(router)
    for router in (today.router, calendars.router, why.router, performance.router, history.router):
        app.include_router(router, dependencies=[Depends(access.signed_in)], include_in_schema=False)
    return app
