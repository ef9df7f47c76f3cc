"""Several sources' accounts of the same stays, merged into one calendar."""

from collections.abc import Collection, Sequence
from enum import StrEnum
from typing import NamedTuple

import pandas as pd

from nightrate.models.core.tables import RESERVATIONS


class Grade(StrEnum):
    """How far a source's money is trusted, worst first."""

    FEED = "feed"  # none
    GROSS = "gross"  # with fees in it
    PAID = "paid"  # rent from payments, which show no cancellation
    RENT = "rent"
    OWN = "own"  # the user's own table


ORIGIN = "origin"  # a grade, then a colon and the layout or feed, such as "gross:vrbo"
VERSION = "source_id"  # higher for a later file

# The starts of the ids that no channel gave. Such a stay is recognised elsewhere by its property and dates.
SYSTEM_ID, MADE_ID, EVENT_ID = "pms-", "stay-", "ical-"

_RANKS = {grade.value: rank for rank, grade in enumerate(Grade)}
_ID = "reservation_id"
_STAY = ["property_id", "check_in", "check_out"]


class CalendarFeed(NamedTuple):
    """One version of a calendar feed."""

    origin: str
    version: int
    day: pd.Timestamp  # from this day on, it is the whole truth


def without_vanished(rows: pd.DataFrame, feeds: Sequence[CalendarFeed]) -> pd.DataFrame:
    """Take from each feed's rows the nights that its next version speaks for."""
    if not feeds or rows.empty:
        return rows
    keys = {ORIGIN: "str", VERSION: "int64"}
    asked = rows[list(keys)].astype(keys).sort_values(VERSION)
    versions = pd.DataFrame(feeds, columns=[*keys, "day"]).astype(keys).sort_values(VERSION)
    following = pd.merge_asof(asked, versions, on=VERSION, by=ORIGIN, direction="forward", allow_exact_matches=False)
    day = following["day"].set_axis(asked.index).reindex(rows.index).astype(rows["check_out"].dtype)
    return rows.assign(check_out=rows["check_out"].mask(rows["check_out"] > day, day))[~(rows["check_in"] >= day)]


def one_calendar(rows: pd.DataFrame, properties: pd.DataFrame) -> pd.DataFrame:
    """A row per stay, from rows with ORIGIN and VERSION. Other columns come from the stay's best source."""
    rows = rows.sort_values(VERSION, kind="stable").reset_index(drop=True)
    own = rows[ORIGIN] == Grade.OWN
    if own.all():
        return RESERVATIONS.latest(rows)
    rows = pd.concat([RESERVATIONS.latest(rows[own]), rows[~own]], ignore_index=True)
    rows = rows.assign(grade=rows[ORIGIN].str.replace(":.*", "", regex=True))
    nameless = rows[rows[_ID].isna()]
    rows = rows.drop(index=nameless.index)
    stays = _combine(rows)
    for start in (SYSTEM_ID, MADE_ID, EVENT_ID):
        matches = _matches(stays, start)
        if len(matches):
            rows = rows.assign(**{_ID: rows[_ID].map(matches).fillna(rows[_ID]).astype("str")})
            # An event that was matched by its dates has nothing to add.
            stays = stays[~stays[_ID].isin(matches.index)] if start == EVENT_ID else _combine(rows)
    stays = _without_echoes(stays, properties["property_id"][properties["rooms"] > 1])
    return pd.concat([stays, nameless], ignore_index=True).drop(columns="grade")


def _combine(rows: pd.DataFrame) -> pd.DataFrame:
    """A row per id: the best source's, completed from the others."""
    rows = rows.assign(rank=rows["grade"].map(_RANKS), whole=rows[_STAY].notna().all(axis=1))
    rows = rows.sort_values(["whole", "rank", VERSION], kind="stable")
    stays = _last(rows)
    # A feed is fresher than an export, so it knows of an alteration first.
    events = _last(rows[(rows["grade"] == Grade.FEED) & rows["whole"]])
    altered = events.index.intersection(stays.index[stays["grade"].isin([Grade.GROSS, Grade.RENT])])
    stays.loc[altered, ["check_in", "check_out"]] = events.loc[altered, ["check_in", "check_out"]]

    money = _last(rows[rows["amount"].notna()]).reindex(stays.index)
    share = _nights(stays) / _nights(money)
    stays["amount"] = money["amount"].mask(
        share.between(0, float("inf"), "neither") & (share != 1), money["amount"] * share
    )
    stays["currency"] = money["currency"].fillna(stays["currency"])
    # The earliest, because a system that imported the stay gives the day of the import.
    stays["booked_on"] = rows.groupby(_ID)["booked_on"].min()

    cancelled = _cancellations(rows).reindex(stays.index, fill_value=False)
    stays["status"] = stays["status"].mask(cancelled, "cancelled")
    stays["cancelled_on"] = rows.groupby(_ID)["cancelled_on"].min().reindex(stays.index).where(cancelled)
    return stays.reset_index().drop(columns=["rank", "whole"])


def _cancellations(rows: pd.DataFrame) -> pd.Series:
    """By id: whether any source's last word is that it was cancelled."""
    rows = rows.assign(cancelled=rows["status"] == "cancelled")
    telling = rows[rows["cancelled"] | (rows["grade"] != Grade.PAID)].sort_values([VERSION, "cancelled"], kind="stable")
    return telling.drop_duplicates([_ID, ORIGIN], keep="last").groupby(_ID)["cancelled"].any()


def _matches(stays: pd.DataFrame, start: str) -> pd.Series:
    """For the ids with this start: the better id under which another source has the same stay."""
    starts = (SYSTEM_ID, MADE_ID, EVENT_ID)
    stays = stays.dropna(subset=_STAY).sort_values(_ID)
    stays = stays.assign(cancelled=stays["status"] == "cancelled")
    exported = stays["grade"] != Grade.OWN
    seeking = stays[exported & stays[_ID].str.startswith(start)]
    better = stays[~(exported & stays[_ID].str.startswith(starts[starts.index(start) :]))]
    matches = _pairs(seeking, better)
    # A payment does not show that its stay was cancelled.
    paid = seeking[(seeking["grade"] == Grade.PAID) & ~seeking[_ID].isin(matches.index)].assign(cancelled=True)
    return pd.concat([matches, _pairs(paid, better[~better[_ID].isin(matches)])])


def _pairs(seeking: pd.DataFrame, better: pd.DataFrame) -> pd.Series:
    """One to one, because a property with several units can have several stays on the same dates."""
    key = [*_STAY, "cancelled"]
    left, right = (side[[_ID, *key]].assign(nth=side.groupby(key).cumcount()) for side in (seeking, better))
    return left.merge(right, on=[*key, "nth"], suffixes=("", "_better")).set_index(_ID)[f"{_ID}_better"]


def _without_echoes(stays: pd.DataFrame, several_units: Collection[str]) -> pd.DataFrame:
    """Channels copy each other's calendars, so one unit's stay or block shows in each of its feeds."""
    live = stays[stays["status"].isin(["confirmed", "blocked"]) & ~stays["property_id"].isin(several_units)]
    event = (live["grade"] == Grade.FEED) & live[_ID].str.startswith(EVENT_ID)
    ranked = live.assign(event=event, blocked=live["status"] == "blocked").sort_values(["event", "blocked", _ID])
    return stays.drop(index=ranked.index[ranked["event"] & ranked.duplicated(_STAY)])


def _last(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop_duplicates(_ID, keep="last").set_index(_ID)


def _nights(rows: pd.DataFrame) -> pd.Series:
    return (rows["check_out"] - rows["check_in"]).dt.days
