"""A folder of files named after their tables."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import pandas as pd

from nightrate.infra.readers.files import SUFFIXES, read_file, unopenable, unsupported
from nightrate.infra.readers.options import DEFAULT_OPTIONS, ReadOptions
from nightrate.models.errors import DataError
from nightrate.models.findings import Finding
from nightrate.models.tables import PROPERTIES, SOURCE_ROW, TABLES, Tables

_NAMED = re.compile(rf"({'|'.join(TABLES)})(?![^\W\d_])", re.IGNORECASE)
_SKIPPED = re.compile(r"[.~#].*|.*~|thumbs\.db|desktop\.ini|_success|__macosx", re.IGNORECASE)


@dataclass(frozen=True)
class InboxFile:
    name: str
    table: str
    sha256: str
    rows: pd.DataFrame


@dataclass(frozen=True)
class Inbox:
    files: list[InboxFile]  # a later file's rows replace an earlier one's
    ignored: list[str]  # the files that belong to no table
    findings: list[Finding] = field(default_factory=list)  # what the sources lack


@dataclass(frozen=True)
class Surveyed:
    name: str
    kind: str | None = None  # such as "Airbnb earnings"
    table: str | None = None
    lacks: list[str] = field(default_factory=list)
    rows: pd.DataFrame | None = None
    problem: str | None = None


def survey(folder: Path | str, options: ReadOptions = DEFAULT_OPTIONS) -> list[Surveyed]:
    """What each file is. No table is required, and a file that cannot be read carries its problem."""
    found = []
    for name in sorted(_file_names(Path(folder)), key=_precedence):
        table = _table_of(name)
        try:
            rows = _read(Path(folder), name, table, options).rows if table else None
            found.append(Surveyed(name, table and f"{table} table", table, rows=rows))
        except DataError as error:
            found.append(Surveyed(name, table=table, problem=str(error)))
    return found


def read_inbox(folder: Path | str, options: ReadOptions = DEFAULT_OPTIONS, extra: Sequence[Path] = ()) -> Inbox:
    folder = Path(folder)
    if not folder.is_dir():
        cause = "is a file, not a folder" if folder.exists() else "does not exist"
        raise DataError(f"The inbox {folder} {cause}. Name the folder that holds reservations.csv and properties.csv.")
    names = sorted(_file_names(folder), key=_precedence)
    tables = {name: table for name in names if (table := _table_of(name))}
    ignored = [name for name in names if name not in tables]
    for name in tables:
        if not name.lower().endswith(SUFFIXES):
            raise unsupported(name)
    files = [_read(folder, name, table, options) for name, table in tables.items()]
    files += [_read(path.parent, path.name, table, options) for path in extra if (table := _table_of(path.name))]
    _require_tables(folder, [file.table for file in files], ignored)
    return Inbox(files, ignored)


def merge(files: Iterable[InboxFile]) -> Tables:
    """One frame for each table that has a file, with the last row of each key."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for file in files:
        parts.setdefault(file.table, []).append(file.rows)
    return {
        name: table.latest(pd.concat(parts[name], ignore_index=True)) for name, table in TABLES.items() if name in parts
    }


def refuse_conflicting_properties(rows: pd.DataFrame, name: str) -> None:
    """Within one file there is no telling which of two rows holds a property's real bounds."""
    distinct = rows.dropna(subset="property_id").drop_duplicates(PROPERTIES.names)
    repeated = distinct["property_id"][distinct.duplicated("property_id")]
    if len(repeated):
        first, second = distinct[SOURCE_ROW][distinct["property_id"] == repeated.iloc[0]].iloc[:2]
        raise DataError(
            f"{name}, rows {first} and {second}: property_id {repeated.iloc[0]!r} appears twice with different values. "
            "Keep one row for each property."
        )


def _file_names(folder: Path) -> list[str]:
    def refuse(error: OSError) -> None:
        if Path(error.filename) == folder or _NAMED.match(Path(error.filename).relative_to(folder).parts[0]):
            raise unopenable(error.filename, error)

    names = []
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = [name for name in folders if not _SKIPPED.fullmatch(name)]
        names += [Path(parent, name).relative_to(folder).as_posix() for name in files if not _SKIPPED.fullmatch(name)]
    return names


def _table_of(name: str) -> str | None:
    top, *beneath = PurePosixPath(name).parts
    # A folder must bear the very name, so that `reservations-old/` can hold what is no longer wanted.
    named = _NAMED.fullmatch(top) if beneath else _NAMED.match(top)
    return named[1].casefold() if named else None


def _precedence(name: str) -> tuple[list[str | int], str]:
    stem = re.sub(r"(\.[a-z]+)?(\.gz)?$", "", name.casefold(), count=1)
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", stem)], name


def _require_tables(folder: Path, present: Collection[str], ignored: list[str]) -> None:
    missing = [name for name, table in TABLES.items() if table.required and name not in present]
    if missing:
        others = f" These files are named after no table: {', '.join(ignored[:5])}." if ignored else ""
        raise DataError(
            f"The inbox {folder} has no {' and no '.join(missing)} table. "
            f"Add {' and '.join(f'{name}.csv' for name in missing)}.{others}"
        )


def _read(folder: Path, name: str, table: str, options: ReadOptions) -> InboxFile:
    rows = read_file(folder / name, TABLES[table], options, name=name)
    if table == PROPERTIES.name:
        refuse_conflicting_properties(rows, name)
    with (folder / name).open("rb") as file:
        return InboxFile(name, table, hashlib.file_digest(file, "sha256").hexdigest(), rows)
