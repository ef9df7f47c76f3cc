"""Gather the warnings that stand above every page on which prices are decided."""

from typing import NamedTuple

from nightrate.infra.alerts.overdue import old_batch, stale_prices
from nightrate.infra.connections.push_process import is_pushing
from nightrate.infra.connections.state import PushState, push_state
from nightrate.infra.database.engine import rows_of
from nightrate.infra.database.state.tables import pending_totals
from nightrate.models.core.findings import Finding
from nightrate.review.visit import Visit

_APPROVING_MANY = ("/", "/item", "/year")
_DECIDING_PAGES = (*_APPROVING_MANY, "/calendar", "/property")


class Notices(NamedTuple):
    pushed: PushState | None = None
    is_pushing: bool = False
    stale: Finding | None = None
    old_batch: str | None = None
    not_live: str | None = None  # a vendor that is connected, and gets no prices yet


def gather_notices(visit: Visit) -> None:
    """Put the page's warnings about pushes, stale prices and an old batch in the request's state.

    An account that is limited to some properties gets only the batch's age.
    """
    if (path := visit.request.url.path) not in _DECIDING_PAGES:
        return
    engine, settings, session = visit.engine, visit.settings, visit.session
    is_waiting = bool(rows_of(engine, pending_totals.select().limit(1)))
    # A phone's calendar has no room to spare, so there the batch's age is told once a night has been approved.
    tells_age = (is_waiting and path in _APPROVING_MANY) or (session.flash or "").startswith("Approved")
    notices = Notices(old_batch=old_batch(engine, settings.today()) if tells_age else None)
    if not session.user.limited:
        idle = None if settings.pushing else next((one.vendor for one in settings.connections.values()), None)
        notices = notices._replace(
            pushed=push_state(engine, settings),
            is_pushing=bool(settings.pushing) and is_pushing(settings.home),
            stale=stale_prices(engine, settings),
            not_live=idle if path in ("/", "/year") else None,
        )
    visit.state.notices = notices
