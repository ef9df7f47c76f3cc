"""Each market's rate for every night: the feed's or the competitors' where known, and a seasonal curve elsewhere."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.calibration.season import Season, SeasonFit, season_of
from nightrate.models.core.days import WEEK, YEAR
from nightrate.models.core.grouped import first_known, group_mean, ratio, sum_rows
from nightrate.models.history.log import Log
from nightrate.models.history.portfolio import Span

USUAL_STAY_NIGHTS = 3  # a stay counts by its nights, up to a week: longer ones have rates of their own
FEED_WEIGHT = 2.0  # one night of the feed, in stays
DEMAND_WEIGHT = 0.3  # one night of competitors' occupancy, where they show no nightly prices
DEMAND_FADES_STAYS = 10  # it is a weak sign of prices, and counts half beside this many paid stays
DEMAND_ELASTICITY = 0.3  # log rate per log odds of a night being taken
SETTLED_STAYS = 30  # a property with this many stays has a full say in its market's level
OWN_SEASON_ROOMS = 4
OWN_SEASON_WEIGHT = 0.2  # properties differ far less than seasons do, so the same fit gets weaker evidence


@dataclass(frozen=True)
class MarketRates:
    span: Span
    curves: np.ndarray  # a row per market, then one per property with a season or a competitor set of its own
    curve_of: np.ndarray  # each property's row
    events: np.ndarray  # markets × nights: the log premium of a holiday or event, where no feed gives the rate
    event_names: np.ndarray

    def on(self, prop: np.ndarray, night: np.ndarray) -> np.ndarray:
        return self.curves[self.curve_of[prop], night - self.span.first]

    def when_priced(self, rows: pd.DataFrame) -> np.ndarray:
        """The rate for each row of evidence, as the feed had it when that price was set."""
        return first_known(rows["feed_rate"].to_numpy(), self.on(rows["property"].to_numpy(), rows["night"].to_numpy()))

    def typical(self) -> np.ndarray:
        """Per property, the geometric mean over the coming year."""
        return np.exp(_coming_years_mean(self.span, np.log(self.curves)))[self.curve_of]


def market_rates(log: Log, paid: pd.DataFrame) -> MarketRates:
    """`paid` has a row per stay: `property`, `night` (the first), `nights`, `rate` and `weight`."""
    fed, portfolio = log.feed.latest_rate, log.portfolio
    paid = paid.assign(weight=paid["weight"] * np.minimum(paid["nights"], WEEK) / USUAL_STAY_NIGHTS)
    markets, scrape = len(fed), log.feed.scrape
    has_feed = np.isfinite(fed).any(axis=1)
    scraped = ~has_feed & np.isfinite(scrape.levels[:markets])
    known = np.where(scraped[:, None], scrape.rates[:markets], fed)
    priced = np.isfinite(known).sum(axis=1) > 0
    guide = _guides(log, known, priced)
    log_rates, events, event_names = np.full(fed.shape, np.nan), np.zeros(fed.shape), np.full(fed.shape, None)
    seasons = [season_of(log.span, country) for country in portfolio.countries]
    rows_of = paid.groupby(portfolio.market_of[paid["property"].to_numpy()]).indices
    for market in range(markets):
        if market in rows_of or np.isfinite(guide[market]).any():
            own = paid.iloc[rows_of.get(market, [])]
            fit = _fitted_curve(seasons[market], own, guide[market], priced[market], log.span.nights)
            log_rates[market], events[market], event_names[market] = fit.curve, fit.events, fit.event_names
    log_rates = _levelled(log, log_rates, known, scraped, has_paid=np.isin(np.arange(markets), list(rows_of)))
    curves = list(first_known(known, np.exp(log_rates)))

    # A hotel's suites and its plain rooms do not share one season, and each sells enough to show its own.
    curve_of = portfolio.market_of.copy()
    apart = (portfolio.rooms >= OWN_SEASON_ROOMS) & (~has_feed & ~scraped & (np.bincount(curve_of) > 1))[curve_of]
    for prop, own in paid[apart[paid["property"].to_numpy()]].groupby("property"):
        curves.append(_own_season(seasons[curve_of[prop]], own, curves[curve_of[prop]], log.span))
        curve_of[prop] = len(curves) - 1
    props = np.flatnonzero(np.isfinite(scrape.levels[markets:]))
    props = props[scraped[portfolio.market_of[props]]]
    curve_of[props] = len(curves) + np.arange(len(props))
    every = np.vstack([curves, _set_curves(log, np.array(curves[:markets]), props)])

    market_of_curve = np.arange(len(every))
    market_of_curve[curve_of] = portfolio.market_of
    lift = log.feed.missing_lift(every, market_of_curve)
    lift[:markets][np.isfinite(fed)] = 1  # the feed's rates have had theirs
    return MarketRates(log.span, every * lift, curve_of, np.where(np.isnan(known), events, 0), event_names)


def _guides(log: Log, known: np.ndarray, priced: np.ndarray) -> np.ndarray:
    """What shapes each market's curve besides own bookings: nightly rates, or else the scrape's demand."""
    if priced.all() or log.competitor_sets.empty:
        return known
    return np.where(priced[:, None], known, np.exp(DEMAND_ELASTICITY * log.feed.scrape.demand()))


def _levelled(
    log: Log, log_rates: np.ndarray, known: np.ndarray, scraped: np.ndarray, has_paid: np.ndarray
) -> np.ndarray:
    """Every market's curve. One without nightly rates takes the level of its competitors, or else a stated one."""
    span, priced = log.span, np.isfinite(known)
    shape = log_rates - _coming_years_mean(span, log_rates)[:, None]
    by_listings = scraped & ~priced[:, span.finished :].any(axis=1)
    level = np.log(log.feed.scrape.levels[: len(known), None])
    log_rates = np.where(by_listings[:, None], level + np.nan_to_num(shape), log_rates)
    log_rates[~(has_paid | scraped | priced.any(axis=1))] = np.nan
    borrowed = _borrowed_curves(log, log_rates)
    return first_known(log_rates, shape + _coming_years_mean(span, borrowed)[:, None], borrowed)


