"""Find a Prefect server for a home, or start one on loopback, without importing Prefect.

The database of the home's own server holds only what Prefect's UI shows, so its old runs can be pruned.
"""

import atexit
import os
import socket
import sqlite3
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock, Timeout

from nightrate.infra.database.snapshots import BUSY_SECONDS
from nightrate.infra.servers.tether import Child
from nightrate.models.core.errors import UsageError

API_URL = "PREFECT_API_URL"
SERVER = "Prefect's server"
_LOCK_FILE, _ADDRESS_FILE, _LOG_FILE = "schedule.lock", "schedule.url", "server.log"
DATABASE_FILE = "prefect.db"
KEPT_DAYS = 30
_LEAN = {
    # Nightrate uses no blocks, and registering them takes seconds.
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_UI_API_URL": "/api",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}
_VACUUM = {
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": str(KEPT_DAYS * 86_400),
}
_BRIEF = {"PREFECT_SERVER_UI_ENABLED": "false", "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false"}
# A run that has not ended stays, whatever its age. The rest follows by foreign keys.
_AGED_BY = {
    "flow_run": "end_time",
    "task_run": "updated",
    "log": "created",
    "artifact": "created",
    "artifact_collection": "updated",
    "events": "occurred",
    "event_resources": "occurred",
}


def state_folder(home: Path) -> Path:
    """Return the folder of the home's own Prefect server."""
    return home / "prefect"


def named_server() -> str | None:
    """Return the Prefect API URL that the user set, in PREFECT_API_URL or Prefect's settings files, or None."""
    if url := os.environ.get(API_URL):
        return url
    profiles = os.environ.get("PREFECT_PROFILES_PATH") or Path(os.environ["PREFECT_HOME"], "profiles.toml")
    signs = {profiles: API_URL, ".env": API_URL, "prefect.toml": "api", "pyproject.toml": "tool.prefect"}
    if not any(_file_contains(file, sign) for file, sign in signs.items()):
        return None
    # Prefect reads its settings once, on import, so this process may not ask before it has an address to give.
    question = "from prefect.settings import PREFECT_API_URL as url; print(url.value() or '')"
    return subprocess.run([sys.executable, "-Pc", question], capture_output=True, text=True).stdout.strip() or None


def scheduled_server(home: Path) -> str | None:
    """Return the Prefect API URL of the `nightrate schedule` process running in this data folder, or None."""
    try:
        address = (state_folder(home) / _ADDRESS_FILE).read_text()
        with FileLock(state_folder(home) / _LOCK_FILE, timeout=0):
            return None  # a killed schedule left its address behind
    except Timeout:
        return address or None
    except FileNotFoundError:
        return None


@contextmanager
def sole_schedule(home: Path) -> Iterator[None]:
    """Hold the lock that allows one `nightrate schedule` in a home, or raise if another has it."""
    folder = state_folder(home)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / _LOCK_FILE, timeout=1))  # `scheduled_server` holds it for an instant
        except Timeout:
            raise UsageError(
                f"nightrate schedule is already running in {home}. Stop that one first, or choose another --home."
            ) from None
        (folder / _ADDRESS_FILE).unlink(missing_ok=True)
        held.callback((folder / _ADDRESS_FILE).unlink, missing_ok=True)
        yield


def announce(home: Path, url: str) -> None:
    """Save the scheduler's Prefect API URL in the data folder, so that other commands use the same server."""
    (state_folder(home) / _ADDRESS_FILE).write_text(url)


def api_url(listener: socket.socket) -> str:
    """Return the address of the Prefect API that serves on this socket."""
    return f"http://127.0.0.1:{listener.getsockname()[1]}/api"


def use_local_server(url: str) -> None:
    """Point this process and its children at a local Prefect server. Call it before Prefect is imported."""
    os.environ[API_URL] = url
    # The first request waits in the socket's queue while the server starts, which two busy cores can make slow.
    os.environ.setdefault("PREFECT_API_REQUEST_TIMEOUT", "180")
    unproxied = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    if unproxied != "*":
        os.environ["no_proxy"] = ",".join(filter(None, (unproxied, "127.0.0.1")))


def server_variables(folder: Path, *, brief: bool) -> dict[str, str]:
    """Return the environment for the home's Prefect server. The user's own variables win."""
    variables = {**_LEAN, "PREFECT_UI_STATIC_DIRECTORY": str(folder / "ui"), **(_BRIEF if brief else {})}
    users_own = any(name.startswith("PREFECT_") and "DATABASE" in name for name in os.environ)
    if os.environ.get("PREFECT_HOME") == str(folder) and not users_own:
        variables |= _VACUUM
        if {"%", "?"} & set(str(folder)):  # Prefect does not escape them, and would open another file
            url = f"sqlite+aiosqlite:///{quote(str(folder / DATABASE_FILE))}"
            variables["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = url
    return variables | os.environ


def start_server(home: Path, listener: socket.socket, *, brief: bool, verbose: bool = False) -> Child:
    """Start the home's Prefect server without waiting for it. A `brief` one has no UI and no scheduler."""
    state_folder(home).mkdir(parents=True, exist_ok=True)
    return Child(
        "nightrate.infra.servers.prefect_process",
        str(listener.fileno()),
        "brief" if brief else "full",
        str(state_folder(home)),
        log=None if verbose else state_folder(home) / _LOG_FILE,
        variables=server_variables(state_folder(home), brief=brief),
        descriptors=[listener.fileno()],
    )


def provide_server(home: Path, *, verbose: bool) -> Child | None:
    """Find or start a Prefect server for this process's flows, and return its process if it was started here.

    A server started here ends with this process.
    """
    if "prefect" in sys.modules or os.name != "posix" or named_server():
        return None  # Prefect sees to it
    if url := scheduled_server(home):
        use_local_server(url)
        return None
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = start_server(home, listener, brief=True, verbose=verbose)
        use_local_server(api_url(listener))
    # Registered before Prefect's own exit handlers, so it runs after they have sent the last logs and events.
    atexit.register(server.stop)
    return server


def _file_contains(file: Path | str, sign: str) -> bool:
    with suppress(OSError):
        return sign.lower().encode() in Path(file).expanduser().read_bytes().lower()
    return False


def prune_history(file: Path, before: datetime, *, dry_run: bool = False) -> int:
    """Delete the runs that ended before a time, with their logs, artifacts and events, and count them.

    Prefect's own vacuum does the like, but not in a server that lasts for only one command.
    """
    if not file.is_file():
        return 0
    moment = [f"{before.astimezone(UTC):%Y-%m-%d %H:%M:%S.%f}"]
    with closing(sqlite3.connect(file, timeout=BUSY_SECONDS)) as connection, connection:
        connection.execute("PRAGMA foreign_keys = ON")
        (old,) = connection.execute("SELECT count(*) FROM flow_run WHERE end_time < ?", moment).fetchone()
        for table, column in _AGED_BY.items() if old and not dry_run else ():
            connection.execute(f"DELETE FROM {table} WHERE {column} < ?", moment)
    return int(old)
