"""The suites for the optional tables: the market feed, listed rates, reviews and decisions."""

import pandas as pd

from nightrate.expectations import cells, scale, wording
from nightrate.expectations.inspection import Inspection
from nightrate.expectations.suite import Rule, between, positive
from nightrate.models.tables import ANY_CLUSTER, TABLES, Tables

# The column that holds each market table's money.
MARKET_MONEY = {"market": "rate", "competitors": "price"}

_DECISION_STATUSES = ("pending", "approved", "overridden", "rejected", "superseded")
_PRICE = positive("bad_price", "price", "price is {price}")
_RULES: dict[str, tuple[Rule, ...]] = {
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
    "decisions": (
        cells.status_among(_DECISION_STATUSES),
        _PRICE,
        positive("bad_price", "executed_price", "executed_price is {executed_price}"),
        cells.KNOWN_PROPERTY,
    ),
}
_REQUIRED = {
    "market": ("cluster_id", "observed_on", "stay_date", "occupancy"),
    "competitors": ("cluster_id", "listing_id", "observed_on", "stay_date", "available"),
    "listings": ("listing_id", "observed_on"),
    "anchors": ("property_id", "set_on", "anchor"),
    "rates": ("property_id", "stay_date", "listed_on", "price"),
    "reviews": ("property_id", "date"),
    "decisions": ("property_id", "stay_date", "as_of", "status"),
}


def check_feeds(inspection: Inspection, known: Tables, properties: pd.DataFrame, as_of: pd.Timestamp) -> Tables:
    """The usable rows of each optional table."""
    usable = {}
    for name, rules in _RULES.items():
        rows = known[name]
        if not rows.empty:
            rows = inspection.sift(name, _with_form(name, rows, properties, as_of), (cells.FILLED, cells.DATED, *rules))
            inspection.flag(name, rows, [cells.READABLE])
        if not rows.empty and name in MARKET_MONEY:
            rows = _without_stray_rates(inspection, name, rows, properties)
        if not rows.empty and name == "rates":
            rows = _without_stray_prices(inspection, rows, properties)
        usable[name] = rows
    return usable


def note_stale_feed(inspection: Inspection, usable: Tables, as_of: pd.Timestamp, stale_feed_days: int) -> None:
    feeds = [usable[name].groupby("cluster_id")["observed_on"].max() for name in MARKET_MONEY]
    newest = pd.concat(feeds).groupby(level=0).max()
    ages = (as_of - newest).dt.days.to_frame("age")
    (verdict,) = inspection.judge("market", ages, [between("stale_market", "age", "", high=stale_feed_days)])
    if not verdict.passed:
        oldest = ages["age"].idxmax()
        detail = (
            f"The market feed is stale for {wording.counted(len(verdict.failing), 'cluster')}: the newest observed_on "
            f"of {oldest} is {newest[oldest]:%Y-%m-%d}, {wording.counted(ages['age'].max(), 'day')} ago"
        )
        inspection.general.append(wording.about_table("stale_market", "market", detail))


def _with_form(name: str, rows: pd.DataFrame, properties: pd.DataFrame, as_of: pd.Timestamp) -> pd.DataFrame:
    owner = TABLES[name].key[0]
    dates = [column.name for column in TABLES[name].columns if column.kind == "date"]
    listed = rows[owner].isin(
        [*properties[owner].dropna(), ANY_CLUSTER] if name == "competitors" else properties[owner]
    )
    return rows.assign(
        missing=cells.first_missing(rows, _REQUIRED[name]),
        absurd=cells.first_absurd(rows[dates], as_of),
        listed=listed,
    )


def _without_stray_rates(
    inspection: Inspection, name: str, rows: pd.DataFrame, properties: pd.DataFrame
) -> pd.DataFrame:
    money = MARKET_MONEY[name]
    clusters = scale.declared_levels(properties).groupby(properties.set_index("property_id")["cluster_id"])
    declared = clusters.agg({"level": "median", "low": "min", "high": "max", "floor": "min", "ceiling": "max"})
    usual = scale.against_usual(rows[money], rows["cluster_id"], declared, typical=rows[money].notna())
    reason = f"{money} is {{{money}}} where about {{usual}} is usual, so only the rest of the row is used"
    stray = inspection.flag(name, rows.assign(**usual), [between("price_scale", "off", reason, low=-1, high=1)])
    return rows.assign(**{money: cells.blanked(rows[money], stray["off"])})


def _without_stray_prices(inspection: Inspection, rows: pd.DataFrame, properties: pd.DataFrame) -> pd.DataFrame:
    # A held-back property's own row may be what is wrong, so its listed prices wait for their verdict.
    priced = ~rows["property_id"].isin(inspection.held_back)
    declared = scale.declared_levels(properties)
    usual = scale.against_usual(rows["price"].where(priced), rows["property_id"], declared, typical=priced)
    rule = between("price_scale", "off", "price is {price} where about {usual} is usual", low=-1, high=1)
    return inspection.sift("rates", rows.assign(**usual), [rule])
