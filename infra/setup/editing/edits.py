"""Define the kinds of edit that the page can make to the settings and the inbox."""

import re
import tomllib
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import pandas as pd
import tomlkit
from pydantic import BaseModel, Field
from tomlkit.items import InlineTable

from nightrate.infra.readers.frames import to_csv
from nightrate.infra.readers.parsing.decoding import read_text
from nightrate.infra.settings import SETTINGS_FILE, from_keywords
from nightrate.infra.settings.services import TOKEN_NAMES, ConnectionOptions, SourceOptions
from nightrate.infra.setup.editing import settings_file
from nightrate.infra.setup.editing.draft import BaseEdit, SettingsDraft, refuse_if_set_by_variable, stale
from nightrate.infra.setup.editing.inbox import KEPT, digest_of_file, inside, kept_copy
from nightrate.infra.setup.editing.properties_file import Cells, encoded_like, with_rows
from nightrate.infra.setup.first_files import FILE_NAME, FIRST_COLUMNS, TEXT_SUFFIXES
from nightrate.models.core.errors import Stale, UsageError
from nightrate.models.core.rule import Boldness, Rule
from nightrate.models.core.tables import PROPERTIES, SOURCE_FILE, SOURCE_ROW

Keys = dict[str, Any]


class RuleEdit(BaseEdit, frozen=True):
    kind: Literal["rule"] = "rule"
    position: int = Field(ge=0)
    before: Rule | None
    after: Rule | None

    def apply(self, draft: SettingsDraft) -> str:
        """Add, change or remove a pricing rule in the drafted settings, and return the file's name."""
        rules, text = list(draft.settings.rules), draft.settings_text()
        if self.after in rules:
            raise Stale("Nothing was changed, because the settings already have exactly this rule.")
        if self.before is None and self.after is not None:
            text = settings_file.with_rule_added(text, self.position, self.after)
            rules.insert(self.position, self.after)
        else:
            alike = [at for at, rule in enumerate(rules) if rule == self.before]
            if self.before is None or not alike:
                raise stale("this rule")
            at = self.position if self.position in alike else alike[0]
            if self.after is None:
                text = settings_file.with_rule_removed(text, at)
            else:
                text = settings_file.with_rule_changed(text, at, self.before, self.after)
            rules[at : at + 1] = [self.after] if self.after else []
        return draft.write_setting("rules", rules, text)


class BoldnessEdit(BaseEdit, frozen=True):
    """The portfolio's boldness."""

    kind: Literal["boldness"] = "boldness"
    before: Boldness
    after: Boldness

    def apply(self, draft: SettingsDraft) -> str:
        """Stage a new `boldness`, the setting for how far prices may move, and return the settings file's name."""
        if draft.settings.boldness != self.before:
            raise stale("the boldness")
        text = settings_file.with_value(draft.settings_text(), "boldness", self.after)
        return draft.write_setting("boldness", self.after, text)


class _MemberEdit(BaseEdit, frozen=True):
    """Whether `member` is in the setting's list."""

    setting: str
    member: str = Field(min_length=1)
    before: bool
    after: bool

    def apply(self, draft: SettingsDraft) -> str:
        """Add `member` to a list in the drafted settings, or remove it, and return the file's name."""
        members = set(getattr(draft.settings, self.setting))
        if (self.member in members) != self.before:
            raise stale("the comp set" if isinstance(self, CompSetEdit) else f"the choice for {self.member!r}")
        wanted = sorted(members | {self.member} if self.after else members - {self.member})
        text = settings_file.with_value(draft.settings_text(), self.setting, wanted)
        return draft.write_setting(self.setting, wanted, text)


class CompSetEdit(_MemberEdit, frozen=True):
    """Whether a competitor, as its listing or `property:listing`, is pinned or dropped."""

    kind: Literal["comp_set"] = "comp_set"
    setting: Literal["pin_competitors", "drop_competitors"]


class EventEdit(_MemberEdit, frozen=True):
    """Whether a night of a found event, as `date` or `cluster:date`, is confirmed or dismissed."""

    kind: Literal["event"] = "event"
    setting: Literal["confirm_events", "dismiss_events"]


class IgnoreEdit(_MemberEdit, frozen=True):
    """Whether a listing in the host's files is left unpriced."""

    kind: Literal["ignore"] = "ignore"
    setting: Literal["ignored_listings"] = "ignored_listings"


class _EntryEdit(BaseEdit, frozen=True):
    """The value of `name` in the setting's table."""

    setting: str
    name: str

    def apply(self, draft: SettingsDraft) -> str:
        """Set or remove the key `name` of a table in the drafted settings, and return the file's name."""
        names = getattr(draft.settings, self.setting)
        if names.get(self.name) != self.before:
            raise stale(f"the meaning of {self.name!r}")
        wanted = {name: meaning for name, meaning in (names | {self.name: self.after}).items() if meaning is not None}
        text = settings_file.with_entry(draft.settings_text(), self.setting, self.name, self.after)
        return draft.write_setting(self.setting, wanted, text)


