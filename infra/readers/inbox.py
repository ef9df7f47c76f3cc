"""Read a folder of exports, and of files named after their tables."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from nightrate.infra.readers.channels.names import Names
from nightrate.infra.readers.channels.recognition import mapped_table, possible_stays, table_inside
from nightrate.infra.readers.files import CALENDAR_SUFFIXES, SCRAPE, SUFFIXES, read_source, unopenable, unsupported
from nightrate.infra.readers.options import DEFAULT_OPTIONS, ExportOptions, ReadOptions
from nightrate.infra.readers.reading import LACKS, Note, Reading, lacks_found, notes_found, with_payments
from nightrate.models.core.errors import DataError
from nightrate.models.core.findings import Finding
from nightrate.models.core.tables import PROPERTIES, PROVENANCE, RATES, RESERVATIONS, SOURCE_ROW, TABLES, Table, Tables
from nightrate.models.history.calendar_feeds import CalendarFeed, suspect_losses, without_vanished
from nightrate.models.history.channels import ORIGIN, VERSION, Grade, Withdrawal, one_calendar, without_withdrawn
from nightrate.models.history.payments import settle
from nightrate.models.rules.rounding import without_markup

_NAMED = re.compile(rf"({'|'.join(TABLES)})(?![^\W\d_])", re.IGNORECASE)
_SKIPPED = re.compile(r"[.~#].*|.*~|thumbs\.db|desktop\.ini|_success|__macosx|nightrate\.toml|readme(?:\..*)?", re.I)
_ARCHIVED = re.compile(r"(?<![a-z])(?:old|archived?|backups?)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class InboxFile:
    name: str
    table: str
    sha256: str
    rows: pd.DataFrame
    origin: str = Grade.OWN.value  # of reservations: see models.history.channels
    day: pd.Timestamp | None = None  # from this day on, a feed is the whole truth
    withdrawn: Collection[str] = ()  # the ids of its rows that are no stays, such as declined requests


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
    notes: Sequence[Note] = ()  # those of `lacks` that are about how it was read


def read_inbox(
    folder: Path | str,
    options: ReadOptions = DEFAULT_OPTIONS,
    extra: Sequence[Path] = (),
    given: Collection[str] = (),
) -> Inbox:
    """Read the input folder's files and the downloads in `extra`, and return their rows by file, with findings.

    Raise `DataError` if a required table is missing, unless it is in `given`, which the caller supplies.
    """
    paths = _files_by_name(Path(folder))
    found = {name: _table_of(path, name, options) for name, path in paths.items()}
    for path in extra:
        paths[name := f"fetched/{path.name}"] = path
        found[name] = _table_of(path, path.name, options) or table_inside(path, name, options, TABLES.values())
    tables = {name: table for name, table in found.items() if table}
    ignored = [name for name in paths if name not in tables]
    unread = notes_found({name: _notes_on_ignored(paths, name, options) for name in ignored})
    _require_tables(Path(folder), [*tables.values(), *given], ignored, unread)
    digests = {name: _sha256_of(paths[name], name) for name in tables}

    def read(name: str, names: Names) -> Reading:
        return _read_file(paths[name], name, tables[name], options, names)

    readings = {name: read(name, Names(options.listing_names)) for name in tables if tables[name] == PROPERTIES.name}
    names = _known_names(readings.values(), options)
    readings = {name: readings.get(name) or read(name, names) for name in tables}
    # A long stay is paid month by month, so its payments may lie in several exports.
    if payments := [reading.payments for reading in readings.values() if reading.payments is not None]:
        settled = settle(payments)
        readings |= {name: with_payments(one, settled) for name, one in readings.items() if one.payments is not None}
    files = []
    for name, reading in readings.items():
        rows = without_markups(reading.rows, tables[name], name, options.exports)
        files.append(InboxFile(name, tables[name], digests[name], rows, reading.origin, reading.day, reading.withdrawn))
    return Inbox(files, ignored, lacks_found(readings) + unread)


def survey(folder: Path | str, options: ReadOptions = DEFAULT_OPTIONS, only: str | None = None) -> list[Surveyed]:
    """Read each file in the input folder, or `only` one, and return its table and rows, or why it is unreadable."""
    paths = _files_by_name(Path(folder))
    names, found = _names_in(paths, options), []
    for name, path in [file for file in paths.items() if only in (None, file[0])]:
        table = None
        try:
            if table := _table_of(path, name, options):
                reading = _read_file(path, name, table, options, names)
                lacks = [*(LACKS[lack] for lack in reading.lacks), *(note.text for note in reading.notes)]
                found.append(Surveyed(name, reading.kind, table, lacks, reading.rows, notes=reading.notes))
            else:
                found.append(Surveyed(name, lacks=[note.text for note in _notes_on_ignored(paths, name, options)]))
        except DataError as error:
            found.append(Surveyed(name, table=table, problem=str(error)))
    return found


def read_alone(path: Path, table: Table, options: ReadOptions) -> Reading:
    """Read one file, with the names and time zones of any properties file beside it."""
    beside = {other.name: other for other in sorted(path.parent.glob("*"))} if table is RESERVATIONS else {}
    return read_source(path, table, options, path.name, _names_in(beside, options))


def merge(files: Sequence[InboxFile]) -> Tables:
    """Join the files into one frame for each table, with the last row of each key and one row for each stay."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for version, file in enumerate(files):
        source = {ORIGIN: file.origin, VERSION: version} if file.table == RESERVATIONS.name else {}
        parts.setdefault(file.table, []).append(file.rows.assign(**source))
    joined = {name: pd.concat(parts[name], ignore_index=True) for name in TABLES if name in parts}
    tables = {name: rows if name == RESERVATIONS.name else TABLES[name].latest(rows) for name, rows in joined.items()}
    if RESERVATIONS.name in tables:
        feeds = [CalendarFeed(file.origin, at, file.day) for at, file in enumerate(files) if file.day is not None]
        withdrawals = [Withdrawal(file.origin, at, file.withdrawn) for at, file in enumerate(files)]
        stays = without_withdrawn(tables[RESERVATIONS.name], withdrawals)
        if feeds:
            kept, _ = suspect_losses(stays, feeds)
            stays = pd.concat([without_vanished(stays[~kept], feeds), stays[kept]]).sort_index()
        stays = one_calendar(stays, tables.get(PROPERTIES.name, PROPERTIES.empty()))
        tables[RESERVATIONS.name] = stays[[*RESERVATIONS.names, *PROVENANCE]]
    return tables


