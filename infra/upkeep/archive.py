"""Write and read a backup's file: a ZIP archive of `database/` and `home/`, with each member's checksum."""

import hashlib
import json
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import IO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from pydantic import BaseModel

from nightrate.infra.database.revisions import REVISIONS
from nightrate.models.core.errors import UsageError

FORMAT = 1
MANIFEST, DATABASE, HOME = "manifest.json", "database", "home"
_BLOCK = 2**20
_COMPRESSED_ALREADY = (".parquet", ".png")


class Manifest(BaseModel, frozen=True):
    format: int
    nightrate: str
    revision: str
    created_at: datetime
    rows: dict[str, int]  # by table
    sha256: dict[str, str]  # by member


def write_archive(draft: Path, members: Mapping[str, Path], revision: str, rows: dict[str, int]) -> Manifest:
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


def unpack_archive(file: Path, folder: Path, home_names: Collection[str]) -> Manifest:
    """Extract a backup under `folder`, verifying each checksum, and return its manifest.

    `home_names` are the only files and folders that a home may gain.
    """
    try:
        with ZipFile(file) as archive:
            manifest = _manifest(archive, file)
            for name in archive.namelist():
                if name != MANIFEST and not _has_a_place(name, home_names):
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


def is_backup(file: Path) -> bool:
    """Return whether the file is a ZIP archive with Nightrate's manifest."""
    try:
        with ZipFile(file) as archive:
            return "nightrate" in json.loads(archive.read(MANIFEST))
    except (BadZipFile, zlib.error, KeyError, ValueError):
        return False


def _manifest(archive: ZipFile, file: Path) -> Manifest:
    """Read a backup's manifest, and refuse a malformed archive or one from a newer Nightrate."""
    if any(entry.header_offset < 0 or entry.compress_type > ZIP_DEFLATED for entry in archive.infolist()):
        raise BadZipFile
    stated = json.loads(archive.read(MANIFEST))
    if stated["format"] > FORMAT or stated["revision"] not in REVISIONS:
        raise UsageError(f"{file} was written by a newer Nightrate. Nothing was changed. Upgrade Nightrate.")
    return Manifest.model_validate(stated)


def _has_a_place(name: str, home_names: Collection[str]) -> bool:
    """Return whether a backup member's path is safe to extract: a table's file, or one under `home_names`."""
    top, *inside = parts = name.split("/")
    if not inside or any(part in ("", ".", "..") or "\\" in part or Path(part).drive for part in parts):
        return False
    return len(inside) == 1 if top == DATABASE else top == HOME and inside[0] in home_names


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
