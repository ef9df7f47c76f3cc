"""What the demand model knows about a night on a given morning, beyond the day signal's conditions."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.grouped import first_known, group_mean
from nightrate.models.history.log import Log
from nightrate.models.pricing.day_signal import signals

NEIGHBOURS = 3  # a night with this many free nights on one side counts as open on that side
LONGEST_COUNTED_STAY = 14
HOST_VIEW_REACH = 0.4
ROWS_AT_ONCE = 65_536  # so that the working arrays stay small


def context(calibration: Calibration, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> pd.DataFrame:
    """The occupancy forecast's conditions, and:

    - `market_rate`, and `rate_level`, its log against the year's mean;
    - `room_to_stay`, the share of the stays over this night that its neighbours still leave room for;
    - `host_view`, how far in log price the host last departed from their baseline price for this night.
    """
    starts = range(ROWS_AT_ONCE, len(prop), ROWS_AT_ONCE)
    goes_on, typical = 1 - 1 / mean_stay(calibration.log), calibration.rates.typical()
    pieces = zip(*(np.split(values, starts) for values in (prop, night, day)), strict=True)
    return pd.concat([_context(calibration, goes_on, typical, *piece) for piece in pieces], ignore_index=True)


def _context(
    calibration: Calibration,
    goes_on: np.ndarray,
    typical_rate: np.ndarray,
    prop: np.ndarray,
    night: np.ndarray,
    day: np.ndarray,
) -> pd.DataFrame:
    log, theta = calibration.log, calibration.theta
    rows = calibration.forecast.conditions(prop, night, day)
    fed = log.feed.rate.at(log.portfolio.market_of[prop], night, day)["rate"]
    rate = first_known(fed, calibration.rates.on(prop, night))

    price, set_on = log.listed_rates.hosts_own(prop, night, day)
    # The baseline as it was when the host set that price. A gap may have opened since, so it is taken as seen only
    # if the price is low enough to show it.
    baseline = signals(theta, rows.assign(lead=night - first_known(set_on, day), gap=False)).product
    view = np.log(price / (rate * theta["anchor"].to_numpy()[prop] * baseline))
    discount = np.log(theta["theta_gap"].to_numpy()[prop])
    view -= np.where(rows["gap"] & (view < discount / 2), discount, 0)
    return rows.assign(
        market_rate=rate,
        rate_level=np.log(rate / typical_rate[prop]),
        room_to_stay=_room_to_stay(log, prop, night, day, goes_on[prop]),
        host_view=np.clip(np.nan_to_num(view), -HOST_VIEW_REACH, HOST_VIEW_REACH),
    )


def mean_stay(log: Log) -> np.ndarray:
    """Per property, the mean nights of a stay in its market."""
    stays, market_of = log.stays[~log.stays["blocked"]], log.portfolio.market_of
    nights = np.minimum(stays["check_out"] - stays["check_in"], LONGEST_COUNTED_STAY).to_numpy(dtype=float)
    means = group_mean(market_of[stays["property"].to_numpy()], nights, len(log.portfolio.markets))
    return first_known(means, 3.0)[market_of]


def _room_to_stay(log: Log, prop: np.ndarray, night: np.ndarray, day: np.ndarray, goes_on: np.ndarray) -> np.ndarray:
    """With stays of geometric length, one over this night goes on for another night with a fixed chance each way."""
    share = np.ones(len(prop))
    for direction in (-1, 1):
        free = np.arange(len(prop))
        for distance in range(1, NEIGHBOURS + 1):
            neighbour = night[free] + direction * distance
            taken = (log.books.units_left(prop[free], neighbour, day[free]) == 0) | (neighbour < day[free])
            share[free[taken]] *= 1 - goes_on[free[taken]] ** distance
            free = free[~taken]
    return share
