"""Estimates each market's rate by night: from the feed or competitors where known, and else by a fitted curve."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from nightrate.models.calibration.basis import weekend_contrast
from nightrate.models.calibration.events import Event, Verdicts
from nightrate.models.calibration.evidence import paid_stays
from nightrate.models.calibration.rate_regression import LEAD_KNOTS, RateFit, fit_rates, lead_terms
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.curves import Curve, Curves
from nightrate.models.core.days import WEEK, YEAR, nights_of, to_day, weekday
from nightrate.models.core.grouped import first_known, group_mean, group_median, group_sum, ratio, sum_rows
from nightrate.models.core.priors import RatePriors
from nightrate.models.core.ridge import ridge_by_group
from nightrate.models.history.log import Log
from nightrate.models.history.portfolio import Span

USUAL_STAY_NIGHTS = 3  # a stay counts by its nights, up to a week: longer ones have rates of their own
SCRAPE_FADES_STAYS = 10  # competitors' occupancy is a weak sign of prices, and counts half beside this many paid stays
SETTLED_STAYS = 30  # a property with this many stays has a full say in its market's level
LARGEST_RESIDUAL = 0.6  # in log price


@dataclass(frozen=True)
class MarketRates:
    """Looks up market rates in learned curves. Rows of nights have `property`, `night`, `lead` and `feed_rate`."""

    curves: Curves
    priors: RatePriors

    def on(self, prop: np.ndarray, night: np.ndarray) -> np.ndarray:
        """Return the market rate of each property and night if booked far ahead, with its own weekend premium."""
        return self.curves.on("rate", prop, night) * np.exp(self.curves["weekday_rate"][prop, weekday(night)])

    def when_priced(self, rows: pd.DataFrame) -> np.ndarray:
        """Return each night's market rate as the feed showed it on the day it was priced, or else the fitted rate."""
        return first_known(rows["feed_rate"].to_numpy(), self.on(rows["property"].to_numpy(), rows["night"].to_numpy()))

    def going(self, rows: pd.DataFrame) -> np.ndarray:
        """Return each night's factor on the market rate for lead time and recent bookings. With a feed it is 1."""
        prop, night, lead = (rows[name].to_numpy() for name in ("property", "night", "lead"))
        age = self.curves["calibrated_on"][prop] - (night - lead)
        near, log_factor = (
            np.flatnonzero(lead < LEAD_KNOTS[-1]),
            self.curves.on("recent_rate", prop, night) * (age <= 1),
        )
        terms = lead_terms(lead[near], age[near] - self.curves["approved_days"][prop[near]], self.priors)
        log_factor[near] += np.einsum("ij,ij->i", terms, self.curves["lead_rate"][prop[near]])
        return np.exp(log_factor)

    def typical(self) -> np.ndarray:
        """Return each property's geometric mean rate over the coming year."""
        return self.curves["typical_rate"]


