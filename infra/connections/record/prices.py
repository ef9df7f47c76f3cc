"""Log every price that was written to a calendar or seen on it, by account, listing and night.

It says whose each price is. Only those that are `THEIRS` are learned as the host's. Prices are the calendar's own,
with the connection's mark-up, and times are Unix times.
"""

from collections.abc import Collection, Sequence
from datetime import date
from typing import NamedTuple

import pandas as pd
import sqlalchemy as sa

from nightrate.infra.connections.vendors.records import Calendar, RemoteListing, same, shown_as
from nightrate.infra.database.bulk.frames import frame_of, insert_frame
from nightrate.infra.database.engine import writing
from nightrate.infra.database.schema import calendar_prices as log
from nightrate.models.core.tables import DTYPES

# What we sent: a decided price, or the calendar's own from before our first write.
WRITTEN, PUT_BACK = "written", "put_back"
# What we saw. A price is `UNKNOWN` in a conflict, and in a restored or copied home, which may lack the latest writes.
OURS, THEIRS, UNKNOWN = "ours", "theirs", "unknown"
SEEN = (OURS, THEIRS, UNKNOWN)

_DAY = 86_400


class Entry(NamedTuple):
    origin: str
    price: float | None
    at: float
    currency: str | None
    min_stay: int | None = None


History = dict[date, list[Entry]]  # oldest first


def history_of(database: sa.Connection, account: str, listing: RemoteListing, first: date) -> History:
    """Return the prices sent to or seen on a listing's calendar, by night from `first`, in its present currency."""
    query = sa.select(log.c.stay_date, *log.c[Entry._fields]).where(
        _is_row_of_listing(account, listing.remote_id), log.c.stay_date >= first, log.c.currency == listing.currency
    )
    history: History = {}
    for night, *entry in database.execute(query.order_by(log.c.entry_id)):
        history.setdefault(night, []).append(Entry(*entry))
    return history


def last_seen(entries: Sequence[Entry], before: float = float("inf")) -> Entry | None:
    """Return the last price that was read from the calendar, rather than sent to it, up to a Unix time."""
    return next((entry for entry in reversed(entries) if entry.origin in SEEN and entry.at <= before), None)


def origin_of(price: float, entries: Sequence[Entry], at: float, otherwise: str) -> str:
    """Return who set a price newly seen on a calendar: `OURS`, `THEIRS`, or `otherwise` if nothing we sent fits.

    It is ours if it matches our last write or one of the past day. So is the first change after a write, because a
    vendor may adjust what it is sent.
    """
    sent = [entry for entry in entries if entry.origin not in SEEN]
    for entry in reversed(sent):
        if (entry is sent[-1] or at - entry.at < _DAY) and shown_as(price, entry.price):
            return OURS if entry.origin == WRITTEN else THEIRS
    return OURS if entries and entries[-1].origin == WRITTEN else otherwise


def note_seen(
    engine: sa.Engine, account: str, listing: RemoteListing, calendar: Calendar, at: float, *, unverified: bool = False
) -> None:
    """Log a calendar's prices that have changed since they were last seen. `at` is when the reading began."""
    with writing(engine) as database:
        history, new = history_of(database, account, listing, min(calendar, default=date.max)), []
        for night, day in calendar.items():
            entries = history.get(night, [])
            if not day.price or (entries and entries[-1].at > at):  # a push has been there since
                continue
            if not ((seen := last_seen(entries)) and same(seen.price, day.price)):
                origin = origin_of(day.price, entries, at, UNKNOWN if unverified else THEIRS)
                new.append((night, Entry(origin, day.price, at, listing.currency, day.min_stay)))
        append(database, account, listing.remote_id, new)


def append(database: sa.Connection, account: str, remote_id: str, entries: Sequence[tuple[date, Entry]]) -> None:
    """Insert prices sent to or seen on a listing's calendar into `calendar_prices`, each with its night."""
    kinds = dict.fromkeys(("origin", "currency"), DTYPES["text"]) | dict.fromkeys(("price", "at", "min_stay"), "float")
    rows = pd.DataFrame([(night, *entry) for night, entry in entries], columns=["stay_date", *Entry._fields])
    rows = rows.astype({"stay_date": DTYPES["date"], **kinds}).assign(account=account, remote_id=remote_id)
    insert_frame(database, log, rows)


def withdraw_writes(engine: sa.Engine, account: str, remote_id: str, nights: Collection[date], at: float) -> None:
    """Delete from the log of calendar prices those sent at Unix time `at`, which the channel manager refused."""
    if nights:
        refused = log.c.stay_date.in_(list(nights)) & (log.c.at == at) & log.c.origin.not_in(SEEN)
        with writing(engine) as database:
            database.execute(log.delete().where(_is_row_of_listing(account, remote_id), refused))


def correct_origin(engine: sa.Engine, account: str, remote_id: str, nights: Collection[date], origin: str) -> None:
    """Set whose price (ours, theirs or unknown) the one last seen on each of a listing's nights is."""
    if nights:
        seen = _is_row_of_listing(account, remote_id) & log.c.stay_date.in_(list(nights)) & log.c.origin.in_(SEEN)
        last = sa.select(sa.func.max(log.c.entry_id)).where(seen).group_by(log.c.stay_date).correlate(None)
        with writing(engine) as database:
            database.execute(log.update().where(log.c.entry_id.in_(last)).values(origin=origin))


def seen_prices(engine: sa.Engine, account: str) -> pd.DataFrame:
    """Return the prices seen on a channel manager account's calendars whose author is known, oldest first."""
    query = sa.select(*log.c["remote_id", "stay_date", "origin", "price", "min_stay", "currency"])
    query = query.add_columns(log.c.at.label("seen_at")).where(log.c.account == account)
    return frame_of(engine, query.where(log.c.origin.in_([OURS, THEIRS])).order_by(log.c.entry_id))


def forget_before(database: sa.Connection, night: date) -> None:
    """Thin out the log of channel manager prices for the nights before `night`.

    It keeps the prices that the host set, and the first of each unbroken run of ours that was seen.
    """
    past, earlier = log.delete().where(log.c.stay_date < night), log.alias()
    database.execute(past.where(log.c.origin.not_in([OURS, THEIRS])))
    same_night = (earlier.c[name] == log.c[name] for name in ("account", "remote_id", "stay_date"))
    before = sa.select(earlier.c.origin).where(*same_night, earlier.c.entry_id < log.c.entry_id)
    before = before.order_by(earlier.c.entry_id.desc()).limit(1)
    database.execute(past.where(log.c.origin == OURS, before.scalar_subquery() == OURS))


def _is_row_of_listing(account: str, remote_id: str) -> sa.ColumnElement[bool]:
    return (log.c.account == account) & (log.c.remote_id == remote_id)
