"""Give each page its `Visit`: the home's database, settings and files, and the session of whoever asks."""

import math
from collections.abc import Sequence, Set
from contextlib import suppress
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import sqlalchemy as sa
from fastapi import Depends, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.datastructures import FormData

from nightrate.infra.database.engine import reading, value_of
from nightrate.infra.database.inputs.stored import stored_properties
from nightrate.infra.database.runs import last_batch_id
from nightrate.infra.database.schema import LAST_BATCH, LAST_DAY
from nightrate.infra.settings import Settings
from nightrate.infra.setup.editing.changes import save_change
from nightrate.infra.setup.editing.draft import SettingsDraft
from nightrate.infra.setup.editing.edits import Edit
from nightrate.infra.setup.editing.inbox import inbox_of
from nightrate.infra.system.clock import in_utc
from nightrate.models.core.days import date_in
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import PROPERTIES
from nightrate.review.rendering import TEMPLATES
from nightrate.review.sessions import Flash, Session
from nightrate.review.setup.wording import summary_of


class _Visit:
    """One request. `server` is the state that all requests share, and `state.back` the page that a form came from."""

    def __init__(self, request: Request) -> None:
        self.request, self.state, self.server = request, request.state, request.app.state
        self.engine: sa.Engine = self.server.engine

    @property
    def settings(self) -> Settings:
        """Return the home's settings, as last read from their file."""
        return self.server.settings

    @property
    def session(self) -> Session:
        """Return the session of the signed-in user."""
        return self.state.session

    def render(self, template: str, /, *, status_code: int = 200, **values: Any) -> HTMLResponse:
        """Render a template with the signed-in user, the CSRF token and any waiting confirmation."""
        shared: dict[str, Any] = {"request": self.request, "user": None, "csrf": "", "flash": None}
        if session := getattr(self.state, "session", None):
            shared.update(user=session.user, csrf=session.csrf, flash=session.flash)
            session.flash = None
        return HTMLResponse(TEMPLATES.get_template(template).render(shared | values), status_code)

    def redirect(self, path: str | None = None) -> RedirectResponse:
        """Send the browser on to `path`, or else back to the page that the form came from."""
        return RedirectResponse(path or self.state.back, 303)

    @cached_property
    def today(self) -> date:
        """Return the date of the latest batch, which the pages treat as today."""
        return value_of(self.engine, LAST_DAY) or self.settings.today()

    def mornings(self, zones: Set[str | None]) -> dict[str | None, date]:
        """Return today in each time zone: the latest batch's local date. Its own date is the portfolio's latest."""
        with reading(self.engine) as connection:
            batch = connection.execute(LAST_BATCH).first()
        if batch is None:
            return dict.fromkeys(zones, self.today)
        days = {zone: date_in(zone, in_utc(batch.created_at), self.settings.timezone) for zone in zones}
        # Any other distance means that the run was given a date.
        return {zone: day if 0 < (batch.as_of - day).days <= 2 else batch.as_of for zone, day in days.items()}

    @cached_property
    def inbox(self) -> Path | None:
        """Return the folder of input files: that given to `nightrate review`, else the last run's or the default.

        It is None if the stored portfolio came from a folder that cannot be found.
        """
        return self.server.inbox or inbox_of(self.settings.home, bool(last_batch_id(self.engine)))

    @cached_property
    def draft(self) -> SettingsDraft:
        """Open the settings and the properties file as they are now, to read them."""
        return SettingsDraft(self.settings.home, self.inbox)

    def portfolio(self, draft: SettingsDraft | None = None) -> pd.DataFrame:
        """Return all properties by label: those in the draft's files, marked `editable`, and any other stored ones."""
        draft, parts = draft or self.draft, [stored_properties(self.engine).assign(editable=False)]
        if self.inbox:
            parts.append(draft.properties()[PROPERTIES.names].assign(editable=True))
        rows = PROPERTIES.latest(pd.concat(parts, ignore_index=True))
        rows = rows.assign(label=rows["name"].fillna(rows["property_id"]))
        return rows.sort_values("label", key=lambda labels: labels.str.casefold(), ignore_index=True)

    def save(self, edits: Sequence[Edit], summary: str | None = None, undoes: int | None = None) -> None:
        """Write the edits, record them in History, and leave a confirmation for the next page."""
        summary, by = summary or summary_of(edits), self.session.user.name
        vars(self).pop("draft", None)  # the files are read again after this
        flash = Flash(f"{summary}.")
        flash.change_id = save_change(self.engine, self.settings.home, self.inbox, edits, summary, by, undoes)
        self.session.flash = flash


Visit = Annotated[_Visit, Depends()]  # FastAPI fills in a route's parameter of this type. Others call Visit(request).


def property_in(portfolio: pd.DataFrame, property_id: str) -> pd.Series:
    """Return the portfolio's row for this property, or raise `UsageError`."""
    found = portfolio[portfolio["property_id"] == property_id]
    if found.empty:
        raise UsageError(f"There is no property {property_id!r} in the portfolio. Choose one in Settings.")
    return found.iloc[0]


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
