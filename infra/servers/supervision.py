"""Keeps the schedule's Prefect server in reach: it restarts the home's own, and waits for a shared one."""

import socket
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from nightrate.infra.database.snapshots import is_damaged
from nightrate.infra.servers.prefect_server import DATABASE_FILE, SERVER, api_url, start_server, state_folder

_MOST_RESTARTS = 3
_STEADY_SECONDS = 600  # a server that lived this long has its restarts forgiven
_PATIENCE_SECONDS = 300


class OwnServer:
    """Runs the schedule's Prefect server. Its socket stays open between restarts, so requests wait in its queue."""

    def __init__(self, home: Path, listener: socket.socket, verbose: bool) -> None:
        self.url, self._database = api_url(listener), state_folder(home) / DATABASE_FILE
        self._start = lambda: start_server(home, listener, brief=False, verbose=verbose)
        self._process, self._started, self._restarts = self._start(), time.monotonic(), 0

    def require_alive(self) -> None:
        """Raise an error if the Prefect server's process has stopped."""
        self._process.require_alive(SERVER)

    def stop_if_damaged(self) -> None:
        """Stop the Prefect server if its SQLite file is damaged, so that its next start begins a new one."""
        with suppress(sqlite3.Error):
            if is_damaged(self._database):
                self._process.stop(grace_seconds=1)

    def restart_if_stopped(self, tell: Callable[[str], None]) -> bool:
        """Restart the Prefect server if it has stopped, and return whether it had. Raise if it keeps stopping."""
        if self._process.exit_status is None:
            return False
        self._process.stop()
        self._restarts = 1 if time.monotonic() - self._started > _STEADY_SECONDS else self._restarts + 1
        if self._restarts > _MOST_RESTARTS:
            self.require_alive()
        tell("Prefect's server stopped, and is started again")
        self._process, self._started = self._start(), time.monotonic()
        return True

    def stop(self) -> None:
        """Stop the schedule's Prefect server."""
        self._process.stop()


class Contact:
    """Tracks how long the server has failed to answer. One miss is not reported, since its SQLite is often busy."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._misses, self._lost_at = 0, 0.0

    def made(self) -> None:
        """Reset the count of the Prefect server's missed answers, and tell the user if an outage has ended."""
        if self._misses > 1:
            self._tell("Prefect's server answers again")
        self._misses = 0

    def lost(self) -> None:
        """Count a request that the Prefect server did not answer, and raise after five minutes of silence."""
        self._misses += 1
        if self._misses == 1:
            self._lost_at = time.monotonic()
        elif self._misses == 2:
            self._tell("Prefect's server does not answer")
        elif time.monotonic() - self._lost_at > _PATIENCE_SECONDS:
            raise RuntimeError(f"Prefect's server has not answered for {_PATIENCE_SECONDS // 60} minutes")
