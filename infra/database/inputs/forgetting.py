"""Remove the rows that one input file stored, and put them back."""

import difflib
import shutil
from datetime import UTC, date, datetime
from pathlib import Path, PurePath

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.database.bulk.frames import read_frame, upsert_frame
from nightrate.infra.database.engine import writing
from nightrate.infra.database.inputs.versions import StoredFile, is_newer, known_sources, mark_forgotten
from nightrate.infra.database.schema import FACTS
from nightrate.infra.system.atomic import replacing
from nightrate.models.core.errors import UsageError
from nightrate.models.core.fingerprint import digest_of
from nightrate.models.core.tables import PROPERTIES

FOLDER = "forgotten"  # in the home
_SERIAL = "serial"  # a version keeps it for good, while its source_id may pass to a replacement file
_NAMES_SHOWN = 10


def _find_file(connection: sa.Connection, given: str) -> tuple[str, list[StoredFile]]:
    """Return the name and versions of the stored file that the typed path ends in, or raise with suggestions."""
    known = known_sources(connection)
    names = list(dict.fromkeys(file.version.name for file in reversed(known) if not file.version.name.startswith("/")))
    path = "/" + PurePath(given).as_posix()
    if found := [name for name in names if path.endswith(f"/{name}")]:
        name = max(found, key=len)
        return name, [file for file in known if file.version.name == name]
    close = [name for name in names if f"/{name}".endswith(path)] or difflib.get_close_matches(given, names, 3)
    if close:
        raise UsageError(f"No file named {given} was stored. Did you mean {' or '.join(close[:_NAMES_SHOWN])}?")
    latest = f" The latest are: {', '.join(names[:_NAMES_SHOWN])}." if names else ""
    raise UsageError(f"No file named {given} was stored.{latest}")


def forget_file(engine: sa.Engine, home: Path, given: str, first: date | None = None) -> tuple[str, dict[str, int]]:
    """Delete an input file's stored rows, of every version, and count them by table. A backup is kept in `home`.

    With `first`, only the stays and nights from that day on go.
    """
    with writing(engine) as connection:
        name, versions = _find_file(connection, given)
        if all(file.version.table == PROPERTIES.name for file in versions):
            raise UsageError(f"{name} lists properties, which each run takes from the inbox alone. Correct the file.")
        return name, forget_versions(connection, home, versions, first)


def forget_versions(
    connection: sa.Connection, home: Path, versions: list[StoredFile], first: date | None = None, label: str = ""
) -> dict[str, int]:
    """Delete the rows stored from these versions of an input file, back them up as `label`, and count them by table."""
    name, serials, removed = versions[0].version.name, {file.source_id: file.serial for file in versions}, {}
    for facts in (FACTS[table] for table in sorted({file.version.table for file in versions} - {PROPERTIES.name})):
        chosen: sa.ColumnElement[bool] = facts.c.source_id.in_(list(serials))
        if first:
            day = next((facts.c[column] for column in ("check_in", "stay_date") if column in facts.c), None)
            if day is None:
                raise UsageError(f"{name} holds {facts.name}, which have no nights. Leave out --from.")
            chosen &= day >= first
        rows = read_frame(connection, sa.select(facts).where(chosen))
        if len(rows):
            removed[facts.name] = rows.assign(**{_SERIAL: rows["source_id"].map(serials)})
            connection.execute(facts.delete().where(chosen))
    if first is None:
        mark_forgotten(connection, versions, True)
    note_correction(home)  # a file with no rows of its own may still have changed other files' stays
    folder = _folder(home, name) / label
    for table, rows in removed.items():  # before the commit, so that no row is ever without a copy
        folder.mkdir(parents=True, exist_ok=True)
        with replacing(folder / f"{table}.parquet", draft_name=f"{table}.new") as draft:
            rows.to_parquet(draft, index=False)
    return {table: len(rows) for table, rows in removed.items()}


def recall_versions(connection: sa.Connection, home: Path, versions: list[StoredFile], label: str) -> dict[str, int]:
    """Restore an input file's deleted rows from the Parquet backup named `label`, and count them by table."""
    counts = {}
    for copy in sorted((_folder(home, versions[0].version.name) / label).glob("*.parquet")):
        rows, table = pd.read_parquet(copy), copy.stem
        ids = rows.pop(_SERIAL).map({file.serial: file.source_id for file in versions})
        rows = rows.assign(source_id=ids).dropna(subset="source_id").astype({"source_id": "int64"})
        upsert_frame(connection, FACTS[table], rows.astype({"source_row": "Int64"}), where=is_newer(table))
        counts[table] = len(rows)
    mark_forgotten(connection, versions, False)
    note_correction(home)
    return counts


def note_correction(home: Path) -> None:
    """Record that a person has just corrected the stored input data, by touching the folder `forgotten` in `home`."""
    (home / FOLDER).mkdir(parents=True, exist_ok=True)
    (home / FOLDER).touch()


def recall_file(engine: sa.Engine, home: Path, given: str) -> tuple[str, dict[str, int]]:
    """Restore the rows last deleted by `forget_file`, unless replaced since. Return the name and counts by table."""
    with writing(engine) as connection:
        name, versions = _find_file(connection, given)
        copies = sorted(_folder(home, name).rglob("*.parquet"), key=lambda copy: -copy.stat().st_mtime)
        if not copies and not any(file.forgotten for file in versions):
            raise UsageError(f"Nothing of {name} is forgotten in this home. To store it again, put it in the inbox.")
        folder = copies[0].parent if copies else _folder(home, name)
        counts = recall_versions(connection, home, versions, str(folder.relative_to(_folder(home, name))))
    shutil.rmtree(folder, ignore_errors=True)
    return name, counts


def last_forgotten(home: Path) -> datetime:
    """Return when a person last deleted or restored an input file's stored rows, or else the start of 1970."""
    folders = [*home.glob(FOLDER), *home.glob(f"{FOLDER}/*")]
    return datetime.fromtimestamp(max((folder.stat().st_mtime for folder in folders), default=0), UTC)


def _folder(home: Path, name: str) -> Path:
    """Return the folder that backs up the rows deleted for the input file of this name."""
    return home / FOLDER / digest_of(name)[:16]