def market_rates(log: Log, paid: pd.DataFrame, config: PricingConfig) -> tuple[MarketRates, list[list[Event]]]:
    """Fit every market's rate by night, and return the rates with each market's events.

    `paid` has a row per stay: `property`, `night` (the first), `nights`, `booked`, `rate`, `weight`, and the share
    of its nights that were `approved`.
    """
    fed, portfolio, span, priors = log.feed.latest_rate, log.portfolio, log.span, config.priors.rates
    paid = paid.assign(weight=paid["weight"] * np.minimum(paid["nights"], WEEK) / USUAL_STAY_NIGHTS)
    markets, scrape, market_of = len(fed), log.feed.scrape, portfolio.market_of
    scraped = ~np.isfinite(fed).any(axis=1) & np.isfinite(scrape.levels[:markets])
    known = np.where(scraped[:, None], scrape.rates[:markets], fed)
    priced = np.isfinite(known).sum(axis=1) > 0
    guide = known
    if not (priced.all() or log.competitor_sets.empty):
        guide = np.where(priced[:, None], known, np.exp(priors.scrape_elasticity * scrape.demand()))
    log_rates, premium, names = np.full(fed.shape, np.nan), np.zeros(fed.shape), np.full(fed.shape, "", dtype=object)
    lead, events = np.zeros((markets, 2 * (len(LEAD_KNOTS) - 1))), [list[Event]() for _ in fed]
    market_by_stay, approved_days = market_of[paid["property"].to_numpy()], _approved_days(log, paid)
    paid = paid.assign(age=span.today - paid["booked"] - approved_days[market_by_stay])
    rows_of = paid.groupby(market_by_stay).indices
    for market in range(markets):
        if market in rows_of or np.isfinite(guide[market]).any():
            fit = _fit_market(log, market, paid.iloc[rows_of.get(market, [])], guide[market], priced[market], config)
            log_rates[market], _, lead[market], premium[market], names[market], events[market], _ = fit
    log_rates = _levelled(log, log_rates, known, scraped, has_paid=np.isin(np.arange(markets), list(rows_of)))
    curves = first_known(known, np.exp(log_rates))

    props = np.flatnonzero(np.isfinite(scrape.levels[markets:]))
    props = props[scraped[market_of[props]]]
    curve_of = market_of.copy()
    curve_of[props] = markets + np.arange(len(props))
    every = np.vstack([curves, _set_curves(log, curves, props)])
    lift = log.feed.missing_lift(every, np.r_[np.arange(markets), market_of[props]])
    lift[:markets][np.isfinite(fed)] = 1  # the feed's rates have had theirs
    every, own_rates = every * lift, ~log.feed.gives_rates[market_of]
    by_property = {
        "calibrated_on": np.full(len(portfolio), span.today),
        "approved_days": approved_days[market_of],
        "typical_rate": np.exp(_coming_years_mean(span, np.log(every)))[curve_of],
        "lead_rate": lead[market_of] * own_rates[:, None],
        "weekday_rate": np.zeros((len(portfolio), WEEK)),
    }
    by_night = {
        "rate": Curve(span.first, every, curve_of),
        "recent_rate": Curve(span.first, np.zeros(fed.shape), market_of),
        "event_premium": Curve(span.first, np.where(np.isnan(known), premium, 0), market_of),
        "event_name": Curve(span.first, names, market_of),
    }
    rates = MarketRates(Curves(pd.Index(portfolio.properties["property_id"]), by_property, by_night), priors)
    paid = paid[own_rates[paid["property"].to_numpy()]]
    by_property["weekday_rate"] = weekend_premiums(log, paid, _residuals(rates, paid), priors)
    return rates, events


def _approved_days(log: Log, paid: pd.DataFrame) -> np.ndarray:
    """Return each market's days of selling at approved prices, going by the stays that were booked in them.

    Those days show nothing new of the host's own prices, so bookings do not age in them. If they did, the recent
    lead-time effect would be extrapolated further with every run.
    """
    stays = paid.assign(market=log.portfolio.market_of[paid["property"].to_numpy()])
    share = stays.groupby(["market", "booked"], as_index=False)["approved"].mean()
    days = share.groupby("market")["booked"].shift(-1).fillna(log.span.today) - share["booked"]
    return group_sum(share["market"].to_numpy(), (days * share["approved"]).to_numpy(), len(log.portfolio.markets))


