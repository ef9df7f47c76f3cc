"""Simple forecasts that a model should beat. Each returns properties × nights, from the day `today`."""

import numpy as np
import pandas as pd

from nightrate.models.days import YEAR, nights_of
from nightrate.models.evaluation.hindsight import Hindsight
from nightrate.models.grouped import first_known, group_median, ratio
from nightrate.models.history.log import Log

RECENT_NIGHTS = 56
SMOOTHING = 14  # nights on either side


def additive_pickup(log: Log, today: int, nights: int) -> np.ndarray:
    """Occupancy on the books, plus what the last 56 finished nights gained from the same lead time, within [0, 1]."""
    books, rooms = log.books, log.portfolio.rooms
    owner = np.arange(len(rooms))
    recent = np.arange(max(today - RECENT_NIGHTS, log.span.first), today)
    past_owner, column = np.nonzero(books.on_sale[:, recent - log.span.first])
    past_night = recent[column]
    final = books.sold[past_owner, past_night - log.span.first]
    counted = np.bincount(past_owner, minlength=len(rooms))

    def at_lead(lead: int) -> np.ndarray:
        gained = final - books.property_sales.at(past_owner, past_night, past_night - lead)
        pickup = ratio(np.bincount(past_owner, gained, len(rooms)), counted, empty=0)
        return books.property_sales.at(owner, np.full(len(rooms), today + lead), today) + pickup

    return np.clip(np.column_stack([at_lead(lead) for lead in range(nights)]) / rooms[:, None], 0, 1)


def rate_last_year(hindsight: Hindsight, today: int, nights: int) -> np.ndarray:
    """The median rate paid 364 days before, if that night was over."""
    return np.where(np.arange(nights) < YEAR, hindsight.median_rates(today - YEAR, nights), np.nan)


def blended_rate(hindsight: Hindsight, today: int, nights: int) -> np.ndarray:
    """Last year's smoothed shape at the level of the last 56 nights, averaged in logs with the rates on the books."""
    first, width = today - YEAR - RECENT_NIGHTS - SMOOTHING, RECENT_NIGHTS + nights + 2 * SMOOTHING
    last_year = np.where(first + np.arange(width) < today, np.log(hindsight.median_rates(first, width)), np.nan)
    smoothed = pd.DataFrame(last_year.T).rolling(2 * SMOOTHING + 1, center=True, min_periods=1).mean()
    shape = smoothed.to_numpy().T[:, SMOOTHING:-SMOOTHING]
    recent = np.log(hindsight.median_rates(today - RECENT_NIGHTS, RECENT_NIGHTS))
    growth = pd.DataFrame(recent - shape[:, :RECENT_NIGHTS]).mean(axis=1).fillna(0).to_numpy()
    seasonal = shape[:, RECENT_NIGHTS:] + growth[:, None]
    booked = np.log(_rates_on_the_books(hindsight.log, today, nights))
    return np.exp(first_known((seasonal + booked) / 2, seasonal, booked))


def _rates_on_the_books(log: Log, today: int, nights: int) -> np.ndarray:
    """Stays that were cancelled later count too: that morning nobody knew which they would be."""
    stays = log.stays
    standing = (stays["booked"] < today) & (~stays["cancelled"] | (stays["cancelled_on"] >= today))
    stays = stays[standing & ~stays["blocked"] & (stays["amount"] > 0)]
    check_in, check_out = stays["check_in"].to_numpy(), stays["check_out"].to_numpy()
    stay, night = nights_of(np.maximum(check_in, today), np.minimum(check_out, today + nights))
    rate = ratio(stays["amount"].to_numpy(), check_out - check_in)[stay]
    cell = stays["property"].to_numpy()[stay] * nights + night - today
    return group_median(cell, rate, len(log.portfolio) * nights).reshape(-1, nights)
