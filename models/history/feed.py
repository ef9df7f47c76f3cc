"""Indexes the market's occupancy and rates by market, night and day, from the feed and from scrapes of whole towns."""

import numpy as np
import pandas as pd
from scipy.special import logit

from nightrate.models.competitors.calendars import market_from, set_rates, with_gaps_filled, with_nights_on_sale
from nightrate.models.competitors.sets import competitor_sets, latest_listings, surroundings, with_bare_calendars
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_days
from nightrate.models.core.grouped import first_known, group_mean, group_median
from nightrate.models.core.tables import ANY_CLUSTER, MARKET
from nightrate.models.history.portfolio import CompSets, Portfolio, Span
from nightrate.models.history.public_holidays import holiday_nights, missing_lift
from nightrate.models.history.timeline import Timeline

FINAL_LEAD = 7  # with weekly snapshots, the last look at a night is up to this many days before it

NOTICE_DAYS = 3  # nearer nights are closed by hosts' advance notice, and by the days that a scrape takes
VARYING_SHARE = 0.1  # with fewer calendars whose price varies, a scrape has one flat price per listing
PRIOR_LISTINGS = 10  # a share of few listings is drawn to its lead time's usual one, as if by this many more
PICKUP_DAYS = np.array([15.0, 60.0])  # the time scales on which books fill


class MarketFeed:
    """The market's occupancy and rates. `final_occupancy` and `latest_rate` are markets × nights, or NaN.

    A market without a feed of its own takes its occupancy from the scrape. Scraped rates differ from one property
    to the next, so they stay in `scrape`. The feed's rates include what they lacked of the holiday lift.
    """

    def __init__(
        self,
        market: pd.DataFrame,
        competitors: pd.DataFrame,
        listings: pd.DataFrame,
        portfolio: Portfolio,
        span: Span,
        config: PricingConfig,
        comp_sets: CompSets | None = None,
    ) -> None:
        """Index the market's occupancy and rates by night and day seen, from the feed and competitors' calendars."""
        calendars = with_nights_on_sale(competitors)
        self.scrape = Scrape(calendars, listings, portfolio, span, config, comp_sets)
        self.holidays = np.array([holiday_nights(country, span.nights) for country in portfolio.countries])
        self._holiday_lift = config.holiday_lift
        named = calendars[calendars["cluster_id"] != ANY_CLUSTER]
        named = named[~named["listing_id"].isin([*portfolio.properties["listing_id"], *config.drop_competitors])]
        if len(named):
            market = MARKET.latest(pd.concat([market_from(named), market], ignore_index=True))
        snapshots = _snapshots(market, self.scrape.snapshots, portfolio, span)
        self.snapshots = snapshots.dropna(subset="occupancy")
        self.occupancy = _timeline(snapshots, "occupancy")
        self.rate = _timeline(snapshots, "rate")

        markets, nights = np.meshgrid(np.arange(len(portfolio.markets)), span.nights, indexing="ij")
        self.latest_rate = self.rate.at(markets, nights, span.today)["rate"]
        if self.holidays.any():
            lift = self.missing_lift(self.latest_rate)[snapshots["market"], snapshots["night"] - span.first]
            self.rate = _timeline(snapshots.assign(rate=snapshots["rate"] * lift), "rate")
            self.latest_rate = self.rate.at(markets, nights, span.today)["rate"]
        last = self.occupancy.at(markets, nights, span.today)
        finished = (nights < span.today) & (nights - last["day"] <= FINAL_LEAD)
        self.final_occupancy = np.where(finished, last["occupancy"], np.nan)

    @property
    def gives_rates(self) -> np.ndarray:
        """Per market, whether its rate comes from other hosts' prices."""
        return np.isfinite(self.latest_rate).any(axis=1) | np.isfinite(self.scrape.levels[: len(self.latest_rate)])

    def missing_lift(self, rates: np.ndarray, market: np.ndarray | None = None) -> np.ndarray:
        """Return the factors that raise holiday rates to the configured minimum premium over ordinary nights.

        `market` gives each row's market, if the rows are not the markets themselves.
        """
        return missing_lift(rates, self.holidays if market is None else self.holidays[market], self._holiday_lift)