def weekend_premiums(log: Log, stays: pd.DataFrame, residual: np.ndarray, priors: RatePriors) -> np.ndarray:
    """Return properties × weekdays: each one's log rate against its market's pattern, from its stays' residuals.

    The premium is a ridge regression on each stay's share of weekend nights: first for each number of bedrooms in a
    market, and then for each property.
    """
    portfolio, prop, first = log.portfolio, stays["property"].to_numpy(), stays["night"].to_numpy()
    contrast = np.array([weekend_contrast(country) for country in portfolio.countries])[portfolio.market_of]
    stay, night = nights_of(first, first + stays["nights"].to_numpy())
    share = group_mean(stay, contrast[prop[stay], weekday(night)], len(stays))[:, None]
    residual = np.clip(
        residual - group_median(prop, residual, len(portfolio))[prop], -LARGEST_RESIDUAL, LARGEST_RESIDUAL
    )
    bedrooms = np.nan_to_num(portfolio.column("bedrooms"), nan=-1).clip(-1, 4).round()
    size_of, premium = pd.factorize(portfolio.market_of * 10 + bedrooms)[0], np.zeros(len(portfolio))
    for group, sd in ((size_of, priors.size_weekend), (np.arange(len(portfolio)), priors.own_weekend)):
        target, weights = residual - premium[prop] * share[:, 0], stays["weight"].to_numpy()
        fit = ridge_by_group(group[prop], share, target, weights, len(portfolio), penalty=(priors.noise / sd) ** 2 / 2)
        premium += fit.slopes[group, 0]
    return premium[:, None] * contrast


def with_going_rate(log: Log, rates: MarketRates, stays: pd.DataFrame, residual: np.ndarray) -> MarketRates:
    """Return `rates` with the curve `recent_rate`: how far recent bookings paid above the fit around each night.

    It is a kernel mean of the stays' log `residual` (Nadaraya, 1964), by market and night.
    """
    market_of, span, priors = log.portfolio.market_of, log.span, rates.priors
    prop, first, nights, booked = (stays[name].to_numpy() for name in ("property", "night", "nights", "booked"))
    weight = stays["weight"].to_numpy() * ~log.feed.gives_rates[market_of[prop]]
    weight = weight * np.exp((booked - span.today) / priors.recent_days) / nights
    stay, night = nights_of(first, first + nights)
    cell, shape = market_of[prop[stay]] * len(span) + night - span.first, (len(log.portfolio.markets), len(span))
    total, count = (
        gaussian_filter1d(group_sum(cell, values[stay], shape[0] * shape[1]).reshape(shape), priors.recent_nights)
        * (priors.recent_nights * np.sqrt(2 * np.pi))
        for values in (weight * np.clip(residual, -LARGEST_RESIDUAL, LARGEST_RESIDUAL), weight)
    )
    recent = Curve(span.first, total / (count + priors.recent_stays), market_of)
    return replace(rates, curves=rates.curves | Curves(rates.curves.ids, by_night={"recent_rate": recent}))


def _residuals(rates: MarketRates, stays: pd.DataFrame) -> np.ndarray:
    """Return the log of each stay's nightly rate over the fitted market rate for its nights and lead time."""
    first, prop, booked = (stays[name].to_numpy() for name in ("night", "property", "booked"))
    stay, night = nights_of(first, first + stays["nights"].to_numpy())
    going = rates.going(pd.DataFrame({"property": prop, "night": first, "lead": first - booked}))
    return np.log(stays["rate"].to_numpy() / going / group_mean(stay, rates.on(prop[stay], night), len(stays)))


def _fit_market(
    log: Log, market: int, own: pd.DataFrame, guide: np.ndarray, priced: bool, config: PricingConfig
) -> RateFit:
    """Fit one market's log rate by night to its paid stays, `own`, and to an outside curve by night, `guide`.

    `guide` enters as one more seller. If `priced` it holds market rates, and otherwise only their seasonal shape.
    """
    covered, priors, cluster = np.isfinite(guide), config.priors.rates, log.portfolio.markets["cluster_id"][market]
    properties, seller = np.unique(own["property"].to_numpy(), return_inverse=True)
    stays = own[["night", "nights", "booked", "age", "weight"]].assign(seller=seller, log_rate=np.log(own["rate"]))
    if covered.any():
        weight = priors.scrape_weight / (1 + own["weight"].sum() / SCRAPE_FADES_STAYS)
        nights = log.span.nights[covered]
        feed = pd.DataFrame({"night": nights, "nights": 1, "booked": nights - LEAD_KNOTS[-1], "age": 0})
        feed = feed.assign(weight=priors.feed_weight if priced else weight, seller=len(properties))
        stays = pd.concat([stays, feed.assign(log_rate=np.log(guide[covered]))], ignore_index=True)
    verdicts = Verdicts(*(_nights_in(cluster, entries) for entries in (config.confirm_events, config.dismiss_events)))
    fit = fit_rates(stays, log.portfolio.countries[market], log.span, priors, verdicts)
    if covered.any() and (priced or own.empty):
        return fit._replace(curve=fit.curve + fit.levels[-1])
    level = np.average(fit.levels[: len(properties)], weights=np.minimum(np.bincount(seller), SETTLED_STAYS))
    return fit._replace(curve=fit.curve + level)