def refuse_conflicting_properties(rows: pd.DataFrame, name: str) -> None:
    """Refuse two different rows of one property, since there is no telling which holds its real bounds."""
    distinct = rows.dropna(subset="property_id").drop_duplicates(PROPERTIES.names)
    repeated = distinct["property_id"][distinct.duplicated("property_id")]
    if len(repeated):
        first, second = distinct[SOURCE_ROW][distinct["property_id"] == repeated.iloc[0]].iloc[:2]
        raise DataError(
            f"{name}, rows {first} and {second}: property_id {repeated.iloc[0]!r} appears twice with different values. "
            "Keep one row for each property."
        )


def _files_by_name(folder: Path) -> dict[str, Path]:
    """Return the inbox's files by relative path, in natural order, without hidden, temporary and system files."""
    if not folder.is_dir():
        cause = "is a file, not a folder" if folder.exists() else "does not exist"
        raise DataError(f"The inbox {folder} {cause}. Name the folder that holds reservations.csv and properties.csv.")

    def refuse(error: OSError) -> None:
        if Path(error.filename) == folder or _NAMED.match(Path(error.filename).relative_to(folder).parts[0]):
            raise unopenable(error.filename, error)

    names = []
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = [name for name in folders if not _SKIPPED.fullmatch(name)]
        names += [Path(parent, name).relative_to(folder).as_posix() for name in files if not _SKIPPED.fullmatch(name)]
    return {name: folder / name for name in sorted(names, key=_natural_sort_key)}


def _table_of(path: Path, name: str, options: ReadOptions) -> str | None:
    """Name the input table that a file holds, by its content or else its name, or return None to ignore the file."""
    named = _named_table(name)
    if not named and _is_archived(name):
        return None
    if name.lower().endswith(CALENDAR_SUFFIXES):
        return RESERVATIONS.name
    if named == RESERVATIONS.name and name.lower().endswith(SUFFIXES):
        return named
    try:
        inside = table_inside(path, name, options, [TABLES[named]] if named else []) if path.is_file() else None
    except (OSError, DataError) as error:
        if name.lower().endswith(SUFFIXES):  # it may well be an export, whose stays must not go missing unnoticed
            raise unopenable(name, error) if isinstance(error, OSError) else error from None
        inside = None
    if named and not inside and not name.lower().endswith(SUFFIXES):
        raise unsupported(name)
    return inside or named


def _is_archived(name: str) -> bool:
    """Return whether the file lies in a folder with "old", "archive" or "backup" in its name."""
    return any(_ARCHIVED.search(folder) for folder in PurePosixPath(name).parts[:-1])


