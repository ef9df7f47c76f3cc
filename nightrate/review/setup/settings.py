"""Show Settings: the bounds and rules as their files have them now, the comp sets, and what the model has learned."""

import subprocess
import sys
from typing import Any
from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, Response

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.inputs.stored import calendars_of, stored_listings
from nightrate.infra.database.outlook import read_events, read_move_limits
from nightrate.infra.setup.editing.changes import latest_changes, unpriced_changes
from nightrate.infra.setup.editing.draft import set_by_variable
from nightrate.infra.setup.editing.edits import BoldnessEdit, CompSetEdit
from nightrate.infra.setup.editing.verdicts import VERDICTS, event_edits, with_verdicts
from nightrate.models.competitors import sets
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import ANY_CLUSTER, PROPERTIES
from nightrate.review.access import Posted
from nightrate.review.pages.calendars import read_day
from nightrate.review.rendering import paged
from nightrate.review.setup import wording
from nightrate.review.setup.changes import previewed
from nightrate.review.setup.rules import BOLDNESS, KINDS, kind_of
from nightrate.review.setup.runs import replayed_morning, start_run
from nightrate.review.visit import Visit, property_in, text_in

router = APIRouter()

PROPERTIES_A_PAGE = 15
CHANGES_SHOWN = 5
EVENTS_SHOWN = 100
OTHERS_SHOWN = 10


@router.get("/settings")
def settings(visit: Visit, property: str = "", page: int = 1) -> Response:
    """Show a page of properties with their bounds, the rules and the latest changes."""
    draft, portfolio = visit.draft, visit.portfolio()
    own = property_in(portfolio, property) if property else None
    shown = portfolio[portfolio["property_id"] == property] if property else portfolio
    on_page, paging = paged(len(shown), page, PROPERTIES_A_PAGE)
    rules = [
        {"position": position, "kind": kind_of(rule), "rule": rule}
        for position, rule in enumerate(draft.settings.rules)
        if own is None or rule.covers_property(property, own["cluster_id"], own["tags"])
    ]
    return visit.render(
        "setup/settings.html",
        names=dict(zip(portfolio["property_id"].tolist(), portfolio["label"].tolist(), strict=True)),
        chosen=property,
        properties=records(shown[on_page]),
        **paging,
        kinds=KINDS,
        boldness=draft.settings.boldness,
        boldness_choices=BOLDNESS,
        boldness_is_fixed=set_by_variable("boldness"),
        standing=read_move_limits(visit.engine).get(property) if property else None,
        rules=rules,
        wording=wording,
        rules_are_fixed=set_by_variable("rules"),
        inbox=visit.inbox,
        unpriced=unpriced_changes(visit.engine),
        morning=replayed_morning(visit),
        changes=latest_changes(visit.engine, CHANGES_SHOWN),
    )


@router.post("/settings/boldness")
def preview_boldness(visit: Visit, form: Posted) -> Response:
    """Render a page of how prices would change with the form's `boldness`: how far they may stray from the usual."""
    back = visit.state.back = "/settings"
    before, after = visit.draft.settings.boldness, text_in(form, "boldness")
    if after not in BOLDNESS or after == before:
        raise UsageError(f"The portfolio is {before} now. Choose another of {', '.join(BOLDNESS)}.")
    return previewed(visit, [BoldnessEdit.model_validate({"before": before, "after": after})], back)


@router.get("/settings/learned")
def learned(visit: Visit) -> Response:
    """Show how far each property's prices may move, and the events that the model found."""
    portfolio, limits, by_words = visit.portfolio(), read_move_limits(visit.engine), dict[str, list[str]]()
    for property_id, label in zip(portfolio["property_id"], portfolio["label"], strict=True):
        if property_id in limits:
            by_words.setdefault(limits[property_id], []).append(label)
    events = with_verdicts(read_events(visit.engine), visit.draft.settings.config)
    return visit.render("setup/learned.html", limits=by_words, events=records(events.head(EVENTS_SHOWN)))


@router.post("/settings/event")
def preview_verdict(visit: Visit, form: Posted) -> Response:
    """Preview the prices with a found event confirmed, dismissed or left to the model."""
    back = visit.state.back = "/settings/learned"
    if (verdict := text_in(form, "verdict")) not in VERDICTS:
        raise UsageError("Confirm the event, dismiss it, or take your word back.")
    events, night = read_events(visit.engine), read_day(text_in(form, "night"))
    edits = event_edits(events, visit.draft.settings.config, night, text_in(form, "cluster"), verdict)
    return previewed(visit, edits, back)


