"""Detect what is overdue: a night without a run, pending prices that nobody decides, and an old batch."""

from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.alerts.delivery import tell
from nightrate.infra.database.approval.selection import same_night
from nightrate.infra.database.bulk.frames import read_frame
from nightrate.infra.database.engine import NoDatabase, opened_database, reading, row_of
from nightrate.infra.database.schema import IS_PENDING, LAST_BATCH, batches, properties, runs
from nightrate.infra.database.schema import decision_log as log
from nightrate.infra.database.schema import recommendations as rows
from nightrate.infra.database.state.tables import current_prices as current
from nightrate.infra.database.views.history import last_seen
from nightrate.infra.settings import Settings
from nightrate.infra.system.clock import in_utc
from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.wording import count

NIGHT_MISSED = "night_missed"

SCOPE = "prices"
CURE = "Decide them on the page, or with nightrate approve. If you will be away, add cover in Settings."

# Guesses: near nights are the ones that sell, and a smaller gap costs little.
_NIGHTS_AHEAD, _LEAST_GAP = 30, 0.1
_OLD_BATCH_DAYS = 3


def overdue(settings: Settings, now: datetime | None = None, watched_since: datetime | None = None) -> Finding | None:
    """Return a finding if no run has finished for `overdue_hours`. It sends nothing, and raises a database's error.

    A home in which no run ever finished is overdue that long after its first start, or after `watched_since`.
    """
    now = now or datetime.now(UTC)
    try:
        with opened_database(settings, create=False) as engine:
            finished, unfinished = _last_finish(engine)
    except NoDatabase:
        finished, unfinished = None, []
    since = finished or min(filter(None, [watched_since, *unfinished]), default=now)
    if now - since <= timedelta(hours=settings.overdue_hours):
        return None
    gap = (
        f"No run has finished since {_format_local_time(since, settings)}, {_duration_in_words(now - since)} ago, "
        "so the prices are getting old."
        if finished
        else f"No run has ever finished, in {_duration_in_words(now - since)} of waiting, so there are no prices."
    )
    cure = (
        f"The run that started {_format_local_time(max(unfinished), settings)} was killed, hangs or is still at work. "
        "Read its log, check the memory, and run again."
        if unfinished
        else "None has started either. Check that nightrate schedule or the Prefect worker is running."
    )
    return Finding(NIGHT_MISSED, Effect.REFUSED, f"{gap} {cure}")


def gap_before(settings: Settings, engine: sa.Engine) -> Finding | None:
    """Return a finding, for a run that is starting, if the last one finished over `overdue_hours` ago."""
    now = datetime.now(UTC)
    finished, _ = _last_finish(engine)
    if finished is None or now - finished <= timedelta(hours=settings.overdue_hours):
        return None
    message = (
        f"No run finished in the {_duration_in_words(now - finished)} before this one, "
        f"since {_format_local_time(finished, settings)}. "
        "If you expect one every night, check that the machine stays on and that the schedule starts with it."
    )
    return Finding("after_gap", Effect.NOTED, message)


def _last_finish(engine: sa.Engine) -> tuple[datetime | None, list[datetime]]:
    """Return when a run last finished, with whatever outcome, and the starts of the later ones that have not."""
    with reading(engine) as connection:
        finished = connection.scalar(sa.select(sa.func.max(runs.c.finished_at)))
        starts = sa.select(runs.c.started_at).where(runs.c.finished_at.is_(None))
        unfinished = connection.scalars(starts.where(runs.c.started_at > finished) if finished else starts).all()
    return finished and in_utc(finished), [in_utc(start) for start in unfinished]


def _format_local_time(moment: datetime, settings: Settings) -> str:
    return f"{moment.astimezone(ZoneInfo(settings.timezone)):%Y-%m-%d %H:%M}"


def _duration_in_words(span: timedelta) -> str:
    hours = span / timedelta(hours=1)
    return f"{hours / 24:,.0f} days" if hours >= 72 else f"{hours:.0f} hours" if hours >= 2 else "under 2 hours"


