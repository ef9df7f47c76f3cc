"""Put a home and its database in one file, and unpack such a file.

It is a ZIP archive of `database/` and `home/`, with a manifest that holds each member's checksum.
"""

import hashlib
import json
import logging
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, NamedTuple
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import sqlalchemy as sa
from pydantic import BaseModel

from nightrate.infra.alerts.outbox import OUTBOX_FILE
from nightrate.infra.database.engine import known_revision, reading, unmigrated_database
from nightrate.infra.database.revisions import BACKUPS_FOLDER, REVISIONS
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.database.snapshots import copy_sqlite, is_damaged
from nightrate.infra.registry.location import ARTIFACTS_FOLDER, COPY_FILE, STORE_FILE
from nightrate.infra.registry.spool import SPOOL_FOLDER
from nightrate.infra.settings import SETTINGS_FILE, Settings
from nightrate.infra.setup.accounts import ACCOUNTS_FILE
from nightrate.infra.system.atomic import PRIVATE, replacing
from nightrate.infra.upkeep.table_files import stored_tables, write_tables
from nightrate.models.core.errors import UsageError

UNFINISHED = ".unfinished-"  # how the name of a working folder starts
SQLITE_FILES = (STORE_FILE, OUTBOX_FILE)
_USERS_WORK = (SETTINGS_FILE, ACCOUNTS_FILE, "markups.json", "expectations", "forgotten")
CARRIED = (*SQLITE_FILES, *_USERS_WORK, ARTIFACTS_FOLDER, SPOOL_FOLDER, COPY_FILE)

FORMAT = 1
MANIFEST, DATABASE, HOME = "manifest.json", "database", "home"
_BLOCK = 2**20
_COMPRESSED_ALREADY = (".parquet", ".png")

logger = logging.getLogger(__name__)


class Manifest(BaseModel, frozen=True):
    format: int
    nightrate: str
    revision: str
    created_at: datetime
    rows: dict[str, int]  # by table
    sha256: dict[str, str]  # by member


class Backup(NamedTuple):
    file: Path
    manifest: Manifest


def between_runs(settings: Settings) -> RunLock:
    """Return the lock that keeps pricing runs out. Only between runs do the database, spool and registry agree."""
    return RunLock(settings, on_wait=lambda: logger.warning("Waiting for a run to finish…"))


def back_up(settings: Settings, file: Path | None = None) -> Backup:
    """Write a backup to a file, into a folder, or into the home's own folder of backups. It migrates nothing."""
    if file is None or file.is_dir():
        file = dated_file(file or settings.home / BACKUPS_FOLDER, "nightrate")
    elif file.exists() and not (file.is_file() and (_is_backup(file) or not file.stat().st_size)):
        raise UsageError(f"{file} is not a backup, so it was not overwritten. Choose another name.")
    elif not file.parent.is_dir():
        raise UsageError(f"There is no folder {file.parent}. Create it, or choose another place.")
    with unmigrated_database(settings) as (engine, _), between_runs(settings):
        return write_backup(settings.home, engine, file.resolve())


def write_backup(home: Path, engine: sa.Engine, file: Path) -> Backup:
    """Write the database and the data folder's files to one ZIP archive, and return its path and manifest.

    The caller must keep pricing runs from starting. People may go on deciding prices meanwhile.
    """
    file.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=UNFINISHED, dir=file.parent) as name:
        scratch = Path(name)
        with reading(engine) as connection:
            revision = known_revision(connection)
            rows = write_tables(connection, stored_tables(connection), scratch / DATABASE)
        members = {f"{DATABASE}/{table.name}": table for table in sorted((scratch / DATABASE).iterdir())}
        for path in carried_files(home):
            member = path.relative_to(home).as_posix()
            if member in SQLITE_FILES:
                if is_damaged(path):
                    raise OSError(
                        f"{path} is damaged, so no backup was written. Move it away and back up again: "
                        "it holds no decision, and the next run begins a new one"
                    )
                copy_sqlite(path, scratch / member)
            if scratch not in path.parents:
                members[f"{HOME}/{member}"] = scratch / member if member in SQLITE_FILES else path
        with replacing(file, mode=PRIVATE, draft_name=f"{scratch.name}/archive") as draft:
            manifest = _write_archive(draft, members, revision, rows)
    return Backup(file, manifest)


def carried_files(home: Path) -> Iterator[Path]:
    """Yield the home's files that a backup includes."""

    def raise_walk_error(error: OSError) -> None:
        """Raise the error, or `os.walk` would skip the folder and the backup would lack it unnoticed."""
        raise error

    for entry in (home / name for name in CARRIED):
        if entry.is_file():
            yield entry
        for folder, _, names in os.walk(entry, onerror=raise_walk_error, followlinks=True) if entry.is_dir() else ():
            yield from (Path(folder, name) for name in sorted(names))


