"""Indexes the market feed's snapshots of occupancy and rate by market, night and day."""

import numpy as np
import pandas as pd

from nightrate.models.competitors.calendars import with_nights_on_sale
from nightrate.models.competitors.rates import market_from
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import to_days
from nightrate.models.core.tables import ANY_CLUSTER, MARKET
from nightrate.models.history.portfolio import CompSets, Portfolio, Span
from nightrate.models.history.public_holidays import holiday_nights, missing_lift
from nightrate.models.history.scrape import Scrape
from nightrate.models.history.timeline import Timeline

FINAL_LEAD = 7  # with weekly snapshots, the last look at a night is up to this many days before it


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
    rows = np.concatenate(own)
    snapshots = pd.DataFrame(
        {
            "market": np.repeat(np.arange(len(own)), list(map(len, own))),
            "night": night[rows],
            "day": day[rows],
            "occupancy": market["occupancy"].to_numpy(dtype=float)[rows],
            "rate": market["rate"].to_numpy(dtype=float)[rows],
        }
    )
    scraped = scraped.loc[~scraped["market"].isin(snapshots["market"]), ["market", "night", "day", "occupancy"]]
    return pd.concat([snapshots, scraped], ignore_index=True).sort_values(["market", "night", "day"])


def _timeline(snapshots: pd.DataFrame, value: str) -> Timeline:
    """Index one column of market snapshots, to look up its latest value for a market and night on any day."""
    rows = snapshots.dropna(subset=value)
    market, night, day = (rows[name].to_numpy() for name in ("market", "night", "day"))
    return Timeline(market, night, day, **{value: rows[value].to_numpy()})
