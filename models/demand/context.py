"""What the demand model knows about a night on a given morning, beyond the day signal's conditions."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.fit import Calibration
from nightrate.models.core.grouped import first_known, group_mean
from nightrate.models.demand.host_prices import HostPrices
from nightrate.models.history.log import Log

NEIGHBOURS = 3  # a night with this many free nights on one side counts as open on that side
LONGEST_COUNTED_STAY = 14
ROWS_AT_ONCE = 65_536  # so that the working arrays stay small


class Context:
    def __init__(self, calibration: Calibration) -> None:
        self.calibration, self.host = calibration, HostPrices(calibration)
        self.mean_stay, self._typical_rate = _mean_stay(calibration.log), calibration.rates.typical()

    def of(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> pd.DataFrame:
        """The occupancy forecast's conditions, and:

        - `market_rate`, and `rate_level`, its log against the year's mean;
        - `room_to_stay`, the share of the stays over this night that its neighbours still leave room for;
        - `host_view`, how far in log price the host departs from their baseline price on this night;
        - `host_shape`, the log of the host's resulting price against the year's mean.
        """
        starts = range(ROWS_AT_ONCE, len(prop), ROWS_AT_ONCE)
        pieces = zip(*(np.split(values, starts) for values in (prop, night, day)), strict=True)
        return pd.concat([self._piece(*piece) for piece in pieces], ignore_index=True)

    def _piece(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray) -> pd.DataFrame:
        calibration, log = self.calibration, self.calibration.log
        fed = log.feed.rate.at(log.portfolio.market_of[prop], night, day)["rate"]
        rate = first_known(fed, calibration.rates.on(prop, night))
        rows = calibration.forecast.conditions(prop, night, day)
        rows["market_rate"] = rate * calibration.going.at(prop, night, day)
        view, typical = self.host.view(rows, day), self._typical_rate[prop]
        return rows.assign(
            rate_level=np.log(rate / typical),
            room_to_stay=_room_to_stay(log, prop, night, day, 1 - 1 / self.mean_stay[prop]),
            host_view=view,
            host_shape=np.log(rows["market_rate"] / typical) + view,
        )


def _mean_stay(log: Log) -> np.ndarray:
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
            # A night that has passed is in no stay's way. That stays cannot start then is the lead time's effect.
            taken = (log.books.units_left(prop[free], neighbour, day[free]) == 0) & (neighbour >= day[free])
            share[free[taken]] *= 1 - goes_on[free[taken]] ** distance
            free = free[~taken]
    return share
