"""How the properties did and how they are booking, against last year and the market."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import WEEK, YEAR, to_day
from nightrate.models.core.grouped import group_sum, ratio
from nightrate.models.core.tables import Tables
from nightrate.models.evaluation.trial_weeks import held_nights
from nightrate.models.history.books import OnTheBooks, stays_from
from nightrate.models.history.feed import MarketFeed
from nightrate.models.history.portfolio import Portfolio, Span

PERIOD = 4 * WEEK
PERIODS = YEAR // PERIOD
WEEKS_AHEAD = 12


class Figures(NamedTuple):
    """Nothing where it is unknown, which is not the same as zero."""

    occupancy: float | None
    adr: float | None
    revpar: float | None


class YearOnYear(NamedTuple):
    first: date
    last: date
    now: Figures
    last_year: Figures
    market: Figures


class Pace(NamedTuple):
    """What is on the books, what was on the same day last year, and how last year's nights ended."""

    first: date
    last: date
    now: Figures
    last_year: Figures
    last_year_final: Figures


@dataclass(frozen=True)
class Ledger:
    """Sums by property and period, oldest first. The first axis holds nights available, nights sold and revenue."""

    as_of: date
    properties: pd.DataFrame
    past: np.ndarray  # two years, in periods
    market: np.ndarray  # one year: nights with a known occupancy and those sold, then as much again for rate and both
    ahead: np.ndarray  # in weeks, like the next two
    ahead_last_year: np.ndarray
    ahead_last_year_final: np.ndarray

    def compare(self, chosen: np.ndarray, periods: int, skip: int = 0) -> YearOnYear:
        """The `periods` that end `skip` periods before this morning. The chosen properties share a currency."""
        window = np.arange(PERIODS - skip - periods, PERIODS - skip)
        end = self.as_of - timedelta(skip * PERIOD)
        market = _total(self.market, chosen, window)
        return YearOnYear(
            end - timedelta(periods * PERIOD),
            end - timedelta(1),
            _figures(self.past, chosen, window + PERIODS),
            _figures(self.past, chosen, window),
            Figures(*(_share(total, nights) for nights, total in market.reshape(3, 2))),
        )

    def pace(self, chosen: np.ndarray, weeks: int, skip: int = 0) -> Pace:
        window, first = np.arange(skip, skip + weeks), self.as_of + timedelta(weeks=skip)
        books = (self.ahead, self.ahead_last_year, self.ahead_last_year_final)
        return Pace(first, first + timedelta(weeks * WEEK - 1), *(_figures(sums, chosen, window) for sums in books))


def ledger_of(tables: Tables, as_of: pd.Timestamp, config: PricingConfig) -> Ledger | None:
    """Nothing without a property that has a cluster, a currency and rooms."""
    tables, today = known_on(tables, as_of), to_day(as_of)
    listed = tables["properties"].dropna(subset=["cluster_id", "currency", "rooms"])
    if listed.empty:
        return None
    portfolio = Portfolio.from_table(listed)
    span = Span(today - 2 * YEAR, today, today + WEEKS_AHEAD * WEEK)
    stays = stays_from(tables["reservations"], portfolio, today)
    on_sale = OnTheBooks(stays, portfolio, span, np.full(len(portfolio), today)).on_sale
    held = held_nights(tables["reservations"], portfolio, today, span.first, span.end)
    held = held[~held["blocked"]]
    sold = held[~held["cancelled"]]
    a_year_ago = today - YEAR
    on_the_books = held[(held["booked"] < a_year_ago) & (~held["cancelled"] | (held["cancelled_on"] >= a_year_ago))]

    def sums(nights: pd.DataFrame, first: int, count: int, length: int) -> np.ndarray:
        available = on_sale[:, first - span.first :][:, : count * length]
        return np.stack([_by_period(values, length) for values in _sales(nights, available, first)])

    last_year = slice(YEAR, 2 * YEAR)
    as_observed = config.model_copy(update={"holiday_lift": 0.0})
    feed = MarketFeed(tables["market"], tables["competitors"], tables["listings"], portfolio, span, as_observed)
    occupancy, rate = (values[portfolio.market_of, last_year] for values in (feed.final_occupancy, feed.latest_rate))
    return Ledger(
        as_of.date(),
        portfolio.properties,
        past=sums(sold, span.first, 2 * PERIODS, PERIOD),
        market=_market(occupancy, rate, on_sale[:, last_year]),
        ahead=sums(sold, today, WEEKS_AHEAD, WEEK),
        ahead_last_year=sums(on_the_books, a_year_ago, WEEKS_AHEAD, WEEK),
        ahead_last_year_final=sums(sold, a_year_ago, WEEKS_AHEAD, WEEK),
    )


def _sales(nights: pd.DataFrame, available: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An overbooked unit sells once, at the mean rate of its stays."""
    width = available.shape[1]
    nights = nights[nights["night"].between(first, first + width - 1)]
    cell = (nights["property"] * width + nights["night"] - first).to_numpy()
    stays, revenue = (
        group_sum(cell, values, available.size).reshape(available.shape)
        for values in (np.ones(len(cell)), nights["rate"].to_numpy())
    )
    sold = np.minimum(stays, available)
    return available, sold, revenue * ratio(sold, stays, empty=0)


def _market(occupancy: np.ndarray, rate: np.ndarray, available: np.ndarray) -> np.ndarray:
    """The market on the nights that the property had on sale. Its rate is weighted by what it sold, like our own."""
    sold = available * np.nan_to_num(occupancy, nan=1.0)
    sums = []
    for values, weight in ((occupancy, available), (rate, sold), (occupancy * rate, available)):
        sums += [weight * np.isfinite(values), weight * np.nan_to_num(values)]
    return np.stack([_by_period(values, PERIOD) for values in sums])


def _by_period(values: np.ndarray, length: int) -> np.ndarray:
    return values.reshape(len(values), -1, length).sum(axis=2)


def _total(sums: np.ndarray, chosen: np.ndarray, window: np.ndarray) -> np.ndarray:
    return sums[:, :, window][:, chosen].sum(axis=(1, 2))


def _figures(sums: np.ndarray, chosen: np.ndarray, window: np.ndarray) -> Figures:
    available, sold, revenue = _total(sums, chosen, window)
    if sold and not revenue:  # calendars alone carry no amounts
        return Figures(_share(sold, available), None, None)
    return Figures(_share(sold, available), _share(revenue, sold), _share(revenue, available))


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None
