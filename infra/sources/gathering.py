"""Gather all that a run reads."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from nightrate.infra.connections.inbound.tables import pulled_files
from nightrate.infra.readers.inbox import Inbox, read_inbox
from nightrate.infra.settings import Settings
from nightrate.infra.sources.catalogue import kept_copies
from nightrate.models.core.tables import PROPERTIES, RESERVATIONS


def gather(inbox: Path, settings: Settings) -> Inbox:
    """Read the inbox, the fetched copies and the connections' last good pulls. Nothing is fetched."""
    if not settings.connections:
        return read_inbox(inbox, settings.read_options, kept_copies(settings))
    arrived = read_inbox(inbox, settings.read_options, kept_copies(settings), given=[RESERVATIONS.name])
    listed = pd.concat([file.rows for file in arrived.files if file.table == PROPERTIES.name], ignore_index=True)
    files, findings = pulled_files(settings, PROPERTIES.latest(listed))
    return replace(arrived, files=[*arrived.files, *files], findings=[*arrived.findings, *findings])
