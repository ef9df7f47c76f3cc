"""How the decided nights stand on the channel managers' calendars, from the database alone."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime

import sqlalchemy as sa

from nightrate.infra.database.approval.in_force import SETS_PRICE
from nightrate.infra.database.approval.selection import same_night
from nightrate.infra.database.engine import reading
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import properties
from nightrate.infra.database.schema import pushed_nights as pushed
from nightrate.infra.settings import Settings
from nightrate.models.core.days import date_in

LIVE, WAITING, FAILED = "live", "waiting", "failed"
LASTING = 2  # tries after which a failure is no passing fault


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
        nights = f"{self.nights:,} nights from {self.first} to {self.last}" if self.nights > 1 else str(self.first)
        return f"{self.property_id}, {nights}, in {self.connection}: {self.reason}."


@dataclass
class PushState:
    """Nights from today on. A decision that no push has taken up yet is waiting."""

    live: int = 0
    waiting: int = 0
    failed: int = 0
    failures: list[Failure] = field(default_factory=list)
    unsettled: list[str] = field(default_factory=list)  # the properties that a push should look at

    @property
    def summary(self) -> str:
        nights = "night" if self.live == 1 else "nights"
        return f"{self.live:,} {nights} live, {self.waiting:,} waiting, {self.failed:,} failed"


def push_state(engine: sa.Engine, settings: Settings, property_ids: tuple[str, ...] = ()) -> PushState | None:
    """None unless some connection has `push = true`."""
    if not settings.pushing:
        return None
    state, unsettled, now = PushState(), set(), datetime.now(UTC)
    with reading(engine) as database:
        zones = database.scalars(sa.select(properties.c.timezone).distinct()).all()
        todays = {zone or "": date_in(zone, now, settings.timezone) for zone in (None, *zones)}
        for name in settings.pushing:
            for row in database.execute(_counts(settings, name, todays, property_ids)):
                setattr(state, row.state, getattr(state, row.state) + row.nights)
                if row.state != LIVE or row.in_flight:
                    unsettled.add(row.property_id)
                if row.state == FAILED:
                    lasting = row.tries >= LASTING
                    state.failures.append(
                        Failure(name, row.property_id, row.reason, row.nights, row.first, row.last, lasting)
                    )
    state.unsettled = sorted(unsettled)
    return state


def held_by(settings: Settings, name: str) -> sa.ColumnElement[bool]:
    """The portfolio's properties that this connection holds."""
    named = properties.c.connection == name
    if settings.sole_connection == name:
        named |= properties.c.connection.is_(None)
    return properties.c.active & named & properties.c.remote_id.is_not(None)


def _counts(settings: Settings, name: str, todays: dict[str, date], property_ids: tuple[str, ...]) -> sa.Select:
    today = sa.case(todays, value=sa.func.coalesce(properties.c.timezone, ""))
    last = (
        sa.select(sa.func.max(log.c.decision_id))
        .join_from(log, properties, log.c.property_id == properties.c.property_id)
        .where(held_by(settings, name), log.c.stay_date >= today, log.c.action.in_(SETS_PRICE))
        .where(log.c.property_id.in_(property_ids) if property_ids else sa.true())
        .group_by(log.c.property_id, log.c.stay_date)
    )
    taken_up = (pushed.c.decision_id == log.c.decision_id) & (pushed.c.markup == settings.connections[name].markup)
    nights = (
        sa.select(*log.c["property_id", "stay_date"], *pushed.c["tries", "in_flight"])
        .add_columns(sa.case((taken_up, pushed.c.state), else_=WAITING).label("state"))
        .add_columns(sa.case((taken_up, pushed.c.reason)).label("reason"))
        .join_from(log, properties, log.c.property_id == properties.c.property_id)
        .outerjoin(pushed, same_night(pushed, log) & (pushed.c.remote_id == properties.c.remote_id))
        .where(log.c.decision_id.in_(last.correlate(None)))
        # A night without a price counts only until the calendar has its own price back.
        .where(log.c.price.is_not(None) | pushed.c.price.is_not(None) | pushed.c.in_flight.is_not(None))
        .subquery()
    )
    kinds = nights.c["property_id", "state", "reason"]
    return (
        sa.select(*kinds, sa.func.count().label("nights"), sa.func.max(nights.c.tries).label("tries"))
        .add_columns(sa.func.min(nights.c.stay_date).label("first"), sa.func.max(nights.c.stay_date).label("last"))
        .add_columns(sa.func.count(nights.c.in_flight).label("in_flight"))
        .group_by(*kinds)
        .order_by(*kinds)
    )
