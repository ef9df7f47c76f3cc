"""Suggests a first `properties` table from the stays that each listing has had."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

DEFAULT_CLUSTER = "main"
_RECENT = pd.Timedelta(days=730)  # two of each season
_ODD_RATE = 5.0  # times the median, either way: a friend's token payment, or a slip
_FEW_OVERLAPS, _SHARE_OF_OVERLAPS = 3, 0.1
_LATEST_STAYS = 5  # they name the currency, which a host may have changed
_STAY = ["property_id", "check_in", "check_out"]


def suggest_properties(files: Sequence[pd.DataFrame], market_clusters: Sequence[str] = ()) -> pd.DataFrame:
    """Suggest a properties row for each listing in these reservations. A later file's amounts are preferred.

    `paid_stays` counts the stays behind its prices, and `foreign_stays` those in another currency than its own.
    """
    rows = pd.concat([file.assign(file=number) for number, file in enumerate(files)], ignore_index=True)
    rows = rows.dropna(subset="property_id").assign(currency=rows["currency"].str.upper())
    ids = pd.Index(rows["property_id"].unique(), name="property_id").sort_values()
    stays = _distinct_stays(rows)
    currency = _commonest_currency(rows, ids)
    own = stays["currency"].isna() | (stays["currency"] == stays["property_id"].map(currency))
    foreign, paid = stays[~own].groupby("property_id")["currency"], stays[own]
    paid = paid[np.isfinite(paid["amount"]) & (paid["amount"] > 0)]
    paid = paid[paid["check_in"] >= paid.groupby("property_id")["check_in"].transform("max") - _RECENT]
    rate = paid["amount"] / (paid["check_out"] - paid["check_in"]).dt.days
    prices = bounds_around(rate, paid["property_id"]).rename(columns={"rates": "paid_stays"})
    suggested = pd.DataFrame({"name": ids}, index=ids).assign(
        cluster_id=clusters_of(currency, market_clusters),
        rooms=_rooms(stays).reindex(ids, fill_value=1),
        currency=currency,
        foreign_stays=foreign.size().reindex(ids, fill_value=0),
        foreign_currency=foreign.last().reindex(ids),
    )
    return suggested.join(prices).fillna({"paid_stays": 0}).astype({"paid_stays": int}).reset_index()


def _distinct_stays(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each confirmed stay once, however many files hold it, with its amount if any of them has one."""
    rows = rows.assign(amount=rows["amount"].fillna(rows.groupby("reservation_id")["amount"].transform("last")))
    cancelled = rows["reservation_id"].isin(rows["reservation_id"][rows["status"] == "cancelled"].dropna())
    rows = rows[~cancelled & (~rows.duplicated("reservation_id", keep="last") | rows["reservation_id"].isna())]
    rows = rows[(rows["status"] == "confirmed") & (rows["check_out"] > rows["check_in"])]
    # The same dates twice in one file are two units. In two files they are one stay under two ids.
    rows = rows.assign(unit=rows.groupby(["file", *_STAY]).cumcount())
    return rows.sort_values("amount", key=pd.notna, kind="stable").drop_duplicates([*_STAY, "unit"], keep="last")


def _commonest_currency(rows: pd.DataFrame, ids: pd.Index) -> pd.Series:
    """Return each listing's commonest currency in its latest stays, or else the one that all the others share."""
    rows = rows.dropna(subset="currency").sort_values("check_in", na_position="first", kind="stable")
    latest = rows.drop_duplicates([*_STAY, "currency"]).groupby("property_id").tail(_LATEST_STAYS)
    counted = latest.groupby(["property_id", "currency"], as_index=False)["check_in"].agg(["size", "max"])
    counted = counted.sort_values(["size", "max"], na_position="first")
    own = counted.groupby("property_id")["currency"].last().reindex(ids)
    return own.fillna(own.dropna().iloc[0]) if own.nunique() == 1 else own


def clusters_of(currency: pd.Series, market_clusters: Sequence[str]) -> pd.Series:
    """Name each property's cluster: its currency if there are several, else the market's only cluster, or "main"."""
    if currency.nunique() > 1:
        return currency.fillna(DEFAULT_CLUSTER)
    return pd.Series(market_clusters[0] if len(market_clusters) == 1 else DEFAULT_CLUSTER, index=currency.index)


def _rooms(stays: pd.DataFrame) -> pd.Series:
    """Estimate rooms as the most stays at once, without the few most crowded arrivals. It is 1 if overlaps are rare."""
    moves = stays[_STAY].melt("property_id", var_name="move", value_name="day")
    moves = moves.assign(change=np.where(moves["move"] == "check_in", 1, -1)).sort_values(["day", "change"])
    arrivals = moves.assign(present=moves.groupby("property_id")["change"].cumsum())[moves["change"] > 0]
    arrivals = arrivals.sort_values("present", ascending=False)
    usual = arrivals[arrivals.groupby("property_id").cumcount() == _FEW_OVERLAPS].set_index("property_id")["present"]
    # Two rooms need more overlaps than stray stays explain, each of which makes two clashes at most.
    stays = stays.sort_values(_STAY)
    listing = stays["property_id"]
    taken_until = stays["check_out"].groupby(listing).cummax().groupby(listing).shift()
    clashes = taken_until.where(taken_until > stays["check_in"]).groupby(listing).nunique()
    often = clashes > np.maximum(2 * _FEW_OVERLAPS, _SHARE_OF_OVERLAPS * listing.groupby(listing).size())
    return usual.where((usual > 2) | usual.index.isin(clashes.index[often]), 1)


def bounds_around(rate: pd.Series, property_id: pd.Series) -> pd.DataFrame:
    """Suggest by property the bounds and base price that suit these nightly rates, and count the `rates` used."""
    usual = rate.groupby(property_id).transform("median")
    rates = rate[(rate / usual).between(1 / _ODD_RATE, _ODD_RATE)].groupby(property_id)
    base = rates.median()
    # The bounds leave room beyond what was paid, or a host with one flat rate would never see another.
    return pd.DataFrame(
        {
            "min_price": _rounded(np.minimum(0.9 * rates.quantile(0.05), 0.7 * base), 2, np.floor),
            "max_price": _rounded(np.maximum(1.25 * rates.quantile(0.95), 2 * base), 2, np.ceil),
            "base_price": _rounded(base, 3, np.rint),
            "rates": rates.size(),
        }
    )


def _rounded(prices: pd.Series, digits: int, towards: np.ufunc) -> pd.Series:
    """Round to significant digits, which suits any unit of money."""
    unit = np.maximum(10 ** (np.floor(np.log10(prices)) + 1 - digits), 0.01)
    return (towards((prices / unit).round(6)) * unit).round(2)
