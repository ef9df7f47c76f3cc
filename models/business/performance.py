"""Measure how the properties did and how they are booking, against last year and the market."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.business.sales import Sales
from nightrate.models.core.as_of import known_on
from nightrate.models.core.config import PricingConfig
from nightrate.models.core.days import WEEK, YEAR, to_day, to_days
from nightrate.models.core.tables import Tables
from nightrate.models.history.feed import MarketFeed
from nightrate.models.history.linked import with_closures
from nightrate.models.history.portfolio import Portfolio, Span

PERIOD = 4 * WEEK
PERIODS = YEAR // PERIOD
WEEKS_AHEAD = 12
PICKUP_DAYS = (7, 30)


class Figures(NamedTuple):
    """Occupancy, rent per night booked and rent per available night. None is unknown, which is not zero."""

    occupancy: float | None
    adr: float | None
    revpar: float | None


class Comparable(NamedTuple):
    """Our own figures on just the nights that a comparison knows, and each one's share of the nights available."""

    own: Figures
    share: Figures


class YearOnYear(NamedTuple):
    first: date
    last: date
    now: Figures
    last_year: Figures
    market: Figures
    like_last_year: Comparable
    like_market: Comparable


class Pace(NamedTuple):
    """What is on the books, what was on the same day last year, and how last year's nights ended."""

    first: date
    last: date
    now: Figures
    last_year: Figures
    last_year_final: Figures


class Pickup(NamedTuple):
    """What the last `days` days added to the books, net of cancellations, and the same days 52 weeks ago."""

    days: int
    nights: float
    revenue: float
    nights_last_year: float | None
    revenue_last_year: float | None
    revenue_alike: float  # of the properties that were open a year ago


@dataclass(frozen=True)
class Ledger:
    """Sums by property and period, oldest first. The first axis holds the sums that `_sums` lists."""

    as_of: date
    properties: pd.DataFrame
    past: np.ndarray  # one year, in periods
    both_years: np.ndarray  # two years, of the nights that the log covers in both
    market: np.ndarray  # one year: nights with a known occupancy and those sold, then as much again for rate and both
    beside_market: np.ndarray  # our own year three times: on the nights that each of the market's figures is known
    ahead: np.ndarray  # in weeks, like the next three
    ahead_in_both_years: np.ndarray
    ahead_last_year: np.ndarray
    ahead_last_year_final: np.ndarray
    picked_up: np.ndarray  # PICKUP_DAYS × this year and last × nights and rent × properties. NaN where not yet open.

    def pickup(self, chosen: np.ndarray) -> list[Pickup]:
        """Return the `chosen` properties' net nights and revenue booked in the last 7 and 30 days, and a year ago."""
        pickups = []
        for days, (now, earlier) in zip(PICKUP_DAYS, self.picked_up[..., chosen], strict=True):
            alike = ~np.isnan(earlier[0])
            nights, revenue = earlier[:, alike].sum(axis=1).tolist() if alike.any() else (None, None)
            pickups.append(Pickup(days, now[0].sum(), now[1].sum(), nights, revenue, now[1, alike].sum()))
        return pickups

    def overlapping(self, chosen: np.ndarray, periods: int) -> int:
        """Count the chosen properties' overbooked nights in the last `periods` periods of four weeks."""
        return _results(self.past, chosen, np.arange(PERIODS - periods, PERIODS)).overlapping

    def compare(self, chosen: np.ndarray, periods: int, skip: int = 0) -> YearOnYear:
        """Compare the chosen properties' occupancy, ADR and RevPAR with last year's and the market's.

        It covers `periods` four-week periods, ending `skip` periods ago. The properties share a currency.
        """
        window = np.arange(PERIODS - skip - periods, PERIODS - skip)
        end = self.as_of - timedelta(skip * PERIOD)
        market = _total(self.market, chosen, window)
        return YearOnYear(
            end - timedelta(periods * PERIOD),
            end - timedelta(1),
            _figures(self.past, chosen, window),
            _figures(self.both_years, chosen, window),
            Figures(*(_share(total, nights) for nights, total in market.reshape(3, 2))),
            _comparable([self.both_years[:, :, PERIODS:]] * 3, self.past, chosen, window),
            _comparable(list(self.beside_market), self.past, chosen, window),
        )

    def pace(self, chosen: np.ndarray, weeks: int, skip: int = 0) -> Pace:
        """Return what the chosen properties have on the books for `weeks` weeks, starting `skip` weeks ahead."""
        window, first = np.arange(skip, skip + weeks), self.as_of + timedelta(weeks=skip)
        books = (self.ahead, self.ahead_last_year, self.ahead_last_year_final)
        return Pace(first, first + timedelta(weeks * WEEK - 1), *(_figures(sums, chosen, window) for sums in books))

    def pace_like_last_year(self, chosen: np.ndarray, weeks: int, skip: int = 0) -> Comparable:
        """Return the coming weeks' booked occupancy, ADR and RevPAR, on only the nights also known a year ago."""
        return _comparable([self.ahead_in_both_years] * 3, self.ahead, chosen, np.arange(skip, skip + weeks))