class NameEdit(_EntryEdit, frozen=True):
    """What a header, a listing's name or a status word stands for."""

    kind: Literal["name"] = "name"
    setting: Literal["column_names", "listing_names", "status_names"]
    before: str | None
    after: str | None


class LayoutEdit(_EntryEdit, frozen=True):
    """What each header stands for in the files that have the headers of `file`."""

    kind: Literal["layout"] = "layout"
    setting: Literal["layouts"] = "layouts"
    file: str
    before: dict[str, str] | None
    after: dict[str, str] | None


class PropertiesEdit(BaseEdit, frozen=True):
    """Some cells of each property, by its id. A property with none does not exist."""

    kind: Literal["properties"] = "properties"
    before: dict[str, Cells | None]
    after: dict[str, Cells | None]

    def apply(self, draft: SettingsDraft) -> str:
        """Add, change or remove rows in the drafted properties files, and return those files' names."""
        if wrong := _first_mismatch(draft.properties(), self.before):
            raise stale(f"the property {wrong!r}")
        rows = draft.property_rows()
        own = rows[rows["property_id"].isin(list(self.after))]
        added = [
            {"property_id": name, **cells} for name, cells in self.after.items() if cells and not self.before.get(name)
        ]
        last = rows[SOURCE_FILE].iloc[-1] if len(rows) else FILE_NAME
        names = list(dict.fromkeys([*own[SOURCE_FILE], *([last] if added else [])]))
        return ", ".join(self._write(draft, name, added if name == last else []) for name in names)

    def _write(self, draft: SettingsDraft, name: str, added: list[Cells]) -> str:
        """Draft the changed and `added` rows in one properties file, check that it reads back, and return its name."""
        options, path = draft.settings.read_options, draft.inbox / name
        if name.lower().endswith(TEXT_SUFFIXES):
            text = read_text(path, name, options).decode() if path.exists() else ",".join(FIRST_COLUMNS) + "\n"
        else:
            name, text = _as_csv(draft, name)
        path, rows = draft.inbox / name, draft.property_rows()
        original, rows = draft.read(path), rows[rows[SOURCE_FILE] == name]
        own = rows[rows["property_id"].isin(list(self.after))]
        changed = {int(line): self.after[known] for line, known in own[[SOURCE_ROW, "property_id"]].to_numpy()}
        touched = [*own["property_id"], *(str(cells["property_id"]) for cells in added)]
        for mark in ",." if options.decimal_mark == "," or re.search(r"[;\t]\d+,\d", text) else ".,":
            draft.write(path, encoded_like(original, with_rows(text, name, changed, added, options, mark)))
            now = draft.property_rows()
            now = now[now[SOURCE_FILE] == name]
            others = [
                part[~part["property_id"].isin(touched)][PROPERTIES.names].to_csv(index=False) for part in (rows, now)
            ]
            if others[0] == others[1] and not _first_mismatch(now, {known: self.after[known] for known in touched}):
                return name
        raise UsageError(f"{name} would not read back as it should, so nothing was changed. Change it in that file.")


def cells_of(row: pd.Series, columns: Any) -> Cells:
    """Return some columns of a row as text, floats or None."""
    return {
        name: None if pd.isna(row[name]) else row[name] if isinstance(row[name], str) else float(row[name])
        for name in columns
    }


def _first_mismatch(rows: pd.DataFrame, expected: dict[str, Cells | None]) -> str | None:
    """Return the first property whose cells are not as expected."""
    by_id = rows.drop_duplicates("property_id", keep="last").set_index("property_id")
    for name, cells in expected.items():
        if not set(cells or ()) <= set(PROPERTIES.names[1:]):
            return name
        if (cells_of(by_id.loc[name], cells or ()) if name in by_id.index else None) != cells:
            return name
    return None


def _as_csv(draft: SettingsDraft, name: str) -> tuple[str, str]:
    """Archive a workbook and draft a CSV file in its place, since saving it would lose its formulas' values."""
    new, archived = re.sub(r"(\.\w+)?(\.gz)?$", ".csv", name, count=1), f"archive/{name}"
    if (draft.inbox / new).exists() or (draft.inbox / archived).exists():
        raise UsageError(f"The page can change only CSV files. Change {name} by hand, or save it as CSV in its place.")
    rows = draft.property_rows()
    text = to_csv(rows[rows[SOURCE_FILE] == name], PROPERTIES)
    draft.move(draft.inbox / name, draft.inbox / archived)
    draft.write(draft.inbox / new, encoded_like(b"", text))
    draft.notes.append(f"The page can change only CSV files, so {new} takes over, and {name} moves to {archived}.")
    return new, text


