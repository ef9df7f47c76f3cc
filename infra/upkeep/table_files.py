"""Write the database as one Parquet file for each table, and load those files into either kind of database."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from nightrate.infra.database import schema
from nightrate.infra.database.bulk.frames import insert_frame

_CHUNK_ROWS = 20_000
_MOMENT = pa.timestamp("us", "UTC")
# Each kind of column: its type in the file, and the type in which SQLite holds it.
_TYPES = {
    sa.Boolean: (pa.bool_(), pa.int64()),
    sa.Integer: (pa.int64(), pa.int64()),
    sa.Float: (pa.float64(), pa.float64()),
    sa.String: (pa.string(), pa.string()),
    sa.Date: (pa.date32(), pa.string()),
    sa.DateTime: (_MOMENT, pa.string()),
}


def stored_tables(connection: sa.Connection) -> list[sa.Table]:
    """Return Nightrate's tables as this database has them, each after those that it refers to."""
    found = sa.MetaData()
    found.reflect(connection, only=lambda name, _: name in schema.metadata.tables)
    return found.sorted_tables


def write_tables(connection: sa.Connection, tables: list[sa.Table], folder: Path) -> dict[str, int]:
    """Write each table to a Parquet file in `folder`, and return their numbers of rows."""
    folder.mkdir(parents=True, exist_ok=True)
    return {table.name: _write_table(connection, table, folder / f"{table.name}.parquet") for table in tables}


def replace_tables(connection: sa.Connection, folder: Path) -> None:
    """Replace the rows of every database table with those of its Parquet file in `folder`.

    The tables stay, and with them users' views and grants. New ids go on from the highest that is restored.
    """
    tables = stored_tables(connection)
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"TRUNCATE {', '.join(table.name for table in tables)}")
    else:
        for table in reversed(tables):
            connection.execute(table.delete())
    for table in tables:
        with pq.ParquetFile(folder / f"{table.name}.parquet") as file:
            for rows in file.iter_batches(_CHUNK_ROWS):
                insert_frame(connection, table, rows.to_pandas(date_as_object=False))
        if connection.dialect.name == "postgresql":
            for column in table.primary_key:  # unlike `setval`, restarting a sequence is undone by a rollback
                if sequence := connection.scalar(sa.select(sa.func.pg_get_serial_sequence(table.name, column.name))):
                    highest = connection.scalar(sa.select(sa.func.max(column))) or 0
                    connection.exec_driver_sql(f"ALTER SEQUENCE {sequence} RESTART WITH {highest + 1}")


def _write_table(connection: sa.Connection, table: sa.Table, file: Path) -> int:
    """Write one table to a Parquet file, a chunk at a time, and count its rows."""
    types = [next(pair for kind, pair in _TYPES.items() if isinstance(column.type, kind)) for column in table.c]
    layout = pa.schema((column.name, wanted) for column, (wanted, _) in zip(table.c, types, strict=True))
    held = [in_sqlite if connection.dialect.name == "sqlite" else wanted for wanted, in_sqlite in types]
    # Untyped columns, because Arrow converts a whole column faster than SQLAlchemy converts its cells.
    query: sa.Select = sa.select(*(sa.column(column.name) for column in table.c)).select_from(table)
    written = 0
    with (
        pq.ParquetWriter(file, layout, compression="zstd") as writer,
        connection.execute(query, execution_options={"yield_per": _CHUNK_ROWS}) as result,
    ):
        for rows in result.partitions(_CHUNK_ROWS):
            columns = map(_column, zip(*rows, strict=True), held, layout.types)
            writer.write_batch(pa.record_batch(list(columns), schema=layout))
            written += len(rows)
    return written


def _column(cells: tuple[Any, ...], held: pa.DataType, wanted: pa.DataType) -> pa.Array:
    """Convert a column's cells from the database's type, `held`, to an Arrow array of type `wanted`."""
    column = pa.array(cells, held)
    return (column.cast(pa.timestamp("us")) if wanted == _MOMENT else column).cast(wanted)  # SQLite keeps no zone
