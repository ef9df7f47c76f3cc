"""The process of a home's Prefect server. Its arguments are a listening socket, and `brief` or `full`."""

import socket
import sqlite3
import sys
import warnings
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from nightrate.infra.runtime import loading_libraries

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Receive, Scope, Send


def create_database(file: Path) -> None:
    """Run Prefect's own migrations in memory. That takes half the time, and a kill leaves no half-made database."""
    import sqlalchemy as sa
    from alembic.runtime.environment import EnvironmentContext
    from alembic.script import ScriptDirectory
    from prefect.server.database import provide_database_interface
    from prefect.server.database.alembic_commands import alembic_config

    database = provide_database_interface()
    versions = database.orm.versions_dir
    scripts = ScriptDirectory(versions.parents[1], version_locations=[versions])
    migrating = EnvironmentContext(alembic_config(), scripts, fn=lambda now, _: scripts._upgrade_revs("head", now))
    warnings.filterwarnings("ignore", "Skipped unsupported reflection")  # as Prefect does
    with closing(sqlite3.connect(":memory:")) as memory, TemporaryDirectory(dir=file.parent) as scratch:
        with sa.create_engine("sqlite://", creator=lambda: memory).connect() as connection, migrating:
            migrating.configure(connection, target_metadata=database.Base.metadata, transaction_per_migration=True)
            migrating.run_migrations()
            connection.commit()
        with closing(sqlite3.connect(Path(scratch, file.name))) as copy:
            memory.backup(copy)
        file.hardlink_to(Path(scratch, file.name))  # unlike a rename, it spares one that another server just made


def for_this_machine_only(app: "ASGIApp") -> "ASGIApp":
    """Prefect answers any web site by default, so a page in the user's browser could read and start runs."""
    from starlette.datastructures import Headers
    from starlette.middleware.trustedhost import TrustedHostMiddleware
    from starlette.responses import PlainTextResponse

    async def guarded(scope: "Scope", receive: "Receive", send: "Send") -> None:
        headers = Headers(raw=scope.get("headers", []))
        foreign = "origin" in headers and headers["origin"] != f"http://{headers.get('host')}"
        await (PlainTextResponse("Other sites may not use this server.", 403) if foreign else app)(scope, receive, send)

    return TrustedHostMiddleware(guarded, allowed_hosts=["127.0.0.1", "localhost"])


def _serve(listener: socket.socket, brief: bool) -> None:
    with loading_libraries():
        import uvicorn
        from prefect.server.api.server import create_app
        from prefect.settings import PREFECT_API_DATABASE_CONNECTION_URL
        from sqlalchemy import make_url

        url = make_url(PREFECT_API_DATABASE_CONNECTION_URL.value())
        file = Path(url.database or "")
        if url.get_backend_name() == "sqlite" and file.is_absolute() and not file.exists():
            with suppress(Exception):  # it is only a short cut: without it, Prefect makes the database as it starts
                create_database(file)
        app = for_this_machine_only(create_app(ephemeral=brief))
    config = uvicorn.Config(app, lifespan="on", access_log=False, log_level="warning", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), brief=sys.argv[2] == "brief")
