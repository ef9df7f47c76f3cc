"""List the sources that the settings name, and gather their last good copies with the inbox for a run."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal
from urllib.parse import quote

import pandas as pd
from pydantic import SecretStr

from nightrate.infra.connections.inbound.tables import pulled_files
from nightrate.infra.readers.inbox import Inbox, read_inbox
from nightrate.infra.settings import Settings
from nightrate.models.core.tables import PROPERTIES, RESERVATIONS


@dataclass(frozen=True)
class Source:
    kind: Literal["calendar", "file", "query"]
    name: str  # its key in the settings
    label: str  # what messages call it
    request: SecretStr  # the address, or the SQL
    folder: Path  # holds its copy and nothing else
    number: int = 1  # among a property's calendars

    @property
    def stem(self) -> str:
        """Return the file name, without suffix, under which this source's download is kept.

        Underscores make it unique, and the readers ignore them in a property's name.
        """
        return quote(self.name, safe="") + "_" * (self.number - 1)

    def copy(self) -> Path | None:
        """Return the path of this source's last good download, if there is one."""
        return next((path for path in sorted(self.folder.glob("*")) if path.is_file()), None)


def cache_folder(settings: Settings) -> Path:
    """Return the folder that keeps the last good download of each calendar, file and query."""
    return settings.home / "sources"


def configured_sources(settings: Settings) -> list[Source]:
    """List the calendars, files and queries that the settings say to fetch.

    Each download is filed by name, so that it outlives a change of address.
    """

    def folder(kind: str, name: str) -> Path:  # the name is hashed, since some file systems ignore case
        return cache_folder(settings) / f"{kind}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"

    sources = []
    for name, addresses in settings.calendar_urls.items():
        for number, address in enumerate(addresses, 1):
            label = f"calendar {number} of {name}" if len(addresses) > 1 else f"the calendar of {name}"
            sources.append(Source("calendar", name, label, address, folder(f"calendar-{number}", name), number))
    for name, address in settings.file_urls.items():
        sources.append(Source("file", name, f"the file {name}", address, folder("file", name)))
    for name, sql in settings.queries.items():
        sources.append(Source("query", name, f"the query {name}", SecretStr(sql), folder("query", name)))
    return sources


def kept_copies(settings: Settings) -> list[Path]:
    """Return the path of the last good download of each calendar, file and query in the settings."""
    return [copy for source in configured_sources(settings) if (copy := source.copy())]


def gather(inbox: Path, settings: Settings) -> Inbox:
    """Read the inbox, and what was last downloaded from addresses, queries and channel managers. Fetch nothing."""
    if not settings.connections:
        return read_inbox(inbox, settings.read_options, kept_copies(settings))
    arrived = read_inbox(inbox, settings.read_options, kept_copies(settings), given=[RESERVATIONS.name])
    listed = pd.concat([file.rows for file in arrived.files if file.table == PROPERTIES.name], ignore_index=True)
    files, findings = pulled_files(settings, PROPERTIES.latest(listed))
    return replace(arrived, files=[*arrived.files, *files], findings=[*arrived.findings, *findings])
