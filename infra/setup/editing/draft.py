"""Hold the settings file and the inbox as they would be after a change. Nothing is written until `save`."""

import os
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import pandas as pd
from pydantic import BaseModel

from nightrate.infra.readers.inbox import lists_properties, survey
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.settings import PREFIX, SETTINGS_FILE, Settings, from_keywords, load_settings
from nightrate.infra.system.atomic import PRIVATE, replacing
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import DataError, Stale, UsageError
from nightrate.models.core.tables import PROPERTIES, SOURCE_FILE, SOURCE_ROW


class SettingsDraft:
    """Collects the writes and moves of a change in memory, until `save`."""

    def __init__(self, home: Path, inbox: Path | None) -> None:
        self.settings: Settings = load_settings(home)
        self.notes: list[str] = []  # what saving does besides the change that was asked for
        self._inbox = inbox
        self._contents: dict[Path, bytes] = {}
        self._moves: list[tuple[Path, Path]] = []

    @property
    def inbox(self) -> Path:
        """Return the inbox folder, or raise `UsageError` if it is not known."""
        if self._inbox is None:
            raise UsageError(
                "The page does not know your inbox. Start it as nightrate review --inbox FOLDER, "
                "or price that folder once with nightrate run."
            )
        return self._inbox

    def read(self, path: Path) -> bytes:
        """Return a file's content as drafted, or empty bytes if it does not exist."""
        if path in self._contents:
            return self._contents[path]
        try:
            return path.read_bytes()
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise UsageError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None

    def write(self, path: Path, content: bytes) -> None:
        """Note a file's new content, to be written by `save`."""
        self._contents[path] = content

    def move(self, source: Path, target: Path) -> None:
        """Note a file to be moved by `save`."""
        self._moves.append((source, target))

    def settings_text(self) -> str:
        """Return the drafted text of the settings file."""
        return self.read(self.settings.file).decode("utf-8-sig").replace("\r\n", "\n")

    def write_setting(self, name: str, value: Any, text: str) -> str:
        """Stage `text` as the new settings file, to be saved later, and return the file's name.

        Raise `UsageError` unless it sets the setting `name` to `value` and changes no other.
        """
        refuse_if_set_by_variable(name)
        group: Any = PricingConfig if name in PricingConfig.model_fields else ReadOptions
        wanted = getattr(from_keywords(group, {name: value}), name)
        before = tomllib.loads(self.settings_text())
        before.pop(name, None)
        try:
            after = tomllib.loads(text)
            said = getattr(from_keywords(group, {name: after.pop(name)} if name in after else {}), name)
        except (tomllib.TOMLDecodeError, UsageError):
            after, said = {}, None
        if (after, said) != (before, wanted):
            raise UsageError(f"The page cannot change {name} as {SETTINGS_FILE} writes it. Change it in that file.")
        return self.write_settings_file(text, **{name: wanted})

    def write_settings_file(self, text: str, **changed: Any) -> str:
        """Stage `text` as the new settings file, apply `changed` in memory, and return the file's name."""
        path = self.settings.file
        self.write(path, text.replace("\n", "\r\n" if b"\r\n" in self.read(path) else "\n").encode())
        self.settings = self.settings.model_copy(update=changed)
        return SETTINGS_FILE

    def property_rows(self) -> pd.DataFrame:
        """Return every row of the inbox's properties files, with its file and line. A property's last row counts."""
        named, options = [], self.settings.read_options
        for path in self.inbox.glob("*"):
            with suppress(DataError, OSError):  # the file's own line on the page tells what is wrong with it
                named += [path] if lists_properties(path, path.name, options) else []
        paths = {file for path in named for file in (path, *path.rglob("*")) if file.is_file()}
        paths -= {source for source, _ in self._moves}
        paths |= {path for path in self._contents if path.is_relative_to(self.inbox) and path.name != SETTINGS_FILE}
        files = tuple((path.relative_to(self.inbox).as_posix(), self.read(path)) for path in sorted(paths))
        return _property_rows(files, options.model_dump_json())

    def properties(self) -> pd.DataFrame:
        """Return the drafted properties, one row for each."""
        return PROPERTIES.latest(self.property_rows())

    @contextmanager
    def save(self) -> Iterator[None]:
        """Write every file or none, and put them back as they were if the block fails."""
        with ExitStack() as undo:
            try:
                for source, target in self._moves:
                    target.parent.mkdir(parents=True, exist_ok=True)
                    source.replace(target)
                    undo.callback(target.replace, source)
                for path, content in self._contents.items():
                    earlier = path.read_bytes() if path.exists() else None
                    _replace(path, content)
                    undo.callback(_replace, path, earlier)
            except OSError as error:
                raise unwritable(error) from None
            yield
            undo.pop_all()


class BaseEdit(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """A change from `before` to `after`. It overwrites nothing unseen, and can be undone."""

    before: Any
    after: Any

    def apply(self, draft: SettingsDraft) -> str:
        """Make the edit in the draft, and return the changed file's name. Raise `Stale` if `before` no longer holds."""
        raise NotImplementedError

    def inverse(self) -> Self:
        """Return the edit that takes this one back."""
        return self.model_copy(update={"before": self.after, "after": self.before})


def stale(what: str) -> Stale:
    """Return the error for an edit of something that has changed since the user saw it."""
    return Stale(f"Nothing was changed, because {what} has changed since. Look at it again.")


def set_by_variable(setting: str) -> bool:
    """Return whether a NIGHTRATE_* variable sets this setting, and so wins over the file."""
    return any(name.upper() == f"{PREFIX}{setting.upper()}" and value for name, value in os.environ.items())


def refuse_if_set_by_variable(setting: str) -> None:
    """Raise `UsageError` if a change to this setting in the file would have no effect."""
    if set_by_variable(setting):
        raise UsageError(f"{PREFIX}{setting.upper()} is set, and wins over {SETTINGS_FILE}. Change it, or unset it.")


def unwritable(error: OSError) -> UsageError:
    """Return the error to show when a change cannot be written."""
    place = Path(error.filename).parent if error.filename else "The folder"
    return UsageError(f"{place} cannot be written, so nothing was changed: {error.strerror}. Check it, and try again.")


@lru_cache(maxsize=4)
def _property_rows(files: tuple[tuple[str, bytes], ...], options: str) -> pd.DataFrame:
    """Read drafted properties files through a temporary folder, so that the readers treat them as a run would."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files:
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        surveyed = survey(folder, ReadOptions.model_validate_json(options))
    found = [file for file in surveyed if file.table == "properties"]
    for file in found:
        if file.problem:
            raise UsageError(file.problem)
    parts = [file.rows.assign(**{SOURCE_FILE: file.name}) for file in found if file.rows is not None]
    nothing = PROPERTIES.empty().assign(**{SOURCE_FILE: "", SOURCE_ROW: 0})
    return pd.concat(parts or [nothing], ignore_index=True).dropna(subset="property_id")


def _replace(path: Path, content: bytes | None) -> None:
    """Replace a file in one step, or delete it if `content` is None. A link stays a link."""
    path = path.resolve()
    if content is None:
        path.unlink()
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    new_settings = path.name == SETTINGS_FILE and not path.exists()
    with replacing(path, mode=PRIVATE if new_settings else 0o644) as draft:
        draft.write_bytes(content)
