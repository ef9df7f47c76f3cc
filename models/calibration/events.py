"""Finds peaks in the rates paid, and decides whether each returns with a holiday, Easter, its dates or weekdays."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from dateutil.relativedelta import relativedelta

from nightrate.models.calibration.basis import EASTER, Term, festive_days
from nightrate.models.core.days import YEAR, nights_of
from nightrate.models.core.grouped import group_median, ratio
from nightrate.models.history.portfolio import Span

LONGEST_EVENT, LONGEST_HOLIDAY = 24, 8  # nights. A longer peak is a season.
LONGEST_HOLE = 2  # unsold nights within one peak
EASTER_CYCLE = (-56, 64)  # days from Easter Sunday: from carnival to Corpus Christi
# In standard errors. A holiday needs less, since chance has few holidays and many weeks in which to show a peak.
CANDIDATE, AT_A_HOLIDAY, ELSEWHERE = 1.2, 2.0, 3.2
FEW_STAYS = 2  # so many may be chance
FEW_SALES = 0.25  # of the sales on the nights of a peak
FULL_SHARE = 0.7  # of the way from the smallest peak to an event's own size: from there, a night has its whole premium
LONE_STAY_LIMIT = np.log(2.6)  # beyond it, a holiday's only stay may as well be a typo
RETURNING_EVENT, BOOKED_EVENT = "Dearer in past years too", "Other guests paid more for this night"
CONFIRMED_EVENT = "An event that you confirmed"


class Event(NamedTuple):
    """A run of nights that guests paid more for, and the years in which its premium applies."""

    first: int  # the first night of the latest peak that was paid for
    nights: int
    premium: float  # in log price
    name: str
    returns: bool
    starts: tuple[int, ...]  # the first night in each year in which the premium applies
    shares: tuple[float, ...]  # of the premium, for each night


class Verdicts(NamedTuple):
    """Nights of the events that the host has confirmed as yearly, or dismissed as never to return."""

    confirmed: tuple[int, ...] = ()
    dismissed: tuple[int, ...] = ()


def event_term(events: list[Event], first: int, end: int, sd: float) -> Term:
    """Return a regression term with one effect for each event, on the nights from `first` up to `end`."""
    basis = np.zeros((end - first, len(events)))
    for column, event in enumerate(events):
        for start in event.starts:
            rows = np.arange(event.nights) + start - first
            inside = (rows >= 0) & (rows < len(basis))
            basis[rows[inside], column] = np.array(event.shares)[inside]
    return Term(sparse.csr_array(basis), sd**2 * np.eye(len(events)), names=tuple(event.name for event in events))


def find_events(
    country: str, span: Span, stays: pd.DataFrame, noise: float, smallest: float, verdicts: Verdicts
) -> list[Event]:
    """Find runs of dear nights, and match each with the same nights of other years.

    `stays` have `night` (the first), `nights` and `premium`, the log rate over a smooth season. `noise` is the standard
    deviation of that premium. An event returns if it was paid for in two years, the latest among them. At a holiday one
    year is enough. Any other peak is a one-off, which gets an effect of its own so that the season does not learn it.
    """
    check_in = stays["night"].to_numpy() - span.first
    check_out = check_in + stays["nights"].to_numpy()
    stay, column = nights_of(check_in, check_out)
    premium = group_median(column, stays["premium"].to_numpy()[stay], len(span))
    sales, coming = np.bincount(column, minlength=len(span)), np.arange(len(span)) >= span.finished
    high = (premium > smallest) & (premium * np.sqrt(sales) > CANDIDATE * noise)
    taken, events = np.zeros(len(span), dtype=bool), []
    # Finished peaks go first, since a coming one's few bookings blur its shape.
    for first, end in sorted(_runs(high, np.isnan(premium)), key=lambda run: (run[1] > span.finished, -run[0])):
        if end - first > LONGEST_EVENT or taken[first:end].mean() > 0.5:
            continue
        size = float(np.nanmedian(premium[first:end]))
        # Another event's nights are no evidence, or last New Year's Eve would vouch for this year's same weekday.
        # Nor are a coming night's first few bookings, which are often at contract rates.
        unexplained = np.where(taken | (coming & (sales < FEW_SALES * sales[first:end].mean())), np.nan, premium)
        unexplained[first:end] = premium[first:end]
        matches = [
            (name, starts, _seen(unexplained, starts, end - first))
            for name, starts in _alignments(country, span, first + span.first, end + span.first)
        ]
        name, starts, seen = max(matches, key=lambda match: np.nansum(np.minimum(match[2], size) - size / 2).round(2))
        if name == RETURNING_EVENT and (_yearly_means(seen) > size / 2).sum() < 2:
            # One year cannot show that a peak follows Easter.
            name, starts, seen = next(match for match in matches if match[0] == RETURNING_EVENT)
        by_year = _yearly_means(seen)
        within, paid = (check_in[:, None] < starts + end - first) & (check_out[:, None] > starts), by_year > size / 2
        # A coming year's first guests may have booked before the host had raised the price.
        known = ~np.isnan(by_year) & (paid | (starts < span.finished) | (within.sum(axis=0) > FEW_STAYS))
        count = within[:, paid].any(axis=1).sum()
        score = by_year[paid].mean() * np.sqrt(count) / noise
        # The fit would put the whole premium of long stays on the few nights that no other stay shares.
        shared = (np.minimum(check_out, end) - np.maximum(check_in, first)).clip(min=0)
        if shared.sum() < (check_out - check_in)[shared > 0].sum() / (2 if count <= FEW_STAYS else 4):
            score = 0
        holiday = name != RETURNING_EVENT and end - first <= LONGEST_HOLIDAY
        returns = paid[known][-1] and score > (AT_A_HOLIDAY if holiday else ELSEWHERE)
        returns &= paid.sum() > 1 or (holiday and (count > 2 or size < LONE_STAY_LIMIT))
        confirmed, dismissed = (
            any(start <= night - span.first < start + end - first for start in starts for night in nights)
            for nights in verdicts
        )
        if (returns or confirmed) and not dismissed:
            name = name if holiday else RETURNING_EVENT if returns else CONFIRMED_EVENT
            starts = starts[paid | ~known | returns]
        elif dismissed or (score > ELSEWHERE and (end <= span.finished or count > 1)):
            # With no other year to tell by, a peak is left to the season, which brings part of it back.
            name, starts, returns = BOOKED_EVENT, starts[paid & (dismissed or known.sum() > 1)], False
        else:
            continue
        for start in starts:
            taken[max(start, 0) : max(start + end - first, 0)] = True
        every = tuple((starts + span.first).tolist())
        shares = _shares(premium[first:end], size, smallest)
        events.append(Event(first + span.first, end - first, size, name, name != BOOKED_EVENT, every, shares))
    return events


def _shares(premium: np.ndarray, size: float, smallest: float) -> tuple[float, ...]:
    """Return each night's share of its event's premium, which tapers where the first or last nights were paid less.

    A night that only just belongs to the event has a share near 0, so its price does not jump when it joins or leaves.
    """
    shares = np.nan_to_num(np.clip((premium - smallest) / (FULL_SHARE * (size - smallest)), 0, 1))
    return tuple(np.minimum(np.maximum.accumulate(shares), np.maximum.accumulate(shares[::-1])[::-1]).tolist())


def _runs(high: np.ndarray, unknown: np.ndarray) -> list[tuple[int, int]]:
    """Return the first and end column of each run of high nights. A short hole of unsold nights does not end one."""
    runs: list[tuple[int, int]] = []
    for column in np.flatnonzero(high).tolist():
        if runs and column - runs[-1][1] <= LONGEST_HOLE and unknown[runs[-1][1] : column].all():
            runs[-1] = runs[-1][0], column + 1
        else:
            runs.append((column, column + 1))
    return runs


def _seen(premium: np.ndarray, starts: np.ndarray, nights: int) -> np.ndarray:
    """Return years × nights: the log price premium of the `nights` from each year's start, or NaN if none sold."""
    columns = starts[:, None] + np.arange(nights)
    return np.where((columns >= 0) & (columns < len(premium)), premium.take(columns, mode="clip"), np.nan)


