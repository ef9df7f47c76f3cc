"""Turns the log into the Poisson model's rows: sales, and the days on sale (the exposure) in which they came."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.day_signal import signals
from nightrate.models.calibration.evidence import design_effect
from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.curves import Curves
from nightrate.models.core.days import MONTH, nights_of
from nightrate.models.core.grouped import first_known, group_mean, group_sum
from nightrate.models.demand.context import with_context
from nightrate.models.demand.host_prices import usual_view
from nightrate.models.history.log import Log
from nightrate.models.history.night_facts import night_facts

# Periods of lead time, in days before the night. Traffic is taken as steady within one.
EDGES = np.array([0, 3, 7, 14, 21, 30, 45, 65, 95, 140, 200, 365])
PERIODS = len(EDGES) - 1
MIDDLES = (EDGES[:-1] + EDGES[1:] - 1) / 2
LARGEST_DEPARTURE = 1.3  # in log price. Further out, a price is a way of closing the night, or a slip.
# By the portfolio's size: how many nights one sampled morning stands for, and how many past nights are read.
# The strides share no factor with 7, so that no weekday is favoured.
_SIZES, _STRIDES, _NIGHTS_BACK = (12, 200, 1000), (1, 3, 5, 11), (1100, 1100, 740, 740)
OPEN_NIGHTS_STRIDE = 3
ROWS_AT_ONCE = 65_536  # so that the working arrays stay small
_KEPT = [
    *("property", "night", "lead", "market_rate", "rate_level", "host_view", "host_shape"),
    *("room_to_stay", "free_before", "free_after"),
]
SETTLING_DAYS = 21  # over a few days, a burst of bookings cannot be told from the response to new prices
SETTLING_PROPERTIES = 50  # such a burst is common to all properties, so more than these do not reveal it sooner


def period_of(lead: np.ndarray) -> np.ndarray:
    """Return the index of the lead-time period, between `EDGES`, for each lead time in days."""
    return np.clip(np.searchsorted(EDGES, lead, side="right") - 1, 0, PERIODS - 1)


def first_night(log: Log) -> int:
    """Return the day number of the earliest night that the demand model reads."""
    return max(log.span.first, log.span.today - _NIGHTS_BACK[np.searchsorted(_SIZES, log.whole.properties)])


def exposures(calibration: Calibration, curves: Curves) -> pd.DataFrame:
    """Build the demand model's Poisson data: rows that count either `sales` or `days` on sale, with covariates.

    `baseline` is the log of the nightly price factors, and `departure` the log of an approved price over the host's.

    `ours` marks the rows at an approved price that was on sale, and `weight` is how much each counts so far.
    A sale enters with the conditions of its own day. Days on sale are aggregated: one morning stands for its whole
    period, and in a large portfolio for several nights. Averaging a period's prices instead would blur the response.
    """
    log, theta = calibration.log, calibration.theta
    sold, share = _sales(log)
    prop, night, day, sales, days = (np.concatenate(pair) for pair in zip(sold, _days_on_sale(log), strict=True))
    days *= share[prop, period_of(night - day)]
    quote = log.listed_rates.at(prop, night, day)
    first_booking = np.full(len(log.portfolio), log.span.today)
    guests = log.stays[~log.stays["blocked"]]
    np.minimum.at(first_booking, guests["property"].to_numpy(), guests["booked"].to_numpy())
    on_sale = (log.books.units_left(prop, night, day) > 0) & ((day >= first_booking[prop]) | ~np.isnan(quote.price))
    prop, night, day, sales, days = (values[on_sale] for values in (prop, night, day, sales, days))

    def described(prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> pd.DataFrame:
        rows = with_context(curves, theta, calibration.rates.priors, night_facts(log, prop, night, day))
        return rows[_KEPT].assign(baseline=np.log(signals(theta, rows).product))

    pieces = (np.split(values, range(ROWS_AT_ONCE, len(prop), ROWS_AT_ONCE)) for values in (prop, night, day))
    rows = pd.concat(map(described, *pieces), ignore_index=True)
    price = np.log(quote.price[on_sale] / rows["market_rate"].to_numpy() / theta["anchor"].to_numpy()[prop])
    rows = rows.assign(day=day, period=period_of(night - day), sales=sales, days=days, price=price)
    ours, departure = quote.approved[on_sale], np.zeros(len(rows))
    departure[ours] = _departure(calibration, curves, rows[ours])
    weight = np.where(ours, settled(len(np.unique(day[ours])), log.whole.properties), 1)
    rows = rows.assign(departure=departure, ours=ours, weight=weight)
    return rows[~(np.abs(price) > LARGEST_DEPARTURE)].reset_index(drop=True)


def settled(days: int, properties: int) -> float:
    """Return the weight, 0 to 1, that the demand fit gives data at approved prices after `days` of them on sale."""
    lacking = max(SETTLING_DAYS - days, 0) * max(properties / SETTLING_PROPERTIES, 1)
    return days / (days + lacking)


def _departure(calibration: Calibration, curves: Curves, rows: pd.DataFrame) -> np.ndarray:
    """Return each row's log(approved price / host's own price), averaged with the open nights on either side.

    The neighbours count because guests judge the price of a whole stay.
    """
    log, going = calibration.log, calibration.rates.going(rows)
    prop, night, day = (rows[name].to_numpy() for name in ("property", "night", "day"))
    hosts = (rows["baseline"] + rows["host_view"]).to_numpy()
    total, weight = rows["price"].to_numpy() - hosts, np.ones(len(rows))
    hosts, anchor = hosts - usual_view(curves, prop, night), calibration.theta["anchor"].to_numpy()[prop]
    for step in (-1, 1):
        beside = np.clip(night + step, log.span.first, log.span.end - 1)
        quote = log.listed_rates.at(prop, beside, day)
        price = np.log(quote.price / (calibration.rates.on(prop, beside) * anchor * going))
        departure = np.where(quote.approved, price - hosts - usual_view(curves, prop, beside), 0)
        counts = (log.books.units_left(prop, beside, day) > 0) * (beside >= day) * (1 - 1 / curves["mean_stay"][prop])
        total, weight = total + counts * np.clip(departure, -LARGEST_DEPARTURE, LARGEST_DEPARTURE), weight + counts
    return total / weight


def _counted_nights(log: Log) -> np.ndarray:
    """Flag the nights that the model counts, as properties × nights.

    Many exports hold only finished stays, so a market with nothing on the books counts only its past nights.
    """
    stays, market_of, nights = log.stays, log.portfolio.market_of, log.span.nights
    coming = stays["property"][
        ~stays["blocked"] & ~stays["cancelled"] & (stays["check_in"] > log.span.today)
    ].to_numpy()
    known = np.isin(market_of, market_of[coming])[:, None] | (nights < log.span.today)
    return (log.books.on_sale > 0) & (nights >= first_night(log)) & known


def _sales(log: Log) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return the property, night, booking day, units and zero exposure of each sale, cancelled later or not.

    A group's rooms count as under two guests. The second result, properties × periods, is the share of the units
    that is left after that. The days on sale count by the same share, so that the rate of sales keeps its level.
    """
    stays, span = log.stays, log.span
    stays = stays[~stays["blocked"] & (stays["check_out"] - stays["check_in"] < MONTH)]
    stay, night = nights_of(
        np.maximum(stays["check_in"].to_numpy(), span.first), np.minimum(stays["check_out"].to_numpy(), span.end)
    )
    prop, day = stays["property"].to_numpy()[stay], stays["booked"].to_numpy()[stay]
    counted = _counted_nights(log)[prop, night - span.first] & (night - day < EDGES[-1])
    shape = (len(log.portfolio), len(span), EDGES[-1])
    cells = np.ravel_multi_index((prop[counted], night[counted] - span.first, (night - day)[counted]), shape)
    units = np.where(stays["dated"], 1 / design_effect(stays), 1)[stay[counted]]
    by_period = prop[counted] * PERIODS + period_of((night - day)[counted])
    share = first_known(group_mean(by_period, units, shape[0] * PERIODS), 1).reshape(-1, PERIODS)
    cells, cell = np.unique(cells, return_inverse=True)
    prop, column, lead = np.unravel_index(cells, shape)
    night = column + span.first
    return (prop, night, night - lead, group_sum(cell, units, 0), np.zeros(len(cells))), share


def _days_on_sale(log: Log) -> tuple[np.ndarray, ...]:
    """Sample one morning per night and lead-time period, to stand for the days on sale in the demand model.

    It returns arrays of the property, night, morning, sales (all zero) and the number of days stood for.
    """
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
