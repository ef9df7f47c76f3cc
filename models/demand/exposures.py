"""The log as sales, and as the days on sale that those sales came out of."""

import numpy as np
import pandas as pd

from nightrate.models.core.days import MONTH, nights_of
from nightrate.models.demand.context import Context
from nightrate.models.history.log import Log
from nightrate.models.pricing.day_signal import signals

# Periods of lead time, in days before the night. Traffic is taken as steady within one.
EDGES = np.array([0, 3, 7, 14, 21, 30, 45, 65, 95, 140, 200, 365])
PERIODS = len(EDGES) - 1
MIDDLES = (EDGES[:-1] + EDGES[1:] - 1) / 2
PRICE_REACH = 1.3  # in log price. Further out, a price is a way of closing the night, or a slip.
# By the portfolio's size: how many nights one sampled morning stands for, and how many past nights are read.
# The strides share no factor with 7, so that no weekday is favoured.
_SIZES, _STRIDES, _NIGHTS_BACK = (12, 200, 1000), (1, 3, 5, 11), (1100, 1100, 740, 740)
OPEN_NIGHTS_STRIDE = 3
SETTLING_DAYS = 21  # over a few days, a busy spell cannot be told from the response to new prices
SETTLING_PROPERTIES = 50  # a busy spell is common to all, so more than these tell it apart no sooner


def period_of(lead: np.ndarray) -> np.ndarray:
    return np.clip(np.searchsorted(EDGES, lead, side="right") - 1, 0, PERIODS - 1)


def first_night(log: Log) -> int:
    return max(log.span.first, log.span.today - _NIGHTS_BACK[np.searchsorted(_SIZES, log.whole.properties)])


def exposures(context: Context) -> pd.DataFrame:
    """Rows of either `sales` or `days` on sale, with their context, the log `baseline` signal and our `departure`.

    A sale enters with the conditions of its own day. Days on sale are aggregated: one morning stands for its whole
    period, and in a large portfolio for several nights. Averaging a period's prices instead would blur the response.
    """
    log = context.calibration.log
    prop, night, day, sales, days = (np.concatenate(pair) for pair in zip(_sales(log), _days_on_sale(log), strict=True))
    quote = log.listed_rates.at(prop, night, day)
    first_booking = np.full(len(log.portfolio), log.span.today)
    guests = log.stays[~log.stays["blocked"]]
    np.minimum.at(first_booking, guests["property"].to_numpy(), guests["booked"].to_numpy())
    on_sale = (log.books.units_left(prop, night, day) > 0) & ((day >= first_booking[prop]) | ~np.isnan(quote.price))
    prop, night, day, sales, days = (values[on_sale] for values in (prop, night, day, sales, days))

    rows = context.of(prop, night, day)
    baseline = np.log(signals(context.calibration.theta, rows).product)
    base = rows["market_rate"].to_numpy() * context.calibration.theta["anchor"].to_numpy()[prop]
    price = np.log(quote.price[on_sale] / base)
    rows = rows.assign(day=day, period=period_of(night - day), baseline=baseline, sales=sales, days=days, price=price)
    ours, departure = quote.approved[on_sale], np.zeros(len(rows))
    departure[ours] = _departure(context, rows[ours])
    weight = np.where(ours, settled(len(np.unique(day[ours])), log.whole.properties), 1)
    return rows.assign(departure=departure, sales=sales * weight, days=days * weight)[
        ~(np.abs(price) > PRICE_REACH)
    ].reset_index(drop=True)


def settled(days: int, properties: int) -> float:
    """The weight of what was seen at approved prices, when they have been in force on so many days."""
    lacking = max(SETTLING_DAYS - days, 0) * max(properties / SETTLING_PROPERTIES, 1)
    return days / (days + lacking)


def _departure(context: Context, rows: pd.DataFrame) -> np.ndarray:
    """Of approved prices from the host's. Guests judge a whole stay, so the open nights on each side count too."""
    calibration, log = context.calibration, context.calibration.log
    prop, night, day = (rows[name].to_numpy() for name in ("property", "night", "day"))
    hosts = (rows["baseline"] + rows["host_view"]).to_numpy()
    total, weight = rows["price"].to_numpy() - hosts, np.ones(len(rows))
    hosts, anchor = hosts - context.host.usual(prop, night), calibration.theta["anchor"].to_numpy()[prop]
    for step in (-1, 1):
        beside = np.clip(night + step, log.span.first, log.span.end - 1)
        quote = log.listed_rates.at(prop, beside, day)
        price = np.log(
            quote.price / (calibration.rates.on(prop, beside) * anchor * calibration.going.at(prop, night, day))
        )
        departure = np.where(quote.approved, price - hosts - context.host.usual(prop, beside), 0)
        counts = (log.books.units_left(prop, beside, day) > 0) * (beside >= day) * (1 - 1 / context.mean_stay[prop])
        total, weight = total + counts * np.clip(departure, -PRICE_REACH, PRICE_REACH), weight + counts
    return total / weight


def _counted_nights(log: Log) -> np.ndarray:
    """Many exports hold only finished stays. A market with nothing at all on the books is taken to be such a one."""
    stays, market_of, nights = log.stays, log.portfolio.market_of, log.span.nights
    coming = stays["property"][~stays["blocked"] & (stays["check_in"] > log.span.today)].to_numpy()
    known = np.isin(market_of, market_of[coming])[:, None] | (nights < log.span.today)
    return (log.books.on_sale > 0) & (nights >= first_night(log)) & known


def _sales(log: Log) -> tuple[np.ndarray, ...]:
    """Every booking at a nightly rate counts, cancelled later or not. Units sold for a night on one day share a row."""
    stays, span = log.stays, log.span
    stays = stays[~stays["blocked"] & (stays["check_out"] - stays["check_in"] < MONTH)]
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
    prop, column = np.nonzero(_counted_nights(log))
    night, parts = column + log.span.first, []
    stride = np.full(len(night), _STRIDES[np.searchsorted(_SIZES, log.whole.properties)])
    # An open night's pace is read from its own rows, so it gets more of them.
    stride = np.where(night >= log.span.today, np.minimum(stride, OPEN_NIGHTS_STRIDE), stride)
    # The golden ratio spreads the chosen mornings evenly over the period, and keeps them the same tomorrow.
    turns = (night + 31 * prop) * 0.6180339887498949 % 1
    for period, (furthest, length) in enumerate(zip(EDGES[1:] - 1, np.diff(EDGES), strict=True)):
        passed = np.minimum(log.span.today - (night - furthest), length)
        taken = np.flatnonzero(((night + prop + period) % stride == 0) & (passed > 0))
        day = night[taken] - furthest + (turns[taken] * passed[taken]).astype(int)
        parts.append((prop[taken], night[taken], day, np.zeros(len(taken)), passed[taken] * stride[taken]))
    return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
