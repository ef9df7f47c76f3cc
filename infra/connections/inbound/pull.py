"""Bring each account's copy up to date. What cannot be read stays as it was, and becomes a finding."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import takewhile
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import sqlalchemy as sa

from nightrate.infra.connections.home import why_unconfirmed
from nightrate.infra.connections.inbound.copies import REMOTE_NIGHT, Copy, read_copy, save_copy, typed_frame
from nightrate.infra.connections.outbound.ledger import mapped_properties, records_of
from nightrate.infra.connections.record.accounts import register_accounts
from nightrate.infra.connections.record.holds import UNVERIFIED, holds_of
from nightrate.infra.connections.record.markups import note_markups
from nightrate.infra.connections.record.prices import note_seen
from nightrate.infra.connections.vendors.account import VendorAccount
from nightrate.infra.connections.vendors.catalogue import open_account
from nightrate.infra.connections.vendors.records import Calendar, Stay
from nightrate.infra.database.engine import opened_database, reading
from nightrate.infra.settings import Settings
from nightrate.infra.system import clock
from nightrate.infra.system.fetching import FetchFailed
from nightrate.models.core.days import nights_of, to_dates, to_days
from nightrate.models.core.findings import Effect, Finding

_WHOLE_AGAIN_AFTER = timedelta(days=30)  # in case a vendor's idea of a change misses some
_PAST_BLOCKS = timedelta(days=365)
_LAST_ZONE = timedelta(hours=12)  # behind UTC
_LONGEST_NOTICE = 8  # nights


class _Pulled(NamedTuple):
    copy: Copy
    calendars: dict[str, Calendar]  # by remote_id, from today on
    markups: dict[str, dict[str, float]]  # by remote_id and channel
    unread: dict[str, FetchFailed]  # by the listing's name


def pull_connections(settings: Settings, as_of: date | None = None) -> list[Finding]:
    """Download and save each channel manager's data, and log its prices. Return findings on what could not be read."""
    if not settings.connections:
        return []
    deadline = clock.seconds() + settings.fetch_total_seconds
    last = max(as_of or date.min, clock.now().date()) + timedelta(days=settings.horizon)
    findings = []
    with opened_database(settings) as engine:
        for name, connection in settings.connections.items():
            earlier = Copy()
            try:
                earlier = read_copy(settings, name, register_accounts(engine, settings)[name])
                with open_account(connection, settings, deadline) as account:
                    pulled = _pull(account, earlier, last)
                _log_pull(engine, settings, name, pulled, earlier)
                save_copy(settings, name, pulled.copy)
            except (FetchFailed, OSError) as error:
                findings.append(_failure_finding(name, error, earlier, settings))
            else:
                findings += _gap_findings(name, pulled, account.gaps)
    return findings


def _pull(account: VendorAccount, earlier: Copy, last: date) -> _Pulled:
    """Read a channel manager's listings, stays and calendars up to the night `last`, merged into the last pull."""
    now, listings = clock.seconds(), account.listings()
    if not listings:
        raise FetchFailed(f"{account.vendor} lists no listing. Check that the token may read them")
    known = {listing.remote_id: listing.listed for listing in earlier.listings}
    is_whole = now - earlier.whole_at > _WHOLE_AGAIN_AFTER.total_seconds() or any(
        listing.remote_id not in known or listing.listed > known[listing.remote_id] for listing in listings
    )
    since = None if is_whole else datetime.fromtimestamp(earlier.pulled_at or 0, UTC)
    changed, first = account.stays(listings, since), (clock.now() - _LAST_ZONE).date()
    stays = _with_stays(earlier.stays, changed, now)
    if is_whole:
        stays = _without_deleted(stays, changed, first, now)
    booked = {stay.remote_id for stay in changed if stay.channel}
    markups = account.channel_markups([listing for listing in listings if listing.remote_id in booked])
    # An account whose rents or mark-ups were out of reach is read whole again, until they are not.
    whole_at = 0.0 if account.gaps else now if is_whole else earlier.whole_at

    last = min(last, first + timedelta(days=account.furthest_night - 1))
    new = [listing for listing in listings if listing.remote_id not in known and account.keeps_past_blocks]
    read = _without_failed_or_empty_calendars(account.calendars(new, first - _PAST_BLOCKS, last))
    rest = account.calendars([listing for listing in listings if listing.remote_id not in read], first, last)
    read |= _without_failed_or_empty_calendars(rest)
    unread = {
        listing.name: failure
        for listing in listings
        if listing.listed and isinstance(failure := rest.get(listing.remote_id), FetchFailed)
    }
    unlisted = {listing.remote_id for listing in listings if not listing.listed}
    blocks = _with_blocks(earlier.blocks, read, stays, first, unlisted)
    most_units = {remote_id: max(day.units for day in days.values()) for remote_id, days in read.items()}
    listings = [replace(one, rooms=max(one.rooms, most_units.get(one.remote_id, 0))) for one in listings]
    coming = {there: {night: day for night, day in days.items() if night >= first} for there, days in read.items()}
    return _Pulled(Copy(earlier.account, now, whole_at, listings, stays, blocks), coming, markups, unread)