def stale_prices(engine: sa.Engine, settings: Settings) -> Finding | None:
    """Return a finding if coming open nights have had a very different price pending for over `stale_price_days`."""
    if (batch := row_of(engine, LAST_BATCH)) is None:
        return None
    return _stale_prices(engine, batch.as_of, settings.stale_price_days, (batch.created_at, last_seen(engine)))


def tell_of_stale_prices(engine: sa.Engine, settings: Settings) -> list[Finding]:
    """Alert that prices are stale, or no longer are, and return the finding. Runs and the watch alert only once."""
    findings = [finding] if (finding := stale_prices(engine, settings)) else []
    outcome = "prices are stale" if findings else "prices decided"
    tell(settings, findings, as_of=settings.today(), outcome=outcome, scope=SCOPE)
    return findings


def old_batch(engine: sa.Engine, today: date) -> str | None:
    """Return a warning that says how old the latest batch is, or None if it is recent enough to approve."""
    if (batch := row_of(engine, LAST_BATCH)) and (age := (today - batch.as_of).days) >= _OLD_BATCH_DAYS:
        return f"The latest batch is {age:,} days old: it was priced on the bookings of {batch.as_of}."
    return None


@lru_cache(maxsize=1)
def _stale_prices(engine: sa.Engine, today: date, most_days: int, _version: object) -> Finding | None:
    """Return a finding if large price changes for coming nights have been pending for over `most_days`.

    `_version` only renews the cache.
    """
    with reading(engine) as connection:
        mornings = read_frame(connection, sa.select(*batches.c["batch_id", "as_of"]).order_by(batches.c.batch_id))
        oldest = pd.Timestamp(today - timedelta(days=most_days))
        if not (mornings["as_of"] < oldest).any():
            return None
        nights = read_frame(connection, _far_from_their_offers(today))
    # The price in force was last known to be right in the batch before the first offer that has had no answer.
    nights["since"] = nights["first_offer"].map(mornings.set_index("batch_id")["as_of"].shift().to_dict())
    nights = nights[pd.to_datetime(nights["since"]) < oldest]
    if nights.empty:
        return None
    worst = nights.loc[(nights["price"] / nights["in_force"] - 1).abs().idxmax()]
    days = (pd.Timestamp(today) - nights["since"].min()).days
    message = (
        f"Prices have waited for a decision for up to {days:,} days, "
        f"and on {count(len(nights), 'open night')} of the next {_NIGHTS_AHEAD} days the price in "
        f"force is {_LEAST_GAP:.0%} or more off. {worst['name']} on {worst['stay_date']:%Y-%m-%d} stands at "
        f"{worst['in_force']:.12g} {worst['currency']}, while {worst['price']:.12g} waits. {CURE}"
    )
    # The rows count weeks, so that the alert is repeated once for each further week.
    return Finding("prices_stale", Effect.NOTED, message, rows=days // 7 + 1)


def _far_from_their_offers(today: date) -> sa.Select:
    """Select the coming open nights whose pending price is far from the price in force.

    `first_offer` is the earliest batch whose price for the night has had no decision.
    """
    offers, entries = rows.alias(), log.alias()
    answered = sa.select(sa.func.max(entries.c.recommendation_id)).where(same_night(entries, rows)).correlate(rows)
    first_offer = sa.select(sa.func.min(offers.c.batch_id)).where(
        same_night(offers, rows), offers.c.recommendation_id > answered.scalar_subquery()
    )
    return (
        sa.select(*rows.c["stay_date", "price", "currency"], current.c.price.label("in_force"))
        .add_columns(sa.func.coalesce(properties.c.name, rows.c.property_id).label("name"))
        .add_columns(first_offer.correlate(rows).scalar_subquery().label("first_offer"))
        .join_from(rows, current, same_night(current, rows))
        .join(properties, (properties.c.property_id == rows.c.property_id) & properties.c.active)
        .where(IS_PENDING, rows.c.available, rows.c.stay_date.between(today, today + timedelta(_NIGHTS_AHEAD - 1)))
        .where(current.c.currency == rows.c.currency)
        .where(sa.func.abs(rows.c.price - current.c.price) >= _LEAST_GAP * current.c.price)
        .order_by(rows.c.stay_date, rows.c.property_id)
    )