def _snapshots(market: pd.DataFrame, scraped: pd.DataFrame, portfolio: Portfolio, span: Span) -> pd.DataFrame:
    """Return occupancy and rate by market, night and day seen. A market without a feed gets scraped occupancy."""
    night, day = to_days(market["stay_date"]), to_days(market["observed_on"])
    held = np.flatnonzero(span.holds(night))
    rows_of, nothing = market[["cluster_id"]].take(held).groupby("cluster_id").indices, held[:0]
    own = [held[rows_of.get(cluster, nothing)] for cluster in portfolio.markets["cluster_id"]]
    rows, number = np.concatenate(own), np.repeat(np.arange(len(own)), list(map(len, own)))
    values = {name: market[name].to_numpy(dtype=float)[rows] for name in ("occupancy", "rate")}
    snapshots = pd.DataFrame({"market": number, "night": night[rows], "day": day[rows], **values})
    scraped = scraped.loc[~scraped["market"].isin(snapshots["market"]), ["market", "night", "day", "occupancy"]]
    return pd.concat([snapshots, scraped], ignore_index=True).sort_values(["market", "night", "day"])


def _timeline(snapshots: pd.DataFrame, value: str) -> Timeline:
    """Index one column of market snapshots, to look up its latest value for a market and night on any day."""
    rows = snapshots.dropna(subset=value)
    market, night, day = (rows[name].to_numpy() for name in ("market", "night", "day"))
    return Timeline(market, night, day, **{value: rows[value].to_numpy()})