def dated_file(folder: Path, stem: str, suffix: str = ".zip") -> Path:
    """Return a path with the present time in its name that is not taken yet."""
    stem = f"{stem}-{datetime.now(UTC):%Y%m%d-%H%M%S}"
    files = (folder / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return next(file for file in files if not file.exists())


def _write_archive(draft: Path, members: Mapping[str, Path], revision: str, rows: dict[str, int]) -> Manifest:
    """Write the members and their manifest as a ZIP file. A member whose file has gone is left out."""
    checksums, now = {}, datetime.now(UTC)
    with ZipFile(draft, "w") as archive:
        for name, path in members.items():
            entry = _entry(name, now)
            with (
                suppress(FileNotFoundError),
                path.open("rb") as source,
                archive.open(entry, "w", force_zip64=True) as target,
            ):
                checksums[name] = _copy_with_digest(source, target)
        manifest = Manifest(
            format=FORMAT,
            nightrate=version("nightrate"),
            revision=revision,
            created_at=now,
            rows=rows,
            sha256=checksums,
        )
        archive.writestr(_entry(MANIFEST, now), manifest.model_dump_json(indent=1))
    return manifest


def unpack_archive(file: Path, folder: Path) -> Manifest:
    """Extract a backup under `folder`, verifying each checksum, and return its manifest."""
    try:
        with ZipFile(file) as archive:
            if any(entry.header_offset < 0 or entry.compress_type > ZIP_DEFLATED for entry in archive.infolist()):
                raise BadZipFile
            stated = json.loads(archive.read(MANIFEST))
            if stated["format"] > FORMAT or stated["revision"] not in REVISIONS:
                raise UsageError(f"{file} was written by a newer Nightrate. Nothing was changed. Upgrade Nightrate.")
            manifest = Manifest.model_validate(stated)
            for name in archive.namelist():
                if name != MANIFEST and not _has_a_place(name):
                    raise _damaged_backup_error(file, f"it holds {name!r}, which has no place in a home")
            tables = {f"{DATABASE}/{table}.parquet" for table in manifest.rows}
            if differing := {MANIFEST, *manifest.sha256, *tables} ^ set(archive.namelist()):
                raise _damaged_backup_error(file, f"its manifest and its content differ in {min(differing)!r}")
            for name in set(archive.namelist()) - {MANIFEST}:
                path = folder / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch(mode=0o666 if name.count("/") > 1 else 0o600)  # settings and accounts hold secrets
                with archive.open(name) as source, path.open("wb") as target:
                    if _copy_with_digest(source, target) != manifest.sha256.get(name):
                        raise _damaged_backup_error(file, f"the checksum of {name!r} is wrong")
    except UsageError:
        raise
    # What a flipped bit raises depends on where it falls: in a name, a flag, a method, an offset or the data.
    except (BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError, RuntimeError):
        raise _damaged_backup_error(file, "it cannot be read to its end") from None
    return manifest


def _is_backup(file: Path) -> bool:
    """Return whether the file is a ZIP archive with Nightrate's manifest."""
    try:
        with ZipFile(file) as archive:
            return "nightrate" in json.loads(archive.read(MANIFEST))
    except (BadZipFile, zlib.error, KeyError, ValueError):
        return False


def _has_a_place(name: str) -> bool:
    """Return whether a backup member's path is safe to extract: a table's file, or one that is `CARRIED`."""
    top, *inside = parts = name.split("/")
    if not inside or any(part in ("", ".", "..") or "\\" in part or Path(part).drive for part in parts):
        return False
    return len(inside) == 1 if top == DATABASE else top == HOME and inside[0] in CARRIED


def _damaged_backup_error(file: Path, cause: str) -> UsageError:
    return UsageError(f"{file} is damaged, or is not a backup: {cause}. Nothing was changed. Use another backup.")


def _entry(name: str, now: datetime) -> ZipInfo:
    """Return a ZIP entry dated `now`, to be compressed unless its type of file already is."""
    entry = ZipInfo(name, now.timetuple()[:6])
    entry.compress_type = ZIP_STORED if name.endswith(_COMPRESSED_ALREADY) else ZIP_DEFLATED
    return entry


def _copy_with_digest(source: IO[bytes], target: IO[bytes]) -> str:
    """Copy one stream to another, and return the SHA-256 of its bytes."""
    digest = hashlib.sha256()
    while block := source.read(_BLOCK):
        digest.update(block)
        target.write(block)
    return digest.hexdigest()
