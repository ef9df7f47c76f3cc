"""What the host asks, or would have asked without Nightrate, as a log over the baseline price."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.evidence import first_nights, per_stay
from nightrate.models.calibration.fit import Calibration
from nightrate.models.calibration.season import season_of
from nightrate.models.core.grouped import first_known, group_median
from nightrate.models.pricing.day_signal import signals

CHEAPEST, DEAREST = -0.5, 0.7
NO_PRICE = np.log(4)  # this far from the baseline, a price is a way of closing the night, or a slip
OVERRIDE_REACH = 0.15  # an override may be cleared as a mistake, and must not live on in the recommendation
LEVEL_REACH = 0.2
COMMISSION_PRIOR_STAYS = 3


class HostPrices:
    """A market rate from paid rates has the host's own shape. One from a feed has not, so the shape is fitted apart."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        log, sold = calibration.log, calibration.sold
        portfolio, size = log.portfolio, len(log.portfolio)
        own = per_stay(sold, sold["approved"].to_numpy()) == 0
        stays = first_nights(sold).assign(residual=calibration.residuals())[own]
        commission = _commissions(stays, size)
        self._levels, self._shapes = np.zeros(size), np.zeros((len(portfolio.markets), len(log.span)))
        stays = stays[log.feed.gives_rates[portfolio.market_of[stays["property"].to_numpy()]]]
        for market, rows in stays.groupby(portfolio.market_of[stays["property"].to_numpy()]):
            season = season_of(log.span, portfolio.countries[market])
            props, seller = np.unique(rows["property"], return_inverse=True)
            check_in, nights, residual = (rows[name].to_numpy() for name in ("night", "nights", "residual"))
            fit = season.fit(seller, check_in, check_in + nights, residual, np.ones(len(rows)))
            middle = fit.curve[log.span.finished :].mean()
            self._shapes[market], self._levels[props] = fit.curve - middle, fit.levels + middle
        stated = ~np.isnan(portfolio.column("anchor"))
        self._levels = np.where(stated, 0, np.clip(self._levels + commission, -LEVEL_REACH, LEVEL_REACH))
        self._overruled = np.where(stated, self._mean_listed(np.flatnonzero(stated)), 0)

    def usual(self, prop: np.ndarray, night: np.ndarray) -> np.ndarray:
        log = self._calibration.log
        return self._levels[prop] + self._shapes[log.portfolio.market_of[prop], night - log.span.first]

    def view(self, rows: pd.DataFrame, day: np.ndarray) -> np.ndarray:
        """By the last price that the host chose for each night, or else as usual. `rows` have a `market_rate`."""
        prop, night = rows["property"].to_numpy(), rows["night"].to_numpy()
        listed, overridden = self._listed(rows, day)
        usual = self.usual(prop, night)
        listed = np.where(overridden, np.clip(listed, usual - OVERRIDE_REACH, usual + OVERRIDE_REACH), listed)
        return np.clip(first_known(listed - self._overruled[prop], usual), CHEAPEST, DEAREST)

    def _listed(self, rows: pd.DataFrame, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theta, prop, night = self._calibration.theta, rows["property"].to_numpy(), rows["night"].to_numpy()
        price, set_on, overridden = self._calibration.log.listed_rates.hosts_own(prop, night, day)
        if np.isnan(price).all():
            return price, overridden
        # The baseline as it was when the host set that price. A gap may have opened since, so it is taken as seen
        # only if the price is low enough to show it.
        signal = signals(theta, rows.assign(lead=night - first_known(set_on, day), gap=False)).product
        view = np.log(price / (rows["market_rate"].to_numpy() * theta["anchor"].to_numpy()[prop] * signal))
        discount = np.log(theta["theta_gap"].to_numpy()[prop])
        view -= np.where(rows["gap"] & (view < discount / 2), discount, 0)
        return np.where(np.abs(view) < NO_PRICE, view, np.nan), overridden

    def _mean_listed(self, props: np.ndarray) -> np.ndarray:
        """Per property, the median view of its calendar. A host who states an anchor has overruled that level."""
        calibration, span = self._calibration, self._calibration.log.span
        prop, night = (grid.ravel() for grid in np.meshgrid(props, span.nights[::5], indexing="ij"))
        day = np.minimum(night, span.today)
        rows = calibration.forecast.conditions(prop, night, day).assign(market_rate=calibration.rates.on(prop, night))
        return np.nan_to_num(group_median(prop, self._listed(rows, day)[0], len(calibration.theta)))


def _commissions(stays: pd.DataFrame, size: int) -> np.ndarray:
    """Per property, how far the host's calendar lies above what was paid, in logs. Channels keep a share."""
    listed = stays[stays["asked"].notna() & stays["stored_base"].isna()]
    prop, count = listed["property"].to_numpy(), np.bincount(listed["property"], minlength=size)
    median = group_median(prop, np.log(listed["asked"] / listed["price"]).to_numpy(), size)
    return np.nan_to_num(median) * count / (count + COMMISSION_PRIOR_STAYS)
