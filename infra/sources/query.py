"""Make one attempt to run a query on the user's own database, without the right to change it."""

import sqlite3
import time
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.settings.services import SourceOptions
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed, TransientError, check_size, too_slow

_ENDS_OF_TIME = {b"infinity": date.max, b"-infinity": date.min}
_BATCH_ROWS = 10_000
_SQLITE_READS = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION, sqlite3.SQLITE_RECURSIVE)


def run_query(sql: str, options: SourceOptions, max_rows: int, deadline: float) -> pd.DataFrame:
    """Run a SELECT and return the driver's own values, or raise `FetchFailed`. `deadline` is on the monotonic clock."""
    try:
        return clock.within(deadline - time.monotonic(), lambda: _connect_and_read(sql, options, max_rows, deadline))
    except TimeoutError:
        raise too_slow() from None


def _connect_and_read(sql: str, options: SourceOptions, max_rows: int, deadline: float) -> pd.DataFrame:
    """Run a SELECT on the user's database in read-only mode, and turn the driver's errors into `FetchFailed`."""
    try:
        connection = _create_engine(options, deadline).connect()
    except sa.exc.DBAPIError:
        raise TransientError("the database cannot be reached or refuses the login. Check query_database_url") from None
    try:
        with connection:
            _make_read_only(connection, deadline)
            return _read_rows(connection, sql, options, max_rows)
    except sa.exc.DBAPIError as error:
        raise (too_slow() if time.monotonic() >= deadline else _as_fetch_failure(error)) from None


def _create_engine(options: SourceOptions, deadline: float) -> sa.Engine:
    """Create an SQLAlchemy engine for `query_database_url`, or raise `FetchFailed` if it is unset or unusable."""
    if options.query_database_url is None:
        raise FetchFailed("no database is named. Set query_database_url")
    try:
        url = sa.make_url(options.query_database_url.get_secret_value())
        if url.get_backend_name() == "sqlite":
            file = f"{Path(url.database or '').expanduser().resolve().as_uri()}?mode=ro"
            return sa.create_engine("sqlite://", creator=lambda: sqlite3.connect(file, uri=True), poolclass=sa.NullPool)
        if url.drivername in ("postgres", "postgresql"):
            timeout = {"connect_timeout": str(int(deadline - time.monotonic()) + 1)}
            url = url.set(drivername="postgresql+psycopg", query={**timeout, **url.query})
        return sa.create_engine(url, poolclass=sa.NullPool)
    except ImportError as error:
        raise FetchFailed(f"the database's driver is missing. Install {error.name}") from None
    except (sa.exc.ArgumentError, ValueError):
        forms = "DIALECT://USER:PASSWORD@HOST/NAME or sqlite:///FILE"
        raise FetchFailed(f"query_database_url should read {forms}") from None


def _make_read_only(connection: sa.Connection, deadline: float) -> None:
    """Forbid writes on a connection, and on SQLite and PostgreSQL stop its statements at the deadline."""
    driver = connection.connection.driver_connection
    if isinstance(driver, sqlite3.Connection):
        # A file opened read-only could still be copied by VACUUM INTO.
        driver.set_authorizer(lambda action, *_: sqlite3.SQLITE_OK if action in _SQLITE_READS else sqlite3.SQLITE_DENY)
        driver.set_progress_handler(lambda: time.monotonic() > deadline, 100_000)
        return
    connection.exec_driver_sql("SET TRANSACTION READ ONLY")
    if connection.dialect.name == "postgresql":
        milliseconds = max(1, int(1000 * (deadline - time.monotonic())) + 1)
        connection.exec_driver_sql(f"SET LOCAL statement_timeout = {milliseconds}")
    if connection.dialect.driver == "psycopg":
        _read_infinity_as_a_date(driver)


def _read_infinity_as_a_date(driver: Any) -> None:
    """Make psycopg load infinite dates, as in a block with no end. It would refuse the whole result."""
    from psycopg.types.datetime import DateLoader, TimestampLoader, TimestamptzLoader

    for kind, usual in (("date", DateLoader), ("timestamp", TimestampLoader), ("timestamptz", TimestamptzLoader)):

        def load(loader: Any, data: bytes, usual: Any = usual) -> date:
            return _ENDS_OF_TIME.get(bytes(data)) or usual.load(loader, data)

        driver.adapters.register_loader(kind, type(usual.__name__, (usual,), {"load": load}))


def _read_rows(connection: sa.Connection, sql: str, options: SourceOptions, max_rows: int) -> pd.DataFrame:
    """Run a query and return its rows, or raise `FetchFailed` beyond `max_rows` or the size limit."""
    with connection.execution_options(stream_results=True, no_parameters=True).exec_driver_sql(sql) as result:
        if not result.returns_rows:
            raise FetchFailed("it is not a query. Write one SELECT statement")
        columns = list(result.keys())
        batches, rows, size = [pd.DataFrame(columns=columns, dtype=object)], 0, 0
        for batch in result.partitions(_BATCH_ROWS):
            batches.append(pd.DataFrame(batch, columns=columns, dtype=object))
            rows, size = rows + len(batch), size + batches[-1].memory_usage(deep=True).sum()
            check_size(size, options.fetch_max_mb)
            if rows > max_rows:
                raise FetchFailed(f"it has more than {max_rows:,} rows. Ask for less, or raise max_rows")
    return pd.concat(batches, ignore_index=True)


def _as_fetch_failure(error: sa.exc.DBAPIError) -> FetchFailed:
    """Convert a database error to a `FetchFailed` that quotes no data, and is transient if a retry may help."""
    words = str(error.orig).partition("\n")[0].rstrip(".")
    if error.connection_invalidated or words == "database is locked":
        return TransientError("the database is busy or the connection broke off. The next run tries again")
    # Words about the statement are safe to show. Others may quote a guest's row, or the server.
    about_statement = isinstance(error, sa.exc.ProgrammingError) or isinstance(error.orig, sqlite3.Error)
    cause = words if about_statement else type(error.orig).__name__
    return FetchFailed(f"the database refused it ({cause}). It should be one SELECT statement that only reads")
