"""Collects the prices that the log knows, each with the conditions under which it was set."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.occupancy_forecast import with_occupancy
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.curves import Curves
from nightrate.models.core.days import MONTH, WEEK, nights_of
from nightrate.models.core.grouped import first_known, group_sum
from nightrate.models.history.books import GROUP_KEY
from nightrate.models.history.listed_rates import Quote
from nightrate.models.history.log import Log
from nightrate.models.history.night_facts import booking_facts

# A stay paid within this factor of the approved prices was sold at them, less a discount or a commission.
# Further off, the approved prices never reached the channel, and the amount is the host's own.
SOLD_AT_OUR_PRICE = 1.35
# Channels take about 20% off a new listing's first three bookings, and off the payout they also take their commission.
OPENING_STAYS, OPENING_SHARES = 3, (0.6, 0.92)
GROUP_CORRELATION = 0.5  # of rooms that were booked on one day for the same nights. It is a guess.


def paid_stays(log: Log) -> pd.DataFrame:
    """Return the stays with an amount that went ahead or still may, within the nights that a run reads."""
    stays = log.stays
    stays = stays[~stays["blocked"] & ~stays["cancelled"] & (stays["amount"] > 0)]
    return stays[(stays["check_in"] >= log.span.first) & (stays["check_out"] <= log.span.end)]


def sold_nights(log: Log, forecast: Curves, config: PricingConfig) -> pd.DataFrame:
    """Return a row per night of each paid stay.

    `stay` numbers the stays, `price` is the night's part of the amount, and `design_effect` is that of its group.

    Amounts are taken before the host's weekly and monthly discounts. A month's rent says nothing of a night's price,
    unless the host has said how the two relate.
    """
    stays = paid_stays(log)
    nights = stays["check_out"] - stays["check_in"]
    discount = np.where(nights >= MONTH, config.monthly_discount or np.nan, (nights >= WEEK) * config.weekly_discount)
    stays = stays.assign(amount=stays["amount"] / (1 - discount)).dropna(subset="amount")
    stays = stays[~_at_opening_discount(log, stays)]
    stay, night = nights_of(stays["check_in"].to_numpy(), stays["check_out"].to_numpy())
    prop, booked, dated = (stays[name].to_numpy()[stay] for name in ("property", "booked", "dated"))
    quote = log.listed_rates.at(prop, night, booked)
    evenly = (stays["amount"] / (stays["check_out"] - stays["check_in"])).to_numpy()[stay]
    asked = first_known(quote.price, evenly)
    paid_share = (stays["amount"].to_numpy() / group_sum(stay, asked, len(stays)))[stay]
    quote = quote._replace(approved=quote.approved & (np.abs(np.log(paid_share)) < np.log(SOLD_AT_OUR_PRICE)))
    rows = _with_conditions(log, forecast, prop, night, quote, otherwise_on=booked)
    rows["design_effect"] = design_effect(stays)[stay]
    return rows.assign(stay=stay, price=asked * paid_share, units=1, booked=booked, dated=dated)


def design_effect(stays: pd.DataFrame) -> np.ndarray:
    """Return the divisor of each stay's weight: 1 for a lone booking, and more for a group's rooms (Kish, 1965)."""
    return 1 + (stays.groupby(GROUP_KEY)["booked"].transform("size").to_numpy() - 1) * GROUP_CORRELATION


def _at_opening_discount(log: Log, stays: pd.DataFrame) -> pd.Series:
    """Flag a property's first bookings where they paid a discount's worth under its base price."""
    base_price = log.portfolio.column("base_price")[stays["property"].to_numpy()]
    share = stays["amount"] / (stays["check_out"] - stays["check_in"]) / base_price
    return (stays.groupby("property")["booked"].rank(method="first") <= OPENING_STAYS) & share.between(*OPENING_SHARES)


def unsold_nights(log: Log, forecast: Curves, *, unpriced_too: bool = False) -> pd.DataFrame:
    """Return a row per finished night with units left over, at its last asking price. Most logs have none."""
    finished = slice(log.span.finished)
    left = log.books.on_sale[:, finished] - log.books.sold[:, finished]
    prop, column = np.nonzero(left > 0)
    return _at_last_asking_price(log, forecast, prop, column + log.span.first, left[prop, column], unpriced_too)


def listed_nights(log: Log, forecast: Curves, props: np.ndarray) -> pd.DataFrame:
    """Return the host's own asking prices for these properties, past and future, without approved ones."""
    prop, night = (grid.ravel() for grid in np.meshgrid(props, log.span.nights, indexing="ij"))
    hosts = ~log.listed_rates.at(prop, night, np.minimum(night, log.span.today)).approved
    return _at_last_asking_price(
        log, forecast, prop[hosts], night[hosts], np.ones(hosts.sum(), dtype=int), unpriced_too=False
    )


def _at_last_asking_price(
    log: Log, forecast: Curves, prop: np.ndarray, night: np.ndarray, units: np.ndarray, unpriced_too: bool
) -> pd.DataFrame:
    """Return a row for each given night with its last asking `price`, and the lead time and occupancy then.

    Nights with no known price are dropped, unless `unpriced_too`. The columns are those of `sold_nights`, without
    `design_effect`.
    """
    day = np.minimum(night, log.span.today)
    quote = log.listed_rates.at(prop, night, day)
    kept = ~np.isnan(quote.price) | unpriced_too
    quote = Quote(*(values[kept] for values in quote))
    rows = _with_conditions(log, forecast, prop[kept], night[kept], quote, otherwise_on=day[kept])
    return rows.assign(stay=np.arange(len(rows)), price=quote.price, units=units[kept], booked=day[kept], dated=True)


def _with_conditions(
    log: Log, forecast: Curves, prop: np.ndarray, night: np.ndarray, quote: Quote, otherwise_on: np.ndarray
) -> pd.DataFrame:
    """Return each night's lead time and occupancy as they were when its price was set, or on `otherwise_on`."""
    set_on = first_known(quote.set_on, otherwise_on).astype(np.int64)
    rows = with_occupancy(forecast, booking_facts(log, prop, night, set_on))
    final = log.feed.final_occupancy[log.portfolio.market_of[prop], night - log.span.first]
    return rows.drop(
        columns=["feed_on_books", "feed_lead", "cluster_units", "cluster_on_books", "own_on_books"]
    ).assign(
        occupancy_on_books=rows["feed_on_books"].fillna(rows["occupancy"]),
        occupancy_in_the_end=first_known(final, rows["occupancy"].to_numpy()),
        fill_on_books=rows["own_on_books"].fillna(rows["fill"]).clip(upper=1),
        asked=quote.price,
        approved=quote.approved,
        overridden=quote.overridden,
        stored_base=quote.base,
        stored_signal=quote.day_signal,
    )


def per_stay(rows: pd.DataFrame, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the mean of `values` over each stay's nights."""
    stay = rows["stay"].to_numpy()
    weights = np.ones(len(rows)) if weights is None else weights
    return group_sum(stay, values * weights, 0) / group_sum(stay, weights, 0)


def first_nights(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each stay's first row, with the number of its `nights`."""
    stay = rows["stay"].to_numpy()
    return rows[np.diff(stay, prepend=-1) > 0].assign(nights=np.bincount(stay)).reset_index(drop=True)