class Results(NamedTuple):
    available: float
    sold: float
    revenue: float | None
    occupancy: float | None
    adr: float | None
    revpar: float | None
    overlapping: int  # nights booked beyond the units
    costs: float
    after_costs: float | None


class Month(NamedTuple):
    """Results beside the same calendar days of last year. The `alike` pair has only the nights known in both years."""

    first: date
    last: date
    now: Results
    last_year: Results
    now_alike: Results
    last_year_alike: Results

    @property
    def has_ended(self) -> bool:
        """Tell whether the results reach the month's last night."""
        return (self.last + timedelta(1)).day == 1

    @property
    def in_part(self) -> bool:
        """Tell whether only some of the month's nights can be compared with last year's."""
        whole = self.now.available + self.last_year.available
        return 0 < self.now_alike.available + self.last_year_alike.available < whole


@dataclass(frozen=True)
class MonthlyLedger:
    """Sums by calendar month. The axes of `sums` are the four results of a `Month`, then as in `Ledger`."""

    properties: pd.DataFrame
    edges: list[date]  # each month's first night, and the day after the last night
    sums: np.ndarray

    def total(self, chosen: np.ndarray, first: int = 0, end: int | None = None) -> Month:
        """Sum the chosen properties' results from month number `first` until before `end`."""
        window = np.arange(first, len(self.edges) - 1 if end is None else end)
        results = (_results(sums, chosen, window) for sums in self.sums)
        return Month(self.edges[first], self.edges[window[-1] + 1] - timedelta(1), *results)

    def months(self, chosen: np.ndarray) -> list[Month]:
        """Return the chosen properties' results for each month."""
        return [self.total(chosen, month, month + 1) for month in range(len(self.edges) - 1)]


def monthly_ledger(tables: Tables, as_of: pd.Timestamp, first: pd.Timestamp) -> MonthlyLedger | None:
    """Sum each property's nights, rent and costs for up to twelve past months from `first`, or return None."""
    tables, today = with_closures(known_on(tables, as_of)), to_day(as_of)
    listed = tables["properties"].dropna(subset=["cluster_id", "currency", "rooms"])
    if listed.empty or first >= as_of:
        return None
    year, portfolio = pd.DateOffset(years=1), Portfolio.from_table(listed)
    end = min(first + year, as_of)
    span = Span(to_day(first - year), today, to_day(end))
    sales = Sales(tables["reservations"], portfolio, span)
    nightly, known = _sums(sales, sales.confirmed), sales.known

    def sums(start: pd.Timestamp, stop: pd.Timestamp, years: int) -> list[np.ndarray]:
        """Sum nights, rent and costs by month: for all nights, and for those also known `years` years away."""
        days = pd.date_range(start, stop, inclusive="left")
        own, other = (to_days(dates.to_series()) - span.first for dates in (days, days + years * year))
        months = np.flatnonzero(days.day == 1)
        counted = np.ones(len(days), bool), known[:, np.clip(other, 0, len(span) - 1)]
        return [np.add.reduceat(nightly[:, :, own] * mask, months, axis=2) for mask in counted]

    # On 29 February, last year's month has already ended.
    earlier_end = end - year + pd.Timedelta(days=int((end.month, end.day) == (2, 29)))
    (now, now_alike), (earlier, earlier_alike) = sums(first, end, -1), sums(first - year, earlier_end, 1)
    edges = [*pd.date_range(first, end - pd.Timedelta(days=1), freq="MS").date, end.date()]
    return MonthlyLedger(portfolio.properties, edges, np.stack([now, earlier, now_alike, earlier_alike]))


def ledger_of(tables: Tables, as_of: pd.Timestamp, config: PricingConfig) -> Ledger | None:
    """Sum each property's nights, rent and costs for two years past and twelve weeks ahead.

    Returns None without a property that has a cluster, a currency and rooms.
    """
    tables, today = with_closures(known_on(tables, as_of)), to_day(as_of)
    listed = tables["properties"].dropna(subset=["cluster_id", "currency", "rooms"])
    if listed.empty:
        return None
    portfolio = Portfolio.from_table(listed)
    span = Span(today - 2 * YEAR, today, today + WEEKS_AHEAD * WEEK)
    sales = Sales(tables["reservations"], portfolio, span)
    nightly, known = _sums(sales, sales.confirmed), sales.known
    last_year = slice(YEAR, 2 * YEAR)
    as_observed = config.model_copy(update={"holiday_lift": 0.0})
    feed = MarketFeed(tables["market"], tables["competitors"], tables["listings"], portfolio, span, as_observed)
    occupancy, rate = (values[portfolio.market_of, last_year] for values in (feed.final_occupancy, feed.latest_rate))
    past, ahead, a_year_ago = nightly[:, :, : 2 * YEAR], nightly[:, :, 2 * YEAR :], slice(YEAR, len(span) - YEAR)
    own = past[:, :, last_year]
    in_both = known[:, :YEAR] & known[:, last_year]
    # The market counts only on the nights that a property had on sale. Its rate is weighted by its sales, like our own.
    available, market, beside_market = sales.available[:, last_year], [], []
    sold = available * np.nan_to_num(occupancy, nan=1.0)
    for figure, weight in ((occupancy, available), (rate, sold), (occupancy * rate, available)):
        market += [_in_blocks(weight * values, PERIOD) for values in (np.isfinite(figure), np.nan_to_num(figure))]
        beside_market.append(_in_blocks(own * np.isfinite(figure), PERIOD))
    return Ledger(
        as_of.date(),
        portfolio.properties,
        past=_in_blocks(own, PERIOD),
        both_years=_in_blocks(past * np.tile(in_both, 2), PERIOD),
        market=np.stack(market),
        beside_market=np.stack(beside_market),
        ahead=_in_blocks(ahead, WEEK),
        ahead_in_both_years=_in_blocks(ahead * known[:, a_year_ago], WEEK),
        ahead_last_year=_in_blocks(_sums(sales, sales.held_on(today - YEAR), a_year_ago), WEEK),
        ahead_last_year_final=_in_blocks(nightly[:, :, a_year_ago], WEEK),
        picked_up=np.array([_picked_up(sales, days) for days in PICKUP_DAYS]),
    )


