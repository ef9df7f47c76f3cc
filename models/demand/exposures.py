"""The log as sales, and as the days on sale that those sales came out of."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.days import nights_of
from nightrate.models.core.grouped import first_known
from nightrate.models.demand.context import context
from nightrate.models.history.log import Log
from nightrate.models.pricing.day_signal import signals

# Periods of lead time, in days before the night. Traffic is taken as steady within one.
EDGES = np.array([0, 3, 7, 14, 21, 30, 45, 65, 95, 140, 200, 365])
PERIODS = len(EDGES) - 1
NIGHTS_BACK = 730
MEMORY_DAYS = 540
SETTLING_DAYS = 21  # over a few days, a busy spell cannot be told from the response to new prices
SETTLING_PROPERTIES = 500  # a busy spell is common to all, so more than these tell it apart no sooner
PRICE_REACH = 0.7  # in log price. Further out, a price is a way of closing the night, or a slip.


def period_of(lead: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(EDGES, lead, side="right") - 1, 0, PERIODS - 1)


def exposures(calibration: Calibration) -> pd.DataFrame:
    """Rows of either `sales` or `days` on sale, with their context, `baseline` and `price` (the baseline, if unknown).

    A sale enters with the conditions of its own day. Days on sale are aggregated: one morning stands for its whole
    period, and in a large portfolio for several nights. Averaging a period's prices instead would blur the response.
    """
    log = calibration.log
    prop, night, day, sales, days = (np.concatenate(pair) for pair in zip(_sales(log), _days_on_sale(log), strict=True))
    quote = log.listed_rates.at(prop, night, day)
    first_booking = np.full(len(log.portfolio), log.span.today)
    guests = log.stays[~log.stays["blocked"]]
    np.minimum.at(first_booking, guests["property"].to_numpy(), guests["booked"].to_numpy())
    on_sale = (log.books.units_left(prop, night, day) > 0) & ((day >= first_booking[prop]) | ~np.isnan(quote.price))
    prop, night, day, sales, days = (values[on_sale] for values in (prop, night, day, sales, days))

    rows = context(calibration, prop, night, day)
    base = rows["market_rate"].to_numpy() * calibration.theta["anchor"].to_numpy()[prop]
    baseline = np.log(signals(calibration.theta, rows).product)
    price = first_known(np.log(quote.price[on_sale] / base), baseline)
    recency = np.exp((day - log.span.today) / MEMORY_DAYS)
    approved = quote.approved[on_sale]
    recency[approved] *= settled(len(np.unique(day[approved])), log.whole.properties)
    rows = rows.assign(
        period=period_of(night - day),
        # Of a host's own price, only their view counts as a departure. The rest is a baseline fitted imperfectly.
        baseline=np.where(approved, baseline, price - rows["host_view"]),
        price=price,
        sales=sales * recency,
        days=days * recency,
    )
    return rows[rows["price"].abs() < PRICE_REACH].reset_index(drop=True)


def settled(days: int, properties: int) -> float:
    """The weight of what was seen at approved prices, when they have been in force on so many days."""
    lacking = max(SETTLING_DAYS - days, 0) * max(properties / SETTLING_PROPERTIES, 1)
    return days / (days + lacking)


def _counted_nights(log: Log) -> np.ndarray:
    return (log.books.on_sale > 0) & (log.span.nights >= log.span.today - NIGHTS_BACK)


def _sales(log: Log) -> tuple[np.ndarray, ...]:
    """Every booking counts, cancelled later or not. Units sold for one night on one day share a row."""
    stays, span = log.stays[~log.stays["blocked"]], log.span
    stay, night = nights_of(
        np.maximum(stays["check_in"].to_numpy(), span.first), np.minimum(stays["check_out"].to_numpy(), span.end)
    )
    prop, day = stays["property"].to_numpy()[stay], stays["booked"].to_numpy()[stay]
    counted = _counted_nights(log)[prop, night - span.first] & (night - day < EDGES[-1])
    shape = (len(log.portfolio), len(span), EDGES[-1])
    cells = np.ravel_multi_index((prop[counted], night[counted] - span.first, (night - day)[counted]), shape)
    cells, sales = np.unique(cells, return_counts=True)
    prop, column, lead = np.unravel_index(cells, shape)
    return prop, column + span.first, column + span.first - lead, sales, np.zeros(len(sales))


def _days_on_sale(log: Log) -> tuple[np.ndarray, ...]:
    # Steps that share no factor with 7, so that no weekday is favoured.
    stride = (1, 3, 5, 11)[np.searchsorted([12, 200, 1000], log.whole.properties)]
    prop, column = np.nonzero(_counted_nights(log))
    night, parts = column + log.span.first, []
    phase = (night + prop) % stride
    for period, (nearest, length) in enumerate(zip(EDGES[:-1], np.diff(EDGES), strict=True)):
        taken = np.flatnonzero(phase == -period % stride)
        of, on = prop[taken], night[taken]
        # The golden ratio spreads the chosen mornings evenly over the period, and keeps them the same tomorrow.
        turns = (on + 31 * of) * 0.6180339887498949
        day = on - nearest - ((turns - np.floor(turns)) * length).astype(int)
        past = day < log.span.today
        parts.append((of[past], on[past], day[past], np.zeros(past.sum()), np.full(past.sum(), length * stride)))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
