"""Names the main reason for a night's demand. The model says which part matters, and the books must agree."""

import calendar as months_and_days

import numpy as np
import pandas as pd

from nightrate.models.calibration.basis import SCHOOL_HOLIDAYS
from nightrate.models.calibration.pickup import at_lead
from nightrate.models.core.curves import Curves
from nightrate.models.core.days import WEEK, YEAR, weekday
from nightrate.models.core.grouped import group_mean, ratio, sum_rows
from nightrate.models.demand.calendar import Calendar
from nightrate.models.demand.host_prices import usual_view
from nightrate.models.history.log import Log

NOTABLE = 0.12  # in log sales, which is about 4% of the price
CLEARLY = 1.15  # times the usual share on the books, or that fraction of it
SEASON_NIGHTS = 29
FEWEST_UNITS = 2  # by which a night must be ahead of its usual bookings, or behind them

# For lower demand, and for higher.
OWN_PACE = ("Filling more slowly than usual", "Filling faster than usual")
MARKET_PACE = ("The market is filling slowly", "The market is filling early")
MARKET_LAST_YEAR = ("The market was quiet last year", "The market was busy last year")
PROPERTY = ("Sells fewer nights than your others", "Sells more nights than your others")
HOST_PRICE = ("You have priced this night low", "You have priced this night high")


def calendar_reasons(
    calendar: Calendar, effects: dict[str, np.ndarray], parts: dict[str, np.ndarray], log: Log, market: int
) -> dict[str, np.ndarray]:
    """Return each night's main calendar reason for low and for high demand that bookings confirm, with its size.

    `parts` are the calendar's curves. A night sold early if more of it than usual was booked by the median lead time.
    """
    nights = np.arange(log.span.end - calendar.basis.shape[0], log.span.end)
    early, fed = _booked_early(log, market, nights), log.feed.final_occupancy[market, nights - log.span.first]
    days = np.array(months_and_days.day_name, dtype=object)[weekday(nights)]
    by_weekday = group_mean(weekday(nights), early, WEEK)[weekday(nights)]
    season = pd.Series(early).rolling(SEASON_NIGHTS, center=True, min_periods=WEEK).mean().to_numpy()
    holidays, school = calendar.terms["holiday"], calendar.terms["days_off"].basis[:, [1]].toarray()[:, 0]
    weights = holidays.basis.toarray() * (np.abs(effects["holiday"]) + 1e-9)
    holiday = np.where(weights.any(axis=1), np.array(holidays.names, dtype=object)[weights.argmax(axis=1)], "")
    holiday = np.where((holiday == "") & (school > 0), SCHOOL_HOLIDAYS, holiday)
    event, reasons = parts["returning"] + parts["event"], dict[str, np.ndarray]()
    for side, (sign, verb) in enumerate(((-1, "slowly"), (1, "early"))):
        last, before = (_differs(_years_before(early, years), early, sign) for years in (1, 2))
        candidates = [
            (parts["weekday"], _differs(by_weekday, early, sign), days + f"s sell {verb}"),
            (parts["holiday"] + parts["days_off"], holiday != "", holiday),
            (event, last, np.where(before, f"Sold {verb} in both past years", f"Sold {verb} last year")),
            (parts["season"], _differs(_years_before(season, 1), early, sign), f"This season sells {verb}"),
            (parts["season"] + event - NOTABLE, _differs(_years_before(fed, 1), fed, sign), MARKET_LAST_YEAR[side]),
        ]
        sizes = np.array([sign * size * shown for size, shown, _ in candidates])
        words = np.choose(sizes.argmax(axis=0), [np.asarray(words, dtype=object) for _, _, words in candidates])
        reasons |= {f"reason_{side}": words, f"reason_size_{side}": sizes.max(axis=0)}
    return reasons


def share_sold(log: Log) -> np.ndarray:
    """Return each property's occupancy over the last year, divided by that of the others in its market."""
    year, market_of = slice(max(log.span.finished - YEAR, 0), log.span.finished), log.portfolio.market_of
    on_sale = log.books.on_sale[:, year]
    own = np.column_stack([(log.books.sold[:, year] * (on_sale > 0)).sum(axis=1), on_sale.sum(axis=1)])
    others = sum_rows(market_of, own, len(log.portfolio.markets))[market_of] - own
    return ratio(ratio(*own.T), ratio(*others.T))


def demand_reasons(curves: Curves, rows: pd.DataFrame) -> dict[str, pd.Series]:
    """Word each night's strongest sign of low and of high demand, as `reason_to_lower` and `reason_to_raise`.

    `rows` come from `with_demand`. A night with no notable sign gets no text.
    """
    prop, night, lead = (rows[name].to_numpy() for name in ("property", "night", "lead"))
    units = rows["cluster_units"].to_numpy()
    view = rows["host_view"].to_numpy() - usual_view(curves, prop, night)  # which has the channel's commission
    usual, reasons = at_lead(curves["cluster_usually_on_books"], prop, lead), {}
    # A group or a monthly stay fills a night, but is no sign of more guests to come.
    shares = rows["cluster_on_books"].to_numpy(), ratio(rows["cluster_bookings"].to_numpy(), units)
    for side, (sign, booked) in enumerate(zip((-1, 1), shares, strict=True)):
        ahead = (sign * (booked - usual) * units >= FEWEST_UNITS) & (sign * (booked - usual * CLEARLY**sign) > 0)
        sold_more = sign * (curves["share_sold"][prop] - CLEARLY**sign) > 0
        sizes = np.array(
            [
                np.full(len(rows), NOTABLE),
                curves.on(f"reason_size_{side}", prop, night),
                np.maximum(sign * rows["own_pace"].to_numpy(), 2 * NOTABLE) * ahead,
                sign * rows["market_pace"].to_numpy(),
                sign * curves["own_demand"][prop] * sold_more,
                sign * view * rows["host_price"].notna().to_numpy() * 2,  # a price moves about half as far as sales
            ]
        )
        largest = sizes.argmax(axis=0)
        words = np.array([None, None, OWN_PACE[side], MARKET_PACE[side], PROPERTY[side], HOST_PRICE[side]])[largest]
        words = np.where(largest == 1, curves.on(f"reason_{side}", prop, night), words)
        reasons[("reason_to_lower", "reason_to_raise")[side]] = pd.Series(words, rows.index, dtype="str")
    return reasons


def _booked_early(log: Log, market: int, nights: np.ndarray) -> np.ndarray:
    """Return the share of each finished night's units that was booked by the market's median lead time, or NaN."""
    members, stays = log.portfolio.market_of == market, log.stays
    stays = stays[members[stays["property"].to_numpy()] & stays["dated"] & ~stays["blocked"]]
    if stays.empty:
        return np.full(len(nights), np.nan)
    lead = int((stays["check_in"] - stays["booked"]).median())
    booked = log.books.market_sales.at(np.full(len(nights), market), nights, nights - lead + 1)
    on_sale = log.books.on_sale[members].sum(axis=0)[nights - log.span.first]
    return ratio(booked, on_sale * (nights < log.span.today))


def _years_before(by_night: np.ndarray, years: int) -> np.ndarray:
    """Return each night's value from `years` × 52 weeks earlier, or NaN before the data begins."""
    return np.r_[np.full(years * YEAR, np.nan), by_night][: len(by_night)]


def _differs(share: np.ndarray, every: np.ndarray, sign: int) -> np.ndarray:
    """Flag the shares that lie clearly above the mean of `every`, or for a negative sign below it."""
    known = ~np.isnan(every)
    return sign * (share - CLEARLY**sign * ratio(every[known].sum(), known.sum())) > 0
