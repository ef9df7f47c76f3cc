"""Show a property's comp set, with its members to pin or drop."""

from urllib.parse import urlencode

import pandas as pd
from fastapi import APIRouter, Request, Response

from nightrate.infra.database.bulk.frames import records
from nightrate.infra.database.inputs.stored import calendars_of, stored_listings
from nightrate.infra.setup.editing.edits import CompSetEdit
from nightrate.models.competitors import sets
from nightrate.models.core.errors import UsageError
from nightrate.models.core.tables import ANY_CLUSTER, PROPERTIES
from nightrate.review.rendering import engine_of, render, today_of
from nightrate.review.setup.changes import previewed
from nightrate.review.setup.workspace import Posted, draft_of, portfolio_of, property_in, text_in

router = APIRouter()

OTHERS_SHOWN = 10


@router.get("/settings/comp-set")
def comp_set(request: Request, property: str = "") -> Response:
    """Show a property's competitors, and other listings that could be pinned."""
    draft = draft_of(request)
    portfolio, config, listings = portfolio_of(request, draft), draft.settings.config, _listings(request)
    own = property_in(portfolio, property)
    traits = sets.latest_listings(listings)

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
    named = calendars_of(engine_of(request), own["cluster_id"] if isinstance(own["cluster_id"], str) else "")
    home = property_in(sets.with_traits(portfolio[PROPERTIES.names], traits), property)
    stated = {"location": home[["latitude", "longitude"]], "size": home[["bedrooms", "accommodates"]]}
    return render(
        request,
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
def preview_member(request: Request, form: Posted) -> Response:
    """Preview pinning or dropping a competitor. The pressed button's name is the action, and its value the listing."""
    draft, property_id = draft_of(request), text_in(form, "property")
    back = request.state.back = f"/settings/comp-set?{urlencode({'property': property_id})}"
    portfolio = portfolio_of(request, draft)
    property_in(portfolio, property_id)
    action = next((name for name in ("pin", "unpin", "drop", "drop_for_all", "restore") if text_in(form, name)), "pin")
    listing_id = text_in(form, action)
    own = f"{property_id}:{listing_id}"
    if action == "pin":
        if listing_id not in set(_listings(request)["listing_id"]):
            raise UsageError(f"No scrape has a listing {listing_id!r}. Use the id that ends its address on Airbnb.")
        if listing_id in set(sets.own_listings(portfolio)):
            raise UsageError(
                f"{listing_id} is your own listing. Following it would feed your prices back into themselves."
            )

    def edits(setting: str, members: list[str], wanted: bool) -> list[CompSetEdit]:
        """Return the edits that add `members` to a list of competitors, or remove them, skipping those already so."""
        present = getattr(draft.settings, setting)
        changed = (member for member in members if (member in present) != wanted)
        return [
            CompSetEdit.model_validate({"setting": setting, "member": one, "before": not wanted, "after": wanted})
            for one in changed
        ]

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
    return previewed(request, wanted, back)


def _listings(request: Request) -> pd.DataFrame:
    """Return the competitors' listings known by the latest batch's date, from scrapes or else from their calendars."""
    listings = stored_listings(engine_of(request))
    if listings.empty:
        calendars = calendars_of(engine_of(request), ANY_CLUSTER).assign(cluster_id=ANY_CLUSTER)
        listings = sets.with_bare_calendars(listings, calendars)
    return listings[~(listings["observed_on"] > pd.Timestamp(today_of(request)))]
