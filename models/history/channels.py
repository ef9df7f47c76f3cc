"""Merges several sources' records of the same stays into one calendar."""

from collections.abc import Collection, Iterable
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.tables import RESERVATIONS


class Grade(StrEnum):
    """How far a source's money is trusted, worst first."""

    FEED = "feed"  # none
    GROSS = "gross"  # with fees in it
    DUE = "due"  # rent from a forecast of payments
    PAID = "paid"  # rent from payments, which show no cancellation
    RENT = "rent"
    OWN = "own"  # the user's own table


ORIGIN = "origin"  # a grade, then a colon and the layout or feed, such as "gross:vrbo"
VERSION = "source_id"  # higher for a later file
OTHER_ID = "other_id"  # optional: a channel manager's own id, where `reservation_id` is the channel's code
REMEMBERED = "remembered"  # optional: true for a stored row, whose id may have come from another source
CONNECTION = ":connection-"  # in the origin of what was pulled tonight, and is so fresher than any file

# The starts of the ids that no channel gave. Such a stay is recognised elsewhere by its property and dates.
SYSTEM_ID, MADE_ID, EVENT_ID = "pms-", "stay-", "ical-"
CHANNEL_CODE = r"HM[A-Z0-9]{8}|HA-[A-Z0-9]{5,8}"  # Airbnb's and Vrbo's, in whichever file

_STARTS = (SYSTEM_ID, MADE_ID, EVENT_ID)
_CHANNELS = ":(?:airbnb|booking|vrbo)"
_RANKS = {grade.value: rank for rank, grade in enumerate(Grade)}
_PAYMENTS = (Grade.DUE, Grade.PAID)
_ID = "reservation_id"
_DATES = ["check_in", "check_out"]
_STAY = ["property_id", *_DATES]


class Withdrawal(NamedTuple):
    """The ids that one version of a file shows as no stays, such as a hold that has expired."""

    origin: str
    version: int
    ids: Collection[str]


def without_withdrawn(rows: pd.DataFrame, withdrawals: Iterable[Withdrawal]) -> pd.DataFrame:
    """Drop the reservations that a later version of the same file withdrew, such as holds that have expired."""
    for origin, version, ids in withdrawals:
        if ids:
            rows = rows[~((rows[ORIGIN] == origin) & (rows[VERSION] < version) & rows[_ID].isin(list(ids)))]
    return rows


def one_calendar(rows: pd.DataFrame, properties: pd.DataFrame) -> pd.DataFrame:
    """Merge all sources' reservations into one row per stay, taking each column from the most trusted source."""
    rows = rows.sort_values(VERSION, kind="stable").reset_index(drop=True)
    own = rows[ORIGIN] == Grade.OWN
    if own.all():
        return RESERVATIONS.latest(rows)
    if OTHER_ID in rows:
        rows = _with_ids_mapped(rows, rows.dropna(subset=[_ID, OTHER_ID]).groupby(OTHER_ID)[_ID].last())
    rows = pd.concat([RESERVATIONS.latest(rows[own]), rows[~own]], ignore_index=True)
    rows = rows.assign(
        grade=rows[ORIGIN].str.replace(":.*", "", regex=True),
        listed=rows["property_id"].isin(properties["property_id"]),
        **{REMEMBERED: rows[REMEMBERED].eq(True) if REMEMBERED in rows else False},
    )
    several_units = properties["property_id"][properties["rooms"] > 1]
    nameless = rows[rows[_ID].isna()]
    rows = rows.drop(index=nameless.index)
    stays = _combine(rows)
    for start in (SYSTEM_ID, MADE_ID):
        if len(matches := _better_ids(_twins(stays), rows, start)):
            stays = _combine(rows := _with_ids_mapped(rows, matches))
    for origin in sorted(rows[ORIGIN][rows["grade"] != Grade.FEED].unique()):
        if len(matches := _other_codes(_twins(stays), rows, origin, several_units)):
            stays = _combine(rows := _with_ids_mapped(rows, matches))
    # An event that was matched by its dates has nothing to add.
    stays = stays[~stays[_ID].isin(_better_ids(_twins(stays), rows, EVENT_ID).index)]
    # Channels copy each other's calendars, so one stay shows in each feed.
    live = stays[stays["status"].isin(["confirmed", "blocked"]) & ~stays["property_id"].isin(several_units)]
    event = (live["grade"] == Grade.FEED) & live[_ID].str.startswith(EVENT_ID)
    ranked = live.assign(event=event, blocked=live["status"] == "blocked").sort_values(["event", "blocked", _ID])
    stays = stays.drop(index=ranked.index[ranked["event"] & ranked.duplicated(_STAY)])
    return pd.concat([stays, nameless], ignore_index=True).drop(columns=["grade", "listed", REMEMBERED])


