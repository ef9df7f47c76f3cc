"""Saving a change together with its record, and taking it back."""

import hashlib
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel, ValidationError

from nightrate.infra.database.engine import reading, writing
from nightrate.infra.database.schema import file_changes, properties, runs
from nightrate.infra.editing.draft import SettingsDraft, unwritable
from nightrate.infra.editing.edits import KEPT, Edit, FileEdit, PropertiesEdit, digest_of_file, kept_copy
from nightrate.models.core.errors import UsageError

# Approvals are checked against the stored bounds, so new ones hold at once. The rest waits for a run.
_HOLD_AT_ONCE = ("min_price", "max_price")


class _Detail(BaseModel):
    """The edits and never a file's text, which can hold secrets and guests' names."""

    edits: list[Edit]
    undoes: int | None = None


class Change(NamedTuple):
    change_id: int
    changed_at: datetime
    changed_by: str
    file: str
    summary: str
    edits: list[Edit]
    undoes: int | None

    @property
    def inverse(self) -> list[Edit]:
        return [edit.inverse() for edit in reversed(self.edits)]


def drafted(home: Path, inbox: Path | None, edits: Sequence[Edit]) -> SettingsDraft:
    draft = SettingsDraft(home, inbox)
    for edit in edits:
        edit.apply(draft)
    return draft


def save_change(
    engine: sa.Engine,
    home: Path,
    inbox: Path | None,
    edits: Sequence[Edit],
    summary: str,
    by: str,
    undoes: int | None = None,
) -> int:
    """Under the database's write lock, so that two people's changes come one after the other."""
    with ExitStack() as files, writing(engine) as connection:
        draft = SettingsDraft(home, inbox)
        names = dict.fromkeys(edit.apply(draft) for edit in edits)
        files.enter_context(draft.save())
        for edit in edits:
            if isinstance(edit, PropertiesEdit):
                _store_bounds(connection, edit)
        record = file_changes.insert().values(
            changed_at=datetime.now(UTC),
            changed_by=by,
            file=", ".join(names),
            summary=summary.replace("\0", "\ufffd"),
            detail=_Detail(edits=list(edits), undoes=undoes).model_dump_json(by_alias=True),
        )
        return connection.execute(record.returning(file_changes.c.change_id)).scalar_one()


def _store_bounds(connection: sa.Connection, edit: PropertiesEdit) -> None:
    for property_id, cells in edit.after.items():
        if (
            cells
            and "currency" not in cells
            and (bounds := {name: cells[name] for name in _HOLD_AT_ONCE if name in cells})
        ):
            connection.execute(properties.update().where(properties.c.property_id == property_id).values(bounds))


def received(inbox: Path, name: str, content: BinaryIO) -> FileEdit | None:
    """Keep an upload where no run reads it, and give the edit that puts it in place. Nothing if it is there already."""
    before, digest = digest_of_file(inbox / name), hashlib.sha256()
    try:
        (inbox / KEPT).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=inbox / KEPT) as folder:
            with Path(folder, "upload").open("wb") as file:
                while chunk := content.read(2**20):
                    digest.update(chunk)
                    file.write(chunk)
            if digest.hexdigest() == before:
                return None
            Path(folder, "upload").replace(kept_copy(inbox, name, digest.hexdigest()))
    except OSError as error:
        raise unwritable(error) from None
    return FileEdit(name=name, before=before, after=digest.hexdigest())


def find_change(engine: sa.Engine, change_id: int) -> Change:
    with reading(engine) as connection:
        row = connection.execute(sa.select(file_changes).where(file_changes.c.change_id == change_id)).first()
    if row is None:
        raise UsageError(f"There is no change {change_id}. Choose one in History.")
    return _change(row)


def latest_changes(engine: sa.Engine, limit: int) -> list[Change]:
    with reading(engine) as connection:
        rows = connection.execute(sa.select(file_changes).order_by(file_changes.c.change_id.desc()).limit(limit))
        return list(map(_change, rows))


def unpriced_changes(engine: sa.Engine) -> int:
    """How many were saved after the start of the last run that got through."""
    with reading(engine) as connection:
        through = sa.select(sa.func.max(runs.c.started_at)).where(runs.c.outcome.in_(["published", "unchanged"]))
        since = sa.select(sa.func.count()).where(file_changes.c.changed_at > through.scalar_subquery())
        since = since.where(~file_changes.c.detail.contains('"kind":"account"'))  # going live moves no price
        return connection.execute(since).scalar_one()


def _change(row: sa.Row) -> Change:
    try:
        detail = _Detail.model_validate_json(row.detail or "")
    except ValidationError:
        detail = _Detail(edits=[])
    return Change(row.change_id, row.changed_at, row.changed_by, row.file, row.summary, detail.edits, detail.undoes)
