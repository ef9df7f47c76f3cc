"""Let one run work at a time. The system frees these locks when their holder dies, so none is ever left behind."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout

from nightrate.infra.database.engine import database_as_it_is
from nightrate.infra.settings import Settings

LOCK_FILE = "run.lock"
ADVISORY_LOCK = 0x6E6967687472  # for homes that share a PostgreSQL database
_POLL_SECONDS = 0.2
# The server should free the lock of a machine that vanished in a minute, and leave that of a long run alone.
_LIMITS = """
    SELECT set_config(name, wanted, true) FROM pg_settings JOIN (VALUES
        ('tcp_keepalives_idle', '30'), ('tcp_keepalives_interval', '10'), ('tcp_keepalives_count', '3'),
        ('idle_in_transaction_session_timeout', '0'), ('transaction_timeout', '0')
    ) AS limits (name, wanted) USING (name)
"""


def take_advisory_lock(engine: sa.Engine, key: int, on_wait: Callable[[], object]) -> sa.Connection:
    """Wait for a PostgreSQL advisory lock, and return the connection that holds it until it is invalidated.

    Its transaction stays open, because behind a pooler such as PgBouncer nothing else keeps a session to itself.
    """
    session = engine.connect().execution_options(isolation_level="READ COMMITTED")  # no snapshot holds up VACUUM

    def attempt() -> bool:
        if not (taken := session.exec_driver_sql(f"SELECT pg_try_advisory_xact_lock({key})").scalar()):
            session.rollback()  # or those who wait could fill the pooler's sessions
        return bool(taken)

    try:
        if not attempt():
            on_wait()
            while not attempt():
                time.sleep(_POLL_SECONDS)
        session.exec_driver_sql(_LIMITS)
    except BaseException:
        session.invalidate()
        raise
    return session


class RunLock:
    """The lock that lets one run work at a time. `on_wait` is called before waiting, and may raise to give up."""

    def __init__(self, settings: Settings, on_wait: Callable[[], object]) -> None:
        self._settings, self._on_wait = settings, on_wait
        self._files = ExitStack()
        self._engine: sa.Engine | None = None
        self._session: sa.Connection | None = None

    def __enter__(self) -> "RunLock":
        try:
            self.take()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def take(self) -> None:
        """Take the lock that allows one pricing run at a time, or retake it if PostgreSQL has dropped it."""
        if self._engine is None:
            engine = database_as_it_is(self._settings, create=True)
            self._take_file(self._settings.home / LOCK_FILE)
            if engine.dialect.name == "sqlite" and self._settings.database_url:  # other homes may name this file too
                self._take_file(Path(f"{engine.url.database}.{LOCK_FILE}"))
            self._engine = engine
        if self._engine.dialect.name == "postgresql" and not self._session_lives():
            self._end_session()
            self._session = take_advisory_lock(self._engine, ADVISORY_LOCK, self._on_wait)

    def close(self) -> None:
        """Release the lock, and close its connection to the database."""
        self._end_session()
        if self._engine:
            self._engine.dispose()
        self._engine = None
        self._files.close()

    def _take_file(self, file: Path) -> None:
        """Lock a file until `close`, and wait for it if another process holds it."""
        file.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(file, thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            self._on_wait()
            lock.acquire(poll_interval=_POLL_SECONDS)
        self._files.callback(lock.release)

    def _session_lives(self) -> bool:
        """Return whether the PostgreSQL connection that holds the lock still answers."""
        with suppress(sa.exc.SQLAlchemyError):
            return self._session is not None and bool(self._session.exec_driver_sql("SELECT 1").scalar())
        return False

    def _end_session(self) -> None:
        """Close the PostgreSQL connection that holds the lock, if there is one, which releases it."""
        if self._session is not None:
            self._session.invalidate()  # a rollback would wait for a server that has vanished
            self._session.close()
        self._session = None
