"""Computes a backtest's benchmarks: simple forecasts that a model should beat, and the measures of Ye et al.

Ye et al., "Customized Regression Model for Airbnb Dynamic Pricing" (KDD 2018). A forecast is properties × nights,
from the day `today`.
"""

import numpy as np
import pandas as pd

from nightrate.models.core.days import YEAR
from nightrate.models.core.grouped import first_known, ratio
from nightrate.models.evaluation.hindsight import Hindsight
from nightrate.models.history.log import Log

RECENT_NIGHTS = 56
SMOOTHING = 14  # nights on either side


def additive_pickup(log: Log, today: int, nights: int) -> np.ndarray:
    """Forecast occupancy as that on the books, plus what the last 56 nights gained from the same lead time."""
    books, rooms = log.books, log.portfolio.rooms
    prop = np.arange(len(rooms))
    recent = np.arange(max(today - RECENT_NIGHTS, log.span.first), today)
    past_prop, column = np.nonzero(books.on_sale[:, recent - log.span.first])
    past_night = recent[column]
    final = books.sold[past_prop, past_night - log.span.first]
    counted = np.bincount(past_prop, minlength=len(rooms))

    def at_lead(lead: int) -> np.ndarray:
        """Forecast each property's units sold for the night `lead` days ahead: booked now, plus the usual gain."""
        gained = final - books.property_sales.at(past_prop, past_night, past_night - lead)
        pickup = ratio(np.bincount(past_prop, gained, len(rooms)), counted, empty=0)
        return books.property_sales.at(prop, np.full(len(rooms), today + lead), today) + pickup

    return np.clip(np.column_stack([at_lead(lead) for lead in range(nights)]) / rooms[:, None], 0, 1)


def rate_last_year(hindsight: Hindsight, today: int, nights: int) -> np.ndarray:
    """Forecast the rate as the median paid 364 days before, if that night was over."""
    return np.where(np.arange(nights) < YEAR, hindsight.median_rates(today - YEAR, nights), np.nan)


def blended_rate(hindsight: Hindsight, today: int, nights: int) -> np.ndarray:
    """Forecast nightly rates, properties × nights, as the geometric mean of two simple forecasts.

    One is last year's smoothed rate scaled to the recent level. The other is the median already booked for the night.
    """
    first, width = today - YEAR - RECENT_NIGHTS - SMOOTHING, RECENT_NIGHTS + nights + 2 * SMOOTHING
    last_year = np.where(first + np.arange(width) < today, np.log(hindsight.median_rates(first, width)), np.nan)
    smoothed = pd.DataFrame(last_year.T).rolling(2 * SMOOTHING + 1, center=True, min_periods=1).mean()
    shape = smoothed.to_numpy().T[:, SMOOTHING:-SMOOTHING]
    recent = np.log(hindsight.median_rates(today - RECENT_NIGHTS, RECENT_NIGHTS))
    growth = pd.DataFrame(recent - shape[:, :RECENT_NIGHTS]).mean(axis=1).fillna(0).to_numpy()
    seasonal = shape[:, RECENT_NIGHTS:] + growth[:, None]
    booked = np.log(hindsight.median_rates(today, nights, on_the_books=True))
    return np.exp(first_known((seasonal + booked) / 2, seasonal, booked))


def suggestion_measures(sold: pd.DataFrame, unsold: pd.DataFrame) -> dict[str, float]:
    """Compute the recalls, precisions and regret of Ye et al. A measure with no nights to count is NaN.

    `sold` has a row per unit and night, with `price` (the suggestion), `rate` (paid) and `asked` (the calendar's
    price, or NaN). `unsold` has a row per night, with `price`, `asked` and the `units` left.

    The precisions count only nights with a calendar price, sold or not. A sold night always has a price, so counting
    all of them against some of the unsold would flatter every increase.
    """
    unsold = unsold[unsold["asked"].notna()]
    lowered = unsold["price"] < unsold["asked"]
    unsold_down, unsold_up = unsold["units"][lowered].sum(), unsold["units"][~lowered].sum()
    raised, listed = sold["price"] >= sold["rate"], sold["asked"].notna()
    sold_down, sold_up = (~raised & listed).sum(), (raised & listed).sum()
    return {
        "price_decrease_recall": _share(unsold_down, unsold_up),
        "price_decrease_precision": _share(unsold_down, sold_down) if len(unsold) else np.nan,
        "price_increase_recall": _share(raised.sum(), (~raised).sum()),
        "price_increase_precision": _share(sold_up, unsold_up) if len(unsold) else np.nan,
        "booking_regret": float((1 - sold["price"] / sold["rate"]).clip(lower=0).median()),
    }


def _share(part: float, rest: float) -> float:
    """Return part / (part + rest), or NaN if both are zero."""
    return float(part / (part + rest)) if part + rest else np.nan
