"""Describe how each file of the inbox is read, and remember that until a file or a setting changes."""

import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from threading import Lock
from typing import NamedTuple

import pandas as pd

from nightrate.infra.readers.frames import public
from nightrate.infra.readers.inbox import Surveyed, survey
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.settings import Settings
from nightrate.infra.setup.suggestions import suggest
from nightrate.models.core.tables import PROPERTIES, RESERVATION_STATUSES, RESERVATIONS, SOURCE_ROW, TABLES, UNREADABLE
from nightrate.models.history.listing_matches import match_listings

QUICK_BYTES = 5_000_000  # a larger inbox is read only on request
ROWS_SHOWN = 8
_STAY_FIRST = ["check_in", "nights", "per_night", "amount", "property_id", "status", "check_out", "booked_on"]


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
    notes: frozenset[str] = frozenset()  # the codes of the notes on how it was read
    words: tuple[str, ...] = ()  # its stays' statuses that are not known


class InboxReading(NamedTuple):
    files: dict[str, FileReading]
    unknown: pd.DataFrame  # suggested rows for the listings that are no property
    matches: pd.DataFrame  # of `match_listings`


_remembered: dict[Path, tuple[object, InboxReading]] = {}
_lock = Lock()


def list_files(inbox: Path) -> list[Listed]:
    """List the files in the inbox and its subfolders, without hidden ones."""
    found = []
    for parent, folders, names in os.walk(inbox, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(parent, name) for name in names if not name.startswith(".") and name.isprintable()):
            if path.is_file():
                changed = datetime.fromtimestamp(path.stat().st_mtime, UTC)
                found.append(Listed(path.relative_to(inbox).as_posix(), path.stat().st_size, changed))
    return sorted(found)


def is_quick_to_read(inbox: Path, options: ReadOptions) -> bool:
    """Return whether the inbox is small, or has not changed since it was last read."""
    files = list_files(inbox)
    is_remembered = inbox in _remembered and _remembered[inbox][0] == (files, options)
    return is_remembered or sum(file.size for file in files) <= QUICK_BYTES


def read_files(inbox: Path, settings: Settings) -> InboxReading:
    """Return how each file of the inbox is read, from memory unless a file or a setting has changed."""
    with _lock:
        files, options = list_files(inbox), settings.read_options
        if inbox not in _remembered or _remembered[inbox][0] != (files, options):
            found = survey(inbox, options) if files else []
            readings = {file.name: _summary(file) for file in found}
            _remembered[inbox] = (files, options), InboxReading(readings, *_unknown_listings(found, settings))
        return _remembered[inbox][1]


def trial_reading(inbox: Path, name: str, options: ReadOptions) -> FileReading | None:
    """Read one file under settings that are not saved."""
    return next(map(_summary, survey(inbox, options, only=name)), None)


def _summary(file: Surveyed) -> FileReading:
    """Sum up how an input file was read: its table, row count, sample rows, date range and unreadable rows."""
    if file.rows is None or file.table is None:
        return FileReading(file.kind, file.table, file.problem, file.lacks, 0, pd.DataFrame(), None, 0, [])
    rows, table = file.rows, TABLES[file.table]
    shown, unreadable = public(rows.head(ROWS_SHOWN), table), rows.dropna(subset=UNREADABLE)
    days = next((rows[name].dropna() for name in ("check_in", "stay_date", "date") if name in rows), ())
    return FileReading(
        file.kind,
        file.table,
        file.problem,
        file.lacks,
        rows=len(rows),
        sample=(_with_nightly_rent(shown) if table is RESERVATIONS else shown).dropna(axis=1, how="all"),
        dates=(days.min(), days.max()) if isinstance(days, pd.Series) and len(days) else None,
        unreadable=len(unreadable),
        causes=list(unreadable[[SOURCE_ROW, UNREADABLE]].head(ROWS_SHOWN).itertuples(index=False, name=None)),
        notes=frozenset(note.code for note in file.notes),
        words=tuple(sorted({*rows["status"].dropna()} - {*RESERVATION_STATUSES})) if table is RESERVATIONS else (),
    )


def _with_nightly_rent(stays: pd.DataFrame) -> pd.DataFrame:
    """Put each stay's nights and rent per night among the first columns, since a wrong mapping shows in those."""
    nights = (stays["check_out"] - stays["check_in"]).dt.days
    stays = stays.assign(nights=nights, per_night=(stays["amount"] / nights.where(nights > 0)).round(2))
    return stays[[*_STAY_FIRST, *stays.columns.drop(_STAY_FIRST)]]


def _unknown_listings(found: list[Surveyed], settings: Settings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return suggested property rows for listings not yet in the portfolio, and likely duplicate listings."""
    if not found or any(file.table == "properties" and file.problem for file in found):
        return PROPERTIES.empty(), match_listings([])
    draft = suggest(found, settings)
    return draft.rows, draft.matches
