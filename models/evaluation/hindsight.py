"""Reads from the whole log what became of each night, and chooses the dates at which to replay it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nightrate.models.core.days import WEEK, YEAR, nights_of
from nightrate.models.core.errors import DataError, UsageError
from nightrate.models.core.grouped import group_median
from nightrate.models.core.tables import Tables
from nightrate.models.history.log import NIGHTS_BACK, Log

LEAST_HISTORY = 8 * WEEK
AMPLE_HISTORY = YEAR + LEAST_HISTORY  # a year ago can be compared with the last eight weeks
DEFAULT_DATES = 4
_DAY = pd.Timedelta(days=1)


def nightly_sales(log: Log, morning: int | None = None) -> pd.DataFrame:
    """Return a row per sold unit and `night` with a known `rate`, and its stay's property, booking day and `nights`.

    With the day number `morning`, they are the stays that were on the books then, even if cancelled later.
    """
    stays, standing = log.stays, ~log.stays["cancelled"]
    if morning is not None:
        standing = (stays["booked"] < morning) & (standing | (stays["cancelled_on"] >= morning))
    stays = stays[standing & ~stays["blocked"] & (stays["amount"] > 0)]
    stay, night = nights_of(stays["check_in"].to_numpy(), stays["check_out"].to_numpy())
    nights = stays["check_out"] - stays["check_in"]
    stays = stays[["property", "booked", "dated"]].assign(
        property_id=log.portfolio.properties["property_id"].array.take(stays["property"].to_numpy()),
        nights=nights,
        rate=stays["amount"] / nights,
    )
    return stays.take(stay).assign(night=night).reset_index(drop=True)


@dataclass(frozen=True)
class Hindsight:
    """The whole log as of its last day, against which earlier mornings are scored."""

    log: Log  # as of `end`
    start: pd.Timestamp  # the first night
    end: pd.Timestamp  # the first night that is not known to be finished

    @classmethod
    def from_tables(cls, tables: Tables) -> "Hindsight":
        """Build the record of actual bookings that a backtest is scored against, or raise `DataError` without any.

        It runs to the last booking or cancellation, or to the last arrival if that is earlier.
        """
        guests = tables["reservations"][tables["reservations"]["status"] != "blocked"]
        if guests.empty:
            raise DataError("The reservations hold no stay, so there is nothing to replay. Export past stays too.")
        last_news = guests[["booked_on", "cancelled_on"]].max().max()
        if pd.isna(last_news):
            raise DataError("No reservation has a booked_on, so a past morning cannot be replayed. Export that column.")
        end = min(last_news, guests["check_in"].max()) + _DAY
        log = Log.from_tables(tables, end, 1)
        return cls(log, max(guests["check_in"].min(), end - NIGHTS_BACK * _DAY), end)

    @cached_property
    def sales(self) -> pd.DataFrame:
        """A row per sold unit and night, with the rate paid and the day of booking."""
        return nightly_sales(self.log)

    def median_rates(self, first: int, nights: int, on_the_books: bool = False) -> np.ndarray:
        """Return properties × nights from day `first`: the median rate of the stays that went ahead, or NaN.

        With `on_the_books`, it is the median of the stays that stood on the morning of `first`.
        """
        sales, size = nightly_sales(self.log, first) if on_the_books else self.sales, len(self.log.portfolio)
        sales = sales[sales["night"].between(first, first + nights - 1)]
        cell = (sales["property"] * nights + sales["night"] - first).to_numpy()
        return group_median(cell, sales["rate"].to_numpy(), size * nights).reshape(size, nights)

    def replay_dates(self, wanted: Sequence[pd.Timestamp], horizon: int) -> list[pd.Timestamp]:
        """Return the wanted dates in order, or else a few spread over the log, each with a whole horizon after it."""
        extent = f"The log's finished nights run from {self.start:%Y-%m-%d} to {self.end - _DAY:%Y-%m-%d}"
        for date in wanted:
            if not self.start < date < self.end:
                raise UsageError(f"{extent}, so {date:%Y-%m-%d} cannot be replayed. Choose a date between them.")
        if wanted:
            return sorted(set(wanted))
        latest = (self.end - self.start).days - horizon
        if latest < LEAST_HISTORY:
            raise DataError(
                f"{extent}. A backtest needs {LEAST_HISTORY} nights of history and {horizon} finished nights after "
                "them. Export a longer log, or shorten --horizon."
            )
        earliest = AMPLE_HISTORY if latest >= AMPLE_HISTORY else max(LEAST_HISTORY, latest // 2)
        count = min(DEFAULT_DATES, 1 + (latest - earliest) // (2 * WEEK))
        return sorted(self.start + round(offset) * _DAY for offset in np.linspace(latest, earliest, count))