class Scrape:
    """Competitors' `rates` (rows × nights) and `levels` (rows), NaN where unknown. Rows are markets, then properties.

    A market's members are those of all its properties' sets.
    """

    def __init__(
        self,
        calendars: pd.DataFrame,
        listings: pd.DataFrame,
        portfolio: Portfolio,
        span: Span,
        config: PricingConfig,
        comp_sets: CompSets | None = None,
    ) -> None:
        """Compute competitors' nightly rates by market and property, and their occupancy, from scraped calendars.

        `calendars` must have been through `with_nights_on_sale`.
        """
        self._portfolio, self._span, self._config, self._comp_sets = portfolio, span, config, comp_sets
        self._listings = with_bare_calendars(listings, calendars)
        self.sets = comp_sets.sets if comp_sets else competitor_sets(portfolio.properties, self._listings, config)
        if self._listings.empty:  # most portfolios have no scrape, and the steps below take a while even on no rows
            self.snapshots = pd.DataFrame(columns=["market", "night", "day"], dtype=int).assign(occupancy=0.0)
            self.rates = np.full((len(portfolio.markets), len(span)), np.nan)
            self.levels, self.listing_levels = self.rates[:, 0].copy(), pd.Series(dtype=float)
            return
        latest = latest_listings(self._listings)
        self._ids = pd.Index(latest["listing_id"])
        self._nights = _numbered(calendars, self._ids)

        prop, markets = portfolio.locate(self.sets["property_id"]), len(portfolio.markets)
        members = self._members(self.sets)
        union = members.drop_duplicates()
        self.snapshots = self._occupancy(union)
        row = np.concatenate([union["market"], markets + prop])
        listing, member = np.unique(np.concatenate([union["listing"], members["listing"]]), return_inverse=True)
        rows = markets + len(portfolio) * bool(len(prop))
        newest = self._nights[self._nights["day"] == self._nights.groupby("listing")["day"].transform("max")]
        level = group_median(newest["listing"].to_numpy(), newest["price"].to_numpy(), len(latest))
        level = first_known(level, latest["price"].to_numpy())
        self.listing_levels = pd.Series(level, self._ids)  # what each usually asks in its calendar
        self.levels = set_rates(level[listing, None], row, member, rows)[:, 0]
        self.rates = set_rates(_nightly_prices(self._nights, listing, span), row, member, rows)

    def demand(self) -> np.ndarray:
        """Return markets × nights of the log odds of a night being taken, less the usual ones at its lead time.

        A set is too small to show a season, so this looks at the listings all around the market's centre.
        """
        span, markets = self._span, self._portfolio.markets
        properties, comp_sets = self._portfolio.properties, self._comp_sets
        wide = comp_sets.surroundings if comp_sets else surroundings(properties, self._listings, self._config)
        demand = np.full((len(markets), len(span)), np.nan)
        for market, seen in self._occupancy(self._members(wide)).groupby("market"):
            lead, occupancy, listings = (seen[name].to_numpy() for name in ("lead", "occupancy", "listings"))
            # Where two scrapes saw the same nights at different leads, that settles what is lead and what is season.
            basis = np.column_stack([np.ones(len(lead)), np.exp(-lead[:, None] / PICKUP_DAYS)])
            usual = np.clip(basis @ np.linalg.lstsq(basis, occupancy)[0], 0, 1)
            shrunk = (listings * occupancy + PRIOR_LISTINGS * usual) / (listings + PRIOR_LISTINGS)
            column, nearness = seen["night"].to_numpy() - span.first, 1 / (lead + PICKUP_DAYS[-1])
            # The shares are drawn in from the ends, since one booking would double the odds of a nearly empty night.
            excess = logit(0.03 + 0.94 * shrunk) - logit(0.03 + 0.94 * usual)
            demand[market] = group_mean(column, excess, len(span), nearness)
        return demand

    def _members(self, sets: pd.DataFrame) -> pd.DataFrame:
        """Map each pair of property and competitor in `sets` to the indices of its `market` and `listing`."""
        market = self._portfolio.market_of[self._portfolio.locate(sets["property_id"])]
        return pd.DataFrame({"market": market, "listing": self._ids.get_indexer(sets["listing_id"])})

    def _occupancy(self, members: pd.DataFrame) -> pd.DataFrame:
        """Return the share of each market's `members` listings that were taken, by night and day of scrape."""
        nights = self._nights[["listing", "night", "day", "taken"]].dropna()
        nights = nights[(nights["night"] - nights["day"] >= NOTICE_DAYS) & self._span.holds(nights["night"].to_numpy())]
        seen = members.merge(nights, on="listing").groupby(["market", "night", "day"], as_index=False)
        seen = seen.agg(occupancy=("taken", "mean"), listings=("taken", "size"))
        return seen.assign(lead=seen["night"] - seen["day"])


def _numbered(calendars: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    """Convert scraped calendars to rows of listing position, day and night numbers, `price` and `taken`."""
    codes, distinct = pd.factorize(calendars["listing_id"])
    nights = pd.DataFrame(
        {
            "listing": ids.get_indexer(distinct)[codes],
            "day": to_days(calendars["observed_on"]),
            "night": to_days(calendars["stay_date"]),
            "price": calendars["price"].to_numpy(dtype=float),
            "taken": 1 - calendars["available"].to_numpy(dtype=float),
        }
    )
    return nights[nights["listing"] >= 0].drop_duplicates(["listing", "day", "night"])


def _nightly_prices(nights: pd.DataFrame, listing: np.ndarray, span: Span) -> np.ndarray:
    """Return listings × nights of the latest price, from the scrapes whose prices vary by night."""
    priced = nights.dropna(subset="price")
    extremes = priced.groupby(["day", "listing"])["price"].agg(["min", "max"])
    varying = (extremes["max"] > extremes["min"]).groupby("day").mean() >= VARYING_SHARE
    priced = priced[priced["day"].isin(varying.index[varying]) & priced["listing"].isin(listing)]
    priced = priced[span.holds(priced["night"].to_numpy())].sort_values("day", kind="stable")
    priced = priced.drop_duplicates(["listing", "night"], keep="last")
    prices = np.full((len(listing), len(span)), np.nan)
    prices[np.searchsorted(listing, priced["listing"]), priced["night"] - span.first] = priced["price"]
    return with_gaps_filled(prices)
