"""Give the pages of Settings and Files the inbox and the present settings, and save their changes."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import pandas as pd
from fastapi import Depends, Request
from starlette.datastructures import FormData

from nightrate.infra.database.inputs.stored import stored_properties
from nightrate.infra.database.runs import last_batch_id
from nightrate.infra.readers.options import ReadOptions
from nightrate.infra.settings import SETTINGS_FILE, Settings, load_settings
from nightrate.infra.setup.editing.changes import save_change
from nightrate.infra.setup.editing.draft import SettingsDraft
from nightrate.infra.setup.editing.edits import Edit
from nightrate.infra.setup.editing.inbox import inbox_of
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import PROPERTIES
from nightrate.review.access import approver
from nightrate.review.rendering import engine_of, settings_of
from nightrate.review.sessions import Flash, Session
from nightrate.review.setup.wording import summary_of


class SettingsWatch:
    """Keeps the application's pricing, reading and connection settings as their file has them, whoever edits it."""

    def __init__(self, settings: Settings) -> None:
        """Remember the settings file's content, so that a later change to it can be detected."""
        self._file = settings.home / SETTINGS_FILE
        self._seen = self._read_settings_file()

    def __call__(self, request: Request) -> None:
        """Reload the app's pricing, reading and connection settings if their file has changed and is valid."""
        if (content := self._read_settings_file()) != self._seen:
            with suppress(UsageError):  # the last good ones stay, and the page of settings names the mistake
                now = load_settings(self._file.parent)
                names = (*PricingConfig.model_fields, *ReadOptions.model_fields, "connections")
                fresh = {name: getattr(now, name) for name in names}
                request.app.state.settings = settings_of(request).model_copy(update=fresh)
            self._seen = content

    def _read_settings_file(self) -> bytes | None:
        try:
            return self._file.read_bytes()
        except OSError:
            return None


async def _approvers_form(request: Request, _: Annotated[Session, Depends(approver)]) -> FormData:
    """Read a posted form, once its sender is known to be a signed-in approver."""
    return await request.form()


Posted = Annotated[FormData, Depends(_approvers_form)]


def known_inbox(request: Request) -> Path | None:
    """Return the folder of input files: that given to `nightrate review`, else the last run's or the default.

    It is None if the stored portfolio came from a folder that cannot be found.
    """
    return request.app.state.inbox or inbox_of(settings_of(request).home, bool(last_batch_id(engine_of(request))))


def draft_of(request: Request) -> SettingsDraft:
    """Open the settings and the properties file as they are now, to read or to edit."""
    return SettingsDraft(settings_of(request).home, known_inbox(request))


def portfolio_of(request: Request, draft: SettingsDraft) -> pd.DataFrame:
    """Return all properties by label: those in the input files, marked `editable`, and any others in the database."""
    parts = [stored_properties(engine_of(request)).assign(editable=False)]
    if known_inbox(request):
        parts.append(draft.properties()[PROPERTIES.names].assign(editable=True))
    rows = PROPERTIES.latest(pd.concat(parts, ignore_index=True))
    rows = rows.assign(label=rows["name"].fillna(rows["property_id"]))
    return rows.sort_values("label", key=lambda labels: labels.str.casefold(), ignore_index=True)


def property_in(portfolio: pd.DataFrame, property_id: str) -> pd.Series:
    """Return the portfolio's row for this property, or raise `UsageError`."""
    found = portfolio[portfolio["property_id"] == property_id]
    if found.empty:
        raise UsageError(f"There is no property {property_id!r} in the portfolio. Choose one in Settings.")
    return found.iloc[0]


def save(request: Request, edits: Sequence[Edit], summary: str | None = None, undoes: int | None = None) -> None:
    """Write the edits, record them in History, and leave a confirmation for the next page."""
    session, summary = request.state.session, summary or summary_of(edits)
    home, inbox = settings_of(request).home, known_inbox(request)
    change_id = save_change(engine_of(request), home, inbox, edits, summary, session.user.name, undoes)
    session.flash = Flash(f"{summary}.")
    session.flash.change_id = change_id


def text_in(form: FormData, name: str) -> str:
    """Return a form's field without surrounding spaces, or "" if it is absent."""
    return str(form.get(name, "")).strip()


def number_in(form: FormData, name: str, label: str) -> float | None:
    """Read a form's number, or None for an empty field. `label` names the field in an error."""
    if not (text := text_in(form, name)):
        return None
    with suppress(ValueError):
        if math.isfinite(number := float(text)) and abs(number) < 1e12:
            return round(number, 4)
    raise UsageError(f"{label} is {text[:40]!r}, which is not a number. Write it like 120 or 99.50.")
