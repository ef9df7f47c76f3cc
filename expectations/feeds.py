"""Checks the optional tables: the market feed, scrapes, anchors, listed rates, reviews, budget and decisions."""

import sys

import numpy as np
import pandas as pd

from nightrate.expectations import cells
from nightrate.expectations.inspection import Inspection
from nightrate.expectations.suite import RowCheck, between, empty, holds, positive
from nightrate.models.competitors.sets import competitor_sets, with_bare_calendars
from nightrate.models.core import wording
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_days
from nightrate.models.core.tables import ANY_CLUSTER, TABLES, Tables
from nightrate.models.drift.spikes import UNUSUAL, apart, outlying_nights, snapshot_scales

# The column that holds each market table's money.
MARKET_MONEY = {"market": "rate", "competitors": "price", "listings": "price"}
_FEEDS = ("market", "competitors")
STALE_SCRAPE_DAYS = 120  # towns are scraped about once a quarter

_DECISION_STATUSES = ("pending", "approved", "overridden", "rejected", "superseded")
_PRICE = positive("bad_price", "price", "price is {price}")
_RULES: dict[str, tuple[RowCheck, ...]] = {
    "market": (
        between("bad_occupancy", "occupancy", "occupancy is {occupancy}, outside 0 to 1", low=0, high=1),
        positive("bad_price", "rate", "rate is {rate}"),
        cells.KNOWN_CLUSTER,
    ),
    "competitors": (_PRICE, cells.KNOWN_CLUSTER),
    "listings": (),
    "anchors": (positive("bad_price", "anchor", "anchor is {anchor}"), cells.KNOWN_PROPERTY),
    "rates": (_PRICE, cells.KNOWN_PROPERTY),
    "reviews": (cells.KNOWN_PROPERTY,),
    "budget": (between("bad_budget", "revenue", "revenue is {revenue}", low=0), cells.KNOWN_PROPERTY),
    "decisions": (
        cells.status_among(_DECISION_STATUSES),
        _PRICE,
        positive("bad_price", "executed_price", "executed_price is {executed_price}"),
        cells.KNOWN_PROPERTY,
    ),
}
_PLAUSIBLE_TRAITS = (  # of a scraped listing. A value that fails is blanked.
    between("implausible_value", "latitude", "latitude is {latitude}", -90, 90),
    between("implausible_value", "longitude", "longitude is {longitude}", -180, 180),
    between("implausible_value", "bedrooms", "bedrooms is {bedrooms}", 0),
    between("implausible_value", "price", "price is {price}", sys.float_info.min),
    between("implausible_value", "rating", "rating is {rating}", 0, 5),
)
_REQUIRED = {
    "market": ("cluster_id", "observed_on", "stay_date", "occupancy"),
    "competitors": ("cluster_id", "listing_id", "observed_on", "stay_date", "available"),
    "listings": ("listing_id", "observed_on"),
    "anchors": ("property_id", "set_on", "anchor"),
    "rates": ("property_id", "stay_date", "listed_on", "price"),
    "reviews": ("property_id", "date"),
    "budget": ("property_id", "month", "revenue"),
    "decisions": ("property_id", "stay_date", "as_of", "status"),
}


def check_feeds(inspection: Inspection, known: Tables, properties: pd.DataFrame, as_of: pd.Timestamp) -> Tables:
    """Check each optional table, and return its usable rows."""
    usable = {}
    for name, rules in _RULES.items():
        rows = known[name]
        if not rows.empty:
            rows = _with_check_columns(name, known, properties, as_of)
            rows = inspection.keep_passing(name, rows, (cells.FILLED, cells.DATED, *rules))
            inspection.flag(name, rows, [cells.READABLE])
        if not rows.empty and name in _FEEDS:
            rows = _without_off_scale_rates(inspection, name, rows, properties)
        if name == "market" and "usual" in rows:
            rows = _without_outlying_rates(inspection, rows)
        if not rows.empty and name == "listings":
            failing = inspection.flag(name, rows, _PLAUSIBLE_TRAITS)
            rows = rows.assign(**{column: cells.blanked(rows[column], labels) for column, labels in failing.items()})
        if not rows.empty and name == "rates":
            rows = _without_stray_prices(inspection, rows, properties)
        usable[name] = rows
    return usable