def _nights_in(cluster: str, entries: tuple[str, ...]) -> tuple[int, ...]:
    """Parse entries written `date` or `cluster:date` into day numbers, skipping those of other clusters."""
    parts = (entry.rpartition(":") for entry in entries)
    return tuple(to_day(pd.Timestamp(date)) for named, _, date in parts if named in ("", cluster))


def _levelled(
    log: Log, log_rates: np.ndarray, known: np.ndarray, scraped: np.ndarray, has_paid: np.ndarray
) -> np.ndarray:
    """Return `log_rates`, markets × nights, with a price level filled in for the markets that have none.

    Such a market takes the level of its competitors' listings, or else a level that the host stated.
    """
    span, priced = log.span, np.isfinite(known)
    shape = log_rates - _coming_years_mean(span, log_rates)[:, None]
    by_listings = scraped & ~priced[:, span.finished :].any(axis=1)
    level = np.log(log.feed.scrape.levels[: len(known), None])
    log_rates = np.where(by_listings[:, None], level + np.nan_to_num(shape), log_rates)
    log_rates[~(has_paid | scraped | priced.any(axis=1))] = np.nan
    if not np.isnan(log_rates).any():
        return log_rates
    borrowed = _borrowed_curves(log, log_rates)
    return first_known(log_rates, shape + _coming_years_mean(span, borrowed)[:, None], borrowed)


def _set_curves(log: Log, curves: np.ndarray, props: np.ndarray) -> np.ndarray:
    """Return `props` × nights of competitors' rates, with gaps filled from the market's curve scaled to match."""
    scrape, market = log.feed.scrape, log.portfolio.market_of[props]
    own = scrape.rates[len(curves) + props]
    premium = np.log(own / curves[market])[:, log.span.finished :]
    level = first_known(
        np.exp(ratio(np.nansum(premium, axis=1), np.isfinite(premium).sum(axis=1))),
        scrape.levels[len(curves) + props] / scrape.levels[market],
    )
    return first_known(own, curves[market] * level[:, None])


def _coming_years_mean(span: Span, by_night: np.ndarray) -> np.ndarray:
    """Average the last axis, which holds the nights of `span`, over the 52 weeks from today."""
    return by_night[..., span.finished : span.finished + YEAR].mean(axis=-1)


def _borrowed_curves(log: Log, log_rates: np.ndarray) -> np.ndarray:
    """Return log rates for markets with no prices: the shape of the others in their currency, at a stated level."""
    portfolio, markets = log.portfolio, len(log_rates)
    currency, currencies = pd.factorize(portfolio.markets["currency"])
    level = _coming_years_mean(log.span, log_rates)
    shapes = sum_rows(currency, np.nan_to_num(log_rates - level[:, None]), len(currencies))
    shape = ratio(shapes, sum_rows(currency, np.isfinite(level), len(currencies))[:, None], empty=0)[currency]
    mid_bounds = np.log(portfolio.column("min_price") * portfolio.column("max_price")) / 2
    paid = paid_stays(log)  # in such a market, only monthly ones
    monthly = np.log(paid["amount"] / (paid["check_out"] - paid["check_in"])).to_numpy()
    stated = first_known(
        group_mean(portfolio.market_of, np.log(portfolio.column("base_price")), markets),
        group_median(portfolio.market_of[paid["property"].to_numpy()], monthly, markets),
        group_mean(currency, level, len(currencies))[currency],
        group_mean(portfolio.market_of, mid_bounds, markets),
    )
    return shape + stated[:, None]
