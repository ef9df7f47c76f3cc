"""Preview a listing's push, go live or pause, and take the answers to what holds a push up."""

from urllib.parse import urlencode

import sqlalchemy as sa
from fastapi import APIRouter, Response

from nightrate.infra.connections.outbound import clearing
from nightrate.infra.connections.outbound.ledger import MappedProperty, decisions_of, mapped_properties
from nightrate.infra.connections.outbound.push import Mode, push_connection
from nightrate.infra.connections.push_process import start_push
from nightrate.infra.connections.record.holds import CONFLICT
from nightrate.infra.connections.state import PushState, push_state
from nightrate.infra.database.bulk.frames import frame_of
from nightrate.infra.database.runs import last_batch_id
from nightrate.infra.database.schema import IS_PENDING
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.views.history import last_seen
from nightrate.infra.settings import Settings
from nightrate.infra.setup.editing.edits import AccountEdit, keys_of
from nightrate.models.approval.worklist import as_ranges
from nightrate.models.core.errors import UsageError
from nightrate.review.access import Posted, local_path
from nightrate.review.connect.accounts import PATH
from nightrate.review.pages.calendars import known_listing
from nightrate.review.visit import Visit, text_in

router = APIRouter(prefix=PATH)


@router.get("/preview")
def preview(visit: Visit, property: str = "") -> Response:
    """Read a listing's calendar, and show what a push would change there. Nothing is sent."""
    visit.state.back, engine, settings = PATH, visit.engine, visit.settings
    seen, (name, prop) = last_seen(engine), _mapped_property(engine, settings, property)
    offers = sa.select(*rows.c["recommendation_id", "price", "currency"]).where(IS_PENDING)
    pending = frame_of(engine, offers.filter_by(property_id=property))
    pushed = push_connection(engine, settings, name, [property], Mode.DRY_RUN)
    state = push_state(engine, settings, (property,)) or PushState()
    priced = [one for one in pushed.changes if one.was.price and one.change.price]
    moves = [(one.change.price or 0) / (one.was.price or 1) - 1 for one in priced]
    return visit.render(
        "connect/preview.html",
        listing=known_listing(visit, property),
        connection=settings.connections[name],
        is_live=settings.connections[name].pushes(prop.remote_id),
        is_in_conflict=any(one.kind == CONFLICT for one in state.blockers),
        decided=int(decisions_of(engine, prop)["price"].count()),
        pending=pending,
        pending_ids=as_ranges(pending["recommendation_id"].to_numpy()) if len(pending) else "",
        batch_id=last_batch_id(engine),
        seen=seen,
        pushed=pushed,
        moves=moves,
        here=f"{PATH}/preview?{urlencode({'property': property})}",
    )


@router.post("/live")
def go_live(visit: Visit, form: Posted) -> Response:
    """Start sending the form's properties' prices to their channel manager, or with `pause` stop sending them."""
    visit.state.back, engine, settings = PATH, visit.engine, visit.draft.settings
    name, _ = _mapped_property(engine, settings, str(form.get("property", "")))
    connection, held = settings.connections[name], mapped_properties(engine, settings, name)
    chosen = [one for one in held if one.property_id in form.getlist("property")]
    live = {one.remote_id for one in held if connection.pushes(one.remote_id)}
    live |= set(connection.push_only or ()) if connection.push else set()
    ids, pauses = {one.remote_id for one in chosen}, bool(text_in(form, "pause"))
    if (wanted := live - ids if pauses else live | ids) != live:
        before, after = keys_of(connection, ("push", "push_only")), {"push": bool(wanted), "push_only": sorted(wanted)}
        # With an empty list left behind, push = true in the file would send nothing.
        after["push_only"] = after["push_only"] or None
        names = known_listing(visit, chosen[0].property_id).name if len(chosen) == 1 else f"{len(chosen):,} listings"
        summary = f"{'Paused' if pauses else 'Went live with'} {names} in {connection.vendor}"
        visit.save([AccountEdit(setting="connections", name=name, before=before, after=after)], summary)
        start_push(visit.draft.settings)
    return visit.redirect()


@router.post("/push")
def push_now(visit: Visit, form: Posted) -> Response:
    """Start sending prices to the channel managers, and redirect back.

    The form's `answer` may first settle a price conflict, resume a stopped push, or let a restored home send.
    """
    visit.state.back = local_path(text_in(form, "next") or PATH)
    engine, settings, session = visit.engine, visit.settings, visit.session
    answer, done = text_in(form, "answer"), ""
    if answer in ("ours", "theirs"):
        own = str(form.get("property", ""))
        if not clearing.keep(engine, settings, [own], "ours" if answer == "ours" else "theirs", session.user.name):
            raise UsageError("That conflict has been settled already, so nothing was changed.")
        done = "Your prices will replace theirs. " if answer == "ours" else "Their prices will become your own. "
    elif answer == "resume":
        clearing.resume(engine, settings, {text_in(form, "name")} & set(settings.pushing))
        done = "The stop is cleared. "
    elif answer == "confirm":
        clearing.confirm_home(engine, settings)
        done = "This home may now send prices. "
    if not settings.pushing:
        raise UsageError("No listing is live, so there is nothing to push. Go live with one in Connections.")
    if not start_push(settings):
        raise UsageError(f"{done}The push could not be started. Run nightrate push.")
    session.flash = f"{done}A push has started."
    return visit.redirect()


def _mapped_property(engine: sa.Engine, settings: Settings, property_id: str) -> tuple[str, MappedProperty]:
    """Return the name of the connection that holds a property, and the property."""
    for name in settings.connections:
        for prop in mapped_properties(engine, settings, name):
            if prop.property_id == property_id:
                return name, prop
    raise UsageError(f"No run has priced {property_id!r} as a connection's listing. Confirm it, and reprice.")
