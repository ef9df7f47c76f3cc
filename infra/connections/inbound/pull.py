"""Bringing each account's copy up to date. What cannot be read stays as it was, and becomes a finding."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import takewhile
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from nightrate.infra.connections import clock
from nightrate.infra.connections.inbound.copies import REMOTE_NIGHT, Copy, frame, load_copy, save_copy
from nightrate.infra.connections.vendors.account import VendorAccount
from nightrate.infra.connections.vendors.catalogue import open_account
from nightrate.infra.connections.vendors.records import Calendar, RemoteListing, Stay
from nightrate.infra.settings import Settings
from nightrate.infra.sources.attempts import FetchFailed
from nightrate.models.core.days import nights_of, to_dates, to_days
from nightrate.models.core.findings import Effect, Finding

_WHOLE_AGAIN_AFTER = timedelta(days=30)  # in case a vendor's idea of a change misses some
_PAST_BLOCKS = timedelta(days=365)
_LAST_ZONE = timedelta(hours=12)  # behind UTC
_LONGEST_NOTICE = 8  # nights


def pull_connections(settings: Settings, as_of: date | None = None) -> list[Finding]:
    deadline = clock.seconds() + settings.fetch_total_seconds
    last = max(as_of or date.min, clock.now().date()) + timedelta(days=settings.horizon)
    findings = []
    for name, connection in settings.connections.items():
        earlier = Copy()
        try:
            earlier = load_copy(settings, name)
            with open_account(connection, settings, deadline) as account:
                copy, unread = _pull(account, earlier, last)
            save_copy(settings, name, copy)
        except FetchFailed as failure:
            findings.append(_failed(name, str(failure), earlier, settings))
        except OSError as error:
            cause = f"its files cannot be used ({error.strerror}). Check the home's disk and permissions"
            findings.append(_failed(name, cause, earlier, settings))
        else:
            findings += [_partial(name, unread)] if unread else []
    return findings


def _pull(account: VendorAccount, earlier: Copy, last: date) -> tuple[Copy, dict[str, FetchFailed]]:
    """The new copy, and by name the listings whose calendar could not be read."""
    now, listings = clock.seconds(), account.listings()
    if not listings:
        raise FetchFailed(f"{account.connection.vendor} lists no listing. Check that the token may read them")
    known = {listing.remote_id for listing in earlier.listings}
    is_whole = now - earlier.whole_at > _WHOLE_AGAIN_AFTER.total_seconds() or any(
        listing.remote_id not in known for listing in listings
    )
    since = None if is_whole else datetime.fromtimestamp(earlier.pulled_at or 0, UTC)
    changed, first = account.stays(listings, since), (clock.now() - _LAST_ZONE).date()
    stays = _with_stays(earlier.stays, changed, now)
    if is_whole:
        stays = _without_deleted(stays, changed, first, now)

    last = min(last, first + timedelta(days=account.furthest_night - 1))
    new = [listing for listing in listings if listing.remote_id not in known and account.keeps_past_blocks]
    read = _readable(account.calendars(new, first - _PAST_BLOCKS, last))
    rest = account.calendars([listing for listing in listings if listing.remote_id not in read], first, last)
    read |= _readable(rest)
    unread = {
        listing.name: failure
        for listing in listings
        if listing.listed and isinstance(failure := rest.get(listing.remote_id), FetchFailed)
    }
    rates, blocks = _with_rates(earlier, read, first, now), _with_blocks(earlier.blocks, read, stays, first)
    listings = [_with_units(listing, read.get(listing.remote_id, {})) for listing in listings]
    return Copy(now, now if is_whole else earlier.whole_at, listings, stays, rates, blocks), unread


def _readable(calendars: Mapping[str, Calendar | FetchFailed]) -> dict[str, Calendar]:
    return {remote_id: days for remote_id, days in calendars.items() if days and not isinstance(days, FetchFailed)}


def _with_units(listing: RemoteListing, calendar: Calendar) -> RemoteListing:
    return replace(listing, rooms=max([listing.rooms, *(day.units for day in calendar.values())]))


def _with_stays(earlier: pd.DataFrame, changed: Sequence[Stay], now: float) -> pd.DataFrame:
    """In the order in which they were first seen. A stay that turns into no stay was cancelled."""
    fresh = frame("stays", [_in_unix_time(stay) for stay in changed]).set_index("stay_id")
    earlier = earlier.set_index("stay_id")
    before = earlier.reindex(fresh.index)
    fresh["status"] = fresh["status"].mask(fresh["status"].isna() & before["status"].notna(), "cancelled")
    noticed = before["cancelled_at"].mask(before["status"].isin(["confirmed", "blocked"]), now)
    fresh["cancelled_at"] = fresh["cancelled_at"].fillna(noticed).where(fresh["status"] == "cancelled")
    fresh = fresh.fillna(before[["booked_at", "rent", "code"]]).dropna(subset="status")
    order = earlier.index.append(fresh.index.difference(earlier.index))
    return pd.concat([earlier.drop(index=fresh.index, errors="ignore"), fresh]).loc[order].reset_index()


def _without_deleted(stays: pd.DataFrame, whole: Sequence[Stay], first: date, now: float) -> pd.DataFrame:
    """A coming stay that the whole history lacks was deleted. If its listing shows no stay at all, it may be hidden."""
    deleted = (
        stays["status"].isin(["confirmed", "blocked"])
        & (stays["check_in"] > pd.Timestamp(first))
        & stays["remote_id"].isin({stay.remote_id for stay in whole})
        & ~stays["stay_id"].isin({stay.stay_id for stay in whole})
    )
    return stays.assign(
        status=stays["status"].mask(deleted, "cancelled"), cancelled_at=stays["cancelled_at"].mask(deleted, now)
    )


def _in_unix_time(stay: Stay) -> tuple:
    times = {name: value.timestamp() for name in ("booked_at", "cancelled_at") if (value := getattr(stay, name))}
    return tuple((stay._asdict() | times).values())


def _with_rates(earlier: Copy, calendars: Mapping[str, Calendar], first: date, now: float) -> pd.DataFrame:
    seen = frame(
        "rates",
        [
            (remote_id, night, day.price, day.min_stay, now)
            for remote_id, days in calendars.items()
            for night, day in days.items()
            if night >= first and day.price
        ],
    )
    before = seen[REMOTE_NIGHT].merge(earlier.present_rates(), on=REMOTE_NIGHT, how="left")
    changed = (seen[["price", "min_stay"]].fillna(0) != before[["price", "min_stay"]].fillna(0)).any(axis=1)
    return pd.concat([earlier.rates, seen[changed]], ignore_index=True)


def _with_blocks(
    earlier: pd.DataFrame, calendars: Mapping[str, Calendar], stays: pd.DataFrame, first: date
) -> pd.DataFrame:
    """The units that are closed, and that no stay accounts for. Past nights stay as they were last seen."""
    renewed = earlier["remote_id"].isin(list(calendars)) & (earlier["stay_date"] >= pd.Timestamp(first))
    soon = earlier[renewed & (earlier["stay_date"] < pd.Timestamp(first + timedelta(days=_LONGEST_NOTICE)))]
    blocked_before = soon["stay_date"].dt.date.groupby(soon["remote_id"]).agg(set)
    closed = frame(
        "blocks",
        [
            (remote_id, night, days[night].closed)
            for remote_id, days in calendars.items()
            for night in _closed_nights(days, first, blocked_before.get(remote_id, set()))
        ],
    )
    holding = stays[stays["status"] != "cancelled"].dropna(subset=["check_in", "check_out"])
    start = holding["check_in"].clip(lower=pd.Timestamp(first - _PAST_BLOCKS))
    end = holding["check_out"].clip(upper=closed["stay_date"].max() + pd.Timedelta(days=1) if len(closed) else start)
    stay, night = nights_of(to_days(start), to_days(end))
    held = holding.iloc[stay].assign(stay_date=to_dates(night)).groupby(REMOTE_NIGHT, as_index=False)["units"].sum()
    closed["units"] -= closed[REMOTE_NIGHT].merge(held, how="left")["units"].fillna(0).to_numpy(np.int64)
    blocks = pd.concat([earlier[~renewed], closed[closed["units"] > 0]], ignore_index=True)
    return blocks.drop_duplicates(REMOTE_NIGHT, keep="last")


def _closed_nights(days: Calendar, first: date, blocked_before: set[date]) -> list[date]:
    """Without those that a notice period has closed, or every unsold night would end as a block.

    Such a night is closed for no stated reason, like every night before it, and was not blocked earlier.
    """
    past = [night for night in days if night < first]
    coming = sorted(night for night in days if night >= first)
    too_late = set(takewhile(lambda night: days[night].closed, coming[:_LONGEST_NOTICE])) - blocked_before
    shows_the_past = any(not days[night].closed for night in past)  # some close a night once it has passed
    return [
        *(night for night in past if shows_the_past and days[night].blocked),
        *(night for night in coming if days[night].closed and (days[night].blocked or night not in too_late)),
    ]


def _failed(name: str, cause: str, earlier: Copy, settings: Settings) -> Finding:
    instead = "There is no earlier copy."
    if earlier.pulled_at:
        when = datetime.fromtimestamp(earlier.pulled_at, ZoneInfo(settings.timezone))
        instead = f"The copy of {when:%Y-%m-%d %H:%M} is used instead."
    message = f"Could not pull the connection {name}: {cause}. {instead}"
    return Finding("pull_failed", Effect.NOTED, message, subject=name)


def _partial(name: str, unread: Mapping[str, FetchFailed]) -> Finding:
    (listing, cause), more = next(iter(unread.items())), len(unread) - 1
    message = (
        f"Could not pull the calendar of {listing}{f' and {more:,} more' if more else ''} from the connection {name}: "
        f"{cause}. The prices and blocks that were last read are used instead."
    )
    return Finding("pull_failed", Effect.NOTED, message, rows=len(unread), subject=name)