def _notes_on_ignored(paths: Mapping[str, Path], name: str, options: ReadOptions) -> list[Note]:
    """Return a warning if a file that the inbox ignores looks as if it holds stays."""
    if name.lower().endswith(SUFFIXES) and not _is_archived(name):
        with suppress(OSError, DataError):
            return possible_stays(paths[name], name, options, _names_in(paths, options))
    return []


def _named_table(name: str) -> str | None:
    """Return the table that a file's name starts with, or that its top folder is named after, or None."""
    top, *beneath = PurePosixPath(name).parts
    # A folder must bear the very name, so that `reservations-old/` can hold what is no longer wanted.
    named = _NAMED.fullmatch(top) if beneath else _NAMED.match(top)
    return named[1].casefold() if named else None


def _natural_sort_key(name: str) -> tuple[list[str | int], str]:
    stem = re.sub(r"(\.[a-z]+)?(\.gz)?$", "", name.casefold(), count=1)
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", stem)], name


def _require_tables(folder: Path, present: Collection[str], ignored: list[str], unread: list[Finding]) -> None:
    """Raise `DataError` if the inbox lacks a required table, and name the files that it ignored."""
    missing = [name for name, table in TABLES.items() if table.required and name not in present]
    if missing:
        others = f" These files are no known export, and named after no table: {', '.join(ignored[:5])}."
        raise DataError(
            f"The inbox {folder} has no {' and no '.join(missing)} table. "
            f"Add {' and '.join(f'{name}.csv' for name in missing)}.{others if ignored else ''}"
            + "".join(f"\n{finding.message}" for finding in unread[:1])
        )


def lists_properties(path: Path, name: str, options: ReadOptions) -> bool:
    """Return whether the file is the table `properties`, by its name or by its entry in `layouts`."""
    is_mapped = any("min_price" in layout.values() for layout in options.layouts.values()) and not _is_archived(name)
    return (_named_table(name) or (is_mapped and mapped_table(path, name, options))) == PROPERTIES.name


def _names_in(paths: Mapping[str, Path], options: ReadOptions) -> Names:
    """Build the look-up of listing names from those of the files that list properties and can be read."""
    readings = []
    for name, path in paths.items():
        with suppress(DataError, OSError):
            if lists_properties(path, name, options):
                readings.append(read_source(path, PROPERTIES, options, name, Names({})))
    return _known_names(readings, options)


def _known_names(properties: Iterable[Reading], options: ReadOptions) -> Names:
    """Build the look-up from listing names to property ids, from the properties files and `listing_names`."""
    rows = [reading.rows for reading in properties]
    return Names(options.listing_names, PROPERTIES.latest(pd.concat(rows, ignore_index=True)) if rows else None)


def _read_file(path: Path, name: str, table: str, options: ReadOptions, names: Names) -> Reading:
    """Read one file as its table, and apply the settings `listing_names` and `ignored_listings` to its rows."""
    reading = read_source(path, TABLES[table], options, name, names)
    if table == PROPERTIES.name:
        refuse_conflicting_properties(reading.rows, name)
    if table == "reviews" and reading.kind.startswith(SCRAPE):
        return replace(reading, rows=names.only_own(reading.rows))
    is_chosen = options.listing_names or options.ignored_listings
    if is_chosen and table != PROPERTIES.name and "property_id" in reading.rows:
        return replace(reading, rows=names.as_chosen(reading.rows, options.ignored_listings))
    return reading


def _sha256_of(path: Path, name: str) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unopenable(name, error) from None


def without_markups(rows: pd.DataFrame, table: str, file: str, exports: Mapping[str, ExportOptions]) -> pd.DataFrame:
    """Return a file's reservations or rates with the booking channel's mark-up taken off their money.

    `exports` gives the mark-up by file and date. Each row has the one of the day it was booked or listed.
    """
    names = (file.lower(), PurePosixPath(file).name.lower())
    matching = [e for e in exports.values() if any(fnmatchcase(name, one.lower()) for one in e.files for name in names)]
    if not matching or table not in (RESERVATIONS.name, RATES.name):
        return rows
    # A booking date after the arrival is the day of an import.
    money, days = ("price", ["listed_on"]) if table == RATES.name else ("amount", ["booked_on", "check_in"])
    made_on = rows[days].min(axis="columns")
    share = np.zeros(len(rows))
    for export in sorted(matching, key=lambda export: export.since):
        share[made_on.to_numpy() >= np.datetime64(export.since)] = export.markup
    return rows.assign(**{money: without_markup(rows[money], share)})
