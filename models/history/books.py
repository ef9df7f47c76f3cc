"""Counts the units that were sold, blocked and on sale, night by night and morning by morning."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.core.days import YEAR, nights_of, to_days
from nightrate.models.core.grouped import first_known, group_mean, ratio, sum_rows
from nightrate.models.history.linked import CLOSURE, are_blocks
from nightrate.models.history.portfolio import Portfolio, Span
from nightrate.models.history.timeline import Tally

ASSUMED_LEAD = 21  # for a stay whose booking date is unknown
GROUP_KEY = ["property", "booked", "check_in", "check_out"]  # stays that share these are taken for one group's rooms
QUIET_DAYS = 45  # a log with no stay for this long has ended: the later nights are unknown, not unsold

SHORTEST_PAUSE = 42  # nights
FLANK_NIGHTS = 56  # on each side, which show how busy the property was around the pause
FEWEST_MISSING_STAYS = 9  # a Poisson count with this mean is zero once in 8,000 times


def stays_from(reservations: pd.DataFrame, portfolio: Portfolio, today: int) -> pd.DataFrame:
    """Convert reservations to day numbers and flags, in an order that does not depend on the file's."""
    check_in, booked = to_days(reservations["check_in"]), to_days(reservations["booked_on"])
    blocked = are_blocks(reservations)
    # A booking date after the arrival is the day of an import, and says nothing about lead time.
    dated = reservations["booked_on"].notna().to_numpy() & (booked <= check_in)
    assumed = np.where(blocked, 0, np.minimum(check_in - ASSUMED_LEAD, today - 1))
    booked = np.where(dated, booked, assumed)
    columns = {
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
    stays = pd.DataFrame(columns)[columns["property"] >= 0]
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
        self.pauses = _find_pauses(stays, portfolio, span, self.sold, self.on_sale)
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


class Pause(NamedTuple):
    prop: int
    first: int
    end: int  # the first night that was sold again


def _find_pauses(
    stays: pd.DataFrame, portfolio: Portfolio, span: Span, sold: np.ndarray, on_sale: np.ndarray
) -> list[Pause]:
    """Find unsold runs that chance cannot explain, such as building work. `sold` and `on_sale` are properties × nights.

    The usual occupancy is the lowest of three: the weeks around the run, the same dates in other years, and the sister
    properties during the run. So a low season is no pause.
    """
    prop, column = np.nonzero(sold)
    gaps = np.flatnonzero((np.diff(column) > SHORTEST_PAUSE) & (np.diff(prop) == 0) & (column[:-1] < span.finished))
    if not len(gaps):
        return []
    on_sale, sold = on_sale[:, : span.finished], (sold * (on_sale > 0))[:, : span.finished]
    guests = stays[~stays["blocked"] & ~stays["cancelled"]]
    usual_stay = (guests["check_out"] - guests["check_in"]).clip(upper=14).groupby(guests["property"]).mean()
    market_sold, market_on_sale = (sum_rows(portfolio.market_of, a, len(portfolio.markets)) for a in (sold, on_sale))
    pauses = []
    for own, first, end in zip(prop[gaps], column[gaps] + 1, np.minimum(column[gaps + 1], span.finished), strict=True):
        run, market = np.arange(first, end), portfolio.market_of[own]
        other_years = (run + YEAR * np.array([[-3], [-2], [-1], [1], [2], [3]])).ravel()
        flanks = (np.arange(first - FLANK_NIGHTS, first), np.arange(end, end + FLANK_NIGHTS))
        shares = [_share(sold[own], on_sale[own], nights) for nights in (*flanks, other_years)]
        shares.append(_share(market_sold[market] - sold[own], market_on_sale[market] - on_sale[own], run))
        missing = np.nanmin([*shares, 1]) * on_sale[own, run].sum() / usual_stay[own]
        if len(run) >= SHORTEST_PAUSE and missing >= FEWEST_MISSING_STAYS and not np.isnan(shares).all():
            pauses.append(Pause(int(own), int(first + span.first), int(end + span.first)))
    return pauses


def _share(sold: np.ndarray, on_sale: np.ndarray, columns: np.ndarray) -> float:
    """Return the share sold of these nights, or NaN if under three weeks of them were on sale."""
    columns = columns[(columns >= 0) & (columns < len(sold))]
    enough = np.count_nonzero(on_sale[columns]) >= SHORTEST_PAUSE / 2
    return float(ratio(sold[columns].sum(), on_sale[columns].sum() * enough))