def _yearly_means(seen: np.ndarray) -> np.ndarray:
    """Average years × nights of premiums over each year's nights, ignoring NaN."""
    return ratio(np.nansum(seen, axis=1), np.isfinite(seen).sum(axis=1))


def _alignments(country: str, span: Span, first: int, end: int) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a name and the first night in each year, for each way that a price peak from `first` could recur.

    The ways are a nearby holiday, the same weekday, the same date and Easter, in the order that breaks a tie. The
    nights yielded are counted from the start of `span`.
    """
    days, names = _holiday_starts(country, span.first - YEAR, span.end + YEAR)
    near = np.flatnonzero((days >= first - 1) & (days <= end + 1))
    for holiday in sorted(near, key=lambda holiday: abs(days[holiday] - end + 1)):
        yield names[holiday], days[names == names[holiday]] + first - days[holiday] - span.first
    years = np.arange(-(len(span) // YEAR) - 1, len(span) // YEAR + 2)
    yield RETURNING_EVENT, first + YEAR * years - span.first
    date = np.datetime64(first, "D").item()
    same_dates = np.array([date + relativedelta(years=n) for n in years.tolist()], dtype="datetime64[D]")
    yield RETURNING_EVENT, same_dates.astype(np.int64) - span.first
    for after_easter in first - days[names == EASTER]:
        if EASTER_CYCLE[0] <= after_easter <= EASTER_CYCLE[1]:
            yield RETURNING_EVENT, days[names == EASTER] + after_easter - span.first


@lru_cache(maxsize=32)
def _holiday_starts(country: str, first: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the day numbers and names of the country's holidays. One of several days has only its first."""
    days = festive_days(country, first, end)
    days = days[~(days.groupby("name")["day"].diff() <= LONGEST_HOLIDAY)]
    return days["day"].to_numpy(), days["name"].to_numpy(dtype=object)
