"""Show Settings: the properties' bounds and rules as their files have them now, and what the model has learned."""

import subprocess
import sys

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.outlook import read_events, read_move_limits
from nightrate.infra.setup.editing.changes import latest_changes, unpriced_changes
from nightrate.infra.setup.editing.draft import set_by_variable
from nightrate.infra.setup.editing.edits import BoldnessEdit
from nightrate.infra.setup.editing.verdicts import VERDICTS, event_edits, with_verdicts
from nightrate.models.core.errors import UsageError
from nightrate.review.pages.calendars import read_day
from nightrate.review.rendering import engine_of, paged, render, settings_of
from nightrate.review.setup import wording
from nightrate.review.setup.changes import previewed
from nightrate.review.setup.rules import BOLDNESS, KINDS, kind_of
from nightrate.review.setup.runs import replayed_morning, start_run
from nightrate.review.setup.workspace import Posted, draft_of, known_inbox, portfolio_of, property_in, text_in

router = APIRouter()

PROPERTIES_A_PAGE = 15
CHANGES_SHOWN = 5
EVENTS_SHOWN = 100


@router.get("/settings")
def settings(request: Request, property: str = "", page: int = 1) -> Response:
    """Show a page of properties with their bounds, the rules and the latest changes."""
    draft = draft_of(request)
    portfolio = portfolio_of(request, draft)
    own = property_in(portfolio, property) if property else None
    shown = portfolio[portfolio["property_id"] == property] if property else portfolio
    on_page, paging = paged(len(shown), page, PROPERTIES_A_PAGE)
    rules = [
        {"position": position, "kind": kind_of(rule), "rule": rule}
        for position, rule in enumerate(draft.settings.rules)
        if own is None or rule.covers_property(property, own["cluster_id"], own["tags"])
    ]
    return render(
        request,
        "setup/settings.html",
        names=dict(zip(portfolio["property_id"].tolist(), portfolio["label"].tolist(), strict=True)),
        chosen=property,
        properties=records(shown[on_page]),
        **paging,
        kinds=KINDS,
        boldness=draft.settings.boldness,
        boldness_choices=BOLDNESS,
        boldness_is_fixed=set_by_variable("boldness"),
        standing=read_move_limits(engine_of(request)).get(property) if property else None,
        rules=rules,
        wording=wording,
        rules_are_fixed=set_by_variable("rules"),
        inbox=known_inbox(request),
        unpriced=unpriced_changes(engine_of(request)),
        morning=replayed_morning(request),
        changes=latest_changes(engine_of(request), CHANGES_SHOWN),
    )


@router.post("/settings/boldness")
def preview_boldness(request: Request, form: Posted) -> Response:
    """Render a page of how prices would change with the form's `boldness`: how far they may stray from the usual."""
    back = request.state.back = "/settings"
    before, after = draft_of(request).settings.boldness, text_in(form, "boldness")
    if after not in BOLDNESS or after == before:
        raise UsageError(f"The portfolio is {before} now. Choose another of {', '.join(BOLDNESS)}.")
    return previewed(request, [BoldnessEdit.model_validate({"before": before, "after": after})], back)


@router.get("/settings/learned")
def learned(request: Request) -> Response:
    """Show how far each property's prices may move, and the events that the model found."""
    draft, limits, by_words = draft_of(request), read_move_limits(engine_of(request)), dict[str, list[str]]()
    portfolio = portfolio_of(request, draft)
    for property_id, label in zip(portfolio["property_id"], portfolio["label"], strict=True):
        if property_id in limits:
            by_words.setdefault(limits[property_id], []).append(label)
    events = with_verdicts(read_events(engine_of(request)), draft.settings.config)
    return render(request, "setup/learned.html", limits=by_words, events=records(events.head(EVENTS_SHOWN)))


@router.post("/settings/event")
def preview_verdict(request: Request, form: Posted) -> Response:
    """Preview the prices with a found event confirmed, dismissed or left to the model."""
    back = request.state.back = "/settings/learned"
    if (verdict := text_in(form, "verdict")) not in VERDICTS:
        raise UsageError("Confirm the event, dismiss it, or take your word back.")
    events, night = read_events(engine_of(request)), read_day(text_in(form, "night"))
    edits = event_edits(events, draft_of(request).settings.config, night, text_in(form, "cluster"), verdict)
    return previewed(request, edits, back)


@router.post("/runs/accept")
def accept_challenger(request: Request, form: Posted) -> Response:
    """Switch to the newer model that had been turned down, start a pricing run, and redirect to its progress.

    The switch runs in a subprocess, since MLflow is too heavy to load in the page's.
    """
    request.state.back = "/"
    words = [sys.executable, "-m", "nightrate", "champion", "--accept", "--home", str(settings_of(request).home)]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", errors="replace", check=False)
    if done.returncode:
        raise UsageError(done.stderr.strip())
    start_run(request, replayed_morning(request))
    return RedirectResponse("/runs", 303)
