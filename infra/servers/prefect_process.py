"""Runs a home's Prefect server. The arguments are a listening socket, `brief` or `full`, and the server's folder."""

import asyncio
import socket
import sqlite3
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from nightrate.infra.database.snapshots import is_damaged
from nightrate.infra.servers.prefect_server import DATABASE_FILE, KEPT_DAYS, prune_history
from nightrate.infra.system.faults import in_plain_words, is_transient
from nightrate.infra.system.runtime import loading_libraries

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Receive, Scope, Send


def ready_database(file: Path) -> None:
    """Migrate the local Prefect server's SQLite database and prune its old runs, or begin a new one if it is unusable.

    One that is damaged, half made or another version's is set aside, in place of any earlier one.
    """
    with FileLock(file.with_suffix(".lock")):  # two commands may each start a server
        try:
            if is_damaged(file):
                raise sqlite3.DatabaseError("it fails SQLite's own check")
            asyncio.run(_migrate())
            prune_history(file, datetime.now(UTC) - timedelta(days=KEPT_DAYS))
        except Exception as error:
            if is_transient(error) or in_plain_words(error):  # it is busy, or the disk is full
                raise
            print(f"{file} cannot be used, so a new one is begun: {error}", flush=True)
            for end in ("-wal", "-shm", "-journal"):
                Path(f"{file}{end}").unlink(missing_ok=True)
            if file.exists():
                file.replace(f"{file}.damaged")
            asyncio.run(_migrate())


async def _migrate() -> None:
    """Create or upgrade Prefect's database, and query each table to prove that it exists."""
    import sqlalchemy as sa
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    try:
        await database.create_db()
        async with database.session_context() as session:
            for table in database.Base.metadata.tables.values():  # its version may promise more than it holds
                await session.execute(sa.select(table).limit(0))
    finally:
        await (await database.engine()).dispose()


def for_this_machine_only(app: "ASGIApp") -> "ASGIApp":
    """Refuse requests from other web sites. By default, any page in the user's browser could read and start runs."""
    from starlette.datastructures import Headers
    from starlette.middleware.trustedhost import TrustedHostMiddleware
    from starlette.responses import PlainTextResponse

    async def guarded(scope: "Scope", receive: "Receive", send: "Send") -> None:
        """Pass a request on to the app, or answer 403 if its Origin is another site."""
        headers = Headers(raw=scope.get("headers", []))
        foreign = "origin" in headers and headers["origin"] != f"http://{headers.get('host')}"
        await (PlainTextResponse("Other sites may not use this server.", 403) if foreign else app)(scope, receive, send)

    return TrustedHostMiddleware(guarded, allowed_hosts=["127.0.0.1", "localhost"])


def _serve(listener: socket.socket, brief: bool, folder: Path) -> None:
    """Prepare Prefect's database, and serve its API on the socket until stopped."""
    with loading_libraries():
        import uvicorn
        from prefect.server.api.server import create_app
        from prefect.settings import PREFECT_API_DATABASE_CONNECTION_URL
        from sqlalchemy import make_url

        url = make_url(PREFECT_API_DATABASE_CONNECTION_URL.value())
        if Path(url.database or "") == folder / DATABASE_FILE:  # any other is the user's own, and is left alone
            ready_database(folder / DATABASE_FILE)
        app = for_this_machine_only(create_app(ephemeral=brief))
    config = uvicorn.Config(app, lifespan="on", access_log=False, log_level="warning", timeout_graceful_shutdown=2)
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), brief=sys.argv[2] == "brief", folder=Path(sys.argv[3]))