def note_stale_feed(inspection: Inspection, usable: Tables, as_of: pd.Timestamp, stale_feed_days: int) -> None:
    """Add a finding if a cluster's newest market snapshot is older than `stale_feed_days`."""
    feeds = [usable[name].groupby("cluster_id")["observed_on"].max() for name in _FEEDS]
    newest = pd.concat(feeds).groupby(level=0).max()
    ages = (as_of - newest).dt.days.to_frame("age")
    ages = ages[(ages.index != ANY_CLUSTER) | (ages["age"] > STALE_SCRAPE_DAYS)]
    if len(stale := inspection.failing("market", ages, between("stale_market", "age", "", high=stale_feed_days))):
        oldest = ages["age"].idxmax()
        when = f"{newest[oldest]:%Y-%m-%d}, {wording.count(ages['age'].max(), 'day')} ago"
        detail = (
            f"The market feed is stale: the newest scrape is from {when}"
            if oldest == ANY_CLUSTER
            else f"The market feed is stale for {wording.count(len(stale), 'cluster')}: "
            f"the newest observed_on of {oldest} is {when}"
        )
        inspection.report("stale_market", "market", detail)


def note_missing_competitors(inspection: Inspection, usable: Tables, config: PricingConfig) -> None:
    """Add findings for properties with no competitors in the scrape, and for unknown pinned or dropped ids."""
    properties, listings = usable["properties"], with_bare_calendars(usable["listings"], usable["competitors"])
    if listings.empty or properties.empty:
        return
    served = properties["property_id"].isin(competitor_sets(properties, listings, config)["property_id"])
    for name in _FEEDS:
        served |= properties["cluster_id"].isin(usable[name]["cluster_id"].unique())
    if len(lacking := inspection.failing("listings", served.to_frame("served"), holds("no_competitors", "served", ""))):
        first, count = properties.loc[lacking, "property_id"].min(), len(lacking)
        detail = f"The scrape has no competitors for {count:,} of {len(properties):,} properties, such as {first}"
        inspection.report("no_competitors", "listings", detail, count)

    named = pd.DataFrame({"entry": [*config.pin_competitors, *config.drop_competitors]}, dtype="str")
    listed = {*listings["listing_id"], *usable["competitors"]["listing_id"].unique()}
    ids = {"", *properties["property_id"], *inspection.held_back}
    pairs = [entry.rpartition(":") for entry in named["entry"]]
    named["known"] = [property_id in ids and listing in listed for property_id, _, listing in pairs]
    if len(unknown := inspection.failing("listings", named, holds("unknown_competitor", "known", ""))):
        entries = ", ".join(named.loc[unknown[:5], "entry"])
        detail = f"These pinned or dropped competitors name an unknown listing or property: {entries}"
        inspection.report("unknown_competitor", "listings", detail, len(unknown))


def _with_check_columns(name: str, known: Tables, properties: pd.DataFrame, as_of: pd.Timestamp) -> pd.DataFrame:
    """Return a table with each row's first `missing` cell, its first `absurd` date, and whether its id is `listed`."""
    rows, key = known[name], TABLES[name].key[0]
    ids = list(properties[key].dropna())
    if name == "competitors":
        ids.append(ANY_CLUSTER)
    if name == "reviews":
        # A scrape's reviews of our own listings go to their properties. Competitors' stay under their listing's id.
        linked = properties.dropna(subset="listing_id").sort_values("property_id").drop_duplicates("listing_id")
        own = cells.looked_up(rows["property_id"], linked.set_index("listing_id")["property_id"])
        rows = rows.assign(property_id=own.fillna(rows["property_id"]))
        ids += [*known["listings"]["listing_id"].unique(), *known["competitors"]["listing_id"].unique()]
    missing = cells.first_missing(rows, _REQUIRED[name])
    dates = [column.name for column in TABLES[name].columns if column.kind == "date"]
    return rows.assign(missing=missing, absurd=cells.first_absurd(rows[dates], as_of), listed=rows[key].isin(ids))


