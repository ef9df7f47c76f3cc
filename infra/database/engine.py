"""Opening the database, and its two kinds of transaction."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from nightrate.infra.settings import Settings
from nightrate.models.errors import UsageError

DATABASE_FILE = "nightrate.db"
REVISION = "0001"  # the newest migration, so that an up-to-date database opens without importing Alembic
MIGRATIONS = Path(__file__).parent / "migrations"

_ALEMBIC = threading.Lock()  # it keeps its context in module globals
_BUSY_SECONDS = 120
_WRITE_LOCK = 0x6E69676874  # any number that other users of the PostgreSQL database do not lock


class NoDatabase(UsageError):
    def __init__(self, where: str) -> None:
        super().__init__(f"{where} Start with `nightrate run INBOX` or `nightrate demo`, or choose another --home.")


def open_database(settings: Settings, create: bool = True) -> sa.Engine:
    """The settings' database, migrated to this version. Without `create`, a missing one raises `NoDatabase`."""
    url = _url(settings)
    engine = _sqlite(url, create) if url.get_backend_name() == "sqlite" else _postgresql(url)
    try:
        with reading(engine) as connection:
            revision = _revision(connection)
        if revision is None and not create:
            raise NoDatabase("The database holds no run yet.")
        if revision != REVISION:
            _migrate(engine, revision)
    except BaseException:
        engine.dispose()
        raise
    return engine


@contextmanager
def reading(engine: sa.Engine) -> Iterator[sa.Connection]:
    """A transaction that sees one state of the database, and keeps no writer waiting."""
    with engine.connect() as connection:
        if engine.dialect.name == "postgresql":
            connection.execution_options(isolation_level="REPEATABLE READ")
        yield connection


@contextmanager
def writing(engine: sa.Engine) -> Iterator[sa.Connection]:
    """A transaction that holds the one write lock from its start, so that what it reads stays true."""
    with engine.connect().execution_options(takes_write_lock=True) as connection, connection.begin():
        if engine.dialect.name == "postgresql":
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})")
        yield connection


def _url(settings: Settings) -> sa.URL:
    if not settings.database_url:
        return sa.URL.create("sqlite", database=str(settings.home / DATABASE_FILE))
    wrong = UsageError("The setting database_url should read postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE.")
    try:
        url = sa.make_url(settings.database_url.get_secret_value())
    except (sa.exc.ArgumentError, ValueError):
        raise wrong from None
    if "@" in (url.host or ""):  # the driver's error would show this part of the password as the host
        raise UsageError("The password in the setting database_url holds an @. Write it as %40.")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise wrong


def _postgresql(url: sa.URL) -> sa.Engine:
    url = url.update_query_dict({"connect_timeout": url.query.get("connect_timeout", "10")})
    try:
        return sa.create_engine(url, hide_parameters=True, pool_pre_ping=True)
    except ImportError:
        raise UsageError("PostgreSQL needs its driver. Install nightrate[postgres].") from None


def _sqlite(url: sa.URL, create: bool) -> sa.Engine:
    file = Path(str(url.database))
    if not create and not file.exists():
        raise NoDatabase(f"There is no database at {file} yet.")
    file.parent.mkdir(parents=True, exist_ok=True)
    engine = sa.create_engine(url, hide_parameters=True, connect_args={"timeout": _BUSY_SECONDS})
    sa.event.listen(engine, "connect", _prepare_sqlite)
    sa.event.listen(engine, "begin", _begin_sqlite)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, _record: Any) -> None:
    connection.isolation_level = None  # the driver would begin only at the first write, after our reads
    connection.execute("PRAGMA foreign_keys = ON")
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:  # switching a new file to WAL does not wait for the busy timeout
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
        else:
            return


def _begin_sqlite(connection: sa.Connection) -> None:
    writes = connection.get_execution_options().get("takes_write_lock")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("nightrate_version"):
        return None
    return connection.scalar(sa.text("SELECT version_num FROM nightrate_version"))


def _migrate(engine: sa.Engine, revision: str | None) -> None:
    if revision is not None and revision > REVISION:
        raise UsageError(f"The database was written by a newer Nightrate (schema {revision}). Upgrade Nightrate.")

    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with _ALEMBIC, writing(engine) as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
