"""Edit a connection or a bought market in `nightrate.toml`. The edit's record holds no token and no address."""

import tomllib
from contextlib import suppress
from typing import Any, Literal

import tomlkit
from pydantic import BaseModel, Field
from tomlkit.items import InlineTable

from nightrate.infra.settings import SETTINGS_FILE, from_keywords
from nightrate.infra.settings.services import TOKEN_NAMES, ConnectionOptions, SourceOptions
from nightrate.infra.setup.editing.draft import BaseEdit, SettingsDraft, refuse_if_set_by_variable, stale
from nightrate.models.core.errors import UsageError

Keys = dict[str, Any]


class AccountEdit(BaseEdit, frozen=True):
    """Some keys of one entry under `setting`. None stands for no entry, and as a value for no key."""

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
        wanted, text = tomllib.loads(draft.settings_text()), self._edited_text(draft.settings_text())
        self._apply_to_entries(wanted.setdefault(self.setting, {}))
        group: Any = ConnectionOptions if self.setting == "connections" else SourceOptions
        entries = getattr(from_keywords(group, {self.setting: wanted[self.setting]}), self.setting)
        if {self.setting: {}} | _parse_toml_or_empty(text) != wanted:
            raise UsageError(f"The page cannot change {self.setting} as {SETTINGS_FILE} writes it. Change it there.")
        if self.private:
            with suppress(OSError):  # a new file is private anyway, and doctor reports one that is not
                (draft.settings.home / SETTINGS_FILE).chmod(0o600)
        return draft.write_settings_file(text, **{self.setting: entries})

    def _edited_text(self, text: str) -> str:
        """Return the settings' TOML text with this connection or market added, changed or removed."""
        document = tomlkit.parse(text)
        entries = document.get(self.setting)
        if self.before is None and not isinstance(entries, InlineTable):
            added: Keys = {}
            self._apply_to_entries(added)
            return f"{text.rstrip()}\n\n{tomlkit.dumps({self.setting: added})}".lstrip("\n")
        self._apply_to_entries(entries)
        return tomlkit.dumps(document)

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


def _parse_toml_or_empty(text: str) -> Keys:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return {}
