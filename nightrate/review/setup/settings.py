"""Show Settings: the properties' bounds and the rules, as their files have them at this moment."""

from math import ceil

from fastapi import APIRouter, Request, Response

from nightrate.infra.database.learned import read_standings
from nightrate.infra.setup.editing.changes import latest_changes, unpriced_changes
from nightrate.infra.setup.editing.draft import set_by_variable
from nightrate.infra.setup.editing.edits import BoldnessEdit
from nightrate.models.core.errors import UsageError
from nightrate.review.rendering import engine_of, render
from nightrate.review.setup import wording
from nightrate.review.setup.changes import previewed
from nightrate.review.setup.rules import BOLDNESS, KINDS, kind_of
from nightrate.review.setup.runs import replayed_morning
from nightrate.review.setup.workspace import Posted, draft_of, known_inbox, portfolio_of, property_in, records, text_in

router = APIRouter()

PROPERTIES_A_PAGE = 15
CHANGES_SHOWN = 5


@router.get("/settings")
def settings(request: Request, property: str = "", page: int = 1) -> Response:
    draft = draft_of(request)
    portfolio = portfolio_of(request, draft)
    own = property_in(portfolio, property) if property else None
    shown = portfolio[portfolio["property_id"] == property] if property else portfolio
    pages = max(ceil(len(shown) / PROPERTIES_A_PAGE), 1)
    page = min(max(page, 1), pages)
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
        properties=records(shown[(page - 1) * PROPERTIES_A_PAGE : page * PROPERTIES_A_PAGE]),
        page_number=page,
        pages=pages,
        kinds=KINDS,
        boldness=draft.settings.boldness,
        boldness_choices=BOLDNESS,
        boldness_is_fixed=set_by_variable("boldness"),
        standing=read_standings(engine_of(request)).get(property) if property else None,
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
    back = request.state.back = "/settings"
    before, after = draft_of(request).settings.boldness, text_in(form, "boldness")
    if after not in BOLDNESS or after == before:
        raise UsageError(f"The portfolio is {before} now. Choose another of {', '.join(BOLDNESS)}.")
    return previewed(request, [BoldnessEdit.model_validate({"before": before, "after": after})], back)
