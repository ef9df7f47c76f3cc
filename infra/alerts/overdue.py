"""Detect nights that went by without a run."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from nightrate.infra.database.engine import NoDatabase, opened_database, reading
from nightrate.infra.database.schema import in_utc, runs
from nightrate.infra.settings import Settings
from nightrate.models.core.findings import Effect, Finding

NIGHT_MISSED = "night_missed"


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


def gap_before(settings: Settings, engine: sa.Engine, now: datetime | None = None) -> Finding | None:
    """Return a finding, for a run that is starting, if the last one finished over `overdue_hours` ago."""
    now = now or datetime.now(UTC)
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
