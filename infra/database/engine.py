"""Open the database, and start its reading and writing transactions."""

import selectors
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from nightrate.infra.database.revisions import REVISION, migrate, refuse_newer, revision_of
from nightrate.infra.database.snapshots import BUSY_SECONDS
from nightrate.infra.settings import Settings
from nightrate.models.core.errors import UsageError

DATABASE_FILE = "nightrate.db"

_WRITE_LOCK = 0x6E69676874  # any number that other users of the PostgreSQL database do not lock
_WRITE_LOCK_SECONDS = 600
# Without these, a server that vanishes in mid-statement is waited for until the system gives up, hours later.
_TIME_LIMITS = {
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "120000",
}


class NoDatabase(UsageError):
    def __init__(self, where: str) -> None:
        """Build the error for a missing database: the sentence `where`, and then how to create one."""
        super().__init__(f"{where} Start with `nightrate run INBOX` or `nightrate demo`, or choose another --home.")


def open_database(settings: Settings, create: bool = True) -> sa.Engine:
    """Open the settings' database and migrate it. Without `create`, a missing one raises `NoDatabase`."""
    engine = database_as_it_is(settings, create)
    try:
        with reading(engine) as connection:
            revision = revision_of(connection) if create else known_revision(connection)
        refuse_newer(revision)
        if engine.dialect.name == "sqlite":
            _keep_a_write_ahead_log(engine)
        if revision != REVISION:
            with writing(engine) as connection:
                migrate(connection, settings.home)
    except BaseException:
        engine.dispose()
        raise
    engine.update_execution_options(watches_revision=True)
    return engine


def opened_database(settings: Settings, create: bool = True) -> AbstractContextManager[sa.Engine]:
    """Open the settings' database as `open_database` does, and close it after the block."""
    return disposing(open_database(settings, create))


@contextmanager
def disposing(engine: sa.Engine) -> Iterator[sa.Engine]:
    """Yield the engine, and close its connections after the block."""
    try:
        yield engine
    finally:
        engine.dispose()


def database_as_it_is(settings: Settings, create: bool = False) -> sa.Engine:
    """Open the settings' database without migrating it, to look at it or copy it. No error quotes a wrong URL."""
    if not settings.database_url:
        return _sqlite(sa.URL.create("sqlite", database=str(settings.home / DATABASE_FILE)), create)
    wrong = UsageError("The setting database_url should read postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE.")
    try:
        url = sa.make_url(settings.database_url.get_secret_value())
    except (sa.exc.ArgumentError, ValueError):
        raise wrong from None
    if "@" in (url.host or ""):  # the driver's error would show this part of the password as the host
        raise UsageError("The password in the setting database_url holds an @. Write it as %40.")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return _postgresql(url.set(drivername="postgresql+psycopg"))
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return _sqlite(url, create)
    raise wrong


@contextmanager
def unmigrated_database(settings: Settings) -> Iterator[tuple[sa.Engine, str]]:
    """Open an existing database for the block without migrating it, and yield its engine and `known_revision`."""
    with disposing(database_as_it_is(settings)) as engine:
        with reading(engine) as connection:
            revision = known_revision(connection)
        yield engine, revision


def known_revision(connection: sa.Connection) -> str:
    """Return the schema's revision. Raise if the database is empty, or a newer version's."""
    if (revision := revision_of(connection)) is None:
        raise NoDatabase("The database holds no run yet.")
    refuse_newer(revision)
    return revision


@contextmanager
def reading(engine: sa.Engine) -> Iterator[sa.Connection]:
    """Open a transaction that sees one state of the database, and keeps no writer waiting."""
    with engine.connect() as connection:
        if engine.dialect.name == "postgresql":
            connection.execution_options(isolation_level="REPEATABLE READ")
        _watch_revision(connection)
        yield connection


@contextmanager
def writing(engine: sa.Engine) -> Iterator[sa.Connection]:
    """Open a transaction that holds the one write lock from its start, so that what it reads stays true."""
    with engine.connect().execution_options(takes_write_lock=True) as connection, connection.begin():
        if engine.dialect.name == "postgresql":
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_WRITE_LOCK_SECONDS}s'")
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})")
        _watch_revision(connection)
        yield connection


def rows_of(engine: sa.Engine, query: sa.Select) -> Sequence[sa.Row]:
    """Run a query in a transaction of its own, and return its rows."""
    with reading(engine) as connection:
        return connection.execute(query).all()


