"""Everything known on one morning."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightrate.models.as_of import known_on
from nightrate.models.days import to_day
from nightrate.models.history.asking import Asking
from nightrate.models.history.books import Books, stays_from
from nightrate.models.history.feed import Feed
from nightrate.models.history.portfolio import Portfolio, Span
from nightrate.models.tables import Tables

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

    @classmethod
    def from_tables(cls, tables: Tables, as_of: pd.Timestamp, horizon: int) -> "Log":
        tables = known_on(tables, as_of)
        today = to_day(as_of)
        portfolio = Portfolio.from_table(tables["properties"])
        stays = stays_from(tables["reservations"], portfolio, today)
        asking = Asking(tables["rates"], tables["decisions"], portfolio, today)
        earliest = min(
            np.min(stays["check_in"].to_numpy(), initial=asking.first_listed.min()),
            *(
                to_day(tables[name]["stay_date"].min()) if len(tables[name]) else today
                for name in ("market", "competitors")
            ),
        )
        span = Span(max(int(earliest) - 1, today - NIGHTS_BACK), today, today + max(horizon + 1, NIGHTS_AHEAD))
        books = Books(stays, portfolio, span, asking.first_listed)
        return cls(
            portfolio, span, stays, books, asking, Feed(tables["market"], tables["competitors"], portfolio, span)
        )
