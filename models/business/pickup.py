"""Measure, from finished nights, what was still booked and cancelled from each lead time."""

from typing import NamedTuple

import numpy as np

from nightrate.models.business.sales import Sales
from nightrate.models.core.days import YEAR
from nightrate.models.core.grouped import group_sum, ratio

RECENT_NIGHTS = 56
MARKET_WEIGHT = 30  # open nights, beside the property's own
SEASON_NIGHTS = 29  # around the same night of last year


class Pickup(NamedTuple):
    """Sums over some finished nights. Each is properties × lead times, but `units` has one column."""

    units: np.ndarray  # on sale, sold or not
    kept: np.ndarray  # nights that were on the books at that lead, and stayed there
    gained: np.ndarray  # nights booked since
    net_rent: np.ndarray  # the rent booked since, less the rent cancelled since
    lost: np.ndarray  # nights that were on the books at that lead, and were cancelled


def pickup_of(sales: Sales, nights_back: int) -> Pickup:
    """Sum what the last `nights_back` nights held at each lead time, and what was booked or cancelled after it.

    The sums are properties × lead times in days, with as many lead times as `sales` has coming nights.
    """
    span, size = sales.span, len(sales.portfolio)
    rows = sales.nights[sales.nights["night"].between(span.today - nights_back, span.today - 1)]
    leads = span.end - span.today
    booked, cancelled = ((rows["night"] - rows[day]).to_numpy() for day in ("booked", "cancelled_on"))
    fell, rate, row = rows["cancelled"].to_numpy(), rows["rate"].to_numpy(), rows["property"].to_numpy() * (leads + 1)

    def between(first: np.ndarray | int, end: np.ndarray | int, values: np.ndarray) -> np.ndarray:
        """Add each row's value to the lead times from `first` until before `end`."""
        starts, ends = (group_sum(row + np.clip(edge, 0, leads), values, size * (leads + 1)) for edge in (first, end))
        return (starts - ends).reshape(size, -1).cumsum(axis=1)[:, :-1]

    return Pickup(
        units=sales.on_sale[:, span.finished - nights_back : span.finished].sum(axis=1, keepdims=True),
        kept=between(0, booked, ~fell),
        gained=between(booked, leads, ~fell),
        net_rent=between(booked, leads, ~fell * rate) - between(cancelled, booked, fell * rate),
        lost=between(cancelled, booked, fell),
    )


def closing_rate(sales: Sales, year: Pickup) -> np.ndarray:
    """Return the share of the last year's open nights that were blocked later, as properties × lead times.

    A sale of a linked listing is such a block, and so is an owner's stay.
    """
    nights, leads = sales.blocked_nights, year.kept.shape[1]
    nights = nights[nights["night"] >= sales.span.today - YEAR]
    cell = nights["property"] * (leads + 1) + (nights["night"] - nights["booked"]).clip(0, leads)
    closed = np.bincount(cell, minlength=len(year.kept) * (leads + 1)).reshape(-1, leads + 1).cumsum(axis=1)[:, :-1]
    return closed / (closed + np.maximum(year.units - year.kept, 0) + MARKET_WEIGHT)


def fill_rate(sales: Sales, gained: np.ndarray, left_open: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of open units that sold later, `gained` / `left_open`, shrunk towards the market's share.

    The market's number of open units comes with it, as the size of the evidence. Both are properties × coming nights.
    """
    return np.clip(sales.shrunk(gained, left_open, MARKET_WEIGHT, empty=0), 0, 1), sales.of_market(left_open)


def fill_rate_last_year(sales: Sales) -> tuple[np.ndarray, np.ndarray]:
    """Return, around each coming night's date a year ago, the share of the units then still open that later sold."""
    since = sales.confirmed[sales.confirmed["booked"] >= sales.span.today - YEAR]
    gained = sales.total(since, 1.0)
    left_open = np.maximum(sales.on_sale - sales.taken + gained, 0)
    return fill_rate(sales, a_year_earlier(sales, gained), a_year_earlier(sales, left_open))


def a_year_earlier(sales: Sales, values: np.ndarray) -> np.ndarray:
    """Sum `values` over the finished nights around each coming night's date in the last 52 weeks."""
    from scipy.ndimage import uniform_filter1d  # here, so that `status` need not load SciPy

    span = sales.span
    year = values[:, span.finished - YEAR : span.finished].astype(float)
    around = np.maximum(uniform_filter1d(year, SEASON_NIGHTS, axis=1, mode="reflect") * SEASON_NIGHTS, 0)
    return around[:, np.arange(span.end - span.today) % YEAR]


def books_plus_pickup(sales: Sales) -> np.ndarray:
    """Forecast rent as that booked so far plus what recent nights gained from the same lead time onwards.

    It is the benchmark for the revenue forecast. Shape: properties × coming nights.
    """
    recent = pickup_of(sales, RECENT_NIGHTS)
    ahead = slice(sales.span.finished, None)
    return sales.rent[:, ahead] + ratio(recent.net_rent, recent.units, empty=0) * sales.on_sale[:, ahead]


class Silence(NamedTuple):
    days: np.ndarray  # since each property's last booking, up to a year
    missing: np.ndarray  # the bookings that it would usually have had in them
    of_peers: np.ndarray  # those that its peers had


def silences(sales: Sales, usual_days: int = 180) -> Silence:
    """Return each property's days since its last booking, the bookings expected in them, and its peers' bookings.

    The expectation is at its own rate in the `usual_days` before. A low season lowers it: it follows the peers'
    bookings, or without peers the same days of last year.
    """
    stays, today, every = sales.stays[sales.stays["dated"]], sales.span.today, np.arange(len(sales.portfolio))
    stays = stays[stays["booked"] > today - 2 * YEAR]
    made = np.zeros((len(every), 2 * YEAR))
    np.add.at(made, (stays["property"], today - stays["booked"]), 1)
    days = np.where(made[:, :YEAR].any(axis=1), (made > 0).argmax(axis=1), YEAR)
    own = np.pad(made.cumsum(axis=1), ((0, 0), (1, 0)))
    peers = sales.of_peers(own)

    def between(counts: np.ndarray, recent: np.ndarray | int, early: np.ndarray) -> np.ndarray:
        """Return each property's bookings made from `recent` to `early` days ago, from cumulative `counts`."""
        return counts[every, early] - counts[every, recent]

    usual, theirs = between(own, days, days + usual_days), between(peers, 0, days)
    beside_peers = usual * ratio(theirs, between(peers, days, days + usual_days))
    last_year = np.where(sales.opened <= today - YEAR - days, between(own, YEAR, YEAR + days), np.nan)
    return Silence(days, np.fmin(usual * days / usual_days, np.where(sales.has_peers, beside_peers, last_year)), theirs)
