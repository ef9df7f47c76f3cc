"""Estimates what the host asks, or would have asked without Nightrate, as a log over the baseline price."""

import numpy as np
import pandas as pd

from nightrate.models.calibration.day_signal import signals
from nightrate.models.calibration.evidence import first_nights, per_stay
from nightrate.models.calibration.fit import Calibration
from nightrate.models.calibration.market_rate import weekend_premiums
from nightrate.models.calibration.occupancy_forecast import with_occupancy
from nightrate.models.calibration.rate_regression import fit_rates
from nightrate.models.core.curves import Curve, Curves
from nightrate.models.core.days import weekday
from nightrate.models.core.grouped import first_known, group_median
from nightrate.models.history.night_facts import night_facts

CHEAPEST = -0.5
# Outside these log ratios to the baseline, a listed price is a slip, such as an extra zero, or closes the night.
LOWEST_LISTED, HIGHEST_LISTED = np.log(1 / 4), np.log(7)
LARGEST_OVERRIDE = 0.15  # an override may be cleared as a mistake, and must not live on in the recommendation
LARGEST_LEVEL = 0.2
COMMISSION_PRIOR_STAYS = 3


def fit_host_prices(calibration: Calibration) -> Curves:
    """Fit how the host's usual price differs from the baseline.

    A market rate from paid rates has the host's own shape already. One from a feed has not, so that shape is fitted to
    the stays that were sold at the host's prices.
    """
    log, sold, priors = calibration.log, calibration.sold, calibration.rates.priors
    portfolio, size, market_of = log.portfolio, len(log.portfolio), log.portfolio.market_of
    stays = first_nights(sold).assign(log_rate=calibration.residuals(), weight=1.0)
    stays["age"] = log.span.today - stays["booked"]
    stays = stays[per_stay(sold, sold["approved"].to_numpy()) == 0]
    levels, shapes = _commissions(stays, size), np.zeros((len(portfolio.markets), len(log.span)))
    stays = stays[log.feed.gives_rates[market_of[stays["property"].to_numpy()]]].reset_index(drop=True)
    residual = np.zeros(len(stays))
    for market, rows in stays.groupby(market_of[stays["property"].to_numpy()]):
        props, seller = np.unique(rows["property"], return_inverse=True)
        fit = fit_rates(rows.assign(seller=seller), portfolio.countries[market], log.span, priors)
        middle = fit.curve[log.span.finished :].mean()
        shapes[market], residual[rows.index] = fit.curve - middle, fit.residual
        levels[props] += fit.levels + middle
    stated = ~np.isnan(portfolio.column("anchor"))
    levels = np.where(stated, 0, np.clip(levels, -LARGEST_LEVEL, LARGEST_LEVEL))
    by_property = {
        "host_level": levels[:, None] + weekend_premiums(log, stays, residual, priors),
        "host_overruled": np.where(stated, _median_listed(calibration, np.flatnonzero(stated)), 0),
    }
    return Curves(calibration.forecast.ids, by_property, {"host_season": Curve(log.span.first, shapes, market_of)})


def usual_view(curves: Curves, prop: np.ndarray, night: np.ndarray) -> np.ndarray:
    """Return the log of the host's usual price over the baseline."""
    return curves["host_level"][prop, weekday(night)] + curves.on("host_season", prop, night)


def host_view(curves: Curves, theta: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """Return the log of the host's price over the baseline: their last listed price, or else their usual one.

    `rows` are `night_facts` with a `market_rate`.
    """
    prop = rows["property"].to_numpy()
    listed, usual = _listed_view(theta, rows), usual_view(curves, prop, rows["night"].to_numpy())
    listed = np.where(
        rows["host_overrode"], np.clip(listed, usual - LARGEST_OVERRIDE, usual + LARGEST_OVERRIDE), listed
    )
    return np.clip(first_known(listed - curves["host_overruled"][prop], usual), CHEAPEST, HIGHEST_LISTED)


def _listed_view(theta: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """Return the log of the host's listed price over the baseline of its day, or NaN."""
    prop, price = rows["property"].to_numpy(), rows["host_price"].to_numpy()
    if np.isnan(price).all():
        return price
    # The baseline as it was when the host set that price. A gap may have opened since, so it is taken as seen
    # only if the price is low enough to show it.
    signal = signals(theta, rows.assign(lead=rows["host_lead"].fillna(rows["lead"]), gap=False)).product
    view = np.log(price / (rows["market_rate"].to_numpy() * theta["anchor"].to_numpy()[prop] * signal))
    discount = np.log(theta["theta_gap"].to_numpy()[prop])
    view -= np.where(rows["gap"] & (view < discount / 2), discount, 0)
    return np.where((view > LOWEST_LISTED) & (view < HIGHEST_LISTED), view, np.nan)


def _median_listed(calibration: Calibration, props: np.ndarray) -> np.ndarray:
    """Return each property's median log listed price over the baseline, which a stated anchor overrules."""
    log = calibration.log
    prop, night = (grid.ravel() for grid in np.meshgrid(props, log.span.nights[::5], indexing="ij"))
    rows = with_occupancy(calibration.forecast, night_facts(log, prop, night, np.minimum(night, log.span.today)))
    view = _listed_view(calibration.theta, rows.assign(market_rate=calibration.rates.on(prop, night)))
    return np.nan_to_num(group_median(prop, view, len(log.portfolio)))


def _commissions(stays: pd.DataFrame, size: int) -> np.ndarray:
    """Return each property's log listed price over the price paid, which is the share that channels keep."""
    listed = stays[stays["asked"].notna() & stays["stored_base"].isna()]
    prop, count = listed["property"].to_numpy(), np.bincount(listed["property"], minlength=size)
    median = group_median(prop, np.log(listed["asked"] / listed["price"]).to_numpy(), size)
    return np.nan_to_num(median) * count / (count + COMMISSION_PRIOR_STAYS)
