"""Type the DataFrames that come from users or from a vendor's API, and give tables back as DataFrames or CSV."""

import difflib
import hashlib
from collections.abc import Mapping
from typing import Any

import pandas as pd

from nightrate.infra.readers.inbox import InboxFile, refuse_conflicting_properties
from nightrate.infra.readers.options import DEFAULT_OPTIONS, ReadOptions
from nightrate.infra.readers.parsing.cells import guard_formulas
from nightrate.infra.readers.parsing.columns import typed_rows
from nightrate.infra.readers.parsing.grid import Grid
from nightrate.infra.readers.parsing.headers import header_key, locate_columns
from nightrate.infra.readers.parsing.numbers import TWO_WAYS
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import DTYPES, PROPERTIES, TABLES, Table, Tables, no_text
from nightrate.models.history.channels import OTHER_ID


def from_frames(tables: Mapping[str, pd.DataFrame | None], options: ReadOptions = DEFAULT_OPTIONS) -> Tables:
    """Convert the user's frames to typed tables with the last row of each key, leaving the frames as they are."""
    if not isinstance(tables, Mapping):
        raise DataError(
            f"The tables must be a dict of table name to DataFrame, not a {type(tables).__name__}. "
            "nightrate.read(folder) returns one."
        )
    for name, frame in tables.items():
        if name not in TABLES:
            close = difflib.get_close_matches(str(name).lower(), TABLES, n=1)
            cure = f"Did you mean {close[0]!r}?" if close else f"The tables are {', '.join(TABLES)}."
            raise DataError(f"There is no table called {name!r}. {cure}")
        if frame is not None and not isinstance(frame, pd.DataFrame):
            raise DataError(f"The table {name} is a {type(frame).__name__}. Pass a pandas DataFrame.")
    present = {name: frame for name, frame in tables.items() if frame is not None and frame.shape != (0, 0)}
    missing = [name for name, table in TABLES.items() if table.required and name not in present]
    if missing:
        raise DataError(f"There is no {' and no '.join(missing)} table. Pass both properties and reservations.")
    return {name: _typed_frame(present[name], table, options) for name, table in TABLES.items() if name in present}


def _typed_frame(frame: pd.DataFrame, table: Table, options: ReadOptions) -> pd.DataFrame:
    """Convert a user's DataFrame to the table's columns and types, keeping the last row of each key."""
    only_in_index = set(map(header_key, table.names)) - set(map(header_key, frame.columns))
    if levels := [level for level in frame.index.names if header_key(level) in only_in_index]:
        frame = frame.reset_index(levels)
    positions = locate_columns(list(frame.columns), table, table.name)
    cells = frame.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)
    rows = typed_rows(Grid(cells.set_axis(pd.RangeIndex(1, len(cells) + 1))), table, table.name, options)
    if table is PROPERTIES:
        refuse_conflicting_properties(rows, table.name)
    return table.latest(rows)


def generated_file(name: str, table: Table, rows: pd.DataFrame, **about: Any) -> InboxFile:
    """Wrap rows from a vendor's API as an input file, typed and with provenance. `about` has `InboxFile`'s options."""
    kinds = {column.name: DTYPES[column.kind] for column in table.columns}
    kinds |= {OTHER_ID: DTYPES["text"]} if OTHER_ID in rows else {}
    rows = rows.reset_index(drop=True).reindex(columns=list(kinds)).astype(kinds)
    sha256 = hashlib.sha256(pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes()).hexdigest()
    rows = rows.assign(source_file=name, source_row=rows.index + 1, unreadable=no_text(rows.index))
    return InboxFile(name, table.name, sha256, rows, **about)


def public(rows: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Return the rows for users: only the table's declared columns, with counts as integers and flags as booleans."""
    shown = rows[table.names].reset_index(drop=True)
    for column in table.columns:
        values = shown[column.name]
        if column.kind == "flag":
            shown[column.name] = values.astype("boolean")
        elif column.kind == "count" and (values.isna() | ((values % 1 == 0) & (values.abs() < 2**53))).all():
            shown[column.name] = values.astype("Int64")
    return shown


def to_csv(rows: pd.DataFrame, table: Table) -> str:
    """Return rows as CSV text that reads back as the same table."""
    shown = public(rows, table)
    for column in table.columns:
        values = shown[column.name]
        if column.kind == "text":
            shown[column.name] = guard_formulas(values)
        elif column.kind == "date":
            shown[column.name] = values.dt.strftime("%Y-%m-%d")
        else:  # a fourth decimal keeps 1.234 from being taken for a thousand and more
            text = values.astype("str").str.lower()
            shown[column.name] = text.mask(text.str.fullmatch(TWO_WAYS), text + "0")
    return shown.to_csv(index=False, lineterminator="\n")
