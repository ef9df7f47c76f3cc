"""Checks each property's price level: its stays, base price and listed rates against each other and its neighbours."""

from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from nightrate.expectations import cells
from nightrate.expectations.inspection import Inspection, fill_in
from nightrate.expectations.suite import empty
from nightrate.models.core.days import DAY_NUMBERS, YEAR, to_days
from nightrate.models.core.tables import Tables, no_text
from nightrate.models.drift import references
from nightrate.models.drift.spikes import APART, BEYOND_BELIEF, apart

FEWEST_PAID_STAYS = 5  # with fewer paid stays, one typo sets the level
_FEW = 10  # with more, one cheap stay moves no price
_ODD, _ODD_WHEN_THIN = 3.0, 4.0  # times the neighbours' level
_SAME_SEASON = 21  # days

_DESCRIPTIONS = {
    "paid": "its stays paid about {paid} a night",
    "base_price": "its base_price is {base_price}",
    "listed": "its listed rates are about {listed}",
    "peers": "its peers cost about {peers}",
    "market": "the market's rate is about {market}",
    "min_price": "its bounds are {min_price} to {max_price}",
}
_STRAY = empty("stray_amount", "stray", "{property_id} has amount {amount}, or {rate} a night where {stray} is usual")


def check_levels(inspection: Inspection, checked: Tables, as_of: pd.Timestamp) -> tuple[Tables, pd.DataFrame]:
    """Drop the amounts whose level disagrees with the property's other reference prices.

    Returns the tables, and the properties with the reference prices that are left.
    The rows still have the `rate` and `usual` that their own checks gave them.
    """
    properties, stays, rates = checked["properties"], checked["reservations"], checked["rates"]
    kept = properties[~properties["property_id"].isin(inspection.held_back)]
    if kept.empty:
        return checked, kept
    priced = (stays["status"] == "confirmed") & stays["amount"].notna()
    paid = stays.loc[priced & stays["property_id"].isin(kept["property_id"]), ["check_in", "rate", "usual"]]
    paid["property"] = pd.Index(kept["property_id"]).get_indexer(stays.loc[paid.index, "property_id"])
    stray = _outlying_stays(paid, kept)
    paid = paid.drop(stray.index)
    levels = _reference_prices(kept, paid, checked, as_of)

    given, contradicted = levels, references.contradicted(levels)
    pinned, thin = levels["pin_base_price"] == 1, levels["stays"] < FEWEST_PAID_STAYS
    unpaid = (contradicted["paid"] & thin & ~pinned).to_numpy()[paid["property"]]
    stated = levels["base_price"].fillna(levels["listed"]).to_numpy()[paid["property"]]
    stray = pd.concat([stray, pd.Series(stated, index=paid.index)[unpaid]])
    inspection.flag("reservations", stays.assign(stray=stray), [_STRAY])
    unbased = contradicted["base_price"] & ~pinned
    levels = levels.assign(
        paid=levels["paid"].mask(contradicted["paid"] & thin & ~pinned),
        base_price=levels["base_price"].mask(unbased),
        listed=levels["listed"].mask(contradicted["listed"]),
    )
    wrong, odd = _unsupported_levels(levels)
    wrong |= contradicted["paid"] & ~thin & ~pinned
    odd |= pinned & (contradicted["paid"] | contradicted["base_price"])
    verdicts = {"level_off": wrong, "stray_base_price": unbased, "odd_level": odd & ~wrong}
    doubted = wrong | unbased | odd | contradicted["listed"]
    said = in_words(given, doubted)
    about = fill_in("for {property_id}, ", levels, doubted) + said
    judged = levels.assign(**{code: (said if code == "level_off" else about).where(v) for code, v in verdicts.items()})
    inspection.flag("properties", judged, [empty(code, code, f"{{{code}}}") for code in verdicts])

    if contradicted["listed"].any():
        reasons = about.where(contradicted["listed"]).set_axis(levels["property_id"])
        judged = rates.assign(because=cells.looked_up(rates["property_id"], reasons))
        rates = rates.drop(inspection.flag("rates", judged, [empty("price_scale", "because", "{because}")])["because"])
    return checked | {
        "properties": properties.assign(base_price=cells.blanked(properties["base_price"], levels.index[unbased])),
        "reservations": stays.assign(amount=cells.blanked(stays["amount"], stray.index)),
        "rates": rates,
    }, levels[~wrong]


