"""Counts the units that were sold, blocked and on sale, night by night and morning by morning."""

import numpy as np
import pandas as pd

from nightrate.models.core.days import nights_of, to_days
from nightrate.models.core.grouped import first_known, group_mean
from nightrate.models.history.linked import CLOSURE, are_blocks
from nightrate.models.history.pauses import find_pauses
from nightrate.models.history.portfolio import Portfolio, Span
from nightrate.models.history.timeline import Tally

ASSUMED_LEAD = 21  # for a stay whose booking date is unknown
GROUP_KEY = ["property", "booked", "check_in", "check_out"]  # stays that share these are taken for one group's rooms
QUIET_DAYS = 45  # a log with no stay for this long has ended: the later nights are unknown, not unsold


def stays_from(reservations: pd.DataFrame, portfolio: Portfolio, today: int) -> pd.DataFrame:
    """Convert reservations to day numbers and flags, in an order that does not depend on the file's."""
    check_in, booked = to_days(reservations["check_in"]), to_days(reservations["booked_on"])
    blocked = are_blocks(reservations)
    # A booking date after the arrival is the day of an import, and says nothing about lead time.
    dated = reservations["booked_on"].notna().to_numpy() & (booked <= check_in)
    assumed = np.where(blocked, 0, np.minimum(check_in - ASSUMED_LEAD, today - 1))
    booked = np.where(dated, booked, assumed)
    stays = pd.DataFrame(
        {
            "property": portfolio.locate(reservations["property_id"]),
            "check_in": check_in,
            "check_out": to_days(reservations["check_out"]),
            "booked": booked,
            "dated": dated,
            "amount": reservations["amount"].to_numpy(dtype=float),
            "blocked": blocked,
            CLOSURE: np.asarray(reservations.get(CLOSURE, False), dtype=bool),
            "cancelled": (reservations["status"] == "cancelled").to_numpy(),
            "cancelled_on": np.maximum(to_days(reservations["cancelled_on"]), booked),
        }
    )
    stays = stays[stays["property"] >= 0]
    return stays.sort_values(list(stays.columns)).reset_index(drop=True)


class OnTheBooks:
    """The units sold, blocked and on sale. Those three arrays are properties × nights, as of this morning."""

    def __init__(
        self,
        stays: pd.DataFrame,
        portfolio: Portfolio,
        span: Span,
        first_listed: np.ndarray,
        stays_cover: tuple[int, int] | None = None,
    ) -> None:
        """Count the units sold, blocked and on sale as properties × nights, and index bookings by the day made.

        If these properties are only some of a portfolio, `stays_cover` is the first and last date of all its stays.
        """
        self._rooms = portfolio.rooms
        stay, night = nights_of(
            np.maximum(stays["check_in"].to_numpy(), span.first), np.minimum(stays["check_out"].to_numpy(), span.end)
        )
        prop, booked, cancelled_on, blocked, cancelled = (
            stays[name].to_numpy()[stay] for name in ("property", "booked", "cancelled_on", "blocked", "cancelled")
        )

        def tally(of: np.ndarray, counted: np.ndarray) -> Tally:
            """Build a day-by-day count of the `counted` nights held, for each property or market in `of`."""
            # What happens during a day shows on the next morning.
            returned = counted & cancelled
            return Tally(
                np.concatenate([of[counted], of[returned]]),
                np.concatenate([night[counted], night[returned]]),
                np.concatenate([booked[counted], cancelled_on[returned]]) + 1,
                np.repeat([1, -1], [counted.sum(), returned.sum()]),
            )

        def count(counted: np.ndarray) -> np.ndarray:
            """Count the flagged nights of stays, as properties × nights."""
            cells = prop[counted] * len(span) + night[counted] - span.first
            return np.bincount(cells, minlength=len(portfolio) * len(span)).reshape(-1, len(span)).astype(np.int32)

        self.property_sales = tally(prop, ~blocked)
        self.market_sales = tally(portfolio.market_of[prop], ~blocked)
        self._taken = tally(prop, np.ones(len(prop), dtype=bool))
        rooms = portfolio.rooms[:, None].astype(np.int32)
        self.sold = np.minimum(count(~blocked & ~cancelled), rooms)
        self.blocked = np.minimum(count(blocked & ~cancelled), rooms - self.sold)
        self.on_sale = (rooms - self.blocked) * _open_nights(stays, span, first_listed, stays_cover)
        self.pauses = find_pauses(stays, portfolio, span, self.sold, self.on_sale)
        for pause in self.pauses:
            self.on_sale[pause.prop, pause.first - span.first : pause.end - span.first] = 0

    def units_left(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        """Return the units still on sale for each property and night, on the morning of `day`."""
        return np.maximum(self._rooms[prop] - self._taken.at(prop, night, day), 0)

    def orphan_gaps(self, prop: np.ndarray, night: np.ndarray, day: np.ndarray | int) -> np.ndarray:
        """Flag the nights that were on sale on the morning of `day`, between two that were not."""
        before, own, after = (self.units_left(prop, night + step, day) for step in (-1, 0, 1))
        return (before == 0) & (own > 0) & (after == 0)


def _open_nights(
    stays: pd.DataFrame, span: Span, first_listed: np.ndarray, stays_cover: tuple[int, int] | None
) -> np.ndarray:
    """Flag, as properties × nights, all coming nights and the past ones that the log covers since opening."""
    nights = span.nights
    guests = stays[~stays["blocked"]]
    if guests.empty and not stays_cover:
        return np.broadcast_to(nights >= span.today, (len(first_listed), len(span)))
    first_stay, last_stay = stays_cover or (guests["check_in"].min(), guests["check_out"].max())
    opened = first_listed.copy()
    np.minimum.at(opened, guests["property"].to_numpy(), guests["check_in"].to_numpy())
    opened = np.maximum(opened, first_stay)
    log_end = last_stay if last_stay < span.today - QUIET_DAYS else span.today
    return (nights >= span.today) | ((nights >= opened[:, None]) & (nights < log_end))


def held_nights(reservations: pd.DataFrame, portfolio: Portfolio, today: int, start: int, end: int) -> pd.DataFrame:
    """Return a row per reservation and night, from night `start` until before `end`."""
    stays = rated_stays(reservations, portfolio, today)
    stay, night = nights_of(stays["check_in"].to_numpy().clip(min=start), stays["check_out"].to_numpy().clip(max=end))
    return stays.take(stay).assign(night=night)


def rated_stays(reservations: pd.DataFrame, portfolio: Portfolio, today: int) -> pd.DataFrame:
    """Return the stays with a nightly `rate`, which is the property's mean if no amount is in its currency."""
    own = reservations["property_id"].map(portfolio.properties.set_index("property_id")["currency"]).astype("str")
    stated = reservations["currency"].str.strip().str.upper()
    foreign = stated.str.fullmatch("[A-Z]{3}") & (stated != own)
    stays = stays_from(reservations.assign(amount=reservations["amount"].mask(foreign)), portfolio, today)
    return with_rates(stays, portfolio)


def with_rates(stays: pd.DataFrame, portfolio: Portfolio) -> pd.DataFrame:
    """Add a nightly `rate` to the rows of `stays_from`. A stay with no amount gets its property's mean."""
    prop, check_in, check_out = (stays[name].to_numpy() for name in ("property", "check_in", "check_out"))
    rate = stays["amount"].to_numpy() / np.maximum(check_out - check_in, 1)
    usual = group_mean(prop, np.where(stays["blocked"] | stays["cancelled"], np.nan, rate), len(portfolio))
    return stays.assign(rate=first_known(rate, usual[prop], 0.0))
