"""How each file of the inbox is read, kept until a file or a setting changes."""

import csv
import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from nightrate.infra.readers.channels.mapping import known_headers
from nightrate.infra.readers.files import own_kind
from nightrate.infra.readers.inbox import Surveyed, survey
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.readers.output import public
from nightrate.infra.readers.parsing.decoding import read_start
from nightrate.infra.readers.parsing.grid import find_header
from nightrate.infra.readers.parsing.sheets import OLE, ZIP, read_sheets
from nightrate.infra.settings import Settings
from nightrate.infra.suggestions import suggest
from nightrate.models.core.errors import DataError
from nightrate.models.core.tables import PROPERTIES, RESERVATIONS, SOURCE_ROW, TABLES, UNREADABLE, Table

QUICK_BYTES = 5_000_000  # a larger inbox is read only on request
ROWS_SHOWN = 8
MOST_HEADERS = 200


class Listed(NamedTuple):
    name: str
    size: int
    changed: datetime


@dataclass(frozen=True)
class FileReading:
    kind: str | None
    table: str | None
    problem: str | None
    lacks: list[str]
    rows: int
    sample: pd.DataFrame
    dates: tuple[pd.Timestamp, pd.Timestamp] | None
    unreadable: int
    causes: list[tuple[int, str]]  # of the first unreadable rows


class InboxReading(NamedTuple):
    files: dict[str, FileReading]
    unknown: pd.DataFrame  # suggested rows for the listings that are no property, and whether each `may_be_renamed`


_kept: dict[Path, tuple[object, InboxReading]] = {}
_lock = Lock()


def list_files(inbox: Path) -> list[Listed]:
    found = []
    for parent, folders, names in os.walk(inbox, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(parent, name) for name in names if not name.startswith(".") and name.isprintable()):
            if path.is_file():
                changed = datetime.fromtimestamp(path.stat().st_mtime, UTC)
                found.append(Listed(path.relative_to(inbox).as_posix(), path.stat().st_size, changed))
    return sorted(found)


def is_quick_to_read(inbox: Path, options: ReadOptions) -> bool:
    files = list_files(inbox)
    return sum(file.size for file in files) <= QUICK_BYTES or (inbox in _kept and _kept[inbox][0] == (files, options))


def read_files(inbox: Path, settings: Settings) -> InboxReading:
    with _lock:
        files, options = list_files(inbox), settings.read_options
        if inbox not in _kept or _kept[inbox][0] != (files, options):
            found = survey(inbox, options) if files else []
            _kept[inbox] = (
                (files, options),
                InboxReading({file.name: _reading(file) for file in found}, _unknown(found, settings)),
            )
        return _kept[inbox][1]


def headers_of(path: Path, name: str, table: Table, options: ReadOptions) -> dict[str, str]:
    """Each header with a value from beneath it. Empty for a file that has no header row."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PAR1":
        return _parquet_headers(path)
    try:
        data = read_sheets(path, name, options)[0] if magic in (ZIP, OLE) else read_start(path, name, options)
        header = find_header(data, [*table.names, *known_headers(), *options.column_names])
        line = data[header.end :].partition(b"\n")[0][:100_000].decode(errors="replace")
        first = next(csv.reader([line], delimiter=header.delimiter), [])
    except (DataError, csv.Error):
        return {}
    examples = dict(zip(header.cells[:MOST_HEADERS], [*first, *[""] * MOST_HEADERS], strict=False))
    named = {
        cell.strip(): value[:40] for cell, value in examples.items() if re.search(r"\w", cell) and cell.isprintable()
    }
    return named if len(named) > 1 else {}


def _parquet_headers(path: Path) -> dict[str, str]:
    try:
        return dict.fromkeys(parquet.read_schema(path).names[:MOST_HEADERS], "")
    except (pa.ArrowException, OSError):
        return {}


def _reading(file: Surveyed) -> FileReading:
    if file.rows is None or file.table is None:
        return FileReading(file.kind, file.table, file.problem, file.lacks, 0, pd.DataFrame(), None, 0, [])
    rows, table = file.rows, TABLES[file.table]
    unreadable = (
        rows.dropna(subset=UNREADABLE) if UNREADABLE in rows else rows[:0].assign(**{UNREADABLE: "", SOURCE_ROW: 0})
    )
    days = next((rows[name].dropna() for name in ("check_in", "stay_date", "date") if name in rows), ())
    return FileReading(
        file.kind,
        file.table,
        file.problem,
        file.lacks,
        rows=len(rows),
        sample=public(rows.head(ROWS_SHOWN), table).dropna(axis=1, how="all"),
        dates=(days.min(), days.max()) if isinstance(days, pd.Series) and len(days) else None,
        unreadable=len(unreadable),
        causes=list(unreadable[[SOURCE_ROW, UNREADABLE]].head(ROWS_SHOWN).itertuples(index=False, name=None)),
    )


def _unknown(found: list[Surveyed], settings: Settings) -> pd.DataFrame:
    """`listing_names` applies to channels' files, and not to a table that has Nightrate's own columns."""
    if not found or any(file.table == "properties" and file.problem for file in found):
        return PROPERTIES.empty()
    missing = suggest(found, settings).rows
    own = [file.rows["property_id"] for file in found if file.kind == own_kind(RESERVATIONS) and file.rows is not None]
    return missing.assign(may_be_renamed=~missing["property_id"].isin(pd.concat(own) if own else []))
