"""Estimates each property's anchor: its price level against the market rate."""

import numpy as np
import pandas as pd

from nightrate.models.anchors.comparison import CompSetComparison, stored_multipliers
from nightrate.models.calibration.market_rate import MarketRates
from nightrate.models.core.grouped import first_known, group_mean, group_median, group_sum
from nightrate.models.core.priors import RatePriors
from nightrate.models.history.log import Log

HUBER_LIMIT = 0.25  # in log price, from the property's median
MOST_PER_STAY = 0.35  # in log price: how far each stay can take a level from the stated base price
THIN_STAYS = 30  # with more, the prior has 3% of the say, which is not worth a model's fit
BEDROOM_ELASTICITY = 0.6  # price grows about as (1 + bedrooms) to this power


def anchors(log: Log, rates: MarketRates, paid: pd.DataFrame) -> np.ndarray:
    """Return each property's price level as a multiple of the market rate: as the host set it, or else estimated.

    The estimate is its paid rates over the market's, shrunk to a prior from its base price, competitors or peers.

    log anchor = prior + n / (n + 1) · (own − prior), with n stays and `own` their level.
    `paid` has a row per stay: `property`, `booked`, `weight`, and `premium`, its rate over the market's.
    """
    portfolio, size = log.portfolio, len(log.portfolio)
    own = paid_levels(log, paid, rates.priors)
    stated = np.log(portfolio.column("base_price") / rates.typical())
    prior = first_known(stated, _peers(log, first_known(own, stated)), 0.0)
    stays = group_sum(paid["property"].to_numpy(), paid["weight"].to_numpy(), size)
    if len(log.listings) or len(log.anchors):
        judged = _judged(log, rates, prior, thin=(stays < THIN_STAYS) & np.isnan(portfolio.column("anchor")))
        prior = first_known(judged + rates.priors.base_price_share * (stated - judged), judged, prior)
    most = np.where(np.isnan(stated), np.inf, MOST_PER_STAY * stays)  # one dear stay does not outvote a base price
    estimate = prior + stays / (stays + rates.priors.anchor_stays) * np.clip(np.nan_to_num(own - prior), -most, most)
    return first_known(portfolio.column("anchor"), np.exp(estimate))


def paid_levels(log: Log, paid: pd.DataFrame, priors: RatePriors) -> np.ndarray:
    """Return each property's robust (Huber) mean of log(rate paid / market rate), weighted by recency, or NaN."""
    size = len(log.portfolio)
    prop, weight, premium = paid["property"].to_numpy(), paid["weight"].to_numpy(), np.log(paid["premium"].to_numpy())
    recency = weight * np.exp((paid["booked"].to_numpy() - log.span.today) / priors.anchor_memory_days)
    own = group_median(prop, premium, size)
    for _ in range(3):
        clipped = np.clip(premium - own[prop], -HUBER_LIMIT, HUBER_LIMIT)
        own = own + group_mean(prop, clipped, size, recency)
    return own


def _judged(log: Log, rates: MarketRates, peers: np.ndarray, thin: np.ndarray) -> np.ndarray:
    """Return each property's log price level over the market rate, from its monthly review, or NaN.

    A `thin` property, one with few stays, is estimated from its traits if it has no review.
    """
    comparison, portfolio = CompSetComparison(log), log.portfolio
    multiplier = stored_multipliers(log.anchors, comparison)["anchor"].to_numpy()
    if (wanted := thin & comparison.compared & np.isnan(multiplier)).any():
        multiplier = np.where(wanted, comparison.estimates(), multiplier)
    if not comparison.compared.any():
        return np.log(multiplier) + peers
    # Where a feed gives the market rate, a multiplier of the set's rate is first turned into money.
    has_feed = np.isfinite(log.feed.latest_rate).any(axis=1)[portfolio.market_of]
    over_feed = np.log(log.feed.scrape.levels[len(portfolio.markets) :] / rates.typical())
    return np.log(multiplier) + np.where(comparison.compared, np.where(has_feed, over_feed, 0), peers)


def _peers(log: Log, level: np.ndarray) -> np.ndarray:
    """Return, per property, its market's mean of the log price `level`, adjusted for its number of bedrooms."""
    market, markets = log.portfolio.market_of, len(log.portfolio.markets)
    size = BEDROOM_ELASTICITY * np.log1p(np.maximum(log.portfolio.column("bedrooms"), 0.5))
    peers_size = group_mean(market, size, markets, weights=np.isfinite(level))
    return group_mean(market, level, markets)[market] + np.nan_to_num(size - peers_size[market])