def in_words(levels: pd.DataFrame, where: pd.Series) -> pd.Series:
    """Describe the reference prices of the properties in `where`, such as "its stays paid about 1200 a night"."""
    if not where.any():
        return no_text(levels.index)
    shown = levels.assign(**{name: roughly(levels[name]) for name in ("paid", "listed", "peers", "market")})
    parts = (fill_in(f", {words}", shown, levels[name].notna()).fillna("") for name, words in _DESCRIPTIONS.items())
    return reduce(add, parts).str.removeprefix(", ").where(where)


def roughly(money: pd.Series) -> pd.Series:
    """Round amounts of 20 or more to whole units, for a message."""
    return money.round().where(money >= 20, money)


def recent(stays: pd.DataFrame, owner: pd.Series, as_of: pd.Timestamp) -> pd.Series:
    """Flag the stays within a year of their property's latest, or still to come."""
    latest = stays["check_in"].groupby(owner).transform("max").clip(upper=as_of)
    return stays["check_in"] > latest - pd.Timedelta(days=YEAR)


def _outlying_stays(paid: pd.DataFrame, properties: pd.DataFrame) -> pd.Series:
    """Return, by label, the usual rate for each stay that paid a multiple of it when no other guest did."""
    prop, times = paid["property"].to_numpy(), (paid["rate"] / paid["usual"]).round(9).to_numpy()
    stray = (times < 1 / APART) & (np.bincount(prop, minlength=1)[prop] < _FEW)
    if (times > APART).any():
        cluster = pd.factorize(properties["cluster_id"])[0][prop]
        keys = cluster * DAY_NUMBERS + to_days(paid["check_in"])
        dear = np.sort(keys[times > APART / 2])
        alike = sum(
            np.searchsorted(dear, keys + n + _SAME_SEASON, "right") - np.searchsorted(dear, keys + n - _SAME_SEASON)
            for n in (-YEAR, 0, YEAR)
        )
        absurd = (times > BEYOND_BELIEF) & (paid["rate"].to_numpy() > properties["max_price"].to_numpy()[prop])
        stray |= (times > APART) & ((alike == 1) | absurd)
    return roughly(paid["usual"][stray])


def _reference_prices(
    properties: pd.DataFrame, paid: pd.DataFrame, checked: Tables, as_of: pd.Timestamp
) -> pd.DataFrame:
    """Add to each property its reference prices: `paid`, `listed`, `market` and `peers`, and its number of `stays`."""
    lately = paid[recent(paid, paid["property"], as_of)].groupby("property")["rate"].median()
    market = _usual(checked["market"], "cluster_id", "rate")
    market = market.combine_first(_usual(checked["competitors"], "cluster_id", "price"))
    levels = properties.assign(
        paid=lately.reindex(range(len(properties))).to_numpy(float),
        stays=np.bincount(paid["property"], minlength=len(properties)),
        listed=cells.looked_up(properties["property_id"], _usual(checked["rates"], "property_id", "price")),
        market=cells.looked_up(properties["cluster_id"], market),
    )
    return levels.assign(peers=references.peers(levels))


def _usual(rows: pd.DataFrame, key: str, money: str) -> pd.Series:
    """Return the usual rate of each property or cluster, by `key`."""
    if "usual" not in rows:
        return pd.Series(index=pd.Index([], dtype="str"), dtype=float)
    return rows.loc[rows[money].notna(), [key, "usual"]].drop_duplicates(key).set_index(key)["usual"]


def _unsupported_levels(levels: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Return two masks of the properties with only one of a paid, base or listed price: surely wrong, and odd.

    That price is judged against the neighbours' prices and the property's own bounds.
    """
    alone, level = levels[references.OWN].count(axis=1) == 1, references.own_level(levels)
    neighbours = levels[references.NEIGHBOURS]
    nearest = level.clip(neighbours.min(axis=1), neighbours.max(axis=1))
    # The factor by which the level lies outside the range from its peers' to its market's price.
    off = pd.Series(apart(level, nearest)).where(neighbours.notna().any(axis=1))
    # A property whose bounds admit neither price is meant to be unlike its neighbours.
    fit = references.within_bounds(levels["peers"], levels) | references.within_bounds(levels["market"], levels)
    outside, unconfirmed = ~references.within_bounds(level, levels), ~(off <= _ODD)
    typo = levels["paid"].notna() & (levels["stays"] < FEWEST_PAID_STAYS) & (off > _ODD_WHEN_THIN)
    wrong = (fit & ((outside & (off > APART)) | typo)) | (unconfirmed & references.far_from_bounds(level, levels))
    odd = ((off > _ODD) & (fit | outside)) | (unconfirmed & references.lopsided(level, levels))
    return alone & wrong, alone & odd
