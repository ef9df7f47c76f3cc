"""Fits pickup curves, which forecast a night's final occupancy from the occupancy on the books."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from nightrate.models.core.curves import Curve, Curves
from nightrate.models.core.days import WEEK, YEAR, weekday
from nightrate.models.core.grouped import first_known, group_mean, ratio, sum_rows
from nightrate.models.core.ridge import ridge_by_group
from nightrate.models.history.portfolio import Span
from nightrate.models.history.timeline import Tally

LEADS = np.array([0, 3, 7, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365])
MIN_FINISHED_NIGHTS = 20
PENALTY = 0.15
MEMORY_DAYS = 180  # a night this old counts 1/e. On five real logs, 90 and 365 days forecast worse.
SEASON_WIDTH = 8  # days

_POSITIONS = np.interp(np.arange(LEADS[-1] + 1), LEADS, np.arange(len(LEADS)))


@dataclass(frozen=True)
class Pickup:
    """The fitted pickup curves, with a set of coefficients per series and lead time.

    final = on_books + gain + slope × on_books + season × usual
    Additive pickup (Weatherford and Kimes, 2003) is the case with no slope and no season, and is what thin data
    shrinks to. The slope takes in cancellations and selling out. `usual` carries far nights, with empty books.
    """

    span: Span
    coefficients: np.ndarray  # series × leads × (gain, slope, season)
    mean: np.ndarray  # series: the mean final occupancy, or NaN where nothing is known
    usual: np.ndarray  # series × nights: last year's departure from that mean
    on_books: np.ndarray  # series × leads: the share that is usually on the books

    def curves(self, name: str, ids: pd.Index, series_of: np.ndarray) -> Curves:
        """Return this fit of how occupancy builds up before a night, as arrays by property with the prefix `name`.

        `series_of` has each property's row in the fit, such as that of its market.
        """
        by_series = {"pickup": self.coefficients, "occupancy": self.mean, "usually_on_books": self.on_books}
        by_property = {f"{name}_{key}": values[series_of] for key, values in by_series.items()}
        return Curves(ids, by_property, {f"{name}_pattern": Curve(self.span.first, self.usual, series_of)})


def from_snapshots(
    span: Span,
    final: np.ndarray,
    series: np.ndarray,
    night: np.ndarray,
    lead: np.ndarray,
    on_books: np.ndarray,
) -> Pickup:
    """Fit pickup curves to snapshots of booked occupancy. `final` is series × nights, and NaN where unknown."""
    all_series, size = len(final), len(final) * len(LEADS)
    mean = ratio(np.nansum(final, axis=1), np.isfinite(final).sum(axis=1))
    usual = _last_years_pattern(final - mean[:, None], span)
    cell = series * len(LEADS) + np.rint(_lead_position(lead)).astype(int)
    gained = final[series, night - span.first] - on_books
    done = ~np.isnan(gained)
    features = np.column_stack([on_books, usual[series, night - span.first]])[done]
    recency = np.exp((night[done] - span.today) / MEMORY_DAYS)
    fit = ridge_by_group(cell[done], features, gained[done], recency, size, penalty=PENALTY)
    fitted = np.column_stack([fit.intercept, fit.slopes]).reshape(all_series, len(LEADS), 3)

    # A young feed has seen no night through from far out. How much emptier far nights look is then the pickup.
    by_lead = pd.DataFrame(group_mean(cell, on_books, size).reshape(all_series, len(LEADS)))
    by_lead = by_lead.interpolate(axis=1, limit_direction="both").to_numpy()
    mean = first_known(mean, by_lead[:, 0])
    plain = np.zeros_like(fitted)
    plain[:, :, 0] = np.maximum(mean[:, None] - by_lead, 0)
    enough = np.bincount(cell[done], minlength=size).reshape(all_series, len(LEADS), 1) >= MIN_FINISHED_NIGHTS
    return Pickup(span, np.where(enough, fitted, plain), mean, usual, by_lead)


def from_sales(span: Span, sales: Tally, all_series: np.ndarray, sold: np.ndarray, on_sale: np.ndarray) -> Pickup:
    """Fit pickup curves by replaying the bookings at each lead. `sold` and `on_sale` are `all_series` × nights."""
    final = np.where(span.nights < span.today, ratio(sold, on_sale), np.nan)
    series, column = (np.repeat(index, len(LEADS)) for index in np.nonzero(~np.isnan(final)))
    night, lead = column + span.first, np.resize(LEADS, len(series))
    on_books = sales.at(all_series[series], night, night - lead) / on_sale[series, column]
    return from_snapshots(span, final, series, night, lead, on_books)


def project(
    curves: Curves, name: str, prop: np.ndarray, night: np.ndarray, lead: np.ndarray, on_books: np.ndarray
) -> np.ndarray:
    """Forecast each night's final occupancy, from 0 to 1, from the share `on_books` at `lead` days ahead.

    `name` selects the fitted booking curve in `curves`, such as the cluster's.
    """
    gain, slope, season = (at_lead(curves[f"{name}_pickup"][:, :, part], prop, lead) for part in range(3))
    return np.clip(on_books + gain + slope * on_books + season * curves.on(f"{name}_pattern", prop, night), 0, 1)


def at_lead(table: np.ndarray, prop: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Interpolate a table of properties × lead-time knots at each property and lead time in days."""
    position = _lead_position(lead)
    below = np.minimum(position.astype(int), len(LEADS) - 2)
    share, cell, values = position - below, prop * len(LEADS) + below, table.ravel()
    return (1 - share) * values[cell] + share * values[cell + 1]


def _lead_position(lead: np.ndarray) -> np.ndarray:
    """Convert lead times in days to fractional positions among the knots in LEADS."""
    return _POSITIONS[np.clip(lead, 0, LEADS[-1]).astype(int, copy=False)]


def _last_years_pattern(departure: np.ndarray, span: Span) -> np.ndarray:
    """Predict occupancy less its mean, as series × nights, from the weekday and the same weeks a year earlier.

    `departure` is the final occupancy less its mean, and NaN where unknown. A series is a market or a property.
    """
    known = ~np.isnan(departure)
    departure = np.nan_to_num(departure)
    day = weekday(span.nights)
    by_weekday = sum_rows(day, departure.T, WEEK) / (sum_rows(day, known.T, WEEK) + 5)
    total, weight = (gaussian_filter1d(a.astype(float), SEASON_WIDTH, mode="constant") for a in (departure, known))
    years_back = np.maximum(span.nights - span.today, 0) // YEAR + 1
    earlier = np.arange(len(span)) - YEAR * years_back
    season = np.where(earlier >= 0, (total / (weight + 0.05))[:, np.maximum(earlier, 0)], 0)
    return season + by_weekday[day].T