def _log_pull(engine: sa.Engine, settings: Settings, name: str, pulled: _Pulled, earlier: Copy) -> None:
    """Store the channel mark-ups and calendar prices that a download from a channel manager showed."""
    account, now = earlier.account, pulled.copy.pulled_at or 0
    # A channel that has left a listing's mark-ups has none. A change is dated to the pull before, so that it covers
    # the bookings that came with it.
    channels = pulled.copy.stays[["remote_id", "channel"]].dropna().drop_duplicates().itertuples(index=False, name=None)
    shares = {scope: pulled.markups[scope[0]].get(scope[1], 0.0) for scope in channels if scope[0] in pulled.markups}
    note_markups(engine, account, shares, earlier.pulled_at or now)

    held = {prop.remote_id: prop for prop in mapped_properties(engine, settings, name)}
    unconfirmed = bool(why_unconfirmed(settings, has_accounts=True))
    with reading(engine) as database:
        holds = holds_of(database, account)
    for listing in (listing for listing in pulled.copy.listings if listing.remote_id in pulled.calendars):
        remote_id, prop = listing.remote_id, held.get(listing.remote_id)
        # The home that this one came from may have written there since.
        may_be_ours = unconfirmed and (
            settings.connections[name].pushes(remote_id) or bool(prop and records_of(engine, account, prop))
        )
        unverified = may_be_ours or (remote_id, UNVERIFIED) in holds
        note_seen(engine, account, listing, pulled.calendars[remote_id], now, unverified=unverified)


def _without_failed_or_empty_calendars(calendars: Mapping[str, Calendar | FetchFailed]) -> dict[str, Calendar]:
    return {remote_id: days for remote_id, days in calendars.items() if days and not isinstance(days, FetchFailed)}


def _with_stays(earlier: pd.DataFrame, changed: Sequence[Stay], now: float) -> pd.DataFrame:
    """Merge newly pulled stays into the earlier ones. A known stay that has lost its status counts as cancelled."""
    records = [tuple(cell.timestamp() if isinstance(cell, datetime) else cell for cell in stay) for stay in changed]
    fresh = typed_frame("stays", records).set_index("stay_id")
    earlier = earlier.set_index("stay_id")
    before = earlier.reindex(fresh.index)
    fresh["status"] = fresh["status"].mask(fresh["status"].isna() & before["status"].notna(), "cancelled")
    noticed = before["cancelled_at"].mask(before["status"].isin(["confirmed", "blocked"]), now)
    fresh["cancelled_at"] = fresh["cancelled_at"].fillna(noticed).where(fresh["status"] == "cancelled")
    # Beds24 names no currency on a stay, so after a change of the listing's, an unchanged rent keeps the earlier one.
    unchanged = before["currency"].notna() & (fresh["rent"].isna() | (fresh["rent"] == before["rent"]))
    fresh["currency"] = fresh["currency"].mask(unchanged, before["currency"])
    fresh = fresh.fillna(before[["booked_at", "rent", "code"]]).dropna(subset="status")
    order = earlier.index.append(fresh.index.difference(earlier.index))
    return pd.concat([earlier.drop(index=fresh.index, errors="ignore"), fresh]).loc[order].reset_index()


def _without_deleted(stays: pd.DataFrame, whole: Sequence[Stay], first: date, now: float) -> pd.DataFrame:
    """Cancel the future stays that a full pull no longer lists, unless their listing shows no stays at all."""
    deleted = (
        stays["status"].isin(["confirmed", "blocked"])
        & (stays["check_in"] > pd.Timestamp(first))
        & stays["remote_id"].isin({stay.remote_id for stay in whole})
        & ~stays["stay_id"].isin({stay.stay_id for stay in whole})
    )
    return stays.assign(
        status=stays["status"].mask(deleted, "cancelled"), cancelled_at=stays["cancelled_at"].mask(deleted, now)
    )


