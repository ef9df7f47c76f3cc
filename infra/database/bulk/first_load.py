"""Speed up the first load of an empty table, by building its indexes and checking its keys once at the end."""

from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa
from sqlalchemy.schema import AddConstraint, CreateIndex, DropConstraint, DropIndex

FEWEST_ROWS = 50_000


@contextmanager
def first_load(connection: sa.Connection, table: sa.Table, rows: int) -> Iterator[None]:
    """Drop an empty table's indexes and keys for the block, if many `rows` are coming, and then restore them.

    A user's own indexes are left alone. After an error, the rollback brings back what was set aside.
    """
    worth_it = rows >= FEWEST_ROWS and not connection.scalar(sa.select(1).select_from(table).limit(1))
    set_aside = _on_postgresql if connection.dialect.name == "postgresql" else _on_sqlite
    definitions = set_aside(connection, table) if worth_it else []
    yield
    for definition in definitions:
        connection.execute(definition)


def _on_sqlite(connection: sa.Connection, table: sa.Table) -> list[sa.Executable]:
    """Drop the indexes, and return the statements that restore them."""
    for index in table.indexes:
        connection.execute(DropIndex(index, if_exists=True))
    return [*map(CreateIndex, table.indexes)]


def _on_postgresql(connection: sa.Connection, table: sa.Table) -> list[sa.Executable]:
    """Drop the indexes and foreign keys, and return the statements that restore them.

    Nothing is dropped if their tables are being read or are another user's.
    """
    keys = table.foreign_key_constraints
    locked = ", ".join({table.name, *(key.referred_table.name for key in keys)})
    try:
        with connection.begin_nested():
            connection.exec_driver_sql(f"LOCK TABLE {locked} NOWAIT")  # waiting could deadlock with a reader
            for key in keys:
                connection.execute(DropConstraint(key))
            for index in table.indexes:
                connection.execute(DropIndex(index))
    except sa.exc.DBAPIError as error:
        if error.connection_invalidated:
            raise
        return []
    return [*map(CreateIndex, table.indexes), *(AddConstraint(key, isolate_from_table=False) for key in keys)]
