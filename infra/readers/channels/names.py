"""Find a listing's `property_id` from the name that a channel or a file gives it."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import PurePosixPath
from urllib.parse import unquote

import pandas as pd

_WORDS = r"airbnb|booking(?:\.com)?|vrbo|reservations|calendars?|ical|export|listing|fetched"
# What browsers and people add to a file's name: a copy's number, a date, the channel.
_ADDED = re.compile(rf"[ ._-]*(?:\(\d+\)|\d{{4}}-\d\d(?:-\d\d)?|\b(?:{_WORDS})\b|_(?:{_WORDS})|(?:{_WORDS})_)", re.I)


class Names:
    def __init__(self, listing_names: Mapping[str, str], properties: pd.DataFrame | None = None) -> None:
        """Build the look-up from listing names and numbers to property ids, and from those to time zones."""
        self._chosen = {_key(name): property_id for name, property_id in listing_names.items()}
        self._ids: set[str] = set()
        self.zones: dict[str, str] = {}
        self._known: dict[str, str] = {}
        if properties is None:
            return
        rows = properties.dropna(subset="property_id")
        self._ids.update(rows["property_id"])
        self.zones.update(rows[["property_id", "timezone"]].dropna().to_numpy())
        for column in [name for name in ("listing_id", "name", "property_id") if name in rows]:
            keys = rows[column].dropna().map(_key).drop_duplicates(keep=False)  # a shared name names no one
            self._known |= dict(zip(keys, rows["property_id"][keys.index], strict=True))

    def find(self, name: str) -> str | None:
        """Return the property_id for a listing's name or number, or None if it is not known."""
        return self._chosen.get(_key(name)) or (name if name in self._ids else self._known.get(_key(name)))

    def knows(self, names: pd.Series) -> pd.Series:
        """Flag the names that belong to a known property."""
        return names.isin([name for name in names.dropna().unique() if self.find(name)])

    def ids(self, names: pd.Series) -> pd.Series:
        """Return each name's property_id. An unknown name stays as it is written."""
        return names.map({name: self.find(name) or name for name in names.dropna().unique()}).astype("str")

    def only_own(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows whose listing is one of the properties, under that property's id."""
        rows = rows.assign(property_id=self.ids(rows["property_id"]))
        return rows[rows["property_id"].isin(self._ids)].reset_index(drop=True)

    def as_chosen(self, rows: pd.DataFrame, ignored: Collection[str]) -> pd.DataFrame:
        """Map unknown property ids through the setting `listing_names`, and drop the `ignored` listings' rows."""
        others, keys = (set(rows["property_id"].dropna().unique()) - self._ids, set(map(_key, ignored)))
        rows = rows[~rows["property_id"].isin([name for name in others if _key(name) in keys])].reset_index(drop=True)
        chosen = {name: self._chosen[_key(name)] for name in others if _key(name) in self._chosen}
        return rows.assign(property_id=rows["property_id"].replace(chosen))

    def of_file(self, name: str) -> str:
        """Return the property_id that a file's name or folder stands for, or else the file's stem."""
        path = PurePosixPath(name)
        stem = unquote(path.stem)
        bare = _ADDED.sub("", stem).strip(" ._-")
        for candidate in (name, path.name, stem, path.stem, bare, path.parent.name):
            if candidate and (found := self.find(candidate)):
                return found
        return next(iter(self._ids)) if not bare and len(self._ids) == 1 else stem


def _key(name: str) -> str:
    """Normalise a listing's name for matching, without case, spaces, underscores or dashes."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name).casefold().replace("’", "'"))