def _sums(sales: Sales, nights: pd.DataFrame, columns: slice = slice(None)) -> np.ndarray:
    """Stack the units available, units sold, rent, nights booked and costs, each as properties × nights.

    Where stays overlap, a unit is sold once, and every stay brings its rent.
    """
    available = sales.available[:, columns]
    booked, rent, costs = (sales.total(nights, values)[:, columns] for values in (1.0, nights["rate"], nights["cost"]))
    return np.stack([available, np.minimum(booked, available), rent, booked, costs])


def _picked_up(sales: Sales, days: int) -> list[np.ndarray]:
    """Return the nights and rent that each property gained in the last `days` days, and in those 52 weeks ago."""
    stays = sales.stays[sales.stays["dated"]]
    nights = stays["check_out"] - stays["check_in"]

    def until(end: int) -> np.ndarray:
        """Return 2 × properties: the nights and rent booked, less those cancelled, in the days before `end`."""
        booked, cancelled = (stays[day].between(end - days, end - 1) for day in ("booked", "cancelled_on"))
        gained = (booked.astype(int) - (cancelled & stays["cancelled"])) * nights
        return np.stack([sales.by_property(stays, values) for values in (gained, gained * stays["rate"])])

    earlier = sales.span.today - YEAR
    return [until(sales.span.today), np.where(sales.opened <= earlier - days, until(earlier), np.nan)]


def _in_blocks(values: np.ndarray, length: int) -> np.ndarray:
    """Sum the last axis, which holds nights, in blocks of `length`."""
    return values.reshape(*values.shape[:-1], -1, length).sum(axis=-1)


def _total(sums: np.ndarray, chosen: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Total figures × properties × periods over the `chosen` properties and the periods in `window`.

    `chosen` is a mask or positions. A matrix product sums a large mask ten times faster.
    """
    within = sums[:, :, window[0] : window[-1] + 1]
    return (chosen @ within if chosen.dtype == bool else within[:, chosen].sum(axis=1)).sum(axis=1)


def _figures(sums: np.ndarray, chosen: np.ndarray, window: np.ndarray) -> Figures:
    """Return the occupancy, ADR and RevPAR of the `chosen` properties over the periods in `window`."""
    available, sold, revenue, booked, _ = _total(sums, chosen, window)
    if sold and not revenue:  # calendars alone carry no amounts
        return Figures(_share(sold, available), None, None)
    return Figures(_share(sold, available), _share(revenue, booked), _share(revenue, available))


def _comparable(parts: list[np.ndarray], whole: np.ndarray, chosen: np.ndarray, window: np.ndarray) -> Comparable:
    """Return occupancy, ADR and RevPAR over only the comparable nights, and the share of all nights each covers.

    `parts` has the sums by property and period for each of the three figures, and `whole` those of all nights.
    """
    available = _total(whole, chosen, window)[0]
    return Comparable(
        Figures(*(_figures(sums, chosen, window)[figure] for figure, sums in enumerate(parts))),
        Figures(*(_share(_total(sums, chosen, window)[0], available) for sums in parts)),
    )


def _results(sums: np.ndarray, chosen: np.ndarray, window: np.ndarray) -> Results:
    """Return the nights, revenue, occupancy, rates and costs of the `chosen` properties over `window`'s periods."""
    available, sold, revenue, booked, costs = _total(sums, chosen, window).tolist()
    figures = _figures(sums, chosen, window)
    revenue, left = (None, None) if figures.revpar is None else (revenue, revenue - costs)
    return Results(available, sold, revenue, *figures, round(booked - sold), costs, left)


def _share(part: float, whole: float) -> float | None:
    """Return part / whole, or None unless `whole` is above zero."""
    return float(part / whole) if whole > 0 else None
