"""Report how the decided nights stand on the channel managers' calendars, from the database alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import sqlalchemy as sa

from nightrate.infra.connections.home import why_unconfirmed
from nightrate.infra.connections.record.accounts import account_keys
from nightrate.infra.connections.record.holds import CONFLICT, STOP, UNVERIFIED, holds_of
from nightrate.infra.database.engine import has_rows, reading
from nightrate.infra.database.schema import connected_accounts, properties
from nightrate.infra.database.schema import pushed_nights as pushed
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.infra.settings import Settings
from nightrate.infra.system import clock
from nightrate.models.core.days import date_in

LIVE, WAITING, FAILED = "live", "waiting", "failed"
CLOSED = "closed"  # not sent, because a write would put the night on sale
LASTING = 2  # tries after which a failure is no transient error
UNCONFIRMED = "unconfirmed"
IN_CONFLICT = "its calendar is in conflict, until you choose whose prices to keep"
STOPPED = "the push is stopped, because a write changed availability"

_CURES = {
    UNCONFIRMED: "If no other home pushes, confirm it on the page or with nightrate push --confirm-home.",
    STOP: "Check that calendar, and then resume on the page or with nightrate push --resume.",
    CONFLICT: "Switch other pricing tools off. Choose on the page, or with nightrate push --keep ours or theirs.",
}


@dataclass(frozen=True)
class Failure:
    """A property's nights that failed for one reason."""

    connection: str
    property_id: str
    reason: str
    nights: int
    first: date
    last: date
    lasting: bool

    @property
    def message(self) -> str:
        """Say in a sentence which property's nights could not be sent to which connection, and why."""
        nights = f"{self.nights:,} nights from {self.first} to {self.last}" if self.nights > 1 else str(self.first)
        return f"{self.property_id}, {nights}, in {self.connection}: {self.reason}."


@dataclass(frozen=True)
class Blocker:
    """What a person must clear before prices are sent: an unconfirmed home, a stop or a conflict."""

    kind: str
    cause: str
    connection: str | None = None
    property_id: str | None = None

    @property
    def cure(self) -> str:
        """Return the sentence that tells the user how to get prices sent again."""
        return _CURES[self.kind]

    @property
    def message(self) -> str:
        """Say why prices are not being sent to the channel manager, and how to get them sent again."""
        return f"{self.cause} {self.cure}"


@dataclass
class PushState:
    """Counts of the nights from today on in each state. A decision that no push has taken up yet is waiting."""

    live: int = 0
    waiting: int = 0
    failed: int = 0
    closed: int = 0
    unshown: int = 0  # of the waiting, those whose write was accepted and has not shown yet
    by_property: dict[str, dict[str, int]] = field(default_factory=dict)  # the nights in each state
    failures: list[Failure] = field(default_factory=list)
    blockers: list[Blocker] = field(default_factory=list)
    unsettled: list[str] = field(default_factory=list)  # the properties that a push should look at

    @property
    def summary(self) -> str:
        """Say in one line how many nights' prices are live in channel managers, waiting, failed or closed."""
        nights = "night" if self.live == 1 else "nights"
        closed = f", {self.closed:,} closed and not sent" if self.closed else ""
        return f"{self.live:,} {nights} live, {self.waiting:,} waiting, {self.failed:,} failed{closed}"

    @property
    def other_failures(self) -> list[Failure]:
        """Return the failed pushes that are due neither to a price conflict nor to a stopped connection."""
        return [failure for failure in self.failures if failure.reason not in (IN_CONFLICT, STOPPED)]


def push_state(engine: sa.Engine, settings: Settings, property_ids: tuple[str, ...] = ()) -> PushState | None:
    """Count the decided nights that are live, waiting or failed, and list what blocks a push.

    Return None unless some connection has `push = true`.
    """
    if not settings.pushing:
        return None
    state, unsettled = PushState(), set()
    with reading(engine) as database:
        if why := why_unconfirmed(settings, has_rows(database, connected_accounts)):
            state.blockers.append(Blocker(UNCONFIRMED, f"This home was {why}, so it sends no prices."))
        accounts = account_keys(database, settings)
        for name in settings.pushing:
            nights = _nights(database, settings, name, accounts[name], property_ids, pushed_by(settings, name))
            for row in database.execute(_counts(nights)):
                setattr(state, row.state, getattr(state, row.state) + row.nights)
                own = state.by_property.setdefault(row.property_id, {})
                own[row.state] = own.get(row.state, 0) + row.nights
                state.unshown += row.in_flight * (row.state == WAITING)
                if row.state != LIVE or row.in_flight:
                    unsettled.add(row.property_id)
                if row.state == FAILED:
                    lasting = row.tries >= LASTING
                    state.failures.append(
                        Failure(name, row.property_id, row.reason, row.nights, row.first, row.last, lasting)
                    )
            held = sa.select(*properties.c["remote_id", "property_id"]).where(pushed_by(settings, name))
            owners = {row.remote_id: row.property_id for row in database.execute(held)}
            for hold in holds_of(database, accounts[name]).values():
                owner = owners.get(hold.remote_id)
                is_asked_for = owner is not None and (not property_ids or owner in property_ids)
                if hold.kind == STOP or (is_asked_for and hold.kind == CONFLICT and not hold.choice):
                    state.blockers.append(Blocker(hold.kind, hold.message, name, owner))
                elif is_asked_for and (hold.choice or hold.kind == UNVERIFIED):
                    unsettled.add(owner)
    state.unsettled = sorted(unsettled)
    return state


