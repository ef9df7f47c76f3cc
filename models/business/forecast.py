"""Forecast each property's revenue by calendar month: the books, less cancellations, plus what will still be booked.

What will still be booked is a weighted mean of the demand model's forecast, at the recommended prices, and of the
shares of open nights that the property filled from the same lead time, at its going rate.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from nightrate.models.business import pickup
from nightrate.models.business.ranges import spread
from nightrate.models.business.sales import Sales
from nightrate.models.core.days import MONTH, YEAR, to_days
from nightrate.models.core.grouped import first_known, ratio

# The weights are round numbers near the best on five real logs, where no single part was best on every log.
MODEL_WEIGHT, RECENT_WEIGHT, YEAR_WEIGHT, SEASON_WEIGHT = 0.4, 0.2, 0.3, 0.1
PAID_SHARE = 0.96  # of the rate, which guests pay after discounts. Measured on the same logs.
HALF_WEIGHT_NIGHTS = 30  # a fill rate that rests on so many open nights of the market has half its weight
UNKNOWN_FILL, UNKNOWN_WEIGHT = 0.5, 0.001  # a guess, for a market without history or a model of demand
CANCELLATION_NIGHTS = 10  # uncancelled nights added to a market's record, so that one cancellation sets no rate
GRACE_DAYS = 14  # a silence so short says nothing, since an export can be that late
HALF_ACTIVE = 6.0  # bookings missing after them, at which a property is as likely closed as open
USUAL_OPENINGS = 0.5  # a guess at a market's new properties a year, added to those that it had
USUAL_STAY, FEW_NIGHTS = 4.0, 10  # a guess at the nights of a stay, and the weight of such guesses in nights


class _Nights(NamedTuple):
    """What is expected of each coming night. Properties × nights from today."""

    kept: np.ndarray  # booked units that will not be cancelled
    lost_rent: np.ndarray
    free: np.ndarray  # units that are open, or that a cancellation will open
    gained: np.ndarray  # units that will still be booked
    gained_rent: np.ndarray
    rent_if_active: np.ndarray  # that would still be booked if the property were sure to be on sale
    rate: np.ndarray


def month_edges(as_of: pd.Timestamp, months: int) -> pd.DatetimeIndex:
    """Return the first day of each month from that of `as_of`, and of the month after the last."""
    return pd.date_range(as_of.replace(day=1), periods=months + 1, freq="MS", unit="us")


def monthly_forecast(sales: Sales, prices: pd.DataFrame, edges: pd.DatetimeIndex, budget: pd.DataFrame) -> pd.DataFrame:
    """Forecast revenue, costs and nights sold, with a row per property and month that can be summed."""
    span, portfolio = sales.span, sales.portfolio
    mean_stay, stay_of_a_night = _nights_a_stay(sales)
    coming, ahead = _expected(sales, prices), slice(span.finished, None)
    starts = to_days(edges.to_series()) - span.first

    def by_month(values: np.ndarray, starts: np.ndarray = starts) -> np.ndarray:
        """Sum properties × nights into properties × months. `values` may hold only the coming nights."""
        values = np.pad(values, ((0, 0), (len(span) - values.shape[1], 0)))
        return np.add.reduceat(values[:, : starts[-1]].astype(float), starts[:-1], axis=1)

    books, cancelled = by_month(sales.rent), ratio(coming.lost_rent, sales.rent[:, ahead], empty=0)
    lost, gained, free = by_month(coming.lost_rent), by_month(coming.gained_rent), by_month(coming.free)
    booked_costs = sales.total(sales.confirmed, sales.confirmed["cost"])
    per_night, per_stay = (portfolio.column(f"cost_per_{each}")[:, None] for each in ("night", "stay"))
    cost = np.nan_to_num(per_night) + np.nan_to_num(per_stay) / mean_stay
    earlier = to_days((edges - pd.DateOffset(years=1)).to_series()) - span.first
    was_known = (by_month(sales.known, earlier) > 0) & (earlier[1:] <= span.finished)
    days_ahead = np.maximum((starts[:-1].clip(min=span.finished) + starts[1:]) / 2 - span.finished, 0)
    recent_stays = sales.stays[~sales.stays["cancelled"] & (sales.stays["check_in"] > span.today - YEAR)]
    columns = {
        "on_the_books": books,
        "revenue": books - lost + gained,
        "costs": by_month(booked_costs) + by_month(coming.gained * cost - booked_costs[:, ahead] * cancelled),
        "nights_available": by_month(sales.available),
        "nights_open": by_month(sales.on_sale[:, ahead] - sales.sold[:, ahead]),
        "nights_sold": by_month(sales.sold) + by_month(coming.kept + coming.gained - sales.sold[:, ahead]),
        "last_year": np.where(was_known, by_month(sales.rent, earlier), np.nan),
        **spread(
            books,
            lost,
            gained,
            free,
            gained_if_active=by_month(coming.rent_if_active),
            capacity=by_month(coming.free * coming.rate),
            at_risk=by_month(sales.rent[:, ahead] * (cancelled > 0)),
            stay=stay_of_a_night,
            days_ahead=days_ahead,
            days_open=(span.today - sales.opened)[:, None],
            market_stays=sales.of_market(sales.by_property(recent_stays, 1.0))[:, None],
        ),
    }
    rows = portfolio.properties[["property_id", "currency"]].merge(pd.DataFrame({"month": edges[:-1]}), how="cross")
    rows = rows.assign(**{name: values.ravel() for name, values in columns.items()})
    budget = budget.assign(month=budget["month"].dt.to_period("M").dt.start_time.dt.as_unit("us"))
    budget = budget.groupby(["property_id", "month"])["revenue"].sum(min_count=1)
    return rows.join(budget.rename("budget"), on=["property_id", "month"])


def _expected(sales: Sales, prices: pd.DataFrame) -> _Nights:
    """Forecast the units and rent that each coming night will keep, lose and gain, as properties × nights."""
    ahead, rooms = slice(sales.span.finished, None), sales.portfolio.rooms[:, None]
    year, recent = (pickup.pickup_of(sales, nights) for nights in (YEAR, pickup.RECENT_NIGHTS))
    cancelling = sales.of_market(year.lost) / (sales.of_market(year.lost + year.kept) + CANCELLATION_NIGHTS)
    kept = np.minimum(sales.taken[:, ahead] * (1 - cancelling), sales.on_sale[:, ahead])
    free = sales.on_sale[:, ahead] - kept

    going = _going_rates(sales, prices)
    stays_open, modelled = 1 - pickup.closing_rate(sales, year), sales.coming(prices, prices["expected_occupancy"])
    # The model has allowed for a linked listing's closures already, so they are not taken off twice.
    modelled = np.clip((modelled * rooms - kept) / np.where(sales.is_linked[:, None], stays_open, 1), 0, free)
    weights, units = MODEL_WEIGHT * ~np.isnan(modelled), MODEL_WEIGHT * np.nan_to_num(modelled)
    rent = units * np.nan_to_num(sales.coming(prices, prices["price"]))
    records = [
        (RECENT_WEIGHT, *pickup.fill_rate(sales, recent.gained, np.maximum(recent.units - recent.kept, 0))),
        (YEAR_WEIGHT, *pickup.fill_rate(sales, year.gained, np.maximum(year.units - year.kept, 0))),
        (SEASON_WEIGHT, *pickup.fill_rate_last_year(sales)),
        (UNKNOWN_WEIGHT, np.array(UNKNOWN_FILL), np.array(HALF_WEIGHT_NIGHTS)),
    ]
    for most, share, evidence in records:
        weight = most * evidence / (evidence + HALF_WEIGHT_NIGHTS)
        weights = weights + weight
        units = units + weight * share * free
        rent = rent + weight * share * free * going
    rate = first_known(ratio(PAID_SHARE * rent, units), going)
    units *= stays_open / weights
    silence = pickup.silences(sales)  # the chance that a property still trades falls as expected bookings lapse
    missing = silence.missing * np.maximum(1 - GRACE_DAYS / np.maximum(silence.days, 1), 0)
    still_trades = 1 / (1 + (missing[:, None] / HALF_ACTIVE) ** 4)
    gained = units * still_trades * _chance_of_having_opened(sales)
    return _Nights(kept, sales.rent[:, ahead] * cancelling, free, gained, gained * rate, units * rate, rate)


def _chance_of_having_opened(sales: Sales) -> np.ndarray:
    """Return the chance that a property is on sale by each coming night. It is below 1 only before its first booking.

    Such properties open in turn, as fast as their market's did in the last year. One that has a base price or a
    channel manager's listing counts as on sale, and so do all those of a market that has had no booking.
    """
    properties, stays, span = sales.portfolio.properties, sales.stays, sales.span
    booked = sales.by_property(stays, 1.0) > 0
    waiting = ~booked & properties[["base_price", "remote_id"]].isna().all(axis=1).to_numpy()
    waiting &= sales.of_market(booked * 1.0) > 0
    openings = sales.of_market(1.0 * (booked & (sales.opened > span.today - YEAR))) + USUAL_OPENINGS
    daily = openings / YEAR / np.maximum(sales.of_market(waiting * 1.0), 1)
    return np.where(waiting[:, None], -np.expm1(-np.outer(daily, 1 + np.arange(span.end - span.today))), 1)


def _going_rates(sales: Sales, prices: pd.DataFrame) -> np.ndarray:
    """Return each coming night's going rate, or else the rate paid around it a year ago, shrunk to the usual one."""
    going = sales.coming(prices, prices["market_rate"] * prices["anchor"] * prices["day_signal"])
    mean = ratio(sales.rent.sum(axis=1), (sales.taken * (sales.rent > 0)).sum(axis=1))[:, None]
    rent, nights = (pickup.a_year_earlier(sales, values) for values in (sales.rent, sales.taken))
    last_year = (rent + FEW_NIGHTS * mean) / (nights + FEW_NIGHTS)
    return first_known(going, last_year, pd.DataFrame(going).mean(axis=1).to_numpy()[:, None], 0.0)


def _nights_a_stay(sales: Sales) -> tuple[np.ndarray, np.ndarray]:
    """Return each property's mean length of stay, shrunk towards its market's, as two columns.

    The first is the mean over stays, and the second the mean over sold nights. A stay counts as at most a month long.
    """
    stays = sales.stays[~sales.stays["cancelled"] & (sales.stays["check_out"] > sales.span.first)]
    nights = (stays["check_out"] - stays["check_in"]).clip(1, MONTH)
    count, total, squares = (sales.by_property(stays, nights**power) for power in (0, 1, 2))
    mean = sales.shrunk(total, count, FEW_NIGHTS / USUAL_STAY, USUAL_STAY)
    return mean[:, None], sales.shrunk(squares, total, 10 * FEW_NIGHTS, USUAL_STAY)[:, None]