def _without_off_scale_rates(
    inspection: Inspection, name: str, rows: pd.DataFrame, properties: pd.DataFrame
) -> pd.DataFrame:
    """Blank the rates that are far off their cluster's usual rate, and add that rate as the column `usual`."""
    money = MARKET_MONEY[name]
    clusters = cells.declared_levels(properties).groupby(properties.set_index("property_id")["cluster_id"])
    declared = clusters.agg({"level": "median", "low": "min", "high": "max", "floor": "min", "ceiling": "max"})
    # A whole town's scrape has every price level, so it is not judged here. Competitor sets drop its outliers.
    judged = rows[money].mask(rows["cluster_id"] == ANY_CLUSTER)
    if judged.isna().all():
        return rows
    usual = cells.against_usual(judged, rows["cluster_id"], declared, typical=judged.notna())
    reason = f"{money} is {{{money}}} where about {{usual}} is usual, so only the rest of the row is used"
    stray = inspection.flag(name, rows.assign(**usual), [between("price_scale", "off", reason, low=-1, high=1)])
    return rows.assign(**{money: cells.blanked(rows[money], stray["off"])}, usual=usual["usual"])


def _without_outlying_rates(inspection: Inspection, rows: pd.DataFrame) -> pd.DataFrame:
    """Blank the rates of snapshots on another scale, and then of nights far off those around them."""
    seen = _with_unusual_money(rows, "cluster_id", "rate")
    scale_of, around = pd.Series(np.nan, index=rows.index), pd.Series(np.nan, index=rows.index)
    if len(seen):
        cluster, rate = pd.factorize(seen["cluster_id"])[0], seen["rate"].to_numpy()
        day, night = to_days(seen["observed_on"]), to_days(seen["stay_date"])
        times = snapshot_scales(cluster, day, night, rate)
        scale_of[seen.index] = np.where((times != 1) & (rate > 0), times, np.nan)
        demand = seen.groupby(["cluster_id", "observed_on"]).ngroup().to_numpy(), seen["occupancy"].to_numpy()
        alike = np.where(times == 1, rate, np.nan)
        around[seen.index] = outlying_nights(cluster, night, alike, seen["usual"].to_numpy(), demand)
    rules = [
        empty("price_scale", "times", "the rates of {cluster_id} seen on {observed_on} are {times} times the others"),
        empty("wild_rate", "around", "rate for {cluster_id} on {stay_date} is {rate}, among nights at {around}"),
    ]
    failing = inspection.flag("market", rows.assign(times=scale_of, around=around), rules)
    return rows.assign(rate=cells.blanked(rows["rate"], failing["times"].append(failing["around"])))


def _without_stray_prices(inspection: Inspection, rows: pd.DataFrame, properties: pd.DataFrame) -> pd.DataFrame:
    """Drop listed prices far off their property's usual price, and then those far off the nights around them."""
    # A held-back property's own row may be what is wrong, so its listed prices are not judged yet.
    priced = ~rows["property_id"].isin(inspection.held_back)
    declared = cells.declared_levels(properties)
    usual = cells.against_usual(rows["price"].where(priced), rows["property_id"], declared, typical=priced)
    rule = between("price_scale", "off", "price is {price} where about {usual} is usual", low=-1, high=1)
    rows = inspection.keep_passing("rates", rows.assign(**usual), [rule])
    # A single night may have a typo, or a price meant to keep guests away.
    seen = _with_unusual_money(rows, "property_id", "price")
    prop, price, usual = pd.factorize(seen["property_id"])[0], seen["price"].to_numpy(), seen["usual"].to_numpy()
    around = pd.Series(outlying_nights(prop, to_days(seen["stay_date"]), price, usual), index=seen.index)
    rule = empty("wild_rate", "around", "price for {property_id} on {stay_date} is {price}, among nights at {around}")
    wild = inspection.flag("rates", rows.assign(around=around), [rule])["around"]
    return rows.drop(wild) if len(wild) else rows


def _with_unusual_money(rows: pd.DataFrame, key: str, money: str) -> pd.DataFrame:
    """Return all rows of each cluster or property that has an unusual amount. The others need no closer look."""
    unusual = rows.loc[apart(rows[money], rows["usual"]) > UNUSUAL, key].unique()
    return rows[rows[key].isin(unusual)] if len(unusual) else rows[:0]
