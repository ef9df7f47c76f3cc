"""Show each property's limit and the events that the model found, and accept a new calibration."""

import subprocess
import sys

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from nightrate.infra.database.learned import read_events, read_standings
from nightrate.infra.setup.editing.verdicts import VERDICTS, event_edits, with_verdicts
from nightrate.models.core.errors import UsageError
from nightrate.review.pages.calendars import read_day
from nightrate.review.rendering import engine_of, render, settings_of
from nightrate.review.setup.changes import previewed
from nightrate.review.setup.runs import replayed_morning, start_run
from nightrate.review.setup.workspace import Posted, draft_of, portfolio_of, records, text_in

router = APIRouter()

EVENTS_SHOWN = 100


@router.get("/settings/learned")
def learned(request: Request) -> Response:
    draft, standings, by_words = draft_of(request), read_standings(engine_of(request)), dict[str, list[str]]()
    portfolio = portfolio_of(request, draft)
    for property_id, label in zip(portfolio["property_id"], portfolio["label"], strict=True):
        if property_id in standings:
            by_words.setdefault(standings[property_id], []).append(label)
    events = with_verdicts(read_events(engine_of(request)), draft.settings.config)
    return render(request, "setup/learned.html", standings=by_words, events=records(events.head(EVENTS_SHOWN)))


@router.post("/settings/event")
def preview_verdict(request: Request, form: Posted) -> Response:
    back = request.state.back = "/settings/learned"
    if (verdict := text_in(form, "verdict")) not in VERDICTS:
        raise UsageError("Confirm the event, dismiss it, or take your word back.")
    events, night = read_events(engine_of(request)), read_day(text_in(form, "night"))
    edits = event_edits(events, draft_of(request).settings.config, night, text_in(form, "cluster"), verdict)
    return previewed(request, edits, back)


@router.post("/runs/accept")
def accept_challenger(request: Request, form: Posted) -> Response:
    """Accept the calibration that was turned down, and reprice. MLflow is too heavy to load in the page's process."""
    request.state.back = "/"
    words = [sys.executable, "-m", "nightrate", "champion", "--accept", "--home", str(settings_of(request).home)]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", errors="replace", check=False)
    if done.returncode:
        raise UsageError(done.stderr.strip())
    start_run(request, replayed_morning(request))
    return RedirectResponse("/runs", 303)