def _with_ids_mapped(rows: pd.DataFrame, ids: pd.Series) -> pd.DataFrame:
    """Replace each reservation id that `ids` maps to another, and keep the rest."""
    return rows.assign(**{_ID: rows[_ID].map(ids).fillna(rows[_ID]).astype("str")}) if len(ids) else rows


def _combine(rows: pd.DataFrame) -> pd.DataFrame:
    """Merge the rows of each reservation id into one: the most trusted source's, completed from the others."""
    rows = rows.assign(rank=rows["grade"].map(_RANKS), whole=rows[_STAY].notna().all(axis=1))
    rows = rows.sort_values(["whole", "rank", VERSION], kind="stable")
    stays = _last_row_by_id(rows)
    # One file may give a listing's number and another its name.
    listed = _last_row_by_id(rows[rows["listed"]])["property_id"]
    stays["property_id"] = listed.reindex(stays.index).fillna(stays["property_id"])
    # A feed is fresher than an export, so it knows of an alteration first.
    events = _last_row_by_id(rows[(rows["grade"] == Grade.FEED) & rows["whole"]])
    altered = events.index.intersection(stays.index[stays["grade"].isin([Grade.GROSS, Grade.DUE, Grade.RENT])])
    stays.loc[altered, _DATES] = events.loc[altered, _DATES]
    pulled = _last_row_by_id(rows[_is_pulled(rows) & rows["whole"]])
    stays.loc[pulled.index, [*_DATES, "status"]] = pulled[[*_DATES, "status"]]

    money = _last_row_by_id(rows[rows["amount"].notna()]).reindex(stays.index)
    share = (stays["check_out"] - stays["check_in"]).dt.days / (money["check_out"] - money["check_in"]).dt.days
    stays["amount"] = money["amount"] * share.where(share.between(0, np.inf, "neither"), 1)
    stays["currency"] = money["currency"].fillna(stays["currency"])
    # The earliest, because a system that imported the stay gives the day of the import.
    stays["booked_on"] = rows.groupby(_ID)["booked_on"].min()

    # A stay is cancelled if any source last said so. A payment does not show that its stay still stands.
    telling = rows.assign(cancelled=rows["status"] == "cancelled")
    telling = telling[telling["cancelled"] | ~telling["grade"].isin(_PAYMENTS)]
    telling = telling.sort_values([VERSION, "cancelled"], kind="stable").drop_duplicates([_ID, ORIGIN], keep="last")
    cancelled = telling.groupby(_ID)["cancelled"].any().reindex(stays.index, fill_value=False)
    cancelled[pulled.index] = pulled["status"] == "cancelled"
    stays["status"] = stays["status"].mask(cancelled, "cancelled")
    stays["cancelled_on"] = rows.groupby(_ID)["cancelled_on"].min().reindex(stays.index).where(cancelled)
    return stays.reset_index().drop(columns=["rank", "whole"])


def _is_pulled(rows: pd.DataFrame) -> pd.Series:
    """Flag the reservations that were read from a channel manager in this run."""
    return rows[ORIGIN].str.contains(CONNECTION, regex=False) & ~rows[REMEMBERED]


def _twins(stays: pd.DataFrame) -> pd.DataFrame:
    """Return the stays that share their property and dates with another."""
    twins = stays[stays.duplicated(_STAY, keep=False)].dropna(subset=_STAY).sort_values(_ID)
    return twins.assign(cancelled=twins["status"] == "cancelled")