class FileEdit(BaseEdit, frozen=True):
    """A file of the inbox, by its SHA-256. The content that is not in place is kept."""

    kind: Literal["file"] = "file"
    name: str
    before: str | None
    after: str | None
    taken_back: bool = False  # it undoes an upload or a removal

    def inverse(self) -> Self:
        """Return the edit that undoes this upload or removal of a file."""
        return super().inverse().model_copy(update={"taken_back": not self.taken_back})

    def apply(self, draft: SettingsDraft) -> str:
        """Draft the moves that swap an inbox file for its new version, or remove it, and return its name."""
        path = inside(draft.inbox, self.name)
        if digest_of_file(path) != self.before:
            raise stale(self.name)
        if self.before:
            draft.move(path, kept_copy(draft.inbox, self.name, self.before))
        if self.after:
            if not (kept := kept_copy(draft.inbox, self.name, self.after)).exists():
                raise UsageError(f"That version of {self.name} is no longer in {draft.inbox / KEPT}. Upload it again.")
            draft.move(kept, path)
        return self.name


class RenameEdit(BaseEdit, frozen=True):
    """A file's name. Earlier versions renamed a file to map it, and those changes can still be taken back."""

    kind: Literal["rename"] = "rename"
    before: str
    after: str

    def apply(self, draft: SettingsDraft) -> str:
        """Draft the renaming of an inbox file, and return its new name."""
        source, target = inside(draft.inbox, self.before), inside(draft.inbox, self.after)
        if not source.is_file():
            raise stale(self.before)
        if target.exists():
            raise UsageError(f"The inbox already has a file {self.after}. Remove one of the two first.")
        draft.move(source, target)
        return self.after


class AccountEdit(BaseEdit, frozen=True):
    """Some keys of a connection or a bought market, without its token or address. None is no entry, or no key."""

    kind: Literal["account"] = "account"
    setting: Literal["connections", "markets"]
    name: str
    before: Keys | None
    after: Keys | None
    private: Keys = Field({}, exclude=True, repr=False)  # written with `after`, and never recorded

    def apply(self, draft: SettingsDraft) -> str:
        """Add, change or remove a connection or bought market in the drafted settings, and return the file's name."""
        refuse_if_set_by_variable(self.setting)
        if not self.private and self.after is not None and self.before in (None, self.after):
            raise UsageError("History holds no token or key, so it cannot bring one back. Paste it in Connections.")
        entry = getattr(draft.settings, self.setting).get(self.name)
        if (entry and keys_of(entry, self.before or {})) != self.before:
            raise stale(self.name)
        wanted = tomllib.loads(text := draft.settings_text())
        document, added = tomlkit.parse(text), Keys()
        if self.before is None and not isinstance(document.get(self.setting), InlineTable):
            self._apply_to_entries(added)
            text = f"{text.rstrip()}\n\n{tomlkit.dumps({self.setting: added})}".lstrip("\n")
        else:
            self._apply_to_entries(document.get(self.setting))
            text = tomlkit.dumps(document)
        self._apply_to_entries(wanted.setdefault(self.setting, {}))
        group: Any = ConnectionOptions if self.setting == "connections" else SourceOptions
        entries = getattr(from_keywords(group, {self.setting: wanted[self.setting]}), self.setting)
        written: Keys = {self.setting: {}}
        with suppress(tomllib.TOMLDecodeError):
            written |= tomllib.loads(text)
        if written != wanted:
            raise UsageError(f"The page cannot change {self.setting} as {SETTINGS_FILE} writes it. Change it there.")
        if self.private:
            with suppress(OSError):  # a new file is private anyway, and doctor reports one that is not
                draft.settings.file.chmod(0o600)
        return draft.write_settings_file(text, **{self.setting: entries})

    def _apply_to_entries(self, entries: Any) -> None:
        """Add, change or delete this edit's connection or market in `entries`, a mapping by name."""
        if self.after is None:
            del entries[self.name]
            return
        keys = self.after | self.private
        if self.before is None:
            entries[self.name] = {key: value for key, value in keys.items() if value is not None}
            return
        for key, value in ((dict.fromkeys(TOKEN_NAMES) if "token" in keys else {}) | keys).items():
            if value is not None:
                entries[self.name][key] = value
            elif key in entries[self.name]:
                del entries[self.name][key]


def keys_of(entry: BaseModel, names: Any) -> Keys:
    """Return the fields `names` of a channel manager's or market feed's settings, as JSON-compatible values."""
    return entry.model_dump(mode="json", include=set(names))


Edit = Annotated[
    RuleEdit
    | BoldnessEdit
    | CompSetEdit
    | EventEdit
    | IgnoreEdit
    | NameEdit
    | LayoutEdit
    | PropertiesEdit
    | FileEdit
    | RenameEdit
    | AccountEdit,
    Field(discriminator="kind"),
]
PricingEdit = Annotated[RuleEdit | BoldnessEdit | CompSetEdit | EventEdit | PropertiesEdit, Field(discriminator="kind")]
