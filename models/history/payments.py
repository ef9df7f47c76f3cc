"""Add up each stay's payments, which may lie in several files and in forecasts."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

_ID = "reservation_id"
_STAY = ["property_id", "check_in", "check_out", "status"]
_MONTH = 31  # nights: a longer stay is paid month by month
_NOTHING = 0.05  # what rounding leaves of a payment that was taken back


class Certainty(IntEnum):
    FORECAST = 0
    UNSTATED = 1  # the file has lost the columns that would tell
    PAID = 2


def payments_of(rows: pd.DataFrame, certainty: Certainty) -> pd.DataFrame:
    """Return a payout file's rows oldest first, with keys by which to spot the same payment in another file.

    `rows` are newest first, and have `paid_on` and `adjusts`. `certainty` says if they were paid or only forecast.
    """
    payments = rows[[_ID, *_STAY, "paid_on", "amount", "adjusts"]][::-1].dropna(subset=_ID)
    # The day tells a payment from the next, since two files need not give its amount in the same way.
    payments = payments.assign(certainty=int(certainty), undated=payments["amount"].where(payments["paid_on"].isna()))
    return payments.assign(nth=payments.groupby([_ID, "paid_on", "undated", "adjusts"], dropna=False).cumcount())


def settle(files: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Merge payout files into a row per reservation id, with its net `amount` and whether it is only `part_paid`.

    A stay that was refunded in full becomes cancelled.
    """
    rows = pd.concat([file.assign(file=number) for number, file in enumerate(files)], ignore_index=True)
    # Payments add up over files, while a later forecast replaces an earlier one.
    rows["rank"] = rows["certainty"] * len(files) + rows["file"].where(rows["certainty"] == Certainty.FORECAST, 0)
    rows = rows.sort_values(["rank", "paid_on"], kind="stable", na_position="first")
    rows = rows.drop_duplicates([_ID, "paid_on", "undated", "adjusts", "nth"], keep="last")
    stays = rows[~rows["adjusts"]].drop_duplicates(_ID, keep="last").set_index(_ID)[[*_STAY, "rank"]]
    rows = _without_replaced(rows[rows[_ID].isin(stays.index)], stays)

    paid = rows[~rows["adjusts"]].groupby(_ID)["amount"]
    before = paid.sum(skipna=False).reindex(stays.index)
    total = (before + rows[rows["adjusts"]].groupby(_ID)["amount"].sum().reindex(stays.index, fill_value=0)).round(6)
    nights = (stays["check_out"] - stays["check_in"]).dt.days
    refunded = (before > _NOTHING) & (total <= _NOTHING)
    stays = stays.assign(
        status=stays["status"].mask(refunded, "cancelled"),
        amount=total.where((total >= 0) & ~refunded),
        part_paid=nights > _MONTH * paid.size().reindex(stays.index),
    )
    return _ended_early(stays, (nights * total / before)[(total < before) & ~refunded])


def _without_replaced(rows: pd.DataFrame, stays: pd.DataFrame) -> pd.DataFrame:
    """Drop payments superseded by a more reliable file's for the same stay and month, as a forecast by a payout."""
    stay = stays.reindex(rows[_ID]).set_axis(rows.index)
    month = ((rows["paid_on"] - rows["check_in"]).dt.days + 3) // 30  # the first is due a day after check-in
    is_monthly = ((rows["check_out"] - rows["check_in"]).dt.days >= 28) & ~rows["adjusts"]
    month = month.where(is_monthly).fillna(0).clip(lower=0)
    best = rows["rank"].groupby([rows[_ID], rows["adjusts"], month]).transform("max")
    never_due = (rows["rank"] < stay["rank"]) & (month > 0) & (rows["paid_on"] > stay["check_out"])
    return rows[(rows["rank"] == best) & ~never_due]


def _ended_early(stays: pd.DataFrame, paid_nights: pd.Series) -> pd.DataFrame:
    """Shorten the stays whose refunded nights were let again. A refund alone may be goodwill."""
    if paid_nights.empty:
        return stays
    refunded = stays.loc[paid_nights.index].assign(nights=np.maximum(paid_nights.round(), 1)).dropna(subset=_STAY)
    arrivals = stays[stays["status"] == "confirmed"].dropna(subset=_STAY)[["property_id", "check_in"]]
    refunded = pd.merge_asof(
        refunded.reset_index().sort_values("check_in"),
        arrivals.assign(next_guest=arrivals["check_in"]).sort_values("check_in"),
        on="check_in",
        by="property_id",
        direction="forward",
        allow_exact_matches=False,
    ).set_index(_ID)
    left = refunded["check_in"] + pd.to_timedelta(refunded["nights"], "D")
    next_guest = refunded["next_guest"]
    # Nights differ in price, so the money gives the day only roughly.
    ended = (next_guest < refunded["check_out"]) & (left <= next_guest + pd.Timedelta(days=1))
    left = left.where(left < next_guest, next_guest)[ended].astype(stays["check_out"].dtype)
    return stays.assign(check_out=left.reindex(stays.index).fillna(stays["check_out"]))