def _better_ids(twins: pd.DataFrame, rows: pd.DataFrame, start: str) -> pd.Series:
    """Map each reservation id with the prefix `start` to a more reliable id that another source has for the stay."""
    exported = twins["grade"] != Grade.OWN
    seeks = exported & twins[_ID].str.startswith(start)
    if not seeks.any():
        return pd.Series(dtype="str")
    twins = twins.assign(exports=_export_bits(twins, rows, [ORIGIN, REMEMBERED]))
    seeking, better = twins[seeks], twins[~(exported & twins[_ID].str.startswith(_STARTS[_STARTS.index(start) :]))]
    # A payment does not show that its stay was cancelled.
    paid = seeking[seeking["grade"].isin(_PAYMENTS)].assign(cancelled=True)
    return _pairs(
        (seeking, better, ["booked_on", "cancelled"]),
        (seeking, better, ["cancelled"]),
        (paid, better, ["cancelled"]),
        (seeking, better, ["booked_on"]),
    )


def _other_codes(twins: pd.DataFrame, rows: pd.DataFrame, origin: str, several_units: Collection[str]) -> pd.Series:
    """Map the ids of stays that two origins hold under different ids to the id of the better source.

    Two channels' codes are never one stay: they are a double booking.
    """
    twins = twins[~((twins["grade"] == Grade.FEED) & twins[_ID].str.startswith(EVENT_ID))]
    if twins.empty:
        return pd.Series(dtype="str")
    twins = twins.assign(exports=_export_bits(twins, rows, [ORIGIN]))
    from_channel = twins[_ID].isin(rows[_ID][rows[ORIGIN].str.contains(_CHANNELS)])
    coded = twins[_ID].str.fullmatch(CHANNEL_CODE) | (from_channel & ~twins[_ID].str.startswith(_STARTS))
    told = twins[_ID].isin(rows[_ID][rows[ORIGIN] == origin])
    seeking, others = twins[told & ~coded], twins[~told]
    # The user's own table may hold only the direct bookings, so dates alone prove nothing where there are many units.
    by_dates = ~twins["property_id"].isin(several_units) | (twins["grade"] != Grade.OWN)
    # Nor does a channel's cancellation undo a direct booking of the same nights.
    overruling = others[others[_ID].isin(rows[_ID][_is_pulled(rows)])] if origin == Grade.OWN else others
    pairs = _pairs(
        (seeking, others, ["booked_on", "status"]),
        (twins[told & ~coded & by_dates], twins[~told & by_dates], ["status"]),
        (seeking[seeking["status"] != "blocked"], overruling[overruling["status"] != "blocked"], ["booked_on"]),
    )
    ranked = twins.assign(rank=twins["grade"].map(_RANKS)).sort_values(["rank", VERSION], kind="stable")
    place = pd.Index(ranked[_ID])
    turned = place.get_indexer(pairs.index) > place.get_indexer(pairs)
    return pd.concat([pairs[~turned], pd.Series(pairs.index[turned], index=pairs[turned].array)])


def _export_bits(stays: pd.DataFrame, rows: pd.DataFrame, key: list[str]) -> np.ndarray:
    """Return a bit mask of the exports that hold each stay. Two stays in one export are never the same stay."""
    told = rows.loc[rows[_ID].isin(stays[_ID]) & (rows["grade"] != Grade.FEED), [_ID, *key]]
    bits = told.assign(bit=np.int64(1) << (told.groupby(key).ngroup().to_numpy() % 62))
    return bits.drop_duplicates([_ID, "bit"]).groupby(_ID)["bit"].sum().reindex(stays[_ID], fill_value=0).to_numpy()


def _pairs(*rounds: tuple[pd.DataFrame, pd.DataFrame, list[str]]) -> pd.Series:
    """Match reservation ids of different exports that share property, dates and each round's further columns.

    One to one, because a property with several units can have several stays on the same dates.
    """
    pairs = pd.Series(dtype="str", index=pd.Index([], dtype="str"))
    for seeking, others, columns in rounds:
        key = [*_STAY, *columns]
        for exports, left in seeking[~seeking[_ID].isin(pairs.index)].dropna(subset=key).groupby("exports"):
            right = others[((others["exports"] & exports) == 0) & ~others[_ID].isin(pairs)].dropna(subset=key)
            if len(right):
                sides = [side[[_ID, *key]].assign(nth=side.groupby(key).cumcount()) for side in (left, right)]
                found = sides[0].merge(sides[1], on=[*key, "nth"], suffixes=("", "_other"))
                pairs = pd.concat([pairs, found.set_index(_ID)[f"{_ID}_other"]])
    return pairs


def _last_row_by_id(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop_duplicates(_ID, keep="last").set_index(_ID)