def _with_blocks(
    earlier: pd.DataFrame, calendars: Mapping[str, Calendar], stays: pd.DataFrame, first: date, unlisted: set[str]
) -> pd.DataFrame:
    """Update the `earlier` table of blocked units by listing and night from fresh calendars, and return it.

    A unit is blocked if it is closed and no stay accounts for it. Past nights stay as last seen. An unlisted listing
    may hide its reservations, so there a reserved night is marked as `sold`.
    """
    renewed = earlier["remote_id"].isin(list(calendars)) & (earlier["stay_date"] >= pd.Timestamp(first))
    soon = earlier[renewed & (earlier["stay_date"] < pd.Timestamp(first + timedelta(days=_LONGEST_NOTICE)))]
    blocked_before = soon["stay_date"].dt.date.groupby(soon["remote_id"]).agg(set)
    records = []
    for remote_id, days in calendars.items():
        for night in _closed_nights(days, first, blocked_before.get(remote_id, set()), remote_id in unlisted):
            day = days[night]
            units = day.units if day.off_sale and night >= first else day.closed
            records.append((remote_id, night, units, remote_id in unlisted and day.reserved))
    closed = typed_frame("blocks", records)
    standing = stays[stays["status"] != "cancelled"].dropna(subset=["check_in", "check_out"])
    start = standing["check_in"].clip(lower=pd.Timestamp(first - _PAST_BLOCKS))
    end = standing["check_out"].clip(upper=closed["stay_date"].max() + pd.Timedelta(days=1) if len(closed) else start)
    stay, nights = nights_of(to_days(start), to_days(end))
    held = standing.iloc[stay].assign(stay_date=to_dates(nights)).groupby(REMOTE_NIGHT, as_index=False)["units"].sum()
    closed["units"] -= closed[REMOTE_NIGHT].merge(held, how="left")["units"].fillna(0).to_numpy(np.int64)
    blocks = pd.concat([earlier[~renewed], closed[closed["units"] > 0]], ignore_index=True)
    return blocks.drop_duplicates(REMOTE_NIGHT, keep="last")


def _closed_nights(days: Calendar, first: date, blocked_before: set[date], hides_stays: bool) -> list[date]:
    """Return a listing's blocked nights, without those that are closed only because they are too near to book.

    Such a night is closed for no stated reason, like every night before it, and was not blocked earlier. If it counted,
    every unsold night would end up blocked.
    """
    past = [night for night in days if night < first]
    coming = sorted(night for night in days if night >= first)
    within_notice = set(takewhile(lambda night: days[night].closed, coming[:_LONGEST_NOTICE])) - blocked_before
    shows_the_past = any(not days[night].closed for night in past)  # some close a night once it has passed
    return sorted(
        {
            *(night for night in past if shows_the_past and days[night].blocked),
            *(night for night in coming if days[night].closed and (days[night].blocked or night not in within_notice)),
            *(night for night in coming if days[night].off_sale or (hides_stays and days[night].reserved)),
        }
    )


def _failure_finding(name: str, error: Exception, earlier: Copy, settings: Settings) -> Finding:
    """Report that a channel manager could not be read, and which earlier download is used instead."""
    cause, instead = str(error), "There is no earlier copy."
    if isinstance(error, OSError):
        cause = f"its files cannot be used ({error.strerror}). Check the home's disk and permissions"
    if earlier.pulled_at:
        when = datetime.fromtimestamp(earlier.pulled_at, ZoneInfo(settings.timezone))
        instead = f"The copy of {when:%Y-%m-%d %H:%M} is used instead."
    message = f"Could not pull the connection {name}: {cause}. {instead}"
    return Finding("pull_failed", Effect.NOTED, message, subject=name)


def _gap_findings(name: str, pulled: _Pulled, gaps: Mapping[str, str]) -> list[Finding]:
    """Report the rents, stays, calendars and other data that an otherwise successful pull could not read."""
    findings = []
    for topic, cause in gaps.items():
        message = f"Could not read the {topic} of {name}: {cause}."
        findings.append(Finding("pull_incomplete", Effect.NOTED, message, subject=f"{name}: {topic}"))
    blocks = pulled.copy.blocks
    sold = blocks[(blocks["sold"] == 1) & (blocks["stay_date"] >= pd.Timestamp(clock.now().date()))]
    if hidden := [listing.name for listing in pulled.copy.listings if listing.remote_id in set(sold["remote_id"])]:
        message = (
            f"{', '.join(hidden)}: {len(sold):,} nights are reserved in {name}, which shows no reservation for them, "
            "as happens with an unlisted listing. They count as sold, without a rent. List it again to get the stays."
        )
        findings.append(Finding("pull_incomplete", Effect.NOTED, message, rows=len(sold), subject=f"{name}: stays"))
    if pulled.unread:
        (listing, failure), more = next(iter(pulled.unread.items())), len(pulled.unread) - 1
        message = (
            f"Could not pull the calendar of {listing}{f' and {more:,} more' if more else ''} from the connection "
            f"{name}: {failure}. The prices and blocks that were last read are used instead."
        )
        findings.append(Finding("pull_failed", Effect.NOTED, message, rows=more + 1, subject=name))
    return findings