def row_of(engine: sa.Engine, query: sa.Select) -> Any:
    """Run a query in a transaction of its own, and return its first row, or None if it has none."""
    with reading(engine) as connection:
        return connection.execute(query).first()


def value_of(engine: sa.Engine, query: sa.Select) -> Any:
    """Run a query in a transaction of its own, and return its first cell, or None if it has no rows."""
    with reading(engine) as connection:
        return connection.scalar(query)


def has_rows(connection: sa.Connection, table: sa.Table, *conditions: sa.ColumnElement[bool]) -> bool:
    """Return whether any row of the table meets the conditions."""
    return bool(connection.scalar(sa.select(1).select_from(table).where(*conditions).limit(1)))


def count_rows(connection: sa.Connection, table: sa.Table, *conditions: sa.ColumnElement[bool]) -> int:
    """Count the table's rows that meet the conditions."""
    return connection.execute(sa.select(sa.func.count()).select_from(table).where(*conditions)).scalar_one()


def insert_selected(connection: sa.Connection, table: sa.Table, query: sa.Select) -> int:
    """Insert the query's rows into the table's columns of the same names, and count them."""
    statement = table.insert().from_select(query.selected_columns.keys(), query)
    return connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount


def _watch_revision(connection: sa.Connection) -> None:
    """Raise if a newer Nightrate has migrated the database, as it may while the page stays open for weeks."""
    if connection.get_execution_options().get("watches_revision"):
        refuse_newer(connection.exec_driver_sql("SELECT version_num FROM nightrate_version").scalar())


def _postgresql(url: sa.URL) -> sa.Engine:
    """Create a PostgreSQL engine with time limits, which checks each connection before it is used."""
    url = url.update_query_dict({name: value for name, value in _TIME_LIMITS.items() if name not in url.query})
    try:
        # A pooler such as PgBouncer gives each transaction any of its sessions, where a prepared name may be taken.
        engine = sa.create_engine(url, hide_parameters=True, connect_args={"prepare_threshold": None})
    except ImportError:
        raise UsageError("PostgreSQL needs its driver. Install nightrate[postgres].") from None
    sa.event.listen(engine, "checkout", lambda connection, *_: _ping(connection, str(url.query["connect_timeout"])))
    return engine


def _ping(connection: Any, seconds: str) -> None:
    """Have the pool replace a connection that no longer answers. `pool_pre_ping` waits for a frozen server forever."""
    from psycopg import Error

    wire = connection.pgconn
    try:
        wire.send_query(b"")
        with selectors.DefaultSelector() as answers:
            answers.register(wire.socket, selectors.EVENT_READ)
            while wire.is_busy() or wire.get_result() is not None:
                if wire.is_busy():
                    if not answers.select(float(seconds) or None):
                        raise sa.exc.DisconnectionError("The server does not answer.")
                    wire.consume_input()
    except Error as error:
        raise sa.exc.DisconnectionError(str(error)) from None
    if connection.closed:
        raise sa.exc.DisconnectionError("The server closed the connection.")


def _sqlite(url: sa.URL, create: bool) -> sa.Engine:
    """Create an engine for an SQLite file, whose transactions begin with their first statement."""
    file = Path(str(url.database))
    if not create and not file.exists():
        raise NoDatabase(f"There is no database at {file} yet.")
    file.parent.mkdir(parents=True, exist_ok=True)
    engine = sa.create_engine(url, hide_parameters=True, connect_args={"timeout": BUSY_SECONDS})

    @sa.event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _record: Any) -> None:
        connection.isolation_level = None  # the driver would begin only at the first write, after our reads
        connection.execute("PRAGMA foreign_keys = ON")

    @sa.event.listens_for(engine, "begin")
    def begin(connection: sa.Connection) -> None:
        writes = connection.get_execution_options().get("takes_write_lock")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _keep_a_write_ahead_log(engine: sa.Engine) -> None:
    """Switch SQLite to WAL. The file remembers that, so it is done only after the revision has been checked."""
    deadline = time.monotonic() + BUSY_SECONDS
    with closing(engine.raw_connection()) as connection:
        while True:  # switching a new file to WAL does not wait for the busy timeout
            try:
                connection.execute("PRAGMA journal_mode = WAL").close()
                return
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)
