"""Applies iCal feeds to stored stays. A feed's last version decides future nights, unless it suddenly loses them."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from nightrate.models.core.findings import Effect, Finding
from nightrate.models.core.tables import RESERVATIONS, SOURCE_FILE
from nightrate.models.history.channels import ORIGIN, VERSION

_MANY = 3  # stays: more than cancel in one night, in a calendar that keeps fewer than it lost
_ID = "reservation_id"


class CalendarFeed(NamedTuple):
    """One version of a calendar feed."""

    origin: str
    version: int
    day: pd.Timestamp  # from this day on, it is the whole truth


def without_vanished(rows: pd.DataFrame, feeds: Sequence[CalendarFeed]) -> pd.DataFrame:
    """Cut off the stays from each download of an iCal feed at the day from which a newer download replaces it.

    A stay that begins on or after that day is dropped.
    """
    if not feeds or rows.empty:
        return rows
    keys = {ORIGIN: "str", VERSION: "int64"}
    asked = rows[list(keys)].astype(keys).sort_values(VERSION)
    versions = pd.DataFrame(feeds, columns=[*keys, "day"]).astype(keys).sort_values(VERSION)
    following = pd.merge_asof(asked, versions, on=VERSION, by=ORIGIN, direction="forward", allow_exact_matches=False)
    day = following["day"].set_axis(asked.index).reindex(rows.index).astype(rows["check_out"].dtype)
    return rows.assign(check_out=rows["check_out"].mask(rows["check_out"] > day, day))[~(rows["check_in"] >= day)]


def suspect_losses(rows: pd.DataFrame, feeds: Sequence[CalendarFeed]) -> tuple[pd.Series, list[Finding]]:
    """Flag the stays to keep although their iCal feed has suddenly lost them, with a finding for each such feed.

    A channel that fails answers with an empty calendar, and believing it would put sold nights on sale.
    """
    kept = pd.Series(False, index=rows.index)
    if not feeds or rows.empty:
        return kept, []
    last = {feed.origin: feed for feed in sorted(feeds, key=lambda feed: feed.version)}
    events = without_vanished(rows[rows[ORIGIN].isin(list(last))], [one for one in feeds if one != last[one.origin]])
    latest = pd.DataFrame(list(last.values())).set_index("origin").reindex(events[ORIGIN]).set_axis(events.index)
    current, older = events[events[VERSION] >= latest["version"]], events[events[VERSION] < latest["version"]]
    older = older.drop_duplicates([ORIGIN, _ID], keep="last")
    for column in (_ID, "check_in"):  # a stay is still in its feed if its id or its arrival is
        then, now = (pd.MultiIndex.from_frame(side[[ORIGIN, column]]) for side in (older, current))
        older = older[~then.isin(now)]
    stays = older[older["status"] == "confirmed"]
    lost = stays[stays["check_in"] >= latest["day"][stays.index]]
    left = current[(current["status"] == "confirmed") & (current["check_in"] >= latest["day"][current.index])]
    counts, sizes = left[ORIGIN].value_counts(), current[ORIGIN].value_counts()
    findings = []
    for origin, gone in lost.groupby(ORIGIN):
        remaining, version = counts.get(origin, 0), gone[VERSION].max()
        # The stays are kept even after the first has begun, for as long as the feed stays empty.
        emptied = origin not in sizes and ((stays[ORIGIN] == origin) & (stays[VERSION] == version)).sum() > 1
        if emptied or (len(gone) > remaining and len(gone) >= (_MANY if remaining else 2)):
            kept[older.index[(older[ORIGIN] == origin) & older[VERSION].between(gone[VERSION].min(), version)]] = True
            findings.append(_loss_finding(gone, remaining))
    return kept, findings


def _loss_finding(lost: pd.DataFrame, remaining: int) -> Finding:
    """Warn that a property's iCal feed has lost coming stays, which still count as sold."""
    name, property_id = lost[[SOURCE_FILE, "property_id"]].iloc[-1]
    message = (
        f"The calendar of {property_id} has lost {len(lost)} of the {len(lost) + remaining} coming stays that {name} "
        "had, so it may be faulty. Those nights still count as sold. If the stays are really gone, remove any older "
        f"copy from the inbox and run: nightrate forget {shlex.quote(name)} --from {lost['check_in'].min():%Y-%m-%d}"
    )
    return Finding("calendar_emptied", Effect.NOTED, message, RESERVATIONS.name, property_id, len(lost), subject=name)
