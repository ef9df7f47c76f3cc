"""Everything known on one morning."""

from dataclasses import dataclass

import pandas as pd

from nightrate.models.as_of import known_on
from nightrate.models.days import to_day
from nightrate.models.history.asking import Asking
from nightrate.models.history.books import Books, stays_from
from nightrate.models.history.feed import Feed
from nightrate.models.history.portfolio import Portfolio, Span
from nightrate.models.history.whole import Whole
from nightrate.models.method import DEFAULT_METHOD, Method
from nightrate.models.tables import ANCHORS, LISTINGS, Tables

NIGHTS_BACK = 1461
NIGHTS_AHEAD = 548  # whatever the horizon below this, so that a shorter batch has the same prices


@dataclass(frozen=True)
class Log:
    portfolio: Portfolio
    span: Span
    stays: pd.DataFrame
    books: Books
    asking: Asking
    feed: Feed
    listings: pd.DataFrame  # every scrape known that morning, by listing and day
    anchors: pd.DataFrame  # by property and day
    whole: Whole

    @property
    def competitor_sets(self) -> pd.DataFrame:
        return self.feed.scrape.sets

    @classmethod
    def from_tables(
        cls,
        tables: Tables,
        as_of: pd.Timestamp,
        horizon: int,
        method: Method = DEFAULT_METHOD,
        whole: Whole | None = None,
    ) -> "Log":
        """`whole` is for tables that hold only a part of the portfolio."""
        tables = known_on(tables, as_of)
        today = to_day(as_of)
        portfolio = Portfolio.from_table(tables["properties"])
        stays = stays_from(tables["reservations"], portfolio, today)
        asking = Asking(tables["rates"], tables["decisions"], portfolio, today)
        whole = whole or Whole.of(tables, today)
        span = Span(max(whole.earliest_night - 1, today - NIGHTS_BACK), today, today + max(horizon + 1, NIGHTS_AHEAD))
        books = Books(stays, portfolio, span, asking.first_listed, whole.stays_cover)
        listings, anchors = (
            tables[table.name].sort_values(list(table.key), ignore_index=True) for table in (LISTINGS, ANCHORS)
        )
        feed = Feed(tables["market"], tables["competitors"], listings, portfolio, span, method, whole.rivals)
        return cls(portfolio, span, stays, books, asking, feed, listings, anchors, whole)