def _set_curves(log: Log, curves: np.ndarray, props: np.ndarray) -> np.ndarray:
    """Each property's competitors' rates, and on nights without them its market's curve at their level."""
    scrape, market = log.feed.scrape, log.portfolio.market_of[props]
    own = scrape.rates[len(curves) + props]
    premium = np.log(own / curves[market])[:, log.span.finished :]
    level = first_known(
        np.exp(ratio(np.nansum(premium, axis=1), np.isfinite(premium).sum(axis=1))),
        scrape.levels[len(curves) + props] / scrape.levels[market],
    )
    return first_known(own, curves[market] * level[:, None])


def _coming_years_mean(span: Span, by_night: np.ndarray) -> np.ndarray:
    return by_night[..., span.finished : span.finished + YEAR].mean(axis=-1)


def _own_season(season: Season, own: pd.DataFrame, curve: np.ndarray, span: Span) -> np.ndarray:
    check_in, nights = own["night"].to_numpy(), own["nights"].to_numpy()
    running = np.concatenate([[0], np.cumsum(curve)])
    market = (running[check_in + nights - span.first] - running[check_in - span.first]) / nights
    premium, weight = np.log(own["rate"].to_numpy() / market), OWN_SEASON_WEIGHT * own["weight"].to_numpy()
    bend = season.fit(np.zeros(len(own), dtype=int), check_in, check_in + nights, premium, weight).curve
    return curve * np.exp(bend - _coming_years_mean(span, bend))


def _fitted_curve(season: Season, own: pd.DataFrame, fed: np.ndarray, priced: bool, nights: np.ndarray) -> SeasonFit:
    # The feed enters as one more seller, so that own rates extend it at the feed's level.
    covered = np.isfinite(fed)
    weight = FEED_WEIGHT if priced else DEMAND_WEIGHT / (1 + own["weight"].sum() / DEMAND_FADES_STAYS)
    properties, seller = np.unique(own["property"].to_numpy(), return_inverse=True)
    check_in = np.concatenate([own["night"], nights[covered]])
    fit = season.fit(
        seller=np.concatenate([seller, np.full(covered.sum(), len(properties))]),
        check_in=check_in,
        check_out=check_in + np.concatenate([own["nights"], np.ones(covered.sum(), dtype=int)]),
        log_rate=np.log(np.concatenate([own["rate"], fed[covered]])),
        weight=np.concatenate([own["weight"], np.full(covered.sum(), weight)]),
    )
    if covered.any() and (priced or own.empty):  # demand has a shape, but no level
        return fit._replace(curve=fit.curve + fit.levels[-1])
    level = np.average(fit.levels[: len(properties)], weights=np.minimum(np.bincount(seller), SETTLED_STAYS))
    return fit._replace(curve=fit.curve + level)


def _borrowed_curves(log: Log, log_rates: np.ndarray) -> np.ndarray:
    """For a market with no price at all: the shape of the others in its currency, at its own stated level."""
    portfolio, markets = log.portfolio, len(log_rates)
    currency, currencies = pd.factorize(portfolio.markets["currency"])
    level = _coming_years_mean(log.span, log_rates)
    shapes = sum_rows(currency, np.nan_to_num(log_rates - level[:, None]), len(currencies))
    shape = ratio(shapes, sum_rows(currency, np.isfinite(level), len(currencies))[:, None], empty=0)[currency]
    mid_bounds = np.log(portfolio.column("min_price") * portfolio.column("max_price")) / 2
    stated = first_known(
        group_mean(portfolio.market_of, np.log(portfolio.column("base_price")), markets),
        group_mean(currency, level, len(currencies))[currency],
        group_mean(portfolio.market_of, mid_bounds, markets),
    )
    return shape + stated[:, None]