@router.post("/runs/accept")
def accept_challenger(visit: Visit, form: Posted) -> Response:
    """Switch to the newer model that had been turned down, start a pricing run, and redirect to its progress.

    The switch runs in a subprocess, since MLflow is too heavy to load in the page's.
    """
    visit.state.back = "/"
    words = [sys.executable, "-m", "nightrate", "champion", "--accept", "--home", str(visit.settings.home)]
    done = subprocess.run(words, capture_output=True, encoding="utf-8", errors="replace", check=False)
    if done.returncode:
        raise UsageError(done.stderr.strip())
    start_run(visit, replayed_morning(visit))
    return visit.redirect("/runs")


@router.get("/settings/comp-set")
def comp_set(visit: Visit, property: str = "") -> Response:
    """Show a property's competitors, and other listings that could be pinned."""
    portfolio, config, listings = visit.portfolio(), visit.draft.settings.config, _listings(visit)
    own, traits = property_in(portfolio, property), sets.latest_listings(listings)

    def members_with(size: int) -> pd.DataFrame:
        """Return the property's competitors, nearest first, if its comp set had `size` members."""
        sized = config.model_copy(update={"competitor_set_size": size})
        listed = portfolio[PROPERTIES.names].dropna(subset=["cluster_id", "currency"])
        every = sets.competitor_sets(listed, listings, sized)
        members = every[every["property_id"] == property].merge(traits, on="listing_id")
        return members.sort_values("distance_km", kind="stable")

    members, wider = (members_with(config.competitor_set_size + more) for more in (0, OTHERS_SHOWN))
    dropped = [entry for entry in config.drop_competitors if entry.rpartition(":")[0] in ("", property)]
    known = [*dropped, *sets.own_listings(portfolio), *members["listing_id"]]
    named = calendars_of(visit.engine, own["cluster_id"] if isinstance(own["cluster_id"], str) else "")
    home = property_in(sets.with_traits(portfolio[PROPERTIES.names], traits), property)
    stated = {"location": home[["latitude", "longitude"]], "size": home[["bedrooms", "accommodates"]]}
    return visit.render(
        "setup/comp_set.html",
        own=own,
        members=records(members.sort_values("pinned", ascending=False, kind="stable")),
        others=records(wider[~wider["listing_id"].isin(members["listing_id"])].head(OTHERS_SHOWN)),
        named=records(named[~named["listing_id"].isin(known)]),
        dropped=[entry.rpartition(":")[::2] for entry in dropped],
        unstated=[name for name, values in stated.items() if values.isna().all()],
        has_scrape=len(listings) > 0,
    )


@router.post("/settings/comp-set")
def preview_member(visit: Visit, form: Posted) -> Response:
    """Preview pinning or dropping a competitor. The pressed button's name is the action, and its value the listing."""
    draft, property_id = visit.draft, text_in(form, "property")
    back = visit.state.back = f"/settings/comp-set?{urlencode({'property': property_id})}"
    portfolio = visit.portfolio()
    property_in(portfolio, property_id)
    action = next((name for name in ("pin", "unpin", "drop", "drop_for_all", "restore") if text_in(form, name)), "pin")
    listing_id = text_in(form, action)
    own = f"{property_id}:{listing_id}"
    if action == "pin" and listing_id not in set(_listings(visit)["listing_id"]):
        raise UsageError(f"No scrape has a listing {listing_id!r}. Use the id that ends its address on Airbnb.")
    if action == "pin" and listing_id in set(sets.own_listings(portfolio)):
        raise UsageError(f"{listing_id} is your own listing. Following it would feed your prices back into themselves.")

    def edits(setting: Any, members: list[str], wanted: bool) -> list[CompSetEdit]:
        """Return the edits that add `members` to a list of competitors, or remove them, skipping those already so."""
        changed = (one for one in members if (one in getattr(draft.settings, setting)) != wanted)
        return [CompSetEdit(setting=setting, member=one, before=not wanted, after=wanted) for one in changed]

    # A pin wins over a drop, so dropping takes it away, even one that holds for every property.
    unpin = edits("pin_competitors", [own, listing_id], False)
    wanted = {
        "pin": edits("drop_competitors", [own], False) + edits("pin_competitors", [own], True),
        "unpin": unpin,
        "drop": unpin + edits("drop_competitors", [own], True),
        "drop_for_all": unpin + edits("drop_competitors", [listing_id or own], True),
        "restore": edits("drop_competitors", [own, listing_id], False),
    }[action]
    if not wanted:
        raise UsageError("The comp set already stands that way.")
    return previewed(visit, wanted, back)


def _listings(visit: Visit) -> pd.DataFrame:
    """Return the competitors' listings known by the latest batch's date, from scrapes or else from their calendars."""
    listings = stored_listings(visit.engine)
    if listings.empty:
        calendars = calendars_of(visit.engine, ANY_CLUSTER).assign(cluster_id=ANY_CLUSTER)
        listings = sets.with_bare_calendars(listings, calendars)
    return listings[~(listings["observed_on"] > pd.Timestamp(visit.today))]
