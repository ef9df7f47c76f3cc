"""The approval desk as one application."""

from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import sqlalchemy as sa
from fastapi import Depends, FastAPI
from fastapi.staticfiles import StaticFiles

from nightrate.infra.settings import Settings
from nightrate.review import access
from nightrate.review.guard import Guard
from nightrate.review.problems import answer_errors
from nightrate.review.sessions import Attempts, Sessions


def create_app(settings: Settings, engine: sa.Engine, token: str | None) -> FastAPI:
    """`token` is the one in the printed link. Without it, only accounts and the setting `api_token` get in."""
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(title="Nightrate", version=version("nightrate"), docs_url=None, redoc_url=None)
    app.state.settings, app.state.engine, app.state.token = settings, engine, token
    app.state.sessions, app.state.attempts = Sessions(settings.home), Attempts()
    app.add_middleware(Guard, allowed_hosts=settings.allowed_hosts)
    answer_errors(app)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"), name="static")
    app.include_router(access.router)
    for name in ("today", "calendars", "why", "performance", "history"):
        if (Path(__file__).parent / "pages" / f"{name}.py").exists():
            page = import_module(f"nightrate.review.pages.{name}")
            app.include_router(page.router, dependencies=[Depends(access.signed_in)], include_in_schema=False)
    return app
