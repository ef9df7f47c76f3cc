"""Save a change together with its record, and find it again to take it back."""

import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeGuard

import sqlalchemy as sa
from pydantic import BaseModel, ValidationError

from nightrate.infra.database.engine import rows_of, value_of, writing
from nightrate.infra.database.inputs.forgetting import forget_versions, note_correction, recall_versions
from nightrate.infra.database.inputs.versions import known_sources
from nightrate.infra.database.run_lock import RunLock
from nightrate.infra.database.schema import file_changes, properties, runs
from nightrate.infra.readers.channels.scrapes import recognise_scrape
from nightrate.infra.settings import load_settings
from nightrate.infra.setup.editing.draft import SettingsDraft, unwritable
from nightrate.infra.setup.editing.edits import Edit, FileEdit, IgnoreEdit, LayoutEdit, NameEdit, PropertiesEdit
from nightrate.infra.setup.editing.inbox import KEPT, digest_of_file, inside, kept_copy
from nightrate.models.core.errors import Stale, UsageError

# Approvals are checked against the stored bounds, so new ones hold at once. The rest waits for a run.
_HOLD_AT_ONCE = ("min_price", "max_price")


class _Detail(BaseModel):
    """What a change's record stores: its edits, and never a file's text, which can hold secrets and guests' names."""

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
        """Return the edits that take this change back, in reverse order."""
        return [edit.inverse() for edit in reversed(self.edits)]


def drafted(home: Path, inbox: Path | None, edits: Sequence[Edit]) -> SettingsDraft:
    """Apply edits to a draft of the settings and the inbox, without saving them."""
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
    """Apply edits to the settings and input files, log them as one change in the database, and return its id."""
    moving = [edit for edit in edits if _moves_rows(edit)]
    between_runs = RunLock(load_settings(home), on_wait=_raise_that_a_run_is_at_work) if moving else nullcontext()
    with between_runs, ExitStack() as files, writing(engine) as connection:
        draft = SettingsDraft(home, inbox)
        names = dict.fromkeys(edit.apply(draft) for edit in edits)
        files.enter_context(draft.save())
        for edit in edits:
            if isinstance(edit, PropertiesEdit):
                _store_bounds(connection, edit)
            elif isinstance(edit, NameEdit | IgnoreEdit):  # the next run reads the same files as another history
                note_correction(home)
        for edit in moving:
            _follow_in_stored_rows(connection, draft, edit)
        record = file_changes.insert().values(
            changed_at=datetime.now(UTC),
            changed_by=by,
            file=", ".join(names),
            summary=summary.replace("\0", "\ufffd"),
            detail=_Detail(edits=list(edits), undoes=undoes).model_dump_json(by_alias=True),
        )
        return connection.execute(record.returning(file_changes.c.change_id)).scalar_one()


def _store_bounds(connection: sa.Connection, edit: PropertiesEdit) -> None:
    """Write edited minimum and maximum prices to the database, unless the property's currency is edited too."""
    for property_id, cells in edit.after.items():
        bounds = {name: value for name, value in (cells or {}).items() if name in _HOLD_AT_ONCE}
        if bounds and cells and "currency" not in cells:
            connection.execute(properties.update().where(properties.c.property_id == property_id).values(bounds))


def _follow_in_stored_rows(connection: sa.Connection, draft: SettingsDraft, edit: FileEdit | LayoutEdit) -> None:
    """Delete the stored rows of an input file that is removed or remapped, or restore them if that is undone."""
    home, name = draft.settings.home, edit.file if isinstance(edit, LayoutEdit) else edit.name
    digest = edit.before if isinstance(edit, FileEdit) else digest_of_file(inside(draft.inbox, name))
    versions = [file for file in known_sources(connection) if file.version.name == name]
    if isinstance(edit, LayoutEdit) or (edit.taken_back and digest):  # earlier versions keep their rows
        versions = [file for file in versions if file.version.sha256 == digest]
    if versions and digest:
        forget_versions(connection, home, versions, label=digest)
    elif versions:
        recall_versions(connection, home, versions, label=str(edit.after))


def _moves_rows(edit: Edit) -> TypeGuard[FileEdit | LayoutEdit]:
    """Return whether an edit to an input file or its column mapping deletes or restores rows in the database.

    An upload only adds rows, with the next run.
    """
    return isinstance(edit, LayoutEdit) or (isinstance(edit, FileEdit) and (edit.taken_back or not edit.after))


def _raise_that_a_run_is_at_work() -> None:
    raise Stale("Nothing was changed, because a run is reading your files. Try again when it has ended.")


def received(inbox: Path, name: str, content: BinaryIO) -> FileEdit | None:
    """Save an upload in a holding folder, and return the edit that moves it into the inbox, or None for a duplicate.

    Every scrape of a town has the same file names, so a scrape goes beside an earlier one and never over it.
    """
    try:
        (inbox / KEPT).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=inbox / KEPT) as folder:
            with (upload := Path(folder, "upload")).open("wb") as file:
                shutil.copyfileobj(content, file)
            names, (stem, dot, suffixes), is_scrape = [name], name.partition("."), recognise_scrape(upload)
            while is_scrape and recognise_scrape(inbox / names[-1]):
                names.append(f"{stem}-{len(names) + 1}{dot}{suffixes}")
            digest, standing = str(digest_of_file(upload)), [digest_of_file(inbox / one) for one in names]
            if digest in standing:
                return None
            upload.replace(kept_copy(inbox, names[-1], digest))
    except OSError as error:
        raise unwritable(error) from None
    return FileEdit(name=names[-1], before=standing[-1], after=digest)


def find_change(engine: sa.Engine, change_id: int) -> Change:
    """Return the recorded change with this id, or raise `UsageError`."""
    for change in latest_changes(engine, 1, file_changes.c.change_id == change_id):
        return change
    raise UsageError(f"There is no change {change_id}. Choose one in History.")


def latest_changes(engine: sa.Engine, limit: int | None, *conditions: sa.ColumnElement[bool]) -> list[Change]:
    """Return up to `limit` recorded changes that meet the conditions, newest first."""
    query = sa.select(file_changes).where(*conditions).order_by(file_changes.c.change_id.desc()).limit(limit)
    changes = []
    for row in rows_of(engine, query):
        try:
            detail = _Detail.model_validate_json(row.detail or "")
        except ValidationError:
            detail = _Detail(edits=[])
        changes.append(Change(row.change_id, row.changed_at, row.changed_by, row.file, row.summary, **dict(detail)))
    return changes


def upload_of(engine: sa.Engine, name: str) -> Change | None:
    """Return the upload that put a file's present version in the inbox, if that was its last change."""
    changes = latest_changes(engine, None, file_changes.c.file.contains(name, autoescape=True))
    own = ((one, edit) for one in changes for edit in one.edits if isinstance(edit, FileEdit) and edit.name == name)
    return next((one if edit.after and not edit.taken_back else None for one, edit in own), None)


def unpriced_changes(engine: sa.Engine) -> int:
    """Count the edits to settings and files that were saved since the last successful run started."""
    through = sa.select(sa.func.max(runs.c.started_at)).where(runs.c.outcome.in_(["published", "unchanged"]))
    since = sa.select(sa.func.count()).where(file_changes.c.changed_at > through.scalar_subquery())
    since = since.where(~file_changes.c.detail.contains('"kind":"account"'))  # going live moves no price
    return value_of(engine, since)
