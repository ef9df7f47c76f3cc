"""Builds the `Log`: the bookings, prices and market data known on one morning, as arrays."""

from dataclasses import dataclass

import pandas as pd

from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import DEFAULT_CONFIG, PricingConfig
from nightrate.models.core.days import to_day
from nightrate.models.core.tables import ANCHORS, LISTINGS, Tables
from nightrate.models.history.books import OnTheBooks, stays_from
from nightrate.models.history.feed import MarketFeed
from nightrate.models.history.linked import with_closures
from nightrate.models.history.listed_rates import ListedRates, weeks_on_sale
from nightrate.models.history.portfolio import Portfolio, PortfolioTotals, Span

NIGHTS_BACK = 1461
NIGHTS_AHEAD = 548  # whatever the horizon below this, so that a shorter batch has the same prices


@dataclass(frozen=True)
class Log:
    portfolio: Portfolio
    span: Span
    stays: pd.DataFrame
    books: OnTheBooks
    listed_rates: ListedRates
    feed: MarketFeed
    listings: pd.DataFrame  # every scrape known that morning, by listing and day
    anchors: pd.DataFrame  # by property and day
    whole: PortfolioTotals
    decisions: pd.DataFrame

    @property
    def competitor_sets(self) -> pd.DataFrame:
        """Return a row for each property and each listing in its comp set."""
        return self.feed.scrape.sets

    @classmethod
    def from_tables(
        cls,
        tables: Tables,
        as_of: pd.Timestamp,
        horizon: int,
        config: PricingConfig = DEFAULT_CONFIG,
        whole: PortfolioTotals | None = None,
    ) -> "Log":
        """Index the stays, listed prices and market data that were known on the morning of `as_of`.

        Give `whole` if the tables hold only a part of the portfolio.
        """
        tables = known_on(tables, as_of)
        if whole is None:  # a chunk has its closures already
            tables = with_closures(tables)
        today = to_day(as_of)
        portfolio = Portfolio.from_table(tables["properties"])
        stays = stays_from(tables["reservations"], portfolio, today)
        listed_rates = ListedRates(tables["rates"], tables["decisions"], portfolio, today)
        listed_rates.on_sale = weeks_on_sale(stays, listed_rates, portfolio, today)
        whole = whole or PortfolioTotals.of(tables, today)
        span = Span(max(whole.earliest_night - 1, today - NIGHTS_BACK), today, today + max(horizon + 1, NIGHTS_AHEAD))
        books = OnTheBooks(stays, portfolio, span, listed_rates.first_listed, whole.stays_cover)
        listings, anchors = (
            tables[table.name].sort_values(list(table.key), ignore_index=True) for table in (LISTINGS, ANCHORS)
        )
        feed = MarketFeed(tables["market"], tables["competitors"], listings, portfolio, span, config, whole.comp_sets)
        return cls(portfolio, span, stays, books, listed_rates, feed, listings, anchors, whole, tables["decisions"])