def night_states(
    engine: sa.Engine, settings: Settings, property_ids: Sequence[str]
) -> dict[tuple[str, date], tuple[str, str | None]]:
    """Return each coming, decided night's push state (such as live or failed) and reason, by property and date.

    Only properties that are mapped to a connection are included.
    """
    if not settings.connections or not property_ids:
        return {}
    with reading(engine) as database:
        return {
            (row.property_id, row.stay_date): (row.state, row.reason)
            for name, account in account_keys(database, settings).items()
            for nights in [_nights(database, settings, name, account, property_ids, held_by(settings, name))]
            for row in database.execute(sa.select(nights))
        }


def held_by(settings: Settings, name: str) -> sa.ColumnElement[bool]:
    """Return the SQL condition for the active properties that are linked to the channel manager connection `name`."""
    named = properties.c.connection == name
    if settings.sole_connection == name:
        named |= properties.c.connection.is_(None)
    return properties.c.active & named & properties.c.remote_id.is_not(None)


def pushed_by(settings: Settings, name: str) -> sa.ColumnElement[bool]:
    """Return the SQL condition for the properties whose prices may be sent to the channel manager connection `name`."""
    only = settings.connections[name].push_only
    return held_by(settings, name) & (sa.true() if only is None else properties.c.remote_id.in_(only))


def _nights(
    database: sa.Connection,
    settings: Settings,
    name: str,
    account: str,
    property_ids: Sequence[str],
    held: sa.ColumnElement[bool],
) -> sa.Subquery:
    """Select each night that is decided or still shows our price at the channel manager, with its push state."""
    zones = database.scalars(sa.select(properties.c.timezone).distinct()).all()
    todays = {zone or "": date_in(zone, clock.now(), settings.timezone) for zone in (None, *zones)}
    today = sa.case(todays, value=sa.func.coalesce(properties.c.timezone, ""))
    chosen = held & (properties.c.property_id.in_(property_ids) if property_ids else sa.true())
    # An older version's rows have no account until the next pull or push.
    on_listing = pushed.c.account.in_([account, ""]) & (pushed.c.remote_id == properties.c.remote_id)
    is_ours = pushed.c.price.is_not(None) | pushed.c.in_flight.is_not(None)
    of_property = current.c.property_id == properties.c.property_id

    def states(night: sa.Column, decision_id: sa.ColumnElement | None) -> sa.Select:
        taken_up = (pushed.c.decision_id == decision_id) & (pushed.c.markup == settings.connections[name].markup)
        return sa.select(properties.c.property_id, night, *pushed.c["tries", "in_flight"]).add_columns(
            sa.case((taken_up, pushed.c.state), else_=WAITING).label("state"),
            sa.case((taken_up, pushed.c.reason)).label("reason"),
        )

    decided = (
        states(current.c.stay_date, current.c.decision_id)
        .join_from(current, properties, of_property)
        .outerjoin(pushed, on_listing & (pushed.c.stay_date == current.c.stay_date))
        # A night without a price counts only until the calendar has its own price back.
        .where(chosen, current.c.stay_date >= today, current.c.price.is_not(None) | is_ours)
    )
    undecided = (  # after a restore, or a correction of remote_id
        states(pushed.c.stay_date, None)
        .join_from(properties, pushed, on_listing)
        .where(chosen, is_ours, pushed.c.stay_date >= today)
        .where(~sa.exists().where(of_property, current.c.stay_date == pushed.c.stay_date))
    )
    return sa.union_all(decided, undecided).subquery()


def _counts(nights: sa.Subquery) -> sa.Select:
    """Select these nights' count, date range and most attempts to push, by property, push state and reason."""
    kinds = nights.c["property_id", "state", "reason"]
    return (
        sa.select(*kinds, sa.func.count().label("nights"), sa.func.max(nights.c.tries).label("tries"))
        .add_columns(sa.func.min(nights.c.stay_date).label("first"), sa.func.max(nights.c.stay_date).label("last"))
        .add_columns(sa.func.count(nights.c.in_flight).label("in_flight"))
        .group_by(*kinds)
        .order_by(*kinds)
    )
